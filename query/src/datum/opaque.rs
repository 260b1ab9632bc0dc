//! Any serde value as bytes. This is the only use of bincode for stored data.

use std::any::type_name;

use bincode::config::{self, Config};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tamarack_base::{Error, ErrorKind, Result};

use super::{Datum, mismatch};
use crate::DataType;

/// The longest [serialized](Datum::serialize) value, in bytes.
pub const MAX_OPAQUE_LEN: usize = 16 << 20;

/// The limit on decoding counts up to 16 bytes for each stored one, so it lets through all that
/// could be written, and still stops a damaged length from taking all memory.
fn format() -> impl Config {
    config::standard().with_limit::<{ 16 * MAX_OPAQUE_LEN }>()
}

impl Datum {
    /// The value of an [opaque](DataType::Opaque) column. It has the fields in order and no names,
    /// so it can be read back only as a type of the same shape, and not by a type that needs
    /// `deserialize_any`, as untagged enums and JSON values do.
    pub fn serialize<T: Serialize + ?Sized>(value: &T) -> Result<Self> {
        let bytes = bincode::serde::encode_to_vec(value, format()).map_err(|cause| {
            Error::new(
                ErrorKind::Conversion,
                format!("cannot serialize {}: {cause}", type_name::<T>()),
            )
        })?;
        if bytes.len() > MAX_OPAQUE_LEN {
            let (name, len) = (type_name::<T>(), bytes.len());
            let message = format!("{name} takes {len} bytes, over the limit of {MAX_OPAQUE_LEN}");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        Ok(Self::Bytes(bytes))
    }

    /// Reads what [`serialize`](Datum::serialize) made.
    pub fn deserialize<T: DeserializeOwned>(&self) -> Result<T> {
        let Self::Bytes(bytes) = self else { return Err(mismatch(self, DataType::Opaque)) };
        let cause = match bincode::serde::decode_from_slice(bytes, format()) {
            Ok((value, read)) if read == bytes.len() => return Ok(value),
            Ok(_) => "bytes are left over".to_owned(),
            Err(cause) => cause.to_string(),
        };
        let message = format!("the bytes are not a serialized {}: {cause}", type_name::<T>());
        Err(Error::new(ErrorKind::Conversion, message))
    }
}
