//! Values as bytes, for types that are known only at run time. `docs/file-format.md` has the forms.
//!
//! In a *key*, bytes sort as the values do, and equal values have equal bytes. That drops the sign
//! of a zero and the zeros at the end of a decimal, which the *value* form keeps.

mod bounds;
mod number;
mod payload;
mod time;

pub(crate) use bounds::{nearest, put_any};
use tamarack_blockfile::codec::DecodeError;
use tamarack_blockfile::codec::raw::{skip_ordered_int, skip_terminated, take_prefixed};
use tamarack_query::internal::Direction;
use tamarack_query::{DataType, Datum, Element};

const LOW_NULL: u8 = 0x00;
const HIGH_NULL: u8 = 0xFF;
/// An ordinal needs no such mark, because it never begins like a null.
const PRESENT: u8 = 0x80;

pub(crate) type Decoded<T = ()> = Result<T, DecodeError>;

/// How the end of a value is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Framing {
    Ordinal,
    Fixed(u8),
    Terminated,
    Prefixed,
}

/// How one column is encoded in one place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Field {
    pub(crate) data_type: DataType,
    pub(crate) is_nullable: bool,
    pub(crate) direction: Direction,
    is_key: bool,
    framing: Framing,
}

/// Whether the key form gives back the very value, and not just an equal one.
pub(crate) fn is_exact_in_key(data_type: DataType) -> bool {
    use DataType::{Array, Decimal, F32, F64};
    !matches!(data_type, F32 | F64 | Decimal | Array(Element::F32 | Element::F64))
}

impl Field {
    pub(crate) fn key(data_type: DataType, is_nullable: bool, direction: Direction) -> Self {
        Self::new(data_type, is_nullable, direction, true)
    }

    pub(crate) fn value(data_type: DataType, is_nullable: bool) -> Self {
        Self::new(data_type, is_nullable, Direction::default(), false)
    }

    fn new(data_type: DataType, is_nullable: bool, direction: Direction, is_key: bool) -> Self {
        use DataType::{Bool, Date, DateTime, F32, F64, Timestamp, U128, Uuid};
        let framing = match data_type {
            Bool | Date | DateTime | Timestamp => Framing::Ordinal,
            _ if data_type.integer_range().is_some() && data_type != U128 => Framing::Ordinal,
            F32 if !is_key => Framing::Fixed(4),
            F32 | F64 => Framing::Fixed(8),
            Uuid => Framing::Fixed(16),
            _ if is_key => Framing::Terminated,
            _ => Framing::Prefixed,
        };
        Self { data_type, is_nullable, direction, is_key, framing }
    }

    pub(crate) fn is_exact(self) -> bool {
        !self.is_key || is_exact_in_key(self.data_type)
    }

    /// Whether bytes that `earlier` wrote mean the same to it.
    pub(crate) fn reads_bytes_of(self, earlier: Self) -> bool {
        let (from, to) = (earlier.data_type, self.data_type);
        let is_same_form = from == to
            || (from.is_integer() && to.is_integer() && from.widens_to(to))
            || (from, to) == (DataType::Char, DataType::Text);
        let gains_only_null = self.is_nullable && self.framing == Framing::Ordinal;
        is_same_form
            && (self.framing, self.direction) == (earlier.framing, earlier.direction)
            && (self.is_nullable == earlier.is_nullable || gains_only_null)
    }

    /// `value` must be of its type, or a null that it allows. In a key it may be what
    /// [`nearest`] gave.
    #[inline]
    pub(crate) fn put(self, out: &mut Vec<u8>, value: &Datum) {
        if value.is_null() {
            return out.push(self.null_byte());
        }
        if self.is_nullable && self.framing != Framing::Ordinal {
            out.push(PRESENT);
        }
        self.put_payload(out, value);
    }

    /// In a key, it sorts before or after every value.
    #[inline]
    pub(crate) fn null_byte(self) -> u8 {
        if self.direction.is_null_low != self.direction.is_descending {
            LOW_NULL
        } else {
            HIGH_NULL
        }
    }

    /// Moves past one value and returns its *payload*, or `None` for null.
    #[inline(always)]
    pub(crate) fn cut<'a>(self, input: &mut &'a [u8]) -> Decoded<Option<&'a [u8]>> {
        if self.is_nullable {
            let (&first, rest) = input.split_first().ok_or(DecodeError::Truncated)?;
            if first == LOW_NULL || first == HIGH_NULL {
                *input = rest;
                return Ok(None);
            } else if self.framing != Framing::Ordinal {
                *input = rest;
            }
        }
        let start = *input;
        match self.framing {
            Framing::Prefixed => return take_prefixed(input).map(Some),
            Framing::Ordinal => skip_ordered_int(input, self.direction.is_descending)?,
            Framing::Terminated => skip_terminated(input, self.direction.is_descending)?,
            Framing::Fixed(len) => {
                *input = input.get(len.into()..).ok_or(DecodeError::Truncated)?
            }
        }
        Ok(Some(&start[..start.len() - input.len()]))
    }

    /// Moves past one value and returns all its bytes.
    #[inline]
    pub(crate) fn skip<'a>(self, input: &mut &'a [u8]) -> Decoded<&'a [u8]> {
        let start = *input;
        self.cut(input).map(|_| &start[..start.len() - input.len()])
    }

    /// Reads one value into `into`, whose memory it may use.
    #[inline(always)]
    pub(crate) fn take(self, input: &mut &[u8], into: &mut Datum) -> Decoded {
        match self.cut(input)? {
            Some(payload) => self.read_payload(payload, into),
            None => {
                *into = Datum::Null;
                Ok(())
            }
        }
    }

    pub(crate) fn take_new(self, input: &mut &[u8]) -> Decoded<Datum> {
        let mut value = Datum::Null;
        self.take(input, &mut value).map(|()| value)
    }

    /// Whether payloads compare as the values do, or just the other way if it is descending. For an
    /// `f64` that holds once [`comparable`](Self::comparable) has seen to the zeros.
    pub(crate) fn has_ordered_payload(self) -> bool {
        use DataType::{Array, BigInt, Decimal, F32, Opaque, U128};
        match self.data_type {
            Array(_) | Opaque => false,
            F32 | BigInt | Decimal | U128 => self.is_key,
            _ => true,
        }
    }

    #[inline(always)]
    pub(crate) fn comparable(self, payload: &[u8]) -> &[u8] {
        const ZERO: [u8; 8] = (1_u64 << 63).to_be_bytes();
        if self.is_negative_zero(payload) { &ZERO } else { payload }
    }

    #[inline(always)]
    pub(crate) fn is_negative_zero(self, payload: &[u8]) -> bool {
        const NEGATIVE_ZERO: [u8; 8] = (u64::MAX >> 1).to_be_bytes();
        self.framing == Framing::Fixed(8) && !self.is_key && payload == NEGATIVE_ZERO
    }
}

/// Columns one after another, each with its place in a row or among a query's slots.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Fields(pub(crate) Vec<(usize, Field)>);

impl Fields {
    #[inline]
    pub(crate) fn put(&self, out: &mut Vec<u8>, row: &[Datum]) {
        self.0.iter().for_each(|&(place, field)| field.put(out, &row[place]));
    }

    /// Returns what is left of `input`.
    #[inline]
    pub(crate) fn take<'a>(&self, mut input: &'a [u8], row: &mut [Datum]) -> Decoded<&'a [u8]> {
        for &(place, field) in &self.0 {
            field.take(&mut input, &mut row[place])?;
        }
        Ok(input)
    }
}

#[cfg(test)]
mod tests;
