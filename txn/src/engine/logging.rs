//! Records on their way into the log and out of it. In an encrypted database each is sealed to its
//! log and position, so that none can be changed, moved or left out from between others.

use std::ops::Range;

use parking_lot::Mutex;
use tamarack_base::Result;
use tamarack_log::{Log, Position, Reader};
use tamarack_pager::SEAL_LEN;

use super::Engine;
use super::record::Record;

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

    fn context(&self, at: Position) -> Vec<u8> {
        [&b"log"[..], &self.identity.to_le_bytes(), &at.get().to_le_bytes()].concat()
    }
}

pub(crate) struct Records {
    reader: Reader,
    decrypted: Vec<u8>,
}

impl Engine {
    #[inline]
    pub(super) fn append(&self, redo: &RedoLog, record: &Record<'_>) -> Result<Range<Position>> {
        record.encode(|parts| {
            let Some(cipher) = self.pager().cipher() else { return redo.log.append(parts) };
            let (mut bytes, _in_turn) = (parts.concat(), redo.sealing.lock());
            let seal = cipher.seal(&redo.context(redo.log.end()), &mut bytes);
            redo.log.append(&[&bytes, &seal])
        })
    }
}

impl Records {
    pub(crate) fn new(reader: Reader) -> Self {
        Self { reader, decrypted: Vec::new() }
    }

    pub(crate) fn next(
        &mut self,
        engine: &Engine,
        redo: &RedoLog,
    ) -> Result<Option<(Range<Position>, Record<'_>)>> {
        let Some(stored) = self.reader.next_record()? else { return Ok(None) };
        let (at, mut payload) = (stored.position(), stored.payload());
        if let Some(cipher) = engine.pager().cipher() {
            let (bytes, seal) = payload
                .split_last_chunk::<SEAL_LEN>()
                .ok_or_else(|| engine.malformed_record(at))?;
            bytes.clone_into(&mut self.decrypted);
            if !cipher.open(&redo.context(at), &mut self.decrypted, seal) {
                return Err(engine.damaged_record(at, "fails its authentication"));
            }
            payload = &self.decrypted;
        }
        Ok(Some((
            at..stored.end(),
            Record::decode(payload).ok_or_else(|| engine.malformed_record(at))?,
        )))
    }
}
