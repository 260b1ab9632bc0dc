//! Finding a position that is at or past everything committed, for linearizable reads.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use openraft::ReadPolicy;
use tamarack_base::Result;
use tokio::sync::mpsc::UnboundedReceiver;

use crate::errors::unavailable;
use crate::net::wire::{Petition, Reply};
use crate::progress::deadline;
use crate::shared::Shared;

/// A caller that waits.
pub(crate) struct Read {
    answer: mpsc::SyncSender<u64>,
    deadline: Option<Instant>,
}

impl Shared {
    pub(crate) fn read_position(&self, timeout: Duration) -> Result<u64> {
        self.progress.check()?;
        let (answer, position) = mpsc::sync_channel(1);
        _ = self.reads.send(Read { answer, deadline: deadline(Some(timeout)) });
        position.recv_timeout(timeout).or_else(|_| {
            self.progress.check()?;
            Err(unavailable("no leader with a majority has answered, so a read could be stale"))
        })
    }

    /// Asks once for all who are waiting. Those who come meanwhile need the next round, because this
    /// one began before they called.
    pub(crate) async fn serve_reads(self: Arc<Self>, mut arrivals: UnboundedReceiver<Read>) {
        let mut round = Vec::new();
        while !round.is_empty() || arrivals.recv_many(&mut round, usize::MAX).await > 0 {
            round.extend(std::iter::from_fn(|| arrivals.try_recv().ok()));
            if let Ok(Reply::Position(position)) = self.ask_leader(Petition::ReadPosition).await {
                round.drain(..).for_each(|read| _ = read.answer.send(position));
            } else {
                tokio::time::sleep(self.timeouts.retry()).await;
                round.retain(|read| read.deadline.is_none_or(|it| it > Instant::now()));
            }
        }
    }

    /// On the leader: its commit position, after a majority has confirmed that it leads.
    pub(crate) async fn confirm_commit(&self) -> Result<u64> {
        match self.raft.ensure_linearizable(ReadPolicy::ReadIndex).await {
            Ok(_) => Ok(self.progress.commit()),
            Err(cause) => Err(unavailable(cause.to_string())),
        }
    }
}
