//! A counter that survives power cuts, on this crate alone. Each record is the whole state, so only
//! the last is needed.
//!
//! ```sh
//! cargo run -p tamarack-log --example counter -- data/visits 1000
//! ```

use std::error::Error;
use std::sync::Arc;

use tamarack_log::fs::OsFileSystem;
use tamarack_log::{Log, LogConfig, Position};

/// Keeps another program's log from being taken for this one's.
const IDENTITY: u128 = u128::from_be_bytes(*b"example: counter");

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, path, steps] = &arguments[..] else { return Err("give a path and a number".into()) };
    let config = LogConfig::new(Arc::new(OsFileSystem), path, IDENTITY).segment_size(64 << 10);
    let log = match Log::exists(&config)? {
        true => Log::open_from_oldest(config)?,
        false => Log::create(config, Position::default())?,
    };

    let (mut reader, mut count) = (log.reader(log.start())?, 0);
    while let Some(record) = reader.next_record()? {
        count = u64::from_le_bytes(record.payload().try_into()?);
    }
    for _ in 0..steps.parse()? {
        count += 1;
        let record = log.append(&[&count.to_le_bytes()])?;
        log.sync_to(record.end)?;
        log.trim_before(record.start)?;
    }
    println!("{count}");
    Ok(log.close()?)
}
