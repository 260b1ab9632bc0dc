//! A join that reads one input first, and finds the matches of the other's rows by their keys.

use std::sync::Arc;

use tamarack_query::internal::{Expr, JoinKind, Slot, Slots};
use tamarack_txn::Result;

use super::built::{Built, Matches};
use super::{Operator, Run, Running, Step, Steps, operator, show_kind, show_terms, value_fields};
use crate::codec::{Fields, put_any};

#[derive(Clone)]
pub(crate) struct JoinInput {
    pub(crate) steps: Steps,
    /// Rows match if these are equal to the other input's. With none, all rows may.
    pub(crate) keys: Vec<Expr>,
    /// Those that are needed.
    pub(crate) slots: Vec<Slot>,
}

impl JoinInput {
    /// `None` if a part is null, so that it matches nothing.
    #[inline]
    fn key<'a>(&self, run: &Run<'_>, out: &'a mut Vec<u8>) -> Result<Option<&'a [u8]>> {
        out.clear();
        for part in &self.keys {
            match &*part.evaluate(run.env())? {
                value if value.is_null() => return Ok(None),
                value => put_any(out, value),
            }
        }
        Ok(Some(out))
    }
}

pub(crate) struct HashJoin {
    /// Its left side is the one that probes.
    kind: JoinKind,
    probe: JoinInput,
    build: JoinInput,
    /// What else must hold for a match.
    terms: Vec<Expr>,
    spilled_form: Arc<Fields>,
}

impl HashJoin {
    pub(crate) fn new(
        kind: JoinKind,
        probe: JoinInput,
        build: JoinInput,
        terms: Vec<Expr>,
        slots: &Slots,
    ) -> Self {
        Self {
            kind,
            spilled_form: Arc::new(value_fields(&build.slots, slots)),
            probe,
            build,
            terms,
        }
    }
}

impl Step for HashJoin {
    fn operator<'t>(self: Arc<Self>) -> Running<'t> {
        let (probe, built) = (operator(&self.probe.steps), Built::new(&self.spilled_form));
        Box::new(Joining {
            step: self,
            probe,
            built,
            key: Vec::new(),
            was_matched: Vec::new(),
            phase: Phase::Probing,
        })
    }

    fn describe(&self, slots: &Slots) -> (Vec<String>, Vec<&Steps>) {
        let pairs = self.probe.keys.iter().cloned().zip(self.build.keys.iter().cloned());
        let keys: Vec<Expr> = pairs
            .map(|it| Expr::compare(tamarack_query::internal::Comparison::Equal, it.0, it.1))
            .collect();
        let title = format!(
            "{} {} join",
            if keys.is_empty() { "buffered" } else { "hash" },
            show_kind(self.kind)
        );
        let details =
            [("key", &keys), ("filter", &self.terms)].into_iter().filter(|it| !it.1.is_empty());
        let details =
            details.map(|(label, terms)| format!("{label}: {}", show_terms(terms, slots)));
        ([title].into_iter().chain(details).collect(), vec![&self.probe.steps, &self.build.steps])
    }
}

struct Joining<'t> {
    step: Arc<HashJoin>,
    probe: Running<'t>,
    built: Built,
    key: Vec<u8>,
    /// A bit for each row that was built on, if the unmatched ones are wanted.
    was_matched: Vec<u64>,
    phase: Phase,
}

enum Phase {
    /// The next probing row is due.
    Probing,
    /// With whether the probing row has had a match.
    Matching(Matches, bool),
    /// Going through all that were built on.
    Leftovers(Matches),
}

impl<'t> Operator<'t> for Joining<'t> {
    fn start(&mut self, run: &mut Run<'t>) -> Result<()> {
        let HashJoin { kind, build, spilled_form, .. } = &*self.step;
        (self.built, self.phase) = (Built::new(spilled_form), Phase::Probing);
        let mut input = operator(&build.steps);
        input.start(run)?;
        while input.next(run)? {
            match build.key(run, &mut self.key)? {
                None if !kind.keeps_right => {}
                key => self.built.add(key, run)?,
            }
        }
        let rows = self.built.finish()?;
        self.was_matched = vec![0; if kind.keeps_right { rows.div_ceil(64) } else { 0 }];
        self.probe.start(run)
    }

    fn next(&mut self, run: &mut Run<'t>) -> Result<bool> {
        let HashJoin { kind, probe, build, terms, .. } = &*self.step;
        loop {
            run.stop.check()?;
            match &mut self.phase {
                Phase::Probing if self.probe.next(run)? => {
                    let matches = probe
                        .key(run, &mut self.key)?
                        .map_or(Matches::None, |key| self.built.matches(key));
                    self.phase = Phase::Matching(matches, false);
                }
                Phase::Probing if kind.keeps_right => {
                    self.phase = Phase::Leftovers(self.built.all())
                }
                Phase::Probing => return Ok(false),
                Phase::Matching(matches, has_matched) => {
                    match self.built.next(matches, &self.key, run)? {
                        Some(row) if Expr::all_true(terms, run.env())? => {
                            *has_matched = true;
                            if kind.keeps_right {
                                self.was_matched[row / 64] |= 1 << (row % 64);
                            }
                            if kind.keeps_matches {
                                return Ok(true);
                            } else if !kind.keeps_right {
                                self.phase = Phase::Probing;
                            }
                        }
                        Some(_) => {}
                        None => {
                            let is_wanted = kind.keeps_left && !*has_matched;
                            self.phase = Phase::Probing;
                            if is_wanted {
                                run.clear(&build.slots);
                                return Ok(true);
                            }
                        }
                    }
                }
                Phase::Leftovers(rows) => match self.built.next(rows, &[], run)? {
                    Some(row) if self.was_matched[row / 64] >> (row % 64) & 1 == 1 => {}
                    row => {
                        run.clear(&probe.slots);
                        return Ok(row.is_some());
                    }
                },
            }
        }
    }
}
