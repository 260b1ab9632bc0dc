//! The workloads on typed tables, which only SQLite can be compared on.

#[cfg(feature = "sqlite")]
mod sqlite;
#[cfg(feature = "tamarack")]
mod tamarack;

use std::ops::Range;
use std::time::Instant;

use anyhow::{Context, Result, bail};

use crate::data::pick;
use crate::digest::Digest;
use crate::entrant::Entrant;
use crate::results::Sample;
use crate::turn::Turn;
use crate::workload::{Work, Workload};

const ROWS_PER_COMMIT: u64 = 1000;
const KEYS_PER_SNAPSHOT: u64 = 1000;
const ORDERS_PER_CUSTOMER: u64 = 10;
const ROWS_PER_RANGE: u64 = 100;
/// Times are spread over this many for each row.
const TIMES_PER_ROW: u64 = 1000;
const AMOUNTS: u64 = 1_000_000;
const STATUSES: [&str; 8] =
    ["new", "paid", "picked", "packed", "shipped", "delivered", "returned", "cancelled"];

/// A kind of work on tables.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TableWork {
    Insert,
    ByKey,
    Range,
    Filter,
    Group,
    Join,
    Top,
}

pub(crate) const TABLE_WORKLOADS: &[Workload] = &[
    Workload::rate("insert", Work::Table(TableWork::Insert), 1, 2.0),
    Workload::rate("by-key", Work::Table(TableWork::ByKey), 1, 2.0),
    Workload::rate("range", Work::Table(TableWork::Range), 1, 1.5),
    Workload::rate("filter", Work::Table(TableWork::Filter), 1, 1.5),
    Workload::rate("group", Work::Table(TableWork::Group), 1, 1.5),
    Workload::rate("join", Work::Table(TableWork::Join), 1, 1.5),
    Workload::rate("top10", Work::Table(TableWork::Top), 1, 1.5),
];

pub(crate) const TABLE_ENTRANTS: &[Entrant] = &[
    #[cfg(feature = "tamarack")]
    entrant::<tamarack::Tamarack>("tamarack", "Tamarack", crate::entrant::Role::Subject),
    #[cfg(feature = "sqlite")]
    entrant::<sqlite::Sqlite>("sqlite", "SQLite", crate::entrant::Role::Peer),
];

const fn entrant<E: Engine>(
    name: &'static str,
    label: &'static str,
    role: crate::entrant::Role,
) -> Entrant {
    Entrant { name, label, role, lazy_survives_kill: true, run: take_turn::<E> }
}

#[cfg_attr(feature = "tamarack", derive(::tamarack::Row))]
#[cfg_attr(feature = "tamarack", row(primary_key = "id", index = "customer", index = "placed"))]
struct Order {
    id: i64,
    customer: i64,
    placed: i64,
    status: String,
    amount: i64,
    note: String,
}

#[cfg_attr(feature = "tamarack", derive(::tamarack::Row))]
#[cfg_attr(feature = "tamarack", row(primary_key = "id"))]
struct Customer {
    id: i64,
    name: String,
    region: String,
}

/// A name, a number of orders and the sum of their amounts.
type Total = (String, i64, i64);

/// Both engines hand over whole, owned rows.
trait Engine: Sized {
    fn open(turn: &Turn) -> Result<Self>;
    fn insert_customers(&mut self, customers: impl Iterator<Item = Customer>) -> Result<()>;
    /// In one transaction, which is not synced.
    fn insert(&mut self, orders: impl Iterator<Item = Order>) -> Result<()>;
    fn checkpoint(&mut self) -> Result<()>;
    /// Gathers statistics, if its planner needs them.
    fn analyze(&mut self) -> Result<()> {
        Ok(())
    }
    /// In one snapshot.
    fn by_key(&mut self, ids: impl Iterator<Item = i64>, visit: impl FnMut(Order)) -> Result<()>;
    /// In the order of `placed` and then `id`.
    fn placed_in(&mut self, times: Range<i64>, visit: impl FnMut(Order)) -> Result<()>;
    /// In the order of `id`.
    fn above(&mut self, amount: i64, status: &str, visit: impl FnMut(Order)) -> Result<()>;
    fn by_status(&mut self) -> Result<Vec<Total>>;
    fn by_region(&mut self) -> Result<Vec<Total>>;
    /// Ties go to the lower `id`.
    fn ten_largest(&mut self, visit: impl FnMut(Order)) -> Result<()>;
}

fn order(id: u64, rows: u64) -> Order {
    let draw = |column: u64, bound: u64| pick(id * 8 + column, bound);
    Order {
        id: id as i64,
        customer: draw(0, rows.div_ceil(ORDERS_PER_CUSTOMER)) as i64,
        placed: draw(1, rows * TIMES_PER_ROW) as i64,
        status: STATUSES[draw(2, STATUSES.len() as u64) as usize].into(),
        amount: draw(3, AMOUNTS) as i64,
        note: format!("Leave it at door {} if nobody is in", draw(4, u32::MAX.into())),
    }
}

fn customer(id: u64) -> Customer {
    Customer {
        id: id as i64,
        name: format!("Customer {id}"),
        region: format!("Region {}", pick(!id, 50)),
    }
}

fn take_turn<E: Engine>(turn: &Turn) -> Result<Vec<Sample>> {
    let (mut engine, rows) = (E::open(turn)?, turn.entries);
    engine.insert_customers((0..rows.div_ceil(ORDERS_PER_CUSTOMER)).map(customer))?;
    let start = Instant::now();
    for first in (0..rows).step_by(ROWS_PER_COMMIT as usize) {
        engine.insert((first..rows.min(first + ROWS_PER_COMMIT)).map(|id| order(id, rows)))?;
    }
    engine.checkpoint()?;
    let inserting = start.elapsed().as_secs_f64();
    engine.analyze()?;

    // Reading every row through an index shows what was inserted, and warms the cache.
    let mut contents = Digest::default();
    engine.placed_in(0..i64::MAX, |order| add_order(&mut contents, &order))?;
    let measure = |workload: &&Workload| {
        let Work::Table(work) = workload.work else { bail!("it is no work on tables") };
        let (start, mut digest) = (Instant::now(), Digest::default());
        let operations = run(&mut engine, work, turn, &mut digest).context(workload.name)?;
        Ok(match work {
            TableWork::Insert => Sample::rate(rows, inserting, Some(contents)),
            _ => Sample::rate(operations, start.elapsed().as_secs_f64(), Some(digest)),
        })
    };
    turn.workloads.iter().map(measure).collect()
}

/// Returns the number of rows that it loaded, or that its queries were about.
fn run(engine: &mut impl Engine, work: TableWork, turn: &Turn, digest: &mut Digest) -> Result<u64> {
    let (rows, passes) = (turn.entries, 5 * turn.effort);
    let draws = match work {
        TableWork::Insert => 0,
        TableWork::ByKey => rows.div_ceil(2 * KEYS_PER_SNAPSHOT) * turn.effort,
        TableWork::Range => rows.div_ceil(2 * ROWS_PER_RANGE) * turn.effort,
        _ => passes,
    };
    for draw in 0..draws {
        let visit = |order: Order| add_order(digest, &order);
        match work {
            TableWork::Insert => {}
            TableWork::ByKey => {
                let keys = draw * KEYS_PER_SNAPSHOT..(draw + 1) * KEYS_PER_SNAPSHOT;
                engine.by_key(keys.map(|key| pick(key, rows) as i64), visit)?;
            }
            TableWork::Range => {
                let first = pick(draw, rows * TIMES_PER_ROW) as i64;
                engine.placed_in(first..first + (ROWS_PER_RANGE * TIMES_PER_ROW) as i64, visit)?;
            }
            TableWork::Filter => engine.above(
                (AMOUNTS * 9 / 10) as i64,
                STATUSES[draw as usize % STATUSES.len()],
                visit,
            )?,
            TableWork::Top => engine.ten_largest(visit)?,
            TableWork::Group => add_totals(digest, engine.by_status()?),
            TableWork::Join => add_totals(digest, engine.by_region()?),
        }
    }
    Ok(draws
        * match work {
            TableWork::ByKey => KEYS_PER_SNAPSHOT,
            TableWork::Range => ROWS_PER_RANGE,
            _ => rows,
        })
}

fn add_order(digest: &mut Digest, order: &Order) {
    let Order { id, customer, placed, status, amount, note } = order;
    digest.add([id, customer, placed, amount].map(|number| number.to_le_bytes()).as_flattened());
    [status, note].into_iter().for_each(|text| digest.add(text.as_bytes()));
}

fn add_totals(digest: &mut Digest, mut totals: Vec<Total>) {
    totals.sort();
    digest.add(format!("{totals:?}").as_bytes());
}
