//! The blocking reader.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeBounds;
use std::sync::Arc;
use std::task::Wake;
use std::time::{Duration, Instant};
use std::{fmt, iter};

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_scanner::Scanner;

use crate::options::{Options, option_methods};
use crate::reading::{Reading, not_being_read};
use crate::ready::{Ready, Ticket};
use crate::{Event, Gap, KeyFilter, LogSource, Lsn, Record};

const DEFAULT_MAX_LOGS: usize = 1 << 20;
/// So many records, or about so many bytes, are read at a time for those who take one at a time.
const READ_AHEAD: (usize, usize) = (512, 256 << 10);

/// What one [`read`](Reader::read) gives.
#[derive(Clone, Debug)]
pub enum Delivery {
    /// Records, of any of the logs. There are none after a time-out, or if a log has come to its end.
    Records(Vec<Record>),
    /// One gap.
    Gap(Gap),
}

impl Delivery {
    /// Its records, of which a gap has none.
    pub fn records(&self) -> &[Record] {
        if let Self::Records(records) = self { records } else { &[] }
    }

    pub(crate) fn into_events(self) -> Vec<Event> {
        match self {
            Self::Records(records) => records.into_iter().map(Event::Record).collect(),
            Self::Gap(gap) => vec![Event::Gap(gap)],
        }
    }
}

/// Reads any number of logs on the caller's thread, each in order, and all in turn.
///
/// It has no thread of its own, and reads nothing between calls. For each log it holds about 64 KiB
/// of records, or one if that is larger. Settings other than those of waiting count for the logs
/// that are started after them.
pub struct Reader {
    options: Options,
    pub(crate) timeout: Option<Duration>,
    pub(crate) waits_only_when_no_data: bool,
    max_logs: usize,
    logs: BTreeMap<u64, Slot>,
    ids: HashMap<Arc<str>, u64>,
    last_id: u64,
    last_failed: Option<Arc<str>>,
    pub(crate) ready: Arc<Ready>,
    /// Its gap or error ended the last call, and begins the next.
    pub(crate) interrupted: Option<u64>,
    /// When logs with an unavailable copy are due for a turn.
    pub(crate) retries: BTreeSet<(Instant, u64)>,
}

struct Slot {
    reading: Reading,
    ticket: Arc<Ticket>,
}

/// How a log's turn ended.
enum Turn {
    Passed,
    EndsCall,
    Gap(Gap),
}

impl Reader {
    /// The longest time-out, about 24 days.
    pub const MAX_TIMEOUT: Duration = Duration::from_millis(i32::MAX as u64);

    /// One that reads nothing yet, and can read 1,048,576 logs at once.
    pub fn new() -> Self {
        Self::with_max_logs(DEFAULT_MAX_LOGS)
    }

    /// The same with another limit.
    pub fn with_max_logs(max_logs: usize) -> Self {
        Self {
            options: Options::default(),
            timeout: None,
            waits_only_when_no_data: false,
            max_logs,
            logs: BTreeMap::new(),
            ids: HashMap::new(),
            last_id: 0,
            last_failed: None,
            ready: Arc::default(),
            interrupted: None,
            retries: BTreeSet::new(),
        }
    }

    option_methods!();

    /// Sets how long [`read`](Self::read) waits: for ever with `None`, as by default, and not at all
    /// with zero. One over the [limit](Self::MAX_TIMEOUT) counts as that.
    ///
    /// It is the wait for records. A call to a server comes on top, which a silent one can make as long
    /// as the connection's time-out.
    pub fn set_timeout(&mut self, timeout: impl Into<Option<Duration>>) -> &mut Self {
        self.timeout = timeout.into().map(|timeout| timeout.min(Self::MAX_TIMEOUT));
        self
    }

    /// Has `read` return the records that there are, instead of waiting for as many as were asked for.
    pub fn wait_only_when_no_data(&mut self) -> &mut Self {
        self.waits_only_when_no_data = true;
        self
    }

    /// Starts reading `range` of a log, in place of any reading of a log with its name.
    ///
    /// A range with no start begins at the oldest record that is kept. One with no end follows the
    /// log for ever, and `..=log.tail()?` stops with what is there now.
    pub fn start_reading(
        &mut self,
        log: &(impl LogSource + Clone),
        range: impl RangeBounds<Lsn>,
    ) -> Result<()> {
        self.start(Box::new(log.clone()), &range, None)
    }

    /// The same, with gaps in place of the records that `filter` does not pick.
    pub fn start_reading_filtered(
        &mut self,
        log: &(impl LogSource + Clone),
        range: impl RangeBounds<Lsn>,
        filter: KeyFilter,
    ) -> Result<()> {
        self.start(Box::new(log.clone()), &range, Some(filter))
    }

    fn start(
        &mut self,
        source: Box<dyn LogSource>,
        range: &impl RangeBounds<Lsn>,
        filter: Option<KeyFilter>,
    ) -> Result<()> {
        if self.logs.len() >= self.max_logs && !self.is_reading(source.name()) {
            let message = format!("the reader is at its limit of {} logs", self.max_logs);
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        self.last_id += 1;
        let ticket = self.ready.ticket(self.last_id);
        let reading =
            Reading::start(source, range, filter, &self.options, Arc::clone(&ticket).into())?;
        self.ids
            .insert(Arc::clone(&reading.log), self.last_id)
            .inspect(|old| drop(self.logs.remove(old)));
        ticket.wake_by_ref();
        self.logs.insert(self.last_id, Slot { reading, ticket });
        Ok(())
    }

    /// Stops reading a log. It fails with [`NotFound`](ErrorKind::NotFound) unless that is being read.
    pub fn stop_reading(&mut self, log: &str) -> Result<()> {
        let id = self.ids.remove(log).ok_or_else(|| not_being_read(log))?;
        self.logs.remove(&id);
        Ok(())
    }

    /// Whether a log has been started, and has not been stopped or come to the end of its range.
    pub fn is_reading(&self, log: &str) -> bool {
        self.ids.contains_key(log)
    }

    /// Whether any log is being read.
    pub fn is_reading_any(&self) -> bool {
        !self.logs.is_empty()
    }

    /// False if the last `read` got no further in this log because its source was unavailable.
    pub fn is_connection_healthy(&self, log: &str) -> Result<bool> {
        self.ids
            .get(log)
            .map(|id| self.logs[id].reading.is_healthy())
            .ok_or_else(|| not_being_read(log))
    }

    /// Gives up to `count` records, or one gap. It returns as soon as any of these holds:
    ///
    /// - It has `count` records.
    /// - There are no more for now, and the time-out has passed.
    /// - There are no more for now, it has some, and it [need not wait](Self::wait_only_when_no_data).
    /// - It has come to a gap or an error. If it has records, that is left for the next call.
    /// - A log has come to the end of its range.
    /// - No log is being read.
    ///
    /// An error ends the reading of [one log](Self::last_failed_log), and the others go on.
    pub fn read(&mut self, count: usize) -> Result<Delivery> {
        self.read_within(count, usize::MAX)
    }

    /// The log whose error `read` returned last.
    pub fn last_failed_log(&self) -> Option<&str> {
        self.last_failed.as_deref()
    }

    pub(crate) fn read_ahead(&mut self) -> Result<Delivery> {
        self.read_within(READ_AHEAD.0, READ_AHEAD.1)
    }

    fn read_within(&mut self, count: usize, mut room: usize) -> Result<Delivery> {
        let deadline = self.timeout.map(|timeout| Instant::now() + timeout);
        let is_late = || deadline.is_some_and(|deadline| Instant::now() >= deadline);
        let (mut records, mut idle_turns): (Vec<Record>, usize) = (Vec::new(), 0);
        while records.len() < count && room > 0 && self.is_reading_any() {
            self.queue_retries();
            let (before, turn) = (records.len(), self.interrupted.take().map(|id| (id, None)));
            let turn = turn.or_else(|| self.ready.pop().map(|(id, others)| (id, Some(others))));
            if let Some((id, others)) = turn {
                let Some(slot) = self.logs.get(&id) else { continue };
                others.inspect(|_| slot.ticket.begin_turn());
                let share = (count - before).div_ceil(1 + others.unwrap_or(0));
                match self.take_turn(id, (share, &mut room), &mut records)? {
                    Turn::Gap(gap) => return Ok(Delivery::Gap(gap)),
                    Turn::EndsCall => break,
                    Turn::Passed => {
                        idle_turns = if records.len() > before { 0 } else { idle_turns + 1 }
                    }
                }
            }
            // A source may keep asking for turns, and give nothing.
            if turn.is_none() || idle_turns > 2 * self.logs.len() {
                if (self.waits_only_when_no_data && !records.is_empty()) || is_late() {
                    break;
                }
                self.ready
                    .wait(deadline.into_iter().chain(self.retries.first().map(|it| it.0)).min());
            }
        }
        Ok(Delivery::Records(records))
    }

    fn queue_retries(&mut self) {
        while let Some(&(at, id)) = self.retries.first()
            && at <= Instant::now()
        {
            self.retries.pop_first();
            self.logs.get(&id).inspect(|slot| slot.ticket.wake_by_ref());
        }
    }

    fn take_turn(
        &mut self,
        id: u64,
        (share, room): (usize, &mut usize),
        records: &mut Vec<Record>,
    ) -> Result<Turn> {
        let Slot { reading, ticket } = self.logs.get_mut(&id).expect("it is being read");
        let (enough, mut outcome, mut has_more) = (records.len() + share, Ok(Turn::Passed), true);
        while has_more && records.len() < enough && *room > 0 && matches!(outcome, Ok(Turn::Passed))
        {
            match reading.next() {
                Ok(Some(Event::Record(record))) => {
                    reading.note_delivered(record.resume_from());
                    *room = room.saturating_sub(record.payload().len());
                    records.push(record);
                }
                Ok(None) => has_more = false,
                other if !records.is_empty() => {
                    other.into_iter().flatten().for_each(|gap| reading.put_back(gap));
                    self.interrupted = Some(id);
                    return Ok(Turn::EndsCall);
                }
                Ok(Some(Event::Gap(gap))) => {
                    reading.note_delivered(Some(gap.hi.next()));
                    outcome = Ok(Turn::Gap(gap));
                }
                Err(error) => {
                    (outcome, self.last_failed) = (Err(error), Some(Arc::clone(&reading.log)))
                }
            }
        }
        if reading.is_done() || outcome.is_err() {
            self.ids.remove(&reading.log);
            self.logs.remove(&id);
            return outcome.map(|turn| if let Turn::Passed = turn { Turn::EndsCall } else { turn });
        }
        match has_more {
            true => ticket.wake_by_ref(),
            false => self.retries.extend(reading.retry_at().map(|at| (at, id))),
        }
        outcome
    }

    /// Its records and gaps one by one, each as soon as it is there. They end when no log is being
    /// read any more, or at a time-out.
    pub fn into_events(mut self) -> impl Iterator<Item = Result<Event>> + Send {
        let mut events = Vec::new().into_iter();
        self.wait_only_when_no_data();
        iter::from_fn(move || {
            loop {
                if let Some(event) = events.next() {
                    return Some(Ok(event));
                }
                let logs = self.logs.len();
                match self.read_ahead() {
                    Ok(Delivery::Records(none)) if none.is_empty() && self.logs.len() == logs => {
                        return None;
                    }
                    Ok(delivery) => events = delivery.into_events().into_iter(),
                    Err(error) => return Some(Err(error)),
                }
            }
        })
    }

    /// The same as a scanner.
    pub fn into_scanner(self) -> impl Scanner<Item = Event, Error = Error> + Send {
        tamarack_scanner::of_results(self.into_events())
    }
}

impl Default for Reader {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("name", &self.options.name)
            .field("logs", &self.logs.len())
            .finish_non_exhaustive()
    }
}
