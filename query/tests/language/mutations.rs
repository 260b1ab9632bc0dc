//! Damaged queries get an error that points into their text.

use std::panic::catch_unwind;

use fastrand::Rng;
use tamarack_base::ErrorKind;
use tamarack_query::args;

use crate::{compile, row};

const QUERIES: [&str; 7] = [
    "n >= ? && n < 0x1f || !(name in ['日本', \"a\\n\", ?2])",
    "{*, ~x, +!n, -t = price * 1.50g / n % 2} t != null",
    "{`é t` = coalesce(x, 1e3, 2.5f)} iif(`é t` > 1_0L, true, (n & 0b11) == 3)",
    "été >= '2024-01-31' || year(été) == 1 || starts_with(lower(name), ?2)",
    "round(price, 2) + abs(-n) * length(upper(name)) <= round(x, -1) && n in ?3",
    "{name; c = count(), -s = sum(price)} s > 1",
    "{name; +n, r = avg(x, rows: -1..1), g = max(n, range: ..0)}",
];

const PIECES: &str = "( ) [ ] { } ; , . .. : ? ' \" ` \\ ~ ! - * / % = == && in null 0 0x e g L \
    _ 2147483647 9223372036854775808 1e308 é 日 🌲 \u{301} \u{0} \u{feff} \u{2028} \n ٣ ²";

fn mutate(rng: &mut Rng, text: &mut Vec<char>) {
    let start = rng.usize(..=text.len());
    let end = (start + rng.usize(..3)).min(text.len());
    let piece: Vec<char> = match rng.u8(..8) {
        0 | 1 => Vec::new(),
        2 => vec![rng.char(..)],
        3 => QUERIES[rng.usize(..QUERIES.len())].chars().skip(rng.usize(..40)).take(8).collect(),
        _ => PIECES
            .split(' ')
            .cycle()
            .nth(rng.usize(..200))
            .into_iter()
            .flat_map(str::chars)
            .collect(),
    };
    text.splice(start..end, piece);
    if rng.u8(..10) == 0 {
        text.truncate(start + 1);
    }
}

#[test]
fn no_panic_and_spans_on_characters() {
    let (mut rng, arguments, mut accepted) = (Rng::with_seed(1), args![1, "日", [7, 8]], 0);
    for query in &QUERIES[..5] {
        compile(query, arguments).unwrap().matches(&row()).unwrap();
    }
    for _ in 0..60_000 {
        let mut text: Vec<char> = QUERIES[rng.usize(..QUERIES.len())].chars().collect();
        (0..rng.usize(1..4)).for_each(|_| mutate(&mut rng, &mut text));
        let text = String::from_iter(text);
        let run = || match compile(&text, arguments) {
            Ok(filter) => filter.matches(&row()).is_ok(),
            Err(error) if error.kind() == ErrorKind::InvalidArgument => false,
            Err(error) => {
                assert!(error.span().is_some_and(|span| text.get(span).is_some()), "{error}");
                false
            }
        };
        accepted += usize::from(catch_unwind(run).unwrap_or_else(|_| panic!("{text:?}")));
    }
    assert!((1000..50_000).contains(&accepted), "{accepted} were accepted");
}
