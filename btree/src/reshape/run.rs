//! The entries of one or two neighbouring nodes in a row, and where to cut the row.

use std::ops::Range;

use smallvec::SmallVec;
use tamarack_base::Result;
use tamarack_pager::{Draft, Operation};

use crate::layout::{CELL_OVERHEAD, Limits};
use crate::node::{Frame, Node, SplitKey};
use crate::{Forest, Key};

/// The write that room is being made for. It is not in the nodes yet, but the cut allows for it.
#[derive(Clone, Copy)]
pub(super) struct Incoming {
    /// Its place in the row.
    pub(super) index: usize,
    /// Whether it adds a key, in which case the row has a stand-in for it.
    pub(super) is_new: bool,
    /// The bytes that it adds to the item at `index`.
    pub(super) growth: usize,
}

pub(super) struct Run<'a> {
    /// The frame that would hold the whole row.
    pub(super) frame: Frame<'a>,
    nodes: [Node<'a>; 2],
    node_count: usize,
    /// The stored key of the incoming write.
    stand_in: &'a [u8],
    /// `ends[i]` is the sum of the footprints of the first `i` items.
    ends: SmallVec<[u32; 128]>,
    pub(super) incoming: Option<Incoming>,
}

/// A place to divide a row.
pub(super) struct Cut {
    /// The first item of the right part.
    pub(super) index: usize,
    /// The key between the parts, as stored. A new long one has no blob yet.
    pub(super) separator: Key,
}

impl<'a> Run<'a> {
    /// Lines up `nodes`, with a stand-in under `incoming`'s stored key if that is new.
    pub(super) fn new(
        limits: Limits,
        nodes: &[Node<'a>],
        incoming: Option<(Incoming, &'a [u8])>,
    ) -> Self {
        let (first, last) = (nodes[0], nodes[nodes.len() - 1]);
        let stamp = nodes.iter().map(|node| node.stamp()).max().unwrap_or(0);
        let frame = Frame {
            limits,
            level: first.level(),
            lower: first.lower(),
            upper: last.upper(),
            stamp,
        };
        let mut ends: SmallVec<[u32; 128]> = SmallVec::from_elem(0, 1);
        nodes.iter().for_each(|node| ends.extend(node.footprints().map(|it| it as u32)));
        let (incoming, stand_in) = incoming.unzip();
        let stand_in = stand_in.unwrap_or_default();
        if let Some(Incoming { index, is_new: true, .. }) = incoming {
            ends.insert(index + 1, (CELL_OVERHEAD + stand_in.len()) as u32);
        }
        let mut sum = 0;
        for end in &mut ends {
            sum += *end;
            *end = sum;
        }
        Self { frame, nodes: [first, last], node_count: nodes.len(), stand_in, ends, incoming }
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len() - 1
    }

    /// The bytes that the items in `range` would take in a node with no prefix.
    fn footprints(&self, range: Range<usize>) -> usize {
        (self.ends[range.end] - self.ends[range.start]) as usize
    }

    /// How many of the items before `index` are in the nodes.
    fn stored_before(&self, index: usize) -> usize {
        index - usize::from(self.incoming.is_some_and(|it| it.is_new && it.index < index))
    }

    pub(super) fn key(&self, index: usize) -> SplitKey<'a> {
        let slot = self.stored_before(index);
        match slot.checked_sub(self.nodes[0].count()) {
            _ if self.is_stand_in(index) => SplitKey::whole(self.stand_in),
            None => self.nodes[0].key(slot),
            Some(slot) => self.nodes[1].key(slot),
        }
    }

    pub(super) fn is_stand_in(&self, index: usize) -> bool {
        self.incoming.is_some_and(|incoming| incoming.is_new && incoming.index == index)
    }

    /// The bytes that `range` takes in `frame`, after the incoming write or before it.
    pub(super) fn size(&self, frame: &Frame<'_>, range: Range<usize>, after_write: bool) -> usize {
        let (count, sum) = (range.len(), self.footprints(range.clone()));
        match self.incoming.filter(|incoming| range.contains(&incoming.index)) {
            Some(incoming) if after_write => frame.size(count, sum + incoming.growth),
            Some(Incoming { index, is_new: true, .. }) => {
                frame.size(count - 1, sum - self.footprints(index..index + 1))
            }
            _ => frame.size(count, sum),
        }
    }

    /// The cut that leaves about as many bytes on each side.
    pub(super) fn middle(&self) -> usize {
        let growth_before = |index: usize| {
            self.incoming.filter(|incoming| incoming.index < index).map_or(0, |it| it.growth)
        };
        let total = self.footprints(0..self.len()) + growth_before(self.len());
        let imbalance = |index: &usize| {
            total.abs_diff(2 * (self.footprints(0..*index) + growth_before(*index)))
        };
        (1..self.len()).min_by_key(imbalance).unwrap_or(1)
    }

    /// About the cut that fills `left`, the first of two nodes.
    pub(super) fn most_on_the_left(&self, left: Node<'_>) -> usize {
        left.count() + self.fitting_into(left, left.count()..self.len())
    }

    /// About the cut that fills `right`, the second of two nodes.
    pub(super) fn most_on_the_right(&self, right: Node<'_>) -> usize {
        let boundary = self.len() - right.count();
        boundary - self.fitting_into(right, (0..boundary).rev())
    }

    /// How many of these items fit into the free bytes of `node`.
    fn fitting_into(&self, node: Node<'_>, indexes: impl Iterator<Item = usize>) -> usize {
        let totals = indexes.scan(0, |total, index| {
            *total += self.footprints(index..index + 1).saturating_sub(node.prefix_len());
            Some(*total)
        });
        totals.take_while(|&total| total <= node.free()).count()
    }

    /// The cut nearest to `wanted`, at most `reach` items away, that leaves two parts that fit.
    pub(super) fn cut_near(
        &self,
        forest: &Forest,
        wanted: usize,
        reach: usize,
        after_write: bool,
    ) -> Option<Cut> {
        let around = |distance: usize| {
            [wanted.checked_sub(distance), (distance > 0).then_some(wanted + distance)]
        };
        let candidates = (0..=reach).flat_map(around).flatten();
        candidates.filter(|index| (1..self.len()).contains(index)).find_map(|index| {
            let cut = Cut { index, separator: self.separator(forest, index) };
            let fits = |(frame, range): (Frame<'_>, Range<usize>)| {
                self.size(&frame, range, after_write) <= frame.limits.node_len
            };
            let both_fit = self.parts(&cut).into_iter().all(fits);
            both_fit.then_some(cut)
        })
    }

    fn separator(&self, forest: &Forest, index: usize) -> Key {
        let next = self.key(index);
        if self.frame.level > 0 {
            return next.to_key();
        }
        let shortest = self.key(index - 1).separator_before(next, forest.limits);
        shortest.unwrap_or_else(|| forest.mock_stored_key(&next.to_key()))
    }

    /// The left and the right part.
    fn parts<'c>(&self, cut: &'c Cut) -> [(Frame<'c>, Range<usize>); 2]
    where
        'a: 'c,
    {
        [
            (Frame { upper: Some(&cut.separator), ..self.frame }, 0..cut.index),
            (Frame { lower: &cut.separator, ..self.frame }, cut.index..self.len()),
        ]
    }

    /// The nodes on the left and the right of `cut`.
    pub(super) fn draft_parts<'o>(
        &self,
        operation: &'o Operation<'_>,
        cut: &Cut,
    ) -> Result<[Draft<'o>; 2]> {
        let mut drafts = [operation.draft()?, operation.draft()?];
        for (draft, (frame, range)) in drafts.iter_mut().zip(self.parts(cut)) {
            self.build(draft.bytes_mut(), &frame, range);
        }
        Ok(drafts)
    }

    /// Writes the items in `range`, without the stand-in, as a node.
    pub(super) fn build(&self, page: &mut [u8], frame: &Frame<'_>, range: Range<usize>) {
        let mut node = frame.start(page);
        let mut slots = self.stored_before(range.start)..self.stored_before(range.end);
        for source in &self.nodes[..self.node_count] {
            let count = source.count();
            node.append_from(*source, slots.start.min(count)..slots.end.min(count));
            slots = slots.start.saturating_sub(count)..slots.end.saturating_sub(count);
        }
    }
}
