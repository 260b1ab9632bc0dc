use std::sync::Arc;

use openraft::testing::log::{StoreBuilder, Suite};
use openraft::{EntryPayload, StorageError};
use tamarack_base::sim::SimDisk;

use super::*;
use crate::progress::Progress;
use crate::types::{Batch, Kind, Nodes, Types};

fn create(disk: &SimDisk) -> Files {
    let files = Files { fs: Arc::new(disk.clone()), base: "db".into(), segment_size: 1 << 20 };
    let identity = Identity {
        group: 7,
        id: 1,
        kind: Kind::Stream,
        role: Role::Normal,
        origin: 0,
        address: "a:1".into(),
        welcome: Nodes::new(),
    };
    files.create(&identity).unwrap();
    files
}

struct Fresh;

impl StoreBuilder<Types, RaftLog, Machine> for Fresh {
    async fn build(&self) -> Result<((), RaftLog, Machine), StorageError<Types>> {
        let (store, applied) = Store::open(&create(&SimDisk::new(0)), Role::Normal).unwrap();
        let progress = Arc::new(Progress::new(&applied, &store.terms_through(None)).unwrap());
        let store = Arc::new(store);
        Ok(((), RaftLog::new(Arc::clone(&store)).unwrap().0, Machine { store, progress, applied }))
    }
}

#[test]
fn openrafts_conformance_suite_passes() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_time().start_paused(true).build().unwrap();
    runtime.block_on(Suite::test_all(Fresh)).unwrap();
}

/// What the store should hold of an entry: its id, its position and its bytes.
type Expected = (LogId, u64, Vec<u8>);

fn assert_holds(store: &Store, model: &[Expected], random: &mut fastrand::Rng) {
    for _ in 0..model.len().min(20) {
        let (id, start, bytes) = &model[random.usize(..model.len())];
        let found = store.entry(id.index).unwrap().unwrap();
        assert!((found.entry.log_id, found.start, &found.bytes[..]) == (*id, *start, bytes));
        if !bytes.is_empty() {
            let byte = Key::Byte(start + random.u64(..bytes.len() as u64));
            assert_eq!(store.read(byte, u64::MAX).unwrap()[0].index(), id.index);
        }
    }
}

#[test]
fn entries_are_found_in_and_beyond_the_cache_after_truncating_compacting_and_power_cuts() {
    let (disk, mut random) = (SimDisk::new(1), fastrand::Rng::with_seed(1));
    let files = create(&disk);
    let mut store = Store::open(&files, Role::Normal).unwrap().0;
    let (mut model, mut next, mut has_read_files) = (Vec::<Expected>::new(), 0, false);
    for term in 1..40 {
        for _ in 0..random.usize(8..100) {
            let len = [0, 100, random.usize(..200_000)][random.usize(..3)];
            let (id, start) = (LogId::new_term_index(term, next), store.end());
            let bytes = vec![random.u8(..); len];
            let payload = EntryPayload::Normal(Batch { term, start, bytes: bytes.clone().into() });
            store.append(Entry { log_id: id, payload }).unwrap();
            model.push((id, start, bytes));
            next += 1;
        }
        let place = random.usize(..model.len() / 4);
        match term % 4 {
            0 => {
                model.truncate(model.len() - place);
                store.truncate_after(model.last().map(|it| it.0)).unwrap();
                next -= place as u64;
            }
            1 => {
                let last = model.drain(..=place).next_back().unwrap().0;
                assert!(store.compact_through(last.index).unwrap());
                store.purge(last).unwrap();
                store.trim().unwrap();
                assert!(store.entry(last.index).unwrap().is_none() && store.start() == model[0].1);
            }
            2 => {
                store.sync().unwrap();
                drop(store);
                disk.power_cut();
                store = Store::open(&files, Role::Normal).unwrap().0;
            }
            _ => {}
        }
        has_read_files |= store.read_cached(Key::Index(model[0].0.index), next).is_none();
        assert_holds(&store, &model, &mut random);
    }
    assert!(has_read_files);
}

#[test]
fn damage_to_either_slot_does_not_bring_an_older_vote_back() {
    for offset in [30, state::FILE_LEN as u64 / 2 + 30] {
        let files = create(&SimDisk::new(0));
        let store = Store::open(&files, Role::Normal).unwrap().0;
        store.save_vote(Vote::new(4, 2)).unwrap();
        store.save_vote(Vote::new(5, 3)).unwrap();
        drop(store);
        let file = files.fs.open(&files.path(""), Default::default()).unwrap();
        file.write_at(offset, b"damage").unwrap();
        assert_eq!(
            *Store::open(&files, Role::Normal).unwrap().0.vote.lock(),
            Some(Vote::new(5, 3))
        );
    }
}
