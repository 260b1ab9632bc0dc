use tamarack_table::Row;

#[derive(Row)]
#[row(primary_key = "id", index = "-prize")]
struct UnknownColumn {
    id: i64,
    price: i32,
}

#[derive(Row)]
#[row(primary_key = "id; name")]
struct NotAList {
    id: i64,
}

#[derive(Row)]
#[row(primary_key = "tags")]
struct SerdeInKey {
    #[row(serde)]
    tags: Vec<String>,
}

#[derive(Row)]
#[row(primary_key = "id, part")]
struct AutomaticNotLast {
    #[row(automatic)]
    id: i64,
    part: i64,
}

#[derive(Row)]
#[row(primary_key = "id")]
struct AutomaticText {
    #[row(automatic)]
    id: String,
}

fn main() {}
