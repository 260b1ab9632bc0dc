//! For Tamarack's own crates and simulations. None of this is stable.

use std::sync::Arc;

use tamarack_base::fs::FileSystem;
use tamarack_base::{Clock, Result};

pub use crate::layers::*;
pub use crate::span::Bounds;
use crate::transaction::Fate;
pub use crate::view::{Change, Changed, Condition, RawView, Tried, Wanted, outside_view};
use crate::{
    Access, AnyView, Config, Database, Entry, Key, KeyRange, Scan, Snapshot, Transaction, Value,
};

/// Replication.
pub mod group {
    pub use crate::group::*;
}

/// Clients and servers.
pub mod link {
    pub use crate::link::*;
}

/// Makes a view of an implementation.
pub fn view(raw: impl RawView + 'static) -> AnyView {
    AnyView(Arc::new(raw))
}

/// Makes a scan of an iterator. It is dropped at its first error, or when either end is done.
pub fn scan<'t>(
    entries: impl DoubleEndedIterator<Item = Result<Entry>> + Send + Sync + 't,
) -> Scan<'t> {
    Scan::of_view(Box::new(entries))
}

/// Whether two handles are of one opening of a database.
pub fn same_database(left: &Database, right: &Database) -> bool {
    left.check_same(right).is_ok()
}

/// An access that a scan can keep, to read more of the same state later.
#[derive(Clone, Debug)]
pub struct Held<'t> {
    txn: Option<&'t Transaction>,
    snapshot: Option<Snapshot>,
}

impl<'t> Held<'t> {
    /// Takes a snapshot of `db` unless `access` is [steady](Access::steady) already.
    pub fn new(access: Access<'_, 't>, db: &Database) -> Self {
        access.steady(db, |it| Self { txn: it.txn, snapshot: it.snapshot.cloned() })
    }

    /// Its transaction, if it has one.
    pub fn transaction(&self) -> Option<&'t Transaction> {
        self.txn
    }

    /// What to read through.
    pub fn access(&self) -> Access<'_, 't> {
        Access { txn: self.txn, snapshot: self.snapshot.as_ref(), as_of: None }
    }
}

/// Makes an entry.
pub fn entry(key: Key, value: Value) -> Entry {
    Entry { key, value }
}

/// The ends of a range.
pub fn bounds(range: impl KeyRange) -> Bounds {
    range.into_bounds()
}

/// The keys that begin with `prefix`, in ascending order.
pub fn prefix_bounds(prefix: &[u8]) -> Bounds {
    crate::span::Span::with_prefix(prefix).into_bounds()
}

/// Takes several locks as one. If `lock` succeeds, one `unlock` frees all that it acquired; if it
/// times out or fails, they are freed at once. It must not write.
pub fn lock_together(txn: &Transaction, lock: impl FnOnce() -> Result<Tried>) -> Result<Tried> {
    let (mark, tried) = (txn.mark(), lock());
    txn.settle(mark, if let Ok(Tried::Held(_)) = tried { Fate::Combine } else { Fate::Release });
    tried
}

/// Runs the database on another file system and clock, such as simulated ones.
pub fn simulated(mut config: Config, fs: Arc<dyn FileSystem>, clock: Arc<dyn Clock>) -> Config {
    (config.fs, config.clock) = (fs, clock);
    config
}

/// Has commits of any size return before they are in the trees, where sizeable ones could.
pub fn deferring(mut config: Config, defers_all: bool) -> Config {
    config.defers_all = defers_all;
    config
}

/// For a client under test, its server's.
fn behind(db: &Database) -> Database {
    db.link().and_then(|link| link.served()).unwrap_or_else(|| db.clone())
}

/// Does one round of the background thread's work.
pub fn maintain(db: &Database) -> Result<()> {
    let db = &behind(db);
    db.engine().maintain(db)
}

/// Does the work of the thread that applies commits which have returned.
pub fn complete_deferred(db: &Database) {
    behind(db).engine().complete_deferred();
}

/// Frees some pages of a cleared index. Returns false if there were none to free.
pub fn reclaim_step(db: &Database) -> Result<bool> {
    behind(db).engine().reclaim_step()
}

/// Takes one step of a checkpoint, starting one if need be. Returns whether more are left.
pub fn checkpoint_step(db: &Database) -> Result<bool> {
    behind(db).engine().checkpoint_step()
}
