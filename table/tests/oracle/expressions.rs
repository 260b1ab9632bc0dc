//! Random expressions. Each node of the tree is printed in both languages as it is made.

use fastrand::Rng;
use tamarack_table::Datum;

use crate::values::{Kind, comparand, list, literal, pick, sql_literal, value};
use crate::world::World;

/// Below this, arithmetic is exact even in an `f32`.
const EXACT: f64 = 1.6e7;

#[derive(Clone)]
pub(crate) struct Expr {
    pub(crate) ours: String,
    pub(crate) sql: String,
    pub(crate) kind: Kind,
    /// Its greatest size, in units of its smallest fraction.
    pub(crate) bound: f64,
}

impl Expr {
    pub(crate) fn column(name: &str, kind: Kind, bound: f64) -> Self {
        Self { ours: name.into(), sql: format!("[{name}]"), kind, bound }
    }

    /// Fills `$0`, `$1` and so on with `parts`.
    pub(crate) fn of(kind: Kind, ours: &str, sql: &str, parts: &[&Self]) -> Self {
        let (mut ours, mut sql) = (format!("({ours})"), format!("({sql})"));
        for (place, part) in parts.iter().enumerate() {
            ours = ours.replace(&format!("${place}"), &part.ours);
            sql = sql.replace(&format!("${place}"), &part.sql);
        }
        Self { ours, sql, kind, bound: parts.iter().map(|it| it.bound).product::<f64>() * 2.0 }
    }

    pub(crate) fn test(ours: &str, sql: &str, parts: &[&Self]) -> Self {
        Self::of(Kind::Bool, ours, sql, parts)
    }

    fn constant(value: &Datum, kind: Kind) -> Self {
        Self { ours: literal(value), sql: format!("({})", sql_literal(value)), kind, bound: 32.0 }
    }

    pub(crate) fn is_number(&self) -> bool {
        matches!(self.kind, Kind::Int | Kind::Real)
    }

    pub(crate) fn compares_with(&self, other: &Self) -> bool {
        self.kind == other.kind || self.is_number() && other.is_number()
    }
}

/// What an argument must be.
#[derive(Clone, Copy)]
pub(crate) enum Parameter {
    One(Kind),
    List(Kind),
}

impl Parameter {
    pub(crate) fn value(self, rng: &mut Rng) -> Datum {
        match self {
            Self::One(_) if rng.u8(..12) == 0 => Datum::Null,
            Self::One(kind) => comparand(rng, kind),
            Self::List(kind) => {
                let count = pick(rng, &[0, 1, 2, 3, 3, 4, 5, 8]);
                Datum::List((0..count).map(|_| Self::One(kind).value(rng)).collect())
            }
        }
    }
}

/// SQL has `@1@` where the query has `?1`.
pub(crate) fn bind(sql: &str, arguments: &[Datum]) -> String {
    let numbered = (1..).zip(arguments);
    numbered.fold(sql.into(), |sql, (n, it)| sql.replace(&format!("@{n}@"), &sql_literal(it)))
}

pub(crate) struct Generator<'a> {
    pub(crate) rng: Rng,
    pub(crate) world: &'a World,
    /// Of the query that is being made.
    pub(crate) parameters: Vec<Parameter>,
    /// How the views were made, for the report of a failure.
    pub(crate) story: Vec<String>,
    names: usize,
}

impl<'a> Generator<'a> {
    pub(crate) fn new(world: &'a World, rng: Rng) -> Self {
        Self { rng, world, parameters: Vec::new(), story: Vec::new(), names: 0 }
    }

    pub(crate) fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    pub(crate) fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        pick(&mut self.rng, items)
    }

    pub(crate) fn name(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}{}", self.names)
    }

    pub(crate) fn find(&mut self, fields: &[Expr], test: impl Fn(&Expr) -> bool) -> Option<Expr> {
        let found: Vec<&Expr> = fields.iter().filter(|it| test(it)).collect();
        self.rng.choice(found).cloned()
    }

    fn parameter(&mut self, parameter: Parameter, kind: Kind) -> Expr {
        self.parameters.push(parameter);
        let number = self.parameters.len();
        Expr { ours: format!("?{number}"), sql: format!("(@{number}@)"), kind, bound: 1.0 }
    }

    /// Something that reads at least one of `fields`.
    pub(crate) fn scalar(&mut self, fields: &[Expr], depth: u32) -> Expr {
        if depth == 0 {
            return self.pick(fields);
        }
        let first = self.scalar(fields, depth - 1);
        let kind = first.kind;
        let constant = Expr::constant(&value(&mut self.rng, kind), kind);
        let other = self.find(fields, |it| it.kind == kind).filter(|_| self.rng.bool());
        let other = other.unwrap_or(constant);
        let same = |kind, form: &str, parts: &[&Expr]| Expr::of(kind, form, form, parts);
        let made = match (kind, self.rng.u8(..8)) {
            (_, 0) => same(kind, "coalesce($0, $1)", &[&first, &other]),
            (_, 1) => {
                let test = Expr { bound: 1.0, ..self.predicate(fields, 0) };
                same(kind, "iif($0, $1, $2)", &[&test, &first, &other])
            }
            (_, 2) => self.predicate(fields, 0),
            (Kind::Int, 3) => {
                same(kind, self.pick(&["$0 / 2", "$0 % 3", "$0 / -3", "abs($0)"]), &[&first])
            }
            (Kind::Real, 3) => same(kind, self.pick(&["round($0)", "abs($0)", "-($0)"]), &[&first]),
            (Kind::Int | Kind::Real, _) => {
                let mixed = self.find(fields, Expr::is_number).filter(|_| self.one_in(3));
                let other = mixed.unwrap_or(other);
                let kind = if other.kind == kind { kind } else { Kind::Real };
                // With a signed operand first, unsigned columns cannot go below zero.
                let form = self.pick(&["$0 + $1", "-1 + $0 - $1", "$0 * $1"]);
                same(kind, form, &[&first, &other])
            }
            (Kind::Text, 3..6) => same(kind, self.pick(&["lower($0)", "upper($0)"]), &[&first]),
            (Kind::Text, _) => Expr { bound: 8.0, ..same(Kind::Int, "length($0)", &[&first]) },
            (Kind::Date, _) => {
                let (name, code) = self.pick(&[("year", 'Y'), ("month", 'm'), ("day", 'd')]);
                let sql = format!("strftime('%{code}', $0) + 0");
                Expr {
                    bound: 2100.0,
                    ..Expr::of(Kind::Int, &format!("{name}($0)"), &sql, &[&first])
                }
            }
            _ => Expr::test("!$0", "not $0", &[&first]),
        };
        if made.is_number() && made.bound > EXACT { first } else { made }
    }

    pub(crate) fn compare(&mut self, left: &Expr, right: &Expr) -> Expr {
        let form = format!("$0 {} $1", self.pick(&["==", "!=", "<", "<=", ">", ">="]));
        Expr::test(&form, &form, &if self.one_in(4) { [right, left] } else { [left, right] })
    }

    /// A test of `subject` against constants, which an index could answer.
    pub(crate) fn restriction(&mut self, subject: &Expr) -> Expr {
        let kind = subject.kind;
        let is_argument = self.rng.bool();
        let mut operand = || match is_argument {
            true => self.parameter(Parameter::One(kind), kind),
            false => Expr::constant(&comparand(&mut self.rng, kind), kind),
        };
        let (first, second) = (operand(), operand());
        let parts = [subject, &first, &second];
        match (kind, self.rng.u8(..14)) {
            (Kind::Text, 0..3) => {
                let (ours, sql) = self.pick(&[
                    ("starts_with($0, $1)", "substr($0, 1, length($1)) = $1"),
                    ("starts_with($0, $1)", "instr($0, $1) = 1"),
                    ("ends_with($0, $1)", "substr($0, length($0) - length($1) + 1) = $1"),
                    ("contains($0, $1)", "instr($0, $1) > 0"),
                ]);
                Expr::test(ours, sql, &parts)
            }
            (_, 0..4) => Expr::test("$0 == $1", "iif($1 is null, $0 is null, $0 = $1)", &parts),
            (_, 4) => Expr::test("$0 != $1", "iif($1 is null, $0 notnull, $0 != $1)", &parts),
            (_, 5) if self.one_in(3) => Expr::test("$0 == null", "$0 is null", &parts),
            (_, 5) => Expr::test("$0 != null", "$0 notnull", &parts),
            (_, 6 | 7) => {
                let items = if is_argument {
                    self.parameter(Parameter::List(kind), kind)
                } else {
                    let items: Vec<_> = (0..4).map(|_| comparand(&mut self.rng, kind)).collect();
                    Expr::constant(&Datum::List(items), kind)
                };
                Expr::test("$0 in $1", "$0 in $1", &[subject, &items])
            }
            (_, 8) => {
                let (low, high) = (self.pick(&[">", ">="]), self.pick(&["<", "<="]));
                let sql = format!("$0 {low} $1 and $0 {high} $2");
                Expr::test(&sql.replace("and", "&&"), &sql, &parts)
            }
            (_, 9) => {
                let items = list(["$1".to_owned(), "$2".to_owned()]);
                Expr::test(&format!("$0 in [{items}]"), &format!("$0 in ({items})"), &parts)
            }
            _ => {
                let operator = self.pick(&["<", "<=", ">", ">=", ">", ">="]);
                let form = self.pick(&["$0 # $1", "$0 # $1", "$1 # $0"]).replace('#', operator);
                Expr::test(&form, &form, &parts)
            }
        }
    }

    pub(crate) fn predicate(&mut self, fields: &[Expr], depth: u32) -> Expr {
        if depth > 0 && self.rng.bool() {
            // Terms on one column make ranges that overlap.
            let one = [self.pick(fields)];
            let fields = if self.one_in(3) { &one } else { fields };
            let parts = [&self.predicate(fields, depth - 1), &self.predicate(fields, depth - 1)];
            return match self.rng.u8(..7) {
                0 => Expr::test("!($0 && $1)", "not ($0 and $1)", &parts),
                1 => Expr::test("!$0 || $1", "not $0 or $1", &parts),
                2 | 3 => Expr::test("$0 && $1", "$0 and $1", &parts),
                _ => Expr::test("$0 || $1", "$0 or $1", &parts),
            };
        }
        let depth = u32::from(self.one_in(5));
        let subject = self.scalar(fields, depth);
        match self.find(fields, |it| it.compares_with(&subject)) {
            _ if subject.kind == Kind::Bool && self.rng.bool() => subject,
            Some(other) if self.one_in(8) => self.compare(&subject, &other),
            _ => self.restriction(&subject),
        }
    }
}
