//! A network in memory, which can be told to fail.
//!
//! It runs in real time, for ordinary threads. Like TCP it never reorders or drops part of a
//! connection: a blocked route holds frames back until it is healed, and a lost frame resets its
//! connection. Tokens and TLS are not checked on it.
//!
//! ```
//! use std::sync::Arc;
//! use tamarack_base::sim::SimDisk;
//! use tamarack_replicate::sim::SimNetwork;
//! use tamarack_replicate::{MessageReplicator, ReplicatorConfig, Token};
//!
//! let network = SimNetwork::new(7);
//! let config = ReplicatorConfig::new("a:1", Token::new("at least sixteen bytes")?)
//!     .base("shop")
//!     .file_system(Arc::new(SimDisk::new(7)))
//!     .network(&network);
//! let member = MessageReplicator::open(config)?;
//! network.block(member.local_address(), "b:1");
//! # Ok::<(), tamarack_replicate::Error>(())
//! ```

mod pipe;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_net::Address;

use crate::config::{has_any_port, with_port};
use crate::net::{Connection, Handler, Listener, Network};
use crate::threads;

/// A network for the replicators of one process. Clones are the same network.
///
/// Members are named by their addresses, which need not be real. The seed fixes the sequence of
/// losses and delays, but the threads' timing decides which frames they fall on.
#[derive(Clone)]
pub struct SimNetwork(Arc<Fabric>);

struct Fabric {
    state: Mutex<State>,
    has_healed: Condvar,
}

struct State {
    random: fastrand::Rng,
    listeners: BTreeMap<String, Handler>,
    blocked: BTreeSet<(String, String)>,
    loss: f64,
    delay: Duration,
    last_port: u16,
}

impl SimNetwork {
    /// One with no faults.
    pub fn new(seed: u64) -> Self {
        let state = State {
            random: fastrand::Rng::with_seed(seed),
            listeners: BTreeMap::new(),
            blocked: BTreeSet::new(),
            loss: 0.0,
            delay: Duration::ZERO,
            last_port: 0,
        };
        Self(Arc::new(Fabric { state: Mutex::new(state), has_healed: Condvar::new() }))
    }

    /// Lets nothing through in one direction. No new connection can be made in either.
    pub fn block(&self, from: impl Display, to: impl Display) {
        self.0.state.lock().blocked.insert((from.to_string(), to.to_string()));
    }

    /// Blocks both directions between each member of one side and each of the other.
    pub fn partition(&self, one_side: &[impl Display], other_side: &[impl Display]) {
        for one in one_side {
            for other in other_side {
                self.block(one, other);
                self.block(other, one);
            }
        }
    }

    /// Ends all blocks, loss and delay. Frames that were held back arrive.
    pub fn heal(&self) {
        let mut state = self.0.state.lock();
        state.blocked.clear();
        (state.loss, state.delay) = (0.0, Duration::ZERO);
        self.0.has_healed.notify_all();
    }

    /// Has each frame lost with this probability, which resets its connection.
    pub fn set_loss(&self, probability: f64) {
        self.0.state.lock().loss = probability;
    }

    /// Delays each frame by a random time of up to `longest`.
    pub fn set_delay(&self, longest: Duration) {
        self.0.state.lock().delay = longest.min(Duration::from_secs(3600));
    }
}

impl Network for SimNetwork {
    fn listen(&self, address: &Address, handler: Handler) -> Result<Box<dyn Listener>> {
        let (mut state, mut bound) = (self.0.state.lock(), address.clone());
        while has_any_port(&bound) && state.last_port < u16::MAX {
            state.last_port += 1;
            let picked = with_port(address, state.last_port)?;
            if !state.listeners.contains_key(&picked.to_string()) {
                bound = picked;
            }
        }
        if state.listeners.contains_key(&bound.to_string()) {
            return Err(Error::new(
                ErrorKind::InUse,
                format!("cannot listen on {bound}: it is taken"),
            ));
        }
        state.listeners.insert(bound.to_string(), Arc::clone(&handler));
        Ok(Box::new(Bound { fabric: Arc::clone(&self.0), address: bound, handler }))
    }

    fn dial(&self, from: &Address, to: &Address, timeout: Duration) -> Result<Box<dyn Connection>> {
        let (out, back) = ((from.to_string(), to.to_string()), (to.to_string(), from.to_string()));
        let failed =
            |why| Error::new(ErrorKind::Unavailable, format!("cannot connect to {to}: {why}"));
        let is_blocked = |it: &mut State| it.blocked.contains(&out) || it.blocked.contains(&back);
        let mut state = self.0.state.lock();
        if self.0.has_healed.wait_while_for(&mut state, is_blocked, timeout).timed_out() {
            return Err(failed("it timed out"));
        }
        let handler =
            state.listeners.get(&out.1).cloned().ok_or_else(|| failed("it was refused"))?;
        drop(state);
        let (ours, theirs) = pipe::pair(&self.0, out, back);
        threads::spawn("raft-serve", move || _ = handler(Box::new(theirs)))?;
        Ok(Box::new(ours))
    }
}

struct Bound {
    fabric: Arc<Fabric>,
    address: Address,
    handler: Handler,
}

impl Listener for Bound {
    fn address(&self) -> &Address {
        &self.address
    }

    fn close(&self) {
        self.fabric.state.lock().listeners.retain(|_, it| !Arc::ptr_eq(it, &self.handler));
    }
}

impl Drop for Bound {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for SimNetwork {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = self.0.state.lock();
        f.debug_struct("SimNetwork")
            .field("blocked", &state.blocked)
            .field("loss", &state.loss)
            .field("delay", &state.delay)
            .finish_non_exhaustive()
    }
}
