//! The server's side of one connection.
//!
//! A transaction is served by a loop of its own, so that its scans and scopes can borrow it.

mod ages;
mod group;
mod indexes;
mod serving;
mod session;
mod streams;
mod transactions;
mod upkeep;

use std::convert::Infallible;
use std::time::Duration;

use serde::Serialize;
pub use serving::Serving;
use serving::{Next, Within};
pub use session::{Attendant, Limits, Session};
pub use streams::{Batch, Streamed};
use tamarack_base::{Error, ErrorKind, Result};

use super::calls::Ending;
use super::{failure_frame, malformed, put, wire};
use crate::Transaction;

/// Decodes and makes one call of a layer.
pub type LayerServer = fn(&mut Serving<'_, '_>, &[u8]) -> Result<()>;

/// The client's end of a connection.
pub trait Peer: Send {
    /// Returns false if nothing has come for `timeout`.
    fn receive(&mut self, frame: &mut Vec<u8>, timeout: Duration) -> Result<bool>;

    /// Returns false if nothing has been taken for `timeout`.
    fn send(&mut self, frame: &[u8], timeout: Duration) -> Result<bool>;

    /// Sends a last frame if it can, and closes.
    fn part(&mut self, frame: &[u8]);
}

/// A peer, with a limit on its silence.
struct Caller {
    peer: Box<dyn Peer>,
    patience: Duration,
    /// Why the connection must end.
    failure: Option<Error>,
}

impl Caller {
    fn silent(&self, fault: &str) -> Error {
        Error::new(
            ErrorKind::Unavailable,
            format!(
                "the client has {fault} for {:?}, so the server has closed its connection",
                self.patience
            ),
        )
    }

    fn send(&mut self, frame: &[u8]) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)?;
        if self.peer.send(frame, self.patience)? {
            Ok(())
        } else {
            Err(self.silent("taken nothing"))
        }
    }

    /// Puts a question in the middle of a call.
    fn ask(&mut self, question: &(impl Serialize + ?Sized)) -> Result<bool> {
        let mut frame = vec![wire::QUESTION];
        let answered = put(&mut frame, question)
            .and_then(|()| self.send(&frame))
            .and_then(|()| self.peer.receive(&mut frame, self.patience));
        let answer = answered.and_then(|has_come| match frame[..] {
            _ if !has_come => Err(self.silent("taken nothing")),
            [wire::ANSWER, answer] => Ok(answer != 0),
            _ => Err(malformed("an answer was due")),
        });
        answer.inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn reply(&mut self, outcome: Result<impl Serialize>) -> Result<()> {
        self.send(
            &outcome
                .and_then(|value| wire::reply_frame(&value))
                .unwrap_or_else(|error| failure_frame(&error)),
        )
    }
}

impl Session {
    /// Serves a connection until it ends, and returns why. Its transaction is rolled back.
    pub fn serve(&self, peer: Box<dyn Peer>, attendant: &Attendant) -> Error {
        let caller =
            &mut Caller { peer, patience: self.limits.idle_connection_timeout, failure: None };
        let Err(error) = self.serve_calls(caller, attendant);
        caller.peer.part(&wire::parting_frame(&error));
        error
    }

    fn serve_calls(&self, caller: &mut Caller, attendant: &Attendant) -> Result<Infallible> {
        loop {
            if let Next::Begin(txn, refusal) =
                Serving::new(self, caller, attendant, Within::Nothing).run()?
            {
                self.serve_transaction(caller, attendant, *txn, refusal)?;
            }
        }
    }

    fn serve_transaction(
        &self,
        caller: &mut Caller,
        attendant: &Attendant,
        txn: Transaction,
        refusal: Option<Error>,
    ) -> Result<()> {
        let id = txn.id();
        caller.patience = self.limits.idle_transaction_timeout;
        let mut serving = Serving::new(self, caller, attendant, Within::Transaction(&txn));
        serving.failure = refusal;
        let next = serving.run();
        let (failure, receipts) = serving.finish();
        caller.patience = self.limits.idle_connection_timeout;
        let is_prepared = txn.state().recorded.is_prepared;
        let outcome = match (next?, failure) {
            (Next::End(Ending::Commit), None) => txn.commit(),
            // Dropping it leaves a prepared one in doubt, as any failed commit does.
            (Next::End(Ending::Commit), Some(failure)) => {
                drop(txn);
                Err(failure)
            }
            (Next::End(Ending::Rollback), _) => txn.rollback(),
            (Next::End(Ending::Drop), _) => {
                drop(txn);
                Ok(())
            }
            (Next::Begin(..) | Next::Silence, _) => return self.outlive(caller, attendant, txn),
        };
        if !is_prepared {
            self.ages.lock().give_back(id);
        }
        caller.reply(
            outcome.map(|()| {
                receipts.iter().map(|receipt| receipt.lsn()).collect::<Vec<Option<u64>>>()
            }),
        )
    }

    /// Ends a transaction whose client is silent, and tells that if it speaks again.
    fn outlive(&self, caller: &mut Caller, attendant: &Attendant, txn: Transaction) -> Result<()> {
        let (is_prepared, limit) =
            (txn.state().recorded.is_prepared, self.limits.idle_transaction_timeout);
        let fate = if is_prepared { "left in doubt" } else { "rolled back" };
        let message = format!(
            "transaction {} was {fate} by the server, after it had been idle for the limit of {limit:?}",
            txn.id()
        );
        drop(txn);
        tracing::warn!("{message}");
        let error = Error::new(ErrorKind::InvalidState, message);
        match Serving::new(self, caller, attendant, Within::Expired(error.clone())).run()? {
            Next::End(Ending::Drop) => caller.reply(Ok([0_u64; 0].as_slice())),
            Next::End(Ending::Rollback) if !is_prepared => caller.reply(Ok([0_u64; 0].as_slice())),
            _ => caller.reply(Err::<(), Error>(error)),
        }
    }
}
