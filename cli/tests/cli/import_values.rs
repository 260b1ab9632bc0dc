//! The types that columns get, and that no value changes on the way.

use crate::fixture::{Folder, imported, refused};

fn file(cells: &[&str]) -> String {
    cells.iter().zip(1..).fold("id,v\n".into(), |text, (cell, id)| format!("{text}{id},{cell}\n"))
}

/// The type and the values of a column with these cells.
#[track_caller]
fn column(cells: &[&str], options: &str) -> String {
    let table = imported(file(cells), options);
    let values = table.lines().map(|line| line.split_once(' ').unwrap().1);
    values.collect::<Vec<_>>().join(" ").replace("i64, v: ", "")
}

#[test]
fn a_column_gets_the_type_that_keeps_every_value() {
    for (cells, expected) in [
        (&["1", "-20", ""][..], "i64 1 -20 null"),
        (&["70174", "0171"], "text \"70174\" \"0171\""),
        (&["+4912", "13"], "text \"+4912\" \"13\""),
        (&["1", "12345678901234567890123"], "bigint 1 12345678901234567890123"),
        (
            &["1", "0.10", "12345678901234567890.123456789"],
            "decimal 1 0.10 12345678901234567890.123456789",
        ),
        (&["1.5e-3", "2"], "f64 0.0015 2.0"),
        (&["1e-7", "0.30000000000000004"], "f64 1e-7 0.30000000000000004"),
        (&["1e-7", "0.30000000000000005"], "decimal 0.0000001 0.30000000000000005"),
        (&["1E5", "12E3"], "text \"1E5\" \"12E3\""),
        (&["192.168.100.200", "10.100.100.100"], "text \"192.168.100.200\" \"10.100.100.100\""),
        (&["TRUE", "false"], "bool true false"),
        (&["2024-02-29", "NA"], "date 2024-02-29 null"),
        (&["2023-02-29", "2023-03-01"], "text \"2023-02-29\" \"2023-03-01\""),
        (
            &["2024-02-29 13:05:09.25", "2024-03-01"],
            "datetime 2024-02-29T13:05:09.25 2024-03-01T00:00:00",
        ),
        (&["2024-02-29T13:05:09Z"], "timestamp 2024-02-29T13:05:09Z"),
        (&["2024-02-29T13:05:09+02:00"], "text \"2024-02-29T13:05:09+02:00\""),
        (&["1/31/2024 1:05 PM"], "datetime 2024-01-31T13:05:00"),
        (&["67e55044-10b1-426f-9247-bb680e5fe0c8"], "uuid 67e55044-10b1-426f-9247-bb680e5fe0c8"),
        (&["DE", "NA", "null"], "text \"DE\" \"NA\" \"null\""),
        (&["NA", "NA"], "text \"NA\" \"NA\""),
        (&["1", "N/A", "-", "NULL"], "i64 1 null null null"),
        (&["\"1\"", "\"2\""], "text \"1\" \"2\""),
        (&["", ""], "text null null"),
    ] {
        assert_eq!(column(cells, ""), expected);
    }
}

#[test]
fn the_last_row_counts_too() {
    let mut cells = vec!["7"; 100_000];
    cells.push("007");
    let folder = Folder::new();
    folder.import(file(&cells), "").notes("because of \"007\" in line 100002");
    assert!(folder.table("items").ends_with("100000 \"7\"\n100001 \"007\""));
}

#[test]
fn what_could_mean_two_things_is_asked_about() {
    let dates = ["03/04/2025", "05/05/2025"];
    refused(
        file(&dates),
        "",
        "line 2, column \"v\": \"03/04/2025\" could have the day or the month first",
    );
    assert_eq!(column(&dates, "--date-order dmy"), "date 2025-04-03 2025-05-05");
    assert_eq!(column(&dates, "--date-order mdy"), "date 2025-03-04 2025-05-05");
    assert_eq!(column(&dates, "--type v=text"), "text \"03/04/2025\" \"05/05/2025\"");
    assert_eq!(column(&["03/04/2025", "13/04/2025"], ""), "date 2025-04-03 2025-04-13");

    refused(file(&["12/31/99"]), "", "--date-format");
    assert_eq!(column(&["12/31/99"], "--date-format %m/%d/%y"), "date 1999-12-31");

    refused(file(&["\"1,234\""]), "", "--decimal");
    assert_eq!(column(&["\"1,234\""], "--decimal point"), "i64 1234");
    assert_eq!(column(&["\"1,234\""], "--decimal comma"), "decimal 1.234");
    refused("a;b\n1;1.234\n", "", "--decimal");
}

#[test]
fn flags_set_types_and_nulls() {
    assert_eq!(column(&["007", "8"], "--type v=u8"), "u8 7 8");
    assert_eq!(column(&["0.1"], "--type v=f64"), "f64 0.1");
    assert_eq!(column(&["x", "-999", "NA"], "--null -999"), "text \"x\" null \"NA\"");
    assert_eq!(column(&["1", "-999"], "--null -999"), "i64 1 null");
    assert_eq!(imported("a,b\n1,2\n", "--text --type b=i8"), "a: text, b: i8\n\"1\" 2");
    refused("a\n1\n", "--type b=i8", "--type names the column \"b\"");
    Folder::new().import("a\n1\n", "--type a=integre").fails(2, "integre");
}

#[test]
fn a_value_that_its_type_would_change_is_placed() {
    for (cell, data_type) in
        [("256", "u8"), ("1.5", "i64"), ("x", "date"), ("2024-01-01 10:00", "date"), ("ab", "char")]
    {
        let outcome = Folder::new().import(file(&["", cell]), &format!("--type v={data_type}"));
        outcome.fails(1, "items.txt, line 3, column 2 (\"v\")");
    }
}
