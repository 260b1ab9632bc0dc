//! The changes in a record of the feed.
//!
//! A payload is a sequence of items. Each is a tag byte, two numbers of 8 bytes, and two strings of
//! bytes, each after its length in 4 bytes; a tag's low four bits say which of those four it has.
//! Numbers are little-endian. Every payload begins by naming an index, so each part stands alone.

use std::ops::Range;

use bytes::{Buf, BufMut};
use tamarack_base::Result;
use tamarack_txn::internal::IndexKind;
use tamarack_txn::{Index, Transaction, View};

use crate::Record;

const NUMBERS: [u8; 2] = [1, 2];
const STRINGS: [u8; 2] = [4, 8];

const NAMELESS_INDEX: u8 = 0x01;
const INDEX: u8 = 0x05;
const STORE: u8 = 0x1c;
const DELETE: u8 = 0x24;
const CLEAR: u8 = 0x30;
const NAMED: u8 = 0x40;
const DELETE_INDEX: u8 = 0x50;
const NEW_VALUE: u8 = 0x65;
const SET_LENGTH: u8 = 0x75;
const WRITE_AT: u8 = 0x8d;
const ZERO: u8 = 0x97;

/// One effect of a transaction on an index.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change<'a> {
    index_id: u64,
    index_name: Option<&'a [u8]>,
    action: Action<'a>,
}

/// What was done. Doing it twice has the same effect as doing it once.
///
/// A value comes whole in a `Store`, or else as a `NewValue` or `SetLength` and pieces: if it is
/// [too long](crate::MAX_WHOLE_VALUE_LEN), if an accessor changed a part of it, or if its transaction
/// stored more than 48 MiB of little but zeros.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the variants say what their fields are")]
pub enum Action<'a> {
    /// The key has this value now.
    #[non_exhaustive]
    Store { key: &'a [u8], value: &'a [u8] },
    /// The key has no value now. It may have had none before.
    #[non_exhaustive]
    Delete { key: &'a [u8] },
    /// The index lost all its entries.
    Clear,
    /// The index was created or renamed, and has the change's [name](Change::index_name) now.
    Named,
    /// The index was deleted.
    DeleteIndex,
    /// The key's value is this many zeros now.
    #[non_exhaustive]
    NewValue { key: &'a [u8], len: u64 },
    /// The key's value was cut or extended to this length, or left at it.
    #[non_exhaustive]
    SetLength { key: &'a [u8], len: u64 },
    /// These bytes were put at this offset in the key's value.
    #[non_exhaustive]
    WriteAt { key: &'a [u8], offset: u64, bytes: &'a [u8] },
    /// Zeros were put in this range of the key's value.
    #[non_exhaustive]
    Zero { key: &'a [u8], range: Range<u64> },
}

/// The changes in one record; see [`Record::changes`].
#[derive(Clone, Debug)]
#[must_use = "an iterator reads nothing until it is used"]
pub struct Changes<'a> {
    record: &'a Record,
    unread: &'a [u8],
    index: Option<(u64, Option<&'a [u8]>)>,
    shows_tables: bool,
}

impl Record {
    /// What a record of the [change feed](crate::ChangeFeed) did to indexes: index by index, and in
    /// the order of their keys. For its effects on a table, ask the table.
    pub fn changes(&self) -> Changes<'_> {
        Changes { record: self, unread: self.payload(), index: None, shows_tables: false }
    }

    /// The same, with the indexes that tables are kept in. It is not stable.
    #[doc(hidden)]
    pub fn changes_with_tables(&self) -> Changes<'_> {
        Changes { shows_tables: true, ..self.changes() }
    }
}

impl<'a> Change<'a> {
    /// The [id](Index::id) of the index, which stays the same when it is renamed.
    pub fn index_id(&self) -> u64 {
        self.index_id
    }

    /// The name of the index: from its last [`Named`](Action::Named) change in this reading, or else
    /// as it was when the reading first met it. `None` if it had been deleted by then.
    pub fn index_name(&self) -> Option<&'a [u8]> {
        self.index_name
    }

    /// What was done.
    pub fn action(&self) -> Action<'a> {
        self.action.clone()
    }

    /// Does the same to the entries of `index`, which may be of any database. So it ignores a naming,
    /// and takes a deletion of the index for a clearing.
    pub fn apply_to(&self, index: &Index, txn: &Transaction) -> Result<()> {
        match self.action() {
            Action::Store { key, value } => index.store(txn, key, value),
            Action::Delete { key } => index.delete(txn, key).map(drop),
            Action::Clear | Action::DeleteIndex => index.clear(txn),
            Action::Named => Ok(()),
            Action::NewValue { key, len } => {
                index.delete(txn, key).and_then(|_| index.accessor(txn, key).set_length(len))
            }
            Action::SetLength { key, len } => index.accessor(txn, key).set_length(len),
            Action::WriteAt { key, offset, bytes } => {
                index.accessor(txn, key).write_at(offset, bytes)
            }
            Action::Zero { key, range } => index.accessor(txn, key).clear(range),
        }
    }
}

impl<'a> Changes<'a> {
    /// The outer `None` is for bytes that make no sense, and the inner for an item that names an index.
    fn take_item(&mut self) -> Option<Option<Change<'a>>> {
        let unread = &mut self.unread;
        let tag = unread.try_get_u8().ok()?;
        let [first, second] =
            NUMBERS.map(|bit| if tag & bit == 0 { Some(0) } else { unread.try_get_u64_le().ok() });
        let [key, bytes] = STRINGS.map(|bit| match tag & bit {
            0 => Some(&[][..]),
            _ => unread.try_get_u32_le().ok().and_then(|len| unread.split_off(..len as usize)),
        });
        let (first, second, key, bytes) = (first?, second?, key?, bytes?);
        let action = match tag {
            INDEX | NAMELESS_INDEX => {
                self.index = Some((first, (tag == INDEX).then_some(key)));
                return Some(None);
            }
            STORE => Action::Store { key, value: bytes },
            DELETE => Action::Delete { key },
            CLEAR => Action::Clear,
            NAMED => Action::Named,
            DELETE_INDEX => Action::DeleteIndex,
            NEW_VALUE => Action::NewValue { key, len: first },
            SET_LENGTH => Action::SetLength { key, len: first },
            WRITE_AT => Action::WriteAt { key, offset: first, bytes },
            ZERO => Action::Zero { key, range: first..second },
            _ => return None,
        };
        self.index.map(|(index_id, index_name)| Some(Change { index_id, index_name, action }))
    }
}

impl<'a> Iterator for Changes<'a> {
    type Item = Result<Change<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.unread.is_empty() {
            let Some(item) = self.take_item() else {
                self.unread = &[];
                return Some(Err(self.record.damaged("is not a record of a change feed")));
            };
            if let Some(change) = item.filter(|change| {
                self.shows_tables || IndexKind::of(change.index_id) == IndexKind::Plain
            }) {
                return Some(Ok(change));
            }
        }
        None
    }
}

pub(super) fn put_index(payload: &mut Vec<u8>, id: u64, name: Option<&[u8]>) {
    put_item(
        payload,
        if name.is_some() { INDEX } else { NAMELESS_INDEX },
        [id, 0],
        [name.unwrap_or_default(), &[]],
    );
}

pub(super) fn put_action(payload: &mut Vec<u8>, action: &Action<'_>) {
    let none: &[u8] = &[];
    let (tag, numbers, strings) = match *action {
        Action::Store { key, value } => (STORE, [0; 2], [key, value]),
        Action::Delete { key } => (DELETE, [0; 2], [key, none]),
        Action::Clear => (CLEAR, [0; 2], [none; 2]),
        Action::Named => (NAMED, [0; 2], [none; 2]),
        Action::DeleteIndex => (DELETE_INDEX, [0; 2], [none; 2]),
        Action::NewValue { key, len } => (NEW_VALUE, [len, 0], [key, none]),
        Action::SetLength { key, len } => (SET_LENGTH, [len, 0], [key, none]),
        Action::WriteAt { key, offset, bytes } => (WRITE_AT, [offset, 0], [key, bytes]),
        Action::Zero { key, ref range } => (ZERO, [range.start, range.end], [key, none]),
    };
    put_item(payload, tag, numbers, strings);
}

fn put_item(payload: &mut Vec<u8>, tag: u8, numbers: [u64; 2], strings: [&[u8]; 2]) {
    payload.push(tag);
    NUMBERS
        .iter()
        .zip(numbers)
        .filter(|(bit, _)| tag & *bit != 0)
        .for_each(|(_, number)| payload.put_u64_le(number));
    for (_, string) in STRINGS.iter().zip(strings).filter(|(bit, _)| tag & *bit != 0) {
        payload.put_u32_le(string.len() as u32);
        payload.extend_from_slice(string);
    }
}
