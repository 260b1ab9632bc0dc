//! How the schema that is asked for differs from the stored one.

use tamarack_query::Datum;
use tamarack_txn::{Error, ErrorKind, Result};

use super::definition::{Layout, Origin, layout_of};
use super::evolve::TableOptions;
use super::shape::entry_fields;
use crate::codec::Fields;
use crate::row::Cells;
use crate::schema::{Column, IndexSpec, KeyPart, Schema};

pub(super) struct Difference<'a> {
    old: &'a Schema,
    new: &'a Schema,
    /// For each new column, the old one that it continues.
    sources: Vec<Option<usize>>,
}

impl<'a> Difference<'a> {
    pub(super) fn new(old: &'a Schema, new: &'a Schema) -> Self {
        let find = |column: &Column, name: &str| {
            old.find(name).filter(|&it| old.columns()[it].is_hidden == column.is_hidden)
        };
        let mut sources = vec![None; new.columns().len()];
        // Renames go first, so that a new column can have the name that one of them leaves.
        for is_rename in [true, false] {
            for (place, column) in new.columns().iter().enumerate() {
                let source = match (is_rename, find(column, &column.name)) {
                    (true, None) => {
                        column.former_names.iter().rev().find_map(|name| find(column, name))
                    }
                    (true, Some(_)) => None,
                    (false, same_name) => same_name,
                };
                if source.is_some() && !sources.contains(&source) {
                    sources[place] = source;
                }
            }
        }
        Self { old, new, sources }
    }

    /// Refuses what `options` do not allow.
    pub(super) fn check(&self, options: &TableOptions) -> Result<()> {
        let mut reasons = if options.allows_data_loss { Vec::new() } else { self.losses() };
        let mut advice: Vec<&str> = Vec::new();
        advice.extend((!reasons.is_empty()).then_some("allow_data_loss"));
        if self.changes_key() && !options.allows_key_change {
            reasons.push("the primary key would change".into());
            advice.push("allow_key_change");
        }
        if reasons.is_empty() {
            return Ok(());
        }
        let message = format!(
            "table {:?} was left as it is: {}. To go ahead, open it with TableOptions::{}\n  stored: {}\n  wanted: {}",
            self.new.name(),
            reasons.join("; "),
            advice.join(" and "),
            self.old,
            self.new,
        );
        Err(Error::new(ErrorKind::Schema, message))
    }

    fn losses(&self) -> Vec<String> {
        let loss = |(place, old): (usize, &Column)| match self
            .sources
            .iter()
            .position(|&it| it == Some(place))
        {
            Some(new) if self.new.columns()[new].can_hold(old) => None,
            Some(new) => {
                Some(format!("not every value of `{old}` fits `{}`", self.new.columns()[new]))
            }
            None if old.is_hidden || self.new.parts().dropped.contains(&old.name) => None,
            None => Some(format!(
                "column {:?} would be lost, as it is not declared as dropped or renamed",
                old.name
            )),
        };
        self.old.columns().iter().enumerate().filter_map(loss).collect()
    }

    pub(super) fn changes_key(&self) -> bool {
        let is_same = |(old, new): (&KeyPart, &KeyPart)| {
            let [was, is] = [&self.old.columns()[old.column], &self.new.columns()[new.column]];
            self.sources[new.column] == Some(old.column)
                && (was.data_type, was.is_nullable, old.direction)
                    == (is.data_type, is.is_nullable, new.direction)
        };
        self.old.key().len() != self.new.key().len()
            || !self.old.key().iter().zip(self.new.key()).all(is_same)
    }

    /// `None` if rows are laid out as before.
    pub(super) fn layout(&self) -> Option<Layout> {
        let layout = layout_of(self.new, |place| {
            self.sources[place]
                .map_or_else(|| Origin::Added(filler(&self.new.columns()[place])), Origin::Earlier)
        });
        Some(layout).filter(|layout| *layout != layout_of(self.old, Origin::Earlier))
    }

    /// The old index whose entries are just those that `spec` calls for.
    pub(super) fn same_index(&self, spec: &IndexSpec) -> Option<usize> {
        let is_same = |old: &Fields, new: &Fields| {
            old.0.len() == new.0.len()
                && old.0.iter().zip(&new.0).all(|(old, new)| {
                    self.sources[new.0] == Some(old.0) && new.1.reads_bytes_of(old.1)
                })
        };
        let (key, value, _) = entry_fields(self.new, spec);
        self.old.parts().indexes.iter().position(|old| {
            let (old_key, old_value, _) = entry_fields(self.old, old);
            old.is_unique == spec.is_unique
                && is_same(&old_key, &key)
                && is_same(&old_value, &value)
        })
    }

    /// An old row in the new columns. A new automatic column is left unset.
    pub(super) fn convert(&self, row: &[Datum]) -> Cells {
        let cell = |(column, source): (&Column, &Option<usize>)| match source {
            Some(place) => {
                Some(row[*place].clone().convert_lossy(column.data_type, column.is_nullable))
            }
            None => (!column.is_automatic()).then(|| filler(column)),
        };
        self.new.columns().iter().zip(&self.sources).map(cell).collect()
    }
}

/// What a column has in the rows from before it was added.
fn filler(column: &Column) -> Datum {
    column.default.clone().unwrap_or_default().convert_lossy(column.data_type, column.is_nullable)
}
