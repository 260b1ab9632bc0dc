//! Checked reads from an open file.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};

use tamarack_base::fs::{File, FileSystem, OpenOptions};

use crate::files::format::block::{FOOTER_LEVEL, HEAD_SIZE, Head, Place};
use crate::files::format::data::DataBlock;
use crate::files::format::footer::Footer;
use crate::files::format::index::{IndexBlock, Link};
use crate::files::format::stamp::{FORMAT_VERSION, MAGIC, STAMP_SIZE, Stamp, TAIL_SIZE};
use crate::limits::MAX_BODY_SIZE;
use crate::{Error, ErrorKind, Result};

pub(super) struct Source {
    file: Box<dyn File>,
    pub(super) path: PathBuf,
    pub(super) size: u64,
    /// Set once a stamp has been read.
    pub(super) seed: u64,
}

impl Source {
    pub(super) fn open(file_system: &dyn FileSystem, path: &Path) -> Result<Self> {
        let failed = |cause| Error::io("open", path, cause);
        let file =
            file_system.open(path, OpenOptions::default().read_only(true)).map_err(failed)?;
        let size = file.size().map_err(failed)?;
        Ok(Self { file, path: path.to_owned(), size, seed: 0 })
    }

    pub(super) fn damaged(&self, detail: impl Display) -> Error {
        Error::corrupt(self.path.display(), detail)
    }

    pub(super) fn bad_block(&self, offset: u64, flaw: impl Display) -> Error {
        self.damaged(format_args!("the block at byte {offset} cannot be used: {flaw}"))
    }

    pub(super) fn read(&self, offset: u64, size: u64) -> Result<Vec<u8>> {
        let cut_short =
            || self.damaged(format_args!("it ends in the {size} bytes at byte {offset}"));
        if size > (HEAD_SIZE + MAX_BODY_SIZE) as u64 {
            return Err(self.bad_block(offset, "its size is impossible"));
        }
        if offset.checked_add(size).is_none_or(|end| end > self.size) {
            return Err(cut_short());
        }
        let mut bytes = vec![0; size as usize];
        match self.file.read_at(offset, &mut bytes) {
            Ok(()) => Ok(bytes),
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => Err(cut_short()),
            Err(cause) => Err(Error::io(format_args!("read byte {offset} of"), &self.path, cause)),
        }
    }

    /// The stamp at `offset`, if it is intact and of a format that this build reads.
    pub(super) fn stamp(&self, offset: u64) -> Result<Stamp> {
        let bytes = self.read(offset, (self.size - offset).min(STAMP_SIZE as u64))?;
        if !bytes.starts_with(MAGIC) {
            let path = self.path.display();
            let why = if bytes.is_empty() { "it is empty" } else { "it does not begin as one" };
            return Err(Error::new(
                ErrorKind::Corrupt,
                format!("{path} is not a block file: {why}"),
            ));
        }
        let stamp = Stamp(bytes.try_into().map_err(|_| self.damaged("it ends in its header"))?);
        let (version, features) = (stamp.version(), stamp.required_features());
        if !stamp.is_intact() || version == 0 {
            return Err(self.damaged("its header fails its checksum"));
        }
        if version > FORMAT_VERSION || features != 0 {
            let message = format!(
                "{} has format {version} with features {features:#x}, and this build reads only \
                 format {FORMAT_VERSION} with none; upgrade Tamarack to read it",
                self.path.display()
            );
            return Err(Error::new(ErrorKind::NewerFormat, message));
        }
        Ok(stamp)
    }

    /// Where the tail says that the footer is.
    pub(super) fn footer_offset(&self) -> Result<u64> {
        let tail = self.read(self.size.saturating_sub(TAIL_SIZE as u64), TAIL_SIZE as u64)?;
        let found = tail.split_first_chunk().filter(|(_, stamp)| {
            (*stamp).try_into().map(Stamp).is_ok_and(|it| it.is_intact() && it.seed() == self.seed)
        });
        found.map(|(offset, _)| u64::from_le_bytes(*offset)).ok_or_else(|| {
            self.damaged("its last bytes are wrong, as if it was cut short or added to")
        })
    }

    /// The footer, and a link to it.
    pub(super) fn footer(&self) -> Result<(Footer, Link)> {
        let offset = self.footer_offset()?;
        let head = self.head(offset)?;
        if head.level != FOOTER_LEVEL || offset + head.block_size() + TAIL_SIZE as u64 != self.size
        {
            return Err(self.bad_block(offset, "it is not the footer"));
        }
        let footer = Footer::decode(&self.body(offset, &head)?, self.size);
        let (size, rows) = (head.block_size(), head.first_row..head.first_row);
        let link = Link { offset, size, checksum: head.checksum, level: head.level, rows };
        Ok((footer.map_err(|flaw| self.bad_block(offset, flaw))?, link))
    }

    pub(super) fn place(&self, offset: u64) -> Place {
        Place { seed: self.seed, offset }
    }

    pub(super) fn head(&self, offset: u64) -> Result<Head> {
        let bytes = self.read(offset, HEAD_SIZE as u64)?;
        Head::decode(&bytes, self.place(offset)).map_err(|flaw| self.bad_block(offset, flaw))
    }

    pub(super) fn body(&self, offset: u64, head: &Head) -> Result<Vec<u8>> {
        let block = self.read(offset, head.block_size())?;
        head.unpack(block).map_err(|flaw| self.bad_block(offset, flaw))
    }

    pub(super) fn index_block(&self, link: &Link) -> Result<IndexBlock> {
        IndexBlock::decode(self.follow(link)?, link.clone())
            .map_err(|flaw| self.bad_block(link.offset, flaw))
    }

    pub(super) fn data_block(&self, link: &Link) -> Result<DataBlock> {
        let block = DataBlock::decode(self.follow(link)?, link.rows.start)
            .map_err(|flaw| self.bad_block(link.offset, flaw))?;
        if block.rows != link.rows {
            return Err(self.bad_block(link.offset, "the index gives another number of rows"));
        }
        Ok(block)
    }

    fn follow(&self, link: &Link) -> Result<Vec<u8>> {
        let block = self.read(link.offset, link.size)?;
        let plain = Head::decode(&block, self.place(link.offset)).and_then(|head| {
            let found = (head.checksum, head.level, head.first_row);
            if found != (link.checksum, link.level, link.rows.start) {
                return Err("it is not the one that the index names");
            }
            head.unpack(block)
        });
        plain.map_err(|flaw| self.bad_block(link.offset, flaw))
    }
}
