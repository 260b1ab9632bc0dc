//! The committed transactions of a database, read back out of its redo log.
//!
//! Writers do nothing for it, and never wait for it. A record's LSN is the position in the redo log
//! at which its commit ends.

mod change;
mod cursor;
mod translate;

use std::fmt;

pub use change::{Action, Change, Changes};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_txn::internal::link::Link;
use tamarack_txn::internal::{Seen, history, is_member, sync_history};
use tamarack_txn::{Access, Database, Snapshot};

use crate::remote::{Call, CursorCall, FeedCall, SentFeed, open_cursor};
use crate::{LogCursor, LogSource, Lsn, Request};

/// The longest value that the feed gives in one piece: 16 MiB.
pub const MAX_WHOLE_VALUE_LEN: usize = 16 << 20;

const NAME: &str = "sys:changes";

/// A log with a record for each committed transaction, in commit order. Its name is `sys:changes`.
///
/// [`Record::changes`](crate::Record::changes) tells what a record did. A large transaction comes in
/// parts with one LSN, and the [last](crate::Record::is_last) marks its end. If a gap comes in place
/// of that, the rest is lost. Appends to logs, and temporary indexes, are left out.
///
/// Its LSNs are positions, which mean the same after a restart. Whoever falls behind the
/// [history](tamarack_txn::Config::feed_history) gets a [`Trim`](crate::GapKind::Trim) gap.
#[derive(Clone)]
#[must_use]
pub struct ChangeFeed {
    db: Database,
    seen: Option<Seen>,
    is_durable_only: bool,
}

impl ChangeFeed {
    pub(crate) fn of(db: &Database) -> Result<Self> {
        let feed = Self { db: db.clone(), seen: None, is_durable_only: true };
        feed.oldest().map(|_| feed)
    }

    pub(crate) fn sent(&self) -> SentFeed {
        SentFeed {
            seen: self.seen.as_ref().map(Seen::to_numbers),
            is_durable_only: self.is_durable_only,
        }
    }

    pub(crate) fn received(db: &Database, sent: &SentFeed) -> Result<Self> {
        let (seen, is_durable_only) =
            (sent.seen.as_deref().map(Seen::from_numbers), sent.is_durable_only);
        Self::of(db).map(|feed| Self { seen, is_durable_only, ..feed })
    }

    /// The server's answer, for a client.
    fn ask(&self, call: FeedCall) -> Option<Result<Lsn>> {
        Link::of(&self.db)
            .map(|link| link.ask::<u64>(None, &Call::OnFeed(self.sent(), call)).map(Lsn::from))
    }

    /// The feed of just those commits that `snapshot` does not see. Read it from its start, and a
    /// copy of the snapshot misses nothing.
    ///
    /// It makes durable what the snapshot sees, by a checkpoint if there are `NoRedo` commits, so that a
    /// crash cannot leave the copy ahead of its source.
    pub fn after(self, snapshot: &Snapshot) -> Result<Self> {
        if let Some(link) = Link::of(&self.db) {
            let call = FeedCall::After(link.sight(Access::of(&snapshot), &self.db)?);
            let seen: Option<Vec<u64>> = link.ask(None, &Call::OnFeed(self.sent(), call))?;
            return Ok(Self { seen: seen.as_deref().map(Seen::from_numbers), ..self });
        }
        let seen = Seen::by(snapshot, &self.db)?;
        seen.make_durable(&self.db).map(|()| Self { seen: Some(seen), ..self })
    }

    /// Has commits delivered as soon as they are visible. By default they must be durable too, and a
    /// reader syncs those that are not.
    ///
    /// A crash may then take commits that were delivered, and their positions are used again. So do
    /// not keep such a position across one.
    pub fn include_undurable(self) -> Self {
        Self { is_durable_only: false, ..self }
    }

    /// The position of the last commit so far, which it syncs unless undurable ones are included.
    ///
    /// An earlier commit may still be on its way to being visible, so a copy must start
    /// [after a snapshot](Self::after), and not here.
    pub fn tail(&self) -> Result<Lsn> {
        if let Some(tail) = self.ask(FeedCall::Tail) {
            return tail;
        }
        let (_, end) = history(&self.db)?;
        if self.is_durable_only {
            sync_history(&self.db, end)?;
        }
        Ok(end.into())
    }

    /// The first position that is kept, or the first that its [snapshot](Self::after) does not see.
    pub fn oldest(&self) -> Result<Lsn> {
        if let Some(oldest) = self.ask(FeedCall::Oldest) {
            return oldest;
        }
        let (start, _) = history(&self.db)?;
        Ok(Lsn::from(self.seen.as_ref().map_or(start, Seen::position)).next())
    }
}

impl LogSource for ChangeFeed {
    fn name(&self) -> &str {
        NAME
    }

    fn tail(&self) -> Result<Lsn> {
        ChangeFeed::tail(self)
    }

    fn oldest(&self) -> Result<Lsn> {
        ChangeFeed::oldest(self)
    }

    fn copies(&self) -> usize {
        Link::of(&self.db).map_or(1, |link| link.copies())
    }

    fn open(&self, request: &Request) -> Result<Box<dyn LogCursor>> {
        if let Some(link) = Link::of(&self.db) {
            return open_cursor((&self.db, link), request, |sent| {
                CursorCall::OpenFeed(self.sent(), sent)
            });
        }
        let (from, tail) = (request.from.get(), history(&self.db)?.1);
        if from > tail + 1 && !is_member(&self.db) {
            let message = format!(
                "position {from} is beyond the change feed, which ends at {tail}: is it from another database?"
            );
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        Ok(Box::new(cursor::Cursor::new(self, request)))
    }
}

impl fmt::Debug for ChangeFeed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ChangeFeed")
            .field("is_durable_only", &self.is_durable_only)
            .finish_non_exhaustive()
    }
}
