//! Runs the steps of a script, with a thread for each transaction.
//!
//! A step is handed out only when every thread is idle or waits for a lock. The later steps of a
//! transaction that waits are held back, and those of a deadlock's victim are dropped.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use parking_lot::Mutex;
use tamarack_txn::{Access, ErrorKind, Index, Isolation, Result, Transaction, View};

use super::script::{Action, Facts, Rows, Step};
use crate::fixture::*;
use crate::support::*;

pub(super) struct Run {
    pub(super) facts: Facts,
    /// The transactions that were seen waiting.
    pub(super) waited: BTreeSet<char>,
}

impl Run {
    pub(super) fn has_committed(&self, party: char) -> bool {
        self.facts[&party.to_string()] == "committed"
    }
}

/// The parties in `snapshots` read through one, taken at their first step.
pub(super) fn run(steps: &[Step], level: Isolation, snapshots: &BTreeSet<char>) -> Run {
    let db = patient();
    let table = Table { index: db.index(), facts: Mutex::default() };
    table.index.store(None, "1", "10").unwrap();
    table.index.store(None, "2", "20").unwrap();
    let is_busy: BTreeMap<char, _> =
        steps.iter().map(|it| (it.party, AtomicBool::new(false))).collect();
    let busy = || is_busy.keys().copied().filter(|party| is_busy[party].load(SeqCst));
    let mut waited = BTreeSet::new();

    thread::scope(|scope| {
        let mut inboxes = BTreeMap::new();
        for (&party, is_busy) in &is_busy {
            let ((inbox, steps), table) = (mpsc::channel(), &table);
            let txn = (!snapshots.contains(&party)).then(|| db.begin().with_isolation(level));
            scope.spawn(move || table.play(txn, &steps, is_busy));
            inboxes.insert(party, inbox);
        }
        let mut left: Vec<&Step> = steps.iter().collect();
        while let Some(next) = left.iter().position(|step| !is_busy[&step.party].load(SeqCst)) {
            let step = left.remove(next);
            is_busy[&step.party].store(true, SeqCst);
            inboxes[&step.party].send(step).unwrap();
            // The busy are counted first, because their number can only fall.
            wait_until(|| busy().count() as u64 == waiters(&db));
            waited.extend(busy());
        }
        assert!(left.is_empty() && busy().count() == 0, "a transaction waits for ever");
    });

    let ending = table.visit(Access::of(&None), Rows::All, |_, _| Ok(())).unwrap();
    let mut facts = table.facts.into_inner();
    facts.insert("table".into(), ending);
    Run { facts, waited }
}

struct Table {
    index: Index,
    facts: Mutex<Facts>,
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8(bytes.to_vec()).unwrap()
}

impl Table {
    /// One party's thread. Without a transaction it uses a snapshot.
    fn play(&self, mut txn: Option<Transaction>, steps: &Receiver<&Step>, is_busy: &AtomicBool) {
        let (mut snapshot, mut has_ended) = (None, false);
        for step in steps {
            let fate = match (&step.action, &txn) {
                _ if has_ended => None,
                (Action::Commit, _) => {
                    txn.take().map(Transaction::commit).transpose().unwrap();
                    Some("committed")
                }
                (Action::Rollback, _) => Some("rolled back"),
                (_, Some(txn)) => {
                    self.perform(step, Access::of(&txn), Some(txn)).err().map(|error| {
                        assert_eq!(error.kind(), ErrorKind::Deadlock, "{error}");
                        "refused"
                    })
                }
                (_, None) => {
                    let snapshot =
                        &*snapshot.get_or_insert_with(|| self.index.database().begin_read());
                    self.perform(step, Access::of(&snapshot), None).unwrap();
                    None
                }
            };
            if let Some(fate) = fate {
                (txn, has_ended) = (None, true);
                self.facts.lock().insert(step.party.to_string(), fate.into());
            }
            is_busy.store(false, SeqCst);
        }
    }

    fn perform(
        &self,
        step: &Step,
        access: Access<'_, '_>,
        txn: Option<&Transaction>,
    ) -> Result<()> {
        let store = |key: &[u8], value: u32| self.index.store(txn.unwrap(), key, value.to_string());
        let result = match &step.action {
            Action::Read(key) => {
                self.index.load(access, key)?.map_or("nothing".into(), |it| text(&it))
            }
            Action::Write(key, terms) => {
                let value =
                    |term| self.facts.lock().get(term).unwrap_or(term).parse::<u32>().unwrap();
                return store(key.as_bytes(), terms.iter().map(value).sum());
            }
            Action::Scan(rows) => self.visit(access, *rows, |_, _| Ok(()))?,
            Action::Delete(rows) => {
                self.visit(access, *rows, |key, _| self.index.delete(txn.unwrap(), key).map(drop))?
            }
            Action::Add(more, rows) => {
                self.visit(access, *rows, |key, old| store(key, old + more))?
            }
            Action::Commit | Action::Rollback => unreachable!("they end the transaction"),
        };
        self.facts.lock().extend(step.result_name.clone().map(|name| (name, result)));
        Ok(())
    }

    /// Calls `change` on each of `rows` as a scan comes to it, and lists them.
    fn visit(
        &self,
        access: Access<'_, '_>,
        rows: Rows,
        change: impl Fn(&[u8], u32) -> Result<()>,
    ) -> Result<String> {
        let mut found = Vec::new();
        for entry in self.index.scan(access) {
            let entry = entry?;
            let value = text(entry.value()).parse().unwrap();
            if rows.include(value) {
                change(entry.key(), value)?;
                found.push(format!("{}:{value}", text(entry.key())));
            }
        }
        Ok(if found.is_empty() { "nothing".into() } else { found.join(" ") })
    }
}
