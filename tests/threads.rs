//! Which types may cross threads is part of the API, and a private field can change it unnoticed.

use tamarack::logs::{BufferedWriter, ChangeFeed, Log, Reader};
use tamarack::*;

#[test]
fn handles_are_shared_between_threads_and_work_moves_between_them() {
    fn is_shared<T: Send + Sync + Clone + 'static>() {}
    fn moves<T: Send>() {}

    is_shared::<(Database, Config, Index, AnyView, Table, Schema, Record, Log, ChangeFeed)>();
    is_shared::<(Error, Key, Value, Entry, Datum, Query<Record>)>();
    moves::<(Transaction, Snapshot, Backup, Sorter, Prepared, Reader, BufferedWriter)>();
}
