//! A client's one thread, which hears when its logs have grown, and shows that it is alive.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Waker;
use std::time::Duration;
use std::{mem, thread};

use parking_lot::Mutex;
use tamarack_base::{Error, Result};

use super::calls::{Call, Handle};
use super::{Effect, Exchange, Link, take, wire};

/// After a failure. Readers would otherwise spin while the server takes no more connections.
const PAUSE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Wakes {
    wakers: Mutex<BTreeMap<Handle, Waker>>,
    has_listener: AtomicBool,
}

impl Wakes {
    pub(super) fn wake_all(&self) {
        let wakers = mem::take(&mut *self.wakers.lock());
        wakers.into_values().for_each(Waker::wake);
    }

    pub(super) fn forget(&self, handle: Handle) -> Option<Waker> {
        self.wakers.lock().remove(&handle)
    }
}

impl Link {
    /// Has `waker` woken once when the server has news for `handle`, or may have had.
    pub fn wake_on_news(self: &Arc<Self>, handle: u64, waker: &Waker) -> Result<()> {
        let _replaced = self.wakes.wakers.lock().insert(handle, waker.clone());
        self.keep_alive()
    }

    /// The server keeps what it holds for a client only while that has a connection in use.
    pub(super) fn keep_alive(self: &Arc<Self>) -> Result<()> {
        self.check_open()?;
        if self.wakes.has_listener.swap(true, SeqCst) {
            return Ok(());
        }
        let link = Arc::clone(self);
        let started = thread::Builder::new().name("tamarack-client".into()).spawn(move || {
            if let Err(error) = link.listen()
                && link.check_open().is_ok()
            {
                tracing::debug!(%error, "no longer listening to the server");
                thread::sleep(PAUSE);
            }
            link.wakes.has_listener.store(false, SeqCst);
            link.wakes.wake_all();
        });
        started.map(drop).map_err(|cause| {
            self.wakes.has_listener.store(false, SeqCst);
            Error::from(cause).context("cannot start a thread")
        })
    }

    fn listen(&self) -> Result<()> {
        let (mut channel, frame) =
            (self.transport.new_channel()?, self.frame(wire::CALL, &Call::AwaitWakes)?);
        channel.tie_to_member();
        loop {
            let woken: Vec<Handle> = self.converse(
                &mut *channel,
                &mut Exchange::new(Effect::Once, &frame),
                |mut body| take(&mut body),
            )??;
            woken.into_iter().filter_map(|handle| self.wakes.forget(handle)).for_each(Waker::wake);
        }
    }
}
