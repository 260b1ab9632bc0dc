//! What the tests share.

use std::ops::Deref;
use std::time::{Duration, Instant};

use tamarack_net::{Connection, Dialer};
use tamarack_remote::*;
use tamarack_txn::{Config, Database, Error, ErrorKind, Index, Result};

/// Only a test that has already failed waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);
pub(crate) const SECRET: &str = "the first of the secrets";

pub(crate) fn token() -> Token {
    Token::new(SECRET).unwrap()
}

/// A database in memory, which can also be used directly, and its server.
pub(crate) struct Served {
    pub(crate) server: Server,
    pub(crate) address: Address,
    db: Database,
}

impl Served {
    pub(crate) fn new() -> Self {
        Self::with(|config| config)
    }

    pub(crate) fn with(configure: impl FnOnce(ServerConfig) -> ServerConfig) -> Self {
        Self::of(Config::in_memory().lock_timeout(PATIENCE), "127.0.0.1:0", configure)
    }

    pub(crate) fn of(
        config: Config,
        address: impl std::fmt::Display,
        configure: impl FnOnce(ServerConfig) -> ServerConfig,
    ) -> Self {
        let db = Database::open(config).unwrap();
        let server = db.new_server(configure(ServerConfig::new(token()))).unwrap();
        Self { address: server.listen(address).unwrap(), server, db }
    }

    pub(crate) fn config(&self) -> ClientConfig {
        ClientConfig::new(&self.address, token())
    }

    pub(crate) fn client(&self) -> Database {
        Database::connect(self.config()).unwrap()
    }

    /// A connection that has been greeted, for frames made by hand.
    pub(crate) fn raw(&self) -> Connection {
        let mut connection = Dialer::new(token()).connect(&self.address, 1).unwrap();
        assert_eq!(
            exchange(
                &mut connection,
                &[&[1, 0][..], &tamarack_net::new_nonce().unwrap(), &[0]].concat()
            )[0],
            0
        );
        connection
    }

    /// Nothing is left of the clients that have gone, and a new one can work.
    pub(crate) fn assert_unharmed(&self) {
        wait_until(|| {
            self.stats().is_ok_and(|it| (it.transactions, it.locks, it.snapshots) == (0, 0, 0))
        });
        let index = self.client().open_index("bystander").unwrap();
        assert!(index.store(None, "a", "1").and_then(|()| index.delete(None, "a")).unwrap());
    }
}

impl Deref for Served {
    type Target = Database;

    fn deref(&self) -> &Database {
        &self.db
    }
}

pub(crate) fn stock(db: &Database) -> Index {
    db.open_index("stock").unwrap()
}

/// With 100-byte values.
pub(crate) fn fill(db: &Database, count: u32) {
    let index = stock(db);
    db.transact(|txn| (0..count).try_for_each(|key| index.store(txn, key.to_be_bytes(), [7; 100])))
        .unwrap();
}

pub(crate) fn exchange(connection: &mut Connection, frame: &[u8]) -> Vec<u8> {
    let mut reply = Vec::new();
    connection.send(&[frame]).unwrap();
    assert!(connection.receive(&mut reply, Some(PATIENCE)).unwrap());
    reply
}

#[track_caller]
pub(crate) fn fails<T>(outcome: Result<T>, kind: ErrorKind, words: &str) -> Error {
    let error = outcome.map(drop).unwrap_err();
    assert!(
        error.kind() == kind
            && error.to_string().contains(words)
            && !error.to_string().contains("secrets"),
        "{error:?}"
    );
    error
}

#[track_caller]
pub(crate) fn wait_until(mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < PATIENCE, "it never happened");
        std::thread::yield_now();
    }
}
