//! Cutting a stream into its operations.

use std::mem;

use tamarack_base::Result;
use tamarack_btree::Edit;

use super::{
    APPENDS, CLEAR, DELETE, DELETE_INDEX, EXTENT, LOADED, NEW_VALUE, RESIZE_VALUE, STORE,
    USE_INDEX, ZEROS,
};
use crate::varint::take;

/// One step of a commit.
#[derive(Debug)]
#[expect(missing_docs, reason = "the variants say what their fields are")]
pub enum Operation<'a> {
    /// Those that follow go to the index with this id.
    UseIndex(u64),
    /// `None` deletes.
    Write { key: &'a [u8], value: Option<&'a [u8]> },
    /// The index loses all its entries.
    Clear { deletes_index: bool },
    /// A value gets this length, and is all zeros if it is new.
    NameValue { key: &'a [u8], len: u64, is_new: bool },
    /// A change to the value that was last named.
    Edit(Edit<'a>),
    /// The writes to this index are appends, the next of which has this number.
    Appends(u64),
    /// The index with this id got entries that were not logged.
    Loaded(u64),
}

impl<'a> Operation<'a> {
    /// Takes the first operation off `stream`. `None` if it is cut short or is not one.
    fn decode(stream: &mut &'a [u8]) -> Option<Self> {
        let bytes = |stream: &mut &'a [u8], len: u64| stream.split_off(..len.try_into().ok()?);
        let tag = *stream.split_off_first()?;
        if let CLEAR | DELETE_INDEX = tag {
            return Some(Self::Clear { deletes_index: tag == DELETE_INDEX });
        }
        let first = take(stream)?;
        let second =
            if let USE_INDEX | DELETE | APPENDS | LOADED = tag { 0 } else { take(stream)? };
        Some(match tag {
            USE_INDEX => Self::UseIndex(first),
            STORE => {
                Self::Write { key: bytes(stream, first)?, value: Some(bytes(stream, second)?) }
            }
            DELETE => Self::Write { key: bytes(stream, first)?, value: None },
            NEW_VALUE | RESIZE_VALUE => Self::NameValue {
                key: bytes(stream, first)?,
                len: second,
                is_new: tag == NEW_VALUE,
            },
            EXTENT => Self::Edit(Edit::Write(first, bytes(stream, second)?)),
            ZEROS => Self::Edit(Edit::Clear(first..first.checked_add(second)?)),
            APPENDS => Self::Appends(first),
            LOADED => Self::Loaded(first),
            _ => return None,
        })
    }
}

/// Finds the operations of one stream, chunk by chunk.
#[derive(Default)]
pub(crate) struct Operations {
    /// The start of an operation that goes on in the next chunk.
    unread: Vec<u8>,
}

impl Operations {
    pub(crate) fn feed(
        &mut self,
        chunk: &[u8],
        mut visit: impl FnMut(Operation<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut joined = mem::take(&mut self.unread);
        let mut unread = chunk;
        if !joined.is_empty() {
            joined.extend_from_slice(chunk);
            unread = &joined;
        }
        let mut ahead = unread;
        while let Some(operation) = Operation::decode(&mut ahead) {
            unread = ahead;
            visit(operation)?;
        }
        self.unread = unread.into();
        Ok(())
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.unread.is_empty()
    }
}
