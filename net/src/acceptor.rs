//! Listening, and giving each connection a thread.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::net::{Shutdown, SocketAddr};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{fmt, io, mem};

use parking_lot::{Condvar, Mutex};
use tamarack_base::{Error, ErrorKind, Result};

use crate::handshake::{self, Handshake};
use crate::socket::{Listener, Socket};
use crate::{Address, Connection, Gate, Line, Tokens};

/// How often late handshakes, peers that have gone and services that have ended are looked for.
const TICK: Duration = Duration::from_millis(200);
const MOST_HANDSHAKES: usize = 512;
/// On closing, calls that are under way get this long to send their answers.
const GRACE: Duration = Duration::from_secs(5);
/// Queries and views recurse, as deep as their limits let them on a main thread.
const STACK_SIZE: usize = 8 << 20;

/// What admitted connections are handed to.
pub trait Service: Send + Sync + 'static {
    /// Serves one, on a thread of its own. It takes frames of 1 KiB until it is told otherwise, and is
    /// cut when this returns.
    fn serve(&self, connection: Connection) -> Result<()>;

    /// Once every service has, the acceptor closes.
    fn has_ended(&self) -> bool {
        false
    }
}

/// Accepts connections on any number of addresses, until it is closed or dropped.
pub struct Acceptor(Arc<Shared>);

struct Shared {
    gate: Gate,
    state: Mutex<State>,
    has_changed: Condvar,
    closing: Mutex<()>,
}

struct State {
    tokens: Tokens,
    /// They are let go on closing.
    services: BTreeMap<u8, Arc<dyn Service>>,
    /// It takes the connections for its services.
    guest: Weak<Shared>,
    listeners: Vec<(Address, JoinHandle<()>)>,
    /// Each with the start of its handshake, until that is over.
    connections: BTreeMap<u64, (Line, Option<Instant>)>,
    admitted: usize,
    last_id: u64,
    is_closed: bool,
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    let thread = thread::Builder::new().name(name.into()).stack_size(STACK_SIZE).spawn(work);
    thread.map_err(|cause| {
        Error::from(cause).escalate(ErrorKind::Unavailable, "the server cannot start a thread")
    })
}

impl Acceptor {
    /// Clients ask for a service by its number, from 1.
    pub fn new(
        gate: Gate,
        services: impl IntoIterator<Item = (u8, Arc<dyn Service>)>,
    ) -> Result<Self> {
        if gate.max_connections == 0 || gate.handshake_timeout.is_zero() {
            return Err(Error::new(
                ErrorKind::InvalidArgument,
                "a server's limits must be above zero",
            ));
        }
        let (tokens, services) = (gate.tokens.clone(), services.into_iter().collect());
        let state = State {
            tokens,
            services,
            guest: Weak::new(),
            listeners: Vec::new(),
            connections: BTreeMap::new(),
            admitted: 0,
            last_id: 0,
            is_closed: false,
        };
        let shared = Arc::new(Shared {
            gate,
            state: Mutex::new(state),
            has_changed: Condvar::new(),
            closing: Mutex::new(()),
        });
        let theirs = Arc::clone(&shared);
        spawn("tamarack-watch", move || theirs.watch()).map(|_| Self(shared))
    }

    /// Starts listening. Returns an address to connect to, which has the port that was picked for 0.
    pub fn listen(&self, address: &Address) -> Result<Address> {
        let Gate { tls, allows_plaintext, .. } = &self.0.gate;
        let check = |resolved: &SocketAddr| match tls.is_some()
            || *allows_plaintext
            || resolved.ip().to_canonical().is_loopback()
        {
            true => Ok(()),
            false => {
                let message = "it is not a loopback address, so give the server a certificate, or else allow plaintext";
                Err(io::Error::other(Error::new(ErrorKind::InvalidArgument, message)))
            }
        };
        let failed = |cause: io::Error| {
            let (is_in_use, error) = (cause.kind() == io::ErrorKind::AddrInUse, Error::from(cause));
            error.escalate(
                if is_in_use { ErrorKind::InUse } else { error.kind() },
                format_args!("cannot listen on {address}"),
            )
        };
        let listener = Listener::bind(address, check).map_err(failed)?;
        let (bound, shared, mut state) =
            (listener.address().map_err(failed)?, Arc::clone(&self.0), self.0.state.lock());
        if state.is_closed {
            return Err(Error::new(ErrorKind::Closed, "the server has been closed"));
        }
        state.listeners.push((
            bound.clone(),
            spawn("tamarack-accept", move || shared.accept_from(&listener))?,
        ));
        Ok(bound)
    }

    /// Takes the connections that come to `host` for services that only this has. They are held to this
    /// one's tokens and limit, after a handshake with the host's certificate and time-out.
    pub fn share(&self, host: &Self) -> Result<()> {
        let mut state = host.0.state.lock();
        let other = state.guest.upgrade().filter(|other| !Arc::ptr_eq(other, &self.0));
        let (kind, fault) = match () {
            () if state.is_closed || self.is_closed() => {
                (ErrorKind::Closed, "the server has been closed")
            }
            () if other.is_some_and(|it| !it.state.lock().is_closed) => {
                (ErrorKind::InUse, "another server shares that port already")
            }
            () if self.0.gate.tls.is_some() != host.0.gate.tls.is_some() => (
                ErrorKind::InvalidArgument,
                "members and clients share a port, so both must use TLS or neither",
            ),
            () => {
                state.guest = Arc::downgrade(&self.0);
                return Ok(());
            }
        };
        Err(Error::new(kind, fault))
    }

    /// Has new connections checked against these. Those that have been admitted stay.
    pub fn set_tokens(&self, tokens: impl Into<Tokens>) {
        self.0.state.lock().tokens = tokens.into();
    }

    /// How many have been admitted, and are open.
    pub fn connections(&self) -> usize {
        self.0.state.lock().admitted
    }

    /// Stops listening, ends every connection, and waits for their threads. A call that is under way
    /// has 5 seconds to send its answer.
    pub fn close(&self) {
        self.0.close();
    }

    /// Whether it has been closed, or has closed by itself.
    pub fn is_closed(&self) -> bool {
        self.0.state.lock().is_closed
    }
}

impl Shared {
    fn watch(&self) {
        let mut state = self.state.lock();
        while !state.is_closed && !state.services.values().all(|service| service.has_ended()) {
            // A read's time-out would not catch a client that sends a byte at a time.
            let limit = self.gate.handshake_timeout.saturating_add(2 * TICK);
            state
                .connections
                .values()
                .filter(|it| it.1.is_some_and(|start| start.elapsed() > limit))
                .for_each(|it| it.0.cut());
            let lines: Vec<Line> = state.connections.values().map(|it| it.0.clone()).collect();
            drop(state);
            lines
                .into_iter()
                .filter(|line| line.socket.is_hung_up())
                .for_each(|line| interrupt(&line));
            state = self.state.lock();
            self.has_changed.wait_while_for(&mut state, |state| !state.is_closed, TICK);
        }
        drop(state);
        self.close();
    }

    fn close(&self) {
        // A second closer must not return while the first still has the listeners.
        let _one_at_a_time = self.closing.lock();
        let (mut state, start) = (self.state.lock(), Instant::now());
        state.is_closed = true;
        self.has_changed.notify_all();
        let listeners = mem::take(&mut state.listeners);
        drop(state);
        for (address, thread) in listeners {
            // It would notice within a tick anyway.
            _ = Socket::connect(&address, TICK);
            _ = thread.join();
        }
        let mut state = self.state.lock();
        while !state.connections.is_empty() {
            let how = if start.elapsed() < GRACE { Shutdown::Read } else { Shutdown::Both };
            state
                .connections
                .values()
                .for_each(|(line, _)| (line.socket.shut_down(how), interrupt(line)).1);
            self.has_changed.wait_while_for(
                &mut state,
                |state| !state.connections.is_empty(),
                TICK,
            );
        }
        state.services.clear();
    }

    fn accept_from(self: &Arc<Self>, listener: &Listener) {
        while !self.state.lock().is_closed {
            match listener.accept(TICK) {
                Ok(Some((socket, peer))) => self.start(&socket, peer),
                Ok(None) => {}
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    // As a rule there are too many open files, and there will be for a while.
                    thread::sleep(TICK);
                }
            }
        }
    }

    fn start(self: &Arc<Self>, socket: &Socket, peer: String) {
        let (connection, mut state) =
            (Connection::new(socket.clone(), peer, handshake::MAX_FRAME), self.state.lock());
        let refusal = match state.connections.len() - state.admitted {
            _ if state.is_closed => Error::new(ErrorKind::Unavailable, "the server is closing"),
            MOST_HANDSHAKES.. => {
                Error::new(ErrorKind::Unavailable, "the server has too many handshakes under way")
            }
            _ => {
                state.last_id += 1;
                let (id, line, shared) = (state.last_id, connection.line(), Arc::clone(self));
                match spawn("tamarack-serve", move || shared.attend(id, connection)) {
                    Ok(_) => {
                        return drop(state.connections.insert(id, (line, Some(Instant::now()))));
                    }
                    Err(error) => error,
                }
            }
        };
        drop(state);
        Handshake::new(&mut Connection::new(socket.clone(), String::new(), 0), Duration::ZERO)
            .turn_away(&refusal);
    }

    fn guest_with(&self, service: u8) -> Option<Arc<Self>> {
        let state = self.state.lock();
        state.guest.upgrade().filter(|guest| {
            !state.services.contains_key(&service)
                && guest.state.lock().services.contains_key(&service)
        })
    }

    fn attend(&self, id: u64, mut connection: Connection) {
        let (peer, line) = (connection.peer().to_owned(), connection.line());
        let (guest, mut id_at_guest) = (OnceCell::new(), None);
        let owner = |service: u8| guest.get_or_init(|| self.guest_with(service)).as_deref();
        let tokens = |service: u8| owner(service).unwrap_or(self).state.lock().tokens.clone();
        let admit = |service: u8| match owner(service) {
            Some(guest) => {
                guest.admit(*id_at_guest.insert(guest.take_over(self, id, &line)), service)
            }
            None => self.admit(id, service),
        };
        let handshake = Handshake::new(&mut connection, self.gate.handshake_timeout);
        match handshake.answer(tokens, self.gate.tls.as_ref(), admit) {
            Err(error) => {
                match error.kind() {
                    ErrorKind::Unsupported => {
                        tracing::debug!(peer, "a client has looked whether the server is there")
                    }
                    _ => tracing::warn!(peer, %error, "a connection was refused"),
                }
                connection.finish();
            }
            Ok(service) => match catch_unwind(AssertUnwindSafe(|| service.serve(connection))) {
                Ok(Ok(())) => {}
                Ok(Err(error)) if error.kind() == ErrorKind::Unavailable => {
                    tracing::debug!(%error, "a connection has ended")
                }
                Ok(Err(error)) => tracing::warn!(peer, %error, "a connection was closed"),
                Err(_) => tracing::error!(peer, "serving a connection panicked"),
            },
        }
        line.cut();
        drop(line);
        match guest.into_inner().flatten().zip(id_at_guest) {
            Some((guest, id)) => guest.forget(id),
            None => self.forget(id),
        }
    }

    /// Returns the id that the connection has here.
    fn take_over(&self, host: &Self, id: u64, line: &Line) -> u64 {
        host.forget(id);
        let state = &mut *self.state.lock();
        state.last_id += 1;
        state.connections.insert(state.last_id, (line.clone(), Some(Instant::now())));
        state.last_id
    }

    fn forget(&self, id: u64) {
        let mut state = self.state.lock();
        if let Some((_, None)) = state.connections.remove(&id) {
            state.admitted -= 1;
        }
        self.has_changed.notify_all();
    }

    fn admit(&self, id: u64, service: u8) -> Result<Arc<dyn Service>> {
        let (mut state, limit) = (self.state.lock(), self.gate.max_connections);
        let absent = || {
            Error::new(
                ErrorKind::Unsupported,
                format!("the server does not have service {service}"),
            )
        };
        if state.is_closed {
            return Err(Error::new(ErrorKind::Unavailable, "the server is closing"));
        }
        let service = state.services.get(&service).cloned().ok_or_else(absent)?;
        if state.admitted >= limit {
            return Err(Error::new(
                ErrorKind::Unavailable,
                format!("the server is at its limit of {limit} connections"),
            ));
        }
        state.admitted += 1;
        state.connections.entry(id).and_modify(|(_, handshake)| *handshake = None);
        Ok(service)
    }
}

fn interrupt(line: &Line) {
    line.on_hang_up.get().inspect(|interrupt| interrupt());
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for Acceptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Acceptor").field("connections", &self.connections()).finish_non_exhaustive()
    }
}
