//! A client's way to the leader of a group.

use std::thread;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tamarack_base::{Error, ErrorKind, Result};

use super::calls::{Call, GroupCall};
use super::{Channel, Effect, Exchange, Link, Message, wire};
use crate::Database;

/// The first and the longest pause while there is no leader.
const PAUSES: (Duration, Duration) = (Duration::from_millis(2), Duration::from_millis(50));

/// What a client asks of a member of a group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Wishes {
    /// It stays with this member, whether or not that is the leader.
    pub is_direct: bool,
    /// It takes reads that may lack the latest commits.
    pub takes_stale_reads: bool,
}

/// What a member tells a client that has connected.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Roster {
    /// The group's id.
    pub group: u128,
    /// Whether this member takes transactions.
    pub is_leading: bool,
    /// The leader's address, if it knows one.
    pub leader: Option<String>,
    /// Those of the others.
    pub replicas: Vec<String>,
}

/// How much longer one call goes on looking for a leader.
pub(super) struct Search {
    limit: Option<Duration>,
    since: Option<Instant>,
    pause: Duration,
}

impl Search {
    /// Pauses before another try, or else fails with `error`.
    pub(super) fn go_on(&mut self, link: &Link, error: Error) -> Result<()> {
        let is_passing = matches!(
            error.kind(),
            ErrorKind::NotLeader | ErrorKind::Unavailable | ErrorKind::Unsupported
        );
        let Some(limit) = self.limit.filter(|_| is_passing && link.check_open().is_ok()) else {
            return Err(error);
        };
        if self.since.get_or_insert_with(Instant::now).elapsed() >= limit {
            return Err(error.escalate(
                ErrorKind::Unavailable,
                format_args!("no leader of {} could be reached", link.name),
            ));
        }
        thread::sleep(self.pause);
        self.pause = PAUSES.1.min(2 * self.pause);
        Ok(())
    }
}

impl Link {
    pub(super) fn search(&self, is_patient: bool) -> Search {
        let limit = self
            .transport
            .leader_patience()
            .map(|limit| if is_patient { limit } else { Duration::ZERO });
        Search { limit, since: None, pause: PAUSES.0 }
    }

    /// Whether a transaction that failed so can be run again, at the next leader.
    pub(crate) fn outlasts(&self, error: &Error) -> bool {
        matches!(error.kind(), ErrorKind::NotLeader | ErrorKind::Unavailable)
            && self.transport.leader_patience().is_some()
    }

    /// Whether the call was turned away, and should be made at another member.
    pub(super) fn is_misdirected<T>(&self, channel: &mut dyn Channel, outcome: &Result<T>) -> bool {
        let is_misdirected = outcome
            .as_ref()
            .is_err_and(|error| error.kind() == ErrorKind::NotLeader && self.outlasts(error));
        if is_misdirected {
            channel.disown();
        }
        is_misdirected
    }

    /// As [`tell`](Self::tell) or, if it `is_repeatable`, [`ask`](Self::ask); but it does not wait for a leader.
    pub fn try_call<R: DeserializeOwned>(
        &self,
        call: &impl Message,
        is_repeatable: bool,
    ) -> Result<R> {
        let (effect, frame) = (
            if is_repeatable { Effect::Repeatable } else { Effect::Once },
            self.frame(wire::CALL, call)?,
        );
        self.call(None, Exchange { is_patient: false, ..Exchange::new(effect, &frame) })
    }

    pub(crate) fn ask_group<R: DeserializeOwned>(&self, call: GroupCall) -> Result<R> {
        match call {
            GroupCall::IsLeader | GroupCall::CatchUp | GroupCall::Members => {
                self.ask(None, &Call::OnGroup(call))
            }
            GroupCall::Failover | GroupCall::Remove(_) => {
                let outcome = self.tell(None, &Call::OnGroup(call));
                self.transport.idle_channel().into_iter().for_each(|mut channel| channel.disown());
                outcome
            }
        }
    }

    /// How many members a log can be read from.
    pub fn copies(&self) -> usize {
        1 + self.transport.replicas()
    }

    /// A client of the one with this number, from 1. Copy 0 is this link's own.
    pub fn copy(&self, number: usize) -> Result<Database> {
        self.check_open().and_then(|()| self.transport.replica(number - 1))
    }
}
