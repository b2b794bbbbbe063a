//! Tests building, parsing and checking Sign-In with Ethereum messages.

#![cfg(test)]
#![expect(clippy::string_slice, reason = "the sliced constants are ASCII")]

use jiff::Timestamp;
use wicketgate_protocols::{
    evm,
    signers::EvmWallet,
    siwe::{Error, Expected, Fields, MAX_MESSAGE_LEN, Message, Time},
};

const TEXT: &str = "https://app.example:8443 wants you to sign in with your Ethereum account:
0x19E7E376E7C213B7E7e7e46cc70A5dD086DAff2A

Grant: cards:read

URI: https://app.example:8443/login?next=%2F#top
Version: 1
Chain ID: 137
Nonce: f3Kq81xZ
Issued At: 2026-03-01T10:00:00.120Z
Expiration Time: 2026-03-01T12:10:00+02:00
Not Before: 2026-03-01T10:01:00Z
Request ID: r-1
Resources:
- urn:scope:cards";

fn at(time: &str) -> Timestamp {
    format!("2026-03-01T{time}Z").parse().unwrap()
}

fn fields() -> Fields {
    let address = "0x19e7e376e7c213b7e7e7e46cc70a5dd086daff2a".parse().unwrap();
    let uri = "https://app.example:8443/login?next=%2F#top";
    let mut fields = Fields::new("app.example:8443", address, uri, 137, "f3Kq81xZ", at("10:00:00.120999"));
    fields.scheme = Some("https".into());
    fields.statement = Some("Grant: cards:read".into());
    fields.expiration_time = Some("2026-03-01T12:10:00+02:00".parse().unwrap());
    fields.not_before = Some("2026-03-01T10:01:00Z".parse().unwrap());
    fields.request_id = Some("r-1".into());
    fields.resources = Some(vec!["urn:scope:cards".into()]);
    fields
}

fn build(change: impl FnOnce(&mut Fields)) -> Result<Message, Error> {
    let mut fields = fields();
    change(&mut fields);
    Message::new(&fields).inspect(|message| assert_eq!(message.fields(), &fields))
}

#[test]
fn every_field_is_printed_and_read_back() {
    assert_eq!(build(|_| ()).unwrap().as_str(), TEXT);
    for statement in [None, Some(""), Some("URI: https://other.example")] {
        assert!(build(|fields| fields.statement = statement.map(str::to_owned)).is_ok());
    }
}

#[test]
fn no_field_can_spill_into_another() {
    let refused = |name| Err(Error::Malformed(name));
    assert_eq!(build(|f| f.scheme = Some("https://a".into())), refused("scheme"));
    assert_eq!(build(|f| f.domain = "https://app.example".into()), refused("domain"));
    assert_eq!(build(|f| f.domain = ":80".into()), refused("domain"));
    assert_eq!(build(|f| f.statement = Some("one\ntwo".into())), refused("statement"));
    assert_eq!(build(|f| f.statement = Some("one\r".into())), refused("statement"));
    assert_eq!(build(|f| f.statement = Some("café".into())), refused("statement"));
    assert_eq!(build(|f| f.uri = "a:b\nVersion: 1".into()), refused("URI"));
    assert_eq!(build(|f| f.nonce = "f3Kq-81xZ".into()), refused("nonce"));
    assert_eq!(build(|f| f.issued_at = Timestamp::MIN.into()), refused("issue time"));
    assert_eq!(build(|f| f.request_id = Some("r\nResources:".into())), refused("request ID"));
    assert_eq!(build(|f| f.resources = Some(vec!["a:b\n- c:d".into()])), refused("resource"));
    assert_eq!(build(|f| f.statement = Some("a".repeat(MAX_MESSAGE_LEN))), Err(Error::TooLong));
}

#[test]
fn uris_follow_rfc_3986() {
    for good in ["a:", "a:/", "a://", "http://h:99999", "http://999.1.1.1", "x://[v1.a]/", "x://u:p@[::1]:1//a?/?#/?"] {
        assert!(build(|f| f.uri = good.into()).is_ok(), "{good}");
    }
    for bad in ["/a", "1a:b", "x://h/a b", "x://h\\a", "x://h:p", "x://a@b@c", "x://[:::]", "x:%2", "x:#a#b", "x://é"]
    {
        assert_eq!(build(|f| f.uri = bad.into()), Err(Error::Malformed("URI")), "{bad}");
    }
}

#[test]
fn times_follow_rfc_3339() {
    assert_eq!("2026-03-01t10:00:00z".parse::<Time>().unwrap().instant(), at("10:00:00"));
    for bad in ["03-01 10:00:00Z", "03-01T10:00Z", "03-01T10:00:00", "02-29T10:00:00Z", "03-01T10:00:00+24:00"] {
        assert!(format!("2026-{bad}").parse::<Time>().is_err(), "{bad}");
    }
}

#[test]
fn nothing_is_trimmed_or_repaired() {
    assert_eq!(Message::parse(&format!("{TEXT}\n")), Err(Error::Malformed("ending")));
    assert_eq!(Message::parse(&TEXT.replace('\n', "\r\n")), Err(Error::Malformed("domain")));
    assert_eq!(Message::parse(&TEXT.replace("137", "18446744073709551616")), Err(Error::Malformed("chain ID")));
    for end in 0..TEXT.find("\nExpiration").unwrap() {
        assert!(Message::parse(&TEXT[..end]).is_err(), "{end}");
    }
}

#[test]
fn each_expectation_is_checked() {
    let message = Message::parse(TEXT).unwrap();
    let good =
        Expected { scheme: "https", domain: "APP.example:8443", chain_id: 137, nonce: "f3Kq81xZ", now: at("10:01:00") };
    for (expected, verdict) in [
        (good, Ok(())),
        (Expected { scheme: "http", ..good }, Err(Error::WrongDomain)),
        (Expected { domain: "app.example", ..good }, Err(Error::WrongDomain)),
        (Expected { chain_id: 1, ..good }, Err(Error::WrongChain)),
        (Expected { nonce: "f3kq81xz", ..good }, Err(Error::WrongNonce)),
        (Expected { now: at("10:00:59.999"), ..good }, Err(Error::NotYetValid)),
        (Expected { now: at("10:09:59.999"), ..good }, Ok(())),
        (Expected { now: at("10:10:00"), ..good }, Err(Error::Expired)),
    ] {
        assert_eq!(message.check(&expected), verdict, "{expected:?}");
    }
    let with_userinfo = build(|f| f.domain = "app.example:8443@other.example".into()).unwrap();
    assert_eq!(with_userinfo.check(&good), Err(Error::WrongDomain));
}

#[test]
fn the_signature_is_over_the_original_bytes() {
    let wallet = EvmWallet::from_seed(b"siwe");
    let printed = build(|f| f.address = wallet.address()).unwrap();
    let padded = Message::parse(&printed.as_str().replace("ID: 137", "ID: 0137")).unwrap();
    assert_eq!(padded.fields(), printed.fields());
    let signature = wallet.sign(padded.as_str().as_bytes());
    assert_eq!(padded.verify_signature(&signature), Ok(()));
    assert_eq!(printed.verify_signature(&signature), Err(evm::Error::WrongSignature));
}
