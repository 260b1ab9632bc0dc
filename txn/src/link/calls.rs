//! The calls on indexes and transactions, with what each returns.
//!
//! The order of variants and fields is the protocol. Add only at the ends of enums.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;
use tamarack_base::Error;
use tamarack_btree::Key;

use super::Message;
use crate::span::Span;
use crate::transaction::Fate;
use crate::view::Wanted;
use crate::{Durability, IndexReport, Isolation, LockMode, Progress};

/// A number that the client has picked, and never uses for anything else.
pub(crate) type Handle = u64;

#[derive(Serialize, Deserialize)]
pub(crate) enum Call<'a> {
    /// Lets go of whatever has this handle.
    Release(Handle),
    /// Waits a few seconds for news. Returns the handles that have some.
    AwaitWakes,
    /// Stops the call that is working for this handle, on whichever connection.
    Interrupt(Handle),
    BeginRead(Handle),
    /// The connection's calls are in this transaction until it ends. One that is run again has the
    /// same `owner`.
    Begin {
        owner: u64,
        durability: Durability,
        is_managed: bool,
    },
    /// The same for one that is in doubt. Returns its id, handler, message and whether it is committed.
    Adopt,
    /// Returns the numbers of its appends to logs.
    End(Ending),
    InTransaction(#[serde(borrow)] TransactionCall<'a>),
    /// Returns the index's id and name, if there is one.
    Open(Handle, #[serde(borrow)] Which<'a>),
    OnIndex(IndexRef, #[serde(borrow)] IndexCall<'a>),
    /// Returns a batch.
    Pull {
        stream: Handle,
        forward: bool,
        count: u32,
    },
    /// Returns the number of items that are left, and ends the stream.
    Count(Handle),
    StopLockingEntries(Handle),
    OnSorter(Handle, #[serde(borrow)] SorterCall<'a>),
    OnHandler(&'a str, #[serde(borrow)] HandlerCall<'a>),
    Upkeep(#[serde(borrow)] UpkeepCall<'a>),
    OnGroup(GroupCall),
}

impl Call<'_> {
    /// Whether, outside a transaction, its answer rests on the latest commits without making one.
    pub(crate) fn reads_latest(&self) -> bool {
        use IndexCall::{Change, Length, Load, LoadMany, ReadAt, Scan};
        match self {
            Self::OnIndex(
                _,
                Load { sight, .. }
                | LoadMany { sight, .. }
                | Scan { sight, .. }
                | Length { sight, .. }
                | ReadAt { sight, .. },
            ) => sight.snapshot.is_none(),
            Self::OnIndex(_, Change { when: When::Always, .. }) => false,
            Self::BeginRead(_)
            | Self::Adopt
            | Self::Open(..)
            | Self::OnIndex(..)
            | Self::Upkeep(UpkeepCall::BeginBackup(_)) => true,
            _ => false,
        }
    }
}

/// Each does and returns what the method of its name does.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum GroupCall {
    IsLeader,
    Failover,
    CatchUp,
    Members,
    Remove(u64),
}

impl Message for Call<'_> {
    const LAYER: u8 = 0;
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Ending {
    Commit,
    Rollback,
    /// A prepared transaction is left in doubt.
    Drop,
}

/// Each does and returns what the method of its name does.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum TransactionCall<'a> {
    Id,
    SetIsolation(Isolation),
    SetLockTimeout(Duration),
    SetLabel(&'a str),
    Enter(u64),
    Leave {
        scope: u64,
        keep: bool,
    },
    /// With the lock to leave.
    Unlock(Option<LockMode>),
    UnlockCombine,
    LastLocked,
    /// Names its writes so far, or those of another pin, for reads to see.
    Pin(Handle, Option<Handle>),
    /// Names its locks so far.
    Mark(Handle),
    /// Does that to the locks since the mark.
    Settle(Handle, Fate),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Which<'a> {
    OrCreate(#[serde(borrow)] &'a Bytes),
    Named(#[serde(borrow)] &'a Bytes),
    WithId(u64),
    Temporary,
    Catalog,
}

/// If the handle has been lost, the index is looked up by its id, and must have that name.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct IndexRef {
    pub(crate) handle: Handle,
    pub(crate) id: u64,
    pub(crate) name_hash: u64,
}

/// What a read sees, besides the connection's transaction.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Sight {
    pub(crate) snapshot: Option<Handle>,
    pub(crate) pin: Option<Handle>,
}

/// The first key, and the one to stop before.
#[derive(Serialize, Deserialize)]
pub(crate) struct Keys<'a>(#[serde(borrow)] &'a Bytes, #[serde(borrow)] Option<&'a Bytes>);

impl<'a> Keys<'a> {
    pub(crate) fn of(span: &'a Span) -> Self {
        Self(Bytes::new(&span.low), span.high.as_deref().map(Bytes::new))
    }

    pub(crate) fn span(&self) -> Span {
        Span { low: Key::from(&**self.0), high: self.1.map(|high| Key::from(&**high)) }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum When<'a> {
    Always,
    Present,
    Equals(#[serde(borrow)] Option<&'a Bytes>),
    Differs,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum IndexCall<'a> {
    Name,
    Rename(#[serde(borrow)] &'a Bytes),
    Delete,
    Clear,
    /// Returns the value, which is empty without `values`.
    Load {
        sight: Sight,
        key: &'a Bytes,
        values: bool,
    },
    LoadMany {
        sight: Sight,
        keys: Vec<&'a Bytes>,
    },
    /// Opens a stream of keys and values.
    Scan {
        stream: Handle,
        sight: Sight,
        keys: Keys<'a>,
        values: bool,
    },
    /// Returns whether it was written, and as much of the old value as is wanted.
    Change {
        key: &'a Bytes,
        value: Option<&'a Bytes>,
        when: When<'a>,
        wanted: Wanted,
    },
    Length {
        sight: Sight,
        key: &'a Bytes,
    },
    ReadAt {
        sight: Sight,
        key: &'a Bytes,
        offset: u64,
        len: u32,
    },
    WriteAt {
        key: &'a Bytes,
        offset: u64,
        bytes: &'a Bytes,
    },
    Zero {
        key: &'a Bytes,
        start: u64,
        end: u64,
    },
    SetLength {
        key: &'a Bytes,
        len: u64,
    },
    /// Returns the outcome, unless the time-out has passed.
    Lock {
        key: &'a Bytes,
        mode: LockMode,
        timeout: Option<Duration>,
    },
    LockCheck(&'a Bytes),
    RandomKey(Keys<'a>),
    Analyze(Keys<'a>),
    /// With `asks`, each key and value is a question.
    Evict {
        keys: Keys<'a>,
        asks: bool,
    },
    /// Returns about how many entries it has, and with true the keys of a few leaves.
    Sample(bool),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum SorterCall<'a> {
    /// With its memory.
    New(u64),
    Add(#[serde(borrow)] Vec<(&'a Bytes, &'a Bytes)>),
    /// Returns as `Open` does.
    Finish(Handle),
    FinishScan {
        stream: Handle,
        forward: bool,
    },
    Reset,
    Progress,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum HandlerCall<'a> {
    /// Fails unless there is a prepare handler, or with false a custom one.
    Find(bool),
    Prepare {
        message: &'a Bytes,
        commits: bool,
    },
    Redo {
        message: &'a Bytes,
        key: Option<(IndexRef, &'a Bytes)>,
    },
    Undo(#[serde(borrow)] &'a Bytes),
}

/// Each does and returns what the method of its name does.
#[derive(Serialize, Deserialize)]
pub(crate) enum UpkeepCall<'a> {
    Flush,
    Sync,
    Checkpoint,
    Reclaim,
    Stats,
    /// Its questions are reports.
    Verify(u32),
    /// So are these.
    Compact(f64),
    CapacityLimit,
    SetCapacityLimit(Option<u64>),
    Preallocate(u64),
    /// Its questions are the bytes.
    CreatePrimer,
    ApplyPrimer(#[serde(borrow)] &'a Bytes),
    /// Returns its length, its position and whether it is compressible.
    BeginBackup(Handle),
    /// Its questions are the bytes.
    WriteBackup(Handle),
}

/// What an observer hears. The answer is whether to go on.
#[derive(Serialize, Deserialize)]
pub(crate) enum Report {
    Progress(Progress),
    Index(IndexReport),
    Problem(Error),
}
