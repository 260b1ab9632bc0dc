//! Random tables, with the same rows in Tamarack and in SQLite.

use fastrand::Rng;
use rusqlite::Connection;
use tamarack_remote::internal::open_under_test;
use tamarack_table::{Column, DataType, Datum, Schema, Table, Tables, args};
use tamarack_txn::{Config, Database, Transaction};

use crate::Outcome;
use crate::values::{Kind, edge, list, pick, sql_literal, value};

/// Every table has these, in types of its own. `id` is unique, and `u` is unique or null.
pub(crate) const COLUMNS: [(&str, Kind); 13] = [
    ("id", Kind::Int),
    ("u", Kind::Int),
    ("a", Kind::Int),
    ("b", Kind::Int),
    ("f", Kind::Real),
    ("d", Kind::Real),
    ("s", Kind::Text),
    ("t", Kind::Text),
    ("p", Kind::Bool),
    ("born", Kind::Date),
    ("huge", Kind::Int),
    ("widened", Kind::Int),
    ("added", Kind::Int),
];

pub(crate) struct World {
    pub(crate) db: Database,
    pub(crate) sqlite: Connection,
    pub(crate) tables: Vec<Table>,
    /// About how many rows each table has.
    pub(crate) sizes: Vec<usize>,
}

fn column(rng: &mut Rng, name: &str, kind: Kind) -> Column {
    use DataType::*;
    let data_type = match (name, kind) {
        ("id" | "u", _) => pick(rng, &[I16, I32, I64, U16, U32, U64]),
        ("widened", _) => I8,
        ("huge", _) => pick(rng, &[I8, I32, I64, I64, I128, U8, U32, U64, BigInt]),
        ("d", _) => Decimal,
        (_, Kind::Int) => pick(rng, &[I8, I16, I32, I32, I64, I64, I128, U8, U32, U64, BigInt]),
        (_, Kind::Real | Kind::Rounded) => pick(rng, &[F32, F64]),
        (_, Kind::Text) => Text,
        (_, Kind::Bool) => Bool,
        (_, Kind::Date) => Date,
    };
    Column::new(name, data_type).nullable(name == "u" || name != "id" && rng.u8(..3) > 0)
}

fn key(rng: &mut Rng, names: &[&str]) -> String {
    list(names.iter().map(|name| format!("{}{name}", pick(rng, &["+", "+", "-", "+!", "-!"]))))
}

fn some_names(rng: &mut Rng, from: usize, to: usize, count: usize) -> Vec<&'static str> {
    let mut names: Vec<&str> = COLUMNS[from..to].iter().map(|it| it.0).collect();
    rng.shuffle(&mut names);
    names[..count].to_vec()
}

impl World {
    pub(crate) fn new(rng: &mut Rng) -> Outcome<Self> {
        let (db, sqlite) = (open_under_test(Config::in_memory())?, Connection::open_in_memory()?);
        let sizes = vec![rng.usize(..10), 16, 24, 30, 40, 400];
        let mut world = Self { db, sqlite, tables: Vec::new(), sizes };
        (0..world.sizes.len()).try_for_each(|place| world.create(rng, place))?;
        Ok(world)
    }

    /// Half of the rows are written before a column is widened, one is added and indexes are made.
    fn create(&mut self, rng: &mut Rng, place: usize) -> Outcome {
        let (name, names) = (format!("T{place}"), list(COLUMNS.map(|it| it.0.to_owned())));
        self.sqlite.execute_batch(&format!("create table {name} ({names})"))?;
        let mut builder = Schema::builder(name);
        for (name, kind) in &COLUMNS[..12] {
            builder = builder.column(column(rng, name, *kind));
        }
        let count = pick(rng, &[0, 0, 1, 1, 2]);
        let primary = [some_names(rng, 2, 11, count), vec!["id"]].concat();
        if rng.u8(..5) > 0 {
            builder = builder.primary_key(key(rng, &primary));
        }
        self.tables.push(self.db.open_records(&builder.clone().build()?)?);
        let size = self.sizes[place];
        (0..size / 2).try_for_each(|id| self.insert(rng, None, place, id))?;

        let wider = pick(rng, &[DataType::I16, DataType::I64, DataType::BigInt]);
        builder = builder.column(Column::new("widened", wider).nullable(true));
        builder = builder.column(Column::new("added", DataType::I32).nullable(true));
        let unique = pick(rng, &[&["u"][..], &["u"], &["b", "u"]]);
        builder = builder.alternate_key(key(rng, unique));
        for _ in 0..rng.usize(2..7) {
            let count = rng.usize(1..4);
            let mut names = some_names(rng, 2, 13, count);
            if rng.u8(..3) == 0 {
                for name in [primary.clone(), some_names(rng, 1, 13, 4)].concat() {
                    names.extend((!names.contains(&name)).then_some(name));
                }
            }
            builder = builder.index(key(rng, &names));
        }
        self.tables[place] = self.db.open_records(&builder.build()?)?;
        (size / 2..size).try_for_each(|id| self.insert(rng, None, place, id))
    }

    fn insert(&self, rng: &mut Rng, txn: Option<&Transaction>, place: usize, id: usize) -> Outcome {
        let table = &self.tables[place];
        let (mut record, mut values) = (table.new_record(), Vec::new());
        for (name, kind) in COLUMNS {
            let Some(column) = table.schema().columns().iter().find(|it| it.name() == name) else {
                values.push("null".into());
                continue;
            };
            let value = match name {
                _ if column.is_nullable() && rng.u8(..6) == 0 => Datum::Null,
                "huge" => Datum::Int(edge(rng)).convert_lossy(column.data_type(), false),
                "id" => Datum::Int(id as i64),
                "u" => Datum::Int(id as i64 ^ 5),
                _ => value(rng, kind).convert_lossy(column.data_type(), false),
            };
            values.push(sql_literal(&value));
            record.set(name, value)?;
        }
        table.insert(txn, &record)?;
        Ok(self.sqlite.execute_batch(&format!("insert into T{place} values ({})", list(values)))?)
    }

    /// Deletes, replaces and adds some rows of each table.
    pub(crate) fn change(&self, rng: &mut Rng, txn: Option<&Transaction>) -> Outcome {
        for (place, table) in self.tables.iter().enumerate() {
            for _ in 0..self.sizes[place] / 8 + 2 {
                let id = rng.usize(..self.sizes[place] + 4);
                let deleted = table.query("id == ?")?.delete_all(txn, args![id])?;
                let sql = format!("delete from T{place} where id = {id}");
                assert_eq!(deleted, self.sqlite.execute(&sql, [])? as u64, "{sql}");
                if rng.u8(..4) > 0 {
                    self.insert(rng, txn, place, id)?;
                }
            }
        }
        Ok(())
    }
}
