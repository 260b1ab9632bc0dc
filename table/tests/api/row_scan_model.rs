//! Random scans for update, beside a `BTreeMap`.

use std::collections::{BTreeMap, VecDeque};

use fastrand::Rng;
use tamarack_table::{Datum, Row, RowScanBuilder, Table, args};
use tamarack_txn::{Isolation, Result};

use crate::fixture::*;

type Model = BTreeMap<i64, Item>;
/// An index's key, as numbers that ascend.
type Place = Vec<i64>;

const NULL: i64 = i64::MAX;

#[derive(Debug)]
struct Spec {
    index: &'static str,
    /// The start and the stop, each with whether it is included.
    edges: [(Place, bool); 2],
    is_reversed: bool,
    below_price: i32,
}

impl Spec {
    fn random(rng: &mut Rng) -> Self {
        let index = ["id", "shelf", "-price"][rng.usize(..3)];
        let mut spec = Self {
            index,
            edges: Default::default(),
            is_reversed: rng.bool(),
            below_price: rng.i32(0..30),
        };
        spec.edges = [(); 2].map(|()| {
            let mut key = spec.place(&random_item(rng));
            key.truncate(rng.usize(..3));
            let is_included = key.is_empty() || rng.bool();
            (key, is_included)
        });
        spec
    }

    fn place(&self, row: &Item) -> Place {
        match self.index {
            "id" => vec![row.id],
            "shelf" => vec![row.shelf.map_or(NULL, i64::from), row.id],
            _ => vec![-i64::from(row.price), row.id],
        }
    }

    fn builder(&self, items: &Table<Item>) -> RowScanBuilder<Item> {
        let datum =
            |&number: &i64| if number == NULL { Datum::Null } else { Datum::Int(number.abs()) };
        let [start, stop] =
            self.edges.each_ref().map(|it| it.0.iter().map(datum).collect::<Vec<_>>());
        let scan =
            items.row_scan().index(self.index).qualifier("price < ?", args![self.below_price]);
        let scan = if self.edges[0].1 { scan.start_at(&start) } else { scan.start_after(&start) };
        let scan = if self.edges[1].1 { scan.stop_at(&stop) } else { scan.stop_before(&stop) };
        if self.is_reversed { scan.reverse() } else { scan }
    }

    fn precedes(&self, left: &[i64], right: &[i64]) -> bool {
        if self.is_reversed { left > right } else { left < right }
    }

    fn qualifies(&self, row: &Item) -> bool {
        self.is_in_range(row) && row.price < self.below_price
    }

    fn is_in_range(&self, row: &Item) -> bool {
        let (place, [(start, has_start), (stop, has_stop)]) = (self.place(row), &self.edges);
        let (head, tail) = (&place[..start.len()], &place[..stop.len()]);
        (self.precedes(start, head) || (*has_start && head == start))
            && (self.precedes(tail, stop) || (*has_stop && tail == stop))
    }

    /// The rows that a scan will look at. An index without the price cannot rule any out by it.
    fn ahead(&self, model: &Model, after: Option<&Place>) -> VecDeque<(Place, i64)> {
        let rows = model
            .values()
            .filter(|row| self.qualifies(row) || (self.index == "shelf" && self.is_in_range(row)));
        let mut ahead: Vec<_> = rows.map(|row| (self.place(row), row.id)).collect();
        ahead.retain(|it| after.is_none_or(|after| self.precedes(after, &it.0)));
        ahead.sort_by(|a, b| if self.is_reversed { b.cmp(a) } else { a.cmp(b) });
        ahead.into()
    }
}

/// The long name spreads the rows over several leaves.
fn random_item(rng: &mut Rng) -> Item {
    let (name, shelf) = (format!("{:0200}", rng.u64(..)), Some(rng.i32(0..6)).filter(|&it| it > 0));
    Item { id: rng.i64(0..150), name, shelf, price: rng.i32(0..20) }
}

/// Returns how many rows the scans gave.
fn run(seed: u64) -> Result<u64> {
    use Isolation::{ReadCommitted, RepeatableRead, Serializable, UpgradableRead};
    let (rng, (db, items)) = (&mut Rng::with_seed(seed), shop(0));
    let isolation =
        [Serializable, UpgradableRead, RepeatableRead, ReadCommitted][seed as usize % 4];
    let (mut model, mut fetched) = (Model::new(), 0);
    for _ in 0..20 {
        let (spec, mut txn) = (Spec::random(rng), impatient(&db, isolation));
        for _ in 0..30 {
            let row = random_item(rng);
            items.store(&txn, &row)?;
            model.insert(row.id, row);
        }
        let (mut ahead, context) = (spec.ahead(&model, None), format!("seed {seed}, {spec:?}"));
        let expected: Vec<Item> =
            ahead.iter().map(|it| model[&it.1].clone()).filter(|row| spec.qualifies(row)).collect();
        assert_eq!(all(spec.builder(&items).open(&txn)), expected, "{context}");

        let mut scan = spec.builder(&items).for_update().open(&txn)?;
        while let Some((place, mut id)) = ahead.pop_front() {
            let Some(row) = model.get(&id).filter(|row| spec.qualifies(row)) else { continue };
            assert_eq!(scan.fetch_next()?.as_ref(), Some(row), "{context}");
            fetched += 1;
            let new = random_item(rng);
            match rng.u8(..8) {
                0 => assert!(scan.delete()? && model.remove(&id).is_some()),
                1 if new.id != id && model.contains_key(&new.id) => {
                    assert!(scan.replace(&new).is_err())
                }
                1 => {
                    assert!(scan.replace(&new)? && model.remove(&id).is_some());
                    id = new.id;
                    model.insert(id, new);
                }
                2 => {
                    assert!(scan.update(Item::patch().price(new.price))?);
                    model.get_mut(&id).unwrap().price = new.price;
                }
                3 => assert_eq!(items.try_delete(&txn, new.id)?, model.remove(&new.id).is_some()),
                4 => {
                    items.store(&txn, &new)?;
                    model.insert(new.id, new);
                }
                _ => {}
            }
            let now = model.get(&id);
            assert_eq!(scan.is_current_position_deleted()?, now.is_none(), "{context}");
            assert_eq!(scan.fetch_without_qualify()?.as_ref(), now, "{context}");
            assert_eq!(scan.fetch()?.as_ref(), now.filter(|row| spec.qualifies(row)), "{context}");
            if rng.u8(..10) == 0 {
                let held = scan.hold();
                txn.commit()?;
                txn = impatient(&db, isolation);
                (scan, ahead) = (held.resume(&txn)?, spec.ahead(&model, Some(&place)));
            }
        }
        assert_eq!(scan.fetch_next()?, None, "{context}");
        drop(scan);
        txn.commit()?;
        assert!(all(items.scan(None)).iter().eq(model.values()), "{context}");
    }
    assert_sound(&db);
    Ok(fetched)
}

#[test]
fn random_scans_agree_with_a_map() {
    let fetched: u64 = (0..24).map(|seed| run(seed).unwrap()).sum();
    assert!(fetched > 2000, "only {fetched} rows");
}
