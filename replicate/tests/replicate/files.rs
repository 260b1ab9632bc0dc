//! A member's files: locked, destroyed, damaged, and on a disk that fails.

use std::path::Path;

use tamarack_base::fs::{File, FileSystem, OpenOptions};
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_replicate::{ErrorKind, MessageReplicator, Result};
use twox_hash::XxHash3_64;

use crate::fixture::*;

const SLOT_LEN: u64 = 72 << 10;

/// A disk with a closed member that has several segments.
fn used_disk() -> SimDisk {
    let disk = SimDisk::new(0);
    let member = MessageReplicator::open(lone(&disk)).unwrap();
    let mut writer = member.new_writer().unwrap().unwrap();
    (0..12).for_each(|_| _ = commit(&mut writer, &[3; 1000]));
    member.close().unwrap();
    disk
}

fn file(disk: &SimDisk, name: &str) -> Box<dyn File> {
    disk.open(Path::new(name), OpenOptions::default()).unwrap()
}

#[track_caller]
fn assert_left_untouched(disk: &SimDisk, kind: ErrorKind, name: &str) {
    let written = disk.bytes_written();
    let error = MessageReplicator::open(lone(disk)).unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(name), "{error:?}");
    assert_eq!(disk.bytes_written(), written);
}

#[test]
fn a_member_is_open_once_and_can_be_destroyed_when_it_is_not() {
    let disk = used_disk();
    let (config, names) = (lone(&disk), || disk.list(Path::new(".")).unwrap());
    let member = MessageReplicator::open(config.clone()).unwrap();
    assert!(
        config.exists().unwrap()
            && names().iter().all(|it| it.to_str().unwrap().starts_with("db.raft"))
    );
    assert_eq!(kind_of(MessageReplicator::open(lone(&disk))), ErrorKind::InUse);
    assert_eq!(kind_of(config.destroy()), ErrorKind::InUse);
    member.close().unwrap();
    config.destroy().unwrap();
    config.clone().base("no/such/folder").destroy().unwrap();
    assert!(!config.exists().unwrap() && names().is_empty());
    assert_ne!(MessageReplicator::open(config).unwrap().group_id(), member.group_id());
}

#[test]
fn damaged_and_missing_files_are_named_and_left_untouched() {
    let whole = used_disk();
    let disk = whole.fork();
    for offset in [40, SLOT_LEN + 40] {
        file(&disk, "db.raft").write_at(offset, b"?!").unwrap();
    }
    assert_left_untouched(&disk, ErrorKind::Corrupt, "db.raft is damaged");

    let disk = whole.fork();
    file(&disk, "db.raft").set_size(SLOT_LEN).unwrap();
    assert_left_untouched(&disk, ErrorKind::Corrupt, "db.raft is damaged");

    let disk = whole.fork();
    file(&disk, "db.raft.log.1").write_at(1000, b"?!").unwrap();
    assert_left_untouched(&disk, ErrorKind::Corrupt, "db.raft.log.1");

    for name in ["db.raft", "db.raft.log.0", "db.raft.log.1"] {
        let disk = whole.fork();
        disk.remove(Path::new(name)).unwrap();
        assert_left_untouched(&disk, ErrorKind::Corrupt, "db.raft");
    }
}

#[test]
fn a_newer_format_is_refused_and_left_untouched() {
    let disk = used_disk();
    let mut slot = [&b"TMRK-RFT"[..], &2_u32.to_le_bytes(), &[0; 12]].concat();
    slot.extend(XxHash3_64::oneshot(&slot).to_le_bytes());
    file(&disk, "db.raft").write_at(0, &slot).unwrap();
    assert_left_untouched(&disk, ErrorKind::NewerFormat, "format 2");
}

#[test]
fn a_failed_sync_stops_the_member_and_acknowledges_nothing() {
    let mut group = Group::simulated(3);
    let (leader, mut writer) = group.writer();
    let follower = group.others(leader)[0];
    group.disks[follower].fail_when(|call| call.kind == CallKind::Sync);
    let end = commit(&mut writer, b"on the other two");
    let error = eventually(|| group.at(follower).check().err());
    assert!(
        error.kind() == ErrorKind::NeedsReopen && error.to_string().contains("db.raft"),
        "{error:?}"
    );
    assert_ne!(group.at(leader).members()[follower].position(), Some(end));
    group.cut_power(follower);
    assert_eq!(read(&group.reopen(follower), 0, end), [b"on the other two"]);
}

/// Founds a group, and writes and compacts until something fails. Counts what was acknowledged.
fn work(disk: &SimDisk, acknowledged: &mut u8) -> Result<()> {
    let member = MessageReplicator::open(lone(disk))?;
    let mut writer = member.new_writer()?.unwrap();
    for round in 0..10 {
        let range = writer.write_message(&[&[round; 2996]], true)?;
        assert!(writer.wait_for_commit(range.end, Some(PATIENCE))?.item().is_some());
        *acknowledged += 1;
        if round % 4 == 3 {
            member.sync_commit(range.end, None)?;
            member.compact(range.start - 3000)?;
        }
    }
    member.close()
}

fn assert_recovers(disk: &SimDisk, acknowledged: u8) {
    let member = MessageReplicator::open(lone(disk)).unwrap();
    let (start, end) = (member.start_position(), member.commit_position());
    assert!(
        start <= u64::from(acknowledged.saturating_sub(2)) * 3000
            && end >= u64::from(acknowledged) * 3000
    );
    let expected: Vec<_> = (start / 3000..end / 3000).map(|round| [round as u8; 2996]).collect();
    assert!(read(&member, start, end) == expected);
    commit(&mut member.new_writer().unwrap().unwrap(), b"and goes on");
}

#[test]
fn a_lone_member_that_ran_out_of_space_starts_again_with_all_it_acknowledged() {
    let mut progress = Vec::new();
    for capacity in (2 * SLOT_LEN - 1024..).step_by(512) {
        let (disk, mut acknowledged) = (SimDisk::new(capacity), 0);
        disk.set_capacity(Some(capacity));
        let Err(error) = work(&disk, &mut acknowledged) else { break };
        assert_eq!(error.kind(), ErrorKind::Full, "{error}");
        // While it is still full, opening may fail but must not hang.
        assert!(
            MessageReplicator::open(lone(&disk))
                .err()
                .is_none_or(|it| it.kind() == ErrorKind::Full)
        );
        disk.set_capacity(None);
        assert_recovers(&disk, acknowledged);
        progress.push(acknowledged);
    }
    assert!(progress.contains(&0) && progress.iter().any(|&acknowledged| acknowledged > 4));
}

#[test]
fn a_lone_member_survives_a_failure_or_a_power_cut_at_every_call() {
    let whole = SimDisk::new(0);
    work(&whole, &mut 0).unwrap();
    for call in 0..whole.calls() {
        for is_cut in [false, true] {
            let (disk, mut acknowledged) = (SimDisk::new(call), 0);
            if is_cut {
                disk.halt_at(call)
            } else {
                disk.fail_at(call)
            }
            _ = work(&disk, &mut acknowledged);
            if is_cut {
                disk.power_cut()
            } else {
                disk.kill()
            }
            assert_recovers(&disk, acknowledged);
        }
    }
}
