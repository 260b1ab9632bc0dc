//! Durable commits of a group of three, beside those of one database.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tamarack::remote::Token;
use tamarack::replicate::{Replicate, ReplicatorConfig};
use tamarack::{Config, Database};

use super::tamarack::new_secret;
use crate::data;
use crate::digest::Digest;
use crate::results::Sample;
use crate::turn::Turn;
use crate::workload::Workload;

/// The two sides take this many turns each, so that both meet the same state of the disk.
const STRETCHES: u64 = 4;

/// The rate of the three over that of the one.
pub(super) fn commit(turn: &Turn, workload: &Workload, beside_member: bool) -> Result<Sample> {
    let token = Token::new(new_secret())?;
    let config = |name: &str| {
        Config::at(turn.dir.join(format!("{}-{name}", workload.name))).cache_size(turn.cache_size)
    };
    let member = || ReplicatorConfig::new("127.0.0.1:0", token.clone());
    let one = Database::open(if beside_member {
        config("one").replicate(member())
    } else {
        config("one")
    })?;
    let leader = Database::open(config("leader").replicate(member()))?;
    let seed = leader.members()?.remove(0).address;
    let [second, third] = ["second", "third"]
        .map(|name| Database::open(config(name).replicate(member().seed(&seed))));
    let replicas = [second?, third?];

    let (writers, mut times) = (workload.threads as u64, [Duration::ZERO; 2]);
    let each = turn.entries.div_ceil(10 * STRETCHES * writers) * turn.effort;
    for stretch in 0..STRETCHES {
        for (db, time) in [&one, &leader].into_iter().zip(&mut times) {
            *time += insert(db, stretch * writers * each, writers, each)?;
        }
    }
    let digest = digest_of(&one)?;
    for db in replicas.iter().chain([&leader]) {
        ensure!(digest_of(db)? == digest, "a member has different data");
    }
    Ok(Sample { figure: times[0].div_duration_f64(times[1]), digest: Some(digest) })
}

fn insert(db: &Database, first: u64, writers: u64, each: u64) -> Result<Duration> {
    let (index, start) = (&db.open_index("bench")?, Instant::now());
    thread::scope(|scope| {
        let write = |writer: u64| {
            scope.spawn(move || {
                (0..each)
                    .map(|it| data::entry(first + writer * each + it))
                    .try_for_each(|(key, value)| index.store(None, key, value))
            })
        };
        let threads: Vec<_> = (0..writers).map(write).collect();
        threads
            .into_iter()
            .try_for_each(|thread| Ok(thread.join().ok().context("a writer panicked")??))
    })
    .map(|()| start.elapsed())
}

fn digest_of(db: &Database) -> Result<Digest> {
    db.catch_up()?;
    let mut digest = Digest::default();
    for entry in db.open_index("bench")?.scan(None) {
        let entry = entry?;
        [entry.key(), entry.value()].into_iter().for_each(|bytes| digest.add(bytes));
    }
    Ok(digest)
}
