//! Becoming a member, and ceasing to be one.

use tamarack_base::fs::FileSystem;
use tamarack_reader::Logs;
use tamarack_replicate::Replicate;
use tamarack_txn::ErrorKind::*;
use tamarack_txn::{Config, Database};

use crate::fixture::*;

pub(crate) fn remove_files(disk: &impl FileSystem, with: &str) {
    let folder = tamarack_base::fs::parent_dir("shop".as_ref());
    let names =
        disk.list(folder).unwrap().into_iter().filter(|name| name.to_string_lossy().contains(with));
    assert!(names.map(|name| disk.remove(&folder.join(name)).unwrap()).count() > 0);
}

#[test]
fn a_database_founds_a_group_and_a_backup_of_that_stands_alone() {
    let group = Group::of(0);
    let plain = Database::open(on(&group.disks[0])).unwrap();
    stock(&plain).store(None, "apple", "1").unwrap();
    let (lsn, position) = (
        plain.open_log("jobs").unwrap().append("mow").unwrap(),
        plain.change_feed().unwrap().tail().unwrap(),
    );
    plain.close().unwrap();

    let (founder, joiner) = (group.start(0), group.start(1));
    assert!(stock(&joiner).exists(None, "apple").unwrap());
    assert!(
        founder.open_log("jobs").unwrap().append("rake").unwrap() > lsn
            && founder.change_feed().unwrap().oldest().unwrap() > position
    );
    group.assert_equal();

    let mut backup = Vec::new();
    joiner.begin_snapshot().unwrap().write_to(&mut backup).unwrap();
    let copy = Database::restore_from_snapshot(on(&group.disks[2]), &backup[..]).unwrap();
    assert!(contents(&copy).1 == contents(&founder).1 && copy.members().unwrap().is_empty());
    stock(&copy).store(None, "pear", "2").unwrap();
    // A restore over a member's files founds another group.
    group.stop(1).unwrap();
    let (stopped, used) = (|| on(&group.disks[1]), group.disks[1].used_bytes());
    let seeded = stopped().replicate(group.seeded(1));
    fails(Database::restore_from_snapshot(seeded, &backup[..]), InvalidArgument, "no seeds");
    let rebuilt = Database::rebuild(stopped().replicate(group.member(1)), stopped(), 1, &());
    fails(rebuilt, Unsupported, "cannot be rebuilt");
    assert_eq!(group.disks[1].used_bytes(), used);
    Database::open(stopped().read_only(true)).unwrap().close().unwrap();
    fails(Database::open(stopped()), InvalidArgument, "member");
    let refounded = Database::restore_from_snapshot(
        on(&group.disks[1]).replicate(group.member(1)),
        &backup[..],
    )
    .unwrap();
    assert!(
        refounded.is_leader()
            && refounded.members().unwrap().len() == 1
            && latest(&refounded, "apple").is_some()
    );
}

#[test]
fn what_would_lose_or_split_data_is_refused() {
    let group = Group::of(2);
    stock(&group.db(0)).store(None, "apple", "1").unwrap();
    fails(
        Database::open(Config::in_memory().replicate(group.member(2))),
        InvalidArgument,
        "replicated",
    );
    fails(Database::open(on(&group.disks[0]).replicate(group.member(0))), InUse, "");
    drop(stock(&Database::open(on(&group.disks[2])).unwrap()));
    fails(group.open(2, group.seeded(2)), InvalidArgument, "data of its own");

    let read_only = || Database::open(on(&group.disks[1]).read_only(true));
    group.assert_equal();
    group.stop(1).unwrap();
    assert!(stock(&read_only().unwrap()).exists(None, "apple").unwrap());
    fails(Database::open(on(&group.disks[1])), InvalidArgument, "member of a replicated group");
    fails(
        Database::open(on(&group.disks[1]).read_only(true).replicate(group.member(1))),
        InvalidArgument,
        "read-only",
    );
    group.start(1);
    group.cut_power(&[1]);
    fails(read_only(), InvalidArgument, "start it again");

    remove_files(&group.disks[1], ".raft");
    fails(group.open(1, group.member(1)), InvalidArgument, "has lost");
    group.open(2, group.member(2)).unwrap();
    fails(group.open(1, group.member(1).seed(address(2))), InvalidArgument, "another group");
}

/// Each starts twice more with nothing written in between.
#[test]
fn a_member_that_has_lost_files_is_rebuilt() {
    for (lost, is_new) in [("shop", true), (".raft", true), (".db", false)] {
        let group = Group::of(3);
        let id = |db: Database| {
            db.members().unwrap().into_iter().find(|member| member.is_local).unwrap().id
        };
        let before = id(group.db(2));
        stock(&group.db(0)).store(None, "apple", "1").unwrap();
        group.cut_power(&[2]);
        remove_files(&group.disks[2], lost);
        stock(&group.db(group.leader())).store(None, "pear", "2").unwrap();
        for _ in 0..3 {
            assert_eq!(id(group.start(2)) != before, is_new, "{lost}");
            group.assert_equal();
            group.cut_power(&[2]);
        }
        assert_eq!(group.db(group.leader()).members().unwrap().len(), 3);
    }
}

#[test]
fn a_member_with_no_majority_opens_with_what_it_had() {
    let group = Group::with(0, 3, |_, config| config.checkpoint_rate(None));
    stock(&group.db(0)).store(None, "apple", "1").unwrap();
    group.db(1).catch_up().and_then(|()| group.db(1).sync()).unwrap();
    group.cut_power(&[0, 1, 2]);
    let db = group.start(1);
    assert!(stock(&db).exists(None, "apple").unwrap());
    fails(stock(&db).store(None, "pear", "2"), NotLeader, "");
    group.start(2);
    stock(&group.db(group.leader())).store(None, "pear", "2").unwrap();
}
