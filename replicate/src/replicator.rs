//! The calls that both kinds of replicator have.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tamarack_base::Result;
use tamarack_net::Address;

use crate::admin::no_such_member;
use crate::config::ReplicatorConfig;
use crate::member::{Member, Role};
use crate::net::wire::Petition;
use crate::open::Owner;
use crate::progress::deadline;
use crate::shared::Shared;
use crate::types::{Kind, has_left};

/// A member of a group. [`MessageReplicator`](crate::MessageReplicator) and
/// [`StreamReplicator`](crate::StreamReplicator) dereference to it.
///
/// Clones are the same member, which closes when the last is dropped.
#[derive(Clone)]
pub struct Replicator {
    pub(crate) owner: Arc<Owner>,
}

impl Replicator {
    pub(crate) fn open(config: &ReplicatorConfig, kind: Kind) -> Result<Self> {
        Owner::open(config, kind).map(|owner| Self { owner: Arc::new(owner) })
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.owner.shared
    }

    /// Has the member take its configured role as soon as it has caught up.
    ///
    /// One that is [restoring](Role::Restoring) waits for that for up to the join timeout. After that it
    /// goes on asking in the background, and [`local_role`](Self::local_role) tells.
    pub fn start(&self) -> Result<()> {
        self.shared().run(|shared| async move {
            shared.is_started.store(true, Ordering::Release);
            shared.progress.has_news.notify_one();
            shared.until(shared.timeouts.join, |it| it.local_role() != Role::Restoring).await;
        })
    }

    /// Stops the member and closes its files and its port. It stays in its group. Calls that are
    /// waiting fail with `Closed`, and so do later ones.
    pub fn close(&self) -> Result<()> {
        self.owner.close()
    }

    /// Fails once the member has stopped: with `Closed`; with `InvalidState` if it has been removed; or
    /// with `Full`, `Corrupt` or `NeedsReopen` if its disk has failed.
    pub fn check(&self) -> Result<()> {
        self.shared().progress.check()
    }

    /// Has `watcher` called after a change of the leader, the term, the members, the contact with a
    /// majority or the start position, and when the member stops. It is also called once soon, and may be
    /// when nothing has changed. A member's callbacks all run on one thread, so they should be brief.
    pub fn watch(&self, watcher: impl Fn() + Send + Sync + 'static) {
        let watcher = Arc::new(watcher);
        self.shared().hook(|hooks| hooks.watchers.push(Arc::clone(&watcher) as _));
        self.shared().progress.callbacks.run(move || watcher());
    }

    /// The random number that its founder gave the group.
    pub fn group_id(&self) -> u128 {
        self.shared().identity.group
    }

    /// A number for the stream's format, which differs between the two kinds of replicator.
    pub fn encoding(&self) -> u64 {
        u64::from_le_bytes(match self.shared().identity.kind {
            Kind::Stream => *b"TMRKSTR1",
            Kind::Messages => *b"TMRKMSG1",
        })
    }

    /// This member's id. The founder has 1.
    pub fn local_member_id(&self) -> u64 {
        self.shared().identity.id
    }

    /// Where the others reach this member.
    pub fn local_address(&self) -> &Address {
        &self.shared().peers.address
    }

    /// The role that this member has by now. One that has been removed counts as an observer.
    pub fn local_role(&self) -> Role {
        match self.shared().is_removed.load(Ordering::Acquire) {
            true => Role::Observer,
            false => self.shared().local_role(),
        }
    }

    /// The members by id, as far as this one knows.
    pub fn members(&self) -> Vec<Member> {
        let (shared, metrics) = (self.shared(), self.shared().metrics());
        let placed = |it: Member| Member { position: shared.position_of(&metrics, it.id), ..it };
        shared.members(&metrics).into_iter().map(placed).collect()
    }

    /// The leader, if this member has heard from it within two election timeouts. A leader names itself
    /// only while it hears from a majority.
    pub fn leader(&self) -> Option<Member> {
        let (shared, metrics) = (self.shared(), self.shared().metrics());
        let leader = shared.members(&metrics).into_iter().find(Member::is_leader)?;
        Some(Member { position: shared.position_of(&metrics, leader.id), ..leader })
    }

    /// Has the leader remove a member, which may be this one or the leader itself. That member stops
    /// when it finds out.
    ///
    /// # Errors
    ///
    /// `NotFound` if there is none, and `InvalidState` for the last normal member. `Unavailable` if no
    /// leader has done it within the join timeout, in which case one still may.
    pub fn remove_member(&self, id: u64) -> Result<()> {
        let shared = self.shared();
        self.check()?;
        if has_left(shared.metrics().committed_membership_config.membership(), id) {
            return Err(no_such_member(id));
        }
        let removed = shared.run(|it| async move {
            it.insist(Petition::Remove(id), it.timeouts.join).await?;
            // So that `members` agrees, unless this member is far behind.
            let is_gone =
                |it: &Shared| it.nodes(&it.metrics()).get(&id).is_none_or(|it| it.role.is_none());
            it.until(it.timeouts.contact(), is_gone).await;
            Ok(())
        });
        match removed.flatten() {
            Err(_) if id == shared.identity.id && shared.is_removed.load(Ordering::Acquire) => {
                Ok(())
            }
            Ok(()) if id == shared.identity.id => {
                shared.note_removal();
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// Hands leadership to a normal member, after what has been written is committed. It is true if this
    /// member does not lead afterwards, and false if no other is there to take over.
    pub fn failover(&self) -> Result<bool> {
        self.shared().run(Shared::failover)
    }

    /// The lowest position that can be read.
    pub fn start_position(&self) -> u64 {
        self.shared().store.start()
    }

    /// How far this member knows the stream to be committed, which means on the disks of a majority.
    pub fn commit_position(&self) -> u64 {
        self.shared().progress.commit()
    }

    /// Whether `position` is from the start position to the commit position.
    pub fn is_readable(&self, position: u64) -> bool {
        (self.start_position()..=self.commit_position()).contains(&position)
    }

    /// A position at or past everything that was committed, on any member, before this call. State that
    /// has been read up to there is fit for a linearizable read.
    ///
    /// # Errors
    ///
    /// `Unavailable` if no leader has had a majority confirm it within `timeout`.
    pub fn read_position(&self, timeout: Duration) -> Result<u64> {
        self.shared().read_position(timeout)
    }

    /// The length of the member's files, reserved space included.
    pub fn size_on_disk(&self) -> u64 {
        self.shared().store.size_on_disk()
    }

    /// Makes all of the log that this member has durable, and its commit position too.
    pub fn sync(&self) -> Result<()> {
        self.check()?;
        self.shared().store.sync().map_err(|error| self.shared().fail_storage(&error))?;
        self.sync_commit(self.commit_position(), None).map(drop)
    }

    /// Waits until `position` is committed, and makes both the log through it and that fact durable here.
    /// After a restart readers then get that far with no leader. It is false if the time runs out.
    pub fn sync_commit(&self, position: u64, timeout: Option<Duration>) -> Result<bool> {
        let Shared { progress, store, .. } = &**self.shared();
        progress.check()?;
        let poll = || (progress.commit() >= position).then_some(());
        if progress.wait(position, deadline(timeout), poll)?.is_none() {
            return Ok(false);
        }
        if let (Some(index), _) = progress.applied()
            && store.durable_commit() < position
        {
            store.save_commit(index).map_err(|error| self.shared().fail_storage(&error))?;
        }
        Ok(true)
    }

    /// Lets go of the log before `position`, which the application must be able to do without, even
    /// after a crash.
    ///
    /// The start position moves to the last entry boundary at or before it, but not past the commit
    /// position, nor past what a member that is alive still needs. A later call may get further.
    pub fn compact(&self, position: u64) -> Result<()> {
        let shared = self.shared();
        self.check()?;
        let (applied, commit) = shared.progress.applied();
        let kept = match position < commit {
            true if position <= shared.store.start() => return Ok(()),
            true => match shared.read_from(position) {
                Ok(entries) => entries[0].index(),
                // Another call, or the leader, has gone further meanwhile.
                Err(_) if position < shared.store.start() => return self.check(),
                Err(error) => return Err(error),
            },
            false => applied.map_or(0, |index| index + 1),
        };
        let Some(last) = kept.min(shared.floor(&shared.metrics())).checked_sub(1) else {
            return Ok(());
        };
        if !shared.store.compact_through(last).map_err(|error| shared.fail_storage(&error))? {
            return Ok(());
        }
        shared.progress.forget_before(shared.store.start());
        shared.announce();
        shared.run(|it| async move {
            // openraft ignores the trigger while it is taking an earlier one, so it is repeated. It puts
            // off the purge while it sends those entries, and then removes the files by itself.
            let has_purged = |it: &Shared| it.metrics().purged.is_some_and(|id| id.index >= last);
            while it.metrics().snapshot.is_none_or(|id| id.index < last) {
                _ = it.raft.trigger().snapshot().await;
                it.until(it.timeouts.retry(), has_purged).await;
            }
        })?;
        shared.store.trim().map_err(|error| self.check().err().unwrap_or(error))
    }
}

impl fmt::Debug for Replicator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replicator")
            .field("id", &self.local_member_id())
            .field("address", &format_args!("{}", self.local_address()))
            .field("commit_position", &self.commit_position())
            .finish_non_exhaustive()
    }
}
