//! The forms that a database can be stored in, and a sample that has a little of everything.

use fastrand::Rng;
use tamarack_base::fs::FileSystem;
use tamarack_base::sim::SimDisk;
use tamarack_txn::{Config, Database, Result};

use crate::fixture::*;

pub(crate) const KEY: [u8; 32] = [7; 32];
pub(crate) const OTHER_KEY: [u8; 32] = [8; 32];

pub(crate) type Form = fn(Config) -> Config;

pub(crate) const PLAIN: Form = |config| config.page_size(4096);
pub(crate) const COMPRESSED: Form = |config| config.page_size(4096).compress_pages(true);
pub(crate) const ENCRYPTED: Form = |config| config.encrypt(KEY);
pub(crate) const STRIPED: Form =
    |config| config.page_size(4096).stripes(["one/a", "two/b", "two/c"]);
pub(crate) const IN_ONE_FILE: [Form; 5] =
    [|config| config, PLAIN, COMPRESSED, ENCRYPTED, |config| ENCRYPTED(COMPRESSED(config))];

pub(crate) fn all_forms() -> impl Iterator<Item = Form> + Clone {
    IN_ONE_FILE.into_iter().chain([STRIPED])
}

/// Writes random entries to the index `test`, with long keys and large values among them.
pub(crate) fn scatter(db: &Database, model: &mut Model, rng: &mut Rng, count: usize) {
    let (index, txn) = (db.open_index("test").unwrap(), db.begin());
    for _ in 0..count {
        let key = [random_key(rng), rng.u16(..).to_be_bytes().into()].concat();
        let value =
            if rng.bool() { random_value(rng) } else { b"compressible ".repeat(rng.usize(..20)) };
        index.store(&txn, &key, &value).unwrap();
        model.insert(key, value);
    }
    txn.commit().unwrap();
}

/// Deletes all but about one entry in `one_in`.
pub(crate) fn thin_out(db: &Database, model: &mut Model, rng: &mut Rng, one_in: u32) {
    let (index, txn) = (db.open_index("test").unwrap(), db.begin());
    model.retain(|key, _| rng.u32(..one_in) == 0 || !index.delete(&txn, key).unwrap());
    txn.commit().unwrap();
}

/// Part of it is only in the log.
pub(crate) fn sample(seed: u64, form: Form, count: usize) -> (TestDb, Model) {
    let (db, mut model, rng) = (TestDb::with(seed, form), Model::new(), &mut Rng::with_seed(seed));
    scatter(&db, &mut model, rng, count);
    db.checkpoint().unwrap();
    scatter(&db, &mut model, rng, count / 8);
    (db, model)
}

pub(crate) fn stored(db: &Database) -> Result<Model> {
    let Some(index) = db.find_index("test")? else { return Ok(Model::new()) };
    index.scan(None).map(|entry| entry.map(|entry| pair(Ok(entry)))).collect()
}

/// Every file, by its path.
pub(crate) fn files(disk: &SimDisk) -> Vec<(String, Vec<u8>)> {
    let in_dir = |dir: &'static str| {
        let names = disk.list(dir.as_ref()).unwrap_or_default();
        names.into_iter().map(move |name| format!("{dir}/{}", name.display()))
    };
    let paths = ["data", "one", "two"].into_iter().flat_map(in_dir);
    paths.map(|path| (path.clone(), read_file(disk, path))).collect()
}

/// Runs `work` on copies of `start`, with a crash or a failure at each I/O call in turn, and then a
/// power cut. `judge` is told whether the work had succeeded.
pub(crate) fn break_at_each_call(
    start: &SimDisk,
    work: impl Fn(&SimDisk) -> Result<()>,
    judge: impl Fn(&SimDisk, bool),
) {
    let whole = start.fork();
    work(&whole).unwrap();
    for call in start.calls()..=whole.calls() {
        for plant in [SimDisk::halt_at, SimDisk::fail_at] {
            let disk = start.fork();
            plant(&disk, call);
            let has_succeeded = work(&disk).is_ok();
            disk.power_cut();
            println!("call {call}");
            judge(&disk, has_succeeded);
        }
    }
}
