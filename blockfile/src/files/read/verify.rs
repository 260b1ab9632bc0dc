//! Checking a whole file.
//!
//! An index block follows its children, so a walk of the index meets the blocks in the order of the
//! file. Requiring each to begin where the last one ended proves that no byte goes unchecked.

use super::source::Source;
use crate::files::format::block::DATA_LEVEL;
use crate::files::format::index::Link;
use crate::files::format::stamp::STAMP_SIZE;
use crate::{Op, Result, Row, Summary};

pub(super) fn verify(source: &Source) -> Result<()> {
    if source.stamp(0)?.seed() != source.seed {
        return Err(source.damaged("its header is that of another file"));
    }
    let (footer, footer_link) = source.footer()?;
    let summary = Summary { rows: 0, keys: 0, deletes: 0, blocks: 0, ..footer.summary };
    let mut walk = Walk { source, offset: STAMP_SIZE as u64, last: Row::blank(), summary };
    walk.visit(&footer.root)?;
    walk.pass(&footer_link)?;
    if walk.summary != footer.summary || footer_link.rows.start != walk.summary.rows {
        return Err(source.bad_block(footer_link.offset, "its counts are wrong"));
    }
    Ok(())
}

struct Walk<'a> {
    source: &'a Source,
    offset: u64,
    last: Row,
    summary: Summary,
}

impl Walk<'_> {
    fn visit(&mut self, link: &Link) -> Result<()> {
        if link.level == DATA_LEVEL {
            self.visit_rows(link)?;
        } else {
            for (child, last_key) in self.source.index_block(link)?.children() {
                self.visit(child)?;
                if last_key != self.last.key() {
                    return Err(self.source.bad_block(link.offset, "it has a wrong key"));
                }
            }
        }
        self.pass(link)
    }

    fn visit_rows(&mut self, link: &Link) -> Result<()> {
        let block = self.source.data_block(link)?;
        let mut last = self.last.parts();
        for number in block.rows.clone() {
            let row = block.row(number);
            // The blank row that comes before the first is the lowest there is.
            if row < last {
                let flaw = format_args!("row {number} is out of order");
                return Err(self.source.bad_block(link.offset, flaw));
            }
            self.summary.rows += 1;
            self.summary.keys += u64::from(number == 0 || row.key != last.key);
            self.summary.deletes += u64::from(row.op == Op::Delete);
            last = row;
        }
        self.last = last.to_row();
        self.summary.blocks += 1;
        Ok(())
    }

    fn pass(&mut self, link: &Link) -> Result<()> {
        if link.offset != self.offset {
            return Err(self.source.bad_block(link.offset, "it does not follow the one before"));
        }
        self.offset += link.size;
        Ok(())
    }
}
