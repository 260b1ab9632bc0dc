//! Expressions as text, for plans.

use super::Slots;
use crate::expr::{Expr, Function};
use crate::syntax::quote;

impl Expr {
    /// As a query would write it.
    pub fn show(&self, slots: &Slots) -> String {
        let list = |parts: &[Self], separator: &str, show: fn(&Self, &Slots) -> String| {
            parts.iter().map(|part| show(part, slots)).collect::<Vec<String>>().join(separator)
        };
        let between =
            |symbol: &str| list(self.children(), &format!(" {symbol} "), Self::show_operand);
        match self {
            Self::Constant(value) => value.abridged(),
            Self::Slot(slot) => quote(&slots[*slot].name).into_owned(),
            Self::Argument(place) => match slots.made_argument(*place) {
                Some(made) => made.show(slots),
                None => format!("?{}", place + 1),
            },
            Self::Not(term) => match &**term {
                Self::IsNull(operand) => format!("{} != null", operand.show_operand(slots)),
                _ => format!("!{}", term.show_operand(slots)),
            },
            Self::IsNull(operand) => format!("{} == null", operand.show_operand(slots)),
            Self::And(terms) => list(terms, " && ", Self::show_term),
            Self::Or(terms) => list(terms, " || ", Self::show_term),
            Self::Compare(comparison, _) => between(comparison.symbol()),
            Self::In(_) => between("in"),
            Self::Arithmetic(operator, ..) => between(operator.symbol()),
            Self::Call(Function::List, _, items) => format!("[{}]", list(items, ", ", Self::show)),
            Self::Call(function, _, arguments) => {
                match Function::NAMES.iter().find(|it| it.0 == *function) {
                    Some((_, name)) => format!("{name}({})", list(arguments, ", ", Self::show)),
                    None => list(arguments, ", ", Self::show_operand),
                }
            }
            Self::Custom(_, argument) => format!("inverse({})", argument.show(slots)),
        }
    }

    /// As one of the terms of `&&` or `||`.
    pub fn show_term(&self, slots: &Slots) -> String {
        match self {
            Self::And(_) | Self::Or(_) => self.show_operand(slots),
            _ => self.show(slots),
        }
    }

    fn show_operand(&self, slots: &Slots) -> String {
        match self {
            Self::Constant(_)
            | Self::Slot(_)
            | Self::Argument(_)
            | Self::Call(..)
            | Self::Custom(..) => self.show(slots),
            _ => format!("({})", self.show(slots)),
        }
    }
}
