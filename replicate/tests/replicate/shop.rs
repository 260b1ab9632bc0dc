//! A small key-value store on the message replicator, written as an application would be.

use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tamarack_base::fs::{FileSystem, OpenOptions};
use tamarack_base::sim::SimDisk;
use tamarack_replicate::{
    Accessor, ErrorKind, MessageReplicator, MessageWriter, Next, Result, SnapshotOptions,
    SnapshotSender,
};

pub(crate) const KEYS: u64 = 3;
/// What a put takes in the stream.
const PUT_LEN: u64 = 12;

/// Every value that was put, in order, so that a loss or a repeat shows. A value's key is its remainder
/// by `KEYS`.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct State(pub(crate) Vec<u64>);

impl State {
    pub(crate) fn position(&self) -> u64 {
        self.0.len() as u64 * PUT_LEN
    }

    pub(crate) fn get(&self, key: u64) -> Option<u64> {
        self.0.iter().rev().copied().find(|value| value % KEYS == key)
    }

    fn encode(&self) -> Vec<u8> {
        self.0.iter().flat_map(|value| value.to_le_bytes()).collect()
    }

    fn decode(bytes: &[u8]) -> Self {
        Self(bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fate {
    Committed,
    Never,
    Unknown,
}

pub(crate) struct Shop {
    pub(crate) member: MessageReplicator,
    pub(crate) state: Mutex<State>,
    has_applied: Condvar,
    writer: Mutex<Option<MessageWriter>>,
    /// Locked for a checkpoint.
    disk: Mutex<SimDisk>,
    applier: Mutex<Option<JoinHandle<()>>>,
    pub(crate) transfers_begun: AtomicUsize,
    /// While it is set, the snapshots that it fetches stop before their first byte.
    pub(crate) is_slow: AtomicBool,
}

impl Shop {
    pub(crate) fn open(member: MessageReplicator, disk: &SimDisk, is_slow: bool) -> Arc<Self> {
        let saved = disk.open(Path::new("shop"), OpenOptions::default()).map(|file| {
            let mut bytes = vec![0; file.size().unwrap() as usize];
            file.read_at(0, &mut bytes).unwrap();
            State::decode(&bytes)
        });
        let shop = Arc::new(Self {
            member,
            state: Mutex::new(saved.unwrap_or_default()),
            has_applied: Condvar::new(),
            writer: Mutex::default(),
            disk: Mutex::new(disk.clone()),
            applier: Mutex::default(),
            transfers_begun: 0.into(),
            is_slow: is_slow.into(),
        });
        let (sending, applying) = (Arc::clone(&shop), Arc::clone(&shop));
        shop.member.snapshot_request_acceptor(move |sender| _ = sending.send(sender));
        *shop.applier.lock() = Some(thread::spawn(move || applying.follow()));
        shop
    }

    pub(crate) fn close(&self) {
        _ = self.member.close();
        self.applier.lock().take().unwrap().join().unwrap();
    }

    fn follow(&self) {
        while self.member.check().is_ok() {
            match self.apply_term() {
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    if self.fetch().is_err() {
                        thread::sleep(Duration::from_millis(10));
                    }
                }
                outcome => assert!(outcome.is_ok() || self.member.check().is_err(), "{outcome:?}"),
            }
        }
    }

    fn apply_term(&self) -> Result<()> {
        let position = self.state.lock().position();
        let mut reader = self.member.new_reader(position, true)?.unwrap();
        while let Next::Item(message) = reader.read_message(None)? {
            let mut state = self.state.lock();
            state.0.push(u64::from_le_bytes(message.try_into().unwrap()));
            assert_eq!(state.position(), reader.position());
            self.has_applied.notify_all();
        }
        Ok(())
    }

    fn send(&self, sender: SnapshotSender) -> Result<()> {
        let state = self.state.lock().clone();
        let mut writer = sender.begin(None, state.position(), &SnapshotOptions::new())?;
        writer.write_all(&state.encode())?;
        writer.finish()
    }

    fn fetch(&self) -> Result<()> {
        let (mut receiver, mut bytes) =
            (self.member.request_snapshot(&SnapshotOptions::new())?, Vec::new());
        self.transfers_begun.fetch_add(1, Ordering::Relaxed);
        while self.is_slow.load(Ordering::Relaxed) && self.member.check().is_ok() {
            thread::sleep(Duration::from_millis(1));
        }
        receiver.read_to_end(&mut bytes)?;
        let state = State::decode(&bytes);
        assert_eq!(state.position(), receiver.position());
        *self.state.lock() = state;
        self.has_applied.notify_all();
        self.checkpoint()
    }

    /// Saves the state, and lets go of the log that it covers.
    pub(crate) fn checkpoint(&self) -> Result<()> {
        let disk = self.disk.lock();
        let state = self.state.lock().clone();
        let file = disk.open(Path::new("shop.new"), OpenOptions::default().create(true))?;
        file.set_size(0)?;
        file.write_at(0, &state.encode())?;
        file.sync_data()?;
        disk.rename(Path::new("shop.new"), Path::new("shop"))?;
        disk.sync_dir(Path::new("."))?;
        self.member.compact(state.position())
    }

    pub(crate) fn put(&self, value: u64, timeout: Duration) -> Fate {
        let (term, end) = {
            let mut writer = self.writer.lock();
            if !writer.as_ref().is_some_and(MessageWriter::is_active) {
                *writer = self.member.new_writer().ok().flatten();
            }
            let Some(writer) = writer.as_mut() else { return Fate::Never };
            let Ok(range) = writer.write_message(&[&value.to_le_bytes()], true) else {
                return Fate::Never;
            };
            (Accessor::clone(writer), range.end)
        };
        match term.wait_for_commit(end, Some(timeout)) {
            Ok(Next::Item(_)) => Fate::Committed,
            Ok(Next::EndOfTerm) => Fate::Never,
            Ok(Next::TimedOut) | Err(_) => Fate::Unknown,
        }
    }

    /// Waits until the state has all that was committed before the call, and says whether it does.
    pub(crate) fn catch_up(&self, timeout: Duration) -> bool {
        self.member.read_position(timeout).is_ok_and(|position| {
            let is_behind = |state: &mut State| state.position() < position;
            !self.has_applied.wait_while_for(&mut self.state.lock(), is_behind, timeout).timed_out()
        })
    }
}
