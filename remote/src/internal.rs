//! For Tamarack's own tests. None of this is stable.

use std::time::Duration;

use tamarack_txn::{Config, Database, Error, ErrorKind, Result};

use crate::{ClientConfig, Pipelining, Remote, ServerConfig, Token};

/// Opens a database. If `TAMARACK_CLIENT` is `waiting` or `pipelining`, it is behind a server on
/// loopback, and closing or dropping the client does the same to it.
pub fn open_under_test(config: Config) -> Result<Database> {
    let db = Database::open(config)?;
    let pipelining = match std::env::var("TAMARACK_CLIENT").as_deref() {
        Ok("waiting") => Pipelining::Never,
        Ok("pipelining") => Pipelining::Managed,
        Ok(other) => {
            return Err(Error::new(
                ErrorKind::InvalidArgument,
                format!("TAMARACK_CLIENT cannot be {other:?}"),
            ));
        }
        Err(_) => return Ok(db),
    };
    let token = Token::new(tamarack_net::new_nonce()?)?;
    let server = db.new_server(
        ServerConfig::new(token.clone()).idle_transaction_timeout(Duration::from_secs(3600)),
    )?;
    ClientConfig::new(server.listen("127.0.0.1:0")?, token)
        .pipelining(pipelining)
        .connect(Some((server, db)))
}
