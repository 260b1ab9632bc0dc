//! Unions, intersections and differences. The first view is always locked before the second.

mod combiner;
pub mod combiners;
mod merge;
mod operation;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

pub use combiner::Combiner;
use merge::{Merge, Side};
pub(super) use operation::Operation;
use tamarack_txn::internal::{self, Bounds, Held, RawView, Tried};
use tamarack_txn::{
    Access, AnyView, Database, Error, ErrorKind, Index, Isolation, Key, KeyOrder, LockMode,
    LockOutcome, Result, Scan, Transaction, Value, View,
};

use super::source::{Steps, can_have, misfit, no_parts};

pub(super) struct Set {
    operation: Operation,
    sides: [AnyView; 2],
    combiner: Arc<dyn Combiner>,
    /// A union takes random keys from its sides in turn.
    pivots_taken: AtomicUsize,
}

impl Set {
    pub(super) fn view(
        operation: Operation,
        sides: [AnyView; 2],
        combiner: impl Combiner,
    ) -> Result<AnyView> {
        let [first, second] = &sides;
        let refuse = |reason: &str| {
            let message = format!("cannot combine {first:?} with {second:?}: {reason}");
            Err(Error::new(ErrorKind::InvalidArgument, message))
        };
        if !internal::same_database(first.database(), second.database()) {
            return refuse("they are in different databases");
        }
        let (ours, theirs) = (first.order(), second.order());
        if ours != theirs || ours == KeyOrder::Unordered {
            return refuse(&format!("they need the same order, but are {ours:?} and {theirs:?}"));
        }
        let (combiner, pivots_taken) = (Arc::new(combiner), AtomicUsize::new(0));
        Ok(internal::view(Self { operation, sides, combiner, pivots_taken }))
    }

    fn can_have(&self, key: &[u8]) -> bool {
        self.operation.admits(can_have(&self.sides[0], key), can_have(&self.sides[1], key))
    }

    fn load(&self, access: Access<'_, '_>, key: &[u8], values: bool) -> Result<Option<Value>> {
        let ([first, second], combiner) = (&self.sides, &*self.combiner);
        if !values {
            let ours = first.exists(access, key)?.then(Value::default);
            let theirs = second.exists(access, key)?.then(Value::default);
            if ours.is_none() || theirs.is_none() || !combiner.require_values() {
                return self.operation.resolve(combiner, key, ours, theirs);
            }
        }
        match self.operation {
            Operation::Union => combiner.load_union(access, key, first, second),
            Operation::Intersection => combiner.load_intersection(access, key, first, second),
            Operation::Difference => combiner.load_difference(access, key, first, second),
        }
    }

    /// The sides that storing `value` writes, each with its half.
    fn plan(&self, key: &[u8], value: Option<&[u8]>) -> Result<Vec<(&AnyView, Option<Value>)>> {
        let [first, second] = &self.sides;
        let (ours, theirs) = match value {
            Some(value) => self.combiner.separate(key, value)?,
            None if self.operation == Operation::Union => (None, None),
            None => return Ok(vec![(first, None)]),
        };
        if value.is_some() && !self.operation.admits(ours.is_some(), theirs.is_some()) {
            let needed = match self.operation {
                Operation::Union => "a value for either view",
                Operation::Intersection => "values for both views",
                Operation::Difference => "a value for the first view",
            };
            return Err(misfit(key, format_args!("the combiner's `separate` must give {needed}")));
        }
        let mut writes = vec![(first, ours), (second, theirs)];
        // The sides may share an entry, and then a delete must not undo the store.
        writes.sort_by_key(|(_, half)| half.is_some());
        Ok(writes)
    }

    /// After an error, the caller must undo what it wrote.
    fn write(&self, txn: &Transaction, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        let writes = self.plan(key, value)?;
        self.raw_lock(txn, key, LockMode::Upgradable, None)?;
        for (side, half) in writes {
            if half.is_some() || side.exists(txn, key)? {
                side.raw().raw_store(txn, key, half.as_deref())?;
            }
        }
        match (value, self.load(Access::of(&txn), key, false)?) {
            (Some(_), None) => Err(misfit(key, "the view would hide this entry")),
            (None, Some(_)) => Err(misfit(key, "the delete would uncover another entry")),
            _ => Ok(()),
        }
    }
}

/// Two locks as one. It counts as acquired only if `unlock` can give back all that was taken.
fn joint_outcome(first: LockOutcome, second: LockOutcome) -> LockOutcome {
    match (first, second) {
        (LockOutcome::Owned(first), LockOutcome::Owned(second)) => {
            LockOutcome::Owned(first.min(second))
        }
        (LockOutcome::Upgraded, _) | (_, LockOutcome::Upgraded) => LockOutcome::Upgraded,
        _ => LockOutcome::Acquired,
    }
}

impl RawView for Set {
    fn raw_database(&self) -> &Database {
        self.sides[0].database()
    }

    fn raw_order(&self) -> KeyOrder {
        self.sides[0].order()
    }

    fn raw_load(&self, access: Access<'_, '_>, key: &[u8], values: bool) -> Result<Option<Value>> {
        match self.combiner.combine_locks() {
            true => access.steady(self.raw_database(), |access| self.load(access, key, values)),
            false => self.load(access, key, values),
        }
    }

    fn raw_scan<'t>(&self, access: Access<'_, 't>, bounds: Bounds, values: bool) -> Scan<'t> {
        let (operation, combiner) = (self.operation, Arc::clone(&self.combiner));
        let has_values = values || combiner.require_values();
        let reads = operation.values_to_read(&*combiner).map(|read| read && has_values);
        let (held, order) = (Held::new(access, self.raw_database()), self.raw_order());
        let sides = [0, 1].map(|at| Side::new(&self.sides[at], &held, bounds.clone(), reads[at]));
        let mut merge = Merge { sides, operation, order, combiner, has_values };
        internal::scan(Steps(move |forward| merge.step(forward)))
    }

    fn raw_store(&self, txn: &Transaction, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        // Unsafe writes commit one by one, so a scope would not hold the two together.
        if txn.isolation() == Isolation::Unsafe {
            let alone = txn.database().begin_with(txn.durability());
            alone.set_lock_timeout(txn.lock_timeout());
            self.write(&alone, key, value)?;
            return alone.commit();
        }
        let scope = txn.enter();
        self.write(txn, key, value)?;
        scope.commit()
    }

    fn raw_lock(
        &self,
        txn: &Transaction,
        key: &[u8],
        mode: LockMode,
        timeout: Option<Duration>,
    ) -> Result<Tried> {
        if !self.can_have(key) {
            return Ok(Tried::OutsideView);
        }
        let deadline = timeout.map(|timeout| (Instant::now(), timeout));
        internal::lock_together(txn, || {
            let mut joint = None;
            for side in &self.sides {
                let left = deadline.map(|(start, timeout)| timeout.saturating_sub(start.elapsed()));
                match side.raw().raw_lock(txn, key, mode, left)? {
                    Tried::Held(it) => joint = Some(joint_outcome(joint.unwrap_or(it), it)),
                    Tried::TimedOut => return Ok(Tried::TimedOut),
                    Tried::OutsideView => {}
                }
            }
            Ok(joint.map_or(Tried::OutsideView, Tried::Held))
        })
    }

    fn raw_lock_check(&self, txn: &Transaction, key: &[u8]) -> Result<Option<LockMode>> {
        let sides = self.sides.iter().filter(|side| can_have(side, key));
        let modes = sides.map(|side| side.lock_check(txn, key)).collect::<Result<Vec<_>>>()?;
        Ok(modes.into_iter().min().flatten().filter(|_| self.can_have(key)))
    }

    fn raw_pivot(&self, bounds: Bounds) -> Result<Option<Key>> {
        if self.operation != Operation::Union {
            return self.sides[0].raw().raw_pivot(bounds);
        }
        let turn = self.pivots_taken.fetch_add(1, Ordering::Relaxed) % 2;
        match self.sides[turn].raw().raw_pivot(bounds.clone())? {
            None => self.sides[1 - turn].raw().raw_pivot(bounds),
            found => Ok(found),
        }
    }

    fn raw_locate(&self, key: &[u8], _: bool) -> Result<Option<(Index, Key)>> {
        no_parts(self, self.can_have(key))
    }
}

impl fmt::Debug for Set {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, second] = &self.sides;
        write!(f, "{:?}({first:?}, {second:?})", self.operation)
    }
}
