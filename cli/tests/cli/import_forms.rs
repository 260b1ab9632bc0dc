//! One table, in each form that people save it in.

use encoding_rs::{GBK, SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};

use crate::fixture::{Folder, imported, refused};

const CLEAN: &str = "id,name,price,sold\n1,Crème brûlée,4.50,2024-01-31\n2,Smörgåsbord,1234.00,2024-02-03\n3,Jalapeño purée,,\n";
const TABLE: &str = "id: i64, name: text, price: decimal, sold: date
1 \"Crème brûlée\" 4.50 2024-01-31
2 \"Smörgåsbord\" 1234.00 2024-02-03
3 \"Jalapeño purée\" null null";

fn utf_16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

/// With `change` made to each line.
fn by_line(change: impl Fn(&str) -> String) -> String {
    CLEAN.lines().map(|line| change(line) + "\n").collect()
}

#[test]
fn every_encoding_gives_the_same_table() {
    let marked = format!("\u{feff}{CLEAN}");
    assert_eq!(imported(CLEAN, ""), TABLE);
    assert_eq!(imported(&marked, ""), TABLE);
    assert_eq!(imported(&marked, "--encoding windows-1252"), TABLE);
    for text in [CLEAN, &marked] {
        assert_eq!(imported(utf_16(text, u16::to_le_bytes), ""), TABLE);
        assert_eq!(imported(utf_16(text, u16::to_be_bytes), ""), TABLE);
    }
    assert_eq!(imported(WINDOWS_1252.encode(CLEAN).0, ""), TABLE);
    assert_eq!(imported(encoding_rs::MACINTOSH.encode(CLEAN).0, "--encoding macintosh"), TABLE);
}

#[test]
fn a_code_page_is_guessed_and_reported() {
    for (encoding, text) in [
        (WINDOWS_1251, "город,страна\nМосква,Россия\nНовосибирск,Россия\nМинск,Беларусь\n"),
        (
            SHIFT_JIS,
            "名前,住所\nやまだ たろう,東京都の中央区です\nすずき はなこ,大阪府の北区です\n",
        ),
        (GBK, "姓名,城市\n张伟,中国北京市海淀区\n王芳,中国上海市浦东新区\n"),
    ] {
        let folder = Folder::new();
        folder.import(encoding.encode(text).0, "").notes(&format!("read as {}", encoding.name()));
        assert_eq!(folder.table("items"), imported(text, ""));
    }
}

#[test]
fn a_doubtful_encoding_is_asked_for() {
    refused(encoding_rs::MACINTOSH.encode(CLEAN).0, "", "--encoding");
    let mixed = [CLEAN.as_bytes(), b"4,caf\xe9,1.00,\n"].concat();
    refused(&mixed, "", "items.txt, line 5");
    refused(&mixed, "--encoding utf-8", "items.txt, line 5");
}

#[test]
fn every_layout_gives_the_same_table() {
    let european = CLEAN.replace(',', ";").replace("1234.00", "1.234,00").replace("4.50", "4,50");
    for text in [
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\r\r\n"),
        CLEAN.replacen('\n', "\r\n", 2).replacen("03\n", "03\r", 1),
        CLEAN.trim_end().into(),
        format!("\n\n{}\n\n,,,\n\x1a", CLEAN.replace('\n', "\n\n")),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', ", "),
        CLEAN.replace("1234.00", "\"1,234.00\""),
        european.replace("2024-01-31", "31.01.2024").replace("2024-02-03", "03.02.2024"),
        format!("sep=;\r\n{european}"),
        format!("sep=^\n{}", CLEAN.replace(',', "^")),
        format!("Sales in 2024\n\n{CLEAN}"),
        format!("Sales in 2024,,,\nMade on,2025-01-01,,\n,,,\n{CLEAN}"),
        CLEAN.replace("\n2,", "\nid,name,price,sold\n2,"),
        CLEAN.replace("2024-01-31", "1/31/2024").replace("2024-02-03", "2/3/2024"),
        CLEAN.replace("2024-01-31", "31 Jan 2024").replace("2024-02-03", "3 February 2024"),
        by_line(|line| format!("{line},,")),
        by_line(|line| format!("\"{}\"", line.replace(',', "\",\""))),
    ] {
        assert_eq!(imported(&text, ""), TABLE, "{text:?}");
    }
}

#[test]
fn each_guess_is_reported_and_has_a_flag() {
    for (text, note, flag, overridden) in [
        ("a;b\n1;2\n", "parted by ';' (--delimiter)", "--delimiter none", "a;b: text\n\"1;2\""),
        (
            "T,\na,b\nc,d\n",
            "above the header",
            "--skip-lines 0",
            "T: text, column_2: text\n\"a\" \"b\"\n\"c\" \"d\"",
        ),
        ("1,2\n3,4\n", "(--no-header)", "--no-header", "column_1: i64, column_2: i64\n1 2\n3 4"),
        ("a, b\nx, y\n", "(--trim false)", "--trim false", "a: text, b: text\n\"x\" \" y\""),
        ("a,b\n,\n1,2\n", "1 empty row", "--keep-all-rows", "a: i64, b: i64\nnull null\n1 2"),
        (
            "\"a\",\"b\"\n\"x\",\"\"\n",
            "took \"\" as null",
            "--keep-empty-text",
            "a: text, b: text\n\"x\" \"\"",
        ),
        ("a,b\n1,2\nTotal,2\n\n", "(--skip-footer)", "--skip-footer 1", "a: i64, b: i64\n1 2"),
        (
            "a\n#REF!\n1\n2\n",
            "because of \"#REF!\" in line 2",
            "--null #REF!",
            "a: i64\nnull\n1\n2",
        ),
        ("a\n'=1+1\n", "apostrophe", "--exact", "a: text\n\"'=1+1\""),
        ("a\n1\nNA\n", "\"NA\" as null", "--null none", "a: text\n\"1\"\n\"NA\""),
    ] {
        Folder::new().import(text, "").notes(note);
        assert_eq!(imported(text, flag), overridden);
    }
}

#[test]
fn every_column_gets_a_name_of_its_own() {
    let table = imported("Unit Price,,a,a,a_2,名前, `x` \n1,2,3,4,5,6,7\n", "");
    let names = "Unit Price, column_2, a, a_3, a_2, 名前, `x`";
    assert_eq!(table.replace(": i64", ""), format!("{names}\n1 2 3 4 5 6 7"));
}

#[test]
fn quotes_keep_what_is_inside_them() {
    let text = "id,note\n1,\"a,\"\"b\"\"\r\nc\"\n2,6\" nail\n3,\"Big\" Al\n4,\"\"\n5,\n";
    let rows = [r#"1 "a,\"b\"\r\nc""#, r#"2 "6\" nail""#, r#"3 "\"Big\" Al""#, "4 \"\"", "5 null"];
    assert_eq!(imported(text, ""), format!("id: i64, note: text\n{}", rows.join("\n")));
    refused("id,note\n1,x\n2,\"open\n3,y\n", "", "line 3, column 2");
    assert!(
        imported("id,note\n2,\"open\n3,y\n", "--no-quotes").ends_with("2 \"\\\"open\"\n3 \"y\"")
    );
}

#[test]
fn rows_that_cross_a_buffer_are_whole() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut text = || {
        (0..random.usize(1..400))
            .map(|_| random.choice(['é', '"', '\r', '\n', ',', '語']).unwrap())
            .collect()
    };
    let texts: Vec<String> = (0..3000).map(|_| text()).chain(["x\n".repeat(1 << 19)]).collect();
    let csv = texts
        .iter()
        .enumerate()
        .map(|(id, text)| format!("{id},\"x{}\"\r\n", text.replace('"', "\"\"")));
    let rows =
        texts.iter().enumerate().map(|(id, text)| format!("\n{id} {:?}", format!("x{text}")));
    let table = imported(format!("id,text\r\n{}", csv.collect::<String>()), "");
    assert!(table == format!("id: i64, text: text{}", rows.collect::<String>()));
}

#[test]
fn a_row_of_the_wrong_width_is_placed() {
    refused("a,b\n1,\"x\ny\"\n2,3,4\n", "", "items.txt, line 4, column 3");
    refused("a,b\r1,2\r3\r4,5\r", "", "items.txt, line 3, column 2 (\"b\")");
    assert_eq!(imported("a,b\n1,2\n3\n", "--pad-rows"), "a: i64, b: i64\n1 2\n3 null");
}

#[test]
fn what_is_no_table_is_named() {
    refused("", "", "no rows");
    refused(b"PK\x03\x04rest", "", "workbook");
    refused(b"\x1F\x8B\x08", "", "zcat");
    refused((0..=255).cycle().take(4000).collect::<Vec<u8>>(), "", "not text");
    refused((0..5000).map(|it| format!("c{it},")).collect::<String>(), "", "columns");
    refused(format!("a,b\n1,\"{}", "x".repeat(65 << 20)), "", "longer than 64 MiB");
    Folder::new().run("import shop absent.csv").fails(1, "cannot open absent.csv");
    Folder::new().run("import shop .").fails(1, "is a folder");
}
