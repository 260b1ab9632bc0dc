use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use tamarack_base::fs::{Advice, File, FileSystem, OpenOptions};
use tamarack_base::sim::{CallKind, SimDisk};

use crate::{SEEDS, durable, open, read, set_of, versions};

type Step = fn(&SimDisk, &dyn File) -> io::Result<()>;

/// Every call of both traits that does I/O, given a disk and its file `a`.
const STEPS: [(CallKind, Step); 17] = [
    (CallKind::Open, |disk, _| {
        disk.open("b".as_ref(), OpenOptions::default().create(true)).map(drop)
    }),
    (CallKind::Other, |disk, _| disk.exists("a".as_ref()).map(drop)),
    (CallKind::Remove, |disk, _| disk.remove("a".as_ref())),
    (CallKind::Rename, |disk, _| disk.rename("a".as_ref(), "b".as_ref())),
    (CallKind::Other, |disk, _| disk.list(".".as_ref()).map(drop)),
    (CallKind::Other, |disk, _| disk.create_dir_all("b".as_ref())),
    (CallKind::SyncDir, |disk, _| disk.sync_dir(".".as_ref())),
    (CallKind::Read, |_, file| file.read_at(0, &mut [0])),
    (CallKind::Write, |_, file| file.write_at(0, b"xyz")),
    (CallKind::Write, |_, file| file.write_vectored_at(0, &[b"x", b"yz"])),
    (CallKind::Other, |_, file| file.size().map(drop)),
    (CallKind::Resize, |_, file| file.set_size(1)),
    (CallKind::Allocate, |_, file| file.allocate(9)),
    (CallKind::Sync, |_, file| file.sync_data()),
    (CallKind::Sync, |_, file| file.sync_all()),
    (CallKind::Other, |_, file| file.try_lock().map(drop)),
    (CallKind::Other, |_, file| file.advise(Advice::Random)),
];

#[test]
fn any_call_can_fail_once_and_only_a_write_leaves_a_trace() {
    for (number, (kind, step)) in STEPS.into_iter().enumerate() {
        for by_rule in [false, true] {
            let disk = SimDisk::new(0);
            let file = durable(&disk, "a", b"abc");
            let (before, mut armed) = (disk.calls(), true);
            match by_rule {
                true => disk.fail_when(move |it| it.kind == kind && std::mem::take(&mut armed)),
                false => disk.fail_at(before),
            }
            let error = step(&disk, &*file).unwrap_err();
            assert!(error.raw_os_error().is_some(), "step {number}: {error}");
            assert_eq!(disk.calls(), before + 1);

            assert_eq!(disk.list(Path::new(".")).unwrap(), ["a"]);
            assert!(kind == CallKind::Write || read(&disk, "a").unwrap() == b"abc");
            assert!(open(&disk, "a").try_lock().unwrap());
            step(&disk, &*file).unwrap();
        }
    }
}

#[test]
fn a_failed_or_halted_write_makes_any_first_part() {
    for fault in [SimDisk::fail_at, SimDisk::halt_at] {
        let run = |seed| {
            let disk = SimDisk::new(seed);
            let file = durable(&disk, "a", b"...");
            fault(&disk, disk.calls());
            assert!(file.write_vectored_at(0, &[b"x", b"yz"]).is_err());
            disk.heal();
            read(&disk, "a").unwrap()
        };
        let found: BTreeSet<_> = (0..SEEDS).map(run).collect();
        assert_eq!(found, set_of([b"...", b"x..", b"xy.", b"xyz"]));
    }
}

#[test]
fn after_a_failed_sync_only_writing_again_is_safe() {
    let fail_and_retry = |disk: &SimDisk| {
        let file = durable(disk, "a", b"..");
        file.write_at(0, b"x").unwrap();
        disk.fail_at(disk.calls());
        assert!(file.sync_data().is_err());
        file.write_at(1, b"y").unwrap();
        file.sync_data().unwrap();
        disk.kill();
        assert_eq!(read(disk, "a").unwrap(), b"xy");
    };
    assert_eq!(versions(fail_and_retry), set_of([b".y", b"xy"]));
    let rewritten = versions(|disk| {
        fail_and_retry(disk);
        durable(disk, "a", b"x");
    });
    assert_eq!(rewritten, set_of([b"xy"]));
}

#[test]
fn a_halt_stops_everything_from_its_call_on() {
    let disk = SimDisk::new(0);
    let file = durable(&disk, "a", b"abc");
    disk.halt_at(disk.calls() + 1);
    file.size().unwrap();
    assert!(!disk.is_halted());
    assert!(STEPS.iter().all(|(_, step)| step(&disk, &*file).is_err()));
    assert!(disk.is_halted());

    disk.kill();
    assert!(!disk.is_halted());
    assert_eq!(disk.list(Path::new(".")).unwrap(), ["a"]);
    assert_eq!(read(&disk, "a").unwrap(), b"abc");
}

#[test]
fn a_crash_ends_handles_locks_and_faults() {
    for crash in [SimDisk::kill, SimDisk::power_cut] {
        let disk = SimDisk::new(0);
        let dead = durable(&disk, "a", b"abc");
        assert!(dead.try_lock().unwrap());
        // A rule that owns a handle drops it while the disk is being reset.
        let owned = open(&disk, "a");
        disk.fail_when(move |_| size_of_val(&owned) > 0);
        crash(&disk);

        assert!(STEPS[7..].iter().all(|(_, step)| step(&disk, &*dead).is_err()));
        assert_eq!(read(&disk, "a").unwrap(), b"abc");
        let successor = open(&disk, "a");
        assert!(successor.try_lock().unwrap());
        drop(dead);
        assert!(!open(&disk, "a").try_lock().unwrap());
    }
}

#[test]
fn random_failures_come_at_the_rate_asked_until_healed() {
    let disk = SimDisk::new(0);
    let failures = || (0..10_000).filter(|_| disk.exists(Path::new("a")).is_err()).count();
    disk.fail_randomly(0.1);
    assert!((850..1150).contains(&failures()));
    disk.heal();
    assert_eq!(failures(), 0);
}

#[test]
fn every_rule_sees_every_call() {
    let disk = SimDisk::new(0);
    for period in [2, 3] {
        let mut seen = 0;
        disk.fail_when(move |_| {
            seen += 1;
            seen % period == 0
        });
    }
    let failed: Vec<_> = (1..=9).filter(|_| disk.exists(Path::new("a")).is_err()).collect();
    assert_eq!(failed, [2, 3, 4, 6, 8, 9]);
}

#[test]
fn the_observer_sees_each_call_first_may_use_the_disk_and_outlives_crashes() {
    let disk = SimDisk::new(0);
    let (sender, seen) = mpsc::channel();
    let inner = disk.clone();
    disk.observe(move |it| {
        let call = (it.kind, PathBuf::from(it.path), it.offset, it.len, inner.bytes_written());
        sender.send(call).unwrap();
    });
    disk.power_cut();
    let file = open(&disk, "a");
    disk.rename(Path::new("a"), Path::new("b")).unwrap();
    file.write_at(5, b"xyz").unwrap();
    file.read_at(6, &mut [0; 2]).unwrap();
    disk.observe(|_| {});

    let expected = [
        (CallKind::Open, "a".into(), 0, 0, 0),
        (CallKind::Rename, "a".into(), 0, 0, 0),
        (CallKind::Write, "b".into(), 5, 3, 0),
        (CallKind::Read, "b".into(), 6, 2, 3),
    ];
    assert_eq!(seen.iter().collect::<Vec<_>>(), expected);
    assert_eq!((disk.calls(), disk.bytes_written(), disk.bytes_read()), (4, 3, 2));
}
