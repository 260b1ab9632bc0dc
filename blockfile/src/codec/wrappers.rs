//! Codecs that change another.

use super::raw::{invert, take_array};
use super::{Codec, DecodeError, OrderPreserving};

/// The tag of a value that is present. A null's is just below or above it.
const PRESENT: u8 = 1;

/// Reverses a codec's order, by inverting its bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Descending<C>(pub C);

impl<C: OrderPreserving> Codec for Descending<C> {
    type Input<'a> = C::Input<'a>;
    type Output<'a> = C::Output<'a>;

    #[inline]
    fn put(&self, out: &mut Vec<u8>, value: Self::Input<'_>) {
        let start = out.len();
        self.0.put(out, value);
        invert(&mut out[start..]);
    }

    #[inline]
    fn take<'a>(&self, input: &mut &'a [u8]) -> Result<Self::Output<'a>, DecodeError> {
        self.0.take_inverted(input)
    }

    #[inline]
    fn skip(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        self.0.skip_inverted(input)
    }
}

impl<C: OrderPreserving> OrderPreserving for Descending<C> {
    #[inline]
    fn take_inverted<'a>(&self, input: &mut &'a [u8]) -> Result<Self::Output<'a>, DecodeError> {
        self.0.take(input)
    }

    #[inline]
    fn skip_inverted(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        self.0.skip(input)
    }
}

macro_rules! optional {
    ($(#[$doc:meta])* $name:ident, $null:expr) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[doc(alias = "Optional", alias = "NullPassthroughCodec")]
        pub struct $name<C>(pub C);

        impl<C: Codec> Codec for $name<C> {
            type Input<'a> = Option<C::Input<'a>>;
            type Output<'a> = Option<C::Output<'a>>;

            #[inline]
            fn put(&self, out: &mut Vec<u8>, value: Self::Input<'_>) {
                let Some(value) = value else { return out.push($null) };
                out.push(PRESENT);
                self.0.put(out, value);
            }

            #[inline]
            fn take<'a>(&self, input: &mut &'a [u8]) -> Result<Self::Output<'a>, DecodeError> {
                if_present(input, [$null, PRESENT], |input| self.0.take(input))
            }

            #[inline]
            fn skip(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
                if_present(input, [$null, PRESENT], |input| self.0.skip(input)).map(drop)
            }
        }

        impl<C: OrderPreserving> OrderPreserving for $name<C> {
            #[inline]
            fn take_inverted<'a>(
                &self,
                input: &mut &'a [u8],
            ) -> Result<Self::Output<'a>, DecodeError> {
                if_present(input, [!$null, !PRESENT], |input| self.0.take_inverted(input))
            }

            #[inline]
            fn skip_inverted(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
                if_present(input, [!$null, !PRESENT], |input| self.0.skip_inverted(input)).map(drop)
            }
        }
    };
}

optional! {
    /// An `Option` with `None` lowest: the byte 0, or 1 and then the value.
    NullsLow, PRESENT - 1
}

optional! {
    /// An `Option` with `None` highest: the byte 2, or 1 and then the value.
    NullsHigh, PRESENT + 1
}

#[inline]
fn if_present<'a, T>(
    input: &mut &'a [u8],
    [null, present]: [u8; 2],
    read: impl FnOnce(&mut &'a [u8]) -> Result<T, DecodeError>,
) -> Result<Option<T>, DecodeError> {
    match take_array(input)? {
        [tag] if tag == present => read(input).map(Some),
        [tag] if tag == null => Ok(None),
        _ => Err(DecodeError::InvalidTag),
    }
}
