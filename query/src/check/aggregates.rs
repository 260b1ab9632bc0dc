//! Checking aggregates and window functions.

use tamarack_base::Result;

use super::types::Typed;
use super::{Call, Checker, Field, Frame, Grouping};
use crate::aggregate::Aggregate;
use crate::expr::Expr;
use crate::syntax::{Form, FrameUnit, Node};
use crate::{DataType, Datum};

impl Checker<'_> {
    /// Gives the call a slot, and stands for that.
    pub(super) fn aggregate(&mut self, function: Aggregate, node: &Node) -> Result<Typed> {
        let (name, span) = (function.name(), &node.span);
        if self.is_in_aggregate {
            return self.fail(span, "aggregates do not nest");
        }
        let (frame, operands) = match node.operands.split_last() {
            Some((last, others)) if matches!(last.form, Form::Frame { .. }) => (Some(last), others),
            _ => (None, &node.operands[..]),
        };
        self.is_in_aggregate = true;
        let (mut arguments, frame) =
            (self.check_all(operands)?, frame.map(|it| self.frame(it)).transpose()?);
        self.is_in_aggregate = false;
        self.check_count(
            name,
            arguments.len(),
            usize::from(function != Aggregate::Count)..=1,
            span,
        )?;

        let every_row = Typed::new(Expr::Constant(Datum::Bool(true)), DataType::Bool, false, span);
        let argument = match (function, arguments.pop().unwrap_or(every_row)) {
            (Aggregate::Sum | Aggregate::Avg, value) => self.number(value)?,
            (Aggregate::Min | Aggregate::Max, value) => {
                self.expect(value, "something with an order", |it| it != DataType::Opaque)?
            }
            (_, value) => self.expect(value, "a single value", |_| true)?,
        };
        let ends = frame.iter().flat_map(|frame| frame.ends.iter().flatten());
        if ends.map(|end| &end.0).chain([&argument.expr]).any(|expr| self.needs_results(expr)) {
            return self.fail(span, "aggregates do not nest");
        }
        self.check_mixture(frame.is_some(), node)?;

        let argument_type = argument.data_type.unwrap_or(DataType::I64);
        let may_have_no_rows =
            frame.is_some() || self.query.group.as_ref().is_none_or(Vec::is_empty);
        let is_nullable =
            function != Aggregate::Count && (argument.is_nullable || may_have_no_rows);
        let written = &self.query.text[span.clone()];
        let slot =
            self.slots.add(Field::new(written, function.result_type(argument_type), is_nullable));
        self.results.insert(slot);
        self.grouped.insert(slot);
        let grouping = self.select.grouping.get_or_insert_with(|| Grouping {
            keys: Vec::new(),
            window_order: frame.as_ref().map(|_| Vec::new()),
            calls: Vec::new(),
            span: span.clone(),
        });
        grouping.calls.push(Call { function, argument: argument.expr, argument_type, frame, slot });
        Ok(self.column(slot, span))
    }

    fn check_mixture(&self, is_window: bool, node: &Node) -> Result<()> {
        if !is_window && self.query.group.is_none() {
            return self.fail(
                &node.span,
                "an aggregate needs a `;` in the braces, as in `{; n = count()}`",
            );
        }
        match &self.select.grouping {
            Some(grouping) if grouping.window_order.is_some() != is_window => self.fail(
                &node.span,
                "one query cannot have both aggregates and windows; derive a view of the first",
            ),
            _ => Ok(()),
        }
    }

    fn frame(&mut self, node: &Node) -> Result<Frame> {
        let Form::Frame { unit, has_start, has_end } = node.form else {
            return self.fail(&node.span, "expected a frame");
        };
        let (mut given, mut ends) = (node.operands.iter(), [None, None]);
        for (end, is_given) in ends.iter_mut().zip([has_start, has_end]) {
            let Some(offset) = is_given.then(|| given.next()).flatten() else { continue };
            let mut offset = self.check(offset).and_then(|it| self.number(it))?;
            if unit != FrameUnit::Range {
                offset = self.expect(offset, "an integer", DataType::is_integer)?;
            }
            *end = Some((offset.expr, offset.data_type.unwrap_or(DataType::I64)));
        }
        Ok(Frame { unit, ends })
    }

    /// A distance can only be measured along one number.
    pub(super) fn check_range_frames(&self, grouping: &Grouping) -> Result<()> {
        let frames = grouping.calls.iter().filter_map(|call| call.frame.as_ref());
        let mut offsets =
            frames.filter(|it| it.unit == FrameUnit::Range).flat_map(|it| it.ends.iter().flatten());
        let has_distance = offsets.any(|end| !matches!(end.0, Expr::Constant(Datum::Int(0))));
        match grouping.window_order.as_deref() {
            Some([key]) if self.slots[key.slot].data_type.is_number() => Ok(()),
            _ if !has_distance => Ok(()),
            _ => self.fail(
                &grouping.span,
                "a `range` frame with a distance needs one sorted item after the `;`, a number",
            ),
        }
    }
}
