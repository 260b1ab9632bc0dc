//! Scratch trees, and trees that are emptied at once.

use std::thread;

use fastrand::Rng;
use tamarack_base::{Error, ErrorKind};
use tamarack_btree::Tree;

use crate::fixture::*;

/// Keys end in `owner`, so that threads do not meet.
fn churn(tree: &Tree, owner: u8) -> Model {
    let (mut rng, mut model) = (Rng::with_seed(owner.into()), Model::new());
    for step in 0..3000 {
        let key = [random_key(&mut rng, 512, 2), vec![owner]].concat();
        if let Some(first) = model.keys().next().cloned().filter(|_| step % 1000 > 600) {
            assert!(tree.remove(&first).unwrap() && model.remove(&first).is_some());
        } else {
            let value = random_value(&mut rng, 512);
            tree.insert(&key, &value).unwrap();
            model.insert(key, value);
        }
    }
    model
}

fn holds(tree: &Tree, model: &Model) -> bool {
    model.iter().all(|(key, value)| tree.get(key).unwrap().is_some_and(|found| found == *value))
}

#[test]
fn a_scratch_tree_owns_exactly_its_pages() {
    let forest = forest(512, 64 << 10);
    let (lasting, scratch) = (forest.create_tree().unwrap(), forest.scratch_tree().unwrap());
    thread::scope(|scope| {
        for owner in 0..3 {
            let scratch = &scratch;
            scope.spawn(move || assert!(holds(scratch, &churn(scratch, owner))));
        }
    });
    assert_eq!(scratch.scratch_pages(), Some(forest.pager().allocated_pages() - 1));
    drop(scratch);
    assert_eq!(verify(&lasting).pages, 1);
}

#[test]
fn entries_move_out_whole_or_not_at_all_and_can_be_freed_node_by_node() {
    for is_scratch in [false, true] {
        let forest = forest(512, 64 << 10);
        let tree = if is_scratch { forest.scratch_tree() } else { forest.create_tree() }.unwrap();
        let (model, pages) = (churn(&tree, 0), forest.pager().allocated_pages());
        assert!(tree.move_out(7, |_| Err(Error::new(ErrorKind::Io, "planted"))).is_err());
        assert!(holds(&tree, &model) && forest.pager().allocated_pages() == pages);

        let mut moved = Vec::new();
        tree.move_out(7, |it| {
            moved.push(it.clone());
            Ok(())
        })
        .unwrap();
        assert!(holds(&moved[0], &model) && !tree.cursor().first().unwrap());
        assert_eq!(tree.lookup(b"any").unwrap().stamp, 7);

        let mut stack: Vec<u64> =
            moved.drain(..).map(|it| it.root()).filter(|_| !is_scratch).collect();
        while let Some(node) = stack.pop() {
            let (children, blobs) = forest.parts_of_node(node).unwrap();
            blobs.iter().chain([node]).for_each(|page| forest.pager().operation().free(page));
            stack.extend(children);
        }
        assert_eq!(forest.pager().allocated_pages(), 1);
    }
}

#[test]
fn a_way_found_before_the_entries_moved_out_does_not_lead_to_them() {
    let tree = forest(512, 1 << 20).create_tree().unwrap();
    let keys: Vec<_> = (0..5000_u32).map(u32::to_be_bytes).collect();
    keys.iter().for_each(|key| assert!(!tree.insert(key, &[7; 30]).unwrap()));
    let wanted = keys.iter().step_by(400).map(|key| (&key[..], ()));
    let mut routed: Vec<_> = tree.prefetching(wanted).map(|(key, ())| key).collect();
    routed.push(tree.prefetch(keys[77][..].into()));
    assert!(routed.iter().all(|&key| tree.lookup_routed(key).unwrap().value.is_some()));
    tree.move_out(1, |_| Ok(())).unwrap();
    assert!(routed.iter().all(|&key| tree.lookup_routed(key).unwrap().value.is_none()));
}
