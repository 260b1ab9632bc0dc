//! A row, and its bytes in a block.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use crate::codec::DecodeError;
use crate::codec::raw::{put_prefixed, take_array, take_prefixed};

/// What a row does to its key. At the same version, a put comes after a delete, and so wins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Op {
    /// The key has no value from this version on.
    #[default]
    Delete = 0,
    /// The key has the row's value from this version on.
    Put = 1,
}

/// A key, a version, and a value or a delete.
///
/// Rows sort by key, version, [`Op`] and value, comparing bytes. A key's last row is its newest.
#[doc(alias = "BlockfileRow", alias = "KvFileEntry")]
pub struct Row {
    /// In a lent row, this is the whole block, so that moving to the next row copies nothing.
    pub(crate) bytes: Vec<u8>,
    pub(crate) layout: Layout,
}

impl Row {
    /// A row that gives `key` a value.
    pub fn put(key: impl AsRef<[u8]>, version: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        Parts { key: key.as_ref(), version: version.as_ref(), op: Op::Put, value: value.as_ref() }
            .to_row()
    }

    /// A row that deletes `key`.
    pub fn delete(key: impl AsRef<[u8]>, version: impl AsRef<[u8]>) -> Self {
        Parts { key: key.as_ref(), version: version.as_ref(), op: Op::Delete, value: &[] }.to_row()
    }

    /// The key.
    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.bytes[self.layout.key.clone()]
    }

    /// The version. Of two, the one with the higher bytes is newer.
    #[inline]
    pub fn version(&self) -> &[u8] {
        &self.bytes[self.layout.version.clone()]
    }

    /// Whether it is a put or a delete.
    #[inline]
    pub fn op(&self) -> Op {
        self.layout.op
    }

    /// The value, or `None` for a delete.
    #[inline]
    pub fn value(&self) -> Option<&[u8]> {
        (self.op() == Op::Put).then(|| &self.bytes[self.layout.value.clone()])
    }

    pub(crate) fn blank() -> Self {
        Self { bytes: Vec::new(), layout: Layout::default() }
    }

    #[inline]
    pub(crate) fn parts(&self) -> Parts<'_> {
        self.layout.parts(&self.bytes)
    }

    pub(crate) fn assign(&mut self, Parts { key, version, op, value }: Parts<'_>) {
        self.bytes.clear();
        self.bytes.reserve(key.len() + version.len() + value.len());
        let [key, version, value] = [key, version, value].map(|part| {
            self.bytes.extend_from_slice(part);
            self.bytes.len() - part.len()..self.bytes.len()
        });
        self.layout = Layout { key, version, op, value };
    }
}

/// Where a row's parts are in a buffer.
#[derive(Default)]
pub(crate) struct Layout {
    key: Range<usize>,
    version: Range<usize>,
    op: Op,
    value: Range<usize>,
}

impl Layout {
    /// Of the row that [`Parts::encode`] wrote at `start`.
    #[inline]
    pub(crate) fn decode(block: &[u8], start: usize) -> Result<Self, DecodeError> {
        let field = |input: &mut &[u8]| {
            let len = take_prefixed(input)?.len();
            let end = block.len() - input.len();
            Ok(end - len..end)
        };
        let input = &mut &block[start..];
        let (key, version) = (field(input)?, field(input)?);
        let (op, value) = match take_array(input)? {
            [0] => (Op::Delete, version.end + 1..version.end + 1),
            [1] => (Op::Put, field(input)?),
            _ => return Err(DecodeError::InvalidTag),
        };
        Ok(Self { key, version, op, value })
    }

    pub(crate) fn end(&self) -> usize {
        self.value.end
    }

    #[inline]
    pub(crate) fn parts<'a>(&self, bytes: &'a [u8]) -> Parts<'a> {
        Parts {
            key: &bytes[self.key.clone()],
            version: &bytes[self.version.clone()],
            op: self.op,
            value: &bytes[self.value.clone()],
        }
    }
}

/// A borrowed row. The order of the fields is the order of rows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Parts<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) version: &'a [u8],
    pub(crate) op: Op,
    pub(crate) value: &'a [u8],
}

impl Parts<'_> {
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        put_prefixed(out, self.key);
        put_prefixed(out, self.version);
        out.push(self.op as u8);
        if self.op == Op::Put {
            put_prefixed(out, self.value);
        }
    }

    pub(crate) fn to_row(self) -> Row {
        let mut row = Row::blank();
        row.assign(self);
        row
    }
}

/// Short and escaped, for messages.
impl fmt::Display for Parts<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let brief = |bytes: &[u8]| match bytes.split_at_checked(48) {
            Some((start, [_, ..])) => format!("\"{}\"...", start.escape_ascii()),
            _ => format!("\"{}\"", bytes.escape_ascii()),
        };
        let (key, version) = (brief(self.key), brief(self.version));
        match self.op {
            Op::Put => write!(f, "put({key}, {version}, {})", brief(self.value)),
            Op::Delete => write!(f, "delete({key}, {version})"),
        }
    }
}

impl fmt::Debug for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.parts(), f)
    }
}

/// Copies the row alone, and not the block that it was lent from.
impl Clone for Row {
    fn clone(&self) -> Self {
        self.parts().to_row()
    }

    fn clone_from(&mut self, source: &Self) {
        self.assign(source.parts());
    }
}

impl Ord for Row {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.key().cmp(other.key()).then_with(|| self.parts().cmp(&other.parts()))
    }
}

impl PartialOrd for Row {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Row {
    fn eq(&self, other: &Self) -> bool {
        self.parts() == other.parts()
    }
}

impl Eq for Row {}

impl Hash for Row {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.parts().hash(state);
    }
}
