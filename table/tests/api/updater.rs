use tamarack_table::{Row, args};
use tamarack_txn::{ErrorKind, Isolation, Result};

use crate::fixture::*;

#[test]
fn each_row_is_visited_once_though_its_keys_change() -> Result<()> {
    for isolation in [Isolation::Serializable, Isolation::ReadCommitted, Isolation::Unsafe] {
        for text in ["", "{-price, *} price < 9000", "{+name, *}"] {
            let (db, items) = shop(50);
            let (txn, mut visits) = (impatient(&db, isolation), 0);
            let mut updater = items.updater(&txn, text, args![])?;
            while let Some(row) = updater.next_row()? {
                (row.id, row.price, visits) = (row.id + 100, row.price - 1000, visits + 1);
                row.name.push('+');
                assert!(updater.update()?);
            }
            drop(updater);
            txn.commit()?;
            assert_eq!((visits, ids(items.scan(None))), (50, (101..=150).collect()));
            assert_sound(&db);
        }
    }
    Ok(())
}

#[test]
fn updaters_that_repeat_their_reads_queue_for_a_row() -> Result<()> {
    let (db, items) = shop(3);
    let [first, second] = [(); 2].map(|()| impatient(&db, Isolation::RepeatableRead));
    let mut updater = items.updater(&first, "", args![])?;
    updater.next_row()?.unwrap().price = 1;
    let reached = items.updater(&second, "", args![]).and_then(|mut it| it.next_row().map(drop));
    assert_eq!(kind(reached), ErrorKind::LockTimeout);
    // A shared lock of the second would refuse this.
    assert!(updater.update()?);
    assert!([&first, &second].iter().all(|it| it.isolation() == Isolation::RepeatableRead));
    Ok(())
}

#[test]
fn with_no_transaction_each_change_commits() -> Result<()> {
    let (_db, items) = shop(3);
    let mut updater = items.records().updater(None, "", args![])?;
    updater.next_row()?.unwrap().set("price", 1)?;
    assert!(is_blocked(&items, &item(1)) && updater.update()?);
    assert_eq!(items.load(None, 1)?.price, 1);
    updater.next_row()?.unwrap().set("price", 2)?;
    updater.next_row()?.unwrap().set("id", 1)?;
    assert!(!is_blocked(&items, &Item { shelf: None, ..item(2) }) && updater.delete()?);
    assert_eq!(ids(items.scan(None)), [1, 2]);
    Ok(())
}

#[test]
fn read_committed_frees_the_rows_that_are_left_alone() -> Result<()> {
    let (db, items) = shop(3);
    let txn = impatient(&db, Isolation::ReadCommitted);
    let mut updater = items.updater(&txn, "", args![])?;
    updater.next_row()?;
    assert!(is_blocked(&items, &item(1)));
    updater.next_row()?.unwrap().price = 1;
    updater.update()?;
    updater.next_row()?;
    drop(updater);
    assert_eq!([1, 2, 3].map(|id| is_blocked(&items, &item(id))), [false, true, false]);
    Ok(())
}

#[test]
fn a_row_that_another_has_changed_is_tested_again() -> Result<()> {
    let (_db, items) = shop(4);
    let mut updater = items.updater(None, "{+id, *} price < ?", args![100])?;
    updater.next_row()?;
    items.delete(None, 2)?;
    items.update(None, 3, Item::patch().price(500))?;
    items.update(None, 4, Item::patch().price(99))?;
    assert_eq!(updater.next_row()?.cloned(), Some(Item { price: 99, ..item(4) }));
    Ok(())
}

#[test]
fn an_error_closes_it() -> Result<()> {
    let (db, items) = shop(3);
    let txn = db.begin();
    let mut updater = items.updater(&txn, "", args![])?;
    updater.next_row()?.unwrap().id = 2;
    assert_eq!(kind(updater.update()), ErrorKind::AlreadyExists);
    assert_eq!(updater.next_row()?, None);
    assert_eq!(kind(updater.delete()), ErrorKind::InvalidState);
    assert_eq!(ids(items.scan(&txn)), [1, 2, 3]);
    Ok(())
}
