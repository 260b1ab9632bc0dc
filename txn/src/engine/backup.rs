//! A backup is a frozen checkpoint, and the log records that complete the commits which it cut.
//!
//! Its envelope holds the log's identity, start and number of records; each record after its
//! length; and the pager's image. Pages and records stay as they are stored, encrypted or not.

use std::io::{Read, Write};
use std::ops::Range;
use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_log::{Log, MAX_RECORD_LEN, Position};
use tamarack_pager::{Frozen, Pager};

use super::Engine;
use super::files::Files;
use crate::envelope::{self, Kind, Reader, Writer};
use crate::{Config, Verification};

const BACKUP: Kind = Kind { magic: *b"TMRK-BAK", name: "backup" };
const NUMBER_LEN: u64 = 8;
const NUMBERS_BEFORE_RECORDS: u64 = 4;

pub(crate) struct Captured {
    frozen: Frozen,
    identity: u128,
    records: Range<Position>,
    record_count: u64,
    record_bytes: u64,
    /// The log is kept from here for as long as this lives.
    log_needed: Arc<Position>,
}

impl Captured {
    fn inner_len(&self) -> u64 {
        (NUMBERS_BEFORE_RECORDS + self.record_count) * NUMBER_LEN
            + self.record_bytes
            + self.frozen.image_len()
    }

    pub(crate) fn length(&self) -> u64 {
        envelope::outer_len(self.inner_len())
    }

    pub(crate) fn position(&self) -> u64 {
        self.records.end.get()
    }

    pub(super) fn needs_log_from(&self) -> u64 {
        self.log_needed.get()
    }
}

impl Engine {
    pub(crate) fn capture(&self) -> Result<Captured> {
        self.check_open()?;
        if self.disk.is_none() {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "an in-memory database cannot be backed up",
            ));
        }
        let checkpointer = &mut *self.checkpointer.lock();
        self.check_open()?;
        let is_due = self.has_changed(checkpointer) || self.log().is_none();
        let made = if is_due { self.run_checkpoint(checkpointer, true) } else { Ok(()) };
        let note = checkpointer.durable.0;
        let end = match (made, self.log()) {
            (Ok(()), _) => note.synced_through,
            // A full or failing disk is when a backup is needed most, and the log has the rest.
            (Err(error), Some(log)) if self.timeline.last().1 <= note.last_sequence => {
                tracing::warn!(database = self.name, %error, "backing up the log in place of a checkpoint");
                let end = log.end();
                log.sync_to(end).map(|()| end).map_err(|it| it.context("cannot begin a backup"))?
            }
            (Err(error), _) => return Err(error.context("cannot begin a backup")),
        };
        // A member's checkpoint cuts no commit.
        let start = if note.is_member { end } else { note.replay_from };
        let (records, log_needed) = (start..end, Arc::new(note.replay_from));
        checkpointer.log_needed.extend((!records.is_empty()).then(|| Arc::downgrade(&log_needed)));
        let (mut record_count, mut record_bytes) = (0, 0);
        self.for_each_payload(&records, |payload| {
            (record_count, record_bytes) = (record_count + 1, record_bytes + payload.len() as u64);
            Ok(())
        })?;
        Ok(Captured {
            frozen: self.pager().freeze(),
            identity: note.identity,
            records,
            record_count,
            record_bytes,
            log_needed,
        })
    }

    fn for_each_payload(
        &self,
        records: &Range<Position>,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let Some(log) = self.log().filter(|_| !records.is_empty()) else { return Ok(()) };
        let (mut reader, mut at) = (log.reader(records.start)?, records.start);
        while at < records.end {
            let record =
                reader.next_record()?.ok_or_else(|| self.damaged_record(at, "is missing"))?;
            take(record.payload())?;
            at = record.end();
        }
        Ok(())
    }

    pub(crate) fn write_backup(&self, captured: Captured, out: impl Write) -> Result<()> {
        self.check_open()?;
        let (length, mut writer) =
            (captured.length(), Writer::new(out, BACKUP, captured.inner_len())?);
        let Captured { frozen, identity, records, record_count, log_needed, .. } = captured;
        let numbers: [u64; NUMBERS_BEFORE_RECORDS as usize] =
            [identity as u64, (identity >> 64) as u64, records.start.get(), record_count];
        writer.write(numbers.map(u64::to_le_bytes).as_flattened())?;
        self.for_each_payload(&records, |payload| {
            writer.write(&(payload.len() as u64).to_le_bytes()).and_then(|()| writer.write(payload))
        })?;
        drop(log_needed);
        frozen.write_image(|bytes| writer.write(bytes))?;
        writer.finish().inspect(|()| tracing::info!(database = self.name, length, "wrote a backup"))
    }

    pub(crate) fn restore(config: Config, backup: impl Read) -> Result<Arc<Self>> {
        let reader = Reader::new(backup, BACKUP)?;
        Self::replace(config, true, |target, staging, config| {
            stage(config, (target, staging), reader)?;
            Self::with_staged(config, staging, |engine| {
                engine.check_restored().and_then(|()| engine.skip_numbers_after_restore())
            })
        })
    }

    pub(super) fn stage_backup(
        config: &Config,
        files: (&Files, &Files),
        backup: impl Read,
    ) -> Result<()> {
        stage(config, files, Reader::new(backup, BACKUP)?)
    }

    pub(super) fn check_restored(&self) -> Result<()> {
        // Deleting a damaged index leaks pages, which must not make all later backups useless.
        let Verification { problems, leaks, .. } = self.verify(1, &())?;
        let damage = problems[..problems.len().saturating_sub(leaks)].first();
        damage.map_or(Ok(()), |problem| Err(problem.context("the backup holds a damaged database")))
    }
}

fn stage(
    config: &Config,
    (target, staging): (&Files, &Files),
    mut reader: Reader<impl Read>,
) -> Result<()> {
    restore_log(&mut reader, staging)?;
    let create = |place_size: usize| {
        target
            .check_place_size(place_size)
            .and_then(|()| staging.create_file(&staging.data, place_size))
    };
    Pager::restore(|bytes| reader.read(bytes), config.key.as_ref(), create)?.close()?;
    if reader.remaining() > 0 { Err(reader.malformed()) } else { Ok(()) }
}

fn restore_log(reader: &mut Reader<impl Read>, files: &Files) -> Result<()> {
    let identity = u128::from(reader.number()?) | u128::from(reader.number()?) << 64;
    let (log, mut payload) =
        (Log::create(files.log_config(identity), Position::new(reader.number()?))?, Vec::new());
    for _ in 0..reader.number()? {
        let len = Some(reader.number()?).filter(|&len| len <= MAX_RECORD_LEN as u64);
        payload.resize(len.ok_or_else(|| reader.malformed())? as usize, 0);
        reader.read(&mut payload)?;
        log.append(&[&payload])?;
    }
    log.close()
}
