use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use fastrand::Rng;
use tamarack_btree::Tree;

use crate::fixture::*;

const WRITERS: u32 = 4;
/// Keys with this remainder are written once, and readers must always find them.
const STEADY: u32 = 63;

fn key(number: u32, is_long: bool) -> Vec<u8> {
    [&vec![b'k'; if is_long { 70 } else { 3 }][..], &number.to_be_bytes()].concat()
}

fn write_own_keys(tree: &Tree, writer: u32, is_long: bool, steps: u64) -> Model {
    let (mut rng, mut model) = (Rng::with_seed(writer.into()), Model::new());
    let mut sorted_writer = tree.writer(0);
    for step in 0..steps {
        let key = key(rng.u32(..40) * 64 + rng.u32(..15) * WRITERS + writer, is_long);
        assert!(tree.get(&key).unwrap().map(Vec::from).as_ref() == model.get(&key));
        if rng.u8(..16) < [15, 1][(step / 1500 % 2) as usize] {
            let value = vec![rng.u8(1..); [10, 40, 200, 1500][rng.usize(..4)]];
            sorted_writer.write(&key, Some(&value)).unwrap();
            model.insert(key, value);
        } else {
            assert_eq!(tree.remove(&key).unwrap(), model.remove(&key).is_some());
        }
    }
    model
}

fn scan_once(tree: &Tree, steady: &Model, forward: bool) {
    let (mut cursor, mut keys) = (tree.cursor(), Vec::new());
    if forward { cursor.first() } else { cursor.last() }.unwrap();
    while let Some(key) = cursor.key() {
        keys.push(key.to_vec());
        let value = cursor.value().unwrap();
        assert!(value.is_none_or(|value| value.iter().all(|&byte| byte == value[0])));
        if forward { cursor.move_next() } else { cursor.move_previous() }.unwrap();
    }
    assert!(keys.is_sorted_by(|left, right| if forward { left < right } else { left > right }));
    assert_eq!(keys.iter().filter(|key| steady.contains_key(*key)).count(), steady.len());
}

#[test]
fn writers_scanners_and_checkpoints_share_a_tree() {
    for (cache_size, is_long) in [(0, false), (8 << 20, false), (64 << 10, true), (8 << 20, true)] {
        let tree = forest(512, cache_size).create_tree().unwrap();
        let steady: Model = (0..40).map(|it| (key(it * 64 + STEADY, is_long), vec![1])).collect();
        steady.iter().for_each(|(key, value)| _ = tree.insert(key, value).unwrap());
        let (steps, done) = (scaled(7_500, 400_000), AtomicBool::new(false));
        let (tree, steady, done) = (&tree, &steady, &done);
        let until_done = move || (0..1_000_000).take_while(move |_| !done.load(Relaxed));

        let model = thread::scope(|scope| {
            scope.spawn(move || {
                until_done().for_each(|round| scan_once(tree, steady, round % 2 == 0))
            });
            scope.spawn(move || {
                until_done().for_each(|_| tree.forest().pager().checkpoint(b"").unwrap())
            });
            let spawn = |writer| scope.spawn(move || write_own_keys(tree, writer, is_long, steps));
            let writers: Vec<_> = (0..WRITERS).map(spawn).collect();
            let models: Vec<_> = writers.into_iter().map(|writer| writer.join()).collect();
            done.store(true, Relaxed);
            models.into_iter().flat_map(Result::unwrap).chain(steady.clone()).collect()
        });
        assert_holds(tree, &model);
    }
}
