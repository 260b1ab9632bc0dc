//! SQLite's tables, keyed by row id, with prepared statements and statistics.

use std::ops::Range;

use anyhow::Result;
use rusqlite::{Connection, Params, Row, params};

use super::{Customer, Engine, Order, Total};
use crate::engines::Commit;
use crate::engines::sqlite::{checkpoint, open_writer, transact};
use crate::turn::Turn;

pub(super) struct Sqlite(Connection);

fn order(row: &Row) -> rusqlite::Result<Order> {
    let (id, customer, placed, status, amount, note) = row.try_into()?;
    Ok(Order { id, customer, placed, status, amount, note })
}

impl Sqlite {
    fn visit_all(
        &self,
        query: &str,
        arguments: impl Params,
        mut visit: impl FnMut(Order),
    ) -> Result<()> {
        Ok(self
            .0
            .prepare_cached(query)?
            .query_map(arguments, order)?
            .try_for_each(|order| order.map(&mut visit))?)
    }

    fn totals(&self, query: &str) -> Result<Vec<Total>> {
        Ok(self
            .0
            .prepare_cached(query)?
            .query_map([], |row| row.try_into())?
            .collect::<Result<_, _>>()?)
    }
}

impl Engine for Sqlite {
    fn open(turn: &Turn) -> Result<Self> {
        let connection =
            open_writer(&turn.dir.join("bench.sqlite"), Commit::Lazy, turn.cache_size)?;
        connection.execute_batch(
            "PRAGMA temp_store = MEMORY;
             CREATE TABLE customers (id INTEGER PRIMARY KEY, name TEXT NOT NULL, region TEXT NOT NULL);
             CREATE TABLE orders (
                 id INTEGER PRIMARY KEY, customer INTEGER NOT NULL, placed INTEGER NOT NULL,
                 status TEXT NOT NULL, amount INTEGER NOT NULL, note TEXT NOT NULL
             );
             CREATE INDEX by_customer ON orders (customer);
             CREATE INDEX by_placed ON orders (placed);",
        )?;
        Ok(Self(connection))
    }

    fn insert_customers(&mut self, customers: impl Iterator<Item = Customer>) -> Result<()> {
        transact(&self.0, "BEGIN", || {
            let mut insert = self.0.prepare_cached("INSERT INTO customers VALUES (?, ?, ?)")?;
            for Customer { id, name, region } in customers {
                insert.execute(params![id, name, region])?;
            }
            Ok(())
        })
    }

    fn insert(&mut self, orders: impl Iterator<Item = Order>) -> Result<()> {
        transact(&self.0, "BEGIN", || {
            let mut insert =
                self.0.prepare_cached("INSERT INTO orders VALUES (?, ?, ?, ?, ?, ?)")?;
            for Order { id, customer, placed, status, amount, note } in orders {
                insert.execute(params![id, customer, placed, status, amount, note])?;
            }
            Ok(())
        })
    }

    fn checkpoint(&mut self) -> Result<()> {
        checkpoint(&self.0)
    }

    fn analyze(&mut self) -> Result<()> {
        Ok(self.0.execute_batch("ANALYZE")?)
    }

    fn by_key(
        &mut self,
        mut ids: impl Iterator<Item = i64>,
        mut visit: impl FnMut(Order),
    ) -> Result<()> {
        transact(&self.0, "BEGIN", || {
            let mut select = self.0.prepare_cached("SELECT * FROM orders WHERE id = ?")?;
            Ok(ids.try_for_each(|id| select.query_row([id], order).map(&mut visit))?)
        })
    }

    fn placed_in(&mut self, times: Range<i64>, visit: impl FnMut(Order)) -> Result<()> {
        let query = "SELECT * FROM orders WHERE placed >= ? AND placed < ? ORDER BY placed, id";
        self.visit_all(query, [times.start, times.end], visit)
    }

    fn above(&mut self, amount: i64, status: &str, visit: impl FnMut(Order)) -> Result<()> {
        let query = "SELECT * FROM orders WHERE amount > ? AND status = ? ORDER BY id";
        self.visit_all(query, params![amount, status], visit)
    }

    fn by_status(&mut self) -> Result<Vec<Total>> {
        self.totals("SELECT status, count(*), sum(amount) FROM orders GROUP BY status")
    }

    fn by_region(&mut self) -> Result<Vec<Total>> {
        self.totals(
            "SELECT c.region, count(*), sum(o.amount) FROM orders o JOIN customers c ON o.customer = c.id
             GROUP BY c.region",
        )
    }

    fn ten_largest(&mut self, visit: impl FnMut(Order)) -> Result<()> {
        self.visit_all("SELECT * FROM orders ORDER BY amount DESC, id LIMIT 10", [], visit)
    }
}
