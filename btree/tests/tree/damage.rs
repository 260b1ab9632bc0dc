//! Faults that a checksum would not catch, because they were in the page when it was written.

use fastrand::Rng;
use tamarack_btree::{Tree, check_page};
use tamarack_pager::PageSet;

use crate::fixture::*;

fn sample(rng: &mut Rng) -> (Tree, Vec<Vec<u8>>) {
    let tree = forest(512, 1 << 20).create_tree().unwrap();
    let keys: Vec<Vec<u8>> = (0..150).map(|_| random_key(rng, 512, 2)).collect();
    keys.iter()
        .for_each(|key| _ = tree.insert(key, &vec![1; [5, 90, 700][rng.usize(..3)]]).unwrap());
    (tree, keys)
}

fn problems(tree: &Tree) -> Vec<tamarack_base::Error> {
    let mut problems = Vec::new();
    tree.verify(&mut PageSet::default(), &mut problems).unwrap();
    problems
}

#[test]
fn verify_finds_keys_out_of_order() {
    let tree = forest(512, 0).create_tree().unwrap();
    tree.insert(b"a", b"").unwrap();
    tree.insert(b"b", b"").unwrap();
    assert!(problems(&tree).is_empty());
    let operation = tree.forest().pager().operation();
    operation.latch(tree.root()).unwrap().modify().unwrap()[24..40].rotate_left(8);
    assert!(problems(&tree)[0].to_string().contains("out of order"));
}

/// The layers above cut a prefix off each key that a scan of that prefix gives.
#[test]
fn a_page_whose_keys_would_leave_a_scans_range_fails_its_check() {
    let tree = forest(512, 1 << 20).create_tree().unwrap();
    (100..130).for_each(|number| _ = tree.insert(&[number, 0, 0, 0, 1], &[0; 40]).unwrap());
    let pager = tree.forest().pager();
    let has_key = |page: &Vec<u8>| page[1] == 0 && page[24..32].ends_with(&[100]);
    let mut pages = (1..=pager.allocated_pages()).map(|page| pager.read(page).unwrap().to_vec());
    let first_leaf = pages.find(has_key).unwrap();
    assert_eq!(check_page(&first_leaf), Ok(()));
    let fault_after = |slot: usize, key_byte: u8, head_byte: u8| {
        let (mut page, slot) = (first_leaf.clone(), 24 + 8 * slot);
        let cell = usize::from(u16::from_le_bytes([page[slot], page[slot + 1]]));
        (page[cell + 2], page[slot + 7]) = (key_byte, head_byte);
        check_page(&page).unwrap_err()
    };
    assert_eq!(fault_after(1, 7, 101), "has a slot that disagrees with its key");
    assert_eq!(fault_after(1, 7, 7), "has keys out of order");
    assert_eq!(fault_after(1, 100, 100), "has keys out of order");
    let last = usize::from(first_leaf[2]) - 1;
    assert_eq!(fault_after(last, 200, 200), "has a key beyond its upper fence");
}

#[test]
fn using_any_page_that_passes_its_check_ends_without_a_panic() {
    let (mut refused, mut found) = (0, 0);
    for seed in 0..scaled(1500, 100_000) {
        let mut rng = Rng::with_seed(seed);
        let (tree, keys) = sample(&mut rng);
        let pager = tree.forest().pager();
        let (operation, page) = (pager.operation(), rng.u64(1..=pager.allocated_pages()));
        let Ok(mut page) = operation.latch(page) else { continue };
        let at = if rng.bool() { rng.usize(..64) } else { rng.usize(..512) };
        page.modify().unwrap()[at] ^= 1 << rng.u8(..8);
        if check_page(&page).is_err() {
            refused += 1;
            continue;
        }
        drop(page);

        found += usize::from(!problems(&tree).is_empty());
        keys.iter().for_each(|key| drop(tree.get(key)));
        for forward in [true, false] {
            let mut cursor = tree.cursor();
            let mut moved = if forward { cursor.first() } else { cursor.last() };
            for step in 0.. {
                if !moved.unwrap_or(false) {
                    break;
                }
                assert!(step < 1000, "seed {seed}: the scan goes in circles");
                moved = if forward { cursor.move_next() } else { cursor.move_previous() };
            }
        }
        (0..200).for_each(|_| drop(tree.insert(&random_key(&mut rng, 512, 1), &[1; 60])));
        keys.iter().for_each(|key| drop(tree.remove(key)));
    }
    assert!(refused > 0 && found > 0);
}

/// Leaves of equal entries slide them to their neighbours, and one writer follows their fences.
#[test]
fn a_run_of_writes_ends_whatever_slot_or_fence_is_wrong() {
    let key = |number: u16| number.to_be_bytes();
    let mut accepted = 0;
    for seed in 0..scaled(1500, 50_000) {
        let (mut rng, tree) = (Rng::with_seed(seed), forest(512, 1 << 20).create_tree().unwrap());
        (0..60).for_each(|_| _ = tree.insert(&key(rng.u16(..250)), &[1; 40]).unwrap());
        let pager = tree.forest().pager();
        let operation = pager.operation();
        let Ok(mut page) = operation.latch(rng.u64(2..=pager.allocated_pages())) else { continue };
        let bytes = page.modify().unwrap();
        let mut slot = || 24 + 8 * rng.usize(..usize::from(bytes[2]));
        let (from, to) = (slot(), slot());
        match seed % 2 {
            0 => bytes.copy_within(from..from + 2, to),
            _ => bytes[rng.usize(508..512)] = rng.u8(..),
        }
        if check_page(&page).is_err() {
            continue;
        }
        drop(page);

        accepted += 1;
        let mut writer = tree.writer(0);
        for number in 0..250 {
            let len = if rng.u8(..4) == 0 { rng.usize(..80) } else { 40 };
            _ = writer.write(&key(number), Some(&vec![255; len]));
        }
        (0..250).for_each(|number| drop(tree.get(&key(number))));
    }
    assert!(accepted > 100, "{accepted}");
}
