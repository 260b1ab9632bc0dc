use tamarack_table::{Row, Table};

#[derive(Row)]
#[row(primary_key = "id")]
struct Item {
    id: i64,
}

fn load(items: &Table<Item>) {
    _ = items.load(None, "one");
}

fn main() {}
