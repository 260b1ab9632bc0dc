//! Answering the other members.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use tamarack_base::{Error, ErrorKind, Result};

use super::wire::{Applicant, Hello, Petition, Purpose, Reply, Request, Welcome, out_of_turn};
use super::{Channel, Connection, Port};
use crate::errors::unavailable;
use crate::shared::Shared;
use crate::types::has_left;
use crate::{snapshot, socket};

/// How often half of a link looks whether the member has closed.
const PAIRING_TICK: Duration = Duration::from_millis(50);
/// No request has this number. It ends a queue of replies.
const NO_MORE: u64 = 0;

type Replies = Sender<(u64, Result<Reply>)>;

/// It listens before there is a member, because one that joins must first know its port.
pub(crate) struct Server {
    port: Arc<Port>,
    ticket: u64,
    pub(crate) member: OnceLock<Weak<Shared>>,
    /// The links that have one of their two connections so far.
    half_open: Mutex<BTreeMap<u64, Replies>>,
    has_paired: Condvar,
}

impl Server {
    pub(crate) fn new(port: Arc<Port>, ticket: u64) -> Self {
        let (member, half_open, has_paired) = Default::default();
        Self { port, ticket, member, half_open, has_paired }
    }

    pub(crate) fn serve(&self, connection: Box<dyn Connection>) -> Result<()> {
        let served = self.port.adopt(connection).and_then(|channel| self.attend(channel));
        served.or_else(|error| if error.kind() == ErrorKind::Closed { Ok(()) } else { Err(error) })
    }

    fn attend(&self, mut channel: Channel) -> Result<()> {
        let admitted = match channel.receive_hello() {
            Ok(Hello::Ticket) => return channel.answer(&Ok(self.ticket)),
            Ok(Hello::Join(applicant)) => return channel.answer(&self.sponsor(applicant)),
            Ok(Hello::Member { group, to, purpose }) => {
                self.admit(group, to).map(|it| (it, purpose))
            }
            Err(error) => Err(error),
        };
        match admitted {
            Ok((_, Purpose::Replies { link })) => {
                let outcome = self.send_replies(&mut channel, link);
                self.half_open.lock().remove(&link);
                outcome
            }
            Ok((shared, Purpose::Requests { link })) => {
                let replies = self.half_open.lock().remove(&link);
                self.has_paired.notify_all();
                let replies = replies.ok_or_else(|| unavailable("half of a link has been lost"))?;
                take_requests(&shared, channel, &replies)
            }
            Ok((shared, Purpose::Snapshot { from, lowest, options })) => {
                snapshot::serve(&shared, channel, from.parse()?, lowest, options)
            }
            Ok((shared, Purpose::Socket { from })) => {
                socket::serve(&shared, channel, from.parse()?)
            }
            Err(refusal) => channel.answer::<()>(&Err(refusal.clone())).and(Err(refusal)),
        }
    }

    fn shared(&self) -> Result<Arc<Shared>> {
        let shared = self.member.get().and_then(Weak::upgrade);
        let shared = shared.ok_or_else(|| unavailable("it is not a member of a group yet"))?;
        shared.progress.check().map_err(|cause| stopped(&cause))?;
        Ok(shared)
    }

    fn admit(&self, group: u128, to: Option<u64>) -> Result<Arc<Shared>> {
        let shared = self.shared()?;
        let (ours, id) = (shared.identity.group, shared.identity.id);
        if group != ours {
            let message = format!("it is a member of group {ours:032x}, and not of {group:032x}");
            return Err(Error::new(ErrorKind::Denied, message));
        }
        // To answer for a member whose disk was lost would be to forget its votes and entries.
        match to.filter(|&to| to != id) {
            Some(to) => Err(unavailable(format!("it is member {id}, and not member {to}"))),
            None => Ok(shared),
        }
    }

    fn sponsor(&self, applicant: Applicant) -> Result<Welcome> {
        let shared = self.shared()?;
        let asked = shared.run(|it| async move { it.ask_leader(Petition::Join(applicant)).await });
        match asked.map_err(|cause| stopped(&cause))?? {
            Reply::Welcome(welcome) => Ok(welcome),
            _ => Err(out_of_turn()),
        }
    }

    fn send_replies(&self, channel: &mut Channel, link: u64) -> Result<()> {
        let (replies, queue) = mpsc::channel();
        self.half_open.lock().insert(link, replies);
        channel.answer(&Ok(()))?;
        let pair_by = Instant::now() + 3 * self.port.timeout;
        let mut half_open = self.half_open.lock();
        while half_open.contains_key(&link) {
            if Instant::now() > pair_by || self.shared().is_err() {
                return Err(channel.silent());
            }
            self.has_paired.wait_for(&mut half_open, PAIRING_TICK);
        }
        drop(half_open);
        while let Ok(first) = queue.recv() {
            for reply in [first].into_iter().chain(queue.try_iter()) {
                if reply.0 == NO_MORE {
                    return Ok(());
                }
                channel.queue(&reply)?;
            }
            channel.flush(Some(self.port.timeout))?;
        }
        Ok(())
    }
}

/// Why this member has stopped is not the caller's own trouble.
fn stopped(cause: &Error) -> Error {
    cause.escalate(ErrorKind::Unavailable, "it has stopped")
}

fn take_requests(shared: &Arc<Shared>, mut channel: Channel, replies: &Replies) -> Result<()> {
    let outcome = spawn_answers(shared, &mut channel, replies);
    // Answers that wait for a hung disk would keep the queue, and so its thread.
    _ = replies.send((NO_MORE, Err(crate::errors::closed())));
    outcome
}

fn spawn_answers(shared: &Arc<Shared>, channel: &mut Channel, replies: &Replies) -> Result<()> {
    channel.answer(&Ok(()))?;
    // Tasks start in the order in which they are spawned, so appends stay in order.
    while let Some((id, request)) = channel.receive::<(u64, Request)>(None)? {
        let (theirs, replies) = (Arc::clone(shared), replies.clone());
        shared.runtime.spawn(async move { _ = replies.send((id, answer(&theirs, request).await)) });
    }
    Ok(())
}

async fn answer(shared: &Arc<Shared>, request: Request) -> Result<Reply> {
    fn failed(cause: impl std::fmt::Display) -> Error {
        unavailable(format!("the member has stopped: {cause}"))
    }
    let raft = &shared.raft;
    match request {
        Request::Append { request, floor } => {
            shared.hear_from_leader(request.vote.leader_id.term, floor);
            raft.append_entries(request).await.map(Reply::Append).map_err(failed)
        }
        Request::Vote(request) => raft.vote(request).await.map(Reply::Vote).map_err(failed),
        Request::PreVote(request) => raft.pre_vote(request).await.map(Reply::Vote).map_err(failed),
        Request::Marker(vote, marker) => {
            let installed = raft.install_full_snapshot(vote, marker.into_snapshot()).await;
            installed.map(Reply::Marker).map_err(failed)
        }
        Request::Transfer(request) => {
            raft.handle_transfer_leader(request).await.map(Reply::Transfer).map_err(failed)
        }
        Request::HasLeft(id) => Ok(Reply::HasLeft(has_left(
            shared.metrics().committed_membership_config.membership(),
            id,
        ))),
        Request::Petition(petition) => shared.grant(petition).await,
    }
}
