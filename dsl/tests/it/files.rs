//! Tests that encodings, line endings and pasted characters are accepted or clearly reported.

use wicketgate_dsl::{decode, format};

use crate::bundled::read;
use crate::catalog::{accepted, check};

#[test]
fn every_encoding_and_line_ending_reads_as_the_clean_file() {
    let clean = read("policies/quickstart.gate").replace("Demo", "Zoë 🚪");
    for mark in ["", "\u{feff}"] {
        for ending in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", clean.replace('\n', ending));
            let saved: [Vec<u8>; 5] = [
                text.bytes().collect(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
            ];
            for bytes in saved {
                assert_eq!(decode(&bytes).unwrap(), clean);
            }
        }
    }
}

#[test]
fn a_damaged_wide_file_is_rejected() {
    for bytes in [&b"\xff\xfeg\0a"[..], b"\xff\xfeg\0\x00\xd8a\0"] {
        assert_eq!(decode(bytes).unwrap_err().code(), "encoding");
    }
}

#[test]
fn white_space_does_not_change_a_policy() {
    let clean = read("policies/quickstart.gate");
    for text in [
        format!("\u{feff}{}", clean.replace('\n', "\r\n")),
        clean.replace("  ", "\t").replace('\n', " \t\n"),
        format!("\n\n  {}", clean.trim_end().replace('\n', "\n  ")),
    ] {
        assert_eq!(accepted(&text).endpoints.len(), accepted(&clean).endpoints.len());
        assert_eq!(format(&text).unwrap(), clean);
    }
}

#[test]
fn pasted_characters_are_named_and_placed() {
    for (line, column, name) in [
        ("policy\u{a0}p", 7, "non-breaking space"),
        ("policy p\u{200b}", 9, "zero-width"),
        ("policy \"é”", 10, "curly quote"),
        ("policy a–b", 9, "dash"),
        ("policy p # \u{202e}", 12, "control character"),
        ("policy \"\u{1b}[2J\"", 9, "control character"),
    ] {
        let text = format!("gate 1\n{line}\n");
        let errors = check(&text).unwrap_err();
        let [error] = &errors[..] else { panic!("{errors:?}") };
        assert_eq!((error.code(), error.span().line, error.column()), ("bad-character", 2, column));
        assert!(error.message().contains(name), "{error}");
        assert!(!error.render("p.gate", &text, false).contains(['\u{1b}', '\u{202e}']));
    }
    assert_eq!(accepted("gate 1\npolicy p # “a”\u{a0}\nerror e 400 \"“a”\u{a0}\"").errors[0].message, "“a”\u{a0}");
}

#[test]
fn an_empty_file_is_one_error() {
    assert_eq!(check("").unwrap_err().iter().map(|error| error.code()).collect::<Vec<_>>(), ["version"]);
}
