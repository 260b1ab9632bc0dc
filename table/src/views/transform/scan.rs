//! Scanning a transformed view.

use std::cmp::Ordering::{Greater, Less};
use std::sync::Arc;

use tamarack_txn::internal::{self, Bounds, Held};
use tamarack_txn::{Entry, Key, Result, Scan};

use super::mapping::{Mapping, broken};
use crate::views::bounds::{is_after, is_before};
use crate::views::source::step;

pub(super) struct MappedScan<'t> {
    /// It may cover more than `bounds`.
    pub(super) source: Scan<'t>,
    pub(super) held: Held<'t>,
    pub(super) mapping: Arc<Mapping>,
    pub(super) bounds: Bounds,
    pub(super) values: bool,
    /// The last keys met from the back and from the front.
    pub(super) last: [Option<Key>; 2],
}

impl MappedScan<'_> {
    pub(super) fn step(&mut self, forward: bool) -> Result<Option<Entry>> {
        while let Some((key, value)) = step(&mut self.source, forward)?.map(Entry::into_parts) {
            let Some(view_key) = self.mapping.view_key(&key, &value)? else { continue };
            self.mapping.check_leads_back(&view_key, &key)?;
            self.check_order(&view_key, forward)?;
            let before = is_before(&self.mapping.order, &view_key, &self.bounds.0);
            let after = is_after(&self.mapping.order, &view_key, &self.bounds.1);
            if (forward && after) || (!forward && before) {
                break;
            }
            if before || after {
                continue;
            }
            let (access, entry) = (Some(self.held.access()), (&*key, value));
            if let Some(value) = self.mapping.view_value(access, entry, &view_key, self.values)? {
                return Ok(Some(internal::entry(view_key, value)));
            }
        }
        Ok(None)
    }

    fn check_order(&mut self, view_key: &Key, forward: bool) -> Result<()> {
        let last = self.last[usize::from(forward)].replace(view_key.clone());
        match last.and_then(|last| self.mapping.order.compare(&last, view_key)) {
            Some(found) if found != if forward { Less } else { Greater } => {
                Err(broken(view_key, "it is not in the order that `transformed_ordering` gives"))
            }
            _ => Ok(()),
        }
    }
}
