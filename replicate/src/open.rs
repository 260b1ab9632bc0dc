//! Opening a member, and closing it.

use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use openraft::SnapshotPolicy;
use parking_lot::Mutex;
use tamarack_base::fs::File;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_net::Address;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use crate::admin::is_passing;
use crate::config::{ReplicatorConfig, has_any_port, parse, port_of, with_port};
use crate::errors::{closed, invalid, unavailable};
use crate::member::Role;
use crate::net::wire::{Applicant, Hello, Welcome};
use crate::net::{Listener, Peers, Port, Server, random_number};
use crate::progress::Progress;
use crate::reads::Read;
use crate::shared::{Raft, Shared, Timeouts};
use crate::store::{Files, Identity, Machine, RaftLog, Store};
use crate::supervisor::supervise;
use crate::threads;
use crate::types::{FOUNDER, Kind, Node, Nodes};

/// What the replicator's handles share. Readers and writers do not keep it, so it closes without them.
pub(crate) struct Owner {
    pub(crate) shared: Arc<Shared>,
    pub(crate) listener: Box<dyn Listener>,
    /// `None` once it is closed.
    running: Mutex<Option<Running>>,
}

struct Running {
    raft: JoinHandle<()>,
    _lock: Box<dyn File>,
}

impl Owner {
    pub(crate) fn open(config: &ReplicatorConfig, kind: Kind) -> Result<Self> {
        config.validate()?;
        let (files, start) = (config.files()?, Instant::now());
        let lock = files.lock()?;
        let known = files.identity()?;
        let address = address_for(config, known.as_ref(), kind)?;

        let timeout = (3 * config.election_timeout).max(Duration::from_secs(1));
        let (port, ticket) = (Port::new(config.transport(), timeout), random_number()?);
        let server = Arc::new(Server::new(Arc::clone(&port), ticket));
        let (listener, address) = listen(config, &port, &server, address)?;

        let applicant = Applicant { address: address.to_string(), ticket, kind };
        let is_new = known.is_none();
        let enrolled =
            known.map_or_else(|| enrol(config, &files, &port, &applicant), |it| Ok((it, 0)));
        let launched = enrolled.and_then(|(mut identity, joined_at)| {
            identity.role = config.role.unwrap_or(identity.role);
            let timeouts = Timeouts {
                election: config.election_timeout,
                join: config.join_timeout,
                lag: config.failover_lag_timeout,
            };
            let peers = Peers::new(Arc::clone(&port), identity.group, address, timeouts.election);
            launch(Plan { identity, timeouts, files, peers: Arc::new(peers), joined_at })
        });
        let (shared, raft) = launched.inspect_err(|_| port.close())?;
        server.member.get_or_init(|| Arc::downgrade(&shared));

        let owner =
            Self { shared, listener, running: Mutex::new(Some(Running { raft, _lock: lock })) };
        let patience = is_new.then(|| owner.shared.timeouts.join.saturating_sub(start.elapsed()));
        owner.shared.run(|shared| async move { find_leader(&shared, patience).await })?;
        Ok(owner)
    }

    pub(crate) fn close(&self) -> Result<()> {
        // A second closer must not return while the first still has the files.
        let mut running = self.running.lock();
        let Some(Running { raft, _lock }) = running.take() else { return Ok(()) };
        let Shared { progress, store, .. } = &*self.shared;
        let was_sound = progress.check().is_ok();
        progress.fail(closed());
        _ = raft.join();
        self.listener.close();
        let saved =
            progress.applied().0.filter(|_| was_sound).map_or(Ok(()), |it| store.save_commit(it));
        let closed = store.close();
        // A member that had stopped has given its cause already.
        if was_sound { saved.and(closed) } else { Ok(()) }
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::warn!(%error, "cannot close a replicator cleanly");
        }
    }
}

fn address_for(config: &ReplicatorConfig, known: Option<&Identity>, kind: Kind) -> Result<Address> {
    let given = config.address.clone()?;
    let Some(known) = known else { return Ok(given) };
    if known.kind != kind {
        return Err(invalid(format!("the member replicates {}, and not {kind}", known.kind)));
    }
    let address = parse(&known.address)?;
    if given != address && given != with_port(&address, 0)? {
        let advice = "to move it, join the group anew and remove the old member";
        return Err(invalid(format!(
            "the member's address is {address}, and not {given}; {advice}"
        )));
    }
    Ok(address)
}

/// Also returns the member's address, with the port that was picked.
fn listen(
    config: &ReplicatorConfig,
    port: &Port,
    server: &Arc<Server>,
    address: Address,
) -> Result<(Box<dyn Listener>, Address)> {
    let mut local = config.listen.clone().transpose()?.unwrap_or_else(|| address.clone());
    if has_any_port(&local) {
        local = with_port(&local, port_of(&address).unwrap_or(0))?;
    }
    let server = Arc::clone(server);
    let listener =
        port.network.listen(&local, Arc::new(move |connection| server.serve(connection)))?;
    match port_of(listener.address()).filter(|_| has_any_port(&address)) {
        Some(picked) => Ok((listener, with_port(&address, picked)?)),
        None => Ok((listener, address)),
    }
}

/// Founds or joins a group, and creates the files. Also returns where the leader's log starts.
fn enrol(
    config: &ReplicatorConfig,
    files: &Files,
    port: &Arc<Port>,
    applicant: &Applicant,
) -> Result<(Identity, u64)> {
    let role = config.role.unwrap_or(Role::Normal);
    let Applicant { address, ticket, kind } = applicant.clone();
    let Welcome { group, id, origin, start, nodes } = if config.has_seeds() {
        join(config, port, applicant)?
    } else if role == Role::Normal {
        let group = u128::from(random_number()?) << 64 | u128::from(random_number()?);
        let node = Node { address: address.clone(), role: Some(role), ticket, last_id: FOUNDER };
        let nodes = Nodes::from([(FOUNDER, node)]);
        Welcome { group, id: FOUNDER, origin: config.start_position, start: 0, nodes }
    } else {
        return Err(invalid(format!("a {role} member cannot found a group; give it a seed")));
    };
    let identity = Identity { group, id, kind, role, origin, address, welcome: nodes };
    files.create(&identity)?;
    Ok((identity, start))
}

fn join(config: &ReplicatorConfig, port: &Arc<Port>, applicant: &Applicant) -> Result<Welcome> {
    let (from, start) = (parse(&applicant.address)?, Instant::now());
    let mut seeds: Vec<Address> = config.seeds.iter().cloned().collect::<Result<_>>()?;
    seeds.retain(|seed| *seed != from);
    let hello = Hello::Join(applicant.clone());
    for (attempt, seed) in (1..).zip(seeds.iter().cycle()) {
        let error = match port.open((&from, seed), &hello, 2 * port.timeout) {
            Ok((_, welcome)) => return Ok(welcome),
            Err(error) => error,
        };
        if !is_passing(&error) {
            return Err(error.context("cannot join the group"));
        } else if attempt % seeds.len() == 0 {
            if start.elapsed() >= config.join_timeout {
                return Err(error.escalate(ErrorKind::Unavailable, "cannot join the group in time"));
            }
            thread::sleep((config.election_timeout / 8).min(Duration::from_millis(250)));
        }
    }
    Err(invalid("the only seed is the member's own address; with none it would found a group"))
}

/// A lone voter waits until it leads, and a new member for up to `patience` until it hears of a leader.
async fn find_leader(shared: &Shared, patience: Option<Duration>) {
    let has_leader = |it: &Shared| it.leader_id(&it.metrics()).is_some();
    let is_alone = shared.metrics().membership_config.voter_ids().eq([shared.identity.id]);
    if is_alone || (patience.is_some() && shared.identity.id == FOUNDER) {
        shared.until(Duration::MAX, has_leader).await;
    } else if let Some(patience) = patience {
        shared.until(patience, has_leader).await;
    }
}

struct Plan {
    identity: Identity,
    timeouts: Timeouts,
    files: Files,
    peers: Arc<Peers>,
    joined_at: u64,
}

/// Starts the thread that is the member's runtime. When it ends, so has everything that writes files.
fn launch(plan: Plan) -> Result<(Arc<Shared>, JoinHandle<()>)> {
    let (store, applied) = Store::open(&plan.files, plan.identity.role)?;
    let progress = Arc::new(Progress::new(&applied, &store.terms_through(applied.index()))?);
    let machine = Machine { store: Arc::new(store), progress, applied };
    let (sender, launched) = mpsc::channel();
    let thread = threads::spawn("raft", move || {
        if let Err(error) = live(plan, machine, &sender) {
            _ = sender.send(Err(error));
        }
    })?;
    let shared =
        launched.recv().unwrap_or_else(|_| Err(unavailable("Raft panicked as it started")))?;
    Ok((shared, thread))
}

fn live(plan: Plan, machine: Machine, launched: &mpsc::Sender<Result<Arc<Shared>>>) -> Result<()> {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().thread_name("raft-files").build()?;
    let (log, flusher) = RaftLog::new(Arc::clone(&machine.store))?;
    let outcome = runtime.block_on(async {
        let (shared, reads) = assemble(plan, log, machine).await?;
        tokio::spawn(Arc::clone(&shared).pump());
        tokio::spawn(Arc::clone(&shared).serve_reads(reads));
        _ = launched.send(Ok(Arc::clone(&shared)));
        supervise(&shared).await;
        shared.peers.port.close();
        _ = shared.raft.shutdown().await;
        Ok(shared)
    });
    drop(runtime);
    _ = flusher.join();
    outcome.map(|shared| {
        shared.peers.retain(|_| false);
        drop(shared.refresh());
        shared.unhook();
    })
}

async fn assemble(
    plan: Plan,
    log: RaftLog,
    machine: Machine,
) -> Result<(Arc<Shared>, UnboundedReceiver<Read>)> {
    let Plan { identity, timeouts, peers, joined_at, .. } = plan;
    let (store, progress) = (Arc::clone(&machine.store), Arc::clone(&machine.progress));
    let failed = |cause: &dyn std::fmt::Display| {
        let other = || Error::new(ErrorKind::Corrupt, format!("Raft cannot start: {cause}"));
        store.failure.get().cloned().unwrap_or_else(other)
    };
    let config = Arc::new(raft_config(timeouts)?);
    let raft = Raft::new(identity.id, config, Arc::clone(&peers), log, machine).await;
    let raft = raft.map_err(|cause| failed(&cause))?;
    let voters =
        raft.with_raft_state(|it| it.membership_state.effective().voter_ids().collect()).await;
    let voters: Vec<u64> = voters.map_err(|cause| failed(&cause))?;
    if voters.is_empty() && identity.id == FOUNDER {
        raft.initialize(identity.welcome.clone()).await.map_err(|cause| failed(&cause))?;
    } else if voters == [identity.id] {
        raft.trigger().elect(false).await.map_err(|cause| failed(&cause))?;
    }
    let (reads, arrivals) = unbounded_channel();
    let shared = Shared {
        identity,
        timeouts,
        store,
        progress,
        peers,
        raft,
        runtime: tokio::runtime::Handle::current(),
        lead: Mutex::default(),
        heard: Mutex::default(),
        hooks: Mutex::default(),
        changing: tokio::sync::Mutex::default(),
        reads,
        joined_at,
        read_frontier: 0.into(),
        is_started: false.into(),
        is_removed: false.into(),
    };
    Ok((Arc::new(shared), arrivals))
}

fn raft_config(timeouts: Timeouts) -> Result<openraft::Config> {
    let election = timeouts.election.as_millis() as u64;
    let config = openraft::Config {
        // A follower lets its leader's lease of the maximum run out, and then waits between the two.
        election_timeout_min: election / 2,
        election_timeout_max: election,
        heartbeat_interval: election / 4,
        install_snapshot_timeout: 8 * election,
        backoff: format!("{}ms", 2 * timeouts.retry().as_millis()),
        enable_pre_vote: Some(true),
        // A leader that restarts has forgotten which positions its writer gave out.
        enable_leader_restore: Some(false),
        // Otherwise the leader panics at a member that was put back from a copy of its disk.
        allow_log_reversion: Some(true),
        // Only `compact` makes a snapshot, and all that it covers is purged.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: 0,
        purge_batch_size: 1,
        // The pump makes the batches. Looking for more to merge would wait for a tick of the timer.
        api_batch_capacity: 1,
        ..openraft::Config::default()
    };
    config.validate().map_err(|cause| invalid(cause.to_string()))
}
