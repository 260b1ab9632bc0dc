//! Edits of large values against a `Vec`.

use fastrand::Rng;
use tamarack_btree::{Difference, Edit, Forest, LargeValue, MAX_LARGE_VALUE_LEN};
use tamarack_pager::LoosePages;

use crate::fixture::*;

/// Around the lengths at which a value of 512-byte pages gains a page or a level.
fn random_offset(rng: &mut Rng) -> u64 {
    let near = [0, 496, 4 * 496, 31 * 496, 4 * 31 * 496, rng.u64(..100_000)][rng.usize(..6)];
    (near + rng.u64(..5)).saturating_sub(2)
}

fn edit_both(
    rng: &mut Rng,
    forest: &Forest,
    (value, model): (&LargeValue, &mut Vec<u8>),
    pages: &mut LoosePages,
) -> LargeValue {
    let (start, len) = (random_offset(rng), random_offset(rng));
    let bytes = vec![rng.u8(..4); len as usize];
    let edit = match rng.u8(..4) {
        0 => Edit::Resize(len),
        1 => Edit::Clear(start..start + len),
        _ => Edit::Write(start, &bytes),
    };
    model.resize(edit.length_after(model.len() as u64) as usize, 0);
    let changed = model.iter_mut().skip(start as usize).take(len as usize);
    match edit {
        Edit::Resize(_) => {}
        Edit::Clear(_) => changed.for_each(|byte| *byte = 0),
        Edit::Write(..) => changed.for_each(|byte| *byte = bytes[0]),
    }
    edited(forest, value, &edit, pages)
}

fn edited(
    forest: &Forest,
    value: &LargeValue,
    edit: &Edit<'_>,
    pages: &mut LoosePages,
) -> LargeValue {
    let (new, replaced) = value.edit(forest, edit, pages).unwrap();
    drop(pages.split_off(&replaced));
    new
}

#[test]
fn edits_agree_with_a_vec_and_their_differences_rebuild_them() {
    for seed in 0..scaled(60, 5000) {
        let (mut rng, forest) = (Rng::with_seed(seed), forest(512, 64 << 10));
        let (tree, mut pages) = (forest.create_tree().unwrap(), LoosePages::new(forest.pager()));
        let mut model = vec![7; random_offset(&mut rng) as usize + 40];
        let mut old = LargeValue::write(&forest, 3, &model, &mut pages).unwrap();
        tree.writer(0).link(b"key"[..].into(), &old, &mut pages).unwrap();
        for _ in 0..8 {
            let (mut rebuilt, mut new) = (model.clone(), old.derived());
            for _ in 0..rng.usize(1..4) {
                new = edit_both(&mut rng, &forest, (&new, &mut model), &mut pages);
            }
            assert!(old.read(&forest).unwrap() == rebuilt, "seed {seed}: the original changed");
            rebuilt.resize(model.len(), 0);
            let patch = |difference: Difference| {
                let (Difference::Bytes(range) | Difference::Zeros(range)) = &difference;
                let part = &mut rebuilt[range.start as usize..range.end as usize];
                match difference {
                    Difference::Bytes(_) => drop(new.read_at(&forest, range.start, part)?),
                    Difference::Zeros(_) => part.fill(0),
                }
                Ok(())
            };
            new.differences(&forest, Some(&old), patch).unwrap();
            assert!(rebuilt == model, "seed {seed}");

            tree.writer(0).link(b"key"[..].into(), &new, &mut pages).unwrap();
            assert!(pages.is_empty(), "seed {seed}: an edit left pages behind");
            assert_holds(&tree, &Model::from([(b"key".to_vec(), model.clone())]));
            old = new;
        }
    }
}

#[test]
fn a_value_can_reach_the_limit_in_a_few_pages() {
    for page_size in [512, 4096, 65536] {
        let forest = forest(page_size, 1 << 20);
        let mut pages = LoosePages::new(forest.pager());
        let value = LargeValue::write(&forest, 0, b"first", &mut pages).unwrap();
        let at_the_end = Edit::Write(MAX_LARGE_VALUE_LEN - 4, b"last");
        let value = edited(&forest, &value, &at_the_end, &mut pages);
        let mut buffer = [9; 8];
        assert_eq!(value.read_at(&forest, MAX_LARGE_VALUE_LEN - 6, &mut buffer).unwrap(), 6);
        assert_eq!((&buffer[..6], pages.len() < 30), (&b"\0\0last"[..], true));
        for offset in [MAX_LARGE_VALUE_LEN, u64::MAX] {
            assert!(value.edit(&forest, &Edit::Write(offset, b"!"), &mut pages).is_err());
        }
        let value = edited(&forest, &value, &Edit::Resize(5), &mut pages);
        assert_eq!((value.read(&forest).unwrap().to_vec(), pages.len()), (b"first".into(), 1));
    }
}
