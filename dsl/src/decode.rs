//! Turns the bytes of a policy file into text for the parser. Editors and shells save files in
//! several encodings and with different line endings, and all of them must give the same policy.

use crate::code::Code;
use crate::{Diagnostic, Span};

/// The largest allowed size of a policy file, in bytes.
pub const MAX_BYTES: usize = 8 * 1024 * 1024;
const START: Span = Span { start: 0, end: 0, line: 1 };

/// Reads UTF-8, UTF-16 or UTF-32, drops a byte-order mark, and turns every kind of line ending into
/// `\n`.
pub fn decode(bytes: &[u8]) -> Result<String, Diagnostic> {
    check_size(bytes.len())?;
    // A policy starts with an ASCII character, so zero bytes at the start identify UTF-16 or UTF-32
    // even without a byte-order mark.
    let decoded = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, _, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    };
    decoded.map(|text| normalize(&text)).map_err(|DecodeError { valid_prefix, message }| {
        let before = normalize(&valid_prefix);
        let line = u32::try_from(before.matches('\n').count() + 1).unwrap_or(u32::MAX);
        let span = Span { start: before.len(), end: before.len(), line };
        Diagnostic::new(Code::Encoding, span, message, "save the file as UTF-8").with_column(&before)
    })
}

/// Rejects a policy that is larger than [`MAX_BYTES`].
pub(crate) fn check_size(bytes: usize) -> Result<(), Diagnostic> {
    if bytes <= MAX_BYTES {
        return Ok(());
    }
    Err(Diagnostic::new(
        Code::TooLarge,
        START,
        format!("the policy is larger than {} MiB", MAX_BYTES >> 20),
        "check that this is the right file",
    ))
}

type Decoded = Result<String, DecodeError>;

struct DecodeError {
    /// The text up to the invalid bytes, which gives the error its line and column.
    valid_prefix: String,
    message: String,
}

fn utf8(bytes: &[u8]) -> Decoded {
    let Some(chunk) = bytes.utf8_chunks().next() else { return Ok(String::new()) };
    let text = chunk.valid().to_owned();
    match chunk.invalid().first() {
        None => Ok(text),
        Some(byte) => Err(DecodeError {
            valid_prefix: text,
            message: format!("byte 0x{byte:02X} is not UTF-8; the file may be in a legacy code page"),
        }),
    }
}

fn utf16(bytes: &[u8], read_code_unit: fn([u8; 2]) -> u16) -> Decoded {
    let (units, rest) = bytes.as_chunks();
    collect_text(char::decode_utf16(units.iter().copied().map(read_code_unit)).map(Result::ok), rest, "UTF-16")
}

fn utf32(bytes: &[u8], read_code_unit: fn([u8; 4]) -> u32) -> Decoded {
    let (units, rest) = bytes.as_chunks();
    collect_text(units.iter().copied().map(read_code_unit).map(char::from_u32), rest, "UTF-32")
}

/// Collects decoded characters, where `None` is an invalid one. `left_over` holds any final bytes
/// that are too few for a code unit, which are invalid too.
fn collect_text(characters: impl Iterator<Item = Option<char>>, left_over: &[u8], encoding: &str) -> Decoded {
    let mut text = String::new();
    let invalid = |valid_prefix: String| DecodeError {
        valid_prefix,
        message: format!("the file starts as {encoding} but is not valid {encoding} here"),
    };
    for character in characters {
        let Some(character) = character else { return Err(invalid(text)) };
        text.push(character);
    }
    if left_over.is_empty() { Ok(text) } else { Err(invalid(text)) }
}

fn normalize(text: &str) -> String {
    // Some Windows tools end a file with Ctrl-Z.
    text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n")
}
