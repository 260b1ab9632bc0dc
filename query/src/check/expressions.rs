//! Checking names and operators.

use tamarack_base::Result;

use super::types::{Typed, common_type};
use super::{ArgumentKind, Checker};
use crate::expr::{Comparison, Expr, Function, Operator, Slot};
use crate::syntax::{Form, Node, Span, unknown_name};
use crate::{BigInt, DataType, Datum};

/// A test that is always null. It still reads `about`, since what a term reads decides whether it
/// is tested before or after a join or a grouping.
fn unknown(about: Expr) -> Expr {
    let null = Expr::Constant(Datum::Null);
    if about.reads(|_| true) {
        Expr::Compare(Comparison::Less, Box::new([about, null]))
    } else {
        null
    }
}

impl Checker<'_> {
    pub(super) fn check(&mut self, node: &Node) -> Result<Typed> {
        let Node { form, span, operands, .. } = node;
        match form {
            Form::Literal(value, data_type) => {
                Ok(data_type.map_or(Typed::null(span), |it| Typed {
                    loose: Some(ArgumentKind::Of(it)),
                    ..Typed::new(Expr::Constant(value.clone()), it, false, span)
                }))
            }
            Form::Name(name) => self.resolve(name, span).map(|slot| self.column(slot, span)),
            Form::Argument(place) => Ok(self.argument(*place, span.clone())),
            Form::List => self.list(node),
            Form::And | Form::Or => self.connective(node),
            Form::Not | Form::Plus | Form::Minus => self.prefixed(node),
            Form::Call(name) => self.call(name, node),
            Form::Frame { .. } => {
                self.fail(span, "a frame can only be the last argument of an aggregate")
            }
            Form::In => self.membership(&operands[0], &operands[1], span),
            Form::Compare(comparison) => {
                let (left, right) = (self.check(&operands[0])?, self.check(&operands[1])?);
                self.compare(*comparison, left, right, span)
            }
            Form::Arithmetic(operator) => {
                let (left, right) = (self.check(&operands[0])?, self.check(&operands[1])?);
                self.arithmetic(*operator, left, right, span)
            }
        }
    }

    pub(super) fn check_all(&mut self, nodes: &[Node]) -> Result<Vec<Typed>> {
        nodes.iter().map(|node| self.check(node)).collect()
    }

    /// Inside an aggregate, `price = sum(price)` does not hide the source's `price`.
    pub(super) fn resolve(&mut self, name: &str, span: &Span) -> Result<Slot> {
        let named = || self.names.iter().rev().filter(|it| it.name == name).map(|it| it.slot);
        let of_rows = named().find(|slot| self.is_in_aggregate && !self.results.contains(slot));
        let Some(slot) = of_rows.or(named().next()) else {
            let shown = self.names.iter().filter(|it| !it.is_hidden).map(|it| &*it.name);
            return self.fail(span, unknown_name("column", name, shown));
        };
        self.has_named_item |= self.names[self.inputs.len()..].iter().any(|it| it.name == name);
        if !self.is_in_aggregate && !self.grouped.contains(&slot) {
            self.ungrouped.get_or_insert(span.clone());
        }
        Ok(slot)
    }

    pub(super) fn column(&self, slot: Slot, span: &Span) -> Typed {
        if self.nulls.contains(&slot) {
            return Typed::null(span);
        }
        Typed::new(Expr::Slot(slot), self.slots[slot].data_type, self.slots[slot].is_nullable, span)
    }

    fn list(&mut self, node: &Node) -> Result<Typed> {
        let items = self.check_all(&node.operands)?.into_iter().map(|it| it.expr).collect();
        let expr = Expr::Call(Function::List, DataType::Opaque, items);
        let (loose, span) = (Some(ArgumentKind::List), node.span.clone());
        Ok(Typed { expr, data_type: None, is_nullable: false, loose, span })
    }

    fn connective(&mut self, node: &Node) -> Result<Typed> {
        let (mut terms, mut is_nullable) = (Vec::new(), false);
        for operand in &node.operands {
            let term = self.check(operand).and_then(|term| self.boolean(term))?;
            is_nullable |= term.is_nullable;
            match (term.expr, &node.form) {
                (Expr::And(inner), Form::And) | (Expr::Or(inner), Form::Or) => terms.extend(inner),
                (other, _) => terms.push(other),
            }
        }
        let expr = if matches!(node.form, Form::And) { Expr::And(terms) } else { Expr::Or(terms) };
        Ok(Typed::new(expr, DataType::Bool, is_nullable, &node.span))
    }

    fn prefixed(&mut self, node: &Node) -> Result<Typed> {
        let (operand, span) = (self.check(&node.operands[0])?, &node.span);
        let constant =
            |value: Datum, data_type| Typed::new(Expr::Constant(value), data_type, false, span);
        match (&node.form, operand.data_type) {
            (Form::Plus, _) => self.number(operand),
            (Form::Minus, _) => self.arithmetic(
                Operator::Multiply,
                constant(Datum::Int(-1), DataType::I8),
                operand,
                span,
            ),
            (_, Some(data_type)) if data_type.is_integer() => {
                let all_ones = match data_type.integer_range() {
                    Some((0, highest)) => BigInt::from(highest).into(),
                    _ => Datum::Int(-1),
                };
                self.arithmetic(Operator::BitXor, constant(all_ones, data_type), operand, span)
            }
            _ => {
                let Typed { expr, is_nullable, .. } = self.boolean(operand)?;
                Ok(Typed::new(Expr::Not(Box::new(expr)), DataType::Bool, is_nullable, span))
            }
        }
    }

    fn compare(
        &mut self,
        comparison: Comparison,
        left: Typed,
        right: Typed,
        span: &Span,
    ) -> Result<Typed> {
        let is_nullable = left.is_nullable || right.is_nullable;
        if left.is_null() || right.is_null() {
            let other = Box::new(if left.is_null() { right.expr } else { left.expr });
            let (expr, is_nullable) = match comparison {
                Comparison::Equal => (Expr::IsNull(other), false),
                Comparison::NotEqual => (Expr::Not(Box::new(Expr::IsNull(other))), false),
                _ => (unknown(*other), true),
            };
            return Ok(Typed::new(expr, DataType::Bool, is_nullable, span));
        }
        let sides = Box::new(self.comparable(left, right)?);
        Ok(Typed::new(Expr::Compare(comparison, sides), DataType::Bool, is_nullable, span))
    }

    fn membership(&mut self, value: &Node, list: &Node, span: &Span) -> Result<Typed> {
        let mut checked = self.check(value)?;
        let typed = |expr: Expr| Typed::new(expr, DataType::Bool, true, span);
        let items = match list.form {
            Form::List => {
                let mut items = self.check_all(&list.operands)?;
                items.push(checked);
                let (mut items, common) = self.unify(items)?;
                checked = items.pop().unwrap_or(Typed::null(span));
                if let Some(DataType::DateTime) = common {
                    checked = self.convert(checked, DataType::DateTime)?;
                }
                Expr::Call(
                    Function::List,
                    DataType::Opaque,
                    items.into_iter().map(|it| it.expr).collect(),
                )
            }
            _ => {
                let items = self.check(list)?;
                let is_argument = matches!(list.form, Form::Argument(_));
                if let Some(DataType::Array(element)) = items.data_type {
                    let one = Typed::new(
                        Expr::Constant(Datum::Null),
                        element.data_type(),
                        false,
                        &items.span,
                    );
                    checked = self.unify(vec![one, checked])?.0.remove(1);
                } else if !(items.is_list()
                    || items.is_null()
                    || (is_argument && items.data_type == Some(DataType::Bytes)))
                {
                    return self.fail(
                        &list.span,
                        format_args!(
                            "expected a list like [1, 2], but this is {}",
                            items.describe()
                        ),
                    );
                }
                items.expr
            }
        };
        match checked.data_type {
            None if checked.is_null() => Ok(typed(unknown(items))),
            None | Some(DataType::Opaque) => {
                self.fail(&value.span, format_args!("{} cannot be in a list", checked.describe()))
            }
            Some(data_type) => {
                let set =
                    self.once(Expr::Call(Function::Set, data_type, vec![items]), &list.span)?;
                Ok(typed(Expr::In(Box::new([checked.expr, set]))))
            }
        }
    }

    fn arithmetic(
        &mut self,
        operator: Operator,
        left: Typed,
        right: Typed,
        span: &Span,
    ) -> Result<Typed> {
        let is_logic = operator.is_bitwise()
            && [&left, &right].iter().any(|it| it.data_type == Some(DataType::Bool));
        let mut operand = |value: Typed| match operator.is_bitwise() {
            _ if is_logic => self.boolean(value),
            true => self
                .number(value)
                .and_then(|it| self.expect(it, "an integer", DataType::is_integer)),
            false => self.number(value),
        };
        let (left, right) = (operand(left)?, operand(right)?);
        let is_nullable = left.is_nullable || right.is_nullable;
        let common = [left.data_type, right.data_type]
            .into_iter()
            .flatten()
            .reduce(|a, b| common_type(a, b).unwrap_or(a));
        let Some(common) = common else { return Ok(Typed::null(span)) };
        let result = if common.widens_to(DataType::I32) { DataType::I32 } else { common };
        let expr = Expr::Arithmetic(operator, result, Box::new([left.expr, right.expr]));
        Ok(Typed::new(expr, result, is_nullable, span))
    }
}
