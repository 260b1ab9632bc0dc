#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod accessor;
mod admin;
mod config;
mod cursor;
#[cfg(feature = "txn")]
mod database;
mod errors;
mod member;
mod message;
mod net;
mod open;
mod pen;
mod progress;
mod reads;
mod replicator;
mod shared;
#[cfg(feature = "sim")]
#[doc(hidden)]
pub mod sim;
mod snapshot;
mod socket;
mod status;
mod store;
mod stream;
mod supervisor;
mod tenure;
mod threads;
mod types;
mod unfinished;

pub use accessor::{Accessor, Next};
pub use config::ReplicatorConfig;
pub use cursor::Interrupter;
#[cfg(feature = "txn")]
pub use database::Replicate;
pub use member::{Member, Role};
pub use message::{MAX_MESSAGE_LEN, MessageReader, MessageReplicator, MessageWriter};
pub use pen::MAX_UNFINISHED_LEN;
pub use replicator::Replicator;
pub use snapshot::{SnapshotOptions, SnapshotReceiver, SnapshotSender, SnapshotWriter};
pub use socket::Socket;
pub use stream::{StreamReader, StreamReplicator, StreamWriter};
pub use tamarack_base::{Error, ErrorKind, Result};
pub use tamarack_net::{Address, ClientTls, ServerTls, Token, Tokens};

/// For Tamarack's other crates. It is not stable.
#[doc(hidden)]
pub mod internal {
    use std::sync::Arc;

    use crate::Replicator;

    /// What listens on the member's port, unless its network is simulated. It closes with the member.
    pub fn acceptor(replicator: &Replicator) -> Option<Arc<tamarack_net::Acceptor>> {
        replicator.owner.listener.acceptor()
    }
}
