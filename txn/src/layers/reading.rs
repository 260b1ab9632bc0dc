//! Reading for a query: many scans and loads that see one state.

use serde_bytes::ByteBuf;
use tamarack_base::Result;
use tamarack_btree::Probe;

use crate::link::calls::IndexCall;
use crate::scan::Pinned;
use crate::{Access, Database, Index, Scan, Snapshot, Transaction};

/// An access whose reads all agree, and see its transaction's writes as they were when it was made.
#[derive(Debug)]
pub struct Reading<'t> {
    txn: Option<&'t Transaction>,
    snapshot: Option<Snapshot>,
    pinned: Option<Pinned<'t>>,
}

impl<'t> Reading<'t> {
    /// Takes a snapshot of `db` unless `access` has one or takes locks.
    pub fn new(access: Access<'_, 't>, db: &Database) -> Self {
        let pinned = access.txn.map(|txn| Pinned::new(txn, access.as_of).0);
        access.steady(db, |it| Self { txn: it.txn, snapshot: it.snapshot.cloned(), pinned })
    }

    /// Its transaction, if it has one.
    pub fn transaction(&self) -> Option<&'t Transaction> {
        self.txn
    }

    /// Its snapshot. It has none if its reads take locks.
    pub fn snapshot(&self) -> Option<&Snapshot> {
        self.snapshot.as_ref()
    }

    /// What to read through.
    #[inline]
    pub fn access(&self) -> Access<'_, 't> {
        let as_of = self.pinned.as_ref().map(|pinned| pinned.as_of);
        Access { txn: self.txn, snapshot: self.snapshot.as_ref(), as_of }
    }
}

/// Lends the next entries of `scan` to `qualifies`, with no copy, until that returns true. Returns
/// false at the end. An entry whose value fails the quick test `may_qualify` may be passed over.
#[inline(always)]
pub fn find_next(
    scan: &mut Scan<'_>,
    forward: bool,
    may_qualify: impl Fn(&[u8]) -> bool,
    qualifies: impl FnMut(&[u8], &[u8]) -> Result<bool>,
) -> Result<bool> {
    scan.find_next(forward, may_qualify, qualifies)
}

/// A few leaves from across an index. The same tree always gives the same ones.
#[derive(Debug, serde::Serialize, serde::Deserialize)]
pub struct Sample {
    /// About how many entries the index has.
    pub entries: f64,
    /// The keys of each, in order. A small index gives the same leaf more than once.
    pub leaves: [Vec<ByteBuf>; 3],
}

fn probes(index: &Index) -> Result<(f64, [Probe; 3])> {
    index.db().engine().check_open()?;
    // A table that has just been filled must not look empty.
    let coming = index.db().engine().count_deferred_in(index.state().id) as f64;
    let tree = &index.state().tree;
    let probe = |sixths: usize| tree.probe(&[], None, |choices| choices * sixths / 6);
    let probes = [probe(1)?, probe(3)?, probe(5)?];
    let stored = probes.iter().map(|it| it.weight * it.leaf.len() as f64).sum::<f64>() / 3.0;
    Ok((stored + coming, probes))
}

/// Reads what is committed, with no lock.
pub fn sample(index: &Index) -> Result<Sample> {
    if let Some(remote) = index.remote() {
        return remote.ask(None, IndexCall::Sample(true));
    }
    let (entries, probes) = probes(index)?;
    let keys = |Probe { leaf, .. }: Probe| {
        (0..leaf.len()).map(|slot| leaf.key(slot).to_vec().into()).collect()
    };
    Ok(Sample { entries, leaves: probes.map(keys) })
}

/// Only the [`entries`](Sample::entries) of that.
pub fn count_entries(index: &Index) -> Result<f64> {
    index
        .remote()
        .map_or_else(|| Ok(probes(index)?.0), |remote| remote.ask(None, IndexCall::Sample(false)))
}
