//! A log, with the buffered writer's default settings.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use tamarack::logs::{Log, Logs, Reader, WriterOptions};
use tamarack::{Config, Database, Durability};

use super::{Queue, RECORD_LEN, record};
use crate::turn::Turn;

const RECORDS_PER_READ: usize = 1000;

pub(super) struct Tamarack(Log);

impl Queue for Tamarack {
    fn open(turn: &Turn) -> Result<Self> {
        let config = Config::at(turn.dir.join("bench")).cache_size(turn.cache_size);
        Ok(Self(Database::open(config.durability(Durability::NoSync))?.open_log("queue")?))
    }

    fn append(&mut self, records: &[[u8; RECORD_LEN]]) -> Result<()> {
        let writer = self.0.buffered_writer(WriterOptions::default())?;
        records.iter().try_for_each(|record| writer.append(record))?;
        writer.flush()?;
        Ok(self.0.database().checkpoint()?)
    }

    fn read_all(&mut self, mut visit: impl FnMut(&[u8])) -> Result<()> {
        let mut reader = Reader::new();
        reader.start_reading(&self.0, ..=self.0.tail()?)?;
        while reader.is_reading_any() {
            reader
                .read(RECORDS_PER_READ)?
                .records()
                .iter()
                .for_each(|record| visit(record.payload()));
        }
        Ok(())
    }

    /// Both waiters have slept through a durable commit, so that they are woken from the same state.
    fn wake(&mut self, commits: u64) -> Result<f64> {
        let (db, mut reader) = (self.0.database(), Reader::new());
        let [watched, unwatched] = [db.open_log("watched")?, db.open_log("unwatched")?];
        let commit = |log: &Log| {
            db.transact_with(Durability::Sync, |txn| log.append_in(txn, record(0))).map(drop)
        };
        reader.start_reading(&watched, ..)?;
        let (sender, receiver) = mpsc::channel();
        let by_channel = median_delay(
            commits,
            || commit(&unwatched).map(|()| Instant::now()).map(|at| (sender.send(()), at).1),
            move || Ok(receiver.recv()?),
        )?;
        let read_one = move || {
            ensure!(reader.read(1)?.records().len() == 1, "a record was due");
            Ok(())
        };
        let by_log = median_delay(commits, || commit(&watched).map(|()| Instant::now()), read_one)?;
        Ok(by_log.div_duration_f64(by_channel.max(Duration::from_nanos(1))))
    }
}

/// From the time that each `signal` gives to the return of `wait` on another thread.
fn median_delay(
    count: u64,
    signal: impl Fn() -> tamarack::Result<Instant>,
    mut wait: impl FnMut() -> Result<()> + Send + 'static,
) -> Result<Duration> {
    let (report, reports) = mpsc::channel();
    thread::spawn(move || {
        (0..count).try_for_each(|_| report.send(wait().map(|()| Instant::now())))
    });
    let mut delays: Vec<Duration> = Vec::new();
    for _ in 0..count {
        let signalled = signal()?;
        delays.push(
            reports
                .recv()
                .map_err(|_| anyhow!("the waiter has gone"))??
                .saturating_duration_since(signalled),
        );
    }
    delays.sort();
    Ok(delays[delays.len() / 2])
}
