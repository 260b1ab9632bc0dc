//! Taking up unfinished transactions again.

use std::mem;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::Key;

use super::prepare::Header;
use super::{Kind, Prepared, record_key, records_from};
use crate::catalog::{RECORDS, is_reserved};
use crate::engine::{Decoder, Mandate, Member, Period, number_in};
use crate::locks::{Locker, Owner};
use crate::span::Span;
use crate::{Database, Durability, LockMode, Transaction, View, varint};

impl Database {
    /// Hands over the [prepared](crate::PrepareWriter) transactions that are in doubt: those that
    /// were dropped, or failed to finish, or that no handler finished after a reopening.
    ///
    /// One that cannot be read back stays in doubt. Its error is returned once no other is left.
    pub fn take_prepared(&self) -> Result<Vec<Prepared>> {
        if let Some(link) = self.link() {
            return link.take_prepared(self);
        }
        self.engine().check_open()?;
        self.engine().check_leading(self.period().as_deref())?;
        // From here on, an error puts them all back as they are dropped.
        let transactions = self.adopt_in_doubt();
        let (mut prepared, mut failure) = (Vec::new(), None);
        for outcome in transactions.into_iter().map(|transaction| self.read_back(transaction)) {
            match outcome {
                Ok(rebuilt) => prepared.push(rebuilt),
                Err(error) => failure = Some(error),
            }
        }
        failure.filter(|_| prepared.is_empty()).map_or(Ok(prepared), Err)
    }

    /// Finishes an opening. A handler's failure is logged, and leaves its records for the next.
    pub(crate) fn resume(&self) -> Result<()> {
        let unprepared = self.restore_unfinished(false)?;
        self.deliver_redo()?;
        self.undo_unprepared(unprepared);
        self.recover_prepared(self.adopt_in_doubt());
        Ok(())
    }

    fn period(&self) -> Option<Arc<Period>> {
        self.engine().member().and_then(Member::period)
    }

    pub(crate) fn undo_unprepared(&self, owners: Vec<Owner>) {
        let period = self.period();
        let mandate = Mandate { durability: Durability::Sync, period: period.as_deref() };
        for owner in owners.into_iter().rev() {
            if let Err(error) = self.deliver_undo(owner, 0, mandate) {
                tracing::error!(%error, "undo messages are left for the next opening or leader");
            }
        }
    }

    /// Gives each to its handler.
    pub(crate) fn recover_prepared(&self, transactions: Vec<Transaction>) {
        for transaction in transactions {
            let (id, handlers) = (transaction.id(), &self.engine().config.handlers);
            let recover = |it: Prepared| handlers.prepare(&it.header.handler)?.recover(it);
            if let Err(error) = self.read_back(transaction).and_then(recover) {
                tracing::error!(%error, transaction = id, "a prepared transaction's handler failed");
            }
        }
    }

    /// Puts the prepared transactions in doubt, and returns the ids of the others. *Stragglers* are
    /// open transactions of an earlier leadership, which may be among them or have their locks.
    pub(crate) fn restore_unfinished(&self, has_stragglers: bool) -> Result<Vec<Owner>> {
        if self.engine().find_or_make_index(RECORDS, false)?.is_none() {
            return Ok(Vec::new());
        }
        let records = self.own_index(RECORDS)?;
        let (mut unprepared, mut after, mut last) = (Vec::new(), Unbounded, None);
        while let Some(key) = records.keys(None, (after, Unbounded)).next().transpose()? {
            if has_stragglers {
                let message = "there are unfinished transactions to take over, and one from an earlier leadership is still open; drop that";
                return Err(Error::new(ErrorKind::InvalidState, message));
            }
            let owner = number_in(self.engine().pager(), key.get(..8).unwrap_or_default())?;
            // A damaged key would otherwise be found again for ever.
            if last.replace(owner) >= Some(owner) {
                let detail = "the records of unfinished transactions are out of order";
                return Err(self.engine().pager().corrupt(detail));
            }
            self.engine().reserve_owner(owner);
            after = Excluded(record_key(owner, Kind::Undo, u64::MAX));
            if *key != record_key(owner, Kind::Header, 0) {
                unprepared.push(owner);
                continue;
            }
            let mut locker = self.engine().config.locker(owner);
            locker.set_label(&self.engine().locks, "prepared".into());
            // Escalating now could cover the keys of one whose turn is yet to come.
            locker.hold_off_escalation();
            let mut locks = records.range(None, records_from(owner, Kind::Locks, 0));
            let locked = locks.try_for_each(|entry| self.lock_again(&mut locker, entry?.value()));
            self.engine().keep_in_doubt(locker, self.period().as_deref());
            locked?;
        }
        Ok(unprepared)
    }

    fn lock_again(&self, locker: &mut Locker, mut bytes: &[u8]) -> Result<()> {
        let take_lock = |bytes: &mut &[u8]| {
            let (index, low) = (varint::take(bytes)?, varint::take_bytes(bytes)?.into());
            let high = Some(varint::take_bytes(bytes)?).filter(|high| !high.is_empty());
            Some((index, Span { low, high: high.map(Key::from) }))
        };
        while !bytes.is_empty() {
            let (id, span) = take_lock(&mut bytes).ok_or_else(|| self.malformed_records())?;
            // A write to a deleted index fails, but leaves its lock.
            let index =
                if is_reserved(id) { Some(self.own_index(id)?) } else { self.index_by_id(id)? };
            let Some(index) = index else { continue };
            let (manager, index) = (&self.engine().locks, index.state());
            match span.is_one_key() {
                true => {
                    locker.lock_key(manager, &index.locks, &span.low, LockMode::Exclusive)?;
                }
                false => locker.lock_range(manager, &index.locks, &span, LockMode::Exclusive)?,
            }
        }
        Ok(())
    }

    /// Makes transactions of all that are in doubt, oldest first.
    pub(crate) fn adopt_in_doubt(&self) -> Vec<Transaction> {
        let (period, mut in_doubt) = (self.period(), self.engine().in_doubt.lock());
        let are_ours =
            self.engine().member().is_none() || period.as_ref().is_some_and(|it| it.is_open());
        let mut lockers: Vec<Locker> =
            if are_ours { mem::take(&mut *in_doubt) } else { Vec::new() };
        drop(in_doubt);
        lockers.sort_by_key(Locker::owner);
        let adopt = |locker: Locker| {
            let transaction =
                Transaction::within(period.clone(), self, locker.owner(), Durability::Sync);
            let mut state = transaction.state();
            (state.locker, state.recorded.is_prepared) = (locker, true);
            drop(state);
            transaction
        };
        lockers.into_iter().map(adopt).collect()
    }

    /// Gives a prepared transaction the writes that it had when it was prepared.
    fn read_back(&self, transaction: Transaction) -> Result<Prepared> {
        let (records, owner) = (self.own_index(RECORDS)?, transaction.id());
        let header = records.load(None, record_key(owner, Kind::Header, 0))?;
        let header =
            header.and_then(|it| Header::decode(&it)).ok_or_else(|| self.malformed_records())?;
        self.deliver_undo(owner, header.recorded.undo_messages, transaction.mandate())?;
        let (mut state, mut decoder) = (transaction.state(), Decoder::new(self.engine(), None));
        for entry in records.range(None, records_from(owner, Kind::Writes, 0)) {
            self.engine().make_room(&mut state.writes, None)?;
            decoder.feed(entry?.value(), &mut state.writes)?;
        }
        decoder.finish()?;
        state.recorded = header.recorded;
        drop(state);
        Ok(Prepared { transaction, header })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Config;

    #[test]
    fn a_record_of_no_kind_is_damage() {
        let db = Database::open(Config::in_memory()).unwrap();
        let mut key = record_key(7, Kind::Undo, 0);
        key[8] += 1;
        db.own_index(RECORDS).unwrap().store(None, key, "").unwrap();
        assert_eq!(db.restore_unfinished(false).unwrap_err().kind(), ErrorKind::Corrupt);
    }
}
