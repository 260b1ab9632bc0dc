//! Cursors. One keeps its key, and a scan from there that it uses for as long as nothing changes.

use std::fmt;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Key, Value};

use crate::span::Bounds;
use crate::{AnyView, Isolation, KeyRange, ReadAccess, Scan, ValueAccessor, View, WriteAccess};

/// A position in a [`View`] that can be moved both ways, and written at.
///
/// Unlike a [`Scan`] it is live: each move sees every change made before it, and the cursor keeps
/// its place even if its entry is deleted. "Next" and "greater" are meant in the view's order.
///
/// A move returns whether it found an entry. If not, the cursor is nowhere, and a step from there
/// is an [error](ErrorKind::InvalidState). After an error it is where it was. Like a scan, a
/// cursor that takes no locks keeps a snapshot open until it is nowhere or dropped.
///
/// ```
/// # use tamarack_txn::{Config, Database, View};
/// # let db = Database::open(Config::in_memory())?;
/// # let stock = db.open_index("stock")?;
/// # for key in ["apple", "fig", "pear"] { stock.store(None, key, "0")? }
/// db.transact(|txn| {
///     let mut cursor = stock.cursor(txn);
///     cursor.find_ge("b")?;
///     while cursor.key().is_some() {
///         cursor.store("10")?;
///         cursor.move_next()?;
///     }
///     Ok(())
/// })?;
/// assert_eq!(stock.load(None, "pear")?.unwrap(), "10");
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
#[must_use = "a cursor reads nothing until it is moved"]
pub struct Cursor<'t, A> {
    view: AnyView,
    access: A,
    autoload: bool,
    at: Option<Position>,
    ahead: Option<Ahead<'t>>,
}

#[derive(Clone)]
struct Position {
    key: Key,
    value: Option<Value>,
}

/// The entries after the cursor's, or before it.
struct Ahead<'t> {
    scan: Scan<'t>,
    forward: bool,
    limit: Bound<Key>,
    state: StateToken,
}

/// Changes whenever a new scan might see something else.
#[derive(Default, PartialEq, Eq)]
struct StateToken {
    commits: usize,
    own_writes: Option<(u64, Isolation)>,
}

impl<'t, A: ReadAccess<'t>> Cursor<'t, A> {
    pub(super) fn new(view: AnyView, access: A) -> Self {
        Self { view, access, autoload: true, at: None, ahead: None }
    }

    /// The key that it is at.
    pub fn key(&self) -> Option<&[u8]> {
        self.at.as_ref().map(|at| &*at.key)
    }

    /// That key's value when the cursor last read or wrote it. `None` if there is no value, or
    /// [autoload](Cursor::set_autoload) is off and it has not been [loaded](Cursor::load).
    pub fn value(&self) -> Option<&[u8]> {
        self.at.as_ref()?.value.as_deref()
    }

    /// Sets whether moves read values, as they do at first.
    #[doc(alias = "autoload")]
    pub fn set_autoload(&mut self, autoload: bool) {
        (self.autoload, self.ahead) = (autoload, None);
    }

    /// Moves to the first entry.
    pub fn first(&mut self) -> Result<bool> {
        self.seek(Unbounded, true)
    }

    /// Moves to the last entry.
    pub fn last(&mut self) -> Result<bool> {
        self.seek(Unbounded, false)
    }

    /// Moves to `key` even if it has no value, so that a store would insert it. Returns whether it
    /// has one.
    #[doc(alias = "findNearby")]
    pub fn find(&mut self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.read_at(key.as_ref().into(), self.autoload)
    }

    /// Moves to the first entry at or after `key`.
    #[doc(alias = "findNearbyGe", alias = "seek")]
    pub fn find_ge(&mut self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.seek(Included(key.as_ref().into()), true)
    }

    /// Moves to the first entry after `key`.
    #[doc(alias = "findNearbyGt")]
    pub fn find_gt(&mut self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.seek(Excluded(key.as_ref().into()), true)
    }

    /// Moves to the last entry at or before `key`.
    #[doc(alias = "findNearbyLe")]
    pub fn find_le(&mut self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.seek(Included(key.as_ref().into()), false)
    }

    /// Moves to the last entry before `key`.
    #[doc(alias = "findNearbyLt")]
    pub fn find_lt(&mut self, key: impl AsRef<[u8]>) -> Result<bool> {
        self.seek(Excluded(key.as_ref().into()), false)
    }

    /// Moves to the next entry.
    #[doc(alias = "next")]
    pub fn move_next(&mut self) -> Result<bool> {
        self.skip(1)
    }

    /// Moves to the previous entry.
    #[doc(alias = "previous")]
    pub fn move_previous(&mut self) -> Result<bool> {
        self.skip(-1)
    }

    /// Moves `count` entries on, or back if it is negative. With 0 it stays, and returns whether
    /// its key has a value. It locks what it passes as a scan does.
    pub fn skip(&mut self, count: i64) -> Result<bool> {
        self.skip_within(count, ..)
    }

    /// As [`skip`](Cursor::skip), but it goes nowhere rather than leave `range` by the far end. So
    /// `skip_within(1, ..="m")` is a step that neither passes nor locks beyond `m`.
    #[doc(alias = "nextLe", alias = "nextLt", alias = "previousGe", alias = "previousGt")]
    pub fn skip_within(&mut self, count: i64, range: impl KeyRange) -> Result<bool> {
        let ((start, end), forward) = (range.into_bounds(), count > 0);
        let (limit, state) = (if forward { end } else { start }, self.state_token());
        let ahead = self.ahead.take();
        let key = self.position()?;
        if count == 0 {
            return self.exists();
        }
        // Values that are passed over are not worth reading.
        if count.unsigned_abs() > 1 && self.autoload {
            let ahead = self.look(Excluded(key.clone()), limit, forward, false);
            return self.land_by_key(ahead, count.unsigned_abs());
        }
        let ahead = ahead
            .filter(|it| it.forward == forward && it.limit == limit && it.state == state)
            .unwrap_or_else(|| self.look(Excluded(key.clone()), limit, forward, self.autoload));
        self.land(ahead, count.unsigned_abs())
    }

    /// Moves to some entry of `range`. Not all are equally likely.
    pub fn random(&mut self, range: impl KeyRange) -> Result<bool> {
        let (start, end) = range.into_bounds();
        let order = self.view.order();
        let is_inside = |key: &Key| {
            let is_before = |low: &[u8], high: &[u8]| order.compare(low, high).map(|it| it.is_lt());
            let allows = |bound: &Bound<Key>, is_start: bool| match bound {
                Included(bound) if bound == key => true,
                Included(bound) | Excluded(bound) if is_start => {
                    is_before(bound, key) != Some(false)
                }
                Included(bound) | Excluded(bound) => is_before(key, bound) != Some(false),
                Unbounded => true,
            };
            allows(&start, true) && allows(&end, false)
        };
        let pivot = self.view.raw().raw_pivot((start.clone(), end.clone()))?.filter(is_inside);
        let was_at = self.at.clone();
        for from in pivot.map(Included).into_iter().chain([start]) {
            self.at.clone_from(&was_at);
            if self.land(self.look(from, end.clone(), true, self.autoload), 1)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Reads its key's value again, and locks it as a load does. Returns whether there is one.
    #[doc(alias = "lock")]
    pub fn load(&mut self) -> Result<bool> {
        self.read_at(self.position()?.clone(), true)
    }

    /// Whether its key has a value now.
    pub fn exists(&self) -> Result<bool> {
        self.view.exists(self.access, self.position()?)
    }

    /// Reads and writes parts of its key's value.
    pub fn accessor(&self) -> Result<ValueAccessor<A>> {
        Ok(self.view.accessor(self.access, self.position()?))
    }

    /// Moves nowhere.
    pub fn reset(&mut self) {
        (self.at, self.ahead) = (None, None);
    }

    /// The same position, reached through another transaction or snapshot.
    pub fn link<'u, B: ReadAccess<'u>>(self, txn: B) -> Cursor<'u, B> {
        Cursor { view: self.view, access: txn, autoload: self.autoload, at: self.at, ahead: None }
    }

    fn position(&self) -> Result<&Key> {
        let message = "the cursor is nowhere; move it with `first`, `last` or a `find`";
        self.at
            .as_ref()
            .map(|at| &at.key)
            .ok_or_else(|| Error::new(ErrorKind::InvalidState, message))
    }

    fn state_token(&self) -> StateToken {
        let access = self.access.erased();
        if access.txn.is_none() && access.snapshot.is_some() {
            return StateToken::default();
        }
        if let Some(link) = self.view.database().link() {
            // A client does not hear of commits, but none can change what a serializable scan has locked.
            let serializable = access.txn.filter(|txn| txn.isolation() == Isolation::Serializable);
            let own_writes = serializable
                .and_then(|txn| Some((txn.remote()?.writes(), Isolation::Serializable)));
            return StateToken {
                commits: if own_writes.is_some() { 0 } else { link.new_handle() as usize },
                own_writes,
            };
        }
        let own_writes =
            access.txn.map(|txn| txn.state()).map(|it| (it.writes.count(), it.isolation));
        StateToken { commits: self.view.database().engine().timeline.changes(), own_writes }
    }

    fn read_at(&mut self, key: Key, values: bool) -> Result<bool> {
        let value = self.view.raw().raw_load(self.access.erased(), &key, values)?;
        let found = value.is_some();
        (self.at, self.ahead) = (Some(Position { key, value: value.filter(|_| values) }), None);
        Ok(found)
    }

    fn look(&self, from: Bound<Key>, limit: Bound<Key>, forward: bool, values: bool) -> Ahead<'t> {
        let state = self.state_token();
        let bounds: Bounds = if forward { (from, limit.clone()) } else { (limit.clone(), from) };
        let scan = self.view.raw().raw_scan(self.access.erased(), bounds, values);
        Ahead { scan, forward, limit, state }
    }

    fn seek(&mut self, from: Bound<Key>, forward: bool) -> Result<bool> {
        self.ahead = None;
        self.land(self.look(from, Unbounded, forward, self.autoload), 1)
    }

    fn land(&mut self, mut ahead: Ahead<'t>, steps: u64) -> Result<bool> {
        self.at = ahead
            .nth(steps)?
            .map(|it| Position { value: it.value.filter(|_| self.autoload), ..it });
        self.ahead = self.at.is_some().then_some(ahead);
        Ok(self.at.is_some())
    }

    /// Lands by a scan that reads no values. If the entry goes before it is read, the next counts.
    fn land_by_key(&mut self, mut ahead: Ahead<'t>, steps: u64) -> Result<bool> {
        let Some(Position { key, .. }) = ahead.nth(steps)? else {
            self.at = None;
            return Ok(false);
        };
        self.land(self.look(Included(key), ahead.limit, ahead.forward, true), 1)
    }
}

impl Ahead<'_> {
    fn nth(&mut self, steps: u64) -> Result<Option<Position>> {
        let mut last = None;
        for _ in 0..steps {
            let Some(entry) = self.scan.step(self.forward).transpose()? else { return Ok(None) };
            last = Some(Position { key: entry.key, value: Some(entry.value) });
        }
        Ok(last)
    }
}

impl<'t, A: WriteAccess<'t>> Cursor<'t, A> {
    /// Gives its key a value. It does not move.
    #[doc(alias = "commit")]
    pub fn store(&mut self, value: impl AsRef<[u8]>) -> Result<()> {
        self.ahead = None;
        self.view.store(self.access, self.position()?, &value)?;
        let value = self.autoload.then(|| value.as_ref().into());
        self.at.iter_mut().zip([value]).for_each(|(at, value)| at.value = value);
        Ok(())
    }

    /// Removes its key, and stays there. Returns whether it had a value.
    pub fn delete(&mut self) -> Result<bool> {
        self.ahead = None;
        let existed = self.view.delete(self.access, self.position()?)?;
        self.at.iter_mut().for_each(|at| at.value = None);
        Ok(existed)
    }
}

/// A second cursor at the same place, in the same transaction.
impl<A: Copy> Clone for Cursor<'_, A> {
    fn clone(&self) -> Self {
        Self { view: self.view.clone(), at: self.at.clone(), ahead: None, ..*self }
    }
}

impl<A> fmt::Debug for Cursor<'_, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.at.as_ref().map(|at| &at.key);
        f.debug_struct("Cursor")
            .field("view", &self.view)
            .field("key", &key)
            .finish_non_exhaustive()
    }
}
