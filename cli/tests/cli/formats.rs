//! `--format`.

use serde_json::Value;

use crate::fixture::{Entries, Folder, awkward_entries};

fn scan(folder: &Folder, format: &str) -> String {
    folder.run(&format!("kv scan shop stock --format {format}")).succeeds()
}

#[test]
fn jsonl_is_exact_for_any_bytes() {
    let original = awkward_entries(2, 5_000);
    let text = scan(&Folder::with(&original), "jsonl");
    assert!(!text.contains(|it: char| it.is_control() && it != '\n'));
    let bytes = |cell: &Value| match cell["hex"].as_str() {
        Some(hex) => {
            let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
            (0..hex.len()).step_by(2).map(byte).collect()
        }
        None => Vec::from(cell.as_str().unwrap()),
    };
    let rows = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let read: Entries = rows.map(|row| (bytes(&row["key"]), bytes(&row["value"]))).collect();
    assert!(read == original);
}

#[test]
fn csv_keeps_data_and_disarms_formulas() {
    let unchanged = ["a,\"b\"\r\nc", "", "-5", "+1.5e-3", "-", "+55 (12) 3923-5555", "'tis", "a=b"];
    let formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "-inf", "'=1", "''=1"];
    let cases: Vec<(&str, String)> = (unchanged.into_iter().map(|text| (text, text.into())))
        .chain(formulas.map(|text| (text, format!("'{text}"))))
        .chain([("\x1b[2J", r"$'\x1b[2J'".into())])
        .collect();
    let folder = Folder::with((b'a'..).zip(&cases).map(|(key, case)| ([key], case.0)));

    let text = scan(&folder, "csv");
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    assert_eq!(reader.headers().unwrap(), vec!["key", "value"]);
    let cells: Vec<_> = reader.records().map(|record| record.unwrap()[1].to_owned()).collect();
    assert_eq!(cells, cases.into_iter().map(|case| case.1).collect::<Vec<_>>());
}

#[test]
fn a_table_lines_up_and_quotes_control_characters() {
    let expected = r"
┌─────┬─────────┐
│ key ┆ value   │
╞═════╪═════════╡
│ a   ┆ $'1\n2' │
│ 木  ┆ tree    │
└─────┴─────────┘
";
    assert_eq!(scan(&Folder::with([("a", "1\n2"), ("木", "tree")]), "table"), expected[1..]);
}

#[test]
fn a_long_table_has_every_row_and_marks_cut_cells() {
    let rows = (0..2_500).map(|number| (format!("row{number}"), "v".into()));
    let text = scan(&Folder::with(rows.chain([("z".into(), "木".repeat(50_000))])), "table");
    assert_eq!(text.matches("│ row").count(), 2_500);
    assert!(text.contains("木... (150000 bytes)"));
}

#[test]
fn no_rows_leave_only_a_header() {
    let folder = Folder::with(Entries::new());
    assert_eq!(scan(&folder, "csv"), "key,value\n");
    assert_eq!(scan(&folder, "jsonl"), "");
    assert!(scan(&folder, "table").contains("│ key ┆ value │"));
}
