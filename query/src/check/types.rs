//! Bringing operands to one type.

use tamarack_base::Result;

use super::{ArgumentKind, Checker};
use crate::DataType::{self, BigInt, Decimal, F32, F64, I16, I32, I64, I128, U64, U128};
use crate::expr::Expr;
use crate::syntax::Span;

/// A checked expression.
pub(super) struct Typed {
    pub(super) expr: Expr,
    /// `None` for a null or a list, whose type comes from what it meets.
    pub(super) data_type: Option<DataType>,
    pub(super) is_nullable: bool,
    /// Set for a literal or an argument. Those are converted to the type that they meet.
    pub(super) loose: Option<ArgumentKind>,
    pub(super) span: Span,
}

impl Typed {
    pub(super) fn new(expr: Expr, data_type: DataType, is_nullable: bool, span: &Span) -> Self {
        Self { expr, data_type: Some(data_type), is_nullable, loose: None, span: span.clone() }
    }

    pub(super) fn null(span: &Span) -> Self {
        let (expr, loose) = (Expr::Constant(crate::Datum::Null), Some(ArgumentKind::Null));
        Self { expr, data_type: None, is_nullable: true, loose, span: span.clone() }
    }

    pub(super) fn is_null(&self) -> bool {
        self.loose == Some(ArgumentKind::Null)
    }

    pub(super) fn is_list(&self) -> bool {
        self.loose == Some(ArgumentKind::List)
    }

    pub(super) fn describe(&self) -> String {
        self.data_type
            .map_or(if self.is_list() { "a list" } else { "null" }.into(), |it| it.to_string())
    }

    /// Whether it takes the type `wanted` from the other side, though its own is different.
    fn gives_way_to(&self, wanted: DataType) -> bool {
        match self.loose {
            Some(ArgumentKind::List) => matches!(wanted, DataType::Array(_) | DataType::Bytes),
            Some(ArgumentKind::Numeral(_) | ArgumentKind::Of(DataType::Text)) => {
                !wanted.is_text()
                    && !wanted.is_number()
                    && !matches!(wanted, DataType::Array(_) | DataType::Opaque)
            }
            _ => false,
        }
    }
}

/// The narrowest type for the values of both. A 64-bit integer with a float gives `f64`, as in SQL.
pub fn common_type(left: DataType, right: DataType) -> Option<DataType> {
    let has = |wanted: &[DataType]| wanted.contains(&left) || wanted.contains(&right);
    match () {
        () if left.widens_to(right) => Some(right),
        () if right.widens_to(left) => Some(left),
        () if !left.is_number() || !right.is_number() => None,
        () if has(&[F32, F64]) => {
            Some(if has(&[I128, U128, BigInt, Decimal]) { Decimal } else { F64 })
        }
        () if has(&[U64]) => Some(BigInt),
        () => [I16, I32, I64, BigInt]
            .into_iter()
            .find(|&it| left.widens_to(it) && right.widens_to(it)),
    }
}

impl Checker<'_> {
    pub(super) fn convert(&mut self, value: Typed, to: DataType) -> Result<Typed> {
        let expr = match value.data_type {
            _ if value.is_null() => value.expr,
            Some(from) if from == to || (from.is_integer() && to.is_integer()) => value.expr,
            Some(from) if from.is_number() && matches!(to, F32 | F64) => {
                self.once(value.expr.converted_lossy(to, true), &value.span)?
            }
            _ => self.once(value.expr.converted(to), &value.span)?,
        };
        Ok(Typed::new(expr, to, value.is_nullable, &value.span))
    }

    /// Reads an argument that is text as a number, and refuses whatever else is not one.
    pub(super) fn number(&mut self, value: Typed) -> Result<Typed> {
        match value.loose {
            Some(ArgumentKind::Numeral(data_type)) => self.convert(value, data_type),
            _ => self.expect(value, "a number", DataType::is_number),
        }
    }

    pub(super) fn boolean(&mut self, value: Typed) -> Result<Typed> {
        let is_text_argument =
            matches!(value.expr, Expr::Argument(_)) && value.gives_way_to(DataType::Bool);
        match is_text_argument {
            true => self.convert(value, DataType::Bool),
            false => self.expect(value, "true or false", |it| it == DataType::Bool),
        }
    }

    pub(super) fn expect(
        &self,
        value: Typed,
        what: &str,
        is_right: impl Fn(DataType) -> bool,
    ) -> Result<Typed> {
        match value.is_null() || value.data_type.is_some_and(is_right) {
            true => Ok(value),
            false => self.fail(
                &value.span,
                format_args!("expected {what}, but this is {}", value.describe()),
            ),
        }
    }

    /// Converts the literals and arguments among `values` to suit the others, and returns the type
    /// that all of them then widen to. That is `None` if all are null.
    pub(super) fn unify(&mut self, values: Vec<Typed>) -> Result<(Vec<Typed>, Option<DataType>)> {
        let is_firm = |it: &&Typed| it.loose.is_none() || it.data_type != Some(DataType::Text);
        let firm = values.iter().filter(is_firm).find_map(|it| it.data_type);
        let (mut unified, mut common) = (Vec::with_capacity(values.len()), firm);
        for value in values {
            let value = match (firm, value.loose) {
                (Some(firm), Some(ArgumentKind::Numeral(_))) if firm.is_number() => {
                    self.number(value)?
                }
                (Some(firm), _) if value.gives_way_to(firm) => self.convert(value, firm)?,
                _ => value,
            };
            if !value.is_null() {
                let wider = value.data_type.and_then(|it| common_type(common.unwrap_or(it), it));
                if wider.is_none() {
                    let is_text_argument = matches!(value.expr, Expr::Argument(_))
                        && value.data_type == Some(DataType::Text);
                    if is_text_argument && common.is_some_and(DataType::is_number) {
                        return self.fail(
                            &value.span,
                            "this argument must be a number, but is other text",
                        );
                    }
                    let other = common.map_or("anything but an array".into(), |it| it.to_string());
                    return self.fail(
                        &value.span,
                        format_args!("{} does not go with {other}", value.describe()),
                    );
                }
                common = wider;
            }
            unified.push(value);
        }
        Ok((unified, common))
    }

    /// Makes two values comparable. Numbers stay as they are, since they compare by value.
    pub(super) fn comparable(&mut self, left: Typed, right: Typed) -> Result<[Expr; 2]> {
        let span = left.span.start..right.span.end;
        let (values, common) = self.unify(vec![left, right])?;
        if common == Some(DataType::Opaque) {
            return self.fail(&span, "an opaque column can only be compared with null");
        }
        let mut exprs = [Expr::Constant(crate::Datum::Null), Expr::Constant(crate::Datum::Null)];
        for (expr, value) in exprs.iter_mut().zip(values) {
            *expr = match common {
                Some(DataType::DateTime) => self.convert(value, DataType::DateTime)?.expr,
                _ => value.expr,
            };
        }
        Ok(exprs)
    }
}
