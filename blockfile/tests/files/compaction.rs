//! Folders, without crashes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use tamarack_base::fs::FileSystem;
use tamarack_base::sim::{Call, CallKind, SimDisk};
use tamarack_blockfile::Collation::{KeepAll, PruneAll, PruneVersions};
use tamarack_blockfile::{CompactOptions, ErrorKind, Folder, Row, Scanner};

use crate::model::{COLLATIONS, Model, random_range};
use crate::support::*;

fn all_rows(folder: &Folder) -> Vec<Row> {
    folder.view().unwrap().scan(KeepAll).list().unwrap()
}

/// A disk whose folder has `count` files of one row each.
fn one_row_each(count: u32) -> (SimDisk, Vec<Row>) {
    let (disk, rows) = (SimDisk::new(1), numbered_rows(count));
    rows.chunks(1).for_each(|row| add_file(&folder(&disk), row));
    (disk, rows)
}

/// Runs `action` just before the first call that `is_moment` picks.
fn interrupt(
    disk: &SimDisk,
    is_moment: impl Fn(&Call<'_>) -> bool + Send + Sync + 'static,
    action: impl Fn(&SimDisk) + Send + Sync + 'static,
) -> Arc<AtomicBool> {
    let has_run = Arc::new(AtomicBool::new(false));
    let (flag, same_disk) = (Arc::clone(&has_run), disk.clone());
    disk.observe(move |call| {
        if is_moment(call) && !flag.swap(true, SeqCst) {
            // The hook owns the disk, which would otherwise never be freed.
            same_disk.observe(|_| {});
            action(&same_disk);
        }
    });
    has_run
}

#[test]
fn views_and_compactions_match_the_model() {
    for seed in seeds(2) {
        let rng = &mut Rng::with_seed(seed);
        let disk = SimDisk::new(seed);
        let (folder, mut model, count) = (folder(&disk), Model::default(), rng.usize(1..14));
        for _ in 0..count {
            let size = rng.usize(..40);
            let rows = random_rows(rng, size);
            add_file(&folder, &rows);
            model.add(&rows);
        }
        let before = folder.view().unwrap();

        let (target, collation) = (rng.usize(1..4), COLLATIONS[rng.usize(..3)]);
        let options = CompactOptions::default().target_files(target).collation(collation);
        let options = options.fan_in(rng.usize(2..6)).output(random_layout(rng));
        let report = folder.compact(options.clone()).unwrap();
        assert_eq!((report.files_before, report.files_after), (count, count.min(target)));
        assert_eq!(names(&disk, "dir").len(), report.files_after);
        let (after, left) = (folder.view().unwrap(), all_rows(&folder));
        assert_eq!(report.rows_dropped as usize, model.rows(KeepAll).len() - left.len());
        if report.files_after == 1 || collation == KeepAll {
            assert_eq!(left, model.rows(collation), "seed {seed}");
        }
        assert_eq!(after.scan(PruneAll).list().unwrap(), model.rows(PruneAll), "seed {seed}");
        assert_eq!(folder.compact(options).unwrap().merges, 0);

        for collation in COLLATIONS.repeat(4) {
            let (key, keys) = (random_key(rng), random_range(rng));
            assert_eq!(after.get(&key).unwrap(), model.get(&key));
            assert_eq!(before.newest(&key).unwrap(), model.newest(&key));
            assert_eq!(
                before.prefix(&key, collation).list().unwrap(),
                model.prefix(&key, collation)
            );
            let found = before.range(keys.clone(), collation).list().unwrap();
            assert_eq!(found, model.range(&keys, collation), "seed {seed}");
        }
    }
}

#[test]
fn merges_keep_to_the_fan_in_and_leave_a_large_file_alone() {
    let (disk, _) = one_row_each(20);
    let small = names(&disk, "dir");
    add_file(&folder(&disk), &numbered_rows(2000));
    let large = names(&disk, "dir").into_iter().find(|name| !small.contains(name)).unwrap();
    let report =
        folder(&disk).compact(CompactOptions::default().fan_in(4).target_files(2)).unwrap();
    // Each takes away at most 3 of the 19 files that must go.
    assert_eq!(report.merges, 7);
    assert!(names(&disk, "dir").contains(&large));
}

#[test]
fn a_delete_is_kept_for_a_file_that_arrives_during_the_compaction() {
    let (disk, _) = one_row_each(2);
    add_file(&folder(&disk), &[Row::delete("late", "2")]);
    let arrive = |disk: &SimDisk| add_file(&folder(disk), &[Row::put("late", "1", "stale")]);
    interrupt(&disk, |call| call.kind == CallKind::Rename, arrive);
    folder(&disk).compact(CompactOptions::default().fan_in(2).collation(PruneAll)).unwrap();
    let view = folder(&disk).view().unwrap();
    assert_eq!((view.files().len(), view.get("late").unwrap()), (2, None));
}

#[test]
fn a_second_compactor_is_refused() {
    let (disk, _) = one_row_each(2);
    let has_run = interrupt(
        &disk,
        |call| call.kind == CallKind::Remove,
        |disk| {
            let error = folder(disk).compact(CompactOptions::default()).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::InUse);
        },
    );
    folder(&disk).compact(CompactOptions::default()).unwrap();
    assert!(has_run.load(SeqCst));
}

#[test]
fn a_view_is_whole_if_a_compaction_runs_at_any_point_of_its_opening() {
    for step in 0.. {
        let (disk, rows) = one_row_each(4);
        let calls = AtomicU64::new(0);
        let has_run = interrupt(
            &disk,
            move |_| calls.fetch_add(1, SeqCst) == step,
            |disk| {
                folder(disk).compact(CompactOptions::default().fan_in(2)).unwrap();
            },
        );
        let view = folder(&disk).view().unwrap();
        disk.observe(|_| {});
        assert_eq!(view.scan(KeepAll).list().unwrap(), rows);
        if !has_run.load(SeqCst) {
            return assert!(step > 20);
        }
    }
}

#[test]
fn a_file_that_takes_the_name_of_an_input_is_neither_hidden_nor_removed() {
    let (disk, mut rows) = one_row_each(2);
    let reused = format!("dir/{}", names(&disk, "dir")[0]);
    rows.push(Row::put("new", "", ""));
    let bytes = bytes_of(&rows[2..], 1, small_blocks());
    interrupt(
        &disk,
        |call| call.kind == CallKind::Rename,
        move |disk| store(disk, &reused, &bytes),
    );
    folder(&disk).compact(CompactOptions::default()).unwrap();
    assert_eq!(all_rows(&folder(&disk)), rows);
}

#[test]
fn only_the_temporary_files_of_dead_writers_are_cleared_away() {
    let (disk, _) = one_row_each(2);
    let dead = folder(&disk).writer(small_blocks()).unwrap();
    disk.halt_at(0);
    drop(dead);
    disk.kill();
    for stranger in ["dir/._a.blk", "dir/notes.blk-tmp", "dir/notes.txt"] {
        store(&disk, stranger, b"not ours");
    }
    let mut live = folder(&disk).writer(small_blocks()).unwrap();
    assert_eq!(names(&disk, "dir").len(), 7);

    folder(&disk).compact(CompactOptions::default()).unwrap();
    live.put("z", "", "").unwrap();
    live.finish().unwrap();
    assert_eq!((names(&disk, "dir").len(), all_rows(&folder(&disk)).len()), (5, 3));
}

#[test]
fn damage_or_a_full_disk_stops_a_merge_and_removes_nothing() {
    let (disk, rows) = one_row_each(3);
    let (before, compact) = (names(&disk, "dir"), || folder(&disk).compact(Default::default()));
    disk.set_capacity(Some(disk.used_bytes() + 100));
    assert_eq!(compact().unwrap_err().kind(), ErrorKind::Full);
    assert_eq!(all_rows(&folder(&disk)), rows);
    disk.set_capacity(None);

    let path = format!("dir/{}", before[1]);
    let mut bytes = load(&disk, &path);
    bytes[70] ^= 1;
    store(&disk, &path, &bytes);
    assert!(compact().unwrap_err().to_string().contains(&before[1]));
    assert_eq!(names(&disk, "dir"), before);
}

#[test]
fn leftover_inputs_are_kept_if_their_merged_file_is_damaged() {
    let (disk, rows) = one_row_each(3);
    disk.fail_when(|call| call.kind == CallKind::Remove);
    folder(&disk).compact(CompactOptions::default()).unwrap_err();
    disk.heal();
    let merged = format!("dir/{}", names(&disk, "dir")[3]);
    let mut bytes = load(&disk, &merged);
    bytes[70] ^= 1;
    store(&disk, &merged, &bytes);

    let error = folder(&disk).compact(CompactOptions::default()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
    disk.remove(merged.as_ref()).unwrap();
    assert_eq!(all_rows(&folder(&disk)), rows);
}

#[test]
fn a_merge_keeps_the_metadata_that_its_inputs_agree_on() {
    let folder = folder(&SimDisk::new(1));
    for day in ["Monday", "Tuesday"] {
        let mut writer = folder.writer(small_blocks()).unwrap();
        writer.set_metadata("schema", "3").unwrap();
        writer.set_metadata("day", day).unwrap();
        writer.finish().unwrap();
    }
    folder.compact(CompactOptions::default()).unwrap();
    assert_eq!(
        *folder.view().unwrap().files()[0].metadata(),
        [("schema".into(), "3".into())].into()
    );
}

#[test]
fn a_missing_folder_and_impossible_settings_are_refused() {
    let (folder, options) = (folder(&SimDisk::new(1)), CompactOptions::default);
    assert_eq!(folder.view().unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(folder.compact(options()).unwrap_err().kind(), ErrorKind::NotFound);
    for bad in [options().fan_in(1), options().target_files(0)] {
        assert_eq!(folder.compact(bad).unwrap_err().kind(), ErrorKind::InvalidArgument);
    }
}

#[test]
fn a_real_folder_is_written_compacted_and_read_at_once() {
    let dir = tempfile::tempdir().unwrap();
    let (folder, rows, added) = (Folder::new(dir.path()), numbered_rows(40), AtomicU64::new(0));
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for row in rows.chunks(1) {
                add_file(&folder, row);
                added.fetch_add(1, SeqCst);
            }
        });
        let options = CompactOptions::default().fan_in(3).collation(PruneVersions);
        let compactor = scope.spawn(|| {
            let (writer, options) = (writer, options);
            while !writer.is_finished() {
                folder.compact(options.clone()).unwrap();
            }
        });
        while !compactor.is_finished() {
            let certain = added.load(SeqCst) as usize;
            let seen = all_rows(&folder);
            assert!(seen.starts_with(&rows[..certain]) && seen.is_sorted_by(|a, b| a < b));
        }
    });
    assert_eq!(all_rows(&folder), rows);
}
