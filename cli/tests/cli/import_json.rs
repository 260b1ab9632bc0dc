//! JSON arrays and JSON Lines.

use crate::fixture::{imported, refused};

const OBJECTS: [&str; 3] = [
    r#"{"id": 12345678901234567890, "zip": "171", "price": 0.10, "tags": ["a b", {"c": 1}]}"#,
    r#"{"price": null, "id": 2, "zip": "", "day": "2024-01-31", "ok": true}"#,
    r#"{"id": 3, "zip": "\u00e9\n"}"#,
];
const TABLE: &str = r#"id: bigint, zip: text, price: decimal, tags: text, day: date, ok: bool
12345678901234567890 "171" 0.10 "[\"a b\",{\"c\":1}]" null null
2 "" null null 2024-01-31 true
3 "é\n" null null null null"#;

#[test]
fn every_layout_gives_the_same_table() {
    for text in [
        OBJECTS.join("\n"),
        OBJECTS.join("\r\n\r\n") + "\r\n",
        OBJECTS.concat(),
        format!("[{}]", OBJECTS.join(",")),
        format!("\u{feff} [\r\n{}\r\n]\r\n", OBJECTS.join(",\r\n").replace(", \"", ",\r\n\t\"")),
    ] {
        assert_eq!(imported(&text, ""), TABLE, "{text}");
        let utf_16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(imported(utf_16, ""), TABLE, "{text}");
    }
}

#[test]
fn numbers_that_cross_a_buffer_are_whole() {
    let objects: Vec<_> = (0..60_000).map(|it| format!("{{\"v\":-{it}.5e-1}}")).collect();
    let table = imported(format!("[{}]", objects.join(",")), "");
    let values = table.lines().skip(1).map(|line| line.parse::<f64>().unwrap());
    assert!(values.eq((0..60_000).map(|it| format!("-{it}.5e-1").parse::<f64>().unwrap())));
}

#[test]
fn faults_are_placed() {
    for (text, message) in [
        ("{\"a\":1}\n{\"a\":\n tru}\n", "items.txt, line 3: this is not JSON"),
        ("{\"a\":1}\n{\"a\":", "line 2: this is not JSON"),
        ("[{\"a\":1},\n{\"a\":2}", "line 2: the file ends inside its array"),
        ("[{\"a\":1},\n5]", "line 2: expected an object"),
        ("{\"a\":1}\n{\"a\":1,\"a\":2}", "line 2: the object has the key \"a\" twice"),
        ("[]", "no columns"),
    ] {
        refused(text, "", message);
    }
    refused("{\"a\":1}", "--no-header", "--no-header is only for CSV");
}

#[test]
fn deep_nesting_is_only_text() {
    let deep = "[".repeat(200_000) + &"]".repeat(200_000);
    assert!(imported(format!("{{\"a\":{deep}}}"), "") == format!("a: text\n\"{deep}\""));
}
