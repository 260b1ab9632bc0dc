//! Tellers move money and keep receipts, while auditors read snapshots and the power fails.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use tamarack_base::sim::SimDisk;
use tamarack_txn::{Database, Durability, Index, ReadAccess, Result, Transaction};

use crate::fixture::*;
use crate::support::*;

const TELLERS: u8 = 8;
const ACCOUNTS: u8 = 60;
const OPENING_BALANCE: i64 = 100;

/// The round, the teller, and the teller's count.
type ReceiptId = [u8; 6];

struct Bank {
    db: Database,
    /// An empty account has no entry.
    accounts: Index,
    /// Each has a payer, a payee and an amount for every payment of one transaction.
    receipts: Index,
}

fn balance_of(value: &[u8]) -> i64 {
    i64::from_be_bytes(value[..8].try_into().unwrap())
}

impl Bank {
    fn open(db: &Database) -> Self {
        let [accounts, receipts] =
            ["accounts", "receipts"].map(|name| db.open_index(name).unwrap());
        Self { db: db.clone(), accounts, receipts }
    }

    fn add(&self, txn: &Transaction, account: u8, amount: i64) -> Result<()> {
        let old = self.accounts.load(txn, [account])?.map_or(0, |value| balance_of(&value));
        let copies = [1, 1, 10, 10, 10, 10, 10, 150][(old + amount).rem_euclid(8) as usize];
        match old + amount {
            0 => self.accounts.delete(txn, [account]).map(drop),
            new => self.accounts.store(txn, [account], new.to_be_bytes().repeat(copies)),
        }
    }

    fn transfer(&self, rng: &mut Rng, id: ReceiptId, durability: Durability) -> Result<()> {
        let count = [1, 1, 1, 2, 2, 8][rng.usize(..6)];
        let payment = |_| [rng.u8(..ACCOUNTS), rng.u8(..ACCOUNTS), [1, 7, 50, 100][rng.usize(..4)]];
        let payments: Vec<[u8; 3]> = (0..count).map(payment).collect();
        self.db.transact_with(durability, |txn| {
            for &[payer, payee, amount] in &payments {
                self.add(txn, payer, -i64::from(amount))?;
                // Money from nowhere, which must never get out of its scope.
                if amount == 7 {
                    self.add(&txn.enter(), payee, 1000)?;
                }
                self.add(txn, payee, amount.into())?;
            }
            self.receipts.store(txn, id, payments.concat())
        })
    }

    /// Checks the total, and each balance against the receipts, which it returns.
    fn audit<'t>(&self, txn: impl ReadAccess<'t>) -> Result<BTreeSet<ReceiptId>> {
        let (mut balances, mut ids) = ([0; ACCOUNTS as usize], BTreeSet::new());
        for entry in self.accounts.scan(txn) {
            let entry = entry?;
            balances[usize::from(entry.key()[0])] = balance_of(entry.value());
        }
        assert_eq!(balances.iter().sum::<i64>(), OPENING_BALANCE * i64::from(ACCOUNTS));
        for entry in self.receipts.scan(txn).rev() {
            let entry = entry?;
            ids.insert(entry.key().try_into().unwrap());
            for payment in entry.value().chunks(3) {
                balances[usize::from(payment[0])] += i64::from(payment[2]);
                balances[usize::from(payment[1])] -= i64::from(payment[2]);
            }
        }
        assert_eq!(balances, [OPENING_BALANCE; ACCOUNTS as usize]);
        Ok(ids)
    }

    /// Works until the disk halts. Returns the receipts that a power cut must spare.
    fn serve(&self, disk: &SimDisk, mut rng: Rng, round: u8, teller: u8) -> Vec<ReceiptId> {
        let (mut acknowledged, mut durable) = (Vec::new(), 0);
        for count in (0..1_000_000_u32).take_while(|_| !disk.is_halted()) {
            let modes =
                [Durability::Sync, Durability::Sync, Durability::NoSync, Durability::NoFlush];
            let ([a, b, c, d], durability) = (count.to_be_bytes(), modes[rng.usize(..4)]);
            let id = [round, teller, a, b, c, d];
            if unless_halted(disk, self.transfer(&mut rng, id, durability)).is_some() {
                acknowledged.push(id);
                durable = if durability == Durability::Sync { acknowledged.len() } else { durable };
            }
        }
        acknowledged[..durable].to_vec()
    }

    /// Audits each snapshot twice, with a newer one in between.
    fn watch(&self, disk: &SimDisk) {
        for _ in (0..1_000_000).take_while(|_| !disk.is_halted()) {
            let snapshot = self.db.begin_read();
            let audits = || {
                Ok([
                    self.audit(&snapshot)?,
                    self.audit(&self.db.begin_read())?,
                    self.audit(&snapshot)?,
                ])
            };
            if let Some([first, newer, again]) = unless_halted(disk, audits()) {
                assert!(first == again && first.is_subset(&newer));
            }
        }
    }

    fn run_until_halted(&self, disk: &SimDisk, rng: &mut Rng, round: u8) -> Vec<ReceiptId> {
        thread::scope(|scope| {
            let spawn = |teller| {
                let rng = rng.fork();
                scope.spawn(move || self.serve(disk, rng, round, teller))
            };
            let tellers: Vec<_> = (0..TELLERS).map(spawn).collect();
            for _ in 0..2 {
                scope.spawn(|| self.watch(disk));
            }
            tellers.into_iter().flat_map(|teller| teller.join().unwrap()).collect()
        })
    }
}

fn unless_halted<T>(disk: &SimDisk, outcome: Result<T>) -> Option<T> {
    outcome.inspect_err(|error| assert!(disk.is_halted(), "{error}")).ok()
}

fn new_bank(seed: u64) -> TestDb {
    let db = TestDb::with(seed, |config| {
        let config = config.lock_timeout(PATIENCE).cache_size(32 << 10);
        let config = config.checkpoint_rate(Some(Duration::from_millis(1)));
        let config = tamarack_txn::internal::deferring(config, seed.is_multiple_of(3));
        if seed % 2 == 1 { config.transaction_memory(TINY_MEMORY) } else { config }
    });
    let bank = Bank::open(&db);
    db.transact(|txn| (0..ACCOUNTS).try_for_each(|it| bank.add(txn, it, OPENING_BALANCE))).unwrap();
    db
}

#[test]
fn the_books_balance_in_every_snapshot_and_after_every_power_cut() {
    let mut transfers = 0;
    for seed in 0..scaled(12, 400) {
        let (mut db, mut rng, mut kept) = (new_bank(seed), Rng::with_seed(seed), BTreeSet::new());
        for round in 0..5 {
            let bank = Bank::open(&db);
            db.disk.halt_at(db.disk.calls() + rng.u64(..12_000));
            kept.extend(bank.run_until_halted(&db.disk, &mut rng, round));
            db.crash(SimDisk::power_cut);
            let found = Bank::open(&db).audit(&db.begin_read()).unwrap();
            let lost = &kept - &found;
            assert!(lost.is_empty(), "seed {seed}, round {round} lost {lost:?}");
            // What one recovery has shown, a later one may not take back.
            kept = found;
        }
        transfers += kept.len();
    }
    assert!(transfers > 100, "only {transfers} transfers were made");
}

#[test]
fn the_books_balance_in_every_backup_taken_while_tellers_work_and_the_file_is_compacted() {
    for seed in 0..scaled(4, 100) {
        let (db, mut rng, mut last) = (new_bank(seed), Rng::with_seed(seed), BTreeSet::new());
        let bank = Bank::open(&db);
        let mut back_up = || {
            for _ in 0..12 {
                let receipts = || bank.audit(&db.begin_read()).unwrap();
                wait_until(|| receipts().len() > last.len());
                let (acknowledged, backup, mut stream) =
                    (receipts(), db.begin_snapshot().unwrap(), Vec::new());
                db.checkpoint().and_then(|()| backup.write_to(&mut stream)).unwrap();
                db.compact_file(1.0, &()).unwrap();
                let copy =
                    Database::restore_from_snapshot(small(&SimDisk::new(0)), &stream[..]).unwrap();
                last = Bank::open(&copy).audit(None).unwrap();
                assert!(acknowledged.is_subset(&last), "seed {seed}");
            }
        };
        // The tellers watch a disk of their own for the sign to stop.
        let bell = SimDisk::new(0);
        thread::scope(|scope| {
            scope.spawn(|| bank.run_until_halted(&bell, &mut rng, 0));
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(&mut back_up));
            bell.halt_at(0);
            _ = tamarack_base::fs::FileSystem::exists(&bell, "any".as_ref());
            outcome.unwrap();
        });
    }
}

#[test]
#[should_panic(expected = "left == right")]
fn the_audit_notices_a_lost_update() {
    let db = new_bank(0);
    let (bank, careless) = (Bank::open(&db), db.begin());
    careless.set_isolation(tamarack_txn::Isolation::ReadCommitted);
    let stale: Vec<_> = bank.accounts.scan(&careless).map(pair).collect();
    bank.transfer(&mut Rng::with_seed(0), [0; 6], Durability::Sync).unwrap();
    stale.iter().for_each(|(key, value)| bank.accounts.store(&careless, key, value).unwrap());
    careless.commit().unwrap();
    bank.audit(None).unwrap();
}
