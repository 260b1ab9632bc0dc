use std::io::ErrorKind::StorageFull;
use std::path::Path;

use fastrand::Rng;
use tamarack_base::fs::FileSystem;
use tamarack_base::sim::SimDisk;

use crate::{durable, open, outcomes, read};

#[test]
fn a_full_disk_takes_the_part_that_fits_and_works_again_when_there_is_room() {
    let disk = SimDisk::new(0);
    disk.set_capacity(Some(5));
    let (other, file) = (durable(&disk, "b", b"12"), open(&disk, "a"));
    assert_eq!(file.write_at(0, b"abcde").unwrap_err().kind(), StorageFull);
    assert_eq!(read(&disk, "a").unwrap(), b"abc");
    file.write_at(0, b"ABC").unwrap();

    disk.remove(Path::new("b")).unwrap();
    assert_eq!(file.write_at(3, b"de").unwrap_err().kind(), StorageFull);
    drop(other);
    file.write_at(3, b"de").unwrap();
    disk.set_capacity(None);
    file.write_at(5, b"f").unwrap();
    assert_eq!(read(&disk, "a").unwrap(), b"ABCdef");
}

#[test]
fn holes_are_free_however_large() {
    let disk = SimDisk::new(0);
    disk.set_capacity(Some(1));
    let file = open(&disk, "a");
    file.set_size(1 << 60).unwrap();
    file.write_at(1 << 59, b"x").unwrap();
    assert_eq!(file.write_at(0, b"x").unwrap_err().kind(), StorageFull);
    assert_eq!(disk.used_bytes(), 1);
}

#[test]
fn a_reservation_is_sure_to_last_only_once_synced() {
    let used_after = |sync| {
        let work = |disk: &SimDisk| {
            let file = durable(disk, "a", b"");
            file.allocate(1).unwrap();
            if sync {
                file.sync_data().unwrap();
            }
        };
        outcomes(work, SimDisk::used_bytes)
    };
    assert_eq!(used_after(false), [0, 1].into());
    assert_eq!(used_after(true), [1].into());
}

#[test]
fn space_is_counted_as_a_map_of_bytes_counts_it() {
    for seed in 0..200 {
        let (disk, mut rng) = (SimDisk::new(seed), Rng::with_seed(seed));
        let file = open(&disk, "a");
        let mut taken = [false; 200];
        let used = |taken: &[bool]| taken.iter().filter(|&&it| it).count();
        for _ in 0..100 {
            // It may be below what is already used.
            let capacity = rng.usize(..200);
            disk.set_capacity(Some(capacity as u64));
            let room = capacity.saturating_sub(used(&taken));
            let (at, len) = (rng.usize(..180), rng.usize(..20));
            match rng.u8(..10) {
                0 => {
                    file.set_size(at as u64).unwrap();
                    taken[at..].fill(false);
                }
                1 => {
                    let fits = at - used(&taken[..at]) <= room;
                    assert_eq!(file.allocate(at as u64).is_ok(), fits, "seed {seed}");
                    taken[..at].iter_mut().for_each(|it| *it |= fits);
                }
                _ => {
                    let mut needed = taken[at..at + len].iter_mut().filter(|it| !**it);
                    needed.by_ref().take(room).for_each(|it| *it = true);
                    let fits = needed.next().is_none();
                    assert_eq!(
                        file.write_at(at as u64, &vec![0; len]).is_ok(),
                        fits,
                        "seed {seed}"
                    );
                }
            }
            assert_eq!(disk.used_bytes(), used(&taken) as u64, "seed {seed}");
        }
    }
}
