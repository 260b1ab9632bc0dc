//! Performs operations on the database.

use std::ops::Range;

use tamarack_txn::{Access, Cursor, Index, ReadAccess, Result, Transaction, View};

use super::operation::*;

/// An odd key is the very next after the even one before it, so no range fits between them.
fn key_bytes(key: Key) -> Vec<u8> {
    [key / 2, 0][..1 + usize::from(key % 2)].to_vec()
}

fn range_bytes(range: &Range<Key>) -> Range<Vec<u8>> {
    key_bytes(range.start)..key_bytes(range.end)
}

/// A few fill a leaf, and some have pages of their own.
fn value_bytes(value: Value) -> Vec<u8> {
    value.to_be_bytes().repeat([1, 300, 1, 5, 20, 20, 20, 20][value as usize % 8])
}

fn decode(key: &[u8], bytes: &[u8]) -> (Key, Value) {
    let value = Value::from_be_bytes(bytes[..4].try_into().unwrap());
    assert!(bytes == value_bytes(value), "a value is a mix of two");
    (key[0] * 2 + (key.len() - 1) as Key, value)
}

/// Writes go to `txn`, or commit by themselves without one.
pub(super) fn perform(
    operation: &Operation,
    indexes: &[Index],
    access: Access<'_, '_>,
    txn: Option<&Transaction>,
) -> Result<Seen> {
    match operation {
        Operation::Read(index, what) => read(what, &indexes[*index], access),
        Operation::Write(index, key, what) => write(*key, *what, &indexes[*index], txn),
        Operation::WalkAndWrite(index, route, value) => {
            walk(route, indexes[*index].cursor(txn), |cursor| match value {
                Some(value) => cursor.store(value_bytes(*value)),
                None => cursor.delete().map(drop),
            })
        }
        Operation::Shift(index, range) => {
            let index = &indexes[*index];
            let shift = |entry: Result<tamarack_txn::Entry>| {
                let entry = entry?;
                let (key, value) = decode(entry.key(), entry.value());
                index.store(txn, key_bytes(key + 1), entry.value()).map(|()| (key, value))
            };
            index.range(txn, range_bytes(range)).map(shift).collect()
        }
        Operation::Clear(index) => indexes[*index].clear(txn).map(|()| Seen::new()),
        Operation::Scope { operations, commits } => {
            let (scope, mut seen) = (txn.unwrap().enter(), Seen::new());
            for operation in operations {
                seen.extend(perform(operation, indexes, access, txn)?);
            }
            if *commits { scope.commit() } else { scope.rollback() }.map(|()| seen)
        }
    }
}

fn read(read: &Read, index: &Index, access: Access<'_, '_>) -> Result<Seen> {
    let found =
        |key: &Key, value: Option<tamarack_txn::Value>| Some(decode(&key_bytes(*key), &value?));
    match read {
        Read::Load(key) => {
            Ok(found(key, index.load(access, key_bytes(*key))?).into_iter().collect())
        }
        Read::LoadMany(keys) => {
            let values = index.load_many(access, keys.iter().copied().map(key_bytes))?;
            Ok(keys.iter().zip(values).filter_map(|(key, value)| found(key, value)).collect())
        }
        Read::Scan(range, ends) => {
            let mut scan = index.range(access, range_bytes(range));
            let entries =
                ends.iter().map_while(|&front| if front { scan.next() } else { scan.next_back() });
            entries.map(|entry| entry.map(|it| decode(it.key(), it.value()))).collect()
        }
        Read::Count(range) => Ok(vec![(0, index.count(access, range_bytes(range))? as Value)]),
        Read::Walk(route) => walk(route, index.cursor(access), |_| Ok(())),
    }
}

fn walk<'t, A: ReadAccess<'t>>(
    route: &Walk,
    mut cursor: Cursor<'t, A>,
    at_each: impl Fn(&mut Cursor<'t, A>) -> Result<()>,
) -> Result<Seen> {
    let (mut seen, mut moves) = (Seen::new(), route.moves.iter());
    let mut has_landed = cursor.find_ge(key_bytes(route.from))?;
    while has_landed {
        seen.push(decode(cursor.key().unwrap(), cursor.value().unwrap()));
        at_each(&mut cursor)?;
        has_landed = moves.next().map_or(Ok(false), |&count| cursor.skip(count))?;
    }
    Ok(seen)
}

fn write(key: Key, write: Write, index: &Index, txn: Option<&Transaction>) -> Result<Seen> {
    let bytes = &key_bytes(key);
    let answer = |yes: bool| yes.then_some((key, 0));
    let old = |value: Option<tamarack_txn::Value>| value.map(|value| decode(bytes, &value));
    let result = match write {
        Write::Store(value) => index.store(txn, bytes, value_bytes(value)).map(|()| None),
        Write::Exchange(value) => index.exchange(txn, bytes, value_bytes(value)).map(old),
        Write::Insert(value) => index.insert(txn, bytes, value_bytes(value)).map(answer),
        Write::Replace(value) => index.replace(txn, bytes, value_bytes(value)).map(answer),
        Write::Update(value) => index.update(txn, bytes, value_bytes(value)).map(answer),
        Write::Swap { expected, new } => {
            let (expected, new) = (expected.map(value_bytes), new.map(value_bytes));
            index.compare_and_swap(txn, bytes, expected.as_deref(), new.as_deref()).map(answer)
        }
        Write::Delete => index.delete(txn, bytes).map(answer),
        Write::Take => index.take(txn, bytes).map(old),
    };
    Ok(result?.into_iter().collect())
}
