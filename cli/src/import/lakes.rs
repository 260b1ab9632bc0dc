//! Delta tables as inputs. They declare their types, so they need no survey.

use anyhow::{Context, Result, bail};
use tamarack::{Column, DataType, Datum, Schema};

use super::options::Options;
use super::plan::{Plan, check_agreement, check_conflicts, column_list, with_keys};
use crate::lake::Lake;
use crate::progress;
use crate::quoting::excerpt;

impl Plan {
    /// As [`Plan::new`], for Delta tables.
    pub(crate) fn of_lakes(
        name: &str,
        lakes: Vec<Lake>,
        existing: Option<&Schema>,
        options: &Options,
    ) -> Result<Self> {
        let schema = match existing {
            Some(schema) => check_agreement(schema, options).map(|()| schema.clone())?,
            None => new_schema(name, &lakes, options)?,
        };
        check_conflicts(&schema, options)?;
        for lake in &lakes {
            let is_known = |name| schema.column(name).is_some_and(|it| !it.is_hidden());
            if let Some(extra) = columns(lake).iter().find(|it| !is_known(it.name())) {
                let extra = excerpt(extra.name().as_bytes());
                bail!("{}: {extra} is not a column of the table {schema}", lake.name);
            }
        }
        Ok(Self { schema, is_append: existing.is_some(), files: Vec::new(), lakes })
    }
}

fn columns(lake: &Lake) -> &[Column] {
    lake.table.schema().columns()
}

fn new_schema(name: &str, lakes: &[Lake], options: &Options) -> Result<Schema> {
    let mut names: Vec<&str> = Vec::new();
    for column in lakes.iter().flat_map(columns) {
        names.extend((!names.contains(&column.name())).then_some(column.name()));
    }
    let key = options.key.as_deref().map(|list| column_list("--key", list, &names));
    let (key, mut builder) = (key.transpose()?.unwrap_or_default(), Schema::builder(name));
    for &name in &names {
        let each = || lakes.iter().map(|lake| lake.table.schema().column(name));
        let types = || each().flatten().map(Column::data_type);
        let given = options.types.iter().rfind(|it| it.0 == name).map(|it| it.1);
        let widest = || types().find(|&wide| types().all(|it| it.widens_to(wide)));
        let data_type = given.or(options.text.then_some(DataType::Text)).or_else(widest);
        let data_type = data_type.with_context(|| {
            format!(
                "the Delta tables differ in the type of {}; see --type",
                excerpt(name.as_bytes())
            )
        })?;
        let is_nullable = each().any(|column| column.is_none_or(Column::is_nullable))
            && key.iter().all(|part| part.0 != name);
        builder = builder.column(Column::new(name, data_type).nullable(is_nullable));
    }
    Ok(with_keys(builder, &names, options)?.build()?)
}

/// Lends each row's values, one for each column that is not hidden. Returns how many they were.
pub(super) fn read_rows(
    lake: &Lake,
    schema: &Schema,
    mut take: impl FnMut(&[Datum]) -> Result<()>,
) -> Result<u64> {
    let shown = || schema.columns().iter().filter(|column| !column.is_hidden());
    let places: Vec<usize> = columns(lake)
        .iter()
        .filter_map(|column| shown().position(|it| it.name() == column.name()))
        .collect();
    let (mut values, mut rows) = (vec![Datum::Null; shown().count()], 0);
    let _progress = progress::spinner("importing");
    for record in lake.table.scan(None)? {
        for (&place, (_, value)) in places.iter().zip(record?.iter()) {
            values[place].set(value);
        }
        rows += 1;
        take(&values).with_context(|| format!("{}, row {rows}", lake.name))?;
    }
    Ok(rows)
}
