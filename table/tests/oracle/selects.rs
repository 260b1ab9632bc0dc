//! Random queries over a source: plain ones, aggregates and windows.

use crate::expressions::{Expr, Generator};
use crate::sources::Source;
use crate::values::{Kind, list};

pub(crate) struct Select {
    pub(crate) ours: String,
    pub(crate) sql: String,
    pub(crate) fields: Vec<Expr>,
    /// The places of the fields that it sorts by.
    pub(crate) sorted: Vec<usize>,
}

#[derive(Clone)]
struct Item {
    name: String,
    value: Expr,
    /// Our prefix and SQL's suffix.
    direction: Option<(&'static str, &'static str)>,
}

const DIRECTIONS: [(&str, &str); 4] = [
    ("+", "nulls last"),
    ("-", "desc nulls first"),
    ("+!", "nulls first"),
    ("-!", "desc nulls last"),
];

impl Item {
    fn is_computed(&self) -> bool {
        self.name != self.value.ours
    }

    fn field(&self) -> Expr {
        Expr::column(&self.name, self.value.kind, self.value.bound)
    }

    fn ours(&self) -> String {
        let start = format!("{}{}", self.direction.map_or("", |it| it.0), self.name);
        if self.is_computed() { format!("{start} = {}", self.value.ours) } else { start }
    }
}

fn clause(start: &str, parts: impl IntoIterator<Item = String>) -> String {
    let parts = list(parts);
    if parts.is_empty() { parts } else { format!(" {start} {parts}") }
}

impl Generator<'_> {
    fn item(&mut self, value: Expr, is_sorted: bool) -> Item {
        let direction = is_sorted.then(|| self.pick(&DIRECTIONS));
        Item { name: self.name("n"), value, direction }
    }

    /// Adds up to `count` items.
    fn add_items(&mut self, items: &mut Vec<Item>, fields: &[Expr], count: usize, sorted: usize) {
        for place in 0..count {
            let depth = self.pick(&[0, 0, 0, 0, 0, 1, 1, 2]);
            let value = self.scalar(fields, depth);
            let mut item = self.item(value, place < sorted);
            let is_new = items.iter().all(|it| it.name != item.value.ours);
            if is_new && fields.iter().any(|it| it.ours == item.value.ours) && !self.one_in(8) {
                item.name = item.value.ours.clone();
            }
            items.push(item);
        }
    }

    fn call(&mut self, fields: &[Expr], frame: &str, over: &str, has_ends: bool) -> Expr {
        let depth = u32::from(self.one_in(4) && !has_ends);
        let argument = self.scalar(fields, depth);
        let mut names = vec!["count", "min", "max"];
        if argument.is_number() && argument.bound < 1e6 {
            names.extend(["sum", "sum", "avg"]);
        }
        names.extend(["first", "last"].into_iter().filter(|_| has_ends));
        let name = self.pick(&names);
        let (kind, bound) = match name {
            "count" => (Kind::Int, 1e4),
            "avg" => (Kind::Rounded, 0.0),
            "sum" => (argument.kind, argument.bound * 1e4),
            _ => (argument.kind, argument.bound),
        };
        if name == "count" && self.rng.bool() {
            let ours = format!("count({})", frame.trim_start_matches(", "));
            return Expr { ours, sql: format!("count(*){over}"), kind, bound };
        }
        let suffix = if matches!(name, "first" | "last") { "_value" } else { "" };
        let sql = format!("{name}{suffix}({}){over}", argument.sql);
        Expr { ours: format!("{name}({}{frame})", argument.ours), sql, kind, bound }
    }

    fn frame(&mut self, unit: &str) -> (String, String) {
        let reach = self.pick(&[2, 2, 4, 40, 300]);
        let scale = if unit == "range" && self.rng.bool() { 0.25 } else { 1.0 };
        let mut ends = [(); 2].map(|()| self.rng.i32(-reach..=reach));
        ends.sort_unstable();
        let [start, end] = [(ends[0], "preceding"), (ends[1], "following")].map(|(at, far)| {
            let at = f64::from(at) * scale;
            match at {
                _ if self.one_in(4) => (String::new(), format!("unbounded {far}")),
                0.0 => ("0".into(), "current row".into()),
                ..0.0 => (at.to_string(), format!("{} preceding", -at)),
                _ => (at.to_string(), format!("{at} following")),
            }
        });
        let sql = format!("{unit} between {} and {}", start.1, end.1);
        (format!(", {unit}: {}..{}", start.0, end.0), sql)
    }

    /// Adds the items that order a partition, and gives the window functions.
    fn windows(&mut self, items: &mut Vec<Item>, fields: &[Expr]) -> Vec<Expr> {
        let (keys, count) = (items.len(), self.pick(&[1, 1, 2, 3]));
        self.add_items(items, fields, count, count);
        let partition = clause("partition by", items[..keys].iter().map(|it| it.value.sql.clone()));
        let sorted = |it: &Item| Some(format!("{} {}", it.value.sql, it.direction?.1));
        let order = clause("order by", items[keys..].iter().filter_map(sorted));
        let shown: Vec<Expr> = items.iter().map(|it| it.value.clone()).collect();
        let key = &shown[keys];
        let has_range = count == 1 && key.is_number() && key.bound < 1e12;
        let units = &["rows", "groups", "range", "range"][..if has_range { 4 } else { 2 }];
        let unit = self.pick(units);
        let mut calls = Vec::new();
        for _ in 0..self.rng.usize(1..3) {
            let (frame, sql) = self.frame(unit);
            let over = format!(" over ({partition}{order} {sql})");
            // Rows that tie come in any order, so where that matters only their keys are read.
            let has_ends = unit == "rows" || self.one_in(4);
            calls.push(self.call(if has_ends { &shown } else { fields }, &frame, &over, has_ends));
        }
        calls
    }

    pub(crate) fn select(&mut self, source: &Source, is_last: bool) -> Select {
        let fields = &source.fields[..];
        let (mut terms, mut before) = (source.condition.clone().unwrap_or_default(), Vec::new());
        // Few columns make it likely that an index covers the query or gives its order.
        let few: Vec<Expr> = (0..self.rng.usize(1..4)).map(|_| self.pick(fields)).collect();
        let fields = if self.one_in(3) { &few } else { fields };
        if source.condition.is_none() {
            for _ in 0..self.pick(if is_last { &[0, 1, 1, 1, 2] } else { &[0, 0, 0, 1, 1] }) {
                before.push(self.predicate(fields, 2));
            }
        }

        let (mut items, mut keys, mut group_by) = (Vec::new(), None, String::new());
        let shape = self.rng.u8(..10);
        if shape < 6 {
            let (count, sorted) = (self.rng.usize(1..6), self.pick(&[0, 0, 1, 1, 2, 3]));
            self.add_items(&mut items, fields, count, sorted);
        } else {
            let (count, sorted) = (self.pick(&[0, 1, 1, 2]), self.rng.usize(..3));
            self.add_items(&mut items, fields, count, sorted);
            keys = Some(count);
            let is_window = shape >= 8;
            let calls = if is_window {
                self.windows(&mut items, fields)
            } else {
                group_by = clause("group by", (1..=count).map(|it| it.to_string()));
                (0..self.rng.usize(1..4)).map(|_| self.call(fields, "", "", false)).collect()
            };
            for call in calls {
                let is_sorted = !is_window && self.one_in(4);
                let item = self.item(call, is_sorted);
                items.push(item);
            }
            if !is_last {
                let is_exact = |it: &Item| it.value.kind != Kind::Rounded;
                for item in items.iter_mut().filter(|it| !is_exact(it)) {
                    let Expr { ours, sql, .. } = &item.value;
                    let (ours, sql) =
                        (ours.replacen("avg", "count", 1), sql.replacen("avg", "count", 1));
                    item.value = Expr { ours, sql, kind: Kind::Int, bound: 1e4 };
                }
            }
        }

        let is_result = |it: &&Item| match keys {
            None => it.is_computed(),
            Some(_) => ["count(", "sum(", "min(", "max(", "first(", "last("]
                .iter()
                .any(|name| it.value.ours.starts_with(name)),
        };
        let results: Vec<Expr> = items.iter().filter(is_result).map(Item::field).collect();
        let after = (!results.is_empty() && self.one_in(4)).then(|| self.predicate(&results, 1));
        terms.extend(before.iter().chain(&after).map(|it| it.ours.clone()));

        let shown = |items: &[Item]| list(items.iter().map(Item::ours));
        let mut braces = match keys {
            None => shown(&items),
            Some(count) => format!("{}; {}", shown(&items[..count]), shown(&items[count..])),
        };
        if keys.is_none() && self.one_in(6) {
            braces += ", *";
            for field in &source.fields {
                if items.iter().any(|it| it.name == field.ours) {
                    continue;
                }
                if self.one_in(3) {
                    braces += &format!(", ~{}", field.ours);
                } else {
                    items.push(Item {
                        name: field.ours.clone(),
                        value: field.clone(),
                        direction: None,
                    });
                }
            }
        }
        let columns = list(items.iter().map(|it| format!("{} as [{}]", it.value.sql, it.name)));
        let before: String = before.iter().map(|it| format!(" and {}", it.sql)).collect();
        let ordering = |it: &Item| Some(format!("[{}] {}", it.name, it.direction?.1));
        let sql = format!(
            "select * from (select {columns} from {} where 1{before}{group_by}){}{}",
            source.sql,
            clause("where", after.map(|it| it.sql)),
            clause("order by", items.iter().filter(|_| is_last).filter_map(ordering)),
        );
        Select {
            ours: format!("{{{braces}}} {}", terms.join(" && ")),
            sql,
            fields: items.iter().map(Item::field).collect(),
            sorted: (0..items.len()).filter(|&it| items[it].direction.is_some()).collect(),
        }
    }
}
