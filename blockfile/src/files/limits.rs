//! The largest sizes that files accept.

use std::ops::RangeInclusive;

use crate::{Error, ErrorKind, Result};

/// The most bytes in a key.
pub const MAX_KEY_SIZE: usize = 64 << 10;
/// The most bytes in a version.
pub const MAX_VERSION_SIZE: usize = 1 << 10;
/// The most bytes in a value.
pub const MAX_VALUE_SIZE: usize = 64 << 20;
/// The most bytes in a file's metadata, counting names, values and 8 for each entry.
pub const MAX_METADATA_SIZE: usize = 1 << 20;
/// The largest [`block_size`](crate::WriteOptions::block_size).
pub const MAX_BLOCK_SIZE: usize = 16 << 20;
/// The largest [`fan_in`](crate::CompactOptions::fan_in) and
/// [`index_fan_out`](crate::WriteOptions::index_fan_out).
pub const MAX_FAN: usize = 1024;

/// No block's body is longer: one that was nearly full, and then took the largest row.
pub(crate) const MAX_BODY_SIZE: usize = MAX_BLOCK_SIZE + MAX_VALUE_SIZE + (1 << 20);

pub(crate) fn check_size(what: &str, size: usize, limit: usize) -> Result<()> {
    if size > limit {
        let message = format!("{what} of {size} bytes is over the limit of {limit}");
        return Err(Error::new(ErrorKind::TooLarge, message));
    }
    Ok(())
}

pub(crate) fn check_setting(name: &str, value: usize, valid: RangeInclusive<usize>) -> Result<()> {
    if !valid.contains(&value) {
        let (least, most) = valid.into_inner();
        let bound = if value < least { format!("least {least}") } else { format!("most {most}") };
        let message = format!("{name} is {value}, and must be at {bound}");
        return Err(Error::new(ErrorKind::InvalidArgument, message));
    }
    Ok(())
}
