//! A codec made from two functions.

use std::fmt;
use std::marker::PhantomData;

use super::{Codec, DecodeError, OrderPreserving};

/// Makes a codec for your own type from its [`put`](Codec::put) and [`take`](Codec::take).
///
/// ```
/// use std::net::Ipv4Addr;
/// use tamarack_blockfile::codec::{Codec, Descending, U32, from_fns};
///
/// let address = from_fns(
///     |out, address: &Ipv4Addr| U32.put(out, address.to_bits()),
///     |input| U32.take(input).map(Ipv4Addr::from_bits),
/// );
/// let highest_first = Descending(address.order_preserving());
/// let bytes = highest_first.encode(&Ipv4Addr::LOCALHOST);
/// assert_eq!(highest_first.decode(&bytes), Ok(Ipv4Addr::LOCALHOST));
/// ```
pub fn from_fns<T, P, G>(put: P, take: G) -> FnCodec<T, P, G>
where
    P: Fn(&mut Vec<u8>, &T),
    G: Fn(&mut &[u8]) -> Result<T, DecodeError>,
{
    FnCodec { put, take, value: PhantomData }
}

/// See [`from_fns`].
pub struct FnCodec<T, P, G, const ORDERED: bool = false> {
    put: P,
    take: G,
    value: PhantomData<fn(&T) -> T>,
}

impl<T, P, G> FnCodec<T, P, G> {
    /// Vouches that the functions keep the promises of [`OrderPreserving`].
    pub fn order_preserving(self) -> FnCodec<T, P, G, true> {
        FnCodec { put: self.put, take: self.take, value: PhantomData }
    }
}

impl<T: 'static, P, G, const ORDERED: bool> Codec for FnCodec<T, P, G, ORDERED>
where
    P: Fn(&mut Vec<u8>, &T),
    G: Fn(&mut &[u8]) -> Result<T, DecodeError>,
{
    type Input<'a> = &'a T;
    type Output<'a> = T;

    fn put(&self, out: &mut Vec<u8>, value: &T) {
        (self.put)(out, value);
    }

    fn take(&self, input: &mut &[u8]) -> Result<T, DecodeError> {
        (self.take)(input)
    }
}

impl<T: 'static, P, G> OrderPreserving for FnCodec<T, P, G, true>
where
    P: Fn(&mut Vec<u8>, &T),
    G: Fn(&mut &[u8]) -> Result<T, DecodeError>,
{
    /// Copies the rest of the input, because only the function knows where the value ends.
    fn take_inverted(&self, input: &mut &[u8]) -> Result<T, DecodeError> {
        let restored: Vec<u8> = input.iter().map(|byte| !byte).collect();
        let mut rest = restored.as_slice();
        let value = (self.take)(&mut rest)?;
        *input = &input[restored.len().saturating_sub(rest.len())..];
        Ok(value)
    }
}

impl<T, P: Clone, G: Clone, const ORDERED: bool> Clone for FnCodec<T, P, G, ORDERED> {
    fn clone(&self) -> Self {
        Self { put: self.put.clone(), take: self.take.clone(), value: PhantomData }
    }
}

impl<T, P: Copy, G: Copy, const ORDERED: bool> Copy for FnCodec<T, P, G, ORDERED> {}

impl<T, P, G, const ORDERED: bool> fmt::Debug for FnCodec<T, P, G, ORDERED> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FnCodec").finish_non_exhaustive()
    }
}
