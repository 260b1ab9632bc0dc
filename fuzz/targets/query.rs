//! Any text as a query. One that runs must find as many rows with indexes as without.
#![no_main]

use std::sync::LazyLock;

use tamarack::prelude::*;
use tamarack::{Database, Datum, Query, Record, Result, Table, ToDatum};
use tamarack_base::sim::SimDisk;
use tamarack_fuzz::{Item, config, fill};

static TABLES: LazyLock<[Table<Record>; 2]> = LazyLock::new(|| {
    let db = Database::open(config(&SimDisk::new(0))).expect("it opens");
    let items = fill(&db).and_then(|()| db.open_table::<Item>()).expect("it is filled");
    [items.records(), db.open_join("a=Item >: b=Item").expect("it joins")]
});

fn count(query: &Query<Record>, arguments: &[Datum]) -> Result<u64> {
    query.rows(None, arguments)?.try_fold(0, |count, row| row.map(|_| count + 1))
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let arguments = [1.to_datum(), "awl".to_datum(), Datum::Null, [1, 2].to_datum()];
    _ = TABLES[0].database().open_join(text);
    for table in &*TABLES {
        let query = match table.projection(text) {
            Ok(query) => query,
            Err(error) => {
                assert!(error.span().is_none_or(|span| text.get(span).is_some()), "{error:?}");
                continue;
            }
        };
        let arguments = &arguments[..query.argument_count().min(arguments.len())];
        _ = query.explain(arguments);
        let (counted, indexed) = (query.count(None, arguments), count(&query, arguments));
        // Terms are tested in any order, so one plan may meet an error that another does not.
        if let (Ok(counted), Ok(indexed), Ok(scanned)) =
            (counted, indexed, count(&query.use_indexes(false), arguments))
            && !["random", "first", "last", "rows"].iter().any(|word| text.contains(word))
        {
            assert_eq!((counted, indexed), (scanned, scanned));
        }
    }
});
