//! An outbox consumer that can be killed at any moment. It prints each message at least once, and
//! keeps its place beside the data, so that several consumers can share one outbox.
//!
//! ```sh
//! cargo run --example consumer -- data/shop mailer "order 1 was placed" "order 2 was placed"
//! cargo run --example consumer -- data/shop mailer    # nothing is left
//! cargo run --example consumer -- data/shop auditor   # another starts from the beginning
//! ```

use std::error::Error;
use std::io::{self, Write};

use tamarack::logs::{Event, Log, Lsn, Reader};
use tamarack::prelude::*;
use tamarack::{Config, Database, Durability, Table};

/// Where a consumer goes on.
#[derive(Row)]
#[row(primary_key = "consumer")]
struct Place {
    consumer: String,
    next: u64,
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, path, name, messages @ ..] = &arguments[..] else {
        return Err("give a path, a consumer's name, and any messages to add".into());
    };
    let db = Database::open(Config::at(path))?;
    let outbox = db.open_log("outbox")?;
    // A real producer changes its tables in the same transaction.
    db.transact(|txn| messages.iter().try_for_each(|it| outbox.append_in(txn, it).map(drop)))?;
    consume(&outbox, &db.open_table()?, name)
}

fn consume(outbox: &Log, places: &Table<Place>, name: &str) -> Result<(), Box<dyn Error>> {
    let start = places.try_load(None, name)?.map_or(Lsn::OLDEST, |place| place.next.into());
    let mut reader = Reader::new();
    // With `start..` it would wait for more.
    reader.set_reader_name(name).start_reading(outbox, start..=outbox.tail()?)?;
    for event in reader.into_events() {
        let event = event?;
        match &event {
            Event::Record(message) => {
                let text = String::from_utf8_lossy(message.payload());
                writeln!(io::stdout(), "{} {text:?}", message.lsn())?;
            }
            Event::Gap(gap) if gap.kind().is_harmless() => {}
            Event::Gap(gap) => eprintln!("{name} has missed messages: {gap}"),
        }
        if let Some(next) = event.resume_from() {
            let place = Place { consumer: name.into(), next: next.get() };
            // If a power cut takes this commit, the message is only sent again.
            outbox.database().transact_with(Durability::NoSync, |txn| places.store(txn, &place))?;
        }
    }
    Ok(())
}
