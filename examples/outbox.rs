//! An outbox on tokio: orders and their messages commit together, and a task sends the messages.
//!
//! Run it with `cargo run --example outbox --features async`.

use futures_lite::StreamExt;
use tamarack::logs::{Event, Log, Reader};
use tamarack::prelude::*;
use tamarack::{Config, Database, Result};

const ORDERS: u32 = 5;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = tempfile::tempdir()?;
    let db = Database::open(Config::at(dir.path().join("shop")))?;
    let (orders, outbox) = (db.open_index("orders")?, db.open_log("outbox")?);
    let sender = tokio::spawn(send_messages(outbox.clone()));

    for number in 1..=ORDERS {
        let txn = db.begin();
        orders.store(&txn, number.to_be_bytes(), "3 apples")?;
        outbox.append_in(&txn, format!("order {number} was placed"))?;
        txn.commit_async().await?;
    }
    Ok(sender.await??)
}

/// Trimming what was sent is all the state that it needs: after a restart it goes on from there.
async fn send_messages(outbox: Log) -> Result<()> {
    let mut reader = Reader::new();
    reader.set_reader_name("sender").start_reading(&outbox, ..)?;
    let (mut events, mut sent) = (reader.into_stream(), 0);
    while sent < ORDERS
        && let Some(event) = events.try_next().await?
    {
        if let Event::Record(record) = event {
            println!("sending {}: {}", record.lsn(), String::from_utf8_lossy(record.payload()));
            let txn = outbox.database().begin();
            outbox.trim_in(&txn, record.lsn())?;
            txn.commit_async().await?;
            sent += 1;
        }
    }
    Ok(())
}
