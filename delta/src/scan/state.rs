//! What all the files of a scan have in common.

use std::fmt;
use std::sync::Arc;

use delta_kernel::arrow::datatypes::{Schema as ArrowSchema, SchemaRef};
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::schema::{StructField, StructType};
use delta_kernel::table_features::ColumnMappingMode;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_query::internal::Expr;
use tamarack_table::{Datum, Schema};
use url::Url;

use super::arguments::Argument;
use super::filter::{self, RemainingFilter};
use crate::errors::invalid;
use crate::{DeltaTable, values};

/// Of [`Recipe`]. It rises when that changes.
const FORMAT: u32 = 1;

/// All that is needed to read a [`ScanFile`](super::ScanFile), without the table's log.
///
/// It is shared between threads by cloning, and sent to other processes with serde.
#[derive(Clone)]
pub struct ScanState(pub(super) Arc<State>);

/// What is serialized. All else is worked out from it.
#[derive(Debug, Serialize, Deserialize)]
struct Recipe {
    format: u32,
    table_root: String,
    version: u64,
    name: String,
    /// As the log writes it.
    table_schema: String,
    mapping: ColumnMappingMode,
    partition_columns: Vec<String>,
    projection: Vec<usize>,
    filter: String,
    arguments: Vec<Argument>,
}

pub(super) struct State {
    recipe: Recipe,
    pub(super) root: Url,
    /// All the table's columns. A *place*, and a filter's slot, counts these.
    pub(super) table: Schema,
    pub(super) fields: Vec<StructField>,
    /// For each place that is a partition column, its name in the log.
    pub(super) partition_keys: Vec<Option<String>>,
    /// The places of the projection, and then of what only the remaining filter needs.
    pub(super) read: Vec<usize>,
    pub(super) logical: Arc<StructType>,
    pub(super) physical: Arc<StructType>,
    /// The terms of the filter that partition values decide.
    pub(super) partition_terms: Vec<Expr>,
    remaining: Option<RemainingFilter>,
    schema: Schema,
    arrow_schema: SchemaRef,
    physical_schema: SchemaRef,
}

impl ScanState {
    pub(crate) fn unfiltered(table: &DeltaTable, projection: Vec<usize>) -> Result<Self> {
        Self::new(table, projection, "", &[])
    }

    pub(super) fn new(
        table: &DeltaTable,
        projection: Vec<usize>,
        filter: &str,
        arguments: &[Datum],
    ) -> Result<Self> {
        Self::follow(Recipe {
            format: FORMAT,
            table_root: table.snapshot.table_root().to_string(),
            version: table.version(),
            name: table.schema().name().into(),
            table_schema: serde_json::to_string(&table.snapshot.schema()).map_err(invalid)?,
            mapping: table.snapshot.table_configuration().column_mapping_mode(),
            partition_columns: table.partition_columns().into(),
            projection,
            filter: filter.into(),
            arguments: arguments.iter().map(Argument::of).collect(),
        })
    }

    fn follow(recipe: Recipe) -> Result<Self> {
        if recipe.format != FORMAT {
            let message = format!("the scan state has format {}, not {FORMAT}", recipe.format);
            return Err(Error::new(ErrorKind::NewerFormat, message));
        }
        let whole: StructType = serde_json::from_str(&recipe.table_schema).map_err(invalid)?;
        let table = values::schema_of(&recipe.name, whole.fields())?;
        let physical = whole.make_physical(recipe.mapping).map_err(invalid)?;
        let (fields, physical): (Vec<StructField>, Vec<StructField>) =
            whole.into_fields().zip(physical.into_fields()).unzip();
        check_projection(&recipe.projection, &fields)?;
        let key = |(field, stored): (&StructField, &StructField)| {
            recipe.partition_columns.contains(field.name()).then(|| stored.name().clone())
        };
        let partition_keys: Vec<Option<String>> = fields.iter().zip(&physical).map(key).collect();
        let is_stored = |place: usize| partition_keys[place].is_none();

        let arguments = recipe.arguments.iter().map(Argument::value).collect::<Result<Vec<_>>>()?;
        let (terms, slots) = filter::compile(&table, &recipe.filter, &arguments)?;
        let (others, partition_terms): (Vec<Expr>, Vec<Expr>) =
            terms.into_iter().partition(|term| term.reads(is_stored) || term.is_random());
        let remaining = RemainingFilter::new(&table, others, &slots);
        let mut read = recipe.projection.clone();
        let tested = remaining.iter().flat_map(RemainingFilter::places);
        read.extend(tested.filter(|place| !recipe.projection.contains(place)));

        let stored: Vec<usize> = read.iter().copied().filter(|&place| is_stored(place)).collect();
        let (shown, physical) = (pick(&fields, &recipe.projection)?, pick(&physical, &stored)?);
        Ok(Self(Arc::new(State {
            root: Url::parse(&recipe.table_root).map_err(invalid)?,
            schema: values::schema_of(&recipe.name, shown.fields())?,
            arrow_schema: to_arrow(&shown)?,
            physical_schema: to_arrow(&physical)?,
            logical: pick(&fields, &read)?,
            recipe,
            table,
            fields,
            partition_keys,
            read,
            physical,
            partition_terms,
            remaining,
        })))
    }

    /// The URL of the table's folder.
    pub fn table_root(&self) -> &str {
        &self.0.recipe.table_root
    }

    /// The version of the table that is scanned.
    pub fn version(&self) -> u64 {
        self.0.recipe.version
    }

    /// The scan's columns in Tamarack's types.
    pub fn schema(&self) -> &Schema {
        &self.0.schema
    }

    /// The scan's columns in Arrow's types.
    pub fn arrow_schema(&self) -> SchemaRef {
        Arc::clone(&self.0.arrow_schema)
    }

    /// The columns to read from each data file, with the names and field ids that they have there.
    pub fn physical_schema(&self) -> SchemaRef {
        Arc::clone(&self.0.physical_schema)
    }

    /// As [`Scan::remaining_filter`](super::Scan::remaining_filter).
    pub fn remaining_filter(&self) -> Option<&RemainingFilter> {
        self.0.remaining.as_ref()
    }
}

fn check_projection(places: &[usize], fields: &[StructField]) -> Result<()> {
    for (count, place) in places.iter().enumerate() {
        let message = match fields.get(*place) {
            None => format!("the table has no column at place {place}"),
            Some(it) if places[..count].contains(place) => {
                format!("the scan lists the column {:?} twice", it.name())
            }
            Some(_) => continue,
        };
        return Err(Error::new(ErrorKind::InvalidArgument, message));
    }
    Ok(())
}

fn pick(fields: &[StructField], places: &[usize]) -> Result<Arc<StructType>> {
    let picked = places.iter().map(|&place| fields[place].clone());
    StructType::try_new(picked).map(Arc::new).map_err(invalid)
}

fn to_arrow(schema: &StructType) -> Result<SchemaRef> {
    TryIntoArrow::<ArrowSchema>::try_into_arrow(schema).map(Arc::new).map_err(invalid)
}

impl Serialize for ScanState {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.recipe.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for ScanState {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::follow(Recipe::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

impl fmt::Debug for ScanState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScanState")
            .field("table_root", &self.table_root())
            .field("version", &self.version())
            .field("schema", self.schema())
            .field("filter", &self.0.recipe.filter)
            .finish()
    }
}
