//! Checking the items in the braces, and sorting the filter's terms into stages.

use std::collections::HashSet;

use tamarack_base::Result;

use super::{Binding, Checker, Field, Select, SortKey};
use crate::DataType;
use crate::expr::{Expr, Slot};
use crate::syntax::{Form, Item, Node, Span, quote, unknown_name};

/// What the items have come to so far.
#[derive(Default)]
struct Listed {
    /// Each with whether a wildcard put it there.
    outputs: Vec<(Binding, bool)>,
    mentioned: HashSet<String>,
    excluded: HashSet<String>,
    keys: Vec<Slot>,
    window_order: Vec<SortKey>,
    /// Where a result relies on a column that is not grouped, which only aggregates forbid.
    ungrouped: Vec<(Option<String>, Span)>,
}

impl Checker<'_> {
    pub(super) fn run(mut self) -> Result<Select> {
        let (query, mut listed) = (self.query, Listed::default());
        for item in query.group.iter().flatten() {
            self.item(item, true, &mut listed)?;
        }
        for item in &query.items {
            self.item(item, false, &mut listed)?;
        }
        if let Some(filter) = &query.filter {
            self.term(filter, &mut listed)?;
        }
        self.finish(listed)
    }

    fn item(&mut self, item: &Item, is_key: bool, listed: &mut Listed) -> Result<()> {
        let nested = format!("{}.", item.name);
        let names_a_row = item.value.is_none()
            && item.direction.is_none()
            && self.inputs.iter().any(|it| it.is_hidden && it.name == item.name)
            && self.inputs.iter().any(|it| it.name.starts_with(&nested));
        if item.is_wildcard || names_a_row {
            return self.wildcard(
                if names_a_row { &nested } else { &item.name },
                item,
                is_key,
                listed,
            );
        }
        let slot = match &item.value {
            Some(value) => self.assignment(item, value)?,
            None => self.resolve(&item.name, &item.span)?,
        };
        let (ungrouped, is_result) = (self.ungrouped.take(), self.results.contains(&slot));
        if item.is_excluded && item.direction.is_none() && item.value.is_none() && !is_key {
            listed.excluded.insert(item.name.clone());
            return Ok(());
        }
        if !listed.mentioned.insert(item.name.clone()) {
            return self
                .fail(&item.span, format_args!("{} is in the braces already", quote(&item.name)));
        }
        if (is_key || item.direction.is_some()) && self.slots[slot].data_type == DataType::Opaque {
            return self.fail(&item.span, "an opaque column cannot be sorted or grouped by");
        }
        if is_key && is_result {
            return self.fail(&item.span, "an aggregate belongs after the `;`");
        }
        if is_key {
            self.group_by(slot, listed);
        } else if is_result || !item.is_excluded || item.direction.is_some() {
            listed.ungrouped.extend(ungrouped.map(|span| (None, span)));
        }
        if let Some(direction) = item.direction {
            self.select.order.push(SortKey { slot, direction });
            listed
                .window_order
                .extend((!is_key && !is_result).then_some(SortKey { slot, direction }));
        }
        let earlier = listed.outputs.iter().position(|it| it.0.name == item.name);
        let output = (Binding::new(&item.name, slot, false), false);
        match (earlier, item.is_excluded) {
            (Some(place), true) => _ = listed.outputs.remove(place),
            (Some(place), false) => listed.outputs[place] = output,
            (None, true) => {}
            (None, false) => listed.outputs.push(output),
        }
        Ok(())
    }

    fn group_by(&mut self, slot: Slot, listed: &mut Listed) {
        self.grouped.insert(slot);
        listed.keys.extend((!listed.keys.contains(&slot)).then_some(slot));
    }

    /// The source's columns whose names begin with `prefix`.
    fn wildcard(
        &mut self,
        prefix: &str,
        item: &Item,
        is_key: bool,
        listed: &mut Listed,
    ) -> Result<()> {
        let row = prefix.trim_end_matches('.');
        let is_meant =
            |it: &&Binding| it.name.starts_with(prefix) || (it.is_hidden && it.name == row);
        let inputs = self.inputs;
        if !prefix.is_empty() && !inputs.iter().any(|it| is_meant(&it)) {
            let rows = inputs.iter().filter(|it| it.is_hidden).map(|it| &*it.name);
            return self.fail(&item.span, unknown_name("joined row", row, rows));
        }
        if !listed.mentioned.insert(format!("{}{prefix}*", if item.is_excluded { "~" } else { "" }))
        {
            return self.fail(&item.span, "this is in the braces already");
        }
        let shown: HashSet<String> = listed.outputs.iter().map(|it| it.0.name.clone()).collect();
        for input in inputs.iter().filter(is_meant) {
            if item.is_excluded {
                listed.excluded.insert(input.name.clone());
            } else if !listed.mentioned.contains(&input.name) && !shown.contains(&input.name) {
                listed.outputs.push((input.clone(), true));
                match is_key {
                    _ if input.is_hidden => {}
                    true => self.group_by(input.slot, listed),
                    false if self.grouped.contains(&input.slot) => {}
                    false => listed.ungrouped.push((Some(input.name.clone()), item.span.clone())),
                }
            }
        }
        Ok(())
    }

    fn assignment(&mut self, item: &Item, value: &Node) -> Result<Slot> {
        let value = self.check(value).and_then(|it| self.expect(it, "a single value", |_| true))?;
        let slot = match value.expr {
            Expr::Slot(slot) => slot,
            expr => {
                let data_type = value.data_type.unwrap_or(DataType::Text);
                let slot = self.slots.add(Field::new(&item.name, data_type, value.is_nullable));
                self.nulls.extend(value.data_type.is_none().then_some(slot));
                if self.needs_results(&expr) {
                    self.results.insert(slot);
                    self.select.result_columns.push((slot, expr));
                } else {
                    self.select.row_columns.push((slot, expr));
                }
                self.grouped.extend(self.ungrouped.is_none().then_some(slot));
                slot
            }
        };
        if !item.is_excluded {
            self.select.first_new_column.get_or_insert(item.span.clone());
        }
        self.names.push(Binding::new(&item.name, slot, false));
        Ok(slot)
    }

    fn term(&mut self, node: &Node, listed: &mut Listed) -> Result<()> {
        if let Form::And = node.form {
            return node.operands.iter().try_for_each(|operand| self.term(operand, listed));
        }
        self.has_named_item = false;
        let term = self.check(node).and_then(|term| self.boolean(term))?.expr;
        let ungrouped = self.ungrouped.take();
        if self.needs_results(&term) {
            listed.ungrouped.extend(ungrouped.map(|span| (None, span)));
            self.select.result_filter.push(term);
        } else if term.is_random() || self.has_named_item {
            self.select.row_filter.push(term);
        } else {
            self.select.source_filter.push(term);
        }
        Ok(())
    }

    fn finish(mut self, mut listed: Listed) -> Result<Select> {
        listed.outputs.retain(|it| !listed.excluded.contains(&it.0.name));
        if let Some(mut grouping) = self.select.grouping.take() {
            if let Some(order) = &mut grouping.window_order {
                *order = std::mem::take(&mut listed.window_order);
                self.check_range_frames(&grouping)?;
            } else {
                self.finish_aggregates(&mut listed)?;
            }
            grouping.keys = listed.keys;
            self.select.grouping = Some(grouping);
        }
        self.select.outputs = listed.outputs.into_iter().map(|it| it.0).collect();
        Ok(self.select)
    }

    fn finish_aggregates(&mut self, listed: &mut Listed) -> Result<()> {
        let is_left = |name: &String| listed.outputs.iter().any(|it| it.1 && it.0.name == *name);
        if let Some((name, span)) =
            listed.ungrouped.iter().find(|it| it.0.as_ref().is_none_or(is_left))
        {
            let name = name.as_deref().map_or(self.query.text[span.clone()].into(), quote);
            let advice = "put it before the `;`, or in an aggregate such as first()";
            return self.fail(span, format_args!("{name} is not grouped; {advice}"));
        }
        listed.outputs.retain(|it| !it.0.is_hidden);
        // A group keeps only its keys, so what was computed from those is computed again.
        let is_from_keys =
            |it: &&(Slot, Expr)| self.grouped.contains(&it.0) && !listed.keys.contains(&it.0);
        let again: Vec<(Slot, Expr)> =
            self.select.row_columns.iter().filter(is_from_keys).cloned().collect();
        self.select.result_columns.splice(0..0, again);
        Ok(())
    }
}
