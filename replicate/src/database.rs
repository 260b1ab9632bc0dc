//! A database's group, on a message replicator.

use std::any::Any;
use std::io::Read;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_txn::internal::group::{
    self, Group, GroupReader, GroupWriter, Home, Message, Offer, Replication,
};
use tamarack_txn::{Config, MemberStatus};

use crate::errors::invalid;
use crate::{
    Member, MessageReader, MessageReplicator, MessageWriter, Next, ReplicatorConfig,
    SnapshotOptions, SnapshotSender,
};

/// Replicating a database.
pub trait Replicate: sealed::IsConfig {
    /// Has the database be a member of a group. Opening it returns to its group, or joins that of the
    /// seeds, or else founds one with the data that it has.
    ///
    /// The database has its own files and log, so `member` must set no base, file system, segment size
    /// or start position.
    fn replicate(self, member: ReplicatorConfig) -> Self;
}

impl Replicate for Config {
    fn replicate(self, member: ReplicatorConfig) -> Self {
        group::replicated(self, Arc::new(Settings(member)))
    }
}

mod sealed {
    pub trait IsConfig {}

    impl IsConfig for tamarack_txn::Config {}
}

#[derive(Debug)]
struct Settings(ReplicatorConfig);

impl Settings {
    fn at(&self, home: Home<'_>) -> Result<ReplicatorConfig> {
        if self.0.has_storage {
            return Err(invalid(
                "a database's member takes no base, file system, segment size or start position of its own",
            ));
        }
        self.0.validate()?;
        Ok(self
            .0
            .clone()
            .base(home.base)
            .file_system(Arc::clone(home.fs))
            .segment_size(home.segment_size))
    }
}

impl Replication for Settings {
    fn has_seeds(&self) -> bool {
        self.0.has_seeds()
    }

    fn exists(&self, home: Home<'_>) -> Result<bool> {
        self.at(home)?.exists()
    }

    fn destroy(&self, home: Home<'_>) -> Result<()> {
        self.at(home)?.destroy()
    }

    fn open(&self, home: Home<'_>, start: u64) -> Result<Arc<dyn Group>> {
        Ok(Arc::new(Joined(MessageReplicator::open(self.at(home)?.start_position(start))?)))
    }
}

struct Joined(MessageReplicator);

impl Group for Joined {
    fn port(&self, address: &str) -> Option<Arc<dyn Any + Send + Sync>> {
        let is_ours = self.0.local_address().to_string() == address;
        crate::internal::acceptor(&self.0).filter(|_| is_ours).map(|acceptor| acceptor as _)
    }

    fn id(&self) -> u128 {
        self.0.group_id()
    }

    fn start(&self) -> Result<()> {
        self.0.start()
    }

    fn close(&self) -> Result<()> {
        self.0.close()
    }

    fn check(&self) -> Result<()> {
        self.0.check()
    }

    fn watch(&self, tell: Box<dyn Fn() + Send + Sync>) {
        self.0.watch(tell);
    }

    fn members(&self) -> Vec<MemberStatus> {
        let status = |member: Member| {
            let mut it = MemberStatus::default();
            (it.id, it.address, it.role, it.is_leader) =
                (member.id, member.address.to_string(), member.role, member.is_leader);
            (it.is_local, it.is_reachable, it.position) =
                (member.id == self.0.local_member_id(), member.is_reachable, member.position);
            it.position = it.position.or(it.is_local.then(|| self.0.commit_position()));
            it
        };
        self.0.members().into_iter().map(status).collect()
    }

    fn is_in_touch(&self) -> bool {
        self.0.shared().leader_id(&self.0.shared().metrics()).is_some()
    }

    fn remove_member(&self, id: u64) -> Result<()> {
        self.0.remove_member(id)
    }

    fn failover(&self) -> Result<bool> {
        self.0.failover()
    }

    fn committed(&self) -> Range<u64> {
        self.0.start_position()..self.0.commit_position()
    }

    fn read_position(&self, timeout: Duration) -> Result<u64> {
        self.0.read_position(timeout)
    }

    fn sync_commit(&self, position: u64, timeout: Duration) -> Result<bool> {
        self.0.sync_commit(position, Some(timeout))
    }

    fn compact(&self, position: u64) -> Result<()> {
        self.0.compact(position)
    }

    fn size_on_disk(&self) -> u64 {
        self.0.size_on_disk()
    }

    fn message_start(&self, position: u64) -> Result<u64> {
        // The database may have got this far by a backup.
        if position > self.0.commit_position() {
            return Err(Error::new(
                ErrorKind::Unavailable,
                "the member does not have that much of its group's log yet",
            ));
        }
        self.0.message_start(position)
    }

    fn reader(&self, position: u64) -> Result<Box<dyn GroupReader>> {
        Ok(Box::new(Following {
            reader: follow(&self.0, position)?,
            replicator: self.0.clone(),
            message: Vec::new(),
        }))
    }

    fn writer(&self) -> Result<Option<Box<dyn GroupWriter>>> {
        Ok(self.0.new_writer()?.map(|writer| Box::new(Leading(writer)) as _))
    }

    fn offer_backups(&self, offer: Offer) {
        let send = move |sender: SnapshotSender| {
            let (backup, position) = offer()?;
            let mut out =
                sender.begin(Some(backup.length()), position, &SnapshotOptions::default())?;
            backup.write_to(&mut out).and_then(|()| out.finish())
        };
        self.0.snapshot_request_acceptor(move |sender| {
            let member = sender.receiver_address().to_string();
            if let Err(error) = send(sender) {
                tracing::warn!(member, %error, "a member that asked for a backup did not get one from here");
            }
        });
    }

    fn request_backup(&self) -> Result<Box<dyn Read + Send>> {
        Ok(Box::new(self.0.request_snapshot(&SnapshotOptions::default())?))
    }
}

fn follow(replicator: &MessageReplicator, position: u64) -> Result<MessageReader> {
    Ok(replicator.new_reader(position, true)?.expect("there is always one to follow with"))
}

struct Following {
    replicator: MessageReplicator,
    reader: MessageReader,
    message: Vec<u8>,
}

impl GroupReader for Following {
    fn next(&mut self, timeout: Duration) -> Result<Option<Message<'_>>> {
        let start = self.reader.position();
        loop {
            match self.reader.read_message(Some(timeout))? {
                Next::Item(message) => break message.clone_into(&mut self.message),
                Next::TimedOut => return Ok(None),
                Next::EndOfTerm => self.reader = follow(&self.replicator, start)?,
            }
        }
        Ok(Some(Message {
            term: self.reader.term(),
            positions: start..self.reader.position(),
            bytes: &self.message,
        }))
    }
}

struct Leading(MessageWriter);

impl GroupWriter for Leading {
    fn term(&self) -> u64 {
        self.0.term()
    }

    fn position(&self) -> u64 {
        self.0.position()
    }

    fn write(&mut self, parts: &[&[u8]]) -> Result<Range<u64>> {
        self.0.write_message(parts, true)
    }

    fn is_active(&self) -> bool {
        self.0.is_active()
    }
}
