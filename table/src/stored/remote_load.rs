//! A client's loader: both sides. The server sorts and builds, and is sent the rows in batches.

use std::mem;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;
use tamarack_query::Datum;
use tamarack_txn::internal::link::{Lease, Link, Serving, malformed, put, take};
use tamarack_txn::{Result, Transaction};

use super::catalog::Listing;
use super::{Duplicates, Loaded, Loader};
use crate::Schema;
use crate::remote::{Call, Sent, SentSchema};

const MOST_UNSENT: usize = 128 << 10;

#[derive(Serialize, Deserialize)]
pub(crate) enum LoaderCall<'a> {
    New(SentSchema),
    /// Rows, one after the other, with their hidden columns.
    Push(#[serde(borrow)] &'a Bytes),
    /// Keeps the table under that handle. Returns its number of rows or the error, and any clash.
    Build(u64, Duplicates),
    /// Of such a handle: puts the table in the transaction.
    List,
}

pub(super) struct RemoteLoader {
    lease: Lease,
    unsent: Vec<u8>,
}

fn tell<R: DeserializeOwned>(lease: &Lease, call: LoaderCall<'_>) -> Result<R> {
    lease.link().tell(None, &Call::OnLoader(lease.handle(), call))
}

impl RemoteLoader {
    pub(super) fn new(link: &Arc<Link>, declared: &Schema) -> Result<Self> {
        let lease = Lease::new(link)?;
        tell(&lease, LoaderCall::New(SentSchema::of(declared)))
            .map(|()| Self { lease, unsent: Vec::new() })
    }

    pub(super) fn push(&mut self, row: &[Datum]) -> Result<()> {
        put(&mut self.unsent, &Sent::row(row))?;
        if self.unsent.len() < MOST_UNSENT { Ok(()) } else { self.send() }
    }

    fn send(&mut self) -> Result<()> {
        tell(&self.lease, LoaderCall::Push(Bytes::new(&mem::take(&mut self.unsent))))
    }

    /// Returns the table, and its number of rows.
    pub(super) fn build(
        &mut self,
        duplicates: Duplicates,
        clash: &mut Option<[u64; 2]>,
    ) -> Result<(Lease, u64)> {
        self.send()?;
        let (table, rows): (_, Result<u64>);
        table = Lease::new(self.lease.link())?;
        (rows, *clash) = tell(&self.lease, LoaderCall::Build(table.handle(), duplicates))?;
        rows.map(|rows| (table, rows))
    }
}

pub(super) fn list_remotely(table: &Lease, txn: &Transaction) -> Result<()> {
    table.link().change(Some(txn), &Call::OnLoader(table.handle(), LoaderCall::List))
}

pub(crate) fn serve_loader(
    serving: &mut Serving<'_, '_>,
    handle: u64,
    call: LoaderCall<'_>,
) -> Result<()> {
    let (db, session) = (serving.database(), serving.session());
    let loader = || session.find::<Mutex<Loader>>(handle, "loader");
    match call {
        LoaderCall::New(schema) => {
            session.keep(handle, Mutex::<Loader>::new(Loader::new(db, &schema.schema()?)?))
        }
        LoaderCall::Push(rows) => {
            let (loader, mut rows) = (loader()?, &**rows);
            let mut loader = loader.lock();
            while !rows.is_empty() {
                loader.push_whole(Sent::into_row(take(&mut rows)?))?;
            }
            Ok(())
        }
        LoaderCall::Build(table, duplicates) => {
            let loader = loader()?;
            let mut loader = loader.lock();
            loader.duplicates = duplicates;
            let keep = |loaded: Loaded| {
                Ok(loaded.rows())
                    .and_then(|rows| session.keep(table, Mutex::new(Some(loaded))).map(|()| rows))
            };
            serving.reply(&(loader.build().and_then(keep), loader.duplicate_rows()))
        }
        LoaderCall::List => {
            let loaded =
                session.find::<Mutex<Option<Loaded>>>(handle, "loaded table")?.lock().take();
            let loaded = loaded.ok_or_else(|| malformed("the table has been listed"))?;
            let listing = Listing::open(db, loaded.definition.schema.name())?;
            loaded.list(&listing, serving.needed_transaction()?)
        }
    }
}
