//! Runs the public Sign-In with Ethereum vectors.

use jiff::Timestamp;
use serde_json::{Value, json};
use wicketgate_protocols::{
    evm,
    siwe::{Expected, Fields, Message, Time},
};

use super::{hex, list, load, named_cases, text, try_hex};

/// Cases that a proposed erratum would reverse, and whether we accept them. We follow the published
/// grammar.
const DISPUTED: [(&str, bool); 9] = [
    ("domain is RFC 3986 authority with userinfo", true),
    ("domain is RFC 3986 authority with userinfo and port", true),
    ("address not EIP-55", false),
    ("statement + `", false),
    ("statement + <", false),
    ("statement + >", false),
    ("statement + {", false),
    ("statement + |", false),
    ("statement + }", false),
];

/// Why each negative verification case fails. The reason is asserted because some have a bad
/// signature as well.
const REFUSALS: [(&str, &str); 10] = [
    ("expired message", "Expired"),
    ("domain binding", "WrongDomain"),
    ("custom time", "Expired"),
    ("custom nonce", "WrongNonce"),
    ("malformed signature", "not hexadecimal"),
    ("wrong signature", "WrongSignature"),
    ("not yet valid", "NotYetValid"),
    ("invalid issuedAt", "Malformed(\"issue time\")"),
    ("invalid notBefore", "Malformed(\"not-before time\")"),
    ("invalid expirationTime", "Malformed(\"expiration time\")"),
];

fn cases(file: &str, count: usize) -> serde_json::Map<String, Value> {
    named_cases(&format!("siwe/signinwithethereum/{file}.json"), count)
}

/// The text of an object, with nothing checked and missing fields left out.
fn render(object: &Value) -> String {
    let part = |before: &str, key: &str, after: &str| match &object[key] {
        Value::Null => String::new(),
        Value::String(value) => format!("{before}{value}{after}"),
        Value::Array(items) => items.iter().fold(before.to_owned(), |all, item| all + "\n- " + text(item)),
        number => format!("{before}{number}{after}"),
    };
    [
        part("", "scheme", "://"),
        part("", "domain", "") + " wants you to sign in with your Ethereum account:\n",
        part("", "address", "") + "\n\n",
        part("", "statement", "\n"),
        part("\nURI: ", "uri", ""),
        part("\nVersion: ", "version", ""),
        part("\nChain ID: ", "chainId", ""),
        part("\nNonce: ", "nonce", ""),
        part("\nIssued At: ", "issuedAt", ""),
        part("\nExpiration Time: ", "expirationTime", ""),
        part("\nNot Before: ", "notBefore", ""),
        part("\nRequest ID: ", "requestId", ""),
        part("\nResources:", "resources", ""),
    ]
    .concat()
}

/// None if the types cannot hold the object.
fn fields(object: &Value) -> Option<Fields> {
    let string = |key: &str| object[key].as_str().map(str::to_owned);
    let time = |key: &str| string(key).map(|time| time.parse::<Time>()).transpose().ok();
    string("version").filter(|version| version == "1")?;
    let (address, chain_id) = (string("address")?.parse().ok()?, object["chainId"].as_u64()?);
    let mut fields =
        Fields::new(&string("domain")?, address, &string("uri")?, chain_id, &string("nonce")?, Timestamp::UNIX_EPOCH);
    fields.scheme = string("scheme");
    fields.statement = string("statement");
    fields.issued_at = time("issuedAt")??;
    fields.expiration_time = time("expirationTime")?;
    fields.not_before = time("notBefore")?;
    fields.request_id = string("requestId");
    fields.resources = serde_json::from_value(object["resources"].clone()).unwrap();
    Some(fields)
}

fn build(object: &Value) -> Option<Message> {
    Message::new(&fields(object)?).ok()
}

/// Whether a message may hold `input` where the case's rule applies, by both the parser and the
/// printer.
fn accepts_characters(case: &Value) -> bool {
    let input = text(&case["input"]);
    // A bad character follows good ones, so that it alone is the fault.
    let start = |good: &'static str| if case["answer"] == true { "" } else { good };
    let (key, value) = match text(&case["rule"]) {
        "scheme" => ("scheme", format!("{}{input}", start("a"))),
        "statement" => ("statement", input.to_owned()),
        "userinfo" => ("domain", format!("{input}@host")),
        "IPvFuture" => ("domain", format!("[{}{input}]", start("v1.a"))),
        "reg-name" => ("domain", format!("{}{input}", start("a"))),
        "pct-encoded" | "segment-nz" => ("requestId", input.to_owned()),
        "fragment" => ("uri", format!("uri:#{input}")),
        rule => panic!("no place for {rule}"),
    };
    let mut object = cases("parsing_positive", 20)["no optional field"]["fields"].clone();
    object[key] = json!(value);
    let parsed = Message::parse(&render(&object)).ok();
    assert_eq!(parsed, build(&object), "{case}");
    parsed.is_some()
}

fn verify(message: &str, case: &Value) -> Result<(), String> {
    let message = Message::parse(message).map_err(|error| format!("{error:?}"))?;
    let expected = Expected {
        scheme: "https",
        domain: case["domainBinding"].as_str().unwrap_or(&message.fields().domain),
        chain_id: 1,
        nonce: case["matchNonce"].as_str().unwrap_or(&message.fields().nonce),
        now: case["time"].as_str().unwrap_or("2026-01-01T00:00:00Z").parse().unwrap(),
    };
    message.check(&expected).map_err(|error| format!("{error:?}"))?;
    let signature = try_hex(&case["signature"]).ok_or("not hexadecimal")?;
    message.verify_signature(&signature).map_err(|error| format!("{error:?}"))
}

#[test]
#[ignore = "run by conformance/interop/run"]
fn messages_parse_and_print() {
    for (name, case) in cases("parsing_positive", 20) {
        let message = Message::parse(text(&case["message"])).expect(&name);
        assert_eq!(Some(message.fields()), fields(&case["fields"]).as_ref(), "{name}");
        assert_eq!(Message::new(message.fields()), Ok(message), "{name}");
    }
    for (name, case) in cases("valid_specification", 9) {
        let message = Message::parse(text(&case["msg"])).expect(&name);
        let Fields { statement, request_id, resources, .. } = message.fields();
        assert_eq!(json!({ "statement": statement, "requestId": request_id, "resources": resources }), case["items"]);
        assert_eq!(Message::new(message.fields()), Ok(message), "{name}");
    }
    for (name, message) in cases("parsing_negative", 29) {
        assert!(Message::parse(text(&message)).is_err(), "{name}");
    }
}

#[test]
#[ignore = "run by conformance/interop/run"]
fn characters() {
    for (name, case) in cases("valid_chars", 8).into_iter().chain(cases("invalid_chars", 40)) {
        assert_eq!(accepts_characters(&case), case["answer"], "{name}");
    }
}

#[test]
#[ignore = "run by conformance/interop/run"]
fn objects() {
    let negative = cases("parsing_negative_objects", 18).into_iter().map(|(name, object)| (name, object, false));
    let mixed = cases("message_objects", 13).into_iter();
    for (name, object, valid) in
        negative.chain(mixed.map(|(name, case)| (name, case["msg"].clone(), case["error"] == "none")))
    {
        let parsed = Message::parse(&render(&object)).ok();
        assert_eq!(parsed.is_some(), valid, "{name}");
        assert_eq!(build(&object), parsed, "{name}");
    }
}

#[test]
#[ignore = "run by conformance/interop/run"]
fn disputed_cases() {
    let (positive, negative) = (cases("parsing_positive", 20), cases("parsing_negative", 29));
    for (name, accepted) in DISPUTED {
        let verdict = match positive.get(name).map(|case| &case["message"]).or(negative.get(name)) {
            Some(message) => Message::parse(text(message)).is_ok(),
            None => accepts_characters(&cases("invalid_chars", 40)[name]),
        };
        assert_eq!(verdict, accepted, "{name}");
    }
}

#[test]
#[ignore = "run by conformance/interop/run"]
fn verification() {
    for source in ["signinwithethereum", "spruceid"] {
        for (name, case) in named_cases(&format!("siwe/{source}/verification_positive.json"), 4) {
            assert_eq!(verify(build(&case).unwrap().as_str(), &case), Ok(()), "{source} {name}");
        }
        let negative = named_cases(&format!("siwe/{source}/verification_negative.json"), 10);
        for (name, reason) in REFUSALS {
            assert_eq!(verify(&render(&negative[name]), &negative[name]), Err(reason.to_owned()), "{source} {name}");
        }
    }
    for case in list(&load("siwe/verification-messages.json"), 28) {
        assert_eq!(verify(text(&case["message"]), case).is_ok(), case["valid"], "{case}");
        let address: evm::Address = text(&case["address"]).parse().unwrap();
        let signed = try_hex(&case["signature"])
            .is_some_and(|signature| address.verify(text(&case["message"]).as_bytes(), &signature).is_ok());
        assert_eq!(signed, case["signature_matches_address"], "{case}");
    }
}

/// Only mainnet can confirm these two signatures. The test checks that they fail as plain
/// signatures and appear unchanged in the ERC-1271 call data.
#[test]
#[ignore = "run by conformance/interop/run"]
fn contract_wallets() {
    for (name, case) in cases("eip1271", 2) {
        let (message, signature) = (Message::parse(text(&case["message"])).unwrap(), hex(&case["signature"]));
        assert!(message.verify_signature(&signature).is_err(), "{name}");
        let data = evm::erc1271_call_data(message.as_str().as_bytes(), &signature);
        assert_eq!(usize::from(data[99]), signature.len(), "{name}");
        assert!(data[100..].starts_with(&signature), "{name}");
    }
}
