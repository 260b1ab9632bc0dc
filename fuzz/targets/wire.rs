//! Any frames from a client that has the token. Each must be answered.
#![no_main]

use std::time::Duration;

use tamarack::remote::{Remote, ServerConfig, Token};
use tamarack::{Config, Database, Result};
use tamarack_fuzz::fill;
use tamarack_net::{Connection, Dialer};

const PATIENCE: Duration = Duration::from_secs(20);
/// The one call whose work is to wait.
const AWAIT_WAKES: &[u8] = &[0, 1];
const PARTING: u8 = 3;

fn token() -> Result<Token> {
    Token::new("the token of a fuzzer")
}

/// Returns whether the server has said that it closes the connection.
fn exchange(connection: &mut Connection, parts: &[&[u8]]) -> Result<bool> {
    let mut reply = Vec::new();
    connection.send(parts)?;
    assert!(connection.receive(&mut reply, Some(PATIENCE))?, "no reply");
    Ok(reply.first() == Some(&PARTING))
}

/// A new database each time, so that an input replays alone.
fn converse(mut input: &[u8]) -> Result<()> {
    let config = Config::in_memory().cache_size(1 << 20).lock_timeout(Duration::ZERO);
    let db = Database::open(config.retry_timeout(Duration::ZERO))?;
    fill(&db)?;
    let server = db.new_server(ServerConfig::new(token()?))?;
    let mut connection = Dialer::new(token()?).connect(&server.listen("127.0.0.1:0")?, 1)?;
    exchange(&mut connection, &[&[1, 0], &tamarack_net::new_nonce()?, &[0]])?;
    // Each call has its length in front.
    while let Some((&len, rest)) = input.split_first() {
        let call;
        (call, input) = rest.split_at(rest.len().min(len.into()));
        if !call.starts_with(AWAIT_WAKES) && exchange(&mut connection, &[&[0], call])? {
            break;
        }
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| converse(input).expect("every call is answered"));
