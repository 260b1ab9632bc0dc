//! Handing a server's connections to their clients' sessions.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tamarack_net::{Connection, Service};
use tamarack_txn::internal::link::{
    LayerServer, Limits, Peer, Session, Wishes, failure_frame, malformed, reply_frame,
};
use tamarack_txn::{Database, Error, ErrorKind, Result};

use crate::hello::{self, SessionId, VERSION};

/// In the order of their numbers, from 1.
const LAYERS: &[LayerServer] = &[tamarack_table::serve, tamarack_reader::serve];

pub(crate) struct DatabaseService {
    db: Database,
    limits: Limits,
    /// Each lives as long as it has a connection.
    sessions: Mutex<HashMap<SessionId, Weak<Session>>>,
}

impl DatabaseService {
    pub(crate) fn new(db: &Database, limits: Limits) -> Self {
        Self { db: db.clone(), limits, sessions: Mutex::default() }
    }

    fn hear_hello(&self, connection: &mut Connection) -> Result<(SessionId, Wishes)> {
        let mut frame = Vec::new();
        if !connection.receive(&mut frame, Some(self.limits.idle_connection_timeout))? {
            return Err(Error::new(ErrorKind::Unavailable, "the client has said nothing"));
        }
        match hello::decode(&frame) {
            Some((version, _)) if version > VERSION => Err(Error::new(
                ErrorKind::NewerFormat,
                format!(
                    "the client has version {version} of the calls, and the server only {VERSION}"
                ),
            )),
            Some((_, Some(session))) => Ok(session),
            _ => Err(malformed("it is no greeting")),
        }
    }

    fn join(&self, id: SessionId, wishes: Wishes) -> Arc<Session> {
        let mut sessions = self.sessions.lock();
        sessions.get(&id).and_then(Weak::upgrade).unwrap_or_else(|| {
            if sessions.len() == sessions.capacity() {
                sessions.retain(|_, session| session.strong_count() > 0);
            }
            let session = Arc::new(Session::new(&self.db, self.limits, wishes, LAYERS));
            sessions.insert(id, Arc::downgrade(&session));
            session
        })
    }
}

impl Service for DatabaseService {
    fn serve(&self, mut connection: Connection) -> Result<()> {
        let session = match self.hear_hello(&mut connection) {
            Ok((id, wishes)) => self.join(id, wishes),
            Err(error) => {
                Client(connection).part(&failure_frame(&error));
                return Err(error);
            }
        };
        let attendant = session.attendant();
        let theirs = Arc::downgrade(&attendant);
        connection
            .on_hang_up(move || theirs.upgrade().iter().for_each(|attendant| attendant.hang_up()));
        connection.set_max_frame(self.limits.max_frame);
        connection.send(&[&reply_frame(&(session.terms(), session.roster()))?])?;
        Err(session.serve(Box::new(Client(connection)), &attendant))
    }

    fn has_ended(&self) -> bool {
        self.db.is_closed()
    }
}

struct Client(Connection);

impl Peer for Client {
    fn receive(&mut self, frame: &mut Vec<u8>, timeout: Duration) -> Result<bool> {
        self.0.receive(frame, Some(timeout))
    }

    fn send(&mut self, frame: &[u8], timeout: Duration) -> Result<bool> {
        self.0.queue(&[frame])?;
        self.0.flush(Some(timeout))
    }

    fn part(&mut self, frame: &[u8]) {
        // One that has stopped reading would not hear it.
        if self.0.queued() == 0 && self.0.queue(&[frame]).is_ok() {
            self.0.finish();
        }
    }
}
