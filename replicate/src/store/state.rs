//! The state file: who the member is, its vote, and where its log begins.
//!
//! It has two slots of fixed size, so saving needs no room on the disk. What must not be forgotten is
//! written to both in turn, so that damage to one slot cannot bring an older vote back.

use std::path::{Path, PathBuf};

use tamarack_base::fs::{File, FileSystem, OpenOptions};
use tamarack_base::{Error, ErrorKind, Result};
use twox_hash::XxHash3_64;

use super::codec;
use crate::member::Role;
use crate::types::{Kind, Marker, Nodes, Vote};

const MAGIC: &[u8; 8] = b"TMRK-RFT";
/// It covers the records of the log too.
const VERSION: u32 = 1;
const SLOT_LEN: usize = 72 << 10;
pub(super) const FILE_LEN: usize = 2 * SLOT_LEN;
const HEAD_LEN: usize = 24;
const HASH_LEN: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Identity {
    pub(crate) group: u128,
    pub(crate) id: u64,
    pub(crate) kind: Kind,
    /// The role that it asks for once it is started.
    pub(crate) role: Role,
    /// Where the group's stream began.
    pub(crate) origin: u64,
    pub(crate) address: String,
    /// The group when the member joined, for until its own log has got that far.
    pub(crate) welcome: Nodes,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct State {
    pub(super) identity: Identity,
    pub(super) vote: Option<Vote>,
    pub(super) marker: Marker,
    /// Where the record after the marker's is in the log's files.
    pub(super) first_offset: u64,
    /// The index of an entry that is committed, and on this disk.
    pub(super) committed: Option<u64>,
    /// The log's files are synced this far, and will never be truncated before it.
    pub(super) synced_offset: u64,
}

pub(super) struct StateFile {
    file: Box<dyn File>,
    path: PathBuf,
    generation: u64,
    /// After a failed write or sync nothing is known of the slots.
    failure: Option<Error>,
    pub(super) state: State,
}

impl StateFile {
    pub(super) fn create(fs: &dyn FileSystem, path: &Path, identity: Identity) -> Result<()> {
        let failed = |cause| Error::io("create", path, cause);
        let file = fs.open(path, OpenOptions::default().create(true)).map_err(failed)?;
        file.write_at(0, &vec![0; FILE_LEN]).map_err(failed)?;
        let origin = identity.origin;
        let marker = Marker { position: origin, term_start: origin, ..Marker::default() };
        let state = State {
            identity,
            vote: None,
            marker,
            first_offset: 0,
            committed: None,
            synced_offset: 0,
        };
        Self { file, path: path.into(), generation: 0, failure: None, state }.save(|_| ())
    }

    pub(super) fn open(fs: &dyn FileSystem, path: &Path) -> Result<Self> {
        let failed = |cause| Error::io("read", path, cause);
        let file = fs.open(path, OpenOptions::default()).map_err(failed)?;
        let size = file.size().map_err(failed)?;
        let mut bytes = vec![0; size.min(FILE_LEN as u64) as usize];
        file.read_at(0, &mut bytes).map_err(failed)?;
        let slots: Vec<_> = bytes.chunks(SLOT_LEN).filter_map(parse_slot).collect();
        if let Some((version, ..)) = slots.iter().find(|slot| slot.0 > VERSION) {
            let path = path.display();
            let message = format!("{path} has format {version}, and this build reads {VERSION}");
            return Err(Error::new(ErrorKind::NewerFormat, message));
        }
        let damaged = |detail| Error::corrupt(path.display(), detail);
        if bytes.len() < FILE_LEN {
            return Err(damaged("it has been cut short"));
        }
        let newest = slots.into_iter().max_by_key(|slot| slot.1);
        let (_, generation, body) = newest.ok_or_else(|| damaged("neither slot is whole"))?;
        let state = codec::decode_state(body).ok_or_else(|| damaged("its state makes no sense"))?;
        Ok(Self { file, path: path.into(), generation, failure: None, state })
    }

    /// Makes the slot that was read durable, as it is, before the other is overwritten.
    pub(super) fn rewrite(&mut self) -> Result<()> {
        self.generation = self.generation.saturating_sub(1);
        self.note(|_| ())
    }

    /// Changes the state in both slots.
    pub(super) fn save(&mut self, change: impl FnOnce(&mut State)) -> Result<()> {
        self.note(change)?;
        self.note(|_| ())
    }

    /// Changes it in one, which is enough for what the group can tell the member again.
    pub(super) fn note(&mut self, change: impl FnOnce(&mut State)) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)?;
        change(&mut self.state);
        self.generation += 1;
        let written = self.write_slot(&codec::encode_state(&self.state));
        written.inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn write_slot(&self, body: &[u8]) -> Result<()> {
        if HEAD_LEN + body.len() + HASH_LEN > SLOT_LEN {
            let message = format!("the members do not fit in {}", self.path.display());
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let (len, generation) = ((body.len() as u32).to_le_bytes(), self.generation.to_le_bytes());
        let mut slot = [&MAGIC[..], &VERSION.to_le_bytes(), &len, &generation, body].concat();
        slot.extend(XxHash3_64::oneshot(&slot).to_le_bytes());
        let written = self.file.write_at(self.generation % 2 * SLOT_LEN as u64, &slot);
        written
            .and_then(|()| self.file.sync_data())
            .map_err(|cause| Error::io("write", &self.path, cause))
    }
}

/// The version, generation and body of a slot that is whole.
fn parse_slot(slot: &[u8]) -> Option<(u32, u64, &[u8])> {
    let (version, rest) = slot.strip_prefix(MAGIC)?.split_first_chunk()?;
    let (len, rest) = rest.split_first_chunk()?;
    let (generation, rest) = rest.split_first_chunk()?;
    let (body, rest) = rest.split_at_checked(u32::from_le_bytes(*len) as usize)?;
    let hash = XxHash3_64::oneshot(&slot[..HEAD_LEN + body.len()]);
    (*rest.first_chunk()? == hash.to_le_bytes())
        .then(|| (u32::from_le_bytes(*version), u64::from_le_bytes(*generation), body))
}
