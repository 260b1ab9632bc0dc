/// Implements `Debug` by name alone, since most scanners hold closures.
macro_rules! opaque_debug {
    ($($name:ident<$($parameter:ident $(: $bound:path)?),*>;)*) => {$(
        impl<$($parameter $(: $bound)?),*> std::fmt::Debug for $name<$($parameter),*> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

/// The rest of a scanner whose current item is that of its `input`. Closing empties the named fields.
macro_rules! lend_from_input {
    ($($kept:ident),*) => {
        #[inline]
        fn current(&self) -> Option<&Self::Item> {
            self.input.current()
        }

        #[inline]
        fn take_current(&mut self) -> Option<Self::Item> {
            self.input.take_current()
        }

        fn close(&mut self) {
            $(self.$kept = Default::default();)*
            self.input.close();
        }
    };
}

/// The two reading calls of a scanner that keeps its item in a field `current`.
macro_rules! lend_own {
    () => {
        #[inline]
        fn current(&self) -> Option<&Self::Item> {
            self.current.as_ref()
        }

        #[inline]
        fn take_current(&mut self) -> Option<Self::Item> {
            self.current.take()
        }
    };
}

pub(crate) use {lend_from_input, lend_own, opaque_debug};
