//! Random changes of schema, against rows that are converted at once.

use std::collections::BTreeMap;

use fastrand::Rng;
use tamarack_table::{Column, DataType, Datum, Schema, SchemaBuilder, ToDatum};

use crate::fixture::*;

const TYPES: [&str; 15] = [
    "bool", "i8", "u8", "i32", "i64", "u64", "i128", "u128", "f32", "f64", "char", "text",
    "bigint", "decimal", "[i32]",
];

/// A column, with its value in each row.
struct Modelled {
    column: Column,
    values: BTreeMap<i64, Datum>,
    index: Option<&'static str>,
}

fn random_column(name: &str, rng: &mut Rng) -> Column {
    Column::new(name, rng.choice(TYPES).unwrap().parse::<DataType>().unwrap()).nullable(rng.bool())
}

fn fit(value: Datum, column: &Column) -> Datum {
    value.convert_lossy(column.data_type(), column.is_nullable())
}

fn random_value(column: &Column, rng: &mut Rng) -> Datum {
    let values = [
        Datum::Null,
        rng.i64(-300..300).to_datum(),
        rng.i64(..).to_datum(),
        2.5.to_datum(),
        "7".to_datum(),
    ];
    fit(rng.choice(values).unwrap(), column)
}

fn change(model: &mut Vec<Modelled>, ids: &[i64], name: &str, rng: &mut Rng) {
    let place = rng.usize(..model.len().max(1));
    match if model.is_empty() { 0 } else { rng.u8(..9) } {
        0 | 1 => {
            let mut column = random_column(name, rng);
            let mut value = fit(Datum::Null, &column);
            if rng.bool() {
                value = random_value(&column, rng);
                column = column.default_value(&value);
            }
            let values = ids.iter().map(|&id| (id, value.clone())).collect();
            model.insert(place, Modelled { column, values, index: None });
        }
        2 => drop(model.remove(place)),
        3 => {
            let old = &model[place].column;
            let renamed = Column::new(name, old.data_type()).nullable(old.is_nullable());
            model[place].column = renamed.renamed_from(old.name());
        }
        4 => rng.shuffle(model),
        5 => model[place].index = rng.choice([None, Some("+"), Some("-"), Some("+!")]).unwrap(),
        _ => {
            let Modelled { column, values, .. } = &mut model[place];
            *column = random_column(column.name(), rng);
            values.values_mut().for_each(|value| *value = fit(value.clone(), column));
        }
    }
}

fn schema(model: &[Modelled]) -> SchemaBuilder {
    let start = Schema::builder("T").column(Column::of::<i64>("id")).primary_key("id");
    model.iter().fold(start, |schema, it| match it.index {
        Some(sign) => schema.column(it.column.clone()).index(format!("{sign}{}", it.column.name())),
        None => schema.column(it.column.clone()),
    })
}

#[test]
fn random_changes_agree_with_a_model() {
    for seed in 0..scaled(30, 1000) {
        let (mut db, mut rng) = (TestDb::new(), Rng::with_seed(seed));
        let (mut model, mut ids) = (Vec::new(), Vec::new());
        for step in 0..40 {
            change(&mut model, &ids, &format!("c{step}"), &mut rng);
            let table = db.try_table(schema(&model), &lossy()).unwrap();
            let id = rng.i64(..).rem_euclid(25);
            let mut record = table.new_record().with("id", id).unwrap();
            for Modelled { column, values, .. } in &mut model {
                values.insert(id, random_value(column, &mut rng));
                record.set(column.name(), &values[&id]).unwrap();
            }
            table.store(None, &record).unwrap();
            if let Err(place) = ids.binary_search(&id) {
                ids.insert(place, id);
            }
            let row = |id: &i64| {
                [id.to_datum()]
                    .into_iter()
                    .chain(model.iter().map(|it| it.values[id].clone()))
                    .collect()
            };
            let expected: Vec<Vec<Datum>> = ids.iter().map(row).collect();
            assert_eq!(show(&table, ""), format!("{expected:?}"), "seed {seed}, step {step}");
            if step % 10 == 9 {
                assert_as_if_rebuilt(&table);
                db.reopen();
            }
        }
    }
}
