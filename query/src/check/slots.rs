//! The slots of a query and of the views under it.

use std::ops::Index;

use tamarack_base::Result;

use crate::expr::{Env, Expr, Slot};
use crate::{DataType, Datum};

/// What a slot holds.
#[derive(Clone, Debug)]
pub struct Field {
    /// For plans.
    pub name: String,
    /// The type of its values.
    pub data_type: DataType,
    /// Whether it may be null.
    pub is_nullable: bool,
}

impl Field {
    /// Makes one.
    pub fn new(name: &str, data_type: DataType, is_nullable: bool) -> Self {
        Self { name: name.into(), data_type, is_nullable }
    }
}

/// A name by which a query knows a slot.
#[derive(Clone, Debug)]
pub struct Binding {
    /// The name.
    pub name: String,
    /// The slot.
    pub slot: Slot,
    /// `*` passes it on without showing it.
    pub is_hidden: bool,
}

impl Binding {
    /// Makes one.
    pub fn new(name: &str, slot: Slot, is_hidden: bool) -> Self {
        Self { name: name.into(), slot, is_hidden }
    }
}

/// Hands out slots in order, and lists what is made from the arguments before the first row.
#[derive(Clone, Debug, Default)]
pub struct Slots {
    fields: Vec<Field>,
    given_arguments: usize,
    made_arguments: Vec<Expr>,
}

impl Slots {
    /// Adds a slot.
    pub fn add(&mut self, field: Field) -> Slot {
        self.fields.push(field);
        self.fields.len() - 1
    }

    /// How many there are.
    #[expect(clippy::len_without_is_empty, reason = "it is the next slot's number")]
    pub fn len(&self) -> usize {
        self.fields.len()
    }

    /// To rename a slot, or to make it nullable.
    pub fn field_mut(&mut self, slot: Slot) -> &mut Field {
        &mut self.fields[slot]
    }

    pub(super) fn make_argument(&mut self, given: usize, value: Expr) -> Expr {
        self.given_arguments = given;
        self.made_arguments.push(value);
        Expr::Argument(given + self.made_arguments.len() - 1)
    }

    pub(crate) fn made_argument(&self, place: usize) -> Option<&Expr> {
        self.made_arguments.get(place.checked_sub(self.given_arguments)?)
    }

    /// What expressions read as their arguments. `given` has just those that the query uses.
    pub fn all_arguments(&self, given: &[Datum]) -> Result<Vec<Datum>> {
        let mut arguments = Vec::with_capacity(given.len() + self.made_arguments.len());
        arguments.extend(given.iter().map(super::arguments::canonical));
        for made in &self.made_arguments {
            let value = made.evaluate(Env { slots: &[], arguments: &arguments });
            let value =
                value.map_err(|it| it.context(format_args!("argument {}", made.show(self))))?;
            arguments.push(value.into_owned());
        }
        Ok(arguments)
    }
}

impl Index<Slot> for Slots {
    type Output = Field;

    fn index(&self, slot: Slot) -> &Field {
        &self.fields[slot]
    }
}
