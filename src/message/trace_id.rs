//! The id of a distributed trace, from any of the fields that carry one.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;

use crate::hpack::HeaderList;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TraceId {
    number: u128,
    /// B3 also allows ids of 64 bits, and tools search for them in that form.
    is_short: bool,
}

impl TraceId {
    /// The id in a request, and the position of its field. W3C's field wins over the others.
    #[inline]
    pub(crate) fn find(request: &HeaderList) -> Option<(Self, usize)> {
        let mut found = None;
        for (position, field) in request.other_fields() {
            match Self::parse(field.name(), field.value()) {
                Some(id) if field.name() == b"traceparent" => return Some((id, position)),
                Some(id) => found = found.or(Some((id, position))),
                None => {}
            }
        }
        found
    }

    #[inline]
    pub(crate) fn parse(name: &[u8], value: &[u8]) -> Option<Self> {
        let part = |position| value.trim_ascii().split(|&byte| byte == b'-').nth(position);
        let id = match name {
            // W3C Trace Context §3.2: version, trace id, parent id and flags.
            b"traceparent" if part(0)?.len() == 2 && part(0)? != b"ff" && part(3).is_some() => {
                Self::of_hex(part(1)?).filter(|id| !id.is_short)
            }
            b"b3" => Self::of_hex(part(0)?),
            b"x-b3-traceid" => Self::of_hex(value.trim_ascii()),
            b"grpc-trace-bin" => Self::of_census(value),
            _ => None,
        };
        id.filter(|id| id.number != 0)
    }

    /// The bits that every form of the same id has.
    pub(crate) fn low_bits(self) -> u64 {
        self.number as u64
    }

    /// Lower-case hex, written into `buffer`.
    pub(crate) fn hex(self, buffer: &mut [u8; 32]) -> &[u8] {
        hex::encode_to_slice(self.number.to_be_bytes(), buffer).expect("16 bytes are 32 digits");
        &buffer[if self.is_short { 16 } else { 0 }..]
    }

    fn of_hex(digits: &[u8]) -> Option<Self> {
        let (mut bytes, is_short) = ([0; 16], digits.len() == 16);
        hex::decode_to_slice(digits, &mut bytes[if is_short { 8 } else { 0 }..]).ok()?;
        Some(Self { number: u128::from_be_bytes(bytes), is_short })
    }

    /// OpenCensus's binary form: version 0, field 0, and the id. gRPC sends it in base64, or raw
    /// after a NUL.
    fn of_census(value: &[u8]) -> Option<Self> {
        let mut decoded = [0; 18];
        match value {
            [0, raw @ ..] => decoded = *raw.first_chunk()?,
            _ => _ = BASE64_STANDARD_NO_PAD.decode_slice(value.get(..24)?, &mut decoded).ok()?,
        }
        let [0, 0, id @ ..] = decoded else { return None };
        Some(Self { number: u128::from_be_bytes(id), is_short: false })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hpack::Field;

    const ID: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

    fn id_of(fields: &[(&str, &str)]) -> Option<String> {
        let list: HeaderList = fields.iter().map(|(name, value)| Field::new(name, value)).collect();
        let (id, _) = TraceId::find(&list)?;
        Some(String::from_utf8(id.hex(&mut [0; 32]).into()).unwrap())
    }

    #[test]
    fn each_format_gives_the_same_id() {
        for (name, value) in [
            ("traceparent", &*format!("00-{ID}-00f067aa0ba902b7-01")),
            ("b3", &*format!("{ID}-00f067aa0ba902b7-1")),
            ("x-b3-traceid", &*ID.to_uppercase()),
            ("grpc-trace-bin", "AABL+S81d7NNpqPOkp0ODkc2AQDwZ6oLqQK3AgE"),
        ] {
            assert_eq!(id_of(&[(name, value)]).as_deref(), Some(ID), "{name}");
        }
        assert_eq!(id_of(&[("x-b3-traceid", &ID[16..])]).as_deref(), Some(&ID[16..]));
    }

    #[test]
    fn traceparent_wins_unless_it_is_invalid() {
        let b3 = ("b3", "00000000000000ab-00000000000000cd");
        let parent = |id: &str| format!("00-{id}-00f067aa0ba902b7-01");
        assert_eq!(id_of(&[b3, ("traceparent", &parent(ID))]).as_deref(), Some(ID));
        for invalid in
            [parent(&"0".repeat(32)), parent(&ID[1..]), parent(&"x".repeat(32)), ID.into()]
        {
            assert_eq!(id_of(&[("traceparent", &invalid), b3]).unwrap(), "00000000000000ab");
        }
        assert_eq!(id_of(&[("b3", "0"), ("grpc-trace-bin", "AAAA")]), None);
    }
}
