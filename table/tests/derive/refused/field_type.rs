use tamarack_table::Row;

struct Colour;

#[derive(Row)]
struct Item {
    colour: Colour,
}

fn main() {}
