//! The bytes of a value that is not null.

use tamarack_blockfile::codec::DecodeError;
use tamarack_blockfile::codec::raw::{
    order_f32, order_f64, put_ordered_int, put_prefixed, put_terminated, take_ordered_int,
    take_terminated, unorder_f32, unorder_f64,
};
use tamarack_query::internal::Direction;
use tamarack_query::{DataType, Datum, Uuid};

use super::{Decoded, Field, Framing, number, time};

impl Field {
    #[inline]
    pub(crate) fn put_payload(self, out: &mut Vec<u8>, value: &Datum) {
        let descending = self.direction.is_descending;
        match (self.framing, value) {
            (Framing::Ordinal, &Datum::Int(value)) => {
                put_ordered_int(out, value.into(), descending)
            }
            (Framing::Ordinal, _) => put_ordered_int(out, time::ordinal(value), descending),
            (Framing::Fixed(4), &Datum::Float(value)) => {
                out.extend(order_f32(value as f32).to_be_bytes())
            }
            (_, &Datum::Float(value)) if self.framing == Framing::Fixed(8) => {
                let bits = order_f64(if self.is_key { value + 0.0 } else { value });
                out.extend((if descending { !bits } else { bits }).to_be_bytes());
            }
            (_, Datum::Uuid(value)) => {
                out.extend(
                    (if descending { !value.as_u128() } else { value.as_u128() }).to_be_bytes(),
                );
            }
            (_, Datum::Text(text)) => self.put_framed(out, text.as_bytes()),
            (_, Datum::Bytes(bytes)) => self.put_framed(out, bytes),
            _ => self.put_composite(out, value),
        }
    }

    #[inline]
    fn put_framed(self, out: &mut Vec<u8>, body: &[u8]) {
        if self.is_key {
            put_terminated(out, body, self.direction.is_descending)
        } else {
            put_prefixed(out, body)
        }
    }

    fn put_composite(self, out: &mut Vec<u8>, value: &Datum) {
        let mut body = Vec::with_capacity(32);
        match (value, self.element()) {
            (Datum::List(items), Some(element)) => {
                items.iter().for_each(|it| element.put(&mut body, it))
            }
            _ if self.is_key => number::put_key(&mut body, value),
            _ => number::put_value(&mut body, value),
        }
        self.put_framed(out, &body);
    }

    fn element(self) -> Option<Self> {
        let DataType::Array(element) = self.data_type else { return None };
        Some(Self::new(element.data_type(), false, Direction::default(), self.is_key))
    }

    #[inline(always)]
    pub(super) fn read_payload(self, mut payload: &[u8], into: &mut Datum) -> Decoded {
        match (self.framing, self.data_type) {
            (
                Framing::Ordinal,
                DataType::Bool | DataType::Date | DataType::DateTime | DataType::Timestamp,
            ) => {
                let ordinal = take_ordered_int(&mut payload, self.direction.is_descending)?;
                *into =
                    time::from_ordinal(ordinal, self.data_type).ok_or(DecodeError::OutOfRange)?;
            }
            (Framing::Ordinal, _) => {
                let value = take_ordered_int(&mut payload, self.direction.is_descending)?;
                match (into, i64::try_from(value)) {
                    (Datum::Int(old), Ok(value)) => *old = value,
                    (into, _) => *into = value.into(),
                }
            }
            (Framing::Fixed(8), _) => {
                let value = unorder_f64(u64::from_be_bytes(self.fixed(payload)?));
                if let Datum::Float(old) = into {
                    *old = value
                } else {
                    *into = Datum::Float(value)
                }
            }
            (Framing::Prefixed, DataType::Text) => into.set_text(text(payload)?),
            _ => self.read_other(payload, into)?,
        }
        Ok(())
    }

    #[inline(always)]
    fn fixed<const LEN: usize>(self, payload: &[u8]) -> Decoded<[u8; LEN]> {
        let bytes: [u8; LEN] = payload.try_into().map_err(|_| DecodeError::Truncated)?;
        Ok(if self.direction.is_descending { bytes.map(|byte| !byte) } else { bytes })
    }

    #[inline(never)]
    fn read_other(self, mut payload: &[u8], into: &mut Datum) -> Decoded {
        let body = match self.framing {
            Framing::Terminated => take_terminated(&mut payload, self.direction.is_descending)?,
            _ => payload.into(),
        };
        *into = match (self.data_type, self.element()) {
            (DataType::Text | DataType::Char, _) => {
                return text(&body).map(|text| into.set_text(text));
            }
            (DataType::Bytes | DataType::Opaque, _) => Datum::Bytes(body.into_owned()),
            (DataType::F32, _) => {
                Datum::Float(unorder_f32(u32::from_be_bytes(self.fixed(&body)?)).into())
            }
            (DataType::Uuid, _) => Datum::Uuid(Uuid::from_bytes(self.fixed(&body)?)),
            (_, Some(element)) => {
                let (mut rest, mut items) = (&*body, Vec::new());
                while !rest.is_empty() {
                    items.push(element.take_new(&mut rest)?);
                }
                Datum::List(items)
            }
            (data_type, None) if self.is_key => number::read_key(&body, data_type)?,
            (data_type, None) => number::read_value(&body, data_type)?,
        };
        Ok(())
    }
}

#[inline(always)]
fn text(bytes: &[u8]) -> Decoded<&str> {
    str::from_utf8(bytes).map_err(|_| DecodeError::InvalidUtf8)
}
