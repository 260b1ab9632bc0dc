//! What the engine keeps in a checkpoint's header.

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::Position;
use tamarack_pager::PageId;

use super::timeline::Sequence;

/// Covers this note, the catalog, the B+tree's pages and the contents of log records.
const FORMAT_VERSION: u64 = 1;
const FIELDS: usize = 12;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Note {
    /// Tells this database's log from any other's.
    pub(super) identity: u128,
    /// False in a new or shut down database, which is whole without one.
    pub(super) has_log: bool,
    /// The log is a group's, and `identity` is that group's id. No commit is cut, and `replay_from` is
    /// the first record of any whose last comes after the cut.
    pub(super) is_member: bool,
    /// For a member: the last epoch of the logs before the latest leadership began.
    pub(super) closed_epoch: u64,
    /// The root of the list of roots, or 0 before the first checkpoint.
    pub(super) roots: PageId,
    pub(super) last_sequence: Sequence,
    /// The oldest commit that was unfinished at the cut, or else the cut.
    pub(super) replay_from: Position,
    /// Commits that end after this are not in the checkpoint. If any were unfinished, the record
    /// that lists them is here.
    pub(super) cut: Position,
    /// The log was durable this far before the header was written.
    pub(super) synced_through: Position,
    /// Where the log goes on, if it has come from a backup and has not been opened for writing since.
    pub(super) restored_to: Option<Position>,
}

impl Note {
    pub(super) fn has_unfinished(&self) -> bool {
        self.replay_from < self.cut
    }

    /// For a state that has all of a log which ended at `end`.
    pub(super) fn without_log(self, end: Position) -> Self {
        Self { has_log: false, replay_from: end, cut: end, synced_through: end, ..self }
    }

    /// What an opening goes on from.
    pub(super) fn for_opening(self) -> Self {
        self.restored_to.map_or(self, |end| Self { restored_to: None, ..self.without_log(end) })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let fields: [u64; FIELDS] = [
            FORMAT_VERSION,
            self.identity as u64,
            (self.identity >> 64) as u64,
            self.has_log.into(),
            self.roots,
            self.last_sequence,
            self.replay_from.get(),
            self.cut.get(),
            self.synced_through.get(),
            self.restored_to.map_or(0, Position::get),
            self.is_member.into(),
            self.closed_epoch,
        ];
        fields.into_iter().flat_map(u64::to_le_bytes).collect()
    }

    pub(super) fn decode(bytes: &[u8], name: &str) -> Result<Self> {
        let fields: Vec<u64> =
            bytes.as_chunks().0.iter().map(|it| u64::from_le_bytes(*it)).collect();
        match fields[..] {
            [
                FORMAT_VERSION,
                low,
                high,
                has_log,
                roots,
                last_sequence,
                replay_from,
                cut,
                synced,
                restored_to,
                is_member,
                closed_epoch,
            ] if fields[3..].iter().all(|&count| count < 1 << 63) => Ok(Self {
                identity: u128::from(high) << 64 | u128::from(low),
                has_log: has_log != 0,
                is_member: is_member != 0,
                closed_epoch,
                roots,
                last_sequence,
                replay_from: Position::new(replay_from),
                cut: Position::new(cut),
                synced_through: Position::new(synced),
                restored_to: (restored_to != 0).then_some(Position::new(restored_to)),
            }),
            [version, ..] if version > FORMAT_VERSION => {
                let message = format!(
                    "{name} was written by a newer Tamarack (format {version}; this build reads \
                     format {FORMAT_VERSION}); upgrade to open it"
                );
                Err(Error::new(ErrorKind::NewerFormat, message))
            }
            _ => Err(Error::corrupt(name, "its header does not describe a database")),
        }
    }
}
