//! The language and its values, with no storage.

mod conversions;
mod limits;
mod mutations;
mod numbers;
mod values;

use tamarack_base::Result;
use tamarack_query::{DataType, Datum, Filter};

fn compile(query: &str, arguments: &[Datum]) -> Result<Filter> {
    use DataType::*;
    let columns = [("n", I32), ("x", F64), ("name", Text), ("été", Date), ("price", Decimal)];
    Filter::new(columns, query, arguments)
}

fn row() -> [Datum; 5] {
    [Datum::Int(7), Datum::Float(0.5), Datum::Text("日本".into()), Datum::Null, Datum::Int(3)]
}
