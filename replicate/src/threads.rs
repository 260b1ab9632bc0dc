//! Starting threads, and the one that calls the application back.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};

use tamarack_base::{Error, ErrorKind, Result};

pub(crate) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    thread::Builder::new().name(name.into()).spawn(work).map_err(|cause| {
        Error::from(cause).escalate(ErrorKind::Unavailable, "the replicator cannot start a thread")
    })
}

/// Runs the application's callbacks in order, away from Raft and from every lock. So one may call
/// the replicator, or close it. The thread ends when this is dropped.
pub(crate) struct Callbacks(Sender<Box<dyn FnOnce() + Send>>);

impl Callbacks {
    pub(crate) fn new() -> Result<Self> {
        let (sender, callbacks) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        spawn("raft-callbacks", move || {
            for callback in callbacks {
                if catch_unwind(AssertUnwindSafe(callback)).is_err() {
                    tracing::error!("a replicator's callback panicked");
                }
            }
        })?;
        Ok(Self(sender))
    }

    pub(crate) fn run(&self, callback: impl FnOnce() + Send + 'static) {
        _ = self.0.send(Box::new(callback));
    }
}
