//! Stacking the nodes for a checked query.

use tamarack_query::internal::{Binding, Grouping, Select, Slot, SortKey};

use super::groups::Window;
use super::{Aggregate, Compute, Filter, Node, Planner, Sort, constrain};
use crate::Schema;

/// The names by which a query knows the columns in `slots`.
pub(crate) fn bindings(schema: &Schema, slots: impl IntoIterator<Item = Slot>) -> Vec<Binding> {
    schema
        .columns()
        .iter()
        .zip(slots)
        .map(|(column, slot)| Binding::new(&column.name, slot, column.is_hidden))
        .collect()
}

impl Planner<'_> {
    /// `first_slot` is the lowest that `node` has.
    pub(crate) fn apply(
        &self,
        mut node: Box<dyn Node>,
        first_slot: Slot,
        select: Select,
    ) -> Box<dyn Node> {
        constrain(&mut node, select.source_filter);
        node = Box::new(Compute { input: node, columns: select.row_columns });
        node = Box::new(Filter { input: node, terms: select.row_filter });
        if let Some(Grouping { keys, window_order, calls, .. }) = select.grouping {
            node = match window_order {
                None => Box::new(Aggregate { input: node, is_total: keys.is_empty(), keys, calls }),
                Some(order) => {
                    let as_sorted = |slot: Slot| {
                        let sorted = select.order.iter().find(|key| key.slot == slot);
                        SortKey {
                            slot,
                            direction: sorted.map(|key| key.direction).unwrap_or_default(),
                        }
                    };
                    let partition: Vec<SortKey> = keys.into_iter().map(as_sorted).collect();
                    let input =
                        Box::new(Sort { input: node, keys: [&partition[..], &order].concat() });
                    Box::new(Window {
                        input,
                        partition,
                        order,
                        calls,
                        slots: first_slot..self.slots.len(),
                    })
                }
            };
            node = Box::new(Compute { input: node, columns: select.result_columns });
            node = Box::new(Filter { input: node, terms: select.result_filter });
        }
        if select.order.is_empty() {
            node
        } else {
            Box::new(Sort { input: node, keys: select.order })
        }
    }
}
