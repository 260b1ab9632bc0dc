//! Records on their way into the log and out of it. In an encrypted database each is sealed to its
//! log and position, so that none can be changed, moved or left out from between others.

use std::ops::Range;
use std::time::Duration;

use parking_lot::Mutex;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::{Log, Position, Reader};
use tamarack_pager::SEAL_LEN;

use super::Engine;
use super::record::Record;
use crate::group::GroupReader;

pub(crate) struct RedoLog {
    pub(crate) log: Log,
    identity: u128,
    /// Held from learning a record's position until it has it.
    sealing: Mutex<()>,
}

impl RedoLog {
    pub(super) fn new(log: Log, identity: u128) -> Self {
        Self { log, identity, sealing: Mutex::new(()) }
    }
}

fn context(identity: u128, at: Position) -> Vec<u8> {
    [&b"log"[..], &identity.to_le_bytes(), &at.get().to_le_bytes()].concat()
}

pub(crate) struct Records {
    source: Source,
    identity: u128,
    decrypted: Vec<u8>,
}

enum Source {
    Log(Reader),
    Group(Box<dyn GroupReader>),
}

impl Engine {
    #[inline]
    pub(super) fn append(&self, redo: &RedoLog, record: &Record<'_>) -> Result<Range<Position>> {
        record.encode(|parts| {
            let _in_turn = self.pager().cipher().map(|_| redo.sealing.lock());
            match self
                .pager()
                .cipher()
                .and_then(|_| self.seal(redo.identity, redo.log.end(), parts))
            {
                Some(sealed) => redo.log.append(&[&sealed]),
                None => redo.log.append(parts),
            }
        })
    }

    /// `None` unless the database is encrypted.
    pub(super) fn seal(&self, identity: u128, at: Position, parts: &[&[u8]]) -> Option<Vec<u8>> {
        let (cipher, mut bytes) = (self.pager().cipher()?, parts.concat());
        let seal = cipher.seal(&context(identity, at), &mut bytes);
        bytes.extend(seal);
        Some(bytes)
    }

    /// From the record that starts there.
    pub(crate) fn records_at(&self, position: Position) -> Result<Records> {
        self.records(position, false)
    }

    /// From the record that has that byte.
    pub(crate) fn records_around(&self, position: Position) -> Result<Records> {
        self.records(position, true)
    }

    fn records(&self, at: Position, is_within: bool) -> Result<Records> {
        let (source, identity) = match (self.member(), self.history()) {
            (Some(member), _) => {
                let start =
                    if is_within { member.group.message_start(at.get())? } else { at.get() };
                (Source::Group(member.group.reader(start)?), member.group.id())
            }
            (_, Some(RedoLog { log, identity, .. })) => (
                Source::Log(if is_within { log.reader_around(at)? } else { log.reader(at)? }),
                *identity,
            ),
            _ => return Err(Error::new(ErrorKind::NotFound, "there is no log")),
        };
        Ok(Records { source, identity, decrypted: Vec::new() })
    }
}

impl Records {
    pub(crate) fn next(
        &mut self,
        engine: &Engine,
    ) -> Result<Option<(Range<Position>, Record<'_>)>> {
        match self.next_within(engine, Duration::ZERO)? {
            None if engine.member().is_some() => Err(Error::new(
                ErrorKind::Unavailable,
                format!("{} does not have that much of its group's log yet", engine.name),
            )),
            next => Ok(next.map(|(_, at, record)| (at, record))),
        }
    }

    /// With its term. Only a group's log has terms, or is waited for.
    pub(super) fn next_within(
        &mut self,
        engine: &Engine,
        timeout: Duration,
    ) -> Result<Option<(u64, Range<Position>, Record<'_>)>> {
        let next = match &mut self.source {
            Source::Log(reader) => {
                reader.next_record()?.map(|it| (0, it.position()..it.end(), it.payload()))
            }
            Source::Group(reader) => reader.next(timeout)?.map(|it| {
                (
                    it.term,
                    Position::new(it.positions.start)..Position::new(it.positions.end),
                    it.bytes,
                )
            }),
        };
        let Some((term, at, mut payload)) = next else { return Ok(None) };
        let malformed = || engine.malformed_record(at.start);
        if let Some(cipher) = engine.pager().cipher() {
            let (bytes, seal) = payload.split_last_chunk::<SEAL_LEN>().ok_or_else(malformed)?;
            bytes.clone_into(&mut self.decrypted);
            if !cipher.open(&context(self.identity, at.start), &mut self.decrypted, seal) {
                return Err(engine.damaged_record(at.start, "fails its authentication"));
            }
            payload = &self.decrypted;
        }
        Record::decode(payload).ok_or_else(malformed).map(|record| Some((term, at, record)))
    }

    /// Reads a commit of several records again, now that it is known to be whole.
    pub(super) fn chunks(
        engine: &Engine,
        first: Position,
        last: Position,
        mut feed: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut records = engine.records_at(first)?;
        loop {
            let (at, record) =
                records.next(engine)?.ok_or_else(|| engine.damaged_record(first, "has no end"))?;
            if let Record::Chunk { continues, stream, .. } = record
                && continues.unwrap_or(at.start) == first
            {
                feed(stream)?;
            }
            if at.start >= last {
                return Ok(());
            }
        }
    }
}
