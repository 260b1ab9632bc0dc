//! A filter skips files, and never a row that it is true of.

use tamarack::{Datum, Result, args};

use crate::fixture::{Lake, file_by_file, files, lines};

const COLUMNS: &str =
    "n i32, x f64, d decimal, s text, day date, at timestamp, local datetime, ok bool";

/// Six files of two rows.
fn lake() -> (Lake, tamarack::Table) {
    let lake = Lake::new();
    let floats = [-2.0, -0.0, 0.0, 1.5, 2.5, f64::NAN, 3.5, 4.5, 5.5, f64::INFINITY];
    let row = |n: usize| {
        let Some(x) = floats.get(n) else { return vec![Datum::Null; 8] };
        let (day, long) = (format!("2024-01-1{n}"), "long ".repeat(20));
        let local = format!("{day}T00:00:00.000{n}01");
        args![
            n as i32,
            x,
            format!("{n}.25"),
            format!("{n}{long}{n}"),
            day,
            format!("{local}Z"),
            local,
            n > 4
        ]
        .to_vec()
    };
    let stored = lake.stored(COLUMNS, (0..12).map(row));
    lake.export().rows_per_file(2).write(&stored).unwrap();
    (lake, stored)
}

#[test]
fn a_filtered_scan_equals_a_filtered_table() {
    let (lake, stored) = lake();
    let (delta, long) = (lake.open(), "long ".repeat(20));
    let table = delta.table(&lake.db).unwrap();
    let constants = [
        ("n", args![-1, 0, 3, 4.5, 9, 1_i64 << 40, None::<i32>].to_vec()),
        ("x", args![0.0, -0.0, 2.5, 3, 100.0, f64::NAN, f64::INFINITY].to_vec()),
        ("d", args![3, 3.25, "3.251"].to_vec()),
        ("s", args!["", "3", format!("3{long}3")].to_vec()),
        ("day", args!["2024-01-13"].to_vec()),
        ("at", args!["2024-01-13T00:00:00.000301Z", "2024-01-13T00:00:00.0003005Z"].to_vec()),
        ("local", args!["2024-01-12T00:00:00.000201", "2024-01-13T00:00:00.0001"].to_vec()),
    ];
    for (column, values) in constants {
        for (value, operator) in
            values.iter().flat_map(|it| ["<", "<=", "==", "!=", ">=", ">"].map(|op| (it, op)))
        {
            for filter in [format!("{column} {operator} ?"), format!("!(? {operator} {column})")] {
                let arguments = std::slice::from_ref(value);
                let expected = lines(stored.project(None, &filter, arguments).unwrap());
                let scan = delta.scan().filter(&filter, arguments).build().unwrap();
                assert_eq!(lines(scan.records().unwrap()), expected, "{filter} with {value}");
                assert_eq!(
                    lines(table.project(None, &filter, arguments).unwrap()),
                    expected,
                    "{filter}"
                );
            }
        }
    }
}

#[test]
fn statistics_leave_files_out() {
    let (lake, stored) = lake();
    let many: Vec<String> = (-70..2).map(|it| it.to_string()).collect();
    let many = format!("n in ({})", many.join(", "));
    for (filter, count) in [
        ("n == 3", 1),
        ("n in (0, 9)", 2),
        (&many, 1),
        ("!(n in (0, 9))", 6),
        ("n < 2 || n > 7", 2),
        ("!(n < 2 || n > 3)", 1),
        ("n == 3 && ok", 1),
        ("n == 3 || ok", 6),
        ("!(n > 1 && n * 2 > 9)", 6),
        ("n == null", 1),
        ("n != null", 5),
        ("x < -1", 1),
        ("d > 7.5", 1),
        ("s < \"2\"", 1),
        ("day >= \"2024-01-18\"", 1),
        ("at > \"2024-01-17T12:00:00Z\"", 1),
        ("local < \"2024-01-11T12:00:00\"", 1),
    ] {
        let scan = lake.scan(filter);
        let expected = lines(stored.project(None, filter, &[]).unwrap());
        assert_eq!(lines(scan.records().unwrap()), expected, "{filter}");
        assert_eq!(
            file_by_file(&scan).iter().map(|it| it.num_rows()).sum::<usize>(),
            expected.len()
        );
        assert_eq!(files(&scan).len(), count, "{filter}");
    }
}

#[test]
fn a_query_does_not_open_what_it_skips() {
    let lake = Lake::sales();
    let needed = files(&lake.scan("id == 25"));
    for file in files(&lake.scan("")).iter().filter(|file| !needed.contains(file)) {
        std::fs::remove_file(file.local_path().unwrap()).unwrap();
    }
    let table = lake.open().table(&lake.db).unwrap();
    let count = |query: &str, arguments: &[Datum]| {
        table.project(None, query, arguments)?.try_fold(0, |n, row| row.map(|_| n + 1))
    };
    assert_eq!(count("id == ?", args![25]).unwrap(), 1);
    assert_eq!(count("region == ?2 && id < ?1 + 5", args![25, "south"]).unwrap(), 10);
    let whole: Result<i32> = count("", &[]);
    assert!(whole.is_err());
}
