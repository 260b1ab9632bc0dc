//! What table some files make, and how each of their columns gets there.

use anyhow::{Context, Result, anyhow, bail, ensure};
use tamarack::{Column, DataType, Schema, SchemaBuilder, quote_name};

use super::infer::Reading;
use super::options::{OnConflict, Options};
use super::survey::{Survey, place_in};
use crate::lake::Lake;
use crate::quoting::excerpt;

pub(crate) struct Plan {
    pub(super) schema: Schema,
    /// The table is there already.
    pub(super) is_append: bool,
    pub(super) files: Vec<FilePlan>,
    /// It has these or files, never both.
    pub(super) lakes: Vec<Lake>,
}

pub(super) struct FilePlan {
    pub(super) survey: Survey,
    /// For each of the file's columns, its place in the table and how it is read.
    pub(super) columns: Vec<Option<(usize, Reading)>>,
}

impl Plan {
    /// `existing` is the schema of the table, if there is one.
    pub(crate) fn new(
        name: &str,
        surveys: Vec<Survey>,
        existing: Option<&Schema>,
        options: &Options,
    ) -> Result<Self> {
        let schema = match existing {
            Some(schema) => check_agreement(schema, options).map(|()| schema.clone())?,
            None => new_schema(name, &surveys, options)?,
        };
        check_conflicts(&schema, options)?;
        let plan = |survey: Survey| {
            let name = survey.file.name.clone();
            FilePlan::new(survey, &schema, existing.is_none(), options)
                .map_err(|error| place_in(&name, &error))
        };
        Ok(Self {
            files: surveys.into_iter().map(plan).collect::<Result<_>>()?,
            is_append: existing.is_some(),
            lakes: Vec::new(),
            schema,
        })
    }

    /// What was guessed about each file.
    pub(crate) fn notes(&self) -> impl Iterator<Item = String> {
        let surveys = self.files.iter().map(|file| &file.survey);
        surveys.flat_map(|survey| {
            survey.notes.iter().map(|note| format!("{}: {note}", survey.file.name))
        })
    }
}

impl FilePlan {
    fn new(mut survey: Survey, schema: &Schema, is_new: bool, options: &Options) -> Result<Self> {
        let shown: Vec<&Column> =
            schema.columns().iter().filter(|column| !column.is_hidden()).collect();
        let mut columns = Vec::new();
        for (place, (name, evidence)) in survey.names.iter().zip(&survey.columns).enumerate() {
            let Some(name) = name else {
                columns.push(None);
                continue;
            };
            let by_place =
                (options.no_header && shown.len() == survey.names.len()).then_some(place);
            let target = by_place.or_else(|| shown.iter().position(|column| column.name() == name));
            let target = target.with_context(|| {
                format!("{} is not a column of the table {schema}", excerpt(name.as_bytes()))
            })?;
            let is_inferred = is_new && options.types.iter().all(|given| given.0 != *name);
            let reading = evidence.reading(
                shown[target],
                is_inferred,
                &survey.habits,
                options,
                &mut survey.notes,
            )?;
            columns.push(Some((target, reading)));
        }
        Ok(Self { survey, columns })
    }
}

pub(super) fn check_conflicts(schema: &Schema, options: &Options) -> Result<()> {
    let has_conflicts = schema.primary_key().is_some() || options.on_conflict == OnConflict::Fail;
    ensure!(
        has_conflicts,
        "--on-conflict needs a primary key, and the table {} has none; see --key",
        excerpt(schema.name().as_bytes())
    );
    Ok(())
}

/// A mistyped `--type` must not pass unnoticed.
pub(crate) fn check_named_columns(plans: &[Plan], options: &Options) -> Result<()> {
    let all = || plans.iter().flat_map(|plan| plan.schema.columns()).filter(|it| !it.is_hidden());
    match options.types.iter().find(|given| all().all(|column| column.name() != given.0)) {
        Some((name, _)) => Err(unknown("--type", name, all().map(Column::name))),
        None => Ok(()),
    }
}

fn unknown<'a>(flag: &str, name: &str, known: impl Iterator<Item = &'a str>) -> anyhow::Error {
    let known: Vec<String> = known.take(30).map(|it| excerpt(it.as_bytes())).collect();
    anyhow!(
        "{flag} names the column {}, but the columns are {}",
        excerpt(name.as_bytes()),
        known.join(", ")
    )
}

/// The type for the values of both.
fn common(left: DataType, right: DataType) -> DataType {
    let number = (left.is_number() && right.is_number()).then_some(DataType::Decimal);
    [left, right]
        .into_iter()
        .find(|&it| left.widens_to(it) && right.widens_to(it))
        .or(number)
        .unwrap_or(DataType::Text)
}

fn new_schema(name: &str, surveys: &[Survey], options: &Options) -> Result<Schema> {
    let mut found: Vec<(&str, Option<DataType>)> = Vec::new();
    for survey in surveys {
        for (name, evidence) in
            survey.names.iter().zip(&survey.columns).filter_map(|it| Some((it.0.as_deref()?, it.1)))
        {
            let data_type = evidence.data_type(&survey.habits, options);
            match found.iter_mut().find(|it| it.0 == name) {
                Some(known) => known.1 = known.1.into_iter().chain(data_type).reduce(common),
                None => found.push((name, data_type)),
            }
        }
    }
    ensure!(!found.is_empty(), "{} has no columns to make a table of", surveys[0].file.name);
    let names: Vec<&str> = found.iter().map(|it| it.0).collect();
    let key = options
        .key
        .as_deref()
        .map(|list| column_list("--key", list, &names))
        .transpose()?
        .unwrap_or_default();
    let mut builder = Schema::builder(name);
    for (name, inferred) in found {
        let given = options.types.iter().rfind(|it| it.0 == name).map(|it| it.1);
        let data_type = given.or(inferred.filter(|_| !options.text)).unwrap_or(DataType::Text);
        builder = builder
            .column(Column::new(name, data_type).nullable(key.iter().all(|part| part.0 != name)));
    }
    Ok(with_keys(builder, &names, options)?.build()?)
}

pub(super) fn with_keys(
    mut builder: SchemaBuilder,
    names: &[&str],
    options: &Options,
) -> Result<SchemaBuilder> {
    let spelled = |flag: &str, list: &str| -> Result<String> {
        let parts = column_list(flag, list, names)?
            .into_iter()
            .map(|(name, sign)| format!("{sign}{}", quote_name(name)));
        Ok(parts.collect::<Vec<String>>().join(", "))
    };
    if let Some(list) = &options.key {
        builder = builder.primary_key(spelled("--key", list)?);
    }
    for list in &options.uniques {
        builder = builder.alternate_key(spelled("--unique", list)?);
    }
    options
        .indexes
        .iter()
        .try_fold(builder, |builder, list| Ok(builder.index(spelled("--index", list)?)))
}

/// Each column with its sign. A name is taken as it is before any comma or sign in it counts.
pub(super) fn column_list<'a>(
    flag: &str,
    list: &str,
    names: &[&'a str],
) -> Result<Vec<(&'a str, &'static str)>> {
    let find = |name: &str| names.iter().copied().find(|&it| it == name || quote_name(it) == name);
    let part = |text: &str| {
        let signed = || {
            ["-", "+"].into_iter().find_map(|sign| Some((find(text.strip_prefix(sign)?)?, sign)))
        };
        find(text)
            .map(|name| (name, ""))
            .or_else(signed)
            .ok_or_else(|| unknown(flag, text, names.iter().copied()))
    };
    part(list)
        .map(|only| vec![only])
        .or_else(|_| list.split(',').map(|text| part(text.trim())).collect())
}

/// The flags that shape a table cannot change one that is there.
pub(super) fn check_agreement(schema: &Schema, options: &Options) -> Result<()> {
    let shown = || schema.columns().iter().filter(|column| !column.is_hidden());
    let asked = |column: &Column| {
        options
            .types
            .iter()
            .rfind(|it| it.0 == column.name())
            .map(|it| it.1)
            .or(options.text.then_some(DataType::Text))
    };
    let has_types = shown().all(|column| asked(column).is_none_or(|it| it == column.data_type()));
    let with_flags =
        with_keys(schema.to_builder(), &shown().map(Column::name).collect::<Vec<&str>>(), options)?
            .build()?;
    if !has_types || with_flags != schema.to_builder().build()? {
        bail!(
            "the table is there already, with other keys, indexes or types than the flags ask for: {schema}; leave them out to add to it, or name another --table"
        );
    }
    Ok(())
}
