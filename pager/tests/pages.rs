//! The pager against a map of pages, on the simulated disk.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use fastrand::Rng;
use tamarack_base::fs::{Advice, FileSystem};
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_base::{ErrorKind, Result};
use tamarack_pagearray::{FileOptions, FilePageArray, MemoryPageArray, PageArray};
use tamarack_pager::{Audit, LoosePages, PageId, Pager};

const PAGE: usize = 512;

/// Each page is filled with one byte.
type Model = BTreeMap<PageId, u8>;

fn array(disk: &SimDisk) -> Result<Arc<dyn PageArray>> {
    Ok(Arc::new(FilePageArray::open(disk, "pages", PAGE, FileOptions::new().create(true))?))
}

fn open(disk: &SimDisk) -> Result<Pager> {
    Pager::open(array(disk)?, 0, |_| Ok(()))
}

fn create(seed: u64) -> (SimDisk, Pager) {
    let disk = SimDisk::new(seed);
    Pager::format(array(&disk).unwrap(), &0_usize.to_le_bytes()).unwrap();
    disk.sync_dir(".".as_ref()).unwrap();
    let pager = open(&disk).unwrap();
    (disk, pager)
}

fn allocate(pager: &Pager, byte: u8) -> Result<PageId> {
    let operation = pager.operation();
    let mut draft = operation.draft()?;
    draft.bytes_mut().fill(byte);
    Ok(operation.allocate(draft)?.id())
}

fn change_something(pager: &Pager, model: &mut Model, rng: &mut Rng) -> Result<()> {
    let (page, byte) = (rng.choice(model.keys().copied()), rng.u8(..));
    match (page, rng.u8(..10)) {
        (Some(page), 0..=3) => {
            pager.operation().latch(page)?.modify()?.fill(byte);
            model.insert(page, byte);
        }
        (Some(page), 4..=5) => {
            pager.operation().free(page);
            model.remove(&page);
        }
        _ => assert_eq!(model.insert(allocate(pager, byte)?, byte), None),
    }
    Ok(())
}

fn audit(pager: &Pager, model: &Model) -> Audit {
    let walk = |view: &Pager, reached: &mut tamarack_pager::PageSet, _: &mut Vec<_>| {
        for (&page, &byte) in model {
            assert_eq!(*view.read(page)?, [byte; PAGE], "page {page}");
            reached.insert(page);
        }
        Ok(())
    };
    pager.verify(walk).unwrap()
}

#[test]
fn reopens_at_a_checkpoint_after_faults_and_a_power_cut() {
    for seed in 0..300 {
        let (disk, pager) = create(seed);
        let mut rng = Rng::with_seed(seed);
        let (mut model, mut cuts, mut durable) = (Model::new(), vec![Model::new()], 0);
        let mut loose = LoosePages::new(&pager);
        disk.fail_randomly([0.0, 0.01][seed as usize % 2]);
        disk.halt_at(disk.calls() + rng.u64(..3000));
        for _ in 0..1500 {
            let _ = match rng.u8(..60) {
                0 => pager.begin_checkpoint(|| {
                    cuts.push(model.clone());
                    Ok((cuts.len() - 1).to_le_bytes().into())
                }),
                1 => pager.advance_checkpoint().map(drop),
                2 => pager.finish_checkpoint().map(|()| durable = cuts.len() - 1),
                3 => loose.allocate(|page| page.fill(1)).map(drop),
                4 => pager.trim_file(),
                _ => change_something(&pager, &mut model, &mut rng),
            };
        }
        drop((loose, pager));
        disk.power_cut();

        let pager = open(&disk).unwrap();
        let reached = usize::from_le_bytes(pager.note().try_into().unwrap());
        assert!(reached >= durable, "seed {seed}");
        pager.checkpoint(b"").unwrap();
        let audit = audit(&pager, &cuts[reached]);
        assert!(audit.problems.is_empty(), "seed {seed}: {:?}", audit.problems);
        assert_eq!(audit.data_pages, cuts[reached].len() as u64, "seed {seed}");
        let total = audit.data_pages + audit.bookkeeping_pages + audit.free_pages;
        assert_eq!(total, pager.stats().unwrap().total_pages);
    }
}

#[test]
fn verify_finds_a_leaked_page() {
    let (_disk, pager) = create(1);
    let model = Model::from([(allocate(&pager, 1).unwrap(), 1)]);
    let leaked = allocate(&pager, 2).unwrap();
    pager.checkpoint(b"").unwrap();
    let problems = audit(&pager, &model).problems;
    assert_eq!(problems.len(), 1);
    assert!(problems[0].to_string().contains(&format!("page {leaked} is in use")), "{problems:?}");
}

#[test]
fn a_lost_write_is_damage() {
    let (disk, pager) = create(2);
    let page = allocate(&pager, 0xab).unwrap();
    pager.checkpoint(b"").unwrap();
    let (array, mut bytes) = (array(&disk).unwrap(), [0; PAGE]);
    let is_it = |place: &u64| array.read_page(*place, &mut bytes).is_ok() && bytes == [0xab; PAGE];
    let place = (0..array.page_count().unwrap()).find(is_it).unwrap();
    array.write_page(place, &[0; PAGE]).unwrap();

    let error = open(&disk).unwrap().read(page).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
    assert!(error.to_string().contains(&format!("byte offset {}", place * PAGE as u64)), "{error}");
}

#[test]
fn a_failed_sync_is_never_retried() {
    let (disk, pager) = create(3);
    allocate(&pager, 1).unwrap();
    disk.fail_when(|call| call.kind == CallKind::Sync);
    assert_eq!(pager.checkpoint(b"").unwrap_err().kind(), ErrorKind::Io);
    disk.heal();
    assert_eq!(pager.checkpoint(b"").unwrap_err().kind(), ErrorKind::NeedsReopen);
}

#[test]
fn verifying_takes_no_step_for_each_place_of_a_sparse_file() {
    let disk = create(0).0;
    array(&disk).unwrap().write_page(1 << 40, &[1; PAGE]).unwrap();
    let audit = open(&disk).unwrap().verify(|_, _, _| Ok(())).unwrap();
    assert_eq!(audit.data_pages + audit.bookkeeping_pages + audit.free_pages, (1 << 40) + 1);
}

#[test]
fn a_page_of_a_large_store_takes_about_one_read() {
    let ((disk, pager), mut rng) = (create(0), Rng::with_seed(0));
    let pages: Vec<PageId> = (0..12_800).map(|_| allocate(&pager, 1).unwrap()).collect();
    pager.checkpoint(b"").unwrap();
    drop(pager);
    // The map has 800 leaves, which is a fifth of this cache.
    let pager = Pager::open(array(&disk).unwrap(), 4000 * PAGE, |_| Ok(())).unwrap();
    let mut calls_for_misses = |misses: usize| {
        let before = disk.calls();
        let drawn = std::iter::repeat_with(|| pages[rng.usize(..pages.len())]);
        let uncached = drawn.filter(|&page| !pager.is_cached(page));
        uncached.take(misses).for_each(|page| drop(pager.read(page).unwrap()));
        disk.calls() - before
    };
    let [_warming, calls] = [5000; 2].map(&mut calls_for_misses);
    assert!(calls < 6000, "{calls}");
}

#[test]
fn a_cached_store_of_512_mib_has_the_system_drop_its_copy() {
    const LARGE_PAGE: usize = 64 << 10;
    let disk = SimDisk::new(0);
    let options = FileOptions::new().create(true);
    let array = Arc::new(FilePageArray::open(&disk, "pages", LARGE_PAGE, options).unwrap());
    Pager::format(array.clone(), b"").unwrap();
    let pager = Pager::open(array, 1 << 30, |_| Ok(())).unwrap();
    let advice_after = |pages: usize| {
        (0..pages).for_each(|_| _ = allocate(&pager, 0).unwrap());
        pager.sync_written().unwrap();
        disk.advice()
    };
    assert_eq!([8191, 1].map(advice_after), [vec![], vec![Advice::DontNeed]]);
}

#[test]
fn an_opening_writes_last_the_only_header_that_is_on_the_disk() {
    let mut were_ahead = 0;
    for seed in 0..20 {
        let (disk, pager) = create(seed);
        let mut is_header_written = false;
        disk.fail_when(move |call| {
            is_header_written |= call.kind == CallKind::Write && call.offset == 0;
            is_header_written && call.kind == CallKind::Sync
        });
        pager.checkpoint(b"new").unwrap_err();
        drop(pager);
        disk.heal();
        if Pager::describe(&*array(&disk).unwrap()).unwrap().note != b"new" {
            continue;
        }
        were_ahead += 1;
        disk.fail_when(|call| call.kind == CallKind::Write && call.offset == 0);
        disk.observe(|call| assert!(call.kind != CallKind::Write || call.offset == 0));
        assert!(open(&disk).is_err());
    }
    assert!(were_ahead > 0);
}

#[test]
fn a_lent_page_outlives_its_change_and_its_pager() {
    let array = Arc::new(MemoryPageArray::new(PAGE).unwrap());
    Pager::format(array.clone(), b"").unwrap();
    let pager = Pager::open(array, 1 << 20, |_| Ok(())).unwrap();
    let page = allocate(&pager, 1).unwrap();
    let lent = pager.read(page).unwrap().try_lend().unwrap();
    pager.operation().latch(page).unwrap().modify().unwrap().fill(2);
    assert_eq!(*pager.read(page).unwrap(), [2; PAGE]);
    drop(pager);
    assert_eq!(*lent, [1; PAGE]);
}

#[test]
fn pinning_every_frame_is_an_error_and_passes() {
    let (_disk, pager) = create(4);
    let pages: Vec<PageId> = (0..1100).map(|_| allocate(&pager, 1).unwrap()).collect();
    let pinned: Result<Vec<_>> = pages.iter().map(|&page| pager.read(page)).collect();
    assert_eq!(pinned.unwrap_err().kind(), ErrorKind::CacheExhausted);
    assert!(pages.iter().all(|&page| pager.read(page).is_ok()));
}

/// Writers keep pairs of pages equal, so every image is uniform and every checkpoint has equal pairs.
#[test]
fn readers_and_checkpoints_never_see_half_a_change() {
    let (_disk, pager) = create(5);
    let pairs: Vec<[PageId; 2]> =
        (0..20).map(|_| [0, 0].map(|_| allocate(&pager, 0).unwrap())).collect();
    let is_uniform = |page: &[u8]| page.iter().all(|&byte| byte == page[0]);
    let done = AtomicBool::new(false);
    let (pager, pairs, done) = (&pager, &pairs, &done);
    thread::scope(|scope| {
        for seed in 0..3 {
            scope.spawn(move || {
                let mut rng = Rng::with_seed(seed);
                for _ in (0..2_000_000).take_while(|_| !done.load(Ordering::Relaxed)) {
                    let (pair, operation) = (rng.choice(pairs).unwrap(), pager.operation());
                    let mut latched = pair.map(|page| operation.latch(page).unwrap());
                    let byte = latched[0][0].wrapping_add(1);
                    latched.iter_mut().for_each(|page| page.modify().unwrap().fill(byte));
                    drop(latched);
                    drop(operation);

                    let page = rng.choice(pairs).unwrap()[0];
                    assert!(pager.peek().unwrap().page(page).is_none_or(|(it, _)| is_uniform(it)));
                    assert!(is_uniform(&pager.read(page).unwrap()));
                }
            });
        }
        for _ in 0..200 {
            pager.checkpoint(b"").unwrap();
            let audit = pager.verify(|view, reached, _| {
                for &[left, right] in pairs {
                    assert_eq!(*view.read(left)?, *view.read(right)?);
                    reached.extend([left, right]);
                }
                Ok(())
            });
            assert!(audit.unwrap().problems.is_empty());
        }
        done.store(true, Ordering::Relaxed);
    });
}

/// The simulated disk does not store blocks of zeros, so only the pages near the marks cost memory.
#[test]
fn pages_on_both_sides_of_two_and_four_gibibytes_survive_a_kill() {
    const LARGE: u64 = 65536;
    let disk = SimDisk::new(6);
    let array = || {
        let options = FileOptions::new().create(true);
        Arc::new(FilePageArray::open(&disk, "pages", LARGE as usize, options).unwrap())
    };
    Pager::format(array(), b"").unwrap();
    let pager = Pager::open(array(), 0, |_| Ok(())).unwrap();
    let is_near_a_mark =
        |page: u64| [1 << 31, 1 << 32].iter().any(|mark| page.abs_diff(mark / LARGE) < 200);
    let mut tags = BTreeMap::new();
    for page in 1..(1 << 32) / LARGE + 300 {
        let tag = if is_near_a_mark(page) { page } else { 0 };
        let operation = pager.operation();
        let mut draft = operation.draft().unwrap();
        draft.bytes_mut()[..8].copy_from_slice(&tag.to_le_bytes());
        tags.insert(operation.allocate(draft).unwrap().id(), tag);
    }
    pager.checkpoint(b"").unwrap();
    assert!(pager.stats().unwrap().total_pages * LARGE > 1 << 32);
    for page in (1..tags.len() as u64).filter(|&page| is_near_a_mark(page) && page % 3 > 0) {
        if page % 3 == 1 {
            pager.operation().latch(page).unwrap().modify().unwrap()[7] = 1;
            tags.insert(page, page | 1 << 56);
        } else {
            pager.operation().free(page);
            tags.remove(&page);
        }
    }
    pager.checkpoint(b"").unwrap();
    disk.kill();

    let audit = Pager::open(array(), 0, |_| Ok(())).unwrap().verify(|view, reached, _| {
        for (&page, tag) in tags.iter().filter(|(_, tag)| **tag != 0) {
            assert_eq!(view.read(page)?[..8], tag.to_le_bytes());
        }
        reached.extend(tags.keys().copied());
        Ok(())
    });
    assert!(audit.unwrap().problems.is_empty());
}
