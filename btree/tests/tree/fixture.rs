use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use tamarack_btree::{Forest, Tree, TreeStats, check_page};
use tamarack_pagearray::{MemoryPageArray, PageArray};
use tamarack_pager::Pager;

pub(crate) type Model = BTreeMap<Vec<u8>, Vec<u8>>;

pub(crate) fn scaled(quick: u64, soak: u64) -> u64 {
    if std::env::var_os("TAMARACK_SOAK").is_some() { soak } else { quick }
}

pub(crate) fn forest_on(array: Arc<dyn PageArray>, cache_size: usize) -> Forest {
    Pager::format(array.clone(), b"").unwrap();
    Forest::new(Pager::open(array, cache_size, check_page).unwrap(), 1)
}

pub(crate) fn forest(page_size: usize, cache_size: usize) -> Forest {
    forest_on(Arc::new(MemoryPageArray::new(page_size).unwrap()), cache_size)
}

/// Checks the forest's only tree, and that no page is leaked or left loose.
pub(crate) fn verify(tree: &Tree) -> TreeStats {
    let (pager, mut stats) = (tree.forest().pager(), TreeStats::default());
    pager.checkpoint(b"").unwrap();
    let audit = pager.verify(|view, reached, problems| {
        stats = Forest::new(view.clone(), 0).tree(tree.root()).verify(reached, problems)?;
        Ok(())
    });
    let audit = audit.unwrap();
    assert!(audit.problems.is_empty(), "{:?}", audit.problems);
    assert_eq!(audit.data_pages, stats.pages);
    stats
}

pub(crate) fn assert_holds(tree: &Tree, model: &Model) {
    assert_eq!(verify(tree).entries, model.len() as u64);
    let mut cursor = tree.cursor();
    cursor.first().unwrap();
    for (key, value) in model {
        assert_eq!(cursor.key(), Some(&key[..]));
        assert!(cursor.value().unwrap().unwrap() == *value);
        cursor.move_next().unwrap();
    }
    assert_eq!(cursor.key(), None);
    cursor.last().unwrap();
    for key in model.keys().rev() {
        assert_eq!(cursor.key(), Some(&key[..]));
        cursor.move_previous().unwrap();
    }
    assert_eq!(cursor.key(), None);
}

/// Few distinct bytes and long shared beginnings, with lengths around every threshold.
pub(crate) fn random_key(rng: &mut Rng, page_size: usize, style: u64) -> Vec<u8> {
    let shared = match (style % 4, rng.u8(..20)) {
        (1, _) => 30,
        (2, 0..=4) | (3, 0..=15) => page_size / 8 - rng.usize(18..26),
        (2, 5) | (3, 16) => rng.usize(..3 * page_size).min(60_000),
        _ => 0,
    };
    let mut key = vec![b'k'; shared];
    key.extend((0..rng.usize(..9)).map(|_| [0, 1, b'k', 255][rng.usize(..4)]));
    key
}

pub(crate) fn random_value(rng: &mut Rng, page_size: usize) -> Vec<u8> {
    let len = match rng.u8(..100) {
        0 => rng.usize(..200 * 512),
        1..=3 => (page_size - 16) * rng.usize(1..6) + rng.usize(..3) - 1,
        4..=15 => rng.usize(page_size / 3..page_size / 2 + 8),
        _ => rng.usize(..page_size / 16),
    };
    let mut value = vec![0; len];
    // What is left as zeros becomes a hole.
    let filled = if rng.u8(..4) == 0 { rng.usize(..=len) } else { 0 };
    rng.fill(&mut value[filled..]);
    value
}
