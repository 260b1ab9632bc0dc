//! What the tests share.

use std::fmt::Debug;
use std::time::Duration;

use tamarack_remote::internal::open_under_test;
use tamarack_table::Combiner;
use tamarack_txn::{Config, Database, Entry, ErrorKind, Index, Result, Value, View};

/// A lock that is taken fails at once, so that one thread can play several transactions.
pub(crate) fn database() -> Database {
    let config = Config::in_memory().page_size(512).checkpoint_rate(None);
    open_under_test(config.lock_timeout(Duration::ZERO)).unwrap()
}

/// Makes an index of words like `key=value`. A bare key is its own value.
pub(crate) fn index(db: &Database, name: &str, entries: &str) -> Index {
    let index = db.open_index(name).unwrap();
    for word in entries.split_whitespace() {
        let (key, value) = word.split_once('=').unwrap_or((word, word));
        index.store(None, key, value).unwrap();
    }
    index
}

/// The entries in the form that [`index`] takes.
pub(crate) fn text(scan: impl Iterator<Item = Result<Entry>>) -> String {
    let word = |entry: Entry| match entry.key() == entry.value() {
        true => entry.key().escape_ascii().to_string(),
        false => format!("{}={}", entry.key().escape_ascii(), entry.value().escape_ascii()),
    };
    scan.map(|entry| word(entry.unwrap())).collect::<Vec<_>>().join(" ")
}

pub(crate) fn contents(view: &impl View) -> String {
    text(view.scan(None))
}

#[track_caller]
pub(crate) fn kind<T: Debug>(result: Result<T>) -> ErrorKind {
    result.unwrap_err().kind()
}

/// Joins values as `first+second`, and splits them there. An empty half is absent.
pub(crate) struct Plus;

impl Combiner for Plus {
    fn combine(&self, _: &[u8], first: Value, second: Value) -> Result<Option<Value>> {
        Ok(Some([&first, &b"+"[..], &second].concat().into()))
    }

    fn separate(&self, _: &[u8], value: &[u8]) -> Result<(Option<Value>, Option<Value>)> {
        let halves = value.splitn(2, |&byte| byte == b'+');
        let mut halves = halves.map(|half| (!half.is_empty()).then(|| half.into()));
        Ok((halves.next().flatten(), halves.next().flatten()))
    }
}
