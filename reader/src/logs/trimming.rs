//! Trimming logs, by hand and by retention, and freeing what has been trimmed.
//!
//! A trim only moves a number, so it is as quick for any amount. The records are deleted later, in
//! small commits that readers of the log do not notice.

use std::time::Duration;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_txn::internal::{
    LayerTask, commit_to_make_room, log_key, since_1970, wake_background,
};
use tamarack_txn::{Database, Durability, Index, Key, Transaction};

use super::Log;
use super::catalog::SETTINGS;
use super::search::{Kept, millis};
use super::settings::{Entry, NO_LIMIT, Retention, Upkeep, Wishes, decode, key_of};
use crate::remote::LogCall;
use crate::{Logs, Lsn};

/// The records that one round deletes, from all logs together.
const DELETED_PER_ROUND: usize = 32_768;
/// The least and the most of them for one log.
const DELETED_PER_LOG: (usize, usize) = (64, 8192);

inventory::submit!(LayerTask(tidy_logs));

impl Log {
    /// Drops the records up to and including `last`, which may not be beyond the tail. It works in
    /// a database that is at its capacity. Their room is [freed](Database::reclaim) in the background.
    ///
    /// A reader may still get records that it had fetched before.
    pub fn trim(&self, last: Lsn) -> Result<()> {
        if let Some(link) = self.link() {
            return link.change(None, &self.call(LogCall::Trim(last.get())));
        }
        let txn = self.database().begin();
        self.trim_in(&txn, last)?;
        commit_to_make_room(txn)?;
        wake_background(self.database());
        Ok(())
    }

    /// The same, if and when `txn` commits: so a job and its removal from the queue can be one step.
    /// Other trims of this log wait for `txn`, and its appenders and readers do not.
    pub fn trim_in(&self, txn: &Transaction, last: Lsn) -> Result<()> {
        if let Some(link) = self.link() {
            return link.change(Some(txn), &self.call(LogCall::Trim(last.get())));
        }
        self.change(txn, |wishes: &mut Wishes| {
            let tail = self.tail()?;
            if last > tail {
                let message = format!(
                    "cannot trim log {:?} to {last}, which is beyond its tail at {tail}",
                    self.name()
                );
                return Err(Error::new(ErrorKind::InvalidArgument, message));
            }
            wishes.trim_point = wishes.trim_point.max(last.get());
            Ok(())
        })
    }

    /// How much of it is kept.
    pub fn retention(&self) -> Result<Retention> {
        if let Some(link) = self.link() {
            return link
                .ask(None, &self.call(LogCall::Retention))
                .map(|(max_bytes, max_age)| Retention { max_bytes, max_age });
        }
        let Wishes { max_bytes, max_age_millis, .. } = self.load(None)?;
        let [max_bytes, max_age] =
            [max_bytes, max_age_millis].map(|it| (it != NO_LIMIT).then_some(it));
        self.tail().map(|_| Retention { max_bytes, max_age: max_age.map(Duration::from_millis) })
    }

    /// Sets that, in the database.
    pub fn set_retention(&self, retention: Retention) -> Result<()> {
        if let Some(link) = self.link() {
            return link.change(
                None,
                &self.call(LogCall::SetRetention(retention.max_bytes, retention.max_age)),
            );
        }
        let txn = self.database().begin();
        self.change(&txn, |wishes: &mut Wishes| {
            wishes.max_bytes = retention.max_bytes.unwrap_or(NO_LIMIT);
            wishes.max_age_millis = retention.max_age.map_or(NO_LIMIT, millis);
            Ok(())
        })?;
        commit_to_make_room(txn)
    }

    /// The last record that retention has no more use for, or 0.
    fn last_expired(&self, kept: &Kept<'_>, wishes: Wishes) -> Result<u64> {
        let (end, mut first_wanted) = (self.records().end()?, 0);
        if let Some(cut) = end.bytes_before.checked_sub(wishes.max_bytes) {
            first_wanted =
                kept.before(kept.first_that(|key| key.bytes_before > cut)?)?.unwrap_or(0);
        }
        if let Some(cut) = millis(since_1970(self.database())).checked_sub(wishes.max_age_millis) {
            first_wanted = first_wanted.max(kept.first_that(|key| key.time >= cut)?);
        }
        Ok(kept.before(first_wanted)?.unwrap_or(0))
    }

    /// Applies retention, and deletes up to `share` records. Returns whether there are more.
    fn tidy(&self, share: usize) -> Result<bool> {
        let (db, kept) = (self.database(), Kept::now(self)?);
        let wishes: Wishes = self.load(&kept.snapshot)?;
        let (trim_point, last_readable) =
            (wishes.trim_point.max(self.last_expired(&kept, wishes)?), *kept.lsns.end());
        drop(kept);
        let txn = db.begin_with(Durability::NoFlush);
        let has_more = self.change(&txn, |upkeep: &mut Upkeep| {
            upkeep.trim_point = upkeep.trim_point.max(trim_point);
            // A commit that is under way may yet put records below the trim point.
            let limit = upkeep.trim_point.min(last_readable);
            if upkeep.reclaimed >= limit {
                return Ok(false);
            }
            let mut keys: Vec<Key> =
                self.keys(&db.begin_read(), &(0..=limit)).take(share).collect::<Result<_>>()?;
            let has_more = keys.len() == share;
            upkeep.reclaimed = limit;
            // The next opening finds the tail by the last key, which this may be.
            if let Some(last) = keys.pop() {
                self.index().store(&txn, &last, [])?;
                upkeep.reclaimed = if has_more { log_key(self.index(), &last)?.lsn } else { limit };
            }
            keys.iter()
                .try_for_each(|key| self.index().delete(&txn, key).map(drop))
                .map(|()| has_more)
        })?;
        commit_to_make_room(txn).map(|()| has_more)
    }
}

/// The names of those that have retention, or records to delete.
fn logs_to_tidy(settings: &Index) -> Result<Vec<String>> {
    let mut due = Vec::new();
    for entry in settings.prefix(None, [Wishes::LETTER]) {
        let entry = entry?;
        let name = String::from_utf8_lossy(entry.key().get(1..).unwrap_or_default());
        let upkeep = settings
            .load(None, key_of::<Upkeep>(&name))?
            .map_or(Some(Upkeep::AT_FIRST), |it| decode(&it));
        let is_tidy = |(wishes, upkeep): (Wishes, Upkeep)| {
            [wishes.max_bytes, wishes.max_age_millis] == [NO_LIMIT; 2]
                && upkeep.reclaimed >= upkeep.trim_point.max(wishes.trim_point)
        };
        if !decode(entry.value()).zip(upkeep).is_some_and(is_tidy) {
            due.push(name.into());
        }
    }
    Ok(due)
}

fn tidy_logs(db: &Database) -> Result<bool> {
    let due =
        db.find_index(SETTINGS)?.map_or(Ok(Vec::new()), |settings| logs_to_tidy(&settings))?;
    let share = (DELETED_PER_ROUND / due.len().max(1)).clamp(DELETED_PER_LOG.0, DELETED_PER_LOG.1);
    let (mut has_more, mut failure) = (false, None);
    for name in due {
        match db.find_log(&name).and_then(|log| log.map_or(Ok(false), |log| log.tidy(share))) {
            Ok(is_unfinished) => has_more |= is_unfinished,
            // The log is being deleted, or has been.
            Err(error) if error.is_retryable() || error.kind() == ErrorKind::NotFound => {}
            // One damaged log should not make the others grow for ever.
            Err(error) => failure = failure.or(Some(error)),
        }
    }
    failure.map_or(Ok(has_more), Err)
}
