//! Queries that are large but fair are planned and run, on a test's small stack.

use tamarack_remote::internal::open_under_test;
use tamarack_table::{Column, Datum, Schema, Table, Tables, args};
use tamarack_txn::Config;

use crate::Outcome;
use crate::values::list;

/// In each of 100 rows, column `cN` is the row's number plus N.
fn table(columns: usize) -> Outcome<Table> {
    let builder = Schema::builder("Wide").primary_key("c0").index("c1").index("c2, c3");
    let builder = (0..columns).fold(builder, |it, n| it.column(Column::of::<i32>(format!("c{n}"))));
    let table = open_under_test(Config::in_memory())?.open_records(&builder.build()?)?;
    for row in 0..100 {
        let mut record = table.new_record();
        for place in 0..columns {
            record.set_at(place, Datum::Int(row + place as i64))?;
        }
        table.insert(None, &record)?;
    }
    Ok(table)
}

fn count(table: &Table, text: &str, arguments: &[Datum]) -> Outcome<usize> {
    let txn = table.database().begin();
    Ok(table.project(&txn, text, arguments)?.collect::<Result<Vec<_>, _>>()?.len())
}

#[test]
fn a_list_of_a_hundred_thousand() -> Outcome {
    let (table, even) = (table(5)?, (0..100_000).map(|it| it * 2).collect::<Vec<i32>>());
    let items = list(even.iter().map(i32::to_string));
    for column in ["c0", "c1", "c4"] {
        assert_eq!(count(&table, &format!("{column} in [{items}]"), &[])?, 50);
        assert_eq!(count(&table, &format!("{column} in ?"), args![even])?, 50);
    }
    Ok(())
}

#[test]
fn ten_thousand_terms() -> Outcome {
    let table = table(5)?;
    let shapes = [
        ("c0 == #", " || "),
        ("c1 == #", " || "),
        ("c4 == #", " || "),
        ("c2 == # && c3 > #", " || "),
        ("c0 == # || c2 == #", " || "),
        ("c0 != #", " && "),
        ("(c0 < # || c0 > #)", " && "),
    ];
    for (term, operator) in shapes {
        let terms: Vec<_> =
            (0..10_000).map(|it| term.replace('#', &(it * 2).to_string())).collect();
        assert_eq!(count(&table, &terms.join(operator), &[])?, 50, "{term}");
    }
    Ok(())
}

#[test]
fn two_thousand_columns() -> Outcome {
    let table = table(2000)?;
    let each = |form: &str| list((0..2000).map(|it| form.replace('#', &it.to_string())));
    for items in [each("-c#"), each("v# = c# + 1"), each("c#") + "; n = count()"] {
        assert_eq!(count(&table, &format!("{{{items}}} c7 < 57"), &[])?, 50);
    }
    assert_eq!(count(&table, &format!("{{; {}}}", each("s# = sum(c#)")), &[])?, 1);
    Ok(())
}
