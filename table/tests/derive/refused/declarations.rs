use tamarack_table::Row;

#[derive(Row)]
#[row(key = "id")]
struct UnknownSetting {
    id: i64,
}

#[derive(Row)]
struct KeyOnField {
    #[row(primary_key)]
    id: i64,
}

#[derive(Row)]
struct Generic<T> {
    id: T,
}

#[derive(Row)]
struct Tuple(i64);

fn main() {}
