//! Packing records into a [batch](crate::batch).

use std::sync::OnceLock;

use bytes::BufMut;

use super::Compression;
use crate::NewRecord;
use crate::batch::{LZ4, MEMBER_HEAD_LEN, NO_KEY, PLAIN};

#[derive(Default)]
pub(super) struct Batch {
    members: Vec<u8>,
    /// The greatest among the members, so that a search by key skips none of them.
    key: Option<Vec<u8>>,
    pub(super) count: usize,
    /// Made once it is sealed, by whichever thread has time.
    value: OnceLock<Vec<u8>>,
}

impl Batch {
    /// What a record adds to a batch's length.
    #[inline]
    pub(super) fn len_of(record: &NewRecord<'_>) -> usize {
        MEMBER_HEAD_LEN + record.keys().map(<[u8]>::len).sum::<usize>() + record.payload.len()
    }

    pub(super) fn len(&self) -> usize {
        self.members.len()
    }

    /// The record must have been checked.
    #[inline]
    pub(super) fn push(&mut self, record: &NewRecord<'_>) {
        self.members.put_u32_le(record.payload.len() as u32);
        for key in [record.key, record.filter_key] {
            self.members.put_u16_le(key.map_or(NO_KEY, |key| key.len() as u16));
        }
        record.keys().for_each(|key| self.members.extend_from_slice(key));
        self.members.extend_from_slice(record.payload);
        if let Some(key) = record.key.filter(|_| record.key > self.key.as_deref()) {
            key.clone_into(self.key.get_or_insert_default());
        }
        self.count += 1;
    }

    /// One that is likely to be as long as this.
    pub(super) fn successor(&self) -> Self {
        Self { members: Vec::with_capacity(self.len().min(1 << 20)), ..Self::default() }
    }

    /// The value of its entry in the log.
    pub(super) fn value(&self, compression: Compression) -> &[u8] {
        self.value.get_or_init(|| self.encode(compression))
    }

    fn encode(&self, compression: Compression) -> Vec<u8> {
        let compressed =
            (compression == Compression::Lz4).then(|| lz4_flex::block::compress(&self.members));
        let (method, body) = match &compressed {
            Some(compressed) if compressed.len() < self.len() => (LZ4, compressed),
            _ => (PLAIN, &self.members),
        };
        let mut value =
            NewRecord { payload: &[], key: self.key.as_deref(), filter_key: None, is_batch: true }
                .encode();
        value.reserve_exact(5 + body.len());
        value.push(method);
        value.put_u32_le(self.len() as u32);
        value.extend_from_slice(body);
        value
    }
}
