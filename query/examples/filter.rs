//! Prints the planets that pass a filter: `cargo run --example filter -- 'moons in [1, 2]'`.

use tamarack_query::{DataType, Filter, args};

fn main() -> tamarack_base::Result<()> {
    let query = std::env::args().nth(1).unwrap_or("moons > 0".into());
    let filter = Filter::new([("name", DataType::Text), ("moons", DataType::U8)], &query, args![])?;
    for (name, moons) in [("Mercury", 0), ("Venus", 0), ("Earth", 1), ("Mars", 2)] {
        if filter.matches(args![name, moons])? {
            println!("{name}");
        }
    }
    Ok(())
}
