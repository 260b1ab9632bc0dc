//! The thread that syncs the log, so that appends and replication go on meanwhile.

use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::thread::JoinHandle;

use openraft::storage::IOFlushed;
use tamarack_base::Result;

use super::Store;
use crate::threads;
use crate::types::Types;

/// Takes the callbacks of appends. The thread ends when all of these are dropped.
pub(super) type Flusher = Sender<IOFlushed<Types>>;

pub(super) fn spawn(store: Arc<Store>) -> Result<(Flusher, JoinHandle<()>)> {
    let (flusher, callbacks) = mpsc::channel::<IOFlushed<Types>>();
    let thread = threads::spawn("raft-sync", move || {
        while let Ok(first) = callbacks.recv() {
            let group: Vec<_> = [first].into_iter().chain(callbacks.try_iter()).collect();
            let synced = store.sync();
            for callback in group {
                callback.io_completed(synced.clone().map_err(|error| store.fatal(error)));
            }
        }
    })?;
    Ok((flusher, thread))
}
