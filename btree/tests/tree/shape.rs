use fastrand::Rng;
use tamarack_btree::TreeStats;

use crate::fixture::*;

fn fill(stats: TreeStats) -> f64 {
    stats.leaf_bytes_used as f64 / (stats.leaves * 4096) as f64
}

fn shuffled(count: u32) -> Vec<u32> {
    let mut numbers: Vec<u32> = (0..count).collect();
    Rng::with_seed(1).shuffle(&mut numbers);
    numbers
}

fn load(numbers: impl IntoIterator<Item = u32>) -> tamarack_btree::Tree {
    let tree = forest(4096, 16 << 20).create_tree().unwrap();
    numbers
        .into_iter()
        .for_each(|number| _ = tree.insert(&number.to_be_bytes(), &[1; 100]).unwrap());
    tree
}

#[test]
fn keys_in_either_order_leave_full_leaves() {
    for (value_len, descending) in [(8, false), (8, true), (100, false), (100, true)] {
        let tree = forest(4096, 16 << 20).create_tree().unwrap();
        for number in 0..30_000_u64 {
            let key = if descending { !number } else { number };
            tree.insert(&key.to_be_bytes(), &vec![1; value_len]).unwrap();
        }
        let fill = fill(verify(&tree));
        assert!(fill > 0.96, "{fill} with values of {value_len} bytes");
    }
}

#[test]
fn runs_of_keys_leave_full_leaves_though_a_later_run_comes_first() {
    let tree = forest(4096, 16 << 20).create_tree().unwrap();
    for run in (0..30_u32).map(|run| run ^ 1) {
        let mut writer = tree.writer(0);
        for number in run * 1000..(run + 1) * 1000 {
            writer.write(&number.to_be_bytes(), Some(&[1; 100])).unwrap();
        }
    }
    let fill = fill(verify(&tree));
    assert!(fill > 0.93, "{fill}");
}

#[test]
fn random_keys_leave_leaves_fuller_than_splits_alone_would() {
    let fill = fill(verify(&load(shuffled(30_000))));
    assert!(fill > 0.8, "{fill}");
}

#[test]
fn removals_merge_leaves_until_one_page_is_left() {
    let (tree, numbers) = (load(0..30_000), shuffled(30_000));
    let (most, rest) = numbers.split_at(28_500);
    most.iter().for_each(|number| assert!(tree.remove(&number.to_be_bytes()).unwrap()));
    assert!(fill(verify(&tree)) > 0.25);
    rest.iter().for_each(|number| assert!(tree.remove(&number.to_be_bytes()).unwrap()));
    assert_eq!(verify(&tree).pages, 1);
}

#[test]
fn a_queue_stays_small() {
    let tree = forest(512, 1 << 20).create_tree().unwrap();
    for number in 0..50_000_u32 {
        tree.insert(&number.to_be_bytes(), &[1; 50]).unwrap();
        tree.remove(&number.wrapping_sub(1000).to_be_bytes()).unwrap();
    }
    assert!(verify(&tree).pages < 160);
}

#[test]
fn a_value_of_a_page_takes_one_page_and_zeros_take_none() {
    let tree = forest(4096, 1 << 20).create_tree().unwrap();
    tree.insert(b"page", &[1; 4096]).unwrap();
    tree.insert(b"zeros", &vec![0; 10 << 20]).unwrap();
    assert_eq!(verify(&tree).pages, 2);
    assert!(tree.get(b"zeros").unwrap().unwrap() == vec![0; 10 << 20]);
}
