//! A thread that serves some of a reader's logs. It owns them, so their callbacks cannot overlap.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender};
use tamarack_base::{Error, Result};

use super::Listed;
use super::delivery::{Status, Subscription};

thread_local! {
    static IS_WORKER: Cell<bool> = const { Cell::new(false) };
}

pub(super) type Stopped = Box<dyn FnOnce() + Send>;

pub(super) enum Command {
    Start(Box<Subscription>),
    Turn(u64),
    Stop(u64, Option<Stopped>),
    End,
}

pub(super) struct Worker {
    commands: Sender<Command>,
    thread: JoinHandle<()>,
    last_id: u64,
}

impl Worker {
    pub(super) fn start(listed: Arc<Listed>) -> Result<Self> {
        let (commands, receiver) = crossbeam_channel::unbounded();
        let serving = Serving { listed, subscriptions: BTreeMap::new(), timers: BTreeSet::new() };
        let thread = thread::Builder::new()
            .name("tamarack-reader".into())
            .spawn(move || serving.run(&receiver));
        let thread = thread.map_err(|cause| Error::from(cause).context("cannot start a thread"))?;
        Ok(Self { commands, thread, last_id: 0 })
    }

    pub(super) fn new_status(&mut self) -> Arc<Status> {
        self.last_id += 1;
        Arc::new(Status::new(self.last_id, self.commands.clone()))
    }

    /// A callback waits for no worker, since that may be its own, or be waiting for it.
    pub(super) fn end(self) {
        if self.commands.send(Command::End).is_ok()
            && !IS_WORKER.get()
            && self.thread.join().is_err()
        {
            tracing::error!("a reader's thread panicked");
        }
    }
}

struct Serving {
    listed: Arc<Listed>,
    /// Each with the time of its timer.
    subscriptions: BTreeMap<u64, (Subscription, Option<Instant>)>,
    timers: BTreeSet<(Instant, u64)>,
}

impl Serving {
    fn run(mut self, commands: &Receiver<Command>) {
        IS_WORKER.set(true);
        loop {
            while let Some(&(at, id)) = self.timers.first()
                && at <= Instant::now()
            {
                self.timers.pop_first();
                self.subscriptions[&id].0.status.ask_for_turn();
            }
            let command = match self.timers.first() {
                Some(&(at, _)) => commands.recv_deadline(at).ok(),
                None => Some(commands.recv().unwrap_or(Command::End)),
            };
            let mut obey = |command: Command| match command {
                Command::Start(subscription) => self.take_turn(*subscription),
                Command::Turn(id) => self.remove(id).into_iter().for_each(|it| self.take_turn(it)),
                Command::Stop(id, stopped) => {
                    drop(self.remove(id));
                    stopped.into_iter().for_each(|stopped| stopped());
                }
                Command::End => {}
            };
            match command {
                None => {}
                Some(Command::End) => return,
                // The other logs must outlive a panic in the last callback of one.
                Some(command) => catch_unwind(AssertUnwindSafe(|| obey(command)))
                    .unwrap_or_else(|_| tracing::error!("a reader's callback panicked")),
            }
        }
    }

    fn remove(&mut self, id: u64) -> Option<Subscription> {
        let (subscription, timer) = self.subscriptions.remove(&id)?;
        timer.inspect(|&at| _ = self.timers.remove(&(at, id)));
        Some(subscription)
    }

    fn take_turn(&mut self, mut subscription: Subscription) {
        if let Some(outcome) = subscription.take_turn() {
            return subscription.end(outcome, &self.listed);
        }
        let (id, timer) = (subscription.status.id, subscription.due_at());
        self.timers.extend(timer.map(|at| (at, id)));
        self.subscriptions.insert(id, (subscription, timer));
    }
}
