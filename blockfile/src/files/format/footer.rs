//! The last block: where the index begins, and all that is known only at the end.

use std::collections::BTreeMap;

use super::block::MAX_INDEX_LEVEL;
use super::index::Link;
use crate::codec::raw::{put_varint, take_array, take_varint};
use crate::codec::{Codec, DecodeError, PrefixedBytes, PrefixedStr};

/// What a file holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The number of rows.
    pub rows: u64,
    /// The number of different keys.
    pub keys: u64,
    /// The number of rows that are deletes.
    pub deletes: u64,
    /// The number of blocks of rows.
    pub blocks: u64,
    /// The number of index blocks between the footer and a row.
    pub index_levels: u8,
    /// The file's length in bytes.
    pub file_size: u64,
}

pub(crate) struct Footer {
    pub(crate) root: Link,
    pub(crate) summary: Summary,
    /// The identities of the files that a compaction merged into this one.
    pub(crate) replaces: Vec<u64>,
    pub(crate) metadata: BTreeMap<String, Vec<u8>>,
}

impl Footer {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = vec![self.root.level];
        self.root.encode(&mut out);
        let Summary { keys, deletes, blocks, .. } = self.summary;
        for count in [keys, deletes, blocks, self.replaces.len() as u64] {
            put_varint(&mut out, count);
        }
        out.extend(self.replaces.iter().flat_map(|identity| identity.to_le_bytes()));
        for (name, value) in &self.metadata {
            (PrefixedStr, PrefixedBytes).put(&mut out, (name, value));
        }
        out
    }

    pub(crate) fn decode(mut bytes: &[u8], file_size: u64) -> Result<Self, DecodeError> {
        let input = &mut bytes;
        let [index_levels @ 1..=MAX_INDEX_LEVEL] = take_array(input)? else {
            return Err(DecodeError::OutOfRange);
        };
        let root = Link::decode(input, index_levels, 0)?;
        let (keys, deletes, blocks) =
            (take_varint(input)?, take_varint(input)?, take_varint(input)?);
        let summary =
            Summary { rows: root.rows.end, keys, deletes, blocks, index_levels, file_size };
        let replaces = (0..take_varint(input)?)
            .map(|_| take_array(input).map(u64::from_le_bytes))
            .collect::<Result<_, _>>()?;
        let mut metadata = BTreeMap::new();
        while !input.is_empty() {
            let (name, value) = (PrefixedStr, PrefixedBytes).take(input)?;
            metadata.insert(name.to_owned(), value.to_vec());
        }
        Ok(Self { root, summary, replaces, metadata })
    }
}
