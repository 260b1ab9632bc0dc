//! The task that watches a member: it tells the application of changes, and starts what they call for.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::future::join_all;
use openraft::async_runtime::WatchReceiver;
use tamarack_base::{Error, ErrorKind};
use tokio::task::JoinHandle;
use tokio::time::sleep;

use crate::admin::{is_passing, is_unfinished};
use crate::member::Role;
use crate::net::Lane;
use crate::net::wire::{Petition, Reply, Request};
use crate::shared::Shared;
use crate::types::{LogId, Metrics, has_left};

/// What the watchers are told of when it changes.
#[derive(PartialEq)]
struct Sight {
    leader: Option<u64>,
    /// The term of the last vote, and that of the last commit.
    terms: (u64, u64),
    membership: Option<LogId>,
    takes_writes: bool,
    start: u64,
}

/// A task of which at most one runs at a time.
#[derive(Default)]
struct Chore(Option<JoinHandle<()>>);

impl Chore {
    fn start_if(&mut self, is_due: bool, task: impl Future<Output = ()> + Send + 'static) {
        if is_due && self.0.as_ref().is_none_or(JoinHandle::is_finished) {
            self.0 = Some(tokio::spawn(task));
        }
    }
}

/// Returns when the member must stop.
pub(crate) async fn supervise(shared: &Arc<Shared>) {
    let (mut changes, mut seen) = (shared.raft.server_metrics(), None);
    let [mut settling, mut handing_over, mut promoting, mut inquiring] = <[Chore; 4]>::default();
    while shared.progress.check().is_ok() {
        let metrics = shared.metrics();
        if has_left(metrics.committed_membership_config.membership(), shared.identity.id) {
            return shared.note_removal();
        }
        shared.peers.floor.store(shared.floor(&metrics), Ordering::Relaxed);
        shared.peers.retain(|id| {
            metrics.membership_config.get_node(&id).is_some()
                || shared.nodes(&metrics).contains_key(&id)
        });
        let sight = look(shared, &metrics);
        let (has_leader, is_leader) =
            (sight.leader.is_some(), sight.leader == Some(shared.identity.id));
        if seen.as_ref() != Some(&sight) {
            seen = Some(sight);
            shared.announce();
        }

        let is_unsettled = is_leader && is_unfinished(metrics.membership_config.membership());
        let is_started = shared.is_started.load(Ordering::Acquire);
        let wants_role = is_started && has_leader && shared.local_role() != shared.identity.role;
        settling.start_if(is_unsettled, settle(Arc::clone(shared)));
        handing_over.start_if(is_leader && is_unfit(shared), hand_over(Arc::clone(shared)));
        promoting.start_if(wants_role, ask_for_role(Arc::clone(shared)));
        inquiring.start_if(!has_leader, inquire(Arc::clone(shared)));

        tokio::select! {
            () = shared.progress.has_news.notified() => {}
            () = sleep(2 * shared.timeouts.retry()) => {}
            changed = changes.changed() => {
                if changed.is_err() {
                    return note_raft_has_stopped(shared);
                }
            }
        }
    }
}

fn look(shared: &Shared, metrics: &Metrics) -> Sight {
    let takes_writes = shared.refresh().tenure.as_ref().is_some_and(|it| it.takes_writes());
    Sight {
        leader: shared.leader_id(metrics),
        terms: (metrics.current_term, shared.progress.term().number),
        membership: *metrics.committed_membership_config.log_id(),
        takes_writes,
        start: shared.store.start(),
    }
}

fn note_raft_has_stopped(shared: &Shared) {
    let cause = shared.store.failure.get().cloned().unwrap_or_else(|| {
        let cause = shared.metrics().running_state.err().map(|fatal| fatal.to_string());
        Error::new(ErrorKind::NeedsReopen, cause.unwrap_or_else(|| "Raft has panicked".into()))
    });
    tracing::error!(%cause, "a replicator has stopped");
    shared.fail_storage(&cause);
}

/// Whether the leader is one that takes no writes, or whose application is far behind.
fn is_unfit(shared: &Shared) -> bool {
    let frontier = shared.read_frontier.load(Ordering::Relaxed);
    let is_lagging = shared.refresh().tenure.as_ref().is_some_and(|tenure| {
        !tenure.has_had_writer
            && (1..=tenure.term.start).contains(&frontier)
            && tenure.since.elapsed() >= shared.timeouts.lag
    });
    is_lagging || shared.local_role() != Role::Normal
}

async fn hand_over(shared: Arc<Shared>) {
    if !Arc::clone(&shared).failover().await {
        sleep(shared.timeouts.election).await;
    }
}

async fn settle(shared: Arc<Shared>) {
    let _changing = shared.changing.lock().await;
    if let Err(error) = shared.settle().await {
        tracing::debug!(%error, "cannot finish a change of membership yet");
    }
}

async fn ask_for_role(shared: Arc<Shared>) {
    let (id, role) = (shared.identity.id, shared.identity.role);
    match shared.ask_leader(Petition::SetRole(id, role)).await {
        Err(error) if !is_passing(&error) => {
            tracing::warn!(%error, %role, "a member cannot have the role that it asks for");
            sleep(25 * shared.timeouts.election).await;
        }
        _ => sleep(shared.timeouts.retry()).await,
    }
}

/// No leader talks to a member that has been removed, so one that hears of none asks around.
async fn inquire(shared: Arc<Shared>) {
    sleep(shared.timeouts.election).await;
    let (metrics, id) = (shared.metrics(), shared.identity.id);
    if shared.leader_id(&metrics).is_some() {
        return;
    }
    let mut others = shared.nodes(&metrics);
    others.remove(&id);
    let calls = others.iter().map(|(&other, node)| {
        let reply = shared.peers.call((other, &node.address), Lane::Control, Request::HasLeft(id));
        async {
            if matches!(reply.await, Ok(Reply::HasLeft(true))) {
                shared.note_removal();
            }
        }
    });
    join_all(calls).await;
}
