//! The checks that need nothing but the node itself.

use super::{
    CHILD_LEN, DEAD_AT, HEADER_LEN, HEAP_AT, LOWER_LEN_AT, Node, SLOT_LEN, UPPER_LEN_AT, head_of,
};
use crate::key::compare;
use crate::large::LargeValue;
use crate::layout::{KIND_BLOB, KIND_NODE, Limits, u16_at};

/// Checks a page from disk, so that no later use of it goes out of bounds or meets keys out of order.
/// Pass it to [`Pager::open`](tamarack_pager::Pager::open).
pub fn check_page(page: &[u8]) -> Result<(), &'static str> {
    match page[0] {
        KIND_NODE => Node(page).check(),
        KIND_BLOB => Ok(()),
        _ => Err("is of no known kind"),
    }
}

fn require(holds: bool, fault: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(fault) }
}

impl Node<'_> {
    /// Checks every length and offset, and then the keys.
    pub(crate) fn check(self) -> Result<(), &'static str> {
        let limits = Limits::new(self.0.len());
        let is_key_len = |len: usize| {
            !limits.is_long(len) || (len == limits.long_key() && self.may_have_long_keys())
        };
        let (lower_len, upper_len) = (u16_at(self.0, LOWER_LEN_AT), u16_at(self.0, UPPER_LEN_AT));
        require(is_key_len(lower_len) && is_key_len(upper_len), "has a fence of a wrong length")?;
        let longest_prefix = lower_len.min(upper_len).min(limits.inline_key);
        require(self.prefix_len() <= longest_prefix, "has a prefix longer than its fences")?;
        let heap = u16_at(self.0, HEAP_AT)..self.upper_at();
        let slots_end = HEADER_LEN + self.count() * SLOT_LEN;
        require(slots_end <= heap.start && heap.start <= heap.end, "has more slots than fit")?;
        let is_inner = self.level() > 0;
        require(!is_inner || self.count() > 0, "is an inner node with no children")?;

        let mut accounted = u16_at(self.0, DEAD_AT);
        for index in 0..self.count() {
            let offset = self.cell_offset(index);
            require(heap.start <= offset && offset + 2 <= heap.end, "has a misplaced entry")?;
            let cell = self.cell(index);
            require(offset + cell.len() <= heap.end, "has an entry that runs past its end")?;
            let key_len = self.prefix_len() + cell.value_at - cell.suffix_at;
            require(is_key_len(key_len), "has a key of a wrong length")?;
            let value_is_sound = match (is_inner, cell.large) {
                (true, large) => !large && cell.value_len == CHILD_LEN,
                (false, true) => LargeValue::is_well_formed(self.value(cell), self.0.len()),
                (false, false) => cell.value_len <= limits.inline_value(key_len),
            };
            require(value_is_sound, "has a value of a wrong length")?;
            accounted += cell.len();
        }
        require(!is_inner || self.suffix(0).is_empty(), "stores a key for its first child")?;
        require(accounted == heap.len(), "has entries that do not add up to its size")?;
        self.check_order(limits.inline_key - self.prefix_len())
    }

    /// Suffixes of more than `inline` bytes are those of long keys.
    fn check_order(self, inline: usize) -> Result<(), &'static str> {
        // Long keys that tie here differ in their blobs, which only verifying reads.
        let may_precede = |low: &[u8], high: &[u8]| {
            let [low_part, high_part] = [low, high].map(|it| &it[..it.len().min(inline)]);
            compare(low_part, high_part).then(inline.min(high.len()).cmp(&high.len())).is_lt()
        };
        let mut previous = &self.lower()[self.prefix_len()..];
        let mut previous_head = head_of(previous);
        for index in usize::from(self.level() > 0)..self.count() {
            let (suffix, head) = (self.suffix(index), self.slot(index).head());
            require(head == head_of(suffix), "has a slot that disagrees with its key")?;
            let is_in_order = previous_head < head
                || may_precede(previous, suffix)
                || (index == 0 && previous == suffix);
            require(is_in_order, "has keys out of order")?;
            (previous, previous_head) = (suffix, head);
        }
        require(self.level() == 0 || self.slot(0).head() == 0, "has a head for its first child")?;
        let is_above = |upper: &[u8]| {
            upper.strip_prefix(self.prefix()).is_some_and(|upper| may_precede(previous, upper))
        };
        require(self.upper().is_none_or(is_above), "has a key beyond its upper fence")
    }
}
