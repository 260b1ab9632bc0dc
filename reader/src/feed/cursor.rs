//! A reader's place in the change feed.

use std::sync::Arc;
use std::task::Waker;

use tamarack_base::Result;
use tamarack_txn::internal::{Follower, ReaderProbe, Step, history, show_reader};
use tamarack_txn::{Database, ReaderStats};

use super::translate::Translator;
use super::{ChangeFeed, NAME};
use crate::{Fetched, GapKind, LogCursor, Lsn, Request, SourceRecord};

/// A transaction is cut into parts of at least this many bytes.
const PART_LEN: usize = 256 << 10;
/// A reader hears of so much that is of no interest, so that its saved position stays in the history.
const LONGEST_SILENCE: u64 = 64 << 10;

pub(super) struct Cursor {
    asked: Arc<Asked>,
    follower: Follower,
    translator: Translator,
    /// The first number that has not been accounted for.
    next: u64,
    /// How many parts of the present commit have been handed over.
    parts: u32,
}

struct Asked {
    db: Database,
    request: Request,
}

impl Cursor {
    pub(super) fn new(feed: &ChangeFeed, request: &Request) -> Self {
        let (db, next) = (&feed.db, request.from.get());
        let asked = Arc::new(Asked { db: db.clone(), request: request.clone() });
        show_reader(db, Arc::downgrade(&asked) as _);
        let follower =
            Follower::new(db, next.saturating_sub(1), feed.seen.clone(), feed.is_durable_only);
        Self { asked, follower, translator: Translator::new(db), next, parts: 0 }
    }

    fn pass(&mut self, out: &mut Fetched, through: u64, kind: GapKind) {
        out.push_gap(kind, Lsn::from(self.next)..=Lsn::from(through));
        self.next = self.next.max(through + 1);
    }

    /// Hands over the last part of the commit that ends at `end`, or an earlier one.
    fn push_part(&mut self, out: &mut Fetched, end: u64, payload: Vec<u8>, is_last: bool) {
        let (first, part) = (Lsn::from(self.next), self.parts);
        out.push_record(SourceRecord {
            first,
            part,
            is_last,
            ..SourceRecord::new(end.into(), payload)
        });
        (self.next, self.parts) = if is_last { (end + 1, 0) } else { (self.next, part + 1) };
    }
}

impl LogCursor for Cursor {
    fn fetch(&mut self, out: &mut Fetched, waker: &Waker) -> Result<()> {
        let until = self.asked.request.until.get();
        while !out.is_full() && self.next <= until {
            let step =
                self.follower.step(waker, &mut |operation| self.translator.take(operation))?;
            if let Step::Part(end) | Step::Commit(end) = step {
                if end > until {
                    self.pass(out, until, GapKind::Bridge);
                    break;
                } else if self.translator.take_bulk_load() {
                    self.pass(out, end - 1, GapKind::Unlogged);
                }
            }
            let passed = match step {
                Step::Waiting => break,
                Step::Passed(end) => Some(end),
                Step::Lost(end) => {
                    self.translator.start_afresh();
                    self.parts = 0;
                    self.pass(out, end, GapKind::Trim);
                    None
                }
                Step::Unlogged(end) => {
                    self.pass(out, end, GapKind::Unlogged);
                    None
                }
                Step::Part(_) if self.translator.len() < PART_LEN => None,
                Step::Part(end) => {
                    let payload = self.translator.take_part();
                    self.push_part(out, end, payload, false);
                    None
                }
                Step::Commit(end) => match self.translator.finish() {
                    payload if payload.is_empty() && self.parts == 0 => Some(end),
                    payload => {
                        self.push_part(out, end, payload, true);
                        None
                    }
                },
            };
            if let Some(end) = passed.filter(|&end| end >= until.min(self.next + LONGEST_SILENCE)) {
                self.pass(out, end, GapKind::Bridge);
                break;
            }
        }
        Ok(())
    }
}

impl ReaderProbe for Asked {
    fn stats(&self) -> Result<ReaderStats> {
        let (mut stats, (start, end)) = (self.request.monitor.stats(NAME), history(&self.db)?);
        stats.lag_bytes = end.saturating_sub(start.max(stats.next_lsn.saturating_sub(1)));
        Ok(stats)
    }
}
