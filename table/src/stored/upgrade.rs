//! Reading a row that was written before the columns changed.

use smallvec::SmallVec;

use super::definition::{LaidColumn, Layout, Origin};
use crate::codec::{Decoded, Field};

/// Turns the fields of one old layout into those of the present one.
#[derive(Debug)]
pub(super) struct Upgrade {
    old: Vec<Field>,
    new: Vec<Source>,
}

#[derive(Clone, Debug)]
enum Source {
    /// An old field, and the forms that it went through, if its bytes do not serve as they are. A
    /// value that one of them clamped stays clamped when a later one is wide again.
    Old(usize, Vec<Field>),
    Fixed(Vec<u8>),
    /// It is only in the key.
    Absent,
}

fn field(column: &LaidColumn) -> Field {
    Field::value(column.data_type, column.is_nullable)
}

fn convert(from: Field, mut bytes: &[u8], through: &[Field], out: &mut Vec<u8>) -> Decoded {
    let mut value = from.take_new(&mut bytes)?;
    for form in through {
        value = value.convert_lossy(form.data_type, form.is_nullable);
    }
    through.last().unwrap_or(&from).put(out, &value);
    Ok(())
}

impl Upgrade {
    /// From the first of `layouts` to the last.
    pub(super) fn new(layouts: &[Layout]) -> Self {
        let mut old = Vec::new();
        let start = |column: &LaidColumn| match column.is_in_value {
            true => {
                old.push(field(column));
                Source::Old(old.len() - 1, Vec::new())
            }
            false => Source::Absent,
        };
        let mut sources: Vec<Source> = layouts[0].iter().map(start).collect();
        for pair in layouts.windows(2) {
            let follow = |column: &LaidColumn| match &column.origin {
                _ if !column.is_in_value => Source::Absent,
                Origin::Earlier(place) => {
                    sources[*place].clone().retyped(field(&pair[0][*place]), field(column))
                }
                Origin::Added(value) => {
                    let mut bytes = Vec::new();
                    field(column).put(&mut bytes, value);
                    Source::Fixed(bytes)
                }
            };
            sources = pair[1].iter().map(follow).collect();
        }
        Self { old, new: sources }
    }

    pub(super) fn apply(&self, mut fields: &[u8], out: &mut Vec<u8>) -> Decoded {
        let mut cut: SmallVec<[&[u8]; 16]> = SmallVec::new();
        for field in &self.old {
            cut.push(field.skip(&mut fields)?);
        }
        out.clear();
        for source in &self.new {
            match source {
                Source::Old(place, through) if through.is_empty() => {
                    out.extend_from_slice(cut[*place])
                }
                Source::Old(place, through) => {
                    convert(self.old[*place], cut[*place], through, out)?
                }
                Source::Fixed(bytes) => out.extend_from_slice(bytes),
                Source::Absent => {}
            }
        }
        Ok(())
    }
}

impl Source {
    fn retyped(self, from: Field, to: Field) -> Self {
        match self {
            _ if to.reads_bytes_of(from) => self,
            Self::Old(place, through) => {
                Self::Old(place, through.into_iter().chain([from, to]).collect())
            }
            Self::Fixed(bytes) => {
                let mut converted = Vec::new();
                Self::Fixed(
                    convert(from, &bytes, &[to], &mut converted).map_or(Vec::new(), |()| converted),
                )
            }
            Self::Absent => self,
        }
    }
}
