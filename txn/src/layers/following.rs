//! Reading commits back out of the redo log, for the change feed.

use std::fmt;
use std::task::Waker;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::Position;

use crate::engine::{Operation, Operations, Record, Records, Settled};
use crate::{Database, Snapshot};

/// The commits that a snapshot sees.
#[derive(Clone, Debug)]
pub struct Seen(Settled);

impl Seen {
    /// Those of `snapshot`, which must be of `db`.
    pub fn by(snapshot: &Snapshot, db: &Database) -> Result<Self> {
        db.check_same(snapshot.db()).map(|()| Self(snapshot.point().settled.clone()))
    }

    /// Where the first commit that it does not see can begin.
    pub fn position(&self) -> u64 {
        self.0.through.get()
    }

    /// To send to a client and back.
    pub fn to_numbers(&self) -> Vec<u64> {
        self.0.to_numbers()
    }

    /// Undoes that.
    pub fn from_numbers(numbers: &[u64]) -> Self {
        Self(Settled::from_numbers(numbers))
    }

    /// Has them survive a crash, even those that were not logged.
    pub fn make_durable(&self, db: &Database) -> Result<()> {
        sync_history(db, self.0.end().get()).and_then(|()| db.engine().save_unlogged())
    }
}

/// Makes the redo log durable up to `position`.
pub fn sync_history(db: &Database, position: u64) -> Result<()> {
    db.engine().sync_to(Position::new(position))
}

/// Where the kept part of the redo log starts, and where its last visible commit ends.
pub fn history(db: &Database) -> Result<(u64, u64)> {
    let engine = db.engine();
    engine.check_open()?;
    if engine.config.base.is_none() {
        let message = "an in-memory database has no change feed, because it has no redo log";
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    let end = engine.timeline.settled().end();
    Ok((engine.history_start().map_or(end, |start| start.min(end)).get(), end.get()))
}

/// What a [`Follower`] came upon. The numbers are positions in the log.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// There is no more for now. The waker will be told.
    Waiting,
    /// Nothing up to here is of interest.
    Passed(u64),
    /// What ends up to here is no longer kept.
    Lost(u64),
    /// Commits were made here that were not logged.
    Unlogged(u64),
    /// Some operations of the commit that ends here were shown.
    Part(u64),
    /// Its last ones were.
    Commit(u64),
}

/// A commit of several records, which is read once its last has been found.
struct Long {
    first: Position,
    end: Position,
    records: Records,
}

/// Goes through the commits in the order of the log, and never ahead of what is visible.
pub struct Follower {
    db: Database,
    id: u64,
    seen: Option<Seen>,
    is_durable_only: bool,
    /// It is in the next record to read.
    position: Position,
    /// Records before this may be read.
    frontier: Position,
    records: Option<Records>,
    long: Option<Long>,
    operations: Operations,
}

type Visit<'v> = &'v mut dyn FnMut(Operation<'_>) -> Result<()>;

impl Follower {
    /// Starts with the first record that ends after `position`, and leaves out what is `seen`.
    pub fn new(db: &Database, position: u64, seen: Option<Seen>, is_durable_only: bool) -> Self {
        Self {
            db: db.clone(),
            id: db.engine().new_seed(),
            seen,
            is_durable_only,
            position: Position::new(position),
            frontier: Position::default(),
            records: None,
            long: None,
            operations: Operations::default(),
        }
    }

    /// Reads one record at most. After an error it is of no more use.
    pub fn step(&mut self, waker: &Waker, visit: Visit<'_>) -> Result<Step> {
        self.db.engine().check_open()?;
        if self.long.is_none() && !self.has_more()? {
            self.db.engine().timeline.feed_wakers.register(self.id, waker);
            if !self.has_more()? {
                return self.db.engine().check_may_grow().map(|()| Step::Waiting);
            }
        }
        let outcome =
            if self.long.is_some() { self.read_part(visit) } else { self.read_next(visit) };
        outcome.or_else(|error| {
            let (start, _) = history(&self.db)?;
            let lost_through = match self.long.take() {
                _ if error.kind() != ErrorKind::NotFound => return Err(error),
                Some(long) if long.first.get() < start => long.end,
                None if self.position.get() < start => Position::new(start),
                _ => return Err(error),
            };
            (self.position, self.records) = (lost_through, None);
            self.operations = Operations::default();
            Ok(Step::Lost(lost_through.get()))
        })
    }

    fn has_more(&mut self) -> Result<bool> {
        if self.position < self.frontier {
            return Ok(true);
        }
        let engine = self.db.engine();
        self.frontier = engine.timeline.settled().through;
        if self.is_durable_only && self.position < self.frontier {
            engine.sync_to(self.frontier)?;
        }
        Ok(self.position < self.frontier)
    }

    fn read_next(&mut self, visit: Visit<'_>) -> Result<Step> {
        let engine = self.db.engine();
        let records = match &mut self.records {
            Some(records) => records,
            none => none.insert(engine.records_around(self.position)?),
        };
        let (at, record) = records
            .next(engine)?
            .ok_or_else(|| engine.damaged_record(self.position, "is missing"))?;
        self.position = at.end;
        Ok(match record {
            _ if self.seen.as_ref().is_some_and(|seen| seen.0.has_record_at(at.start)) => {
                Step::Passed(at.end.get())
            }
            Record::Unlogged => Step::Unlogged(at.end.get()),
            Record::Cut(_)
            | Record::Leadership
            | Record::Abandoned(_)
            | Record::Chunk { is_last: false, .. } => Step::Passed(at.end.get()),
            Record::Chunk { continues: None, stream, .. } => {
                self.operations.feed(stream, visit)?;
                self.operations
                    .is_complete()
                    .then_some(Step::Commit(at.end.get()))
                    .ok_or_else(|| engine.malformed_record(at.start))?
            }
            Record::Chunk { continues: Some(first), .. } => match engine.records_at(first) {
                Ok(records) => {
                    self.long = Some(Long { first, end: at.end, records });
                    Step::Part(at.end.get())
                }
                Err(error) if error.kind() == ErrorKind::NotFound => Step::Lost(at.end.get()),
                Err(error) => return Err(error),
            },
        })
    }

    fn read_part(&mut self, visit: Visit<'_>) -> Result<Step> {
        let engine = self.db.engine();
        let Some(Long { first, end, records }) = &mut self.long else {
            unreachable!("a long commit was found in a log");
        };
        let (at, record) =
            records.next(engine)?.ok_or_else(|| engine.damaged_record(*first, "has no end"))?;
        if let Record::Chunk { continues, stream, .. } = record
            && continues.unwrap_or(at.start) == *first
        {
            self.operations.feed(stream, visit)?;
        }
        if at.end < *end {
            return Ok(Step::Part(end.get()));
        }
        self.long = None;
        self.operations
            .is_complete()
            .then_some(Step::Commit(at.end.get()))
            .ok_or_else(|| engine.malformed_record(at.start))
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        self.db.engine().timeline.feed_wakers.forget(self.id);
    }
}

impl fmt::Debug for Follower {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Follower").field("position", &self.position).finish_non_exhaustive()
    }
}
