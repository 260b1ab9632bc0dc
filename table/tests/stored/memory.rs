//! Resident memory of queries over many times their budget, on real files. Each runs in a process
//! of its own, and `--nocapture` shows the figures.

use std::path::Path;
use std::process::Command;
use std::{env, fs, thread};

use tamarack_table::{Row, Tables};
use tamarack_txn::{Config, Database, Durability};

use crate::fixture::{assert_sound, scaled};

const CACHE: usize = 4 << 20;
const BUDGET: usize = 4 << 20;
/// For the program itself, its threads, the page map's changes and the allocator's slack.
const ALLOWANCE: usize = 24 << 20;
const TEXT_LEN: usize = 400;
const QUERY: &str = "TAMARACK_TEST_QUERY";
const FOLDER: &str = "TAMARACK_TEST_FOLDER";

#[derive(Row)]
#[row(primary_key = "id")]
struct Wide {
    id: u64,
    text: String,
}

fn count() -> u64 {
    scaled(150_000, 2_500_000)
}

fn open(folder: &Path) -> Database {
    let config = Config::at(folder.join("test")).cache_size(CACHE).sort_memory(BUDGET);
    Database::open(config.durability(Durability::NoRedo)).unwrap()
}

fn measure(folder: &Path, name: &str) {
    let db = open(folder);
    let table = db.find_records("Wide").unwrap().unwrap();
    let (source, query, step) = match name {
        "sort" => (table, "{+text, id}", "sort"),
        "join" => {
            (db.open_join("a=Wide : b=Wide").unwrap(), "{a.id, b.id} a.text == b.text", "hash")
        }
        "grouping" => (table, "{text; n = count()}", ""),
        "distinct" => (table.derive("{text}", &[]).unwrap().distinct().unwrap(), "", ""),
        _ => (table, "{; id, text, n = count(rows: ..)}", "window"),
    };
    let query = source.projection(query).unwrap();
    assert!(query.explain(&[]).unwrap().contains(step));
    assert_eq!(query.rows(None, &[]).unwrap().map(Result::unwrap).count() as u64, count());
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
    let peak = peak.parse::<usize>().unwrap() << 10;
    eprintln!(
        "{name} of {} MB: {} MiB resident",
        count() * TEXT_LEN as u64 / 1_000_000,
        peak >> 20
    );
    assert!(peak < CACHE + BUDGET + ALLOWANCE);
}

#[test]
fn queries_stay_within_their_budget() {
    if let (Ok(name), Some(folder)) = (env::var(QUERY), env::var_os(FOLDER)) {
        return measure(folder.as_ref(), &name);
    }
    // The system's temporary folder may be in memory.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let db = open(folder.path());
    let table = db.open_table::<Wide>().unwrap();
    for id in 0..count() {
        let text = format!("{:016x}", id.wrapping_mul(0x9e37_79b9_7f4a_7c15)).repeat(TEXT_LEN / 16);
        table.insert(None, &Wide { id, text }).unwrap();
    }
    db.checkpoint().and_then(|()| db.close()).unwrap();
    let fails = |name: &&str| {
        let mut child = Command::new(env::current_exe().unwrap());
        child.args([thread::current().name().unwrap(), "--exact", "--nocapture"]);
        let output = child.env(QUERY, name).env(FOLDER, folder.path()).output().unwrap();
        let figures = String::from_utf8_lossy(&output.stderr);
        print!("{figures}");
        !(output.status.success() && figures.contains("resident"))
    };
    let failed: Vec<_> =
        ["sort", "join", "grouping", "distinct", "window"].into_iter().filter(fails).collect();
    assert!(failed.is_empty(), "{failed:?}");
    assert_sound(&open(folder.path()));
}
