//! Turning the operations in the redo log into the payloads of the feed.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::mem;

use tamarack_base::Result;
use tamarack_txn::Database;
use tamarack_txn::internal::{Edit, IndexKind, Operation, named_by};

use super::MAX_WHOLE_VALUE_LEN;
use super::change::{Action, put_action, put_index};

/// Pages of zeros take no room in the redo log, so one record of it could make any amount. Beyond
/// this, values stay in pieces.
const FULL_PAYLOAD_LEN: usize = 3 * MAX_WHOLE_VALUE_LEN;

/// Makes the payloads of one commit after another.
pub(super) struct Translator {
    db: Database,
    /// `None` for an index that has been deleted.
    names: HashMap<u64, Option<Box<[u8]>>>,
    commit: Commit,
}

#[derive(Default)]
struct Commit {
    payload: Vec<u8>,
    /// That of the actions in it. Names may differ between readings, and the parts must not.
    len: usize,
    index: u64,
    is_index_shown: bool,
    /// The last that the payload has named.
    index_in_payload: Option<u64>,
    /// That of the value that is being edited.
    value_key: Vec<u8>,
    /// A new value, whose pieces are being put together.
    gathered: Option<Vec<u8>>,
    has_bulk_load: bool,
}

impl Translator {
    pub(super) fn new(db: &Database) -> Self {
        Self { db: db.clone(), names: HashMap::new(), commit: Commit::default() }
    }

    pub(super) fn take(&mut self, operation: Operation<'_>) -> Result<()> {
        if let (Operation::Edit(Edit::Write(offset, bytes)), Some(value)) =
            (&operation, &mut self.commit.gathered)
            && let Some(place) = usize::try_from(*offset)
                .ok()
                .and_then(|at| value.get_mut(at..)?.get_mut(..bytes.len()))
        {
            place.copy_from_slice(bytes);
            return Ok(());
        }
        self.put_gathered();
        let id = self.commit.index;
        match operation {
            Operation::UseIndex(id) => self.use_index(id)?,
            Operation::Loaded(_) => self.commit.has_bulk_load = true,
            Operation::Write { key, value: Some(name) } if let Some(named) = named_by(id, key) => {
                if IndexKind::of(named) == IndexKind::Plain {
                    self.names.insert(named, Some(name.into()));
                }
                if is_shown(named) {
                    self.commit.index_in_payload = None;
                    self.put(named, &Action::Named);
                }
            }
            Operation::Clear { deletes_index: true } => {
                if self.commit.is_index_shown {
                    self.put(id, &Action::DeleteIndex);
                }
                self.names.remove(&id);
            }
            _ if !self.commit.is_index_shown => {}
            Operation::Clear { .. } => self.put(id, &Action::Clear),
            Operation::Write { key, value: Some(value) } => {
                self.put(id, &Action::Store { key, value })
            }
            Operation::Write { key, value: None } => self.put(id, &Action::Delete { key }),
            Operation::NameValue { key, len, is_new } => {
                key.clone_into(&mut self.commit.value_key);
                match is_new {
                    true if len <= MAX_WHOLE_VALUE_LEN as u64 && self.len() < FULL_PAYLOAD_LEN => {
                        self.commit.gathered = Some(vec![0; len as usize]);
                    }
                    true => self.put(id, &Action::NewValue { key, len }),
                    false => self.put(id, &Action::SetLength { key, len }),
                }
            }
            Operation::Edit(edit) => {
                let key = &self.commit.value_key.clone();
                let action = match edit {
                    Edit::Write(offset, bytes) => Action::WriteAt { key, offset, bytes },
                    Edit::Clear(range) => Action::Zero { key, range },
                    Edit::Resize(len) => Action::SetLength { key, len },
                };
                self.put(id, &action);
            }
            Operation::Appends(_) => {}
        }
        Ok(())
    }

    pub(super) fn len(&self) -> usize {
        self.commit.len
    }

    /// Whether the commit has shown a bulk load since the last call.
    pub(super) fn take_bulk_load(&mut self) -> bool {
        mem::take(&mut self.commit.has_bulk_load)
    }

    /// What there is so far.
    pub(super) fn take_part(&mut self) -> Vec<u8> {
        (self.commit.index_in_payload, self.commit.len) = (None, 0);
        mem::take(&mut self.commit.payload)
    }

    /// The rest of the commit.
    pub(super) fn finish(&mut self) -> Vec<u8> {
        self.put_gathered();
        mem::take(&mut self.commit).payload
    }

    /// Commits have been missed, which may have renamed indexes.
    pub(super) fn start_afresh(&mut self) {
        *self = Self::new(&self.db);
    }

    /// Only users' own indexes have their names told.
    fn use_index(&mut self, id: u64) -> Result<()> {
        (self.commit.index, self.commit.is_index_shown) = (id, is_shown(id));
        if let (IndexKind::Plain, Entry::Vacant(unknown)) =
            (IndexKind::of(id), self.names.entry(id))
        {
            unknown.insert(self.db.index_by_id(id)?.map(|index| index.name().into()));
        }
        Ok(())
    }

    fn put(&mut self, index: u64, action: &Action<'_>) {
        let Commit { payload, index_in_payload, len, .. } = &mut self.commit;
        if index_in_payload.replace(index) != Some(index) {
            put_index(payload, index, self.names.get(&index).and_then(Option::as_deref));
        }
        let before = payload.len();
        put_action(payload, action);
        *len += payload.len() - before;
    }

    fn put_gathered(&mut self) {
        if let Some(value) = self.commit.gathered.take() {
            let key = &self.commit.value_key.clone();
            self.put(self.commit.index, &Action::Store { key, value: &value });
        }
    }
}

fn is_shown(id: u64) -> bool {
    matches!(IndexKind::of(id), IndexKind::Plain | IndexKind::Table)
}
