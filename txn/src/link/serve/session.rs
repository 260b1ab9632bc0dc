//! What a server holds for one client, across its connections.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};
use std::thread::{self, ThreadId};
use std::time::Duration;
use std::{fmt, mem};

use parking_lot::{Condvar, Mutex};
use tamarack_base::{Error, ErrorKind, Result};

use super::LayerServer;
use super::ages::Ages;
use super::streams::Open;
use crate::Database;
use crate::link::calls::Handle;
use crate::link::{Terms, Wishes};

/// The longest that a client's listener is kept waiting.
const HEARTBEAT: Duration = Duration::from_secs(5);

/// What a server allows each client.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "the server's configuration has them")]
pub struct Limits {
    pub max_frame: usize,
    pub max_cursors: usize,
    pub max_handles: usize,
    pub idle_transaction_timeout: Duration,
    pub idle_connection_timeout: Duration,
}

type Object = Arc<dyn Any + Send + Sync>;

/// One client's snapshots, indexes, streams and the like. Dropping it lets go of them.
pub struct Session {
    pub(super) db: Database,
    pub(super) limits: Limits,
    pub(super) wishes: Wishes,
    /// Those after the first, by their numbers.
    pub(super) layers: &'static [LayerServer],
    objects: Mutex<BTreeMap<Handle, Object>>,
    pub(super) streams: Mutex<BTreeMap<Handle, Open<'static>>>,
    /// Each open stream has a clone, those of transactions too.
    pub(super) cursors: Arc<()>,
    /// What a layer keeps for the client, by the layer's number.
    caches: Mutex<BTreeMap<u8, Object>>,
    news: Arc<News>,
    attendants: Mutex<Vec<Weak<Attendant>>>,
    pub(super) ages: Mutex<Ages>,
}

#[derive(Default)]
struct News {
    handles: Mutex<BTreeSet<Handle>>,
    has_come: Condvar,
}

struct Herald(Arc<News>, Handle);

impl Wake for Herald {
    fn wake(self: Arc<Self>) {
        self.0.handles.lock().insert(self.1);
        self.0.has_come.notify_all();
    }
}

/// Lets other threads stop the call that a connection is making.
pub struct Attendant {
    db: Database,
    news: Arc<News>,
    thread: ThreadId,
    pub(super) stop: Mutex<Option<(Handle, Arc<AtomicBool>)>>,
    pub(super) is_hung_up: AtomicBool,
}

impl Attendant {
    /// Nobody waits for an answer any more. A wait that begins later needs another call.
    pub fn hang_up(&self) {
        self.is_hung_up.store(true, SeqCst);
        self.stop.lock().iter().for_each(|(_, flag)| flag.store(true, SeqCst));
        self.db.engine().locks.refuse(self.thread, &ending());
        drop(self.news.handles.lock());
        self.news.has_come.notify_all();
    }
}

pub(super) fn ending() -> Error {
    Error::new(ErrorKind::Unavailable, "the connection is being closed")
}

#[cold]
pub(super) fn lost(what: &str) -> Error {
    Error::new(
        ErrorKind::Unavailable,
        format!("the {what} was lost with the connection to the server; start again"),
    )
}

impl Session {
    /// One that holds nothing yet. `db` must be local.
    pub fn new(
        db: &Database,
        limits: Limits,
        wishes: Wishes,
        layers: &'static [LayerServer],
    ) -> Self {
        let (objects, streams, cursors, caches, news, attendants, ages) = Default::default();
        Self {
            db: db.clone(),
            limits,
            wishes,
            layers,
            objects,
            streams,
            cursors,
            caches,
            news,
            attendants,
            ages,
        }
    }

    /// What the client is to take over.
    pub fn terms(&self) -> Terms {
        let config = &self.db.engine().config;
        Terms {
            durability: config.durability,
            lock_timeout: config.lock_timeout,
            retry_timeout: config.retry_timeout,
            sort_memory: config.sort_budget() as u64,
            max_frame: self.limits.max_frame as u64,
            idle_connection_timeout: self.limits.idle_connection_timeout,
        }
    }

    /// For a new connection, which this thread is to serve.
    pub fn attendant(&self) -> Arc<Attendant> {
        let (thread, (stop, is_hung_up)) = (thread::current().id(), Default::default());
        let attendant = Arc::new(Attendant {
            db: self.db.clone(),
            news: Arc::clone(&self.news),
            thread,
            stop,
            is_hung_up,
        });
        let mut attendants = self.attendants.lock();
        attendants.retain(|other| other.strong_count() > 0);
        attendants.push(Arc::downgrade(&attendant));
        attendant
    }

    /// Holds something for the client until that releases `handle`.
    pub fn keep(&self, handle: u64, object: impl Any + Send + Sync) -> Result<()> {
        let (mut objects, limit) = (self.objects.lock(), self.limits.max_handles);
        if objects.len() >= limit {
            let message = format!(
                "the client is at the server's limit of {limit} open indexes, snapshots, sorters and readers; drop some"
            );
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let _replaced = objects.insert(handle, Arc::new(object));
        drop(objects);
        Ok(())
    }

    /// What it holds under `handle`. An error calls that `what`.
    pub fn find<T: Any + Send + Sync>(&self, handle: u64, what: &str) -> Result<Arc<T>> {
        self.try_find(handle).ok_or_else(|| lost(what))
    }

    pub(super) fn try_find<T: Any + Send + Sync>(&self, handle: Handle) -> Option<Arc<T>> {
        let object = self.objects.lock().get(&handle).cloned();
        object?.downcast().ok()
    }

    pub(super) fn release(&self, handle: Handle) {
        // They are dropped with nothing locked.
        let _object = self.objects.lock().remove(&handle);
        let _stream = self.streams.lock().remove(&handle);
        self.news.handles.lock().remove(&handle);
    }

    /// What a layer keeps for this client. It must always ask for the same type.
    pub fn cache<T: Any + Send + Sync + Default>(&self, layer: u8) -> Arc<T> {
        let cache =
            Arc::clone(self.caches.lock().entry(layer).or_insert_with(|| Arc::new(T::default())));
        cache.downcast().expect("a layer has one type of cache")
    }

    /// Waking it tells the client that there is [news](crate::link::Link::wake_on_news) for `handle`.
    pub fn waker(&self, handle: u64) -> Waker {
        Arc::new(Herald(Arc::clone(&self.news), handle)).into()
    }

    pub(super) fn await_news(&self, attendant: &Attendant) -> BTreeSet<Handle> {
        let mut handles = self.news.handles.lock();
        let is_quiet = |handles: &mut BTreeSet<Handle>| {
            handles.is_empty() && !attendant.is_hung_up.load(SeqCst)
        };
        self.news.has_come.wait_while_for(
            &mut handles,
            is_quiet,
            HEARTBEAT.min(self.limits.idle_connection_timeout / 2),
        );
        // It may be the listener of the client that was lost, and a new one has to hear them too.
        if attendant.is_hung_up.load(SeqCst) { BTreeSet::new() } else { mem::take(&mut *handles) }
    }

    pub(super) fn interrupt(&self, handle: Handle) {
        for attendant in self.attendants.lock().iter().filter_map(Weak::upgrade) {
            attendant
                .stop
                .lock()
                .iter()
                .filter(|it| it.0 == handle)
                .for_each(|(_, flag)| flag.store(true, SeqCst));
        }
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").field("db", &self.db).finish_non_exhaustive()
    }
}

impl fmt::Debug for Attendant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attendant").field("thread", &self.thread).finish_non_exhaustive()
    }
}
