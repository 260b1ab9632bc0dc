//! The simulated disk misbehaves in every way that it claims to, and in no other.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod capacity;
mod faults;
mod lost_names;
mod lost_writes;
mod replay;

use std::collections::BTreeSet;
use std::path::Path;

use tamarack_base::fs::{File, FileSystem, OpenOptions, parent_dir};
use tamarack_base::sim::SimDisk;

/// Enough that each outcome that a test looks for turns up.
const SEEDS: u64 = 1000;

fn open(disk: &SimDisk, name: &str) -> Box<dyn File> {
    disk.open(Path::new(name), OpenOptions::default().create(true)).unwrap()
}

/// Makes a file whose name and contents are durable.
fn durable(disk: &SimDisk, name: &str, bytes: &[u8]) -> Box<dyn File> {
    let file = open(disk, name);
    file.write_at(0, bytes).unwrap();
    file.sync_data().unwrap();
    disk.sync_dir(parent_dir(Path::new(name))).unwrap();
    file
}

fn read(disk: &SimDisk, name: &str) -> Option<Vec<u8>> {
    let file = disk.open(Path::new(name), OpenOptions::default()).ok()?;
    let mut bytes = vec![0xEE; file.size().unwrap() as usize];
    file.read_at(0, &mut bytes).unwrap();
    Some(bytes)
}

/// Everything that `inspect` sees, over all seeds, after `work` and a power cut.
fn outcomes<T: Ord>(work: impl Fn(&SimDisk), inspect: impl Fn(&SimDisk) -> T) -> BTreeSet<T> {
    let run = |seed| {
        let disk = SimDisk::new(seed);
        work(&disk);
        disk.power_cut();
        inspect(&disk)
    };
    (0..SEEDS).map(run).collect()
}

/// Every version of the file `a` that a power cut after `work` leaves.
fn versions(work: impl Fn(&SimDisk)) -> BTreeSet<Vec<u8>> {
    outcomes(work, |disk| read(disk, "a").unwrap())
}

fn set_of<const N: usize>(versions: [&[u8]; N]) -> BTreeSet<Vec<u8>> {
    versions.map(Vec::from).into()
}
