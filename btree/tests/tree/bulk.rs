use fastrand::Rng;
use tamarack_base::ErrorKind;
use tamarack_btree::{Builder, Forest, Tree};

use crate::fixture::*;

fn finish(forest: &Forest, builder: Builder) -> Tree {
    let (tree, mut pages) = builder.finish().unwrap();
    pages.attach(&forest.pager().operation());
    tree
}

#[test]
fn a_built_tree_holds_its_input_and_can_be_changed() {
    for seed in 0..scaled(32, 800) {
        let (mut rng, page_size) = (Rng::with_seed(seed), [512, 512, 4096][seed as usize % 3]);
        let count = [0, 1, 30, 1500][rng.usize(..4)];
        let entry = |_| (random_key(&mut rng, page_size, seed), random_value(&mut rng, page_size));
        let mut model: Model = (0..count).map(entry).collect();
        let forest = forest(page_size, 0);
        let mut builder = forest.builder();
        model.iter().for_each(|(key, value)| builder.push(key, value).unwrap());
        let tree = finish(&forest, builder);
        assert_holds(&tree, &model);

        model.retain(|key, _| rng.u8(..4) == 0 || !tree.remove(key).unwrap());
        assert_holds(&tree, &model);
    }
}

#[test]
fn built_leaves_are_full() {
    let forest = forest(4096, 0);
    let mut builder = forest.builder();
    (0..50_000_u32).for_each(|number| builder.push(&number.to_be_bytes(), &[1; 30]).unwrap());
    let stats = verify(&finish(&forest, builder));
    assert!(stats.leaf_bytes_used as f64 / (stats.leaves * 4096) as f64 > 0.98);
}

#[test]
fn keys_out_of_order_are_refused() {
    let forest = forest(512, 0);
    let mut builder = forest.builder();
    builder.push(b"b", b"1").unwrap();
    for key in [b"a", b"b"] {
        assert_eq!(builder.push(key, b"2").unwrap_err().kind(), ErrorKind::InvalidArgument);
    }
    assert_holds(&finish(&forest, builder), &Model::from([(b"b".into(), b"1".into())]));
}

#[test]
fn an_abandoned_build_frees_its_pages() {
    let forest = forest(512, 0);
    let mut builder = forest.builder();
    (0..5000_u32).for_each(|number| builder.push(&number.to_be_bytes(), &[1; 600]).unwrap());
    drop(builder);
    assert_eq!(forest.pager().allocated_pages(), 0);
}
