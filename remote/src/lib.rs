#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod client;
mod hello;
#[doc(hidden)]
pub mod internal;
mod pool;
mod route;
mod server;
mod service;

pub use client::ClientConfig;
pub use server::{Server, ServerConfig};
pub use tamarack_net::{Address, ClientTls, ServerTls, Token, Tokens};
pub use tamarack_txn::internal::link::Pipelining;
use tamarack_txn::{Database, Result};

/// Serving a [`Database`], and connecting to one.
pub trait Remote: sealed::IsDatabase {
    /// A server for this database, which listens nowhere until it is [told to](Server::listen). It
    /// keeps the database open, and stops if that is closed.
    fn new_server(&self, config: ServerConfig) -> Result<Server>;

    /// Connects to a server. The result has the server's default durability and time-outs.
    ///
    /// It opens more connections as it needs them: one for each open transaction and each call under
    /// way. If one is lost, its transaction is rolled back and the call fails with
    /// [`Unavailable`](tamarack_txn::ErrorKind::Unavailable), or with
    /// [`OutcomeUnknown`](tamarack_txn::ErrorKind::OutcomeUnknown) if it may have committed. Later
    /// calls connect again.
    fn connect(config: ClientConfig) -> Result<Database>;
}

impl Remote for Database {
    fn new_server(&self, config: ServerConfig) -> Result<Server> {
        Server::new(self, config)
    }

    fn connect(config: ClientConfig) -> Result<Database> {
        config.connect(None)
    }
}

mod sealed {
    pub trait IsDatabase {}

    impl IsDatabase for tamarack_txn::Database {}
}
