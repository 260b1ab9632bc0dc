use std::ops::Range;

use tamarack_base::Result;
use tamarack_btree::{Difference, LargeValue, Stored};

use super::{
    APPENDS, CLEAR, DELETE, DELETE_INDEX, EXTENT, LOADED, NEW_VALUE, RESIZE_VALUE, STORE,
    USE_INDEX, ZEROS,
};
use crate::engine::record::CHUNK_LEN;
use crate::engine::{Engine, IndexState};
use crate::index_id::is_temporary;
use crate::varint;
use crate::write_set::{NewValue, WriteSet};

/// Each extent is one edit when it is replayed, and is held in memory then.
const LONGEST_EXTENT: u64 = 256 << 10;

impl Engine {
    /// Hands `emit` the stream in chunks, saying which is the last. The keys must be locked.
    pub(crate) fn encode_writes(
        &self,
        writes: &WriteSet,
        emit: impl FnMut(&[u8], bool) -> Result<()>,
    ) -> Result<()> {
        let buffer = Vec::with_capacity(CHUNK_LEN.min(writes.bytes() + 16));
        let mut stream = Chunker { buffer, emit };
        writes.reveals.iter().for_each(|index| stream.head(LOADED, &[index.id]));
        for of_index in writes.indexes().iter().filter(|it| !is_temporary(it.index.id)) {
            let index = &*of_index.index;
            stream.head(USE_INDEX, &[index.id]);
            if let Some(appends) = of_index.appends.as_ref().filter(|it| it.first.is_none()) {
                stream.head(APPENDS, &[appends.next]);
            }
            if of_index.clears() {
                stream.head(if of_index.deletes_index { DELETE_INDEX } else { CLEAR }, &[]);
            }
            writes.for_each_batch(of_index, |batch| {
                batch.iter().try_for_each(|&(key, value)| match value {
                    None => stream.operation(DELETE, &[key.len() as u64], &[key]),
                    Some(NewValue::Small(value)) => stream.store(key, value),
                    Some(NewValue::Large(large)) => {
                        self.encode_large(&mut stream, index, key, large)
                    }
                })
            })?;
        }
        (stream.emit)(&stream.buffer, true)
    }

    /// An edited value is logged as its differences from the committed one.
    #[cold]
    fn encode_large(
        &self,
        stream: &mut Chunker<impl FnMut(&[u8], bool) -> Result<()>>,
        index: &IndexState,
        key: &[u8],
        value: &LargeValue,
    ) -> Result<()> {
        let committed = value.is_derived().then(|| self.find_locked(index, key.into()));
        // A value that a `NoRedo` commit could have stored may not be there for a replay.
        let is_logged =
            |it: &LargeValue| it.size() > CHUNK_LEN as u64 || self.timeline.last().1 == 0;
        let base = match committed.transpose()?.flatten() {
            Some(Stored::Large(base)) if is_logged(&base) => Some(base),
            _ if value.size() <= LONGEST_EXTENT && !value.is_derived() => {
                return stream.store(key, &value.read(&self.forest)?);
            }
            _ => None,
        };
        let tag = if base.is_some() { RESIZE_VALUE } else { NEW_VALUE };
        stream.operation(tag, &[key.len() as u64, value.size()], &[key])?;

        let (mut run, mut bytes) = (0..0, Vec::new());
        let mut flush = |stream: &mut Chunker<_>, run: Range<u64>| {
            if run.is_empty() {
                return Ok(());
            }
            bytes.resize((run.end - run.start) as usize, 0);
            value.read_at(&self.forest, run.start, &mut bytes)?;
            stream.operation(EXTENT, &[run.start, run.end - run.start], &[&bytes])
        };
        value.differences(&self.forest, base.as_ref(), |difference| match difference {
            Difference::Bytes(next)
                if next.start == run.end && next.end - run.start <= LONGEST_EXTENT =>
            {
                run.end = next.end;
                Ok(())
            }
            Difference::Bytes(next) => flush(stream, std::mem::replace(&mut run, next)),
            Difference::Zeros(it) => {
                stream.operation(ZEROS, &[it.start, it.end - it.start], &[&[]])
            }
        })?;
        flush(stream, run)
    }
}

struct Chunker<F> {
    buffer: Vec<u8>,
    emit: F,
}

impl<F: FnMut(&[u8], bool) -> Result<()>> Chunker<F> {
    #[inline]
    fn store(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.operation(STORE, &[key.len() as u64, value.len() as u64], &[key, value])
    }

    #[inline]
    fn operation(&mut self, tag: u8, numbers: &[u64], parts: &[&[u8]]) -> Result<()> {
        self.head(tag, numbers);
        parts.iter().try_for_each(|part| self.bytes(part))
    }

    #[inline]
    fn head(&mut self, tag: u8, numbers: &[u64]) {
        self.buffer.push(tag);
        numbers.iter().for_each(|&number| varint::put(&mut self.buffer, number));
    }

    #[inline]
    fn bytes(&mut self, mut bytes: &[u8]) -> Result<()> {
        while self.buffer.len() + bytes.len() > CHUNK_LEN {
            let (now, later) = bytes.split_at(CHUNK_LEN.saturating_sub(self.buffer.len()));
            self.buffer.extend_from_slice(now);
            (self.emit)(&self.buffer, false)?;
            self.buffer.clear();
            bytes = later;
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }
}
