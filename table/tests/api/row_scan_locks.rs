use tamarack_table::{Row, args};
use tamarack_txn::Isolation::{ReadCommitted, RepeatableRead, Serializable, UpgradableRead};
use tamarack_txn::{ErrorKind, Result};

use crate::fixture::*;

#[test]
fn did_not_qualify_frees_the_row_unless_serializable() -> Result<()> {
    let (db, items) = shop(4);
    for isolation in [Serializable, UpgradableRead, RepeatableRead, ReadCommitted] {
        for index in ["id", "name"] {
            let txn = impatient(&db, isolation);
            let mut scan = items.row_scan().index(index).for_update().open(&txn)?;
            assert!(scan.advance()? && scan.fetch()?.is_some() && is_blocked(&items, &item(1)));
            scan.did_not_qualify()?;
            assert_eq!(is_blocked(&items, &item(1)), isolation == Serializable, "{isolation:?}");
            assert_eq!(kind(scan.delete()), ErrorKind::InvalidState);

            assert!(scan.advance()? && scan.advance()?);
            assert_eq!(is_blocked(&items, &item(2)), isolation != ReadCommitted, "{isolation:?}");
            scan.update(Item::patch().price(1))?;
            scan.did_not_qualify()?;
            assert!(is_blocked(&items, &item(3)));
        }
    }
    Ok(())
}

#[test]
fn a_lock_from_before_the_scan_is_kept() -> Result<()> {
    let (db, items) = shop(2);
    for isolation in [UpgradableRead, RepeatableRead] {
        let txn = impatient(&db, isolation);
        let mut scan = items.row_scan().for_update().open(&txn)?;
        items.load(&txn, 1)?;
        assert!(scan.advance()?);
        scan.did_not_qualify()?;
        assert!(is_blocked(&items, &item(1)));
    }
    Ok(())
}

#[test]
fn an_update_lock_admits_readers_and_no_other_updater() -> Result<()> {
    let (db, items) = shop(2);
    let (ours, theirs) = (impatient(&db, RepeatableRead), impatient(&db, RepeatableRead));
    let for_update = items.row_scan().for_update().qualifier("id == 2", args![]);
    assert_eq!(ids(for_update.open(&ours)), [2]);
    assert!(!is_blocked(&items, &item(1)));
    assert_eq!(ids(items.row_scan().open(&theirs)), [1, 2]);
    assert!(is_blocked(&items, &item(1)));
    assert_eq!(kind(for_update.open(&theirs)?.advance()), ErrorKind::LockTimeout);
    Ok(())
}

#[test]
fn a_serializable_scan_admits_no_phantom() -> Result<()> {
    let (db, items) = shop(9);
    let txn = db.begin();
    let range = items.row_scan().index("-price").start_at(args![50]).stop_at(args![30]);
    assert_eq!(ids(range.qualifier("shelf == 1", args![]).open(&txn)), [5]);
    assert!(is_blocked(&items, &Item { price: 45, ..item(20) }));
    assert!(is_blocked(&items, &Item { shelf: Some(1), ..item(3) }));
    assert!(!is_blocked(&items, &item(20)));
    Ok(())
}

#[test]
fn a_row_that_another_has_changed_is_tested_again() -> Result<()> {
    let (db, items) = shop(5);
    let txn = impatient(&db, ReadCommitted);
    let range = items.row_scan().index("-price").stop_at(args![10]).for_update();
    let mut scan = range.qualifier("name != 'sold'", args![]).open(&txn)?;
    assert!(scan.advance()?);
    items.delete(None, 4)?;
    items.update(None, 3, Item::patch().name("sold"))?;
    items.update(None, 2, Item::patch().price(5))?;
    items.update(None, 1, Item::patch().price(15))?;
    assert_eq!(scan.fetch_next()?, Some(Item { price: 15, ..item(1) }));
    assert!(!is_blocked(&items, &item(2)) && is_blocked(&items, &item(1)));
    drop(scan);
    assert!(!is_blocked(&items, &item(1)));
    Ok(())
}
