//! A client's connections.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_net::{Address, Connection, Line, new_nonce};
use tamarack_txn::internal::link::{Channel, Link, Roster, Terms, Transport, reply_body, take};
use tamarack_txn::{Database, Error, ErrorKind, MAX_VALUE_LEN, Result};

use crate::hello::{self, SERVICE, SessionId};
use crate::route::Route;
use crate::{ClientConfig, Server};

const MOST_IDLE: usize = 32;
/// How often a new client looks whether a group has a leader.
const ELECTION_CHECK: Duration = Duration::from_millis(25);
const MEMBER_PATIENCE: Duration = Duration::from_secs(2);
const LONGEST_REPLY: usize = MAX_VALUE_LEN + (8 << 20);

pub(crate) struct Pool(Arc<Shared>);

struct Shared {
    config: ClientConfig,
    session: SessionId,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The most recently used is last. Each keeps the pool, until that is closed.
    #[expect(clippy::vec_box, reason = "each is lent as a boxed channel")]
    idle: Vec<Box<Pooled>>,
    /// Of all that are open, and whether each is to be cut on turning to another member.
    lines: BTreeMap<u64, (Line, bool)>,
    last_id: u64,
    route: Route,
    /// Rises on turning from a member. Earlier connections are not used again.
    turn: u64,
    /// Clients of single members, by their addresses.
    replicas: BTreeMap<String, Database>,
    is_closed: bool,
    /// In the test suites, a client stands for its server's database too.
    owned: Option<(Server, Database)>,
}

struct Pooled {
    pool: Arc<Shared>,
    id: u64,
    turn: u64,
    address: Address,
    connection: Connection,
    frame: Vec<u8>,
    /// When it was last idle, or the server last showed that it is there.
    since: Instant,
    /// How long the server may be silent before it is asked whether it is there.
    patience: Duration,
    /// The server is about to close one that has been idle for longer.
    longest_idle: Duration,
}

impl State {
    /// The result must be dropped with the pool unlocked.
    fn turn_away(&mut self) -> impl Sized + use<> {
        self.turn += 1;
        self.lines.values().filter(|(_, is_tied)| *is_tied).for_each(|(line, _)| line.cut());
        std::mem::take(&mut self.idle)
    }
}

impl ClientConfig {
    pub(crate) fn connect(self, owned: Option<(Server, Database)>) -> Result<Database> {
        let (addresses, pipelining) = (self.addresses.clone()?, self.pipelining);
        let name = format!(
            "tamarack://{}",
            addresses.iter().map(Address::to_string).collect::<Vec<String>>().join(",")
        );
        let (pool, terms) = Pool::connect(self, addresses, owned)?;
        Link::connect(name, Box::new(pool), terms, pipelining)
    }
}

impl Pool {
    fn connect(
        config: ClientConfig,
        addresses: Vec<Address>,
        owned: Option<(Server, Database)>,
    ) -> Result<(Self, Terms)> {
        let state = Mutex::new(State {
            owned,
            route: Route::new(addresses, config.group),
            ..State::default()
        });
        let (pool, start) =
            (Self(Arc::new(Shared { config, session: new_nonce()?, state })), Instant::now());
        loop {
            match pool.open() {
                Ok((first, terms)) => {
                    first.give_back();
                    return Ok((pool, terms));
                }
                Err(error) if error.kind() != ErrorKind::NotLeader => return Err(error),
                Err(error) if start.elapsed() >= pool.0.config.timeout => {
                    return Err(
                        error.escalate(ErrorKind::Unavailable, "no leader could be reached")
                    );
                }
                Err(_) => std::thread::sleep(ELECTION_CHECK),
            }
        }
    }

    /// Tries each address once. If none will do, the error is that there is no leader, or else the first one's.
    fn open(&self) -> Result<(Box<Pooled>, Terms)> {
        let (mut untried, mut tried, mut failure): (
            VecDeque<Address>,
            Vec<Address>,
            Option<Error>,
        ) = (self.0.state.lock().route.candidates(), Vec::new(), None);
        while let Some(address) = untried.pop_front() {
            if tried.contains(&address) {
                continue;
            }
            match self.greet(&address) {
                Ok((_, _, Some(roster)))
                    if !roster.is_leading && !self.0.config.wishes.is_direct =>
                {
                    roster
                        .replicas
                        .iter()
                        .filter_map(|it| it.parse().ok())
                        .for_each(|it| untried.push_back(it));
                    roster
                        .leader
                        .iter()
                        .filter_map(|it| it.parse().ok())
                        .for_each(|it| untried.push_front(it));
                    let known = roster
                        .leader
                        .map_or("knows of none".into(), |leader| format!("takes {leader} for it"));
                    failure = Some(Error::new(
                        ErrorKind::NotLeader,
                        format!("the member at {address} is not the leader, and {known}"),
                    ));
                }
                Ok((connection, terms, _)) => {
                    return self.adopt(address, connection, terms).map(|pooled| (pooled, terms));
                }
                Err(error) => _ = failure.get_or_insert(error),
            }
            tried.push(address);
        }
        Err(failure.expect("there is at least one address"))
    }

    /// In a group another member may answer sooner.
    fn patience(&self) -> Duration {
        if self.leader_patience().is_some() {
            self.0.config.timeout.min(MEMBER_PATIENCE)
        } else {
            self.0.config.timeout
        }
    }

    fn greet(&self, address: &Address) -> Result<(Connection, Terms, Option<Roster>)> {
        let (Shared { config, session, state }, timeout) = (&*self.0, self.patience());
        let (mut connection, mut frame) =
            (config.dialer.clone().timeout(timeout).connect(address, SERVICE)?, Vec::new());
        connection.set_max_frame(LONGEST_REPLY);
        connection.queue(&[&hello::encode(session, config.wishes)])?;
        if !connection.flush(Some(timeout))? || !connection.receive(&mut frame, Some(timeout))? {
            return Err(silent(address, timeout));
        }
        let (terms, roster): (Terms, Option<Roster>) = take(&mut reply_body(&frame)?)?;
        state
            .lock()
            .route
            .learn(address, roster.as_ref(), !config.wishes.is_direct)
            .map(|()| (connection, terms, roster))
    }

    fn adopt(&self, address: Address, connection: Connection, terms: Terms) -> Result<Box<Pooled>> {
        let (patience, mut state) = (self.patience(), self.0.state.lock());
        if state.is_closed {
            return Err(Error::new(ErrorKind::Closed, "the client has been closed"));
        }
        let stale = state.route.settle_on(&address).then(|| state.turn_away());
        state.last_id += 1;
        let (id, turn) = (state.last_id, state.turn);
        state.lines.insert(id, (connection.line(), false));
        drop((state, stale));
        let (pool, since, longest_idle) =
            (Arc::clone(&self.0), Instant::now(), terms.idle_connection_timeout / 2);
        Ok(Box::new(Pooled {
            pool,
            id,
            turn,
            address,
            connection,
            frame: Vec::new(),
            since,
            patience,
            longest_idle,
        }))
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

    fn leader_patience(&self) -> Option<Duration> {
        self.0.state.lock().route.follows_leader().then_some(self.0.config.timeout)
    }

    fn replicas(&self) -> usize {
        self.0.state.lock().route.replicas().len()
    }

    fn replica(&self, number: usize) -> Result<Database> {
        let gone = || Error::new(ErrorKind::Unavailable, "the group has fewer members than it had");
        let address =
            self.0.state.lock().route.replicas().get(number).ok_or_else(gone)?.to_string();
        if let Some(known) = self.0.state.lock().replicas.get(&address) {
            return Ok(known.clone());
        }
        let group = self.0.state.lock().route.group();
        let client =
            self.0.config.clone().of_replica(&address, group, self.patience()).connect(None)?;
        Ok(self.0.state.lock().replicas.entry(address).or_insert(client).clone())
    }

    fn served(&self) -> Option<Database> {
        self.0.state.lock().owned.as_ref().map(|(_, db)| db.clone())
    }

    fn close(&self, is_dropped: bool) -> Result<()> {
        let mut state = self.0.state.lock();
        state.is_closed = true;
        state.lines.values().for_each(|(line, _)| line.cut());
        let replicas = std::mem::take(&mut state.replicas);
        let (idle, owned) = (std::mem::take(&mut state.idle), state.owned.take());
        drop(state);
        drop(idle);
        replicas.values().try_for_each(Database::close)?;
        owned.filter(|_| !is_dropped).map_or(Ok(()), |(_server, db)| db.close())
    }
}

impl Pooled {
    /// For one that has waited since `since` with nothing to show.
    fn check_server(&mut self) -> Result<()> {
        if self.since.elapsed() >= self.patience {
            if !self.pool.config.dialer.clone().timeout(self.patience).is_answered(&self.address) {
                self.disown();
                return Err(silent(&self.address, self.patience));
            }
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
        while !self.connection.flush(Some(self.patience))? {
            self.check_server()?;
        }
        Ok(())
    }

    fn receive(&mut self, patience: Option<Duration>) -> Result<bool> {
        while !self.connection.receive(&mut self.frame, patience.or(Some(self.patience)))? {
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

    fn disown(&mut self) {
        let mut state = self.pool.state.lock();
        let stale = (state.turn == self.turn && state.route.follows_leader()).then(|| {
            state.route.doubt();
            state.turn_away()
        });
        drop((state, stale));
    }

    fn tie_to_member(&mut self) {
        let mut state = self.pool.state.lock();
        state.lines.entry(self.id).and_modify(|(_, is_tied)| *is_tied = true);
        if state.turn != self.turn {
            self.connection.line().cut();
        }
    }

    fn give_back(mut self: Box<Self>) {
        if self.frame.capacity() > 1 << 20 {
            self.frame = Vec::new();
        }
        let pool = Arc::clone(&self.pool);
        let mut state = pool.state.lock();
        // It is as old as the last thing that was sent on it, which is what the server counts from.
        if !state.is_closed && state.turn == self.turn && state.idle.len() < MOST_IDLE {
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
