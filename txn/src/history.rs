//! What one key has held, as a value of a scratch tree: numbered versions, oldest first.
//!
//! Spilled write sets number them by write, and before-images by the commit that replaced them.

use tamarack_btree::{LargeValue, Stored};

use crate::varint;

#[derive(Clone, Copy)]
enum Kind {
    Absent,
    Small,
    Large,
}

#[derive(Clone, Copy)]
pub(crate) struct Version<'a> {
    pub(crate) number: u64,
    kind: Kind,
    bytes: &'a [u8],
}

impl<'a> Version<'a> {
    pub(crate) fn new(number: u64, value: Option<&'a Stored>) -> Self {
        let (kind, bytes) = match value {
            None => (Kind::Absent, &[][..]),
            Some(Stored::Small(value)) => (Kind::Small, &**value),
            Some(Stored::Large(large)) => (Kind::Large, large.reference()),
        };
        Self { number, kind, bytes }
    }

    pub(crate) fn value(self) -> Option<Stored> {
        match self.kind {
            Kind::Absent => None,
            Kind::Small => Some(Stored::Small(self.bytes.into())),
            Kind::Large => self.large().map(Stored::Large),
        }
    }

    pub(crate) fn large(self) -> Option<LargeValue> {
        matches!(self.kind, Kind::Large).then(|| LargeValue::from_reference(self.bytes))
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        varint::put(out, self.number << 2 | self.kind as u64);
        varint::put_bytes(out, self.bytes);
    }
}

pub(crate) fn decode(mut history: &[u8]) -> impl Iterator<Item = Version<'_>> {
    std::iter::from_fn(move || {
        let (head, bytes) = (varint::take(&mut history)?, varint::take_bytes(&mut history)?);
        let kind = *[Kind::Absent, Kind::Small, Kind::Large].get(head as usize % 4)?;
        Some(Version { number: head >> 2, kind, bytes })
    })
}
