//! The settings of a member.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tamarack_base::Result;
use tamarack_base::fs::{FileSystem, OsFileSystem};
use tamarack_net::{Address, ClientTls, Dialer, Gate, ServerTls, Tokens};

use crate::errors::invalid;
use crate::member::Role;
use crate::net::{Network, Sockets};
use crate::store::Files;

/// The settings of one member of a group. They are checked when it is opened.
#[derive(Clone, Debug)]
#[must_use]
pub struct ReplicatorConfig {
    pub(crate) address: Result<Address>,
    pub(crate) listen: Option<Result<Address>>,
    pub(crate) seeds: Vec<Result<Address>>,
    pub(crate) role: Option<Role>,
    pub(crate) start_position: u64,
    pub(crate) election_timeout: Duration,
    pub(crate) join_timeout: Duration,
    pub(crate) failover_lag_timeout: Duration,
    /// Whether any of the settings that a database makes has been made.
    pub(crate) has_storage: bool,
    base: Option<PathBuf>,
    fs: Arc<dyn FileSystem>,
    segment_size: u64,
    gate: Gate,
    dialer: Dialer,
    network: Option<Arc<dyn Network>>,
}

pub(crate) fn parse(address: impl Display) -> Result<Address> {
    address.to_string().parse()
}

fn split_port(address: &Address) -> Option<(String, u16)> {
    let text = address.to_string();
    let (host, port) = text.rsplit_once(':').filter(|_| !text.contains('/'))?;
    Some((host.into(), port.parse().ok()?))
}

pub(crate) fn port_of(address: &Address) -> Option<u16> {
    split_port(address).map(|(_, port)| port)
}

pub(crate) fn has_any_port(address: &Address) -> bool {
    port_of(address) == Some(0)
}

/// A Unix socket's address stays as it is.
pub(crate) fn with_port(address: &Address, port: u16) -> Result<Address> {
    split_port(address).map_or(Ok(address.clone()), |(host, _)| parse(format!("{host}:{port}")))
}

impl ReplicatorConfig {
    /// For a member that the others reach at `address`, in a group that shares `tokens`.
    ///
    /// Port 0 picks one at the first opening. A member keeps its address for life.
    #[doc(alias = "localAddress", alias = "groupToken")]
    pub fn new(address: impl Display, tokens: impl Into<Tokens>) -> Self {
        let tokens = tokens.into();
        Self {
            address: parse(address),
            listen: None,
            seeds: Vec::new(),
            role: None,
            start_position: 0,
            election_timeout: Duration::from_millis(400),
            join_timeout: Duration::from_secs(30),
            failover_lag_timeout: Duration::from_secs(1),
            has_storage: false,
            base: None,
            fs: Arc::new(OsFileSystem),
            segment_size: 64 << 20,
            gate: Gate::new(tokens.clone()),
            dialer: Dialer::new(tokens),
            network: None,
        }
    }

    /// The path that the names of the member's files begin with, followed by `.raft`. Required.
    #[doc(alias = "baseFile")]
    pub fn base(self, path: impl Into<PathBuf>) -> Self {
        Self { base: Some(path.into()), has_storage: true, ..self }
    }

    /// The file system, if not the operating system's.
    #[doc(hidden)]
    pub fn file_system(self, fs: Arc<dyn FileSystem>) -> Self {
        Self { fs, has_storage: true, ..self }
    }

    /// Where to listen, if not at the member's address. Port 0 stands for the port of that.
    #[doc(alias = "listenAddress")]
    pub fn listen(self, address: impl Display) -> Self {
        Self { listen: Some(parse(address)), ..self }
    }

    /// Adds the address of any member of a group to join. With no seeds the first opening founds a
    /// group. Later openings ignore them.
    #[doc(alias = "addSeed")]
    pub fn seed(mut self, address: impl Display) -> Self {
        self.seeds.push(parse(address));
        self
    }

    /// The role to take once started. By default it is the one last asked for, and at first
    /// [`Normal`](Role::Normal), which a founder must be.
    #[doc(alias = "localRole")]
    pub fn role(self, role: Role) -> Self {
        Self { role: Some(role), ..self }
    }

    /// Insists on TLS: how it answers the other members, and how it calls them.
    pub fn tls(self, server: ServerTls, client: ClientTls) -> Self {
        Self { gate: self.gate.tls(server), dialer: self.dialer.tls(client), ..self }
    }

    /// Whether it may listen beyond loopback without TLS.
    pub fn allow_plaintext(self, is_allowed: bool) -> Self {
        Self { gate: self.gate.allow_plaintext(is_allowed), ..self }
    }

    /// Where the stream begins if this member founds a group: 0 by default, and below 2<sup>62</sup>.
    pub fn start_position(self, position: u64) -> Self {
        Self { start_position: position, has_storage: true, ..self }
    }

    /// The size of the log's files, which are removed whole: 64 MiB by default.
    pub fn segment_size(self, bytes: u64) -> Self {
        Self { segment_size: bytes, has_storage: true, ..self }
    }

    /// The unit of all timing: 400 ms by default, and from 20 ms to an hour. Give every member the same.
    ///
    /// A member stands for election after 1.5 to 2 of them without a leader. Heartbeats go four times
    /// as often, so a round trip and three syncs of the disk must take less than a quarter of it.
    pub fn election_timeout(self, timeout: Duration) -> Self {
        Self { election_timeout: timeout, ..self }
    }

    /// How long joining, starting, restoring and removing a member keep trying: 30 seconds by default.
    pub fn join_timeout(self, timeout: Duration) -> Self {
        Self { join_timeout: timeout, ..self }
    }

    /// A new leader hands over if after this long it has opened no writer, and its readers are still
    /// short of its term. The default is a second, and [`Duration::MAX`] is never.
    #[doc(alias = "failoverLagTimeoutMillis")]
    pub fn failover_lag_timeout(self, timeout: Duration) -> Self {
        Self { failover_lag_timeout: timeout, ..self }
    }

    /// Uses a simulated network instead of sockets.
    #[cfg(feature = "sim")]
    #[doc(hidden)]
    pub fn network(self, network: &crate::sim::SimNetwork) -> Self {
        Self { network: Some(Arc::new(network.clone())), ..self }
    }

    /// Whether a first opening would join a group, and not found one.
    pub fn has_seeds(&self) -> bool {
        !self.seeds.is_empty()
    }

    /// Whether the member has founded or joined a group.
    pub fn exists(&self) -> Result<bool> {
        self.files()?.exists()
    }

    /// Removes the member's files, or fails with `InUse` if it is open. The group is not told.
    pub fn destroy(&self) -> Result<()> {
        self.files()?.destroy()
    }

    pub(crate) fn files(&self) -> Result<Files> {
        let base = self.base.clone().ok_or_else(|| invalid("a replicator needs a base path"))?;
        Ok(Files { fs: Arc::clone(&self.fs), base, segment_size: self.segment_size })
    }

    pub(crate) fn transport(&self) -> Arc<dyn Network> {
        let sockets = || Arc::new(Sockets { gate: self.gate.clone(), dialer: self.dialer.clone() });
        self.network.clone().unwrap_or_else(|| sockets())
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let timeouts = Duration::from_millis(20)..=Duration::from_secs(3600);
        if !timeouts.contains(&self.election_timeout) {
            Err(invalid("the election timeout must be from 20 milliseconds to an hour"))
        } else if self.start_position >= 1 << 62 {
            Err(invalid("the start position must be below 2^62"))
        } else if self.role == Some(Role::Restoring) {
            Err(invalid("a member cannot ask for the restoring role"))
        } else {
            Ok(())
        }
    }
}
