//! Serving the calls on indexes and sorters.

use serde_bytes::Bytes;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::Edit;

use super::Serving;
use super::session::lost;
use crate::catalog::{CATALOG, is_reserved};
use crate::index_id::is_temporary;
use crate::layers::{Reading, count_entries, sample};
use crate::link::Sight;
use crate::link::calls::{Handle, IndexCall, IndexRef, SorterCall, When, Which};
use crate::link::index::{LONGEST_PIECE, hash_of_name};
use crate::view::{Change, Condition, RawView};
use crate::{Entry, Index, Scan, Sorter, View};

impl Serving<'_, '_> {
    pub(super) fn open_index(&mut self, handle: Handle, which: &Which<'_>) -> Result<()> {
        let db = self.database();
        let index = match *which {
            Which::OrCreate(name) => Some(db.open_any_index(name)?),
            Which::Named(name) => db.find_index(name)?,
            Which::WithId(id) => db.index_by_id(id)?,
            Which::Temporary => Some(db.new_temporary_index()?),
            Which::Catalog => Some(db.own_index(CATALOG)?),
        };
        self.hand_over(handle, index)
    }

    fn hand_over(&mut self, handle: Handle, index: Option<Index>) -> Result<()> {
        self.reply(
            &index.as_ref().map(|index| (index.id(), serde_bytes::ByteBuf::from(index.name()))),
        )?;
        index.map_or(Ok(()), |index| self.session.keep(handle, index))
    }

    pub(super) fn index(&self, IndexRef { handle, id, name_hash }: IndexRef) -> Result<Index> {
        match self.session.try_find::<Index>(handle) {
            Some(index) => Ok((*index).clone()),
            None if id == CATALOG => self.database().own_index(CATALOG),
            None if is_temporary(id) => Err(lost("temporary index")),
            None => self.database().index_by_id(id)?.filter(|index| hash_of_name(&index.name()) == name_hash).ok_or_else(|| {
                let message = format!("the index with id {id} was deleted or renamed while the client was not connected; open it again");
                Error::new(ErrorKind::NotFound, message)
            }),
        }
    }

    pub(super) fn on_index(&mut self, index: &Index, call: IndexCall<'_>) -> Result<()> {
        let txn = self.transaction();
        match call {
            IndexCall::Name => self.reply(Bytes::new(&index.name())),
            IndexCall::Load { sight, key, values } => {
                let value = self.seeing(sight, |access| index.raw_load(access, key, values))?;
                self.reply(&value.as_deref().map(Bytes::new))
            }
            // One at a time, since a few keys can ask for any number of bytes.
            IndexCall::LoadMany { sight, keys } => {
                let reading = self.seeing(sight, |access| Ok(Reading::new(access, index.db())))?;
                self.reply(&keys.len())?;
                keys.iter().try_for_each(|key| {
                    self.reply(&index.load(reading.access(), key)?.as_deref().map(Bytes::new))?;
                    self.check_reply()
                })
            }
            IndexCall::Scan { stream, sight, keys, values } => {
                self.open_stream(stream, sight, |access| {
                    Ok(Box::new(Scan::new(index, access, keys.span(), values)))
                })
            }
            IndexCall::Length { sight, key } => {
                self.reply(&self.seeing(sight, |access| index.accessor(access, key).length())?)
            }
            IndexCall::ReadAt { sight, key, offset, len } => {
                let mut piece = vec![0; LONGEST_PIECE.min(len as usize)];
                let read = self.seeing(sight, |access| {
                    index.accessor(access, key).read_at(offset, &mut piece)
                })?;
                self.reply(&read.map(|len| Bytes::new(&piece[..len])))
            }
            IndexCall::Lock { key, mode, timeout } => {
                self.reply(&self.needed_transaction()?.lock_explicitly(index, key, mode, timeout)?)
            }
            IndexCall::LockCheck(key) => {
                self.reply(&index.lock_check(self.needed_transaction()?, key)?)
            }
            IndexCall::RandomKey(keys) => {
                self.reply(&index.random_key(&keys.span())?.as_deref().map(Bytes::new))
            }
            IndexCall::Analyze(keys) => self.reply(&index.analyze(keys.span().into_bounds())?),
            IndexCall::Sample(false) => self.reply(&count_entries(index)?),
            IndexCall::Sample(true) => self.reply(&sample(index)?),
            _ if is_reserved(index.id()) => {
                Err(Error::new(ErrorKind::ReadOnly, "the list of indexes cannot be written"))
            }
            IndexCall::Rename(name) => self.database().rename_index(index, name),
            IndexCall::Delete => self.database().delete_index(index),
            IndexCall::Clear => index.clear(txn),
            IndexCall::Change { key, value, when, wanted } => {
                let condition = match when {
                    When::Always => Condition::Always,
                    When::Present => Condition::Present,
                    When::Equals(expected) => Condition::Equals(expected.map(|it| &**it)),
                    When::Differs => Condition::Differs,
                };
                let changed = index.raw_change(
                    txn,
                    key,
                    Change::new(value.map(|it| &**it), condition, wanted),
                )?;
                self.reply(&(changed.is_written, changed.old.as_deref().map(Bytes::new)))
            }
            IndexCall::WriteAt { key, offset, bytes } => {
                index.edit(txn, key, &Edit::Write(offset, bytes))
            }
            IndexCall::Zero { key, start, end } => index.edit(txn, key, &Edit::Clear(start..end)),
            IndexCall::SetLength { key, len } => index.edit(txn, key, &Edit::Resize(len)),
            IndexCall::Evict { keys, asks: false } => {
                self.reply(&index.evict(txn, keys.span().into_bounds())?)
            }
            IndexCall::Evict { keys, asks: true } => {
                let may_go = |entry: &Entry| {
                    matches!(
                        self.caller.ask(&(Bytes::new(entry.key()), Bytes::new(entry.value()))),
                        Ok(true)
                    )
                };
                let bytes = index.evict_if(txn, keys.span().into_bounds(), may_go)?;
                self.reply(&bytes)
            }
        }
    }

    pub(super) fn on_sorter(&mut self, handle: Handle, call: SorterCall<'_>) -> Result<()> {
        let (db, sorter) = (self.database(), self.session.find::<Sorter>(handle, "sorter"));
        match call {
            SorterCall::New(memory) => self.session.keep(
                handle,
                db.new_sorter()
                    .memory(db.sort_memory().min(memory.try_into().unwrap_or(usize::MAX))),
            ),
            SorterCall::Add(entries) => sorter?.add_batch(entries),
            SorterCall::Finish(index) => self.hand_over(index, Some(sorter?.finish()?)),
            SorterCall::FinishScan { stream, forward } => {
                self.open_stream(stream, Sight { snapshot: None, pin: None }, |_| {
                    Ok(Box::new(if forward {
                        sorter?.finish_scan()
                    } else {
                        sorter?.finish_scan_reverse()
                    }?))
                })
            }
            SorterCall::Reset => sorter.map(|sorter| sorter.reset()),
            SorterCall::Progress => self.reply(&sorter?.progress()),
        }
    }
}
