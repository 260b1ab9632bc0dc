//! What the engine needs of a group that replicates its log. The crate `replicate` has the consensus.

use std::any::Any;
use std::fmt::Debug;
use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tamarack_base::Result;
use tamarack_base::fs::FileSystem;

use crate::{Backup, Config, Database, MemberStatus};

/// Where a member keeps its part of the group's log.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "they are the database's")]
pub struct Home<'a> {
    pub fs: &'a Arc<dyn FileSystem>,
    pub base: &'a Path,
    pub segment_size: u64,
}

/// How to found, join or return to a group.
pub trait Replication: Debug + Send + Sync {
    /// Whether a new member joins others.
    fn has_seeds(&self) -> bool;

    /// Whether a member's files are there.
    fn exists(&self, home: Home<'_>) -> Result<bool>;

    /// Removes them.
    fn destroy(&self, home: Home<'_>) -> Result<()>;

    /// If it founds a group, the log begins at `start`.
    fn open(&self, home: Home<'_>, start: u64) -> Result<Arc<dyn Group>>;
}

/// Makes a backup for another member, and tells from where on that needs the log.
pub type Offer = Box<dyn Fn() -> Result<(Backup, u64)> + Send + Sync>;

/// A group, as one of its members sees it.
pub trait Group: Send + Sync {
    /// What listens for this member, if `address` is where. A server can share it.
    fn port(&self, address: &str) -> Option<Arc<dyn Any + Send + Sync>>;

    /// No other group has it.
    fn id(&self) -> u128;

    /// Has a new member take up its role, now that it has the data.
    fn start(&self) -> Result<()>;

    /// Ends every wait.
    fn close(&self) -> Result<()>;

    /// Fails if this member can no longer take part.
    fn check(&self) -> Result<()>;

    /// Has `tell` called when the leader or anything else about the group has changed.
    fn watch(&self, tell: Box<dyn Fn() + Send + Sync>);

    /// All of them, this one too.
    fn members(&self) -> Vec<MemberStatus>;

    /// Whether this member is the leader of a majority, or hears from one that is.
    fn is_in_touch(&self) -> bool;

    /// Takes one out of the group.
    fn remove_member(&self, id: u64) -> Result<()>;

    /// Hands the lead to another. False if there is none to take it.
    fn failover(&self) -> Result<bool>;

    /// From the first position that this member has to the last that it knows to be committed.
    fn committed(&self) -> Range<u64>;

    /// A position at or past all that any member has committed.
    fn read_position(&self, timeout: Duration) -> Result<u64>;

    /// Has a reopening find the log committed this far. False if it is not, after `timeout`.
    fn sync_commit(&self, position: u64, timeout: Duration) -> Result<bool>;

    /// Lets the log before `position` be deleted.
    fn compact(&self, position: u64) -> Result<()>;

    /// The bytes of its files.
    fn size_on_disk(&self) -> u64;

    /// Where the message with this byte starts.
    fn message_start(&self, position: u64) -> Result<u64>;

    /// It and the reader fail with `NotFound` for what has been deleted.
    fn reader(&self, position: u64) -> Result<Box<dyn GroupReader>>;

    /// `None` unless this member is the leader.
    fn writer(&self) -> Result<Option<Box<dyn GroupWriter>>>;

    /// Has other members' requests for a backup answered.
    fn offer_backups(&self, offer: Offer);

    /// Asks the others for one that this member's log goes on from.
    fn request_backup(&self) -> Result<Box<dyn Read + Send>>;
}

/// A committed message.
#[derive(Debug)]
pub struct Message<'a> {
    /// That of the leader that wrote it.
    pub term: u64,
    /// Each starts where the one before it ends.
    pub positions: Range<u64>,
    /// What was written.
    pub bytes: &'a [u8],
}

/// Reads committed messages, from one term into the next.
pub trait GroupReader: Send {
    /// `None` if there is none after `timeout`.
    fn next(&mut self, timeout: Duration) -> Result<Option<Message<'_>>>;
}

/// Proposes messages in one term.
pub trait GroupWriter: Send {
    /// Its term.
    fn term(&self) -> u64;

    /// Where the next message will start.
    fn position(&self) -> u64;

    /// It does not wait for the commit. After an error the message never appears.
    fn write(&mut self, parts: &[&[u8]]) -> Result<Range<u64>>;

    /// False for good once it is deposed, or has lost its majority.
    fn is_active(&self) -> bool;
}

/// Has the database be a member of a group.
pub fn replicated(mut config: Config, replication: Arc<dyn Replication>) -> Config {
    config.replication = Some(replication);
    config
}

/// That of a local, replicated database.
pub fn group_of(db: &Database) -> Option<&Arc<dyn Group>> {
    db.engine().member().map(|member| &member.group)
}
