//! Opening a database.

use std::path::Path;
use std::sync::Arc;

use crate::sync::Mutex;
use tamarack_base::fs::File;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Forest, check_page};
use tamarack_log::Log;
use tamarack_pagearray::MemoryPageArray;
use tamarack_pager::{Pager, check_page_size};

use super::background::Background;
use super::checkpoint::Checkpointer;
use super::files::Files;
use super::note::Note;
use super::timeline::Timeline;
use super::{Disk, Engine};
use crate::Config;

const DEFAULT_PAGE_SIZE: usize = 4096;

impl Engine {
    /// Opens the database, after emptying it if `destroy`.
    pub(crate) fn open(config: Config, destroy: bool) -> Result<Arc<Self>> {
        let page_size = config.page_size.unwrap_or(DEFAULT_PAGE_SIZE);
        check_page_size(page_size)?;
        match config.base.clone() {
            Some(base) => Self::open_files(config, &base, page_size, destroy),
            None if !config.create => {
                let message = "an in-memory database is always new, so it must be created";
                Err(Error::new(ErrorKind::NotFound, message))
            }
            None => {
                let array = Arc::new(MemoryPageArray::new(page_size)?);
                Pager::format(array.clone(), &[])?;
                let pager = Pager::open(array, config.cache_size, check_page)?;
                Self::assemble(config, pager, Note::default(), None).map(Arc::new)
            }
        }
    }

    fn open_files(
        config: Config,
        base: &Path,
        new_page_size: usize,
        destroy: bool,
    ) -> Result<Arc<Self>> {
        let files = Files::new(&config, base)?;
        let path = files.data_path();
        let not_found = || {
            Error::new(ErrorKind::NotFound, format!("there is no database at {}", path.display()))
        };
        if !config.create && !files.data_exists()? {
            return Err(not_found());
        }
        let lock_file = files.lock()?;
        match (files.data_exists()?, destroy) {
            (false, _) if !config.create => return Err(not_found()),
            (false, false) => {
                files.refuse_orphan_log().and_then(|()| files.create(new_page_size))?;
            }
            (_, true) => files.create(new_page_size)?,
            (true, false) => {}
        }

        let (page_size, note) = files.describe()?;
        if let Some(asked) = config.page_size.filter(|&asked| asked != page_size) {
            let message = format!(
                "{} has pages of {page_size} bytes, not {asked}; leave the page size unset to open it",
                path.display()
            );
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        // This makes the header durable, which it must be before any log is dropped on its word.
        let pager = Pager::open(files.open_data(page_size)?, config.cache_size, check_page)?;
        let log_config = files.log_config(note.identity);
        let log = match note.has_log {
            true => Log::open(log_config, note.replay_from, note.synced_through)?,
            false => {
                files.sync_dir().and_then(|()| Log::create(log_config, note.synced_through))?
            }
        };
        let engine =
            Arc::new(Self::assemble(config, pager, note, Some((Disk { files, log }, lock_file)))?);
        engine.list_trash()?;
        // No commit may rest on a new log until the header says that there is one.
        if note.has_log { engine.recover(&note) } else { engine.checkpoint() }?;
        engine.start_background()?;
        Ok(engine)
    }

    fn assemble(
        config: Config,
        pager: Pager,
        note: Note,
        disk: Option<(Disk, Box<dyn File>)>,
    ) -> Result<Self> {
        let forest = Forest::new(pager, config.fs.unique_number());
        let roots = if note.roots == 0 { forest.create_tree()? } else { forest.tree(note.roots) };
        let (disk, lock_file) = disk.unzip();
        let name = match &disk {
            Some(disk) => disk.files.data_path().display().to_string(),
            None => "the in-memory database".into(),
        };
        Ok(Self {
            name,
            forest,
            roots,
            indexes: Mutex::default(),
            disk,
            locks: Default::default(),
            timeline: Timeline::starting_after(note.last_sequence).into(),
            images: Default::default(),
            last_owner: Default::default(),
            next_seed: config.fs.unique_number().into(),
            trash: Default::default(),
            in_doubt: Default::default(),
            turnstile: Default::default(),
            commit_lock: Default::default(),
            headroom_until: Default::default(),
            stall_retry: Mutex::default(),
            checkpointer: Mutex::new(Checkpointer::new(note, config.clock.now())),
            background: Background::new(note.cut, config.log_budget()),
            failure: Default::default(),
            unreplayed: Default::default(),
            unlogged_bytes: Default::default(),
            undelivered: Default::default(),
            is_shutting_down: Default::default(),
            closed: Default::default(),
            lock_file: Mutex::new(lock_file),
            config,
        })
    }
}
