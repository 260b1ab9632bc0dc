//! A client's connections.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_net::{Address, Connection, Dialer, Line, new_nonce};
use tamarack_txn::internal::link::{Channel, Terms, Transport, reply_body, take};
use tamarack_txn::{Database, Error, ErrorKind, MAX_VALUE_LEN, Result};

use crate::Server;
use crate::hello::{self, SERVICE, SessionId};

const MOST_IDLE: usize = 32;
const LONGEST_REPLY: usize = MAX_VALUE_LEN + (8 << 20);

pub(crate) struct Pool(Arc<Shared>);

struct Shared {
    addresses: Vec<Address>,
    dialer: Dialer,
    timeout: Duration,
    session: SessionId,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The most recently used is last. Each keeps the pool, until that is closed.
    #[expect(clippy::vec_box, reason = "each is lent as a boxed channel")]
    idle: Vec<Box<Pooled>>,
    /// Of all that are open.
    lines: BTreeMap<u64, Line>,
    last_id: u64,
    /// The place of the address that answered last.
    preferred: usize,
    is_closed: bool,
    /// In the test suites, a client stands for its server's database too.
    owned: Option<(Server, Database)>,
}

struct Pooled {
    pool: Arc<Shared>,
    id: u64,
    address: usize,
    connection: Connection,
    frame: Vec<u8>,
    /// When it was last idle, or the server last showed that it is there.
    since: Instant,
    /// The server is about to close one that has been idle for longer.
    longest_idle: Duration,
}

impl Pool {
    pub(crate) fn connect(
        addresses: Vec<Address>,
        dialer: Dialer,
        timeout: Duration,
        owned: Option<(Server, Database)>,
    ) -> Result<(Self, Terms)> {
        let state = Mutex::new(State { owned, ..State::default() });
        let pool =
            Self(Arc::new(Shared { addresses, dialer, timeout, session: new_nonce()?, state }));
        let (first, terms) = pool.open()?;
        first.give_back();
        Ok((pool, terms))
    }

    /// If no address answers, the error is the first one's.
    fn open(&self) -> Result<(Box<Pooled>, Terms)> {
        let (preferred, count) = (self.0.state.lock().preferred, self.0.addresses.len());
        let mut outcome = self.open_to(preferred);
        for place in (1..count).map(|step| (preferred + step) % count) {
            outcome = outcome.or_else(|first| self.open_to(place).map_err(|_| first));
        }
        outcome
    }

    fn open_to(&self, place: usize) -> Result<(Box<Pooled>, Terms)> {
        let Shared { addresses, dialer, timeout, session, state } = &*self.0;
        let (mut connection, mut frame) = (dialer.connect(&addresses[place], SERVICE)?, Vec::new());
        connection.set_max_frame(LONGEST_REPLY);
        connection.queue(&[&hello::encode(session)])?;
        if !connection.flush(Some(*timeout))? || !connection.receive(&mut frame, Some(*timeout))? {
            return Err(silent(&addresses[place], *timeout));
        }
        let (terms, mut state): (Terms, _) = (take(&mut reply_body(&frame)?)?, state.lock());
        if state.is_closed {
            return Err(Error::new(ErrorKind::Closed, "the client has been closed"));
        }
        let id = state.last_id + 1;
        (state.last_id, state.preferred) = (id, place);
        state.lines.insert(id, connection.line());
        let (pool, since, longest_idle) =
            (Arc::clone(&self.0), Instant::now(), terms.idle_connection_timeout / 2);
        Ok((
            Box::new(Pooled { pool, id, address: place, connection, frame, since, longest_idle }),
            terms,
        ))
    }

    fn take_idle(&self, is_checked: bool) -> Option<Box<Pooled>> {
        loop {
            let idle = self.0.state.lock().idle.pop()?;
            if idle.since.elapsed() < idle.longest_idle
                && !(is_checked && idle.connection.has_news())
            {
                return Some(idle);
            }
        }
    }
}

fn silent(address: &Address, timeout: Duration) -> Error {
    Error::new(
        ErrorKind::Unavailable,
        format!("the server at {address} has not answered for {timeout:?}"),
    )
}

impl Transport for Pool {
    fn channel(&self, is_checked: bool) -> Result<Box<dyn Channel>> {
        self.take_idle(is_checked).map_or_else(|| self.new_channel(), |idle| Ok(idle))
    }

    fn new_channel(&self) -> Result<Box<dyn Channel>> {
        Ok(self.open()?.0)
    }

    fn idle_channel(&self) -> Option<Box<dyn Channel>> {
        self.take_idle(true).map(|idle| idle as _)
    }

    fn served(&self) -> Option<Database> {
        self.0.state.lock().owned.as_ref().map(|(_, db)| db.clone())
    }

    fn close(&self, is_dropped: bool) -> Result<()> {
        let mut state = self.0.state.lock();
        state.is_closed = true;
        state.lines.values().for_each(Line::cut);
        let (idle, owned) = (std::mem::take(&mut state.idle), state.owned.take());
        drop(state);
        drop(idle);
        owned.filter(|_| !is_dropped).map_or(Ok(()), |(_server, db)| db.close())
    }
}

impl Pooled {
    /// For one that has waited since `since` with nothing to show.
    fn check_server(&mut self) -> Result<()> {
        let (Shared { addresses, dialer, timeout, .. }, address) = (&*self.pool, self.address);
        if self.since.elapsed() >= *timeout {
            dialer
                .is_answered(&addresses[address])
                .then_some(())
                .ok_or_else(|| silent(&addresses[address], *timeout))?;
            self.since = Instant::now();
        }
        Ok(())
    }
}

impl Channel for Pooled {
    fn queue(&mut self, frame: &[u8]) -> Result<()> {
        self.connection.queue(&[frame])
    }

    fn flush(&mut self) -> Result<()> {
        self.since = Instant::now();
        while !self.connection.flush(Some(self.pool.timeout))? {
            self.check_server()?;
        }
        Ok(())
    }

    fn receive(&mut self, patience: Option<Duration>) -> Result<bool> {
        while !self.connection.receive(&mut self.frame, patience.or(Some(self.pool.timeout)))? {
            self.check_server()?;
            if patience.is_some() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn frame(&self) -> &[u8] {
        &self.frame
    }

    fn give_back(mut self: Box<Self>) {
        if self.frame.capacity() > 1 << 20 {
            self.frame = Vec::new();
        }
        let pool = Arc::clone(&self.pool);
        let mut state = pool.state.lock();
        // It is as old as the last thing that was sent on it, which is what the server counts from.
        if !state.is_closed && state.idle.len() < MOST_IDLE {
            state.idle.push(self);
        } else {
            drop(state);
        }
    }
}

impl Drop for Pooled {
    fn drop(&mut self) {
        self.pool.state.lock().lines.remove(&self.id);
    }
}
