//! Copying a tree to another forest, whose pages may have another size.

use std::ops::Range;

use tamarack_base::Result;
use tamarack_pager::LoosePages;

use crate::{Difference, Edit, Forest, LargeValue, Seek, Stored, Tree};

/// A longer value is copied in parts of this length, and keeps its holes.
const LONGEST_IN_MEMORY: u64 = 1 << 20;

impl Tree {
    /// Copies a tree that nobody is changing, with full pages, as a [builder](Forest::builder) would.
    /// `advance` is told of the bytes of pages that have been read, and may end it.
    pub fn copy_to(
        &self,
        forest: &Forest,
        mut advance: impl FnMut(u64) -> Result<()>,
    ) -> Result<(Self, LoosePages)> {
        let (mut builder, mut next) = (forest.builder(), Some(self.covering_leaf(Seek::At(&[]))?));
        while let Some(leaf) = next {
            for slot in 0..leaf.len() {
                let key = leaf.key(slot);
                match leaf.value(slot) {
                    Stored::Small(value) => builder.push(&key, &value)?,
                    Stored::Large(value) if value.size() <= LONGEST_IN_MEMORY => {
                        builder.push(&key, &value.read(&self.forest)?)?;
                        advance(value.size())?;
                    }
                    Stored::Large(value) => {
                        builder.push_large(&key, |pages| {
                            self.copy_value(&value, (forest, pages), &mut advance)
                        })?;
                    }
                }
            }
            advance(self.forest.pager.page_size() as u64)?;
            next = self.next_leaf(&leaf, true)?;
        }
        builder.finish()
    }

    fn copy_value(
        &self,
        value: &LargeValue,
        (forest, pages): (&Forest, &mut LoosePages),
        advance: &mut impl FnMut(u64) -> Result<()>,
    ) -> Result<LargeValue> {
        let mut copy = LargeValue::write(forest, 0, &[], pages)?;
        let mut edit = |edit: &Edit<'_>| -> Result<()> {
            let (edited, unneeded) = copy.edit(forest, edit, pages)?;
            drop(pages.split_off(&unneeded));
            copy = edited;
            Ok(())
        };
        edit(&Edit::Resize(value.size()))?;
        let (mut run, mut bytes) = (0..0, Vec::new());
        let mut flush = |run: Range<u64>| {
            bytes.resize((run.end - run.start) as usize, 0);
            value.read_at(&self.forest, run.start, &mut bytes)?;
            edit(&Edit::Write(run.start, &bytes)).and_then(|()| advance(run.end - run.start))
        };
        value.differences(&self.forest, None, |difference| match difference {
            Difference::Bytes(next)
                if next.start == run.end && next.end - run.start <= LONGEST_IN_MEMORY =>
            {
                run.end = next.end;
                Ok(())
            }
            Difference::Bytes(next) => flush(std::mem::replace(&mut run, next)),
            Difference::Zeros(_) => Ok(()),
        })?;
        flush(run)?;
        Ok(copy)
    }
}
