//! What the engine puts in the log.
//!
//! A commit is a [stream](super::stream) of operations. A long one is cut into several records,
//! between which other commits may come.

use tamarack_log::Position;

/// The most bytes of a stream in one record, so that a large commit holds up no other.
pub(super) const CHUNK_LEN: usize = 256 << 10;

const WHOLE: u8 = 1;
const FIRST: u8 = 2;
const MIDDLE: u8 = 3;
const LAST: u8 = 4;
const CUT: u8 = 5;
const UNLOGGED: u8 = 6;
const LEADERSHIP: u8 = 7;
const ABANDONED: u8 = 8;

pub(crate) enum Record<'a> {
    /// Some of a commit's stream. A commit is known by the position of its first record.
    Chunk { continues: Option<Position>, is_last: bool, stream: &'a [u8] },
    /// The commits that were unfinished when a checkpoint was cut here.
    Cut(Vec<Position>),
    /// Tells the change feed that commits were made which are not in the log.
    Unlogged,
    /// In a group: a member begins to lead, so the commits that are unfinished stay so.
    Leadership,
    /// In a group: the commit that began there will have no last record.
    Abandoned(Position),
}

impl<'a> Record<'a> {
    /// Gives `append` the record's bytes, in parts.
    pub(super) fn encode<T>(&self, append: impl FnOnce(&[&[u8]]) -> T) -> T {
        match *self {
            Self::Chunk { continues: None, is_last, stream } => {
                append(&[&[if is_last { WHOLE } else { FIRST }], stream])
            }
            Self::Chunk { continues: Some(first), is_last, stream } => append(&[
                &[if is_last { LAST } else { MIDDLE }],
                &first.get().to_le_bytes(),
                stream,
            ]),
            Self::Unlogged => append(&[&[UNLOGGED]]),
            Self::Leadership => append(&[&[LEADERSHIP]]),
            Self::Abandoned(first) => append(&[&[ABANDONED], &first.get().to_le_bytes()]),
            Self::Cut(ref unfinished) => {
                let bytes: Vec<u8> =
                    unfinished.iter().flat_map(|it| it.get().to_le_bytes()).collect();
                append(&[&[CUT], &bytes])
            }
        }
    }

    pub(super) fn decode(payload: &'a [u8]) -> Option<Self> {
        let position = |bytes: &[u8; 8]| Position::new(u64::from_le_bytes(*bytes));
        let (&kind, rest) = payload.split_first()?;
        match kind {
            WHOLE | FIRST => {
                Some(Self::Chunk { continues: None, is_last: kind == WHOLE, stream: rest })
            }
            MIDDLE | LAST => {
                let (first, stream) = rest.split_first_chunk()?;
                Some(Self::Chunk {
                    continues: Some(position(first)),
                    is_last: kind == LAST,
                    stream,
                })
            }
            UNLOGGED if rest.is_empty() => Some(Self::Unlogged),
            LEADERSHIP if rest.is_empty() => Some(Self::Leadership),
            ABANDONED => Some(Self::Abandoned(position(rest.try_into().ok()?))),
            CUT => {
                let (unfinished, []) = rest.as_chunks() else { return None };
                Some(Self::Cut(unfinished.iter().map(position).collect()))
            }
            _ => None,
        }
    }
}
