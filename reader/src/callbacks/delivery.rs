//! Handing one log's records to the callbacks.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::task::Wake;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use tamarack_base::{Error, ErrorKind, Result};

use super::worker::{Command, Stopped};
use super::{Health, Listed};
use crate::reading::Reading;
use crate::{Event, Gap, Record};

/// After this many, the other logs of the thread have their turn.
const EVENTS_PER_TURN: usize = 512;

type Declining<T> = Arc<dyn Fn(T) -> Result<(), T> + Send + Sync>;
type Told<T> = Arc<dyn Fn(&str, T) + Send + Sync>;

#[derive(Clone)]
pub(super) struct Callbacks {
    pub(super) record: Option<Declining<Record>>,
    pub(super) gap: Declining<Gap>,
    pub(super) done: Arc<dyn Fn(&str) + Send + Sync>,
    pub(super) health: Told<Health>,
    pub(super) error: Told<Error>,
    /// The first and the longest.
    pub(super) delays: (Duration, Duration),
}

impl Default for Callbacks {
    fn default() -> Self {
        let gap = |gap: Gap| {
            if !gap.kind().is_harmless() {
                tracing::warn!(%gap, "a reader has missed records");
            }
            Ok(())
        };
        Self {
            record: None,
            gap: Arc::new(gap),
            done: Arc::new(|_| ()),
            health: Arc::new(|_, _| ()),
            error: Arc::new(|log, error| tracing::error!(log, %error, "a reader has stopped")),
            delays: (Duration::from_millis(100), Duration::from_secs(30)),
        }
    }
}

/// What other threads know of a subscription. Waking it gives that a turn.
pub(super) struct Status {
    pub(super) id: u64,
    commands: Sender<Command>,
    is_woken: AtomicBool,
    is_resumed: AtomicBool,
    is_stopped: AtomicBool,
    pub(super) is_healthy: AtomicBool,
    pub(super) bytes: AtomicUsize,
}

impl Status {
    pub(super) fn new(id: u64, commands: Sender<Command>) -> Self {
        let [is_woken, is_resumed, is_stopped, is_healthy] =
            [false, false, false, true].map(AtomicBool::new);
        Self {
            id,
            commands,
            is_woken,
            is_resumed,
            is_stopped,
            is_healthy,
            bytes: AtomicUsize::new(0),
        }
    }

    pub(super) fn send(&self, command: Command) {
        // A source may wake it after the worker has ended.
        let _ = self.commands.send(command);
    }

    pub(super) fn stop(&self, stopped: Option<Stopped>) {
        self.is_stopped.store(true, SeqCst);
        self.send(Command::Stop(self.id, stopped));
    }

    pub(super) fn resume(&self) {
        self.is_resumed.store(true, SeqCst);
        self.ask_for_turn();
    }

    pub(super) fn ask_for_turn(&self) {
        if !self.is_woken.swap(true, SeqCst) {
            self.send(Command::Turn(self.id));
        }
    }
}

impl Wake for Status {
    fn wake(self: Arc<Self>) {
        self.ask_for_turn();
    }
}

pub(super) struct Subscription {
    reading: Reading,
    callbacks: Callbacks,
    pub(super) status: Arc<Status>,
    /// When what was declined comes again, and the delay until then.
    redelivery: Option<(Instant, Duration)>,
}

impl Subscription {
    pub(super) fn new(reading: Reading, callbacks: Callbacks, status: Arc<Status>) -> Self {
        Self { reading, callbacks, status, redelivery: None }
    }

    /// When it needs a turn though nobody wakes it.
    pub(super) fn due_at(&self) -> Option<Instant> {
        self.redelivery.map(|(at, _)| at).or_else(|| self.reading.retry_at())
    }

    /// Returns how it has ended, if it has.
    pub(super) fn take_turn(&mut self) -> Option<Result<()>> {
        self.status.is_woken.store(false, SeqCst);
        if !self.status.is_resumed.swap(false, SeqCst)
            && self.redelivery.is_some_and(|(at, _)| Instant::now() < at)
        {
            return None;
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| self.deliver())).unwrap_or_else(|_| {
            let message =
                format!("a callback or the source of log {:?} panicked", self.reading.log);
            Err(Error::new(ErrorKind::InvalidState, message))
        });
        self.status.bytes.store(self.reading.bytes(), Relaxed);
        (outcome.is_err() || self.reading.is_done()).then_some(outcome)
    }

    fn deliver(&mut self) -> Result<()> {
        let Self { reading, callbacks, status, redelivery } = self;
        let take_record = callbacks.record.as_ref().expect("starting has checked it");
        for _ in 0..EVENTS_PER_TURN {
            let event = reading.next()?;
            if status.is_healthy.load(Relaxed) != reading.is_healthy()
                && !status.is_stopped.load(SeqCst)
            {
                status.is_healthy.store(reading.is_healthy(), SeqCst);
                (callbacks.health)(
                    &reading.log,
                    if reading.is_healthy() { Health::Healthy } else { Health::Unhealthy },
                );
            }
            let Some(event) = event.filter(|_| !status.is_stopped.load(SeqCst)) else {
                *redelivery = None;
                return Ok(());
            };
            let resume_from = event.resume_from();
            let taken = match event {
                Event::Record(record) => take_record(record).map_err(Event::Record),
                Event::Gap(gap) => (callbacks.gap)(gap).map_err(Event::Gap),
            };
            if let Err(declined) = taken {
                let delay = redelivery
                    .map_or(callbacks.delays.0, |(_, delay)| callbacks.delays.1.min(2 * delay));
                *redelivery = Some((Instant::now() + delay, delay));
                reading.put_back(declined);
                return Ok(());
            }
            *redelivery = None;
            reading.note_delivered(resume_from);
        }
        status.ask_for_turn();
        Ok(())
    }

    /// Tells of the end, unless someone has stopped it first.
    pub(super) fn end(self, outcome: Result<()>, listed: &Listed) {
        let Self { reading, callbacks, status, .. } = self;
        let log = Arc::clone(&reading.log);
        drop(reading);
        let mut listed = listed.lock();
        if listed.get(&log).is_some_and(|current| Arc::ptr_eq(current, &status)) {
            listed.remove(&log);
            drop(listed);
            outcome
                .map_or_else(|error| (callbacks.error)(&log, error), |()| (callbacks.done)(&log));
        }
    }
}
