//! Reading the answers of both databases, and finding where they differ.

use std::collections::BTreeMap;

use rusqlite::Connection;
use tamarack_table::Rows;

use crate::Outcome;
use crate::values::{show, show_sql};

pub(crate) type Answer = Vec<Vec<String>>;

pub(crate) fn ours(rows: Rows<'_>) -> Outcome<Answer> {
    rows.map(|row| Ok(row?.iter().map(|it| show(it.1)).collect())).collect()
}

pub(crate) fn sqlite(sqlite: &Connection, sql: &str) -> Outcome<Answer> {
    let mut statement = sqlite.prepare(sql)?;
    let count = statement.column_count();
    let rows = statement
        .query_map([], |row| (0..count).map(|it| row.get_ref(it).map(show_sql)).collect())?;
    Ok(rows.collect::<Result<_, _>>()?)
}

/// Checks a page of the rows `all`. Those that tie in the `sorted` columns may come in any order.
pub(crate) fn check(
    got: &Answer,
    all: &Answer,
    sorted: &[usize],
    offset: usize,
    limit: usize,
) -> Outcome {
    let mut left = BTreeMap::new();
    all.iter().for_each(|row| *left.entry(row).or_insert(0) += 1);
    let page: Vec<_> = all.iter().skip(offset).take(limit).collect();
    for (place, row) in got.iter().enumerate() {
        let (count, wanted) = (left.entry(row).or_insert(0), page.get(place));
        *count -= 1;
        if *count < 0 || wanted.is_none_or(|wanted| sorted.iter().any(|&it| row[it] != wanted[it]))
        {
            let counts = format!("{} rows, SQLite {}", got.len(), page.len());
            return Err(format!("{counts}: row {place} is {row:?}, in SQLite {wanted:?}").into());
        }
    }
    if got.len() < page.len() {
        let missing = left.iter().find(|it| *it.1 > 0).map(|it| it.0);
        return Err(format!("{} rows, SQLite {}: no {missing:?}", got.len(), page.len()).into());
    }
    Ok(())
}

#[test]
fn only_ties_may_differ() {
    let rows = |text: &str| -> Answer {
        text.split(' ').map(|row| row.chars().map(String::from).collect()).collect()
    };
    let all = rows("1a 1b 2c");
    check(&rows("1b 1a 2c"), &all, &[0], 0, 9).unwrap();
    check(&rows("1a 2c"), &all, &[0], 1, 2).unwrap();
    for wrong in ["1a 1b", "1a 1a 2c", "2c 1a 1b", "1a 1b 2d", "1a 1b 2c 2c"] {
        assert!(check(&rows(wrong), &all, &[0], 0, 9).is_err(), "{wrong}");
    }
}
