//! A client beside a bare socket, and beside the database that it reaches.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use tamarack::remote::{ClientConfig, Remote, ServerConfig, Token};
use tamarack::{Config, Database, Durability, Index};

use super::RemoteWork;
use crate::data::{self, Key, Value};
use crate::digest::Digest;
use crate::results::Sample;
use crate::turn::Turn;
use crate::workload::{Work, Workload};

/// The two sides take turns of so many calls, so that both meet the same state of the machine.
const CALLS_IN_A_ROW: u64 = 200;

pub(super) fn take_turn(turn: &Turn) -> Result<Vec<Sample>> {
    let db = Database::open(
        Config::at(turn.dir.join("bench"))
            .cache_size(turn.cache_size)
            .durability(Durability::NoSync),
    )?;
    let local = db.open_index("bench")?;
    for first in (0..turn.entries).step_by(1000) {
        let entries = (first..turn.entries.min(first + 1000)).map(data::entry);
        db.transact(|txn| {
            entries.clone().try_for_each(|(key, value)| local.store(txn, key, value))
        })?;
    }
    db.checkpoint()?;
    let token = Token::new(new_secret())?;
    let server = db.new_server(ServerConfig::new(token.clone()))?;
    let remote = Database::connect(ClientConfig::new(server.listen("127.0.0.1:0")?, token))?
        .open_index("bench")?;
    let measure = |workload: &&Workload| match workload.work {
        Work::Remote(RemoteWork::Get) => get(&remote, turn),
        Work::Remote(RemoteWork::Scan) => scan(&local, &remote, turn),
        Work::Remote(RemoteWork::Group { beside_member }) => {
            super::group::commit(turn, workload, beside_member)
        }
        _ => bail!("it is no work of a client"),
    };
    turn.workloads.iter().map(measure).collect()
}

/// It need only keep other users of the machine out for a few seconds.
pub(super) fn new_secret() -> Vec<u8> {
    use std::hash::{BuildHasher, RandomState};
    (0..4).flat_map(|part: u8| RandomState::new().hash_one(part).to_le_bytes()).collect()
}

/// Answers each key with a value's worth of bytes.
fn bare_socket() -> Result<TcpStream> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let (ours, mut theirs) = (TcpStream::connect(listener.local_addr()?)?, listener.accept()?.0);
    ours.set_nodelay(true).and(theirs.set_nodelay(true))?;
    thread::spawn(move || {
        while theirs
            .read_exact(&mut [0; size_of::<Key>()])
            .and_then(|()| theirs.write_all(&[0; size_of::<Value>()]))
            .is_ok()
        {}
    });
    Ok(ours)
}

/// The median time of a load over that of a bare round trip.
fn get(remote: &Index, turn: &Turn) -> Result<Sample> {
    let (mut bare, mut digest, mut times): (_, _, [Vec<Duration>; 2]) =
        (bare_socket()?, Digest::default(), Default::default());
    for draw in 0..turn.entries.div_ceil(10).next_multiple_of(2 * CALLS_IN_A_ROW) * turn.effort {
        let (key, side, start) = (
            data::key(data::pick(draw, turn.entries)),
            (draw / CALLS_IN_A_ROW % 2) as usize,
            Instant::now(),
        );
        match side {
            0 => digest.add(&remote.load(None, key)?.context("a key is missing")?),
            _ => {
                bare.write_all(&key)
                    .and_then(|()| bare.read_exact(&mut [0; size_of::<Value>()]))?;
            }
        }
        times[side].push(start.elapsed());
    }
    let [loading, bare] = times.map(|mut times| {
        times.sort();
        times[times.len() / 2]
    });
    Ok(Sample { figure: loading.div_duration_f64(bare), digest: Some(digest) })
}

/// The rate of a client's scan over that of a local one.
fn scan(local: &Index, remote: &Index, turn: &Turn) -> Result<Sample> {
    let (mut times, mut digests) = ([Duration::ZERO; 2], [Digest::default(); 2]);
    for (side, index) in
        [local, remote].into_iter().enumerate().cycle().take(6 * turn.effort as usize)
    {
        let start = Instant::now();
        for entry in index.scan(None) {
            let entry = entry?;
            [entry.key(), entry.value()].into_iter().for_each(|bytes| digests[side].add(bytes));
        }
        times[side] += start.elapsed();
    }
    ensure!(digests[0] == digests[1], "the client read different data");
    Ok(Sample { figure: times[0].div_duration_f64(times[1]), digest: Some(digests[0]) })
}
