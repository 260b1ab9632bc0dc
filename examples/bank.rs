//! Four threads move money between accounts while a snapshot audits them. Then the database is
//! reopened and checked.

use std::thread;

use tamarack::{Config, Database, Index, ReadAccess, Result};

const ACCOUNTS: [&str; 4] = ["alder", "birch", "cedar", "larch"];

fn main() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let config = Config::at(dir.path().join("bank"));

    let db = Database::open(config.clone())?;
    let accounts = db.open_index("accounts")?;
    db.transact(|txn| {
        ACCOUNTS.iter().try_for_each(|name| accounts.store(txn, name, 100_i64.to_be_bytes()))
    })?;

    let opening_day = db.begin_read();
    thread::scope(|scope| {
        let tellers = [0, 1, 2, 3].map(|teller| {
            let (db, accounts) = (&db, &accounts);
            let (from, to) = (ACCOUNTS[teller], ACCOUNTS[(teller + 1) % ACCOUNTS.len()]);
            scope.spawn(move || {
                (0..10 * (teller + 1)).try_for_each(|_| transfer(db, accounts, from, to, 1))
            })
        });
        tellers.into_iter().try_for_each(|teller| teller.join().expect("a teller panicked"))
    })?;
    print_balances("The snapshot from before", &accounts, &opening_day)?;
    print_balances("After 100 transfers", &accounts, None)?;
    db.close()?;

    let db = Database::open(config)?;
    print_balances("Reopened", &db.open_index("accounts")?, None)?;
    println!("Every page checks out: {}", db.verify()?.is_ok());
    Ok(())
}

/// Both balances change, durably, or neither does. After a deadlock it runs again.
fn transfer(db: &Database, accounts: &Index, from: &str, to: &str, amount: i64) -> Result<()> {
    db.transact(|txn| {
        for (name, change) in [(from, -amount), (to, amount)] {
            let balance = accounts.load(txn, name)?.map_or(0, |value| decode(&value));
            accounts.store(txn, name, (balance + change).to_be_bytes())?;
        }
        Ok(())
    })
}

fn print_balances<'t>(title: &str, accounts: &Index, txn: impl ReadAccess<'t>) -> Result<()> {
    print!("{title:<25}");
    for entry in accounts.scan(txn) {
        let entry = entry?;
        print!("  {} {:>3}", entry.key().escape_ascii(), decode(entry.value()));
    }
    println!();
    Ok(())
}

fn decode(balance: &[u8]) -> i64 {
    i64::from_be_bytes(balance.try_into().expect("a balance has eight bytes"))
}
