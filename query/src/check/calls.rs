//! Checking calls of the functions of one row.

use std::ops::RangeInclusive;

use tamarack_base::Result;

use super::Checker;
use super::types::Typed;
use crate::aggregate::Aggregate;
use crate::expr::{Expr, Function};
use crate::syntax::{Node, Span, unknown_name};
use crate::{DataType, Datum};

/// The checked arguments, and the type of the result. That is `None` if it can only be null.
type Checked = (Vec<Typed>, Option<DataType>);

impl Checker<'_> {
    pub(super) fn call(&mut self, name: &str, node: &Node) -> Result<Typed> {
        if let Some(&(function, _)) = Aggregate::NAMES.iter().find(|it| it.1 == name) {
            return self.aggregate(function, node);
        }
        let Some(&(function, _)) = Function::NAMES.iter().find(|it| it.1 == name) else {
            let known =
                Function::NAMES.iter().map(|it| it.1).chain(Aggregate::NAMES.map(|it| it.1));
            return self.fail(&node.span, unknown_name("function", name, known));
        };
        let count = match function {
            Function::Coalesce => 1..=usize::MAX,
            Function::Iif => 3..=3,
            Function::Random => 0..=2,
            Function::Round => 1..=2,
            Function::StartsWith | Function::EndsWith | Function::Contains => 2..=2,
            _ => 1..=1,
        };
        self.check_count(name, node.operands.len(), count, &node.span)?;
        let arguments = self.check_all(&node.operands)?;
        let (arguments, result) = self.signature(function, arguments, &node.span)?;
        let Some(result) = result else { return Ok(Typed::null(&node.span)) };
        let is_nullable = match function {
            Function::Coalesce => arguments.iter().all(|it| it.is_nullable),
            Function::Iif => arguments[1..].iter().any(|it| it.is_nullable),
            _ => arguments.iter().any(|it| it.is_nullable),
        };
        let expr = Expr::Call(function, result, arguments.into_iter().map(|it| it.expr).collect());
        Ok(Typed::new(expr, result, is_nullable, &node.span))
    }

    pub(super) fn check_count(
        &self,
        name: &str,
        given: usize,
        allowed: RangeInclusive<usize>,
        span: &Span,
    ) -> Result<()> {
        let wanted = match (*allowed.start(), *allowed.end()) {
            _ if allowed.contains(&given) => return Ok(()),
            (1, 1) => "1 argument".to_owned(),
            (1, usize::MAX) => "at least 1 argument".to_owned(),
            (least, most) if least == most => format!("{least} arguments"),
            (least, most) => format!("{least} to {most} arguments"),
        };
        self.fail(span, format_args!("{name} takes {wanted}, not {given}"))
    }

    fn signature(
        &mut self,
        function: Function,
        mut arguments: Vec<Typed>,
        span: &Span,
    ) -> Result<Checked> {
        let constant =
            |value: Datum, data_type| Typed::new(Expr::Constant(value), data_type, false, span);
        let first_type = arguments.first().and_then(|it| it.data_type);
        match function {
            Function::Coalesce => self.of_one_type(arguments),
            Function::Iif => {
                let condition = self.boolean(arguments.remove(0))?;
                let (mut branches, result) = self.of_one_type(arguments)?;
                branches.insert(0, condition);
                Ok((branches, result))
            }
            Function::Random => {
                if arguments.is_empty() {
                    arguments.push(constant(Datum::Float(1.0), DataType::F64));
                }
                if arguments.len() == 1 {
                    arguments.insert(0, constant(Datum::Int(0), DataType::I8));
                }
                let is_primitive =
                    |it: DataType| it.widens_to(DataType::I64) || it.widens_to(DataType::F64);
                let numbers = arguments.into_iter().map(|it| {
                    self.number(it)
                        .and_then(|it| self.expect(it, "an i64 or a float", is_primitive))
                });
                let numbers = numbers.collect::<Result<Vec<Typed>>>()?;
                self.of_one_type(numbers)
            }
            Function::Abs | Function::Round => {
                let value = self.number(arguments.remove(0))?;
                let result = value
                    .data_type
                    .map(|it| if it.widens_to(DataType::I32) { DataType::I32 } else { it });
                let digits = arguments.pop().unwrap_or(constant(Datum::Int(0), DataType::I32));
                let digits = self
                    .number(digits)
                    .and_then(|it| self.expect(it, "an integer", DataType::is_integer))?;
                Ok((
                    if function == Function::Abs { vec![value] } else { vec![value, digits] },
                    result,
                ))
            }
            Function::Year | Function::Month | Function::Day => {
                let mut value = arguments.remove(0);
                if value.loose.is_some() && first_type == Some(DataType::Text) {
                    value = self.convert(value, DataType::DateTime)?;
                }
                let is_date = |it: DataType| {
                    matches!(it, DataType::Date | DataType::DateTime | DataType::Timestamp)
                };
                Ok((vec![self.expect(value, "a date", is_date)?], Some(DataType::I32)))
            }
            Function::Length => {
                let has_length = |it: DataType| {
                    it.is_text() || matches!(it, DataType::Bytes | DataType::Array(_))
                };
                Ok((
                    vec![self.expect(
                        arguments.remove(0),
                        "text, bytes or an array",
                        has_length,
                    )?],
                    Some(DataType::I64),
                ))
            }
            Function::Contains if let Some(DataType::Array(element)) = first_type => {
                let one = constant(Datum::Null, element.data_type());
                let item = self.unify(vec![one, arguments.remove(1)])?.0.remove(1);
                arguments.push(item);
                Ok((arguments, Some(DataType::Bool)))
            }
            _ => {
                let texts =
                    arguments.into_iter().map(|it| self.expect(it, "text", DataType::is_text));
                let texts = texts.collect::<Result<Vec<Typed>>>()?;
                let result = if texts.len() == 1 { DataType::Text } else { DataType::Bool };
                Ok((texts, Some(result)))
            }
        }
    }

    fn of_one_type(&mut self, values: Vec<Typed>) -> Result<Checked> {
        let (values, Some(common)) = self.unify(values)? else {
            return Ok((Vec::new(), None));
        };
        let converted = values.into_iter().map(|value| self.convert(value, common));
        Ok((converted.collect::<Result<_>>()?, Some(common)))
    }
}
