//! Power cuts and failed calls during writes, changes of schema and filling.

use std::collections::BTreeMap;

use fastrand::Rng;
use tamarack_base::sim::SimDisk;
use tamarack_table::{Column, Table, Tables};
use tamarack_txn::{Database, Durability, Prepared, Result};

use crate::fixture::*;

/// For each id, the prices that it may have after a crash. `None` is no row.
type Allowed = BTreeMap<i64, Vec<Option<i32>>>;

fn write(table: &Table, allowed: &mut Allowed, rng: &mut Rng) -> Result<()> {
    use Durability::{NoFlush, NoRedo, NoSync, Sync};
    for _ in 0..8 {
        let durability = rng.choice([Sync, NoSync, NoFlush, NoRedo]).unwrap();
        let (txn, first) = (table.database().begin_with(durability), rng.i64(0..30));
        let writes = [first, first + 1, first + 2]
            .map(|id| (id, (rng.u8(..5) > 0).then(|| rng.i32(0..1000))));
        for (id, price) in writes {
            allowed.entry(id).or_insert(vec![None]).push(price);
            let row = record(
                table,
                &Item { price: price.unwrap_or(0), shelf: rng.i32(0..4), ..item(id) },
            );
            if price.is_some() {
                table.store(&txn, &row)?
            } else {
                table.try_delete(&txn, &row).map(drop)?
            }
        }
        txn.commit()?;
        if durability == Sync {
            // Deleting a row that a lost commit had deleted writes nothing, and so promises nothing.
            allowed.extend(
                writes.iter().filter(|it| it.1.is_some()).map(|&(id, price)| (id, vec![price])),
            );
        }
    }
    Ok(())
}

fn work(disk: &SimDisk, seed: u64, allowed: &mut Allowed) -> Result<()> {
    let config = small(disk).cache_size(16 << 10).transaction_memory(1 << 10);
    let (db, mut rng) = (Database::open(config)?, Rng::with_seed(seed));
    let wider = || {
        unindexed()
            .column(Column::of::<f64>("shelf"))
            .column(Column::of::<u8>("qty").default_value(1))
    };
    for (schema, options) in [
        (unindexed(), lossy()),
        (unindexed().index("shelf").alternate_key("name"), later()),
        (unindexed().index("shelf").alternate_key("name"), lossy()),
        (wider().index("shelf").index("-price, id, name"), lossy()),
        (wider(), lossy()),
        (wider().index("price"), lossy()),
        (wider().primary_key("name").alternate_key("id").index("price"), rekeying()),
    ] {
        write(&db.open_records_with(&schema.build()?, &options)?, allowed, &mut rng)?;
    }
    db.close()
}

fn judge(disk: &SimDisk, allowed: &Allowed) {
    let db = TestDb::with(small(disk));
    assert_sound(&db);
    let mut prices = BTreeMap::new();
    if let Some(table) = db.find_records("Item").unwrap() {
        table.fill_indexes().unwrap();
        assert_as_if_rebuilt(&table);
        for row in table.scan(None).unwrap().map(Result::unwrap) {
            prices.insert(row.get::<i64>("id").unwrap(), row.get::<i32>("price").unwrap());
        }
    }
    for (id, allowed) in allowed {
        assert!(allowed.contains(&prices.remove(id)), "row {id} has none of {allowed:?}");
    }
    assert!(prices.is_empty());
    let options = lossy().allow_key_change(true);
    db.try_table(unindexed().index("-name"), &options).unwrap();
    assert_eq!(trees(&db, "Item").len(), 2, "the next change deletes leftover indexes");
}

fn break_at_each_call(plant: fn(&SimDisk, u64)) {
    for seed in 0..scaled(2, 20) {
        let whole = SimDisk::new(0);
        work(&whole, seed, &mut Allowed::new()).unwrap();
        println!("seed {seed}: {} calls", whole.calls());
        for call in 0..whole.calls() {
            let (disk, mut allowed) = (SimDisk::new(seed << 32 | call), Allowed::new());
            plant(&disk, call);
            _ = work(&disk, seed, &mut allowed);
            disk.power_cut();
            disk.heal();
            println!("call {call}");
            judge(&disk, &allowed);
        }
    }
}

#[test]
fn a_power_cut_leaves_indexes_that_agree_with_the_rows() {
    break_at_each_call(SimDisk::halt_at);
}

#[test]
fn a_failed_call_leaves_indexes_that_agree_with_the_rows() {
    break_at_each_call(SimDisk::fail_at);
}

#[test]
fn filling_goes_on_from_where_it_was_cut_off() {
    let start = SimDisk::new(1);
    let db = TestDb::with(small(&start));
    add_items(&db.table(unindexed()), 0..4500);
    db.try_table(unindexed().index("name"), &later()).unwrap();
    db.checkpoint().unwrap();
    let fill =
        |disk: &SimDisk| Database::open(small(disk))?.find_records("Item")?.unwrap().fill_indexes();
    let fork = || {
        let disk = start.fork();
        disk.kill();
        disk
    };
    let (whole, first_call) = (fork(), start.calls());
    fill(&whole).unwrap();
    let (calls, mut resumed) = (whole.calls() - first_call, 0);
    for call in (0..calls).step_by(scaled(calls as usize / 25 + 1, 1)) {
        let disk = fork();
        disk.halt_at(first_call + call);
        _ = fill(&disk);
        disk.kill();
        disk.heal();
        let db = TestDb::with(small(&disk));
        let index = &trees(&db, "Item")[1];
        let mut had = entries(index);
        resumed += u32::from((1..4500).contains(&had.len()));
        // A fill that began anew would put this entry back.
        let witness = had.pop_first().inspect(|it| _ = index.delete(None, &it.0).unwrap());
        let table = db.table(unindexed().index("name"));
        if let Some((key, value)) = witness {
            assert!(!index.exists(None, &key).unwrap(), "it began anew");
            index.store(None, key, value).unwrap();
        }
        assert_as_if_rebuilt(&table);
    }
    assert!(resumed > 0, "no cut fell within the filling");
}

#[test]
fn a_prepared_write_holds_off_a_change_across_a_crash() {
    let disk = SimDisk::new(2);
    let config = small(&disk).prepare_handler("later", |_: Prepared| Ok(()));
    let db = Database::open(config.clone()).unwrap();
    let table = db.open_records(&unindexed().index("shelf").build().unwrap()).unwrap();
    let txn = db.begin();
    table.insert(&txn, &record(&table, &item(1))).unwrap();
    db.prepare_writer("later").unwrap().prepare(&txn, "").unwrap();
    disk.halt_at(0);
    drop((txn, db.close()));
    disk.power_cut();
    disk.heal();
    let db = TestDb::with(config.lock_timeout(PATIENCE));
    std::thread::scope(|scope| {
        let changer = scope.spawn(|| db.table(unindexed().index("shelf").index("name")));
        db.wait_for_waiter();
        db.take_prepared().unwrap().pop().unwrap().into_transaction().commit().unwrap();
        let table = changer.join().unwrap();
        assert_eq!(show(&table, "{id} name == 'n1'"), "[[1]]");
        assert_as_if_rebuilt(&table);
    });
}
