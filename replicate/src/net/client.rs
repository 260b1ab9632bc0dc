//! The links to the other members, and openraft's calls over them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures_util::{Stream, StreamExt, future};
use openraft::base::{BoxFuture, BoxStream};
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, StreamAppendResult,
    TransferLeaderRequest, TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::{EntryPayload, RaftNetworkFactory, RaftNetworkV2};
use parking_lot::Mutex;
use tamarack_base::{Error, Result};
use tamarack_net::Address;

use super::Port;
use super::link::{Link, Route};
use super::wire::{Reply, Request, out_of_turn};
use crate::types::{Entry, Marker, Node, Snapshot, Types, Vote};

/// The most appends that are on their way to one member.
const WINDOW: usize = 8;

/// Each has a link of its own, so that heartbeats and votes do not wait behind data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Lane {
    Data,
    Control,
}

pub(crate) struct Peers {
    pub(crate) port: Arc<Port>,
    pub(crate) address: Address,
    /// On the leader: every member that is alive has the entries before this index.
    pub(crate) floor: AtomicU64,
    group: u128,
    election_timeout: Duration,
    links: Mutex<BTreeMap<(u64, Lane), Link>>,
}

impl Peers {
    pub(crate) fn new(
        port: Arc<Port>,
        group: u128,
        address: Address,
        election_timeout: Duration,
    ) -> Self {
        let (floor, links) = Default::default();
        Self { port, address, floor, group, election_timeout, links }
    }

    /// The request is sent whether or not the future is polled.
    pub(crate) fn call(
        &self,
        (id, address): (u64, &str),
        lane: Lane,
        request: Request,
    ) -> impl Future<Output = Result<Reply>> + use<> {
        let bytes = match &request {
            Request::Append { request, .. } => request.entries.iter().map(data_len).sum(),
            _ => 0,
        };
        let patience = self.election_timeout * if lane == Lane::Data { 8 } else { 3 };
        let mut links = self.links.lock();
        let call = match links.get(&(id, lane)).filter(|link| !link.is_dead()) {
            Some(link) => Ok(link.call(request, bytes, patience)),
            None => address.parse().map(|address| {
                let (port, from) = (Arc::clone(&self.port), self.address.clone());
                let route = Route { port, group: self.group, from, to: (id, address) };
                let link = Link::new(route, self.election_timeout / 2);
                links.entry((id, lane)).insert_entry(link).get().call(request, bytes, patience)
            }),
        };
        async { call?.await }
    }

    /// Closes the links to all others.
    pub(crate) fn retain(&self, is_member: impl Fn(u64) -> bool) {
        self.links.lock().retain(|&(id, _), link| is_member(id) && !link.is_dead());
    }
}

fn data_len(entry: &Entry) -> usize {
    match &entry.payload {
        EntryPayload::Normal(batch) => batch.bytes.len(),
        _ => 0,
    }
}

impl RaftNetworkFactory<Types> for Arc<Peers> {
    type Network = Client;

    async fn new_client(&mut self, id: u64, node: &Node) -> Client {
        Client { peers: Arc::clone(self), id, address: node.address.clone(), lane: Lane::Data }
    }

    async fn new_heartbeat_client(&mut self, id: u64, node: &Node) -> Client {
        Client { lane: Lane::Control, ..self.new_client(id, node).await }
    }
}

pub(crate) struct Client {
    peers: Arc<Peers>,
    id: u64,
    address: String,
    /// That of its appends.
    lane: Lane,
}

type Answer<T> = Result<T, RPCError<Types>>;

/// openraft backs off from a member that is unreachable, which suits every failure.
fn unreachable(error: &Error) -> RPCError<Types> {
    Unreachable::new(error).into()
}

impl Client {
    fn call<T, F: FnOnce(Reply) -> Option<T>>(
        &self,
        lane: Lane,
        request: Request,
        pick: F,
    ) -> impl Future<Output = Answer<T>> + use<T, F> {
        let reply = self.peers.call((self.id, &self.address), lane, request);
        async {
            let picked = reply.await.and_then(|reply| pick(reply).ok_or_else(out_of_turn));
            picked.map_err(|error| unreachable(&error))
        }
    }

    fn append(
        &self,
        request: AppendEntriesRequest<Types>,
    ) -> impl Future<Output = Answer<AppendEntriesResponse<Types>>> + use<> {
        let can_conflict = request.prev_log_id.is_some();
        let floor = self.peers.floor.load(Ordering::Relaxed);
        self.call(self.lane, Request::Append { request, floor }, move |reply| match reply {
            Reply::Append(response) if can_conflict || !response.is_conflict() => Some(response),
            _ => None,
        })
    }

    async fn ask_for_vote(&self, request: Request) -> Answer<VoteResponse<Types>> {
        let pick = |reply| if let Reply::Vote(response) = reply { Some(response) } else { None };
        self.call(Lane::Control, request, pick).await
    }
}

impl RaftNetworkV2<Types> for Client {
    type SnapshotData = Marker;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Answer<AppendEntriesResponse<Types>> {
        self.append(request).await
    }

    fn stream_append<'s, S>(
        &'s mut self,
        requests: S,
        _: RPCOption,
    ) -> BoxFuture<'s, Answer<BoxStream<'s, Answer<StreamAppendResult<Types>>>>>
    where
        S: Stream<Item = AppendEntriesRequest<Types>> + Send + Unpin + 'static,
    {
        let calls = requests.map(|request| {
            let before = request.prev_log_id;
            let last = request.entries.last().map(|entry| entry.log_id).or(before);
            let (is_empty, response) = (request.entries.is_empty(), self.append(request));
            (is_empty, async move { Ok(response.await?.into_stream_result(before, last)) })
        });
        let replies = super::pipeline::replies(calls, WINDOW, |reply| matches!(reply, Ok(Ok(_))));
        Box::pin(future::ready(Ok(replies.boxed())))
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Answer<VoteResponse<Types>> {
        self.ask_for_vote(Request::Vote(request)).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Answer<VoteResponse<Types>> {
        self.ask_for_vote(Request::PreVote(request)).await
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let pick = |reply| if let Reply::Marker(response) = reply { Some(response) } else { None };
        tokio::select! {
            biased;
            closed = cancel => Err(closed.into()),
            response = self.call(Lane::Data, Request::Marker(vote, snapshot.snapshot), pick) => {
                Ok(response?)
            }
        }
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Answer<TransferLeaderResponse<Types>> {
        let pick =
            |reply| if let Reply::Transfer(response) = reply { Some(response) } else { None };
        self.call(Lane::Control, Request::Transfer(request), pick).await
    }
}
