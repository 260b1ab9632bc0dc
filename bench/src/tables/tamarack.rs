//! Tamarack's tables, with its default settings.

use std::ops::Range;

use anyhow::Result;
use tamarack::prelude::*;
use tamarack::{Config, Database, Durability, Record, Rows, Table};

use super::{Customer, Engine, Order, Total};
use crate::turn::Turn;

pub(super) struct Tamarack {
    db: Database,
    orders: Table<Order>,
    customers: Table<Customer>,
    joined: Table<Record>,
}

fn insert_all<R: Row>(table: &Table<R>, rows: impl Iterator<Item = R>) -> Result<()> {
    let txn = table.database().begin();
    for row in rows {
        table.insert(&txn, &row)?;
    }
    Ok(txn.commit()?)
}

fn visit_all(mut rows: Rows<'_, Order>, mut visit: impl FnMut(Order)) -> Result<()> {
    Ok(rows.try_for_each(|order| order.map(&mut visit))?)
}

fn totals(table: &Table<Record>, query: &str) -> Result<Vec<Total>> {
    let total = |row: Record| Ok((row.get("name")?, row.get("orders")?, row.get("total")?));
    table.project(None, query, args![])?.map(|row| total(row?)).collect()
}

impl Engine for Tamarack {
    fn open(turn: &Turn) -> Result<Self> {
        let config = Config::at(turn.dir.join("bench")).cache_size(turn.cache_size);
        let db = Database::open(config.durability(Durability::NoSync))?;
        let (orders, customers) = (db.open_table()?, db.open_table()?);
        Ok(Self { orders, customers, joined: db.open_join("o=Order : c=Customer")?, db })
    }

    fn insert_customers(&mut self, customers: impl Iterator<Item = Customer>) -> Result<()> {
        insert_all(&self.customers, customers)
    }

    fn insert(&mut self, orders: impl Iterator<Item = Order>) -> Result<()> {
        insert_all(&self.orders, orders)
    }

    fn checkpoint(&mut self) -> Result<()> {
        Ok(self.db.checkpoint()?)
    }

    fn by_key(
        &mut self,
        mut ids: impl Iterator<Item = i64>,
        mut visit: impl FnMut(Order),
    ) -> Result<()> {
        let snapshot = self.db.begin_read();
        Ok(ids.try_for_each(|id| self.orders.load(&snapshot, id).map(&mut visit))?)
    }

    fn placed_in(&mut self, times: Range<i64>, visit: impl FnMut(Order)) -> Result<()> {
        let query = "{+placed, +id, *} placed >= ? && placed < ?";
        visit_all(self.orders.select(None, query, args![times.start, times.end])?, visit)
    }

    fn above(&mut self, amount: i64, status: &str, visit: impl FnMut(Order)) -> Result<()> {
        visit_all(
            self.orders.select(
                None,
                "{+id, *} amount > ? && status == ?",
                args![amount, status],
            )?,
            visit,
        )
    }

    fn by_status(&mut self) -> Result<Vec<Total>> {
        totals(&self.orders.records(), "{name = status; orders = count(), total = sum(amount)}")
    }

    fn by_region(&mut self) -> Result<Vec<Total>> {
        totals(
            &self.joined,
            "{name = c.region; orders = count(), total = sum(o.amount)} o.customer == c.id",
        )
    }

    fn ten_largest(&mut self, visit: impl FnMut(Order)) -> Result<()> {
        visit_all(self.orders.query("{-amount, +id, *}")?.limit(10).rows(None, args![])?, visit)
    }
}
