//! A client's index.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde_bytes::{ByteBuf, Bytes};
use smallvec::SmallVec;
use tamarack_base::Result;
use tamarack_btree::{Edit, Key, Value, check_key};
use twox_hash::XxHash3_64;

use super::calls::{Call, Handle, IndexCall, IndexRef, Keys, When, Which};
use super::{Exchange, Lease, Link, Sight, Stream, take, wire};
use crate::index_id::is_temporary;
use crate::span::Span;
use crate::view::{Change, Changed, Condition, Wanted};
use crate::{Access, Database, Entry, Index, Transaction};

/// The most of a value that one call reads or writes through an accessor.
pub(super) const LONGEST_PIECE: usize = 4 << 20;

pub(crate) struct RemoteIndex {
    lease: Lease,
    pub(crate) id: u64,
    /// As it was last heard.
    name: Mutex<Vec<u8>>,
    db: Database,
}

pub(super) fn hash_of_name(name: &[u8]) -> u64 {
    XxHash3_64::oneshot(name)
}

fn take_entry(body: &mut &[u8]) -> Result<Entry> {
    let (key, value): (&[u8], &[u8]) = take(body)?;
    Ok(Entry { key: key.into(), value: value.into() })
}

/// The values of a few entries in a row share one allocation, as those of a leaf do.
pub(super) fn take_entries(body: &mut &[u8], entries: &mut VecDeque<Entry>) -> Result<()> {
    const MOST_SHARED: usize = 4096;
    let (all, mut found) = (*body, SmallVec::<[(&[u8], Range<u32>); 64]>::new());
    let mut next = Some(all);
    while let Some(mut rest) = next {
        let (key, value) = (wire::take_bytes(&mut rest)?, wire::take_bytes(&mut rest)?);
        let end = all.len() - rest.len();
        if end > MOST_SHARED && !found.is_empty() {
            break;
        }
        found.push((key, (end - value.len()) as u32..end as u32));
        (*body, next) = (rest, rest.strip_prefix(&[wire::ITEM]));
    }
    let shared: Arc<[u8]> = all[..all.len() - body.len()].into();
    entries.extend(found.iter().map(|(key, part)| Entry {
        key: (*key).into(),
        value: Value::part_of(&shared, part.clone()),
    }));
    Ok(())
}

fn value_of(bytes: Option<ByteBuf>) -> Option<Value> {
    bytes.map(|bytes| bytes.into_vec().into())
}

impl Link {
    pub(crate) fn open_index(
        self: &Arc<Self>,
        db: &Database,
        which: Which<'_>,
    ) -> Result<Option<Index>> {
        let is_temporary = matches!(which, Which::Temporary);
        self.index_from(db, is_temporary, |handle| self.ask(None, &Call::Open(handle, which)))
    }

    pub(super) fn index_from(
        self: &Arc<Self>,
        db: &Database,
        is_temporary: bool,
        open: impl FnOnce(Handle) -> Result<Option<(u64, ByteBuf)>>,
    ) -> Result<Option<Index>> {
        let lease = if is_temporary { Lease::new(self)? } else { Lease::revivable(self) };
        let opened = open(lease.handle())?;
        Ok(opened.map(|(id, name)| {
            Index::over(db, RemoteIndex { lease, id, name: name.into_vec().into(), db: db.clone() })
        }))
    }
}

impl RemoteIndex {
    fn link(&self) -> &Link {
        self.lease.link()
    }

    pub(crate) fn reference(&self) -> IndexRef {
        IndexRef {
            handle: self.lease.handle(),
            id: self.id,
            name_hash: hash_of_name(&self.name.lock()),
        }
    }

    pub(crate) fn ask<R: DeserializeOwned>(
        &self,
        txn: Option<&Transaction>,
        call: IndexCall<'_>,
    ) -> Result<R> {
        self.link().ask(txn, &Call::OnIndex(self.reference(), call))
    }

    pub(crate) fn change<R: DeserializeOwned>(
        &self,
        txn: Option<&Transaction>,
        call: IndexCall<'_>,
    ) -> Result<R> {
        self.link().change(txn, &Call::OnIndex(self.reference(), call))
    }

    fn write(&self, txn: Option<&Transaction>, call: IndexCall<'_>) -> Result<()> {
        // The index could be gone by the time that the write was sent.
        if is_temporary(self.id) {
            self.change(txn, call)
        } else {
            self.link().write(txn, &Call::OnIndex(self.reference(), call))
        }
    }

    fn sight(&self, access: Access<'_, '_>) -> Result<Sight> {
        self.link().sight(access, &self.db)
    }

    pub(crate) fn known_name(&self) -> Vec<u8> {
        self.name.lock().clone()
    }

    pub(crate) fn name(&self) -> Vec<u8> {
        if let Ok(name) = self.ask::<ByteBuf>(None, IndexCall::Name) {
            *self.name.lock() = name.into_vec();
        }
        self.known_name()
    }

    pub(crate) fn rename(&self, name: &[u8]) -> Result<()> {
        self.change(None, IndexCall::Rename(Bytes::new(name)))
            .map(|()| *self.name.lock() = name.into())
    }

    pub(crate) fn load(
        &self,
        access: Access<'_, '_>,
        key: &[u8],
        values: bool,
    ) -> Result<Option<Value>> {
        self.ask(
            access.txn,
            IndexCall::Load { sight: self.sight(access)?, key: Bytes::new(key), values },
        )
        .map(value_of)
    }

    pub(crate) fn load_many(
        &self,
        access: Access<'_, '_>,
        keys: &[&[u8]],
    ) -> Result<Vec<Option<Value>>> {
        let call = IndexCall::LoadMany {
            sight: self.sight(access)?,
            keys: keys.iter().map(|key| Bytes::new(key)).collect(),
        };
        self.ask(access.txn, call).map(|values: Vec<_>| values.into_iter().map(value_of).collect())
    }

    pub(crate) fn scan<'t>(
        &self,
        index: &Index,
        access: Access<'_, 't>,
        span: &Span,
        values: bool,
    ) -> Result<Stream<'t, Entry>> {
        let mut stream = Stream::new(&self.db, access.txn, take_entries)?;
        let scan = IndexCall::Scan {
            stream: stream.handle(),
            sight: self.sight(access)?,
            keys: Keys::of(span),
            values,
        };
        stream.open(access, index, &Call::OnIndex(self.reference(), scan)).map(|()| stream)
    }

    pub(crate) fn change_key(
        &self,
        txn: Option<&Transaction>,
        key: &[u8],
        change: Change<'_>,
    ) -> Result<Changed> {
        check_key(key)?;
        let when = match change.condition {
            Condition::Always => When::Always,
            Condition::Present => When::Present,
            Condition::Equals(expected) => When::Equals(expected.map(Bytes::new)),
            Condition::Differs => When::Differs,
        };
        let is_blind = matches!((&when, change.wanted), (When::Always, Wanted::Nothing));
        let call = IndexCall::Change {
            key: Bytes::new(key),
            value: change.value.map(Bytes::new),
            when,
            wanted: change.wanted,
        };
        match is_blind {
            true => self.write(txn, call).map(|()| Changed { is_written: true, old: None }),
            false => self
                .change(txn, call)
                .map(|(is_written, old)| Changed { is_written, old: value_of(old) }),
        }
    }

    pub(crate) fn length(&self, access: Access<'_, '_>, key: &[u8]) -> Result<Option<u64>> {
        self.ask(access.txn, IndexCall::Length { sight: self.sight(access)?, key: Bytes::new(key) })
    }

    /// `access` must be steady.
    pub(crate) fn read_at(
        &self,
        access: Access<'_, '_>,
        key: &[u8],
        offset: u64,
        buffer: &mut [u8],
    ) -> Result<Option<usize>> {
        let (sight, key, mut filled) = (self.sight(access)?, Bytes::new(key), 0);
        loop {
            let len = LONGEST_PIECE.min(buffer.len() - filled);
            let call = IndexCall::ReadAt {
                sight,
                key,
                offset: offset.saturating_add(filled as u64),
                len: len as u32,
            };
            let Some(piece) = self.ask::<Option<ByteBuf>>(access.txn, call)? else {
                return Ok(None);
            };
            let piece = &piece[..piece.len().min(len)];
            buffer[filled..][..piece.len()].copy_from_slice(piece);
            filled += piece.len();
            if piece.len() < len || filled == buffer.len() {
                return Ok(Some(filled));
            }
        }
    }

    pub(crate) fn edit(
        &self,
        txn: Option<&Transaction>,
        key: &[u8],
        edit: &Edit<'_>,
    ) -> Result<()> {
        check_key(key)?;
        let key = Bytes::new(key);
        let longest = LONGEST_PIECE.min(self.link().terms.max_frame as usize / 2);
        match *edit {
            Edit::Write(offset, bytes) if bytes.len() > longest => {
                crate::layers::atomically(&self.db, txn, |txn| {
                    let scope = txn.enter();
                    for (piece, start) in bytes.chunks(longest).zip((0_u64..).step_by(longest)) {
                        self.write(
                            Some(txn),
                            IndexCall::WriteAt {
                                key,
                                offset: offset.saturating_add(start),
                                bytes: Bytes::new(piece),
                            },
                        )?;
                    }
                    scope.commit()
                })
            }
            Edit::Write(offset, bytes) => {
                self.write(txn, IndexCall::WriteAt { key, offset, bytes: Bytes::new(bytes) })
            }
            Edit::Clear(ref range) => {
                self.write(txn, IndexCall::Zero { key, start: range.start, end: range.end })
            }
            Edit::Resize(len) => self.write(txn, IndexCall::SetLength { key, len }),
        }
    }

    pub(crate) fn random_key(&self, span: &Span) -> Result<Option<Key>> {
        Ok(self
            .ask::<Option<ByteBuf>>(None, IndexCall::RandomKey(Keys::of(span)))?
            .map(|key| key.into_vec().into()))
    }

    pub(crate) fn evict(
        &self,
        txn: Option<&Transaction>,
        span: &Span,
        mut may_go: Option<&mut dyn FnMut(&Entry) -> bool>,
    ) -> Result<u64> {
        let call = Call::OnIndex(
            self.reference(),
            IndexCall::Evict { keys: Keys::of(span), asks: may_go.is_some() },
        );
        let mut hear = |mut question: &[u8]| {
            take_entry(&mut question)
                .map(|entry| may_go.as_mut().is_none_or(|may_go| may_go(&entry)))
        };
        let frame = self.link().frame(wire::CALL, &call)?;
        self.link().call(
            txn,
            Exchange { hear: Some(&mut hear), ..Exchange::new(Link::effect_of_write(txn), &frame) },
        )
    }
}
