//! The part of the protobuf wire format that `ext_authz` needs: reading fields that hold bytes or a
//! message, and writing those and integers. Reading allocates nothing and does not recurse.

const VARINT: u64 = 0;
const FIXED_64: u64 = 1;
const LENGTH_DELIMITED: u64 = 2;
const FIXED_32: u64 = 5;

/// The bytes are not a valid message.
#[derive(Debug, PartialEq)]
pub(super) struct Malformed;

/// A message to read. A message that is absent reads as an empty one.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    /// The message in a field that does not repeat.
    pub(super) fn message(self, number: u64) -> Result<Self, Malformed> {
        self.bytes(number).map(Self)
    }

    /// The value of a field that does not repeat. Protobuf lets a later value override an earlier
    /// one, but Envoy never sends two, so two are refused.
    pub(super) fn bytes(mut self, number: u64) -> Result<&'a [u8], Malformed> {
        match (self.next(number)?, self.next(number)?) {
            (value, None) => Ok(value.unwrap_or_default()),
            (_, Some(_)) => Err(Malformed),
        }
    }

    /// Advances to the next value of a field, and skips the other fields.
    pub(super) fn next(&mut self, number: u64) -> Result<Option<&'a [u8]>, Malformed> {
        while !self.0.is_empty() {
            let tag = self.varint()?;
            let (field, wire_type) = (tag >> 3, tag & 7);
            let length = match wire_type {
                VARINT => self.varint().map(|_| 0)?,
                FIXED_64 => 8,
                LENGTH_DELIMITED => usize::try_from(self.varint()?).map_err(|_| Malformed)?,
                FIXED_32 => 4,
                _ => return Err(Malformed),
            };
            let value = self.0.split_off(..length).ok_or(Malformed)?;
            if field == number {
                return if wire_type == LENGTH_DELIMITED { Ok(Some(value)) } else { Err(Malformed) };
            }
        }
        Ok(None)
    }

    fn varint(&mut self) -> Result<u64, Malformed> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.0.split_off_first().ok_or(Malformed)?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte & 0x80 == 0 {
                return Ok(value);
            }
        }
        Err(Malformed)
    }
}

/// A message being written.
#[derive(Default)]
pub(super) struct Writer(pub Vec<u8>);

impl Writer {
    pub(super) fn integer(self, number: u64, value: u64) -> Self {
        self.varint(number << 3 | VARINT).varint(value)
    }

    pub(super) fn text(self, number: u64, value: &str) -> Self {
        self.bytes(number, value.as_bytes())
    }

    pub(super) fn message(self, number: u64, value: Self) -> Self {
        self.bytes(number, &value.0)
    }

    fn bytes(self, number: u64, value: &[u8]) -> Self {
        let mut this = self.varint(number << 3 | LENGTH_DELIMITED).varint(value.len() as u64);
        this.0.extend_from_slice(value);
        this
    }

    fn varint(mut self, mut value: u64) -> Self {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_and_text_are_written_as_the_format_defines() {
        assert_eq!(Writer::default().integer(1, 150).text(2, "testing").0, b"\x08\x96\x01\x12\x07testing");
    }

    #[test]
    fn unknown_fields_of_every_wire_type_are_skipped() {
        let message = Reader(b"\x08\x96\x01\x19fixed 64\x25four\xaa\x01\x01x\x12\x02ok");
        assert_eq!([message.bytes(2), message.bytes(9)], [Ok(&b"ok"[..]), Ok(&[][..])]);
    }

    #[test]
    fn a_cut_repeated_or_mistyped_field_is_malformed() {
        let huge_length = b"\x12\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01";
        for bytes in [&b"\x12"[..], b"\x12\x03ok", b"\x12\x00\x12\x00", b"\x10\x01", b"\x0b", huge_length, &[0x80; 11]]
        {
            assert_eq!(Reader(bytes).bytes(2), Err(Malformed), "{bytes:?}");
        }
    }
}
