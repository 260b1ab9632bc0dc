//! Changing the rows of a query one by one.

use std::collections::HashSet;
use std::fmt;

use tamarack_query::Datum;
use tamarack_query::internal::Arguments;
use tamarack_txn::{Error, ErrorKind, HeldLock, Isolation, LockMode, Result, Transaction};

use super::{Query, Rows};
use crate::relations::{Change, Read, RowFilter};
use crate::{Record, RowType};

/// Goes through the rows of a query, and updates or deletes those that you tell it to.
///
/// It visits the rows that matched when it was made, each once, whatever it or its transaction
/// writes meanwhile: so it may change the very key that it scans by. Each row is locked for update
/// and read again before you get it, and is passed over if it no longer matches. Where reads keep
/// no locks, the lock on a row that you leave alone is freed at the next row.
///
/// A view may have a key twice, as [`concat_as`](crate::Tables::concat_as) can. Only the first row
/// with it can be changed. A later one is passed over if the first was visited, and is otherwise a
/// [`Constraint`](ErrorKind::Constraint) error, as is a row of such a view that has changed meanwhile.
///
/// With `None` for a transaction, each change commits by itself. An error closes it.
///
/// ```
/// # use tamarack_table::{Row, Tables, args};
/// # #[derive(Row)] #[row(primary_key = "id", index = "price")] struct Item { id: i64, price: i32 }
/// # let db = tamarack_txn::Database::open(tamarack_txn::Config::in_memory())?;
/// # let items = db.open_table::<Item>()?;
/// # items.insert(None, &Item { id: 1, price: 5 })?;
/// let txn = db.begin();
/// let mut updater = items.updater(&txn, "price > ?", args![0])?;
/// while let Some(item) = updater.next_row()? {
///     item.price *= 2;
///     updater.update()?;
/// }
/// drop(updater);
/// txn.commit()?;
/// # assert_eq!(items.load(None, 1)?.price, 10);
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
#[must_use = "an updater reads nothing until it is asked for a row"]
pub struct Updater<'t, R = Record> {
    query: Query<R>,
    arguments: Vec<Datum>,
    /// `None` if each row has a transaction of its own.
    txn: Option<&'t Transaction>,
    /// The transaction whose settings those take, if it is `Unsafe`.
    model: Option<&'t Transaction>,
    /// `None` once it is closed.
    candidates: Option<Rows<'t, R>>,
    /// Made when a row is first found to have changed.
    filter: Option<RowFilter>,
    current: Option<Current<R>>,
    /// The keys of the rows that it has served and not deleted, if the view may repeat keys.
    served_keys: HashSet<Vec<Datum>>,
}

struct Current<R> {
    served: Vec<Datum>,
    row: Option<R>,
    own_txn: Option<Transaction>,
    /// The lock to free if the row is left alone.
    lock: Option<HeldLock>,
}

impl<'t, R: RowType> Updater<'t, R> {
    pub(super) fn new(
        query: Query<R>,
        txn: Option<&'t Transaction>,
        candidates: Rows<'t, R>,
        arguments: &[Datum],
    ) -> Self {
        let (model, txn) = if txn.is_some_and(|it| it.isolation() == Isolation::Unsafe) {
            (txn, None)
        } else {
            (None, txn)
        };
        Self {
            query,
            arguments: arguments.to_vec(),
            txn,
            model,
            candidates: Some(candidates),
            filter: None,
            current: None,
            served_keys: HashSet::new(),
        }
    }

    /// Moves to the next row, and lends it for changing. Changes that are not followed by
    /// [`update`](Updater::update) are dropped.
    #[doc(alias = "step")]
    pub fn next_row(&mut self) -> Result<Option<&mut R>> {
        self.advance()?;
        let built = self
            .current
            .as_ref()
            .map(|it| R::from_row(&self.query.source.schema, it.served.clone()))
            .transpose();
        let row = self.or_close(built)?;
        Ok(self.current.as_mut().zip(row).map(|(current, row)| current.row.insert(row)))
    }

    /// Writes the columns of the current row that you have changed, or for a record, the dirty
    /// ones. There is then no current row. Returns false if the transaction has deleted it since.
    pub fn update(&mut self) -> Result<bool> {
        let written = self.write(true);
        self.or_close(written)
    }

    /// Deletes the current row, by the key that it had. Returns false if the transaction has since.
    pub fn delete(&mut self) -> Result<bool> {
        let written = self.write(false);
        self.or_close(written)
    }

    /// Lets go of the query, as dropping it does. It has no more rows.
    pub fn close(&mut self) {
        self.leave_row();
        self.candidates = None;
    }

    fn or_close<T>(&mut self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|_| self.close())
    }

    pub(super) fn advance(&mut self) -> Result<bool> {
        let found = self.find_next();
        self.or_close(found)
    }

    fn find_next(&mut self) -> Result<bool> {
        loop {
            self.leave_row();
            let next = || self.candidates.as_mut().map_or(Ok(None), Rows::next_values);
            let Some(seen) = with_upgradable_locks(self.txn, next)? else { return Ok(false) };
            if !self.has_served(&seen) && self.lock_and_read(&seen)? {
                return Ok(true);
            }
        }
    }

    fn has_served(&self, row: &[Datum]) -> bool {
        !self.served_keys.is_empty()
            && self.served_keys.contains(&self.query.source.schema.key_of(row))
    }

    /// Makes the row current, and returns whether it is still there and matches.
    fn lock_and_read(&mut self, seen: &[Datum]) -> Result<bool> {
        let source = &*self.query.source;
        let begin = || match self.model {
            Some(model) => Some(model.database().begin_with(model.durability()))
                .inspect(|it| it.set_lock_timeout(model.lock_timeout())),
            None => self.txn.is_none().then(|| source.db.begin()),
        };
        let current = self.current.insert(Current {
            served: Vec::new(),
            row: None,
            own_txn: begin(),
            lock: None,
        });
        let txn =
            self.txn.or(current.own_txn.as_ref()).expect("a row has one transaction or the other");
        let frees_locks =
            matches!(txn.isolation(), Isolation::ReadCommitted | Isolation::ReadUncommitted);
        let before = frees_locks.then(|| txn.last_locked());
        let latest = source.writable()?.load(Read::ForUpdate(txn), &source.schema.key_of(seen))?;
        current.lock = before.and_then(|before| {
            txn.last_locked().filter(|it| Some(it) != before.as_ref() && it.was_acquired)
        });
        let Some(latest) = latest else { return Ok(false) };
        if source.writable()?.may_repeat_keys() {
            // What the key has led to may be another row than the one that the query gave.
            if latest != seen {
                let message = format!(
                    "a row of view {:?} cannot be changed: an earlier row has its key, or it has \
                     changed since the query began",
                    source.schema.name()
                );
                return Err(Error::new(ErrorKind::Constraint, message));
            }
            self.served_keys.insert(source.schema.key_of(seen));
        }
        current.served = latest;
        if current.served == seen {
            return Ok(true);
        }
        let filter = match &self.filter {
            Some(filter) => filter,
            None => self.filter.insert(RowFilter::new(
                &source.schema,
                &self.query.statement.parsed,
                Arguments::Values(&self.arguments),
            )?),
        };
        Ok(filter.apply(current.served.clone())?.is_some())
    }

    fn write(&mut self, is_update: bool) -> Result<bool> {
        let Some(Current { served, row, own_txn, .. }) = self.current.take() else {
            return Err(Error::new(
                ErrorKind::InvalidState,
                "the updater has no current row; call `next_row` first",
            ));
        };
        let source = &*self.query.source;
        let key = &source.schema.key_of(&served);
        let change = match row.filter(|_| is_update) {
            Some(row) => Change::Update { key, cells: row.changed_cells(&source.schema, &served)? },
            None => {
                self.served_keys.remove(key);
                Change::Delete { key }
            }
        };
        let txn = self.txn.or(own_txn.as_ref()).expect("a row has one transaction or the other");
        let is_applied = source.writable()?.write(txn, change)?.is_applied;
        own_txn.map_or(Ok(()), Transaction::commit).map(|()| is_applied)
    }
}

/// Two updaters that each held a shared lock on a row would deadlock, where they can queue.
pub(super) fn with_upgradable_locks<T>(txn: Option<&Transaction>, read: impl FnOnce() -> T) -> T {
    let sharing = txn.filter(|it| it.isolation() == Isolation::RepeatableRead);
    sharing.inspect(|it| it.set_isolation(Isolation::UpgradableRead));
    let outcome = read();
    sharing.inspect(|it| it.set_isolation(Isolation::RepeatableRead));
    outcome
}

impl<R> Updater<'_, R> {
    /// Frees the row's lock if that is due, and if nothing has been locked since.
    fn leave_row(&mut self) {
        if let (Some(txn), Some(lock)) = (self.txn, self.current.take().and_then(|it| it.lock))
            && lock.mode == LockMode::Upgradable
            && txn.last_locked() == Some(lock)
        {
            // If it cannot be freed now, it is at the transaction's end.
            _ = txn.unlock();
        }
    }
}

impl<R> Drop for Updater<'_, R> {
    fn drop(&mut self) {
        self.leave_row();
    }
}

impl<R> fmt::Debug for Updater<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Updater").field(&self.query).finish()
    }
}
