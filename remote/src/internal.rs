//! For Tamarack's own tests. None of this is stable.

use std::time::Duration;

use tamarack_txn::{Config, Database, Result};

use crate::{ClientConfig, Remote, ServerConfig, Token};

/// Whether the suites are to run against a client.
pub fn is_testing_a_client() -> bool {
    std::env::var_os("TAMARACK_CLIENT").is_some()
}

/// Opens a database. [When a client is tested](is_testing_a_client), it is behind a server on loopback,
/// and closing or dropping the client does the same to it.
pub fn open_under_test(config: Config) -> Result<Database> {
    let db = Database::open(config)?;
    if !is_testing_a_client() {
        return Ok(db);
    }
    let token = Token::new(tamarack_net::new_nonce()?)?;
    let server = db.new_server(
        ServerConfig::new(token.clone()).idle_transaction_timeout(Duration::from_secs(3600)),
    )?;
    ClientConfig::new(server.listen("127.0.0.1:0")?, token).connect(Some((server, db)))
}
