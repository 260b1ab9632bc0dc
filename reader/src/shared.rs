//! Sources that stand for others.

use std::sync::Arc;

use tamarack_base::Result;

use crate::{LogCursor, LogSource, Lsn, Request};

pub(crate) struct Renamed<S> {
    pub(crate) name: String,
    pub(crate) source: S,
}

/// All the methods but `name`.
macro_rules! pass_on {
    ($self:ident => $source:expr) => {
        fn tail(&$self) -> Result<Lsn> {
            $source.tail()
        }

        fn oldest(&$self) -> Result<Lsn> {
            $source.oldest()
        }

        fn copies(&$self) -> usize {
            $source.copies()
        }

        fn open(&$self, request: &Request) -> Result<Box<dyn LogCursor>> {
            $source.open(request)
        }
    };
}

impl<S: LogSource> LogSource for Renamed<S> {
    fn name(&self) -> &str {
        &self.name
    }

    pass_on!(self => self.source);
}

impl<S: LogSource + ?Sized> LogSource for Arc<S> {
    fn name(&self) -> &str {
        (**self).name()
    }

    pass_on!(self => (**self));
}
