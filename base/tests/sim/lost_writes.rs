use std::collections::BTreeSet;

use fastrand::Rng;
use tamarack_base::fs::{FileSystem, OpenOptions};
use tamarack_base::sim::{CallKind, SimDisk};

use crate::{SEEDS, durable, open, outcomes, read, set_of, versions};

#[test]
fn unsynced_writes_land_in_any_order_or_not_at_all() {
    let found = versions(|disk| {
        let file = durable(disk, "a", b"...");
        (0..3).for_each(|at| file.write_at(at, b"x").unwrap());
    });
    assert_eq!(found, set_of([b"...", b"x..", b".x.", b"..x", b"xx.", b"x.x", b".xx", b"xxx"]));
}

#[test]
fn any_of_several_writes_to_one_place_may_be_the_last() {
    let found = versions(|disk| {
        let file = durable(disk, "a", b"0");
        file.write_at(0, b"1").unwrap();
        file.write_at(0, b"2").unwrap();
    });
    assert_eq!(found, set_of([b"0", b"1", b"2"]));
}

#[test]
fn syncing_one_file_does_not_save_another() {
    let found = versions(|disk| {
        durable(disk, "a", b"0").write_at(0, b"1").unwrap();
        durable(disk, "b", b"later");
    });
    assert_eq!(found, set_of([b"0", b"1"]));
}

#[test]
fn a_write_tears_at_sectors_and_at_bytes_and_spares_its_surroundings() {
    let found = versions(|disk| durable(disk, "a", &[1; 3000]).write_at(100, &[2; 2800]).unwrap());
    let mut shapes = BTreeSet::new();
    for file in found {
        assert_eq!((&file[..100], &file[2900..]), (&[1; 100][..], &[1; 100][..]));
        assert!(file.iter().all(|byte| matches!(byte, 1 | 2)));
        let tears: Vec<_> = (101..2900).filter(|&at| file[at] != file[at - 1]).collect();
        let at_sectors = tears.iter().all(|at| at % 512 == 0);
        shapes.insert((file[100] == 2, tears.len().min(2), at_sectors));
    }
    for starts_new in [false, true] {
        for (tears, at_sectors) in [(0, true), (1, true), (1, false), (2, true)] {
            assert!(shapes.contains(&(starts_new, tears, at_sectors)), "{shapes:?}");
        }
    }
    assert!(shapes.contains(&(true, 2, false)), "{shapes:?}");
}

#[test]
fn an_append_can_leave_its_length_without_its_data() {
    let found = versions(|disk| durable(disk, "a", b"a").write_at(1, b"bc").unwrap());
    assert_eq!(found, set_of([b"a", b"a\0", b"ab", b"a\0\0", b"ab\0", b"a\0c", b"abc"]));
}

#[test]
fn unsynced_changes_of_length_may_be_lost() {
    let resized = |size| versions(|disk| durable(disk, "a", b"abc").set_size(size).unwrap());
    assert_eq!(resized(1), set_of([b"abc", b"a"]));
    assert_eq!(resized(5), set_of([b"abc", b"abc\0\0"]));
    let allocated = versions(|disk| durable(disk, "a", b"abc").allocate(5).unwrap());
    assert_eq!(allocated, set_of([b"abc", b"abc\0", b"abc\0\0"]));
}

#[test]
fn about_a_quarter_of_cuts_keep_everything_and_a_quarter_nothing() {
    let kept = |seed| {
        let disk = SimDisk::new(seed);
        let file = durable(&disk, "a", &[0; 100]);
        (0..100).for_each(|at| file.write_at(at, &[1]).unwrap());
        disk.power_cut();
        read(&disk, "a").unwrap().into_iter().sum::<u8>()
    };
    for extreme in [0, 100] {
        let cuts = (0..SEEDS).filter(|&seed| kept(seed) == extreme).count();
        assert!((200..300).contains(&cuts), "{cuts} cuts kept {extreme} writes");
    }
}

#[test]
fn synchronous_writes_need_no_sync() {
    let found = versions(|disk| {
        durable(disk, "a", b"a");
        let file = disk.open("a".as_ref(), OpenOptions::default().sync_io(true)).unwrap();
        file.write_at(1, b"bc").unwrap();
    });
    assert_eq!(found, set_of([b"abc"]));
}

#[test]
fn a_synchronous_write_saves_nothing_but_itself() {
    let found = versions(|disk| {
        durable(disk, "a", b"...").write_at(0, b"xx").unwrap();
        let file = disk.open("a".as_ref(), OpenOptions::default().sync_io(true)).unwrap();
        file.write_at(1, b"yy").unwrap();
    });
    assert_eq!(found, set_of([b".yy", b"xyy"]));
}

#[test]
fn a_killed_process_leaves_its_writes_visible_but_still_unsynced() {
    let write_and_die = |disk: &SimDisk| {
        let file = durable(disk, "a", b"0");
        file.write_at(0, b"1").unwrap();
        disk.kill();
        assert!(file.sync_data().is_err());
        assert_eq!(read(disk, "a").unwrap(), b"1");
    };
    assert_eq!(versions(write_and_die), set_of([b"0", b"1"]));
    let synced_by_the_next = versions(|disk| {
        write_and_die(disk);
        open(disk, "a").sync_all().unwrap();
    });
    assert_eq!(synced_by_the_next, set_of([b"1"]));
}

#[test]
fn what_survives_one_cut_survives_the_next() {
    let work = |disk: &SimDisk| durable(disk, "a", &[1; 900]).write_at(300, &[2; 9000]).unwrap();
    let stable = outcomes(work, |disk| {
        let first = read(disk, "a");
        disk.power_cut();
        first == read(disk, "a")
    });
    assert_eq!(stable, [true].into());
}

/// Compares random work with a model in which a byte is `None` while a cut may change it.
fn check_synced_bytes_survive(disk: &SimDisk, rng: &mut Rng) {
    let mut file = durable(disk, "a", b"");
    let (mut visible, mut promised) = (Vec::new(), Vec::<Option<u8>>::new());
    for _ in 0..60 {
        let (at, len) = (rng.usize(..14_000), rng.usize(1..6000));
        match rng.u8(..11) {
            call @ 0..5 => {
                let fill = if rng.bool() { rng.u8(..) } else { 0 };
                let options = OpenOptions::default().sync_io(call == 0);
                let writer = disk.open("a".as_ref(), options).unwrap();
                writer.write_at(at as u64, &vec![fill; len]).unwrap();
                visible.resize(visible.len().max(at + len), 0);
                visible[at..at + len].fill(fill);
                promised.resize(visible.len(), None);
                promised[at..at + len].fill(options.sync_io.then_some(fill));
            }
            5 => {
                file.set_size(at as u64).unwrap();
                visible.resize(at, 0);
                promised.truncate(at);
            }
            6 => {
                file.allocate(at as u64).unwrap();
                visible.resize(visible.len().max(at), 0);
            }
            7..9 => {
                file.sync_data().unwrap();
                promised = visible.iter().copied().map(Some).collect();
            }
            _ => {
                disk.power_cut();
                let found = read(disk, "a").unwrap();
                let kept = |(at, byte): (usize, &Option<u8>)| {
                    byte.is_none_or(|byte| found.get(at) == Some(&byte))
                };
                assert!(promised.iter().enumerate().all(kept), "lost synced bytes on {disk:?}");
                promised = found.iter().copied().map(Some).collect();
                (visible, file) = (found, open(disk, "a"));
            }
        }
        assert!(read(disk, "a").unwrap() == visible, "reads are wrong on {disk:?}");
    }
}

#[test]
fn synced_bytes_always_survive() {
    (0..300).for_each(|seed| {
        check_synced_bytes_survive(&SimDisk::new(seed), &mut Rng::with_seed(seed));
    });
}

#[test]
#[should_panic(expected = "lost synced bytes")]
fn one_ignored_sync_is_noticed() {
    for seed in 0..300 {
        let (disk, mut syncs) = (SimDisk::new(seed), 0);
        disk.ignore_syncs_when(move |call| {
            syncs += u32::from(call.kind == CallKind::Sync);
            call.kind == CallKind::Sync && syncs == 2
        });
        check_synced_bytes_survive(&disk, &mut Rng::with_seed(seed));
    }
}
