//! What was synced survives a power cut at any point, on every kind that a simulated disk can hold.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use tamarack_base::Result;
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_pagearray::{
    FileOptions, FilePageArray, PageArray, SpilloverPageArray, StripedPageArray,
};

use crate::create;

const PAGE_SIZE: usize = 1024;

type Open = fn(&SimDisk) -> Result<Arc<dyn PageArray>>;

fn file(disk: &SimDisk, name: &str, options: FileOptions) -> Result<Arc<dyn PageArray>> {
    Ok(Arc::new(FilePageArray::open(disk, name, PAGE_SIZE, options)?))
}

/// Writes and syncs until the disk halts, noting in `durable` the fill of each page that must last.
fn work(
    array: &dyn PageArray,
    rng: &mut Rng,
    writes_are_durable: bool,
    durable: &mut BTreeMap<u64, u8>,
) -> Result<()> {
    let mut written = BTreeMap::new();
    for fill in 1..=60 {
        let (first, len) = (rng.u64(..24), rng.u64(1..4));
        durable.retain(|index, _| !(first..first + len).contains(index));
        array.write_pages(first, &vec![&[fill; PAGE_SIZE][..]; len as usize])?;
        written.extend((first..first + len).map(|index| (index, fill)));
        match rng.u8(..6) {
            _ if writes_are_durable => durable.clone_from(&written),
            0 => array.sync(rng.bool()).map(|()| durable.clone_from(&written))?,
            1 => array.sync_page(first).map(|()| durable.extend([(first, fill)]))?,
            _ => {}
        }
    }
    Ok(())
}

fn cut_power(open: Open, writes_are_durable: bool, sabotage: fn(&SimDisk)) {
    for seed in 0..300 {
        let disk = SimDisk::new(seed);
        sabotage(&disk);
        disk.halt_at(seed % 150);
        let mut durable = BTreeMap::new();
        let rng = &mut Rng::with_seed(seed);
        let outcome = open(&disk).and_then(|it| work(&*it, rng, writes_are_durable, &mut durable));
        assert_eq!(outcome.is_err(), disk.is_halted());
        disk.power_cut();

        let array = open(&disk).unwrap();
        for (index, fill) in durable {
            let mut page = [0; PAGE_SIZE];
            let kept = array.read_page(index, &mut page).is_ok() && page == [fill; PAGE_SIZE];
            assert!(kept, "lost page {index} with seed {seed}");
        }
    }
}

const PLAIN_FILE: Open = |disk| file(disk, "a", create());

#[test]
fn a_file_keeps_what_was_synced() {
    cut_power(PLAIN_FILE, false, |_| {});
}

#[test]
fn direct_io_keeps_what_was_synced() {
    cut_power(|disk| file(disk, "a", create().direct_io(true)), false, |_| {});
}

#[test]
fn synchronous_io_keeps_every_write() {
    cut_power(|disk| file(disk, "a", create().sync_io(true)), true, |_| {});
    cut_power(|disk| file(disk, "a", create().sync_io(true).direct_io(true)), true, |_| {});
}

#[test]
fn stripes_keep_what_was_synced() {
    let open: Open = |disk| {
        let parts = ["a", "b", "c"].into_iter().map(|name| file(disk, name, create()));
        Ok(Arc::new(StripedPageArray::new(parts.collect::<Result<_>>()?)?.parallel_sync(false)))
    };
    cut_power(open, false, |_| {});
}

#[test]
fn a_spillover_keeps_what_was_synced() {
    let open: Open = |disk| {
        let (first, second) = (file(disk, "a", create())?, file(disk, "b", create())?);
        Ok(Arc::new(SpilloverPageArray::new(first, 11, second)?))
    };
    cut_power(open, false, |_| {});
}

#[test]
#[should_panic(expected = "lost page")]
fn a_missing_file_sync_is_caught() {
    cut_power(PLAIN_FILE, false, |disk| disk.ignore_syncs_when(|it| it.kind == CallKind::Sync));
}

#[test]
#[should_panic(expected = "lost page")]
fn a_missing_folder_sync_is_caught() {
    cut_power(PLAIN_FILE, false, |disk| disk.ignore_syncs_when(|it| it.kind == CallKind::SyncDir));
}
