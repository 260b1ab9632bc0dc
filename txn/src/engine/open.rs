//! Opening a database.

use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Forest, check_page};
use tamarack_log::Log;
use tamarack_pagearray::MemoryPageArray;
use tamarack_pager::Pager;

use super::background::Background;
use super::checkpoint::Checkpointer;
use super::files::{Files, Lock};
use super::history::reopen_after_shutdown;
use super::logging::RedoLog;
use super::note::Note;
use super::timeline::Timeline;
use super::{Disk, Engine, Member};
use crate::Config;
use crate::sync::Mutex;

impl Engine {
    /// Opens the database, after emptying it if `destroy`.
    pub(crate) fn open(config: Config, destroy: bool) -> Result<Arc<Self>> {
        config.page_size.map_or(Ok(()), tamarack_pager::check_page_size)?;
        let Some(base) = &config.base else { return Self::open_in_memory(config) };
        let files = Files::new(&config, base)?;
        if destroy {
            config.check_may_create()?;
        }
        if (config.read_only || !config.create) && !files.data_exists()? {
            return Err(files.not_found());
        }
        if config.read_only && config.replication.is_some() {
            return Err(Error::new(
                ErrorKind::InvalidArgument,
                "a member of a group cannot be read-only",
            ));
        } else if config.read_only {
            return Self::open_read_only(config, &files);
        }
        let lock = files.lock()?;
        files.remove_staging()?;
        if !destroy {
            files.resume_install()?;
        }
        match (files.data_exists()?, destroy) {
            (false, _) if !config.create => return Err(files.not_found()),
            (false, false) => {
                files.refuse_orphan_log().and_then(|()| files.create(&config, Note::default()))?
            }
            (_, true) => {
                config.replication.iter().try_for_each(|it| it.destroy(files.home()))?;
                files.create(&config, Note::default())?
            }
            (true, false) => {}
        }
        Self::open_existing(config, &files, lock)
    }

    fn open_in_memory(config: Config) -> Result<Arc<Self>> {
        config.check_suits_memory()?;
        let array = Arc::new(MemoryPageArray::new(config.new_sizes()?.0)?);
        Pager::format(array.clone(), &[])?;
        let pager = Pager::open(array, config.cache_size, check_page)?;
        Self::assemble(config, pager, Note::default(), None, None)
    }

    /// Nothing is written until the header has been found to suit `config`.
    pub(super) fn open_pager(config: &Config, files: &Files) -> Result<(Pager, Note)> {
        let array = files.open_data(config.read_only)?;
        let found = Pager::describe(&*array)?;
        let note = Note::decode(&found.note, &array.name())?.for_opening();
        config.check_suits(&found, &array.name())?;
        let pager = Pager::open_with(
            array,
            config.cache_size,
            check_page,
            config.key.as_ref(),
            config.read_only,
        )?;
        Ok((pager, note))
    }

    pub(super) fn open_existing(config: Config, files: &Files, lock: Lock) -> Result<Arc<Self>> {
        if let Some(replication) = config.replication.clone() {
            return Self::open_member(config, &*replication, files, lock);
        }
        // This makes the header durable, which it must be before any log is dropped on its word.
        let (pager, mut note) = Self::open_pager(&config, files)?;
        if note.is_member && config.is_staged {
            note = Note { is_member: false, ..note.without_log(note.cut) };
        } else if note.is_member {
            return Err(member_error(files, "so it can only be written as one, with replication"));
        }
        let log = if note.has_log {
            Log::open(files.log_config(note.identity), note.replay_from, note.synced_through)?
        } else if let Some(log) = reopen_after_shutdown(files, &note, Log::open)? {
            log
        } else {
            // Copies of this file may be opened too, and their logs must not pass for its own.
            note.identity =
                u128::from(config.fs.unique_number()) << 64 | u128::from(config.fs.unique_number());
            files.sync_dir()?;
            Log::create(files.log_config(note.identity), note.synced_through)?
        };
        let disk = Disk {
            files: files.clone(),
            redo: Some(RedoLog::new(log, note.identity)),
            history: None,
        };
        let engine = Self::assemble(config, pager, note, Some((disk, None)), lock)?;
        engine.list_trash()?;
        // No commit may rest on a new log until the header says that there is one.
        match engine.redo().filter(|_| note.has_log) {
            Some(redo) => engine.recover(redo, &note).map_err(|cause| match cause.kind() {
                ErrorKind::Full => {
                    cause.context("the log cannot be replayed; make room, or open it read-only")
                }
                _ => cause,
            })?,
            None => engine.checkpoint()?,
        }
        engine.start(files)
    }

    /// The log is replayed into pages that only this opening sees.
    fn open_read_only(config: Config, files: &Files) -> Result<Arc<Self>> {
        let lock = files.lock_shared()?;
        if files.has_unfinished_install()? {
            let message = format!(
                "{} was being replaced; open it for writing once, to finish that",
                files.data.display()
            );
            return Err(Error::new(ErrorKind::ReadOnly, message));
        }
        let (pager, note) = Self::open_pager(&config, files)?;
        let log = match note.has_log {
            true if note.is_member => {
                return Err(member_error(
                    files,
                    "and was not closed, so its latest commits are only in the group's log; start it again first",
                ));
            }
            true => Some(Log::open_read_only(
                files.log_config(note.identity),
                note.replay_from,
                note.synced_through,
            )?),
            false => reopen_after_shutdown(files, &note, Log::open_read_only)?,
        };
        let end = log.as_ref().map_or(note.synced_through, Log::end);
        let history = log.map(|log| RedoLog::new(log, note.identity));
        let disk = Disk { files: files.clone(), redo: None, history };
        let engine =
            Self::assemble(config, pager, note.without_log(end), Some((disk, None)), lock)?;
        engine.list_trash()?;
        engine
            .history()
            .filter(|_| note.has_log)
            .map_or(Ok(()), |redo| engine.recover(redo, &note))?;
        engine.start(files)
    }

    pub(super) fn start(self: Arc<Self>, files: &Files) -> Result<Arc<Self>> {
        if self.config.cache_priming {
            self.load_primer(files);
        }
        if !self.config.read_only {
            self.start_background()?;
        }
        tracing::debug!(database = self.name, "opened");
        Ok(self)
    }

    pub(super) fn assemble(
        config: Config,
        pager: Pager,
        note: Note,
        stored: Option<(Disk, Option<Member>)>,
        lock: Lock,
    ) -> Result<Arc<Self>> {
        let (disk, member) = stored.unzip();
        let forest = Forest::new(pager, config.fs.unique_number());
        let roots = if note.roots == 0 { forest.create_tree()? } else { forest.tree(note.roots) };
        let name = match &disk {
            Some(disk) => disk.files.data.display().to_string(),
            None => "the in-memory database".into(),
        };
        let log = disk.as_ref().and_then(|disk| disk.redo.as_ref());
        let log_end = log.map_or(note.synced_through, |redo| redo.log.end());
        let engine = Self {
            name,
            array_limit: forest.pager().space()?.limit,
            forest,
            roots,
            indexes: Mutex::default(),
            disk,
            member: member.flatten().map(Box::new),
            locks: Default::default(),
            timeline: Timeline::starting_after(note.last_sequence, log_end).into(),
            images: Default::default(),
            last_owner: Default::default(),
            open_transactions: Default::default(),
            next_seed: config.fs.unique_number().into(),
            trash: Default::default(),
            in_doubt: Default::default(),
            turnstile: Default::default(),
            commit_lock: Default::default(),
            headroom_until: Default::default(),
            capacity: Default::default(),
            epochs: Mutex::default(),
            readers: Default::default(),
            compacting: Default::default(),
            stall_retry: Mutex::default(),
            checkpointer: Mutex::new(Checkpointer::new(note, config.clock.now())),
            background: Background::new(note.cut, config.log_budget(), config.clock.now()),
            applier: Default::default(),
            failure: Default::default(),
            unappliable: Default::default(),
            unlogged_bytes: Default::default(),
            undelivered: Default::default(),
            is_shutting_down: Default::default(),
            closed: Default::default(),
            closing_cause: Default::default(),
            lock_file: Mutex::new(lock),
            config,
        };
        engine.set_capacity_limit(engine.config.capacity_limit);
        Ok(Arc::new(engine))
    }
}

fn member_error(files: &Files, consequence: &str) -> Error {
    Error::new(
        ErrorKind::InvalidArgument,
        format!("{} is a member of a replicated group, {consequence}", files.data.display()),
    )
}
