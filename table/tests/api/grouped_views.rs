use tamarack_table::{Aggregator, Grouper, Row, args};
use tamarack_txn::{ErrorKind, Result};

use crate::fixture::*;

#[derive(Row, Debug, PartialEq)]
#[row(primary_key = "-shelf")]
struct Total {
    shelf: Option<i32>,
    sum: i32,
}

/// It leaves out a sum of 100.
#[derive(Default)]
struct Sum(i32);

impl Aggregator<Item> for Sum {
    type Output = Total;

    fn begin(&mut self, row: Item) -> Result<()> {
        self.0 = 0;
        self.accumulate(row)
    }

    fn accumulate(&mut self, row: Item) -> Result<()> {
        self.0 += row.price;
        Ok(())
    }

    fn finish(&mut self) -> Result<Option<Total>> {
        Ok((self.0 != 100).then_some(Total { shelf: None, sum: self.0 }))
    }
}

#[test]
fn an_aggregate_has_a_row_for_each_group_in_the_order_of_its_key() -> Result<()> {
    let (_db, items) = shop(8);
    let (totals, total) = (items.aggregate(Sum::default)?, |shelf, sum| Total { shelf, sum });
    assert_eq!(all(totals.scan(None)), [total(None, 120), total(Some(2), 80), total(Some(1), 60)]);
    assert_eq!(all(totals.select(None, "{+sum, *} sum < 100", args![]))[0], total(Some(1), 60));
    assert_eq!(totals.load(None, None::<i32>)?.sum, 120);
    assert!(totals.exists(None, Some(2))? && !totals.exists(None, Some(3))?);
    assert!(totals.query("shelf == 2")?.explain(args![])?.contains("scan Item by index (shelf)"));
    assert_eq!(kind(totals.delete(None, Some(1))), ErrorKind::ReadOnly);
    assert!(shop(0).1.aggregate(Sum::default)?.is_empty(None)?);
    Ok(())
}

/// Gives the first two rows of each group.
#[derive(Default)]
struct FirstTwo {
    seen: usize,
    ready: Option<Item>,
}

impl Grouper<Item> for FirstTwo {
    type Output = Item;

    fn begin(&mut self, row: Item) -> Result<()> {
        self.seen = 0;
        self.accumulate(row)
    }

    fn accumulate(&mut self, row: Item) -> Result<()> {
        self.seen += 1;
        self.ready = Some(row).filter(|_| self.seen <= 2);
        Ok(())
    }

    fn step(&mut self) -> Result<Option<Item>> {
        Ok(self.ready.take())
    }
}

#[test]
fn a_grouper_sees_whole_groups_whatever_is_asked_of_its_rows() -> Result<()> {
    let (_db, items) = shop(12);
    let dearest = items.group("shelf", "-price", FirstTwo::default)?;
    assert_eq!(ids(dearest.scan(None)), [9, 5, 10, 6, 11, 7, 12, 8]);
    assert_eq!(ids(dearest.select(None, "{-id, *} price < 70", args![])), [6, 5]);
    assert_eq!(ids(items.group("", "", FirstTwo::default)?.scan(None)), [1, 2]);
    assert_eq!(dearest.aggregate(Sum::default)?.load(None, Some(1))?.sum, 140);
    assert_eq!(kind(dearest.load(None, 9)), ErrorKind::Unsupported);
    assert_eq!(kind(items.group("shelve", "", FirstTwo::default)), ErrorKind::Query);
    Ok(())
}

#[test]
fn distinct_gives_each_row_once() -> Result<()> {
    let (_db, items) = shop(12);
    let shelves = items.derive("{shelf}", args![])?.distinct()?;
    let shown =
        format!("{:?}", all(shelves.select(None, "{+shelf} shelf != 2 || shelf == null", args![])));
    assert_eq!(shown, "[{shelf: 1}, {shelf: 3}, {shelf: null}]");
    assert_eq!(shelves.query_all()?.count(None, args![])?, 4);
    items.distinct()?.delete(None, 1)
}
