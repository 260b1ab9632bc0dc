//! Opening a member: founding a group, joining one, or returning to it.
//!
//! The header says whether the data is a member's, and of which group. It is changed only once the
//! group's files are there, and nothing is written to the log before, so any step can be repeated.

use std::sync::Arc;
use std::sync::atomic::Ordering::Release;
use std::thread;

use tamarack_base::{Error, ErrorKind, Result, Role};
use tamarack_log::{Log, Position};

use super::Member;
use super::apply::Applier;
use crate::engine::files::{Files, Lock};
use crate::engine::note::Note;
use crate::engine::{Disk, Ending, Engine};
use crate::group::{Group, Replication};
use crate::{Backup, Config, Database};

impl Engine {
    pub(in crate::engine) fn open_member(
        config: Config,
        replication: &dyn Replication,
        files: &Files,
        lock: Lock,
    ) -> Result<Arc<Self>> {
        let (note, home, name) =
            (Self::read_note(&config, files)?, files.home(), files.data.display());
        let (has_log, has_seeds) = (replication.exists(home)?, replication.has_seeds());
        let is_joining = note.roots == 0 && (has_log || has_seeds);
        let refusal = match note.is_member {
            true if !has_log && !has_seeds => {
                Some("has lost its part of its group's log; give it seeds, to join as a new member")
            }
            false if !is_joining && has_seeds => Some(
                "has data of its own, which joining a group would replace; delete it first, or give no seeds to found a group",
            ),
            _ => None,
        };
        if let Some(refusal) = refusal {
            return Err(Error::new(ErrorKind::InvalidArgument, format!("{name} {refusal}")));
        }
        let mut start = 0;
        if !note.is_member && !is_joining {
            Self::with_staged(&config.for_staging(), files, |_| Ok(()))?;
            start = Self::read_note(&config, files)?.synced_through.get();
            replication.destroy(home)?;
        }
        let group = replication.open(home, start)?;
        if note.is_member && note.identity != group.id() {
            _ = group
                .close()
                .and_then(|()| if has_log { Ok(()) } else { replication.destroy(home) });
            return Err(Error::new(
                ErrorKind::InvalidArgument,
                format!("{name} is a member of another group; delete its files to join this one"),
            ));
        }
        if is_joining && let Err(error) = Self::install_from_group(&config, files, &*group) {
            // With no vote it has promised nothing, so the next try may start afresh.
            let has_vote = group.members().iter().any(|it| it.is_local && it.role.votes());
            _ = group.close().and_then(|()| {
                if has_vote || !has_seeds { Ok(()) } else { replication.destroy(home) }
            });
            return Err(error);
        }
        let engine = Self::assemble_member(config, files, lock, &group)
            .inspect_err(|_| _ = group.close())?;
        let started = engine.start_member(files, is_joining || !has_log);
        started.inspect_err(|_| _ = engine.close(Ending::Close)).map(|()| engine)
    }

    fn read_note(config: &Config, files: &Files) -> Result<Note> {
        let array = files.open_data(true)?;
        let found = tamarack_pager::Pager::describe(&*array)?;
        config.check_suits(&found, &array.name())?;
        Note::decode(&found.note, &array.name())
    }

    fn assemble_member(
        config: Config,
        files: &Files,
        lock: Lock,
        group: &Arc<dyn Group>,
    ) -> Result<Arc<Self>> {
        let (pager, note) = Self::open_pager(&config, files)?;
        let note = Note { is_member: true, identity: group.id(), ..note };
        let (disk, member) = (
            Disk { files: files.clone(), redo: None, history: None },
            Member::new(Arc::clone(group), &note),
        );
        Self::assemble(config, pager, note, Some((disk, Some(member))), lock)
    }

    fn start_member(self: &Arc<Self>, files: &Files, is_new: bool) -> Result<()> {
        let (db, member) = (
            Database::new(Arc::clone(self), false),
            self.member().expect("it was assembled as one"),
        );
        self.list_trash()?;
        db.deliver_redo()?;
        // As far as it had come, if that can be done. If not, the thread tries on and tells why.
        _ = Applier::new(&db, member).follow(Some(Position::new(member.group.committed().end)));
        // From here on the data file is not the whole of it.
        if let Note { is_member: false, .. } | Note { has_log: false, .. } =
            Self::read_note(&self.config, files)?
        {
            self.checkpoint()?;
        }
        Log::destroy(&files.log_config(0))?;

        let (news, engine) = (Arc::clone(&member.news), Arc::downgrade(self));
        member.group.watch(Box::new(move || news.ring()));
        member.group.offer_backups(Box::new(move || {
            let engine = engine
                .upgrade()
                .ok_or_else(|| Error::new(ErrorKind::Closed, "the database has been closed"))?;
            let captured = engine.capture()?;
            let needs_from = captured.needs_log_from();
            Ok((Backup::of(Database::new(engine, false), captured), needs_from))
        }));
        for (name, work) in [
            ("tamarack-apply", Member::apply_log as fn(&Member, &Database)),
            ("tamarack-lead", Member::steward),
        ] {
            let db = db.clone();
            let thread = thread::Builder::new().name(name.into()).spawn(move || {
                db.engine().member().into_iter().for_each(|member| work(member, &db))
            });
            member
                .threads
                .lock()
                .push(thread.map_err(|cause| Error::from(cause).context("cannot start a thread"))?);
        }
        self.background.is_resumed.store(true, Release);
        Arc::clone(self).start(files)?;
        member.group.start()?;
        let members = member.group.members();
        match members
            .iter()
            .all(|it| it.is_local == (it.role == Role::Normal) && it.role != Role::Standby)
        {
            true => member.await_leading(),
            // It works without, only with older data.
            false => Ok(_ = is_new.then(|| self.catch_up())),
        }
    }
}
