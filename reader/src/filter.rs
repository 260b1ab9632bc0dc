//! Picking records by key.

use tamarack_base::{Error, ErrorKind, Result};

/// Picks records by their [filter key](crate::Record::filter_key), compared as bytes. A record that
/// has none is not picked.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "ReadStreamAttributes")]
pub struct KeyFilter {
    pub(crate) lowest: Box<[u8]>,
    pub(crate) highest: Box<[u8]>,
}

impl KeyFilter {
    /// Those with just this key.
    pub fn equal_to(key: impl AsRef<[u8]>) -> Self {
        Self::between(&key, &key)
    }

    /// Those with either key, or one in between.
    pub fn between(lowest: impl AsRef<[u8]>, highest: impl AsRef<[u8]>) -> Self {
        Self { lowest: lowest.as_ref().into(), highest: highest.as_ref().into() }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let message = "the filter's lowest key is above its highest, so it would pick nothing";
        if self.lowest <= self.highest {
            Ok(())
        } else {
            Err(Error::new(ErrorKind::InvalidArgument, message))
        }
    }

    pub(crate) fn picks(&self, key: Option<&[u8]>) -> bool {
        key.is_some_and(|key| *self.lowest <= *key && *key <= *self.highest)
    }
}
