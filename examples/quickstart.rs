//! A small shop: typed rows, a transaction, and queries with a join. `bank.rs` shows plain keys and
//! values, with many threads.

use tamarack::{Config, Database, Decimal, Result, prelude::*};

#[derive(Row, Debug)]
#[row(primary_key = "id", alternate_key = "name", index = "-price")]
struct Item {
    #[row(automatic)]
    id: i64,
    name: String,
    price: Decimal,
    in_stock: u32,
}

/// With no primary key, rows stay in the order in which they came.
#[derive(Row)]
#[row(index = "item")]
struct Sale {
    item: i64,
    qty: u32,
}

fn main() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let db = Database::open(Config::at(dir.path().join("shop")))?;
    let (items, sales) = (db.open_table::<Item>()?, db.open_table::<Sale>()?);

    let mut ids = Vec::new();
    for (name, price) in [("awl", "4.50"), ("bolt", "0.20"), ("clamp", "12.00")] {
        let item = Item { id: 0, name: name.into(), price: price.parse()?, in_stock: 40 };
        ids.push(items.insert(None, &item)?);
    }

    // The stock falls and the sale is recorded, durably, or neither happens.
    for (id, qty) in [(ids[0], 2), (ids[1], 30), (ids[0], 1)] {
        db.transact(|txn| {
            let item = items.load(txn, id)?;
            items.update(txn, id, Item::patch().in_stock(item.in_stock - qty))?;
            sales.insert(txn, &Sale { item: id, qty })
        })?;
    }

    println!("Over 1.00, the dearest first:");
    for item in items.select(None, "{-price, *} price > ?", args![1])? {
        println!("  {:?}", item?);
    }

    println!("Takings:");
    let sold = db.open_join("i=Item : s=Sale")?;
    let query = "{i.name; -takings = sum(s.qty * i.price)} s.item == i.id";
    for row in sold.project(None, query, args![])? {
        let row = row?;
        println!("  {:<6}{:>6}", row.get::<String>("i.name")?, row.get::<Decimal>("takings")?);
    }

    print!("How that was answered:\n{}", sold.projection(query)?.explain(args![])?);
    println!("Every page and index checks out: {}", db.verify()?.is_ok());
    Ok(())
}
