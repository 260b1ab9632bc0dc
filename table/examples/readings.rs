//! Keeps a sensor's readings under a compound key, and smooths them with a window.

use tamarack_table::{Row, Tables, args};
use tamarack_txn::{Config, Database, Result};

#[derive(Row)]
#[row(primary_key = "sensor, minute")]
struct Reading {
    sensor: String,
    minute: u32,
    degrees: f64,
}

fn main() -> Result<()> {
    let db = Database::open(Config::in_memory())?;
    let readings = db.open_table::<Reading>()?;
    for (minute, degrees) in (0..).zip([18.0, 18.5, 21.5, 19.0, 19.5]) {
        readings.insert(None, &Reading { sensor: "cellar".into(), minute, degrees })?;
    }
    println!("At minute 2: {}", readings.load(None, ("cellar", 2))?.degrees);

    let query = "{; +minute, smooth = round(avg(degrees, range: -2..0), 1)} sensor == ?";
    for row in readings.project(None, query, args!["cellar"])? {
        println!("{:?}", row?);
    }
    Ok(())
}
