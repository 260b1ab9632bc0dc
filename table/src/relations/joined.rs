//! Views that join tables.

use std::sync::Arc;

use tamarack_query::DataType;
use tamarack_query::internal::{Field, JoinSpec, Slot};
use tamarack_txn::{Database, Result};

use super::{Relation, Source, invalid};
use crate::Schema;
use crate::derived::join_schema;
use crate::plan::{Bound, Join, Planner, Present, Side, Unit};
use crate::remote::{SentSchema, Step};

struct Joined {
    /// `None` joins no tables.
    spec: Option<JoinSpec>,
    sources: Vec<Arc<Source>>,
    /// For each column of the view, its place among all of the sources'.
    places: Vec<usize>,
}

/// Adds whether each source's row may be missing.
fn note_optional(spec: &JoinSpec, is_optional: bool, found: &mut Vec<bool>) {
    let JoinSpec::Join(kind, sides) = spec else { return found.push(is_optional) };
    note_optional(&sides[0], is_optional || kind.keeps_right, found);
    note_optional(&sides[1], is_optional || kind.keeps_left, found);
}

/// `sources` are in the order in which `spec` names them. `target` is the schema of a join row.
pub(crate) fn join(
    db: &Database,
    text: &str,
    sources: &[Arc<Source>],
    target: Option<&Schema>,
) -> Result<Arc<Source>> {
    let spec = JoinSpec::parse(text)?;
    let (named, mut optional) =
        (spec.as_ref().map(JoinSpec::sources).unwrap_or_default(), Vec::new());
    if named.len() != sources.len() {
        return invalid(format!(
            "the join names {} tables, but {} were given",
            named.len(),
            sources.len()
        ));
    }
    spec.iter().for_each(|spec| note_optional(spec, false, &mut optional));
    let parts: Vec<(&str, Schema, bool)> = (0..named.len())
        .map(|it| (named[it].0, sources[it].schema.clone(), optional[it]))
        .collect();
    let whole = join_schema("join", &parts);
    if let Some(column) =
        whole.columns().iter().enumerate().find(|it| whole.find(&it.1.name) != Some(it.0))
    {
        return invalid(format!(
            "the join would have two columns named {:?}; use other aliases",
            column.1.name
        ));
    }
    let schema = target.unwrap_or(&whole).clone();
    let places = schema
        .columns()
        .iter()
        .map(|column| whole.place(&column.name))
        .collect::<Result<Vec<usize>>>()?;
    if let Some((column, _)) =
        schema.columns().iter().zip(&places).find(|it| !it.0.can_hold(&whole.columns()[*it.1]))
    {
        return invalid(format!(
            "this join may have no row for {:?}, so that field must be an Option",
            column.name
        ));
    }
    let view =
        Source::view(db, schema, Joined { spec, sources: sources.to_vec(), places }, sources)?;
    Ok(view.made_by(sources, || Step::Join {
        spec: text,
        inputs: sources.len(),
        target: target.map(SentSchema::of),
    }))
}

impl Joined {
    /// Adds the slots of its sources' columns to `columns`.
    fn bind_side<'a>(
        spec: &JoinSpec,
        sources: &mut impl Iterator<Item = &'a Arc<Source>>,
        planner: &mut Planner<'_>,
        columns: &mut Vec<Slot>,
    ) -> Result<Side> {
        let first = planner.slots.len();
        let (node, is_simple): (Box<dyn crate::plan::Node>, bool) = match spec {
            JoinSpec::Join(kind, sides) => {
                let sides = [
                    Self::bind_side(&sides[0], sources, planner, columns)?,
                    Self::bind_side(&sides[1], sources, planner, columns)?,
                ];
                (Box::new(Join::new(planner, *kind, sides)), false)
            }
            JoinSpec::Source { alias, .. } => {
                let source = sources.next().expect("there are as many sources as names");
                let bound = source.bind(planner)?;
                (first..planner.slots.len()).for_each(|slot| {
                    planner.slots.field_mut(slot).name.insert_str(0, &format!("{alias}."))
                });
                let presence = planner.slots.add(Field::new(alias, DataType::Bool, false));
                planner.presence.insert(presence);
                columns.extend([presence].into_iter().chain(bound.columns));
                (Box::new(Present::new(bound.node, presence)), !source.has_join)
            }
        };
        Ok(Side { node, slots: first..planner.slots.len(), is_simple })
    }
}

impl Relation for Joined {
    fn bind(self: Arc<Self>, planner: &mut Planner<'_>) -> Result<Bound> {
        let mut columns = Vec::new();
        let node = match &self.spec {
            Some(spec) => {
                Self::bind_side(spec, &mut self.sources.iter(), planner, &mut columns)?.node
            }
            None => Box::new(Unit),
        };
        Ok(Bound { node, columns: self.places.iter().map(|&place| columns[place]).collect() })
    }

    fn is_join(&self) -> bool {
        true
    }
}
