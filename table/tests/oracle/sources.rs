//! What a query reads: tables, derived views, concatenations and joins.

use std::mem;

use tamarack_table::{Table, Tables};

use crate::Outcome;
use crate::expressions::{Expr, Generator, bind};
use crate::values::{Kind, list};
use crate::world::COLUMNS;

pub(crate) struct Source {
    pub(crate) table: Table,
    /// What follows `from`.
    pub(crate) sql: String,
    pub(crate) fields: Vec<Expr>,
    /// For a join, the terms that its query must have. `sql` has each in its place.
    pub(crate) condition: Option<Vec<String>>,
    /// A guess, to keep joins small.
    pub(crate) rows: f64,
}

/// A part of a join.
struct Side {
    spec: String,
    aliases: Vec<String>,
    tables: Vec<Table>,
    sql: String,
    fields: Vec<Expr>,
    rows: f64,
}

/// The operator, SQL's join, and which sides' unmatched rows alone are kept.
const JOINS: [(&str, &str, bool); 10] = [
    (":", "inner", false),
    (":", "inner", false),
    ("::", "inner", false),
    (">:", "left", false),
    (">:", "left", false),
    (":<", "right", false),
    (">:<", "full", false),
    (">", "left", true),
    ("<", "right", true),
    ("><", "full", true),
];

impl Generator<'_> {
    pub(crate) fn source(&mut self, depth: u32, most_rows: f64) -> Outcome<Source> {
        match if depth == 0 { 0 } else { self.rng.u8(..20) } {
            0..8 => Ok(self.stored(most_rows)),
            8..12 => self.derived(depth - 1, most_rows),
            12 => self.concat(most_rows),
            13 => {
                let source = self.derived(depth - 1, most_rows)?;
                self.story.push("distinct".into());
                let sql = format!("(select distinct * from {})", source.sql);
                Ok(Source { table: source.table.distinct()?, sql, ..source })
            }
            _ => self.join(depth - 1),
        }
    }

    fn stored(&mut self, most_rows: f64) -> Source {
        let sizes = &self.world.sizes;
        let place = self.rng.usize(..sizes.iter().filter(|&&it| it as f64 <= most_rows).count());
        let table = self.world.tables[place].clone();
        self.story.push(table.schema().to_string());
        let bound = |name| match name {
            "id" | "u" => 512.0,
            "huge" => f64::INFINITY,
            _ => 32.0,
        };
        let fields = COLUMNS.map(|(name, kind)| Expr::column(name, kind, bound(name))).into();
        let (sql, rows) = (format!("T{place}"), sizes[place] as f64);
        Source { table, sql, fields, condition: None, rows }
    }

    fn derived(&mut self, depth: u32, most_rows: f64) -> Outcome<Source> {
        let outer = mem::take(&mut self.parameters);
        let source = self.source(depth, most_rows)?;
        let select = self.select(&source, false);
        let parameters = mem::replace(&mut self.parameters, outer);
        let arguments: Vec<_> = parameters.iter().map(|it| it.value(&mut self.rng)).collect();
        self.story.push(format!("derive {} with {arguments:?}", select.ours));
        let table = source.table.derive(&select.ours, &arguments)?;
        let sql = format!("({})", bind(&select.sql, &arguments));
        Ok(Source { table, sql, fields: select.fields, condition: None, rows: source.rows })
    }

    fn concat(&mut self, most_rows: f64) -> Outcome<Source> {
        let (first, second) = (self.stored(most_rows), self.stored(most_rows));
        self.story.push("concat".into());
        let sql = format!("(select * from {} union all select * from {})", first.sql, second.sql);
        let table = self.world.db.concat(&[first.table.clone(), second.table])?;
        Ok(Source { table, sql, rows: first.rows + second.rows, ..first })
    }

    fn join(&mut self, depth: u32) -> Outcome<Source> {
        let (count, mut terms) = (self.pick(&[2, 2, 2, 3, 3, 4]), Vec::new());
        let side = self.side(count, depth, true, &mut terms)?;
        self.story.push(format!("join {}", side.spec));
        let table = self.world.db.join(&side.spec, &side.tables)?;
        self.rng.shuffle(&mut terms);
        let Side { sql, fields, rows, .. } = side;
        Ok(Source { table, sql, fields, condition: Some(terms), rows })
    }

    /// A join to be joined again as `alias`. Its condition is left to the query over both.
    fn join_view(&mut self, alias: &str, terms: &mut Vec<String>) -> Outcome<Source> {
        let mut own = Vec::new();
        let Side { spec, aliases, tables, sql, fields, rows } = self.side(2, 0, false, &mut own)?;
        let qualified = |term: String, inner: &String| {
            term.replace(&format!("{inner}."), &format!("{alias}.{inner}."))
        };
        terms.extend(own.into_iter().map(|term| aliases.iter().fold(term, qualified)));
        self.story.push(format!("join {spec}"));
        Ok(Source {
            table: self.world.db.join(&spec, &tables)?,
            sql,
            fields,
            condition: Some(Vec::new()),
            rows,
        })
    }

    fn leaf(&mut self, depth: u32, terms: &mut Vec<String>) -> Outcome<Side> {
        let alias = self.name("j");
        let source = match self.rng.u8(..12) {
            0..3 => self.derived(depth.min(1), 50.0)?,
            3 => self.concat(20.0)?,
            4 if depth > 0 => self.join_view(&alias, terms)?,
            _ => self.stored(50.0),
        };
        let qualified =
            |it: &Expr| Expr::column(&format!("{alias}.{}", it.ours), it.kind, it.bound);
        let fields: Vec<Expr> = source.fields.iter().map(qualified).collect();
        let renamed = source.fields.iter().zip(&fields);
        let columns = list(renamed.map(|(old, new)| format!("{} as {}", old.sql, new.sql)));
        let mut sql = format!("(select {columns}, 1 as {alias} from {})", source.sql);
        // A term about a join would become a part of its condition.
        if source.condition.is_none() && self.one_in(4) {
            let term = self.predicate(&fields, 1);
            sql = format!("(select * from {sql} where {})", term.sql);
            terms.push(term.ours);
        }
        let (tables, rows) = (vec![source.table], source.rows);
        Ok(Side { spec: alias.clone(), aliases: vec![alias], tables, sql, fields, rows })
    }

    /// A term that reads both sides.
    fn link(&mut self, left: &Side, right: &Side, is_equality: bool) -> Expr {
        for _ in 0..20 {
            let depth = u32::from(self.one_in(8));
            let first = self.scalar(&left.fields, depth);
            match self.find(&right.fields, |it| it.compares_with(&first)) {
                Some(_) if first.kind == Kind::Bool && !self.one_in(8) => {}
                Some(second) if is_equality => {
                    return Expr::test("$0 == $1", "$0 = $1", &[&first, &second]);
                }
                Some(second) => return self.compare(&first, &second),
                None => {}
            }
        }
        let parts = [&self.predicate(&left.fields, 0), &self.predicate(&right.fields, 0)];
        Expr::test("$0 == $1", "$0 = $1", &parts)
    }

    fn side(
        &mut self,
        count: u32,
        depth: u32,
        is_top: bool,
        terms: &mut Vec<String>,
    ) -> Outcome<Side> {
        if count == 1 {
            return self.leaf(depth, terms);
        }
        let on_left = self.rng.u32(1..count);
        let left = self.side(on_left, depth, false, terms)?;
        let right = self.side(count - on_left, depth, false, terms)?;
        let (operator, kind, is_anti) = self.pick(&JOINS);
        let pairs = left.rows * right.rows;
        let is_loose = is_top && pairs < 700.0 && self.one_in(3);
        let mut on = vec![self.link(&left, &right, !is_loose)];
        if pairs > 2000.0 || self.one_in(5) {
            let is_equality = pairs > 2000.0 || self.rng.bool();
            on.push(self.link(&left, &right, is_equality));
        } else if is_loose && self.rng.bool() {
            let parts = [&self.link(&left, &right, true), &self.link(&left, &right, true)];
            on = vec![Expr::test("$0 || $1", "$0 or $1", &parts)];
        }
        terms.extend(on.iter().map(|it| it.ours.clone()));
        let on: Vec<&str> = on.iter().map(|it| &it.sql[..]).collect();

        let (has_left, has_right) = (self.name("m"), self.name("m"));
        let mut after =
            if is_anti { format!("({has_left} + {has_right}) is null") } else { "1".into() };
        if is_top && kind != "inner" && self.one_in(4) {
            let is_left = kind == "right" || kind == "full" && self.rng.bool();
            let alias = self.pick(if is_left { &left.aliases } else { &right.aliases });
            let (ours, sql) = self.pick(&[("==", "is"), ("==", "is"), ("!=", "is not")]);
            terms.push(format!("{alias} {ours} null"));
            after += &format!(" and {alias} {sql} null");
        }
        // A limit keeps SQLite from flattening, so it joins just as is written.
        let sql = format!(
            "(select * from (select *, 1 as {has_left} from {} limit -1) {kind} join \
             (select *, 1 as {has_right} from {} limit -1) on {} where {after})",
            left.sql,
            right.sql,
            on.join(" and ")
        );
        let enclosed = |side: &Side, is_needed: bool| match side.tables.len() > 1 && is_needed {
            true => format!("({})", side.spec),
            false => side.spec.clone(),
        };
        Ok(Side {
            spec: format!(
                "{} {operator} {}",
                enclosed(&left, self.rng.bool()),
                enclosed(&right, true)
            ),
            rows: (pairs / 10f64.powi(on.len() as i32)).max(left.rows).max(right.rows),
            aliases: [left.aliases, right.aliases].concat(),
            tables: [left.tables, right.tables].concat(),
            fields: [left.fields, right.fields].concat(),
            sql,
        })
    }
}
