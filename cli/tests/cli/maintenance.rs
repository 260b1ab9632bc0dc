//! `verify` and `stats`.

use std::fs;

use serde_json::Value;

use crate::fixture::Folder;

fn stocked() -> Folder {
    Folder::with((0..3_000).map(|number| (format!("{number:05}"), format!("value of {number}."))))
}

#[test]
fn verify_counts_the_entries_of_a_sound_database() {
    let folder = stocked();
    assert!(folder.run("verify shop").succeeds().lines().last().unwrap().starts_with("ok: "));
    let row = folder.run("verify shop --format jsonl").succeeds();
    assert!(row.starts_with(r#"{"index":"stock","entries":3000,"pages":"#), "{row}");
    assert_eq!(row.lines().count(), 1);
}

#[test]
fn one_flipped_bit_fails_verify_and_every_read_of_its_page() {
    let folder = stocked();
    let mut bytes = fs::read(folder.path("shop.db")).unwrap();
    let at = memchr::memmem::find(&bytes, b"value of 1500.").unwrap();
    bytes[at] ^= 1;
    fs::write(folder.path("shop.db"), bytes).unwrap();

    let outcome = folder.run("verify shop");
    for part in ["in index \"stock\": ", "shop.db is damaged: page "] {
        assert!(outcome.stderr.contains(part), "{outcome:?}");
    }
    assert_eq!(outcome.fails(1, "error: shop is damaged: "), "");
    folder.run("kv scan shop stock").fails(1, "damaged");
    folder.run("kv get shop stock 01500").fails(1, "damaged");
    assert_eq!(folder.run("kv get shop stock 00001").succeeds(), "value of 1.\n");
}

#[test]
fn a_cut_or_foreign_file_fails_verify_and_is_left_alone() {
    let whole = fs::read(stocked().path("shop.db")).unwrap();
    for bytes in [&whole[..whole.len() / 2], &whole[..100], b"", &[b'x'; 20_000]] {
        let folder = Folder::new();
        fs::write(folder.path("shop.db"), bytes).unwrap();
        folder.run("verify shop").fails(1, "shop.db");
        assert!(fs::read(folder.path("shop.db")).unwrap() == bytes);
    }
}

#[test]
fn stats_agree_with_the_file_and_the_cache_size() {
    let folder = stocked();
    let text = folder.run("stats shop --format jsonl --cache-size 32MiB").succeeds();
    let rows: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let figure = |name: &str| {
        rows.iter().find(|row| row["statistic"] == name).unwrap()["value"].as_u64().unwrap()
    };
    assert_eq!(figure("data_bytes"), fs::metadata(folder.path("shop.db")).unwrap().len());
    assert!((28 << 20..=32 << 20).contains(&(figure("cache_pages") * figure("page_size"))));
    assert!(folder.run("stats shop").succeeds().contains("│ used_pages "));
    assert!(folder.run("stats shop --format csv").succeeds().contains("\npage_size,4096\n"));
}
