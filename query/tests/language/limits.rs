//! What is too large is refused, and what is merely large works, on a small stack.

use std::thread;

use tamarack_base::{ErrorKind, Result};
use tamarack_query::{
    DataType, Datum, Filter, MAX_ARGUMENTS, MAX_DIGITS, MAX_QUERY_DEPTH, MAX_QUERY_LEN,
};

use crate::{compile, row};

fn run(query: &str, arguments: &[Datum]) -> Result<bool> {
    thread::scope(|scope| {
        let small = thread::Builder::new().stack_size(2 << 20);
        let running = small.spawn_scoped(scope, || compile(query, arguments)?.matches(&row()))?;
        running.join().expect("no query panics")
    })
}

#[track_caller]
fn assert_refused(query: &str) {
    let start: String = query.chars().take(40).collect();
    let error = run(query, &[]).expect_err(&start);
    assert!(matches!(error.kind(), ErrorKind::Query | ErrorKind::TooLarge), "{start}: {error}");
    assert!(error.to_string().len() < 1000, "{start}: the message repeats the query");
}

fn joined(count: usize, separator: &str, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect::<Vec<_>>().join(separator)
}

#[test]
fn length() {
    let padded = |len: usize| format!("n == 7{}", " ".repeat(len - 6));
    assert!(run(&padded(MAX_QUERY_LEN), &[]).unwrap());
    assert_refused(&padded(MAX_QUERY_LEN + 1));
}

#[test]
fn depth() {
    let nestings = [
        ("(", "n", ")", " == 7"),
        ("", "n", " + 0", " == 7"),
        ("", "n", " * 1", " == 7"),
        ("", "n", " | 0", " == 7"),
        ("", "true", " == true", ""),
        ("", "true", " in [true]", ""),
        ("abs(", "n", ")", " == 7"),
        ("coalesce(null, ", "n", ")", " == 7"),
        ("iif(true, ", "n", ", 0)", " == 7"),
        ("-(", "n", ")", " != 0"),
        ("!(", "true", ")", " != null"),
        ("true && (false || ", "true", ")", ""),
        ("true in [", "true", "]", ""),
    ];
    for (open, middle, close, end) in nestings {
        let nested =
            |depth| format!("({}{middle}{}){end}", open.repeat(depth), close.repeat(depth));
        assert!(run(&nested(MAX_QUERY_DEPTH / 4), &[]).unwrap(), "{open}{close}");
        // The deepest that is let through must fit the stack too.
        let refused = (1..=MAX_QUERY_DEPTH + 1).find(|&depth| run(&nested(depth), &[]).is_err());
        assert_refused(&nested(refused.expect("there is a limit")));
        assert_refused(&nested(40_000));
    }
    for unclosed in ["(", "[", "abs(", "{", "-", "!", "n in [", "sum(n, rows: "] {
        assert_refused(&unclosed.repeat(50_000));
    }
}

#[test]
fn arguments() {
    let arguments = vec![Datum::Int(7); MAX_ARGUMENTS + 1];
    let bare = |count| joined(count, " && ", |_| "n == ?".into());
    assert!(run(&bare(MAX_ARGUMENTS), &arguments).unwrap());
    assert!(run(&format!("n == ?{MAX_ARGUMENTS}"), &arguments).unwrap());
    assert_refused(&bare(MAX_ARGUMENTS + 1));
    for number in ["0", "1001", "18446744073709551616"] {
        assert_refused(&format!("n == ?{number}"));
    }
    assert_eq!(run("n == ?2", &arguments[..1]).unwrap_err().kind(), ErrorKind::InvalidArgument);
}

#[test]
fn items() {
    let chain = |count: usize| {
        let items = joined(count - 1, ", ", |it| format!("v{} = v{it} + 1", it + 1));
        format!("{{v0 = n, {items}}} v{} == {}", count - 1, count + 6)
    };
    assert!(run(&chain(4096), &[]).unwrap());
    assert_refused(&chain(4097));
}

#[test]
fn huge_numbers() {
    let most = MAX_DIGITS as usize;
    assert!(run(&format!("n < {}", "9".repeat(most)), &[]).unwrap());
    let digits = "1".repeat(900_000);
    let numbers = [
        "9".repeat(most + 1),
        format!("0x{digits}"),
        format!("0b{digits}"),
        format!("0.{digits}g"),
        format!("1e{digits}g"),
        digits,
    ];
    let short = ["1e999999999g", "1e-999999999g", "1e9223372036854775807g", "1e999", "1e99f"];
    for number in numbers.iter().map(String::as_str).chain(short) {
        assert_refused(&format!("n < {number}"));
    }
}

#[test]
fn values_cannot_grow_without_end() {
    for start in ["99999999999999999999", "1.1g", "0.1g"] {
        let squares = joined(60, ", ", |it| format!("v{} = v{it} * v{it}", it + 1));
        assert!(run(&format!("{{v0 = {start}, {squares}}} v60 > 0"), &[]).is_err(), "{start}");
    }
}

#[test]
fn long_lists_and_many_terms() {
    for (first, is_found) in [(7, true), (8, false)] {
        let items = joined(100_000, ",", |it| (first + it).to_string());
        assert_eq!(run(&format!("n in [{items}]"), &[]).unwrap(), is_found);
        let list = Datum::List((0..100_000).map(|it| Datum::Int(first as i64 + it)).collect());
        assert_eq!(run("n in ?", &[list]).unwrap(), is_found);
        let terms = joined(10_000, " || ", |it| format!("n == {}", first + 9999 - it));
        assert_eq!(run(&terms, &[]).unwrap(), is_found);
    }
}

#[test]
fn many_columns() {
    let names: Vec<String> = (0..2000).map(|it| format!("c{it}")).collect();
    let terms = joined(2000, " && ", |it| format!("c{it} == {it}"));
    let columns = names.iter().map(|name| (name.as_str(), DataType::I32));
    let filter = Filter::new(columns, &format!("{{{}}} {terms}", names.join(", ")), &[]).unwrap();
    let mut row: Vec<Datum> = (0..2000).map(Datum::Int).collect();
    assert!(filter.matches(&row).unwrap());
    row[1999] = Datum::Null;
    assert!(!filter.matches(&row).unwrap());
}
