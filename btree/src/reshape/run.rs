//! The entries of one or two neighbouring nodes in a row, and where to cut the row.

use std::ops::Range;

use tamarack_base::Result;
use tamarack_pager::{Draft, Operation};

use crate::layout::Limits;
use crate::node::{Frame, Item, Node, SplitKey};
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
    items: Vec<Item<'a>>,
    /// `ends[i]` is the sum of the footprints of the first `i` items.
    ends: Vec<usize>,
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
        let mut items =
            Vec::with_capacity(nodes.iter().map(|node| node.count()).sum::<usize>() + 1);
        nodes.iter().for_each(|node| items.extend(node.items()));
        if let Some((Incoming { index, is_new: true, .. }, key)) = incoming {
            items.insert(index, Item { key: SplitKey::whole(key), value: &[], large: false });
        }
        let mut ends = Vec::with_capacity(items.len() + 1);
        ends.push(0);
        items.iter().for_each(|item| ends.push(ends[ends.len() - 1] + item.footprint()));
        Self { frame, items, ends, incoming: incoming.map(|(incoming, _)| incoming) }
    }

    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    pub(super) fn key(&self, index: usize) -> SplitKey<'a> {
        self.items[index].key
    }

    pub(super) fn is_stand_in(&self, index: usize) -> bool {
        self.incoming.is_some_and(|incoming| incoming.is_new && incoming.index == index)
    }

    /// The bytes that `range` takes in `frame`, after the incoming write or before it.
    pub(super) fn size(&self, frame: &Frame<'_>, range: Range<usize>, after_write: bool) -> usize {
        let (count, sum) = (range.len(), self.ends[range.end] - self.ends[range.start]);
        match self.incoming.filter(|incoming| range.contains(&incoming.index)) {
            Some(incoming) if after_write => frame.size(count, sum + incoming.growth),
            Some(Incoming { index, is_new: true, .. }) => {
                frame.size(count - 1, sum - self.items[index].footprint())
            }
            _ => frame.size(count, sum),
        }
    }

    /// The cut that leaves about as many bytes on each side.
    pub(super) fn middle(&self) -> usize {
        let growth_before = |index: usize| {
            self.incoming.filter(|incoming| incoming.index < index).map_or(0, |it| it.growth)
        };
        let total = self.ends[self.len()] + growth_before(self.len());
        let imbalance =
            |index: &usize| total.abs_diff(2 * (self.ends[*index] + growth_before(*index)));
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
            *total += node.footprint(self.items[index].key.len(), self.items[index].value.len());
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
        let real = range.filter(|&index| !self.is_stand_in(index));
        frame.build(page, real.map(|index| self.items[index]));
    }
}
