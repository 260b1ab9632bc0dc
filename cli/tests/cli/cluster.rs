//! Groups of real processes on loopback.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::Value;
use tamarack::remote::{ClientConfig, Remote, Token};
use tamarack::{Database, ErrorKind};

use crate::fixture::{Folder, scaled};
use crate::serve::{Served, TOKEN};

/// Only a test that has already failed waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

fn address(member: &Served) -> String {
    member.db.trim_start_matches("tamarack://").split(' ').next().unwrap().into()
}

fn three(folder: &Folder) -> [Served; 3] {
    let first = Served::named(folder, "shop", "--listen 127.0.0.1:0 --replicate");
    let [second, third] = ["b/shop", "c/shop"].map(|name| {
        Served::named(
            folder,
            name,
            &format!("--listen 127.0.0.1:0 --replicate --seed {}", address(&first)),
        )
    });
    [first, second, third]
}

fn status(folder: &Folder, member: &Served) -> Vec<(String, bool)> {
    let listed = folder.run(&format!("cluster status {} --format jsonl", member.db)).succeeds();
    let parse = |line: &str| {
        let member: Value = serde_json::from_str(line).unwrap();
        assert_eq!(member["role"], "normal");
        (member["address"].as_str().unwrap().into(), member["leader"].as_bool().unwrap())
    };
    listed.lines().map(parse).collect()
}

fn wait_until(mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < PATIENCE, "it never happened");
        thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn a_database_becomes_a_group_that_is_looked_after_from_any_member() {
    let folder = Folder::with([("apple", "3")]);
    let before = folder.run("kv scan shop stock").succeeds();
    let [first, second, third] = three(&folder);
    assert_eq!(
        status(&folder, &third),
        [(address(&first), true), (address(&second), false), (address(&third), false)]
    );
    assert_eq!(folder.run(&format!("kv scan {} stock --direct", third.db)).succeeds(), before);
    folder.run(&format!("kv put {} stock plum 1 --direct", third.db)).fails(1, &address(&first));
    folder.run(&format!("kv put {} stock plum 1", third.db)).succeeds();
    folder.run(&format!("cluster failover {}", second.db)).succeeds();
    assert!(!status(&folder, &second)[0].1);

    folder.run(&format!("cluster remove {} nobody", second.db)).fails(1, "there is no member");
    folder.run(&format!("cluster remove {} {}", second.db, address(&first))).succeeds();
    let (code, note) = first.ending();
    assert!(code == Some(1) && note.contains("removed"), "{note}");
    assert_eq!(status(&folder, &third).len(), 2);
    let after = folder.run(&format!("kv scan {} stock", second.db)).succeeds();
    [second, third].into_iter().for_each(Served::stop);
    assert!(
        after.contains("plum")
            && ["b", "c"]
                .iter()
                .all(|it| folder.run(&format!("kv scan {it}/shop stock")).succeeds() == after)
    );
    folder.run("kv put b/shop stock fig 1").fails(1, "member of a replicated group");
}

/// It prints how long writes paused. `TAMARACK_SOAK=1` kills the leader 20 times.
#[test]
fn nothing_acknowledged_is_lost_when_the_leader_is_killed_or_all_are() {
    let (folder, kills) = (Folder::new(), scaled(5, 20));
    let mut members = three(&folder).map(Some);
    let addresses = members.each_ref().map(|member| address(member.as_ref().unwrap()));
    let start = |number: usize| {
        Some(Served::named(
            &folder,
            ["shop", "b/shop", "c/shop"][number],
            &format!("--listen {} --replicate", addresses[number]),
        ))
    };
    let config = |address: &str| ClientConfig::new(address, Token::new(TOKEN).unwrap());
    let db = Database::connect(config(&addresses.join(",")).timeout(PATIENCE)).unwrap();
    // Keys are taken in order, so a write that is acknowledged tells when it began.
    let (index, next_key, highest, is_over) = (
        db.open_index("stock").unwrap(),
        AtomicU64::new(1),
        AtomicU64::new(0),
        AtomicBool::new(false),
    );
    let await_writes = |count: u64| {
        let wanted = next_key.load(SeqCst) + count;
        wait_until(|| highest.load(SeqCst) >= wanted);
    };
    let write = || {
        let (mut made, mut refused, began) = (Vec::new(), Vec::new(), Instant::now());
        while !is_over.load(SeqCst) && began.elapsed() < 5 * PATIENCE {
            let key = next_key.fetch_add(1, SeqCst);
            match index.store(None, key.to_be_bytes(), [7; 100]).map_err(|error| error.kind()) {
                Ok(()) => made.push((key, highest.fetch_max(key, SeqCst)).0),
                Err(ErrorKind::OutcomeUnknown) => {}
                Err(kind) => refused.push((key, kind)),
            }
        }
        (made, refused)
    };
    let (mut pauses, mut outcomes) = (Vec::new(), Vec::new());
    thread::scope(|scope| {
        let writers = [(); 4].map(|()| scope.spawn(write));
        for _ in 0..kills {
            await_writes(200);
            let leader = db.members().unwrap().into_iter().find(|member| member.is_leader).unwrap();
            let (number, killed_at) =
                (addresses.iter().position(|it| *it == leader.address).unwrap(), Instant::now());
            members[number] = None;
            await_writes(0);
            pauses.push(killed_at.elapsed());
            members[number] = start(number);
        }
        await_writes(200);
        members.iter().flatten().for_each(|member| member.signal(Signal::KILL));
        members.fill_with(|| None);
        members = [0, 1, 2].map(start);
        await_writes(200);
        is_over.store(true, SeqCst);
        outcomes.extend(writers.map(|writer| writer.join().unwrap()));
    });
    pauses.sort();
    println!(
        "{kills} kills under {next_key:?} writes: median pause {:?}, longest {:?}",
        pauses[kills / 2],
        pauses[kills - 1]
    );
    let keys = |address: &String| -> BTreeSet<u64> {
        let index =
            Database::connect(config(address).direct(true)).unwrap().open_index("stock").unwrap();
        index
            .scan(None)
            .map(|entry| u64::from_be_bytes(entry.unwrap().key().try_into().unwrap()))
            .collect()
    };
    let stored = addresses.each_ref().map(keys);
    assert!(stored.iter().all(|keys| *keys == stored[0]));
    for (made, refused) in outcomes {
        assert!(
            made.iter().all(|key| stored[0].contains(key))
                && !refused.iter().any(|(key, _)| stored[0].contains(key)),
            "{refused:?}"
        );
    }
}
