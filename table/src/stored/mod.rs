//! Tables that are kept in the database.
//!
//! A change of schema locks the whole index of rows. So a writer, once it has locked its row, only
//! has to see whether the list of tables has been written since it last looked, to be sure which
//! indexes it must keep up. A query reads the table's revision as of its own snapshot, and uses
//! the indexes that were ready by then.

mod automatic;
mod catalog;
mod change;
mod definition;
mod evolve;
mod fill;
mod load;
mod publish;
mod remote_load;
mod shape;
mod upgrade;
mod verify;
mod write;

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use arc_swap::{ArcSwap, Guard};
use catalog::Listing;
pub(crate) use catalog::table_names;
pub use evolve::TableOptions;
pub(crate) use evolve::{delete, open, tidy_named};
pub use load::{Duplicates, Loader};
pub use publish::Loaded;
pub(crate) use remote_load::{LoaderCall, serve_loader};
pub(crate) use shape::{Shape, Tree};
use tamarack_query::Datum;
use tamarack_txn::internal::link::Link;
use tamarack_txn::internal::{Reading, Watch};
use tamarack_txn::{Access, Database, Error, ErrorKind, LockMode, Result, Transaction, View};
use twox_hash::XxHash3_64;
pub(crate) use write::taken;

use crate::Schema;
use crate::plan::{Bound, Planner};
use crate::relations::{Change, Keyed, Read, Relation, Written};

thread_local! {
    /// Spares each load an allocation.
    static KEY_BYTES: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

#[derive(Debug)]
pub(crate) struct Stored {
    listing: Listing,
    watch: Watch,
    /// As it was when it was opened. Only its indexes can change while this stays usable.
    opened: Arc<Shape>,
    latest: ArcSwap<Seen>,
    is_closed: AtomicBool,
}

/// A shape that was the latest after this many commits to the list of tables.
#[derive(Debug)]
struct Seen {
    commits: u64,
    shape: Arc<Shape>,
}

/// What a client's handle of a table has to agree with the server's on.
#[derive(PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Identity {
    name: String,
    rows: u64,
    layouts: usize,
    /// Of the columns' names, since a renaming makes no new layout.
    names_hash: u64,
}

impl Stored {
    pub(crate) fn identity(&self) -> Identity {
        let definition = &self.opened.definition;
        let names: Vec<&str> =
            definition.schema.columns().iter().map(|column| column.name()).collect();
        let names_hash = XxHash3_64::oneshot(names.join("\0").as_bytes());
        Identity {
            name: self.listing.name.clone(),
            rows: definition.rows,
            layouts: definition.layouts.len(),
            names_hash,
        }
    }

    pub(crate) fn identified(db: &Database, identity: &Identity) -> Result<Self> {
        match Self::find(db, &identity.name)? {
            Some(table) if table.identity() == *identity => Ok(table),
            Some(table) => Err(table.opened.outdated()),
            None => Err(Error::new(
                ErrorKind::NotFound,
                format!("table {:?} has been deleted", identity.name),
            )),
        }
    }

    pub(crate) fn find(db: &Database, name: &str) -> Result<Option<Self>> {
        let Some(listing) = Listing::find(db, name)? else { return Ok(None) };
        let watch = Watch::new(&listing.catalog);
        let commits = watch.commits();
        Ok(listing.shape()?.map(Arc::new).map(|shape| {
            let latest = ArcSwap::from_pointee(Seen { commits, shape: Arc::clone(&shape) });
            Self { listing, watch, opened: shape, latest, is_closed: AtomicBool::new(false) }
        }))
    }

    pub(crate) fn schema(&self) -> &Schema {
        self.opened.schema()
    }

    pub(crate) fn db(&self) -> &Database {
        self.listing.db()
    }

    pub(crate) fn close(&self) {
        self.is_closed.store(true, Relaxed);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(Relaxed)
    }

    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        if self.is_closed() {
            Err(self.failure(ErrorKind::Closed, "has been closed"))
        } else {
            Ok(())
        }
    }

    #[cold]
    fn failure(&self, kind: ErrorKind, what: &str) -> Error {
        Error::new(kind, format!("table {:?} {what}", self.listing.name))
    }

    /// It stays the latest for as long as the caller holds a lock on a row.
    #[inline]
    fn latest(&self) -> Result<Guard<Arc<Seen>>> {
        let seen = self.latest.load();
        if seen.commits == self.watch.commits() {
            Ok(seen)
        } else {
            self.look_again().map(Guard::from_inner)
        }
    }

    #[cold]
    fn look_again(&self) -> Result<Arc<Seen>> {
        let (commits, known) = (self.watch.commits(), Arc::clone(&self.latest.load().shape));
        let is_known = |head: catalog::Head| {
            (head.rows, head.revision) == (known.definition.rows, known.definition.revision)
        };
        let shape = match self.listing.head(None)? {
            Some(head) if is_known(head) => known,
            _ => Arc::new(
                self.listing
                    .shape()?
                    .ok_or_else(|| self.failure(ErrorKind::NotFound, "has been deleted"))?,
            ),
        };
        let (ours, theirs) = (&self.opened.definition, &shape.definition);
        if (ours.rows, ours.layouts.len(), ours.schema.columns())
            != (theirs.rows, theirs.layouts.len(), theirs.schema.columns())
        {
            return Err(self.opened.outdated());
        }
        let seen = Arc::new(Seen { commits, shape });
        self.latest.store(Arc::clone(&seen));
        Ok(seen)
    }

    /// The revision that `reading` sees, which is 0 before the table was made. If it takes locks,
    /// the schema cannot change until its transaction ends.
    #[inline]
    pub(crate) fn revision(&self, reading: &Reading<'_>) -> Result<u64> {
        self.check_open()?;
        let head = match (reading.snapshot(), reading.transaction()) {
            (Some(snapshot), _) => self.listing.head(snapshot)?,
            (None, txn) => {
                txn.map_or(Ok(()), |txn| self.listing.guard(txn, LockMode::Shared))?;
                self.listing.head(None)?
            }
        };
        match head {
            Some(head) if head.rows == self.opened.definition.rows => Ok(head.revision),
            other => {
                self.look_again().and_then(|_| other.map_or(Ok(0), |_| Err(self.older_snapshot())))
            }
        }
    }

    fn older_snapshot(&self) -> Error {
        self.failure(
            ErrorKind::Schema,
            "has been made anew since the snapshot was taken; take another",
        )
    }

    /// One of at least that revision.
    pub(crate) fn shape(&self, revision: u64) -> Result<Arc<Shape>> {
        self.check_open()?;
        let shape = Arc::clone(&self.latest()?.shape);
        if shape.definition.revision >= revision {
            Ok(shape)
        } else {
            Ok(Arc::clone(&self.look_again()?.shape))
        }
    }

    /// The rows of a table that has been deleted can still be decoded.
    #[cfg(feature = "reader")]
    pub(crate) fn shape_for_history(&self) -> Result<&Shape> {
        match self.check_open().and_then(|()| self.latest()) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
            _ => Ok(&self.opened),
        }
    }

    /// A row that seems absent may be in the index that an older snapshot has the rows in.
    #[cold]
    fn check_absence(&self, access: Access<'_, '_>) -> Result<()> {
        let reading = Reading::new(access, self.db());
        if reading.snapshot().is_some() { self.revision(&reading).map(drop) } else { Ok(()) }
    }

    /// An index that has gone is a sign that the table has.
    #[cold]
    fn explain(&self, error: Error) -> Error {
        if error.kind() == ErrorKind::NotFound {
            self.look_again().err().unwrap_or(error)
        } else {
            error
        }
    }
}

impl Keyed for Stored {
    #[inline]
    fn load(&self, read: Read<'_, '_>, key: &[Datum]) -> Result<Option<Vec<Datum>>> {
        self.check_open()?;
        let (rows, key) =
            (&self.opened.rows.index, KEY_BYTES.with_borrow_mut(|it| self.opened.key(key, it)));
        let value = match read {
            Read::Through(access) => rows.load(access, &key),
            Read::ForUpdate(txn) => {
                rows.lock(txn, &key, LockMode::Upgradable).and_then(|_| rows.load(txn, &key))
            }
        };
        match (value.map_err(|it| self.explain(it))?, read) {
            (Some(value), _) => self.opened.decode(&key, &value).map(Some),
            (None, Read::Through(access)) if self.opened.definition.earlier_rows.is_some() => {
                self.check_absence(access).map(|()| None)
            }
            (None, _) => Ok(None),
        }
    }

    #[inline]
    fn write(&self, txn: &Transaction, change: Change<'_>) -> Result<Written> {
        self.check_open()?;
        if let Some(link) = Link::of(self.db()) {
            return self.write_remotely(link, txn, &change);
        }
        write::write(txn, &self.opened, change, || self.latest()).map_err(|it| self.explain(it))
    }
}

impl Relation for Stored {
    fn bind(self: Arc<Self>, planner: &mut Planner<'_>) -> Result<Bound> {
        planner.bind_table(self)
    }

    fn keyed(&self) -> Option<&dyn Keyed> {
        Some(self)
    }

    fn stored(&self) -> Option<&Stored> {
        Some(self)
    }

    fn has_unique_key(&self) -> bool {
        true
    }
}
