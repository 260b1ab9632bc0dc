//! A tuple of codecs encodes a tuple of values, one after another.

use super::{Codec, DecodeError, OrderPreserving};

macro_rules! tuple {
    ($($part:ident $index:tt)*) => {
        impl<$($part: Codec),*> Codec for ($($part,)*) {
            type Input<'a> = ($($part::Input<'a>,)*);
            type Output<'a> = ($($part::Output<'a>,)*);

            #[inline]
            fn put(&self, out: &mut Vec<u8>, value: Self::Input<'_>) {
                $(self.$index.put(out, value.$index);)*
            }

            #[inline]
            fn take<'a>(&self, input: &mut &'a [u8]) -> Result<Self::Output<'a>, DecodeError> {
                Ok(($(self.$index.take(input)?,)*))
            }

            #[inline]
            fn skip(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
                $(self.$index.skip(input)?;)*
                Ok(())
            }
        }

        impl<$($part: OrderPreserving),*> OrderPreserving for ($($part,)*) {
            #[inline]
            fn take_inverted<'a>(
                &self,
                input: &mut &'a [u8],
            ) -> Result<Self::Output<'a>, DecodeError> {
                Ok(($(self.$index.take_inverted(input)?,)*))
            }

            #[inline]
            fn skip_inverted(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
                $(self.$index.skip_inverted(input)?;)*
                Ok(())
            }
        }
    };
}

tuple!(A 0);
tuple!(A 0 B 1);
tuple!(A 0 B 1 C 2);
tuple!(A 0 B 1 C 2 D 3);
tuple!(A 0 B 1 C 2 D 3 E 4);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5 G 6);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10 L 11);
