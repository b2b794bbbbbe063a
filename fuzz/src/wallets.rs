//! The `wallets` target, which fuzzes wallet login on Ethereum, Algorand and the XRP Ledger.
//!
//! **Input:** a line that selects the case, a line of choices, and then text. The text is an
//! Algorand address for `a`, an XRPL public key for `x`, one field of a Sign-In with Ethereum
//! (EIP-4361) message for `f`, and otherwise a whole message, in which `$ADDRESS` expands to the
//! test wallet's address.
//!
//! **Oracle:** a line-by-line reading of the text, and knowledge of whether the target corrupted
//! the signature.
//!
//! **Property:** text that parses prints back unchanged, no field can inject another field, and a
//! signature verifies only if it is unmodified and from the right wallet.

use std::sync::LazyLock;

use aws_lc_rs::digest::{SHA512_256, digest};
use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use data_encoding::BASE32_NOPAD;
use jiff::Timestamp;
use wicketgate_protocols::signers::{AlgorandWallet, EvmWallet, XrplWallet};
use wicketgate_protocols::siwe::{Expected, Fields, Message};
use wicketgate_protocols::{algorand, xrpl};

use crate::Acceptance;
use crate::harness::START;
use crate::input::{FuzzInput, lines};

static EVM: LazyLock<EvmWallet> = LazyLock::new(|| EvmWallet::from_seed(b"fuzz"));
static ALGORAND: LazyLock<AlgorandWallet> = LazyLock::new(|| AlgorandWallet::from_seed(b"fuzz"));
static XRPL: LazyLock<[XrplWallet; 2]> =
    LazyLock::new(|| [XrplWallet::ed25519(b"fuzz"), XrplWallet::secp256k1(b"fuzz")]);

/// Runs the target. Signing is slow, so an input without choices skips the signature checks.
pub fn run(input: &[u8]) -> Acceptance {
    let [chain, choices, text] = lines(input);
    let (text, input) = (String::from_utf8_lossy(text), &mut FuzzInput::new(choices));
    Acceptance::of(match chain {
        b"a" => algorand(&text, input),
        b"x" => xrpl(&text, input),
        b"f" => siwe_field(&text, input),
        _ => siwe_message(&text.replace("$ADDRESS", &EVM.address().to_string()), input),
    })
}

fn now() -> Timestamp {
    Timestamp::from_second(START).unwrap()
}

/// Puts `text` in one field of a message. If the message is accepted, all of its fields must read
/// back unchanged.
fn siwe_field(text: &str, input: &mut FuzzInput<'_>) -> bool {
    let mut fields = Fields::new("app.example", EVM.address(), "https://app.example/", 1, "12345678", now());
    let text = text.to_owned();
    match input.below(7) {
        0 => fields.statement = Some(text),
        1 => fields.domain = text,
        2 => fields.scheme = Some(text),
        3 => fields.uri = text,
        4 => fields.nonce = text,
        5 => fields.request_id = Some(text),
        _ => fields.resources = Some(vec![text]),
    }
    Message::new(&fields).inspect(|message| assert_eq!(*message.fields(), fields)).is_ok()
}

/// Checks the parsing, validation and signature of a whole message. Returns whether it parsed.
fn siwe_message(text: &str, input: &mut FuzzInput<'_>) -> bool {
    let Ok(message) = Message::parse(text) else { return false };
    let lines: Vec<&str> = text.split('\n').collect();
    // The statement on line 4 is free text that may imitate a field, so the search starts after it.
    let field = |label: &str| lines[4..].iter().find_map(|line| line.strip_prefix(label));
    let chain = field("Chain ID: ").unwrap();
    let chain_id: u64 = chain.parse().unwrap();
    let printed = Message::new(message.fields()).unwrap();
    assert!(printed.as_str() == text || chain.starts_with('0'), "{text:?} prints as {printed:?}");
    assert!(text.is_ascii() && !text.contains(|c: char| c.is_control() && c != '\n'));

    // jiff reads at most nine fractional digits and offsets of up to 25 hours. The oracle skips
    // timestamps that jiff cannot read.
    let time = |label| field(label).map(|it| it.parse::<Timestamp>()).transpose();
    if let (Ok(end), Ok(start)) = (time("Expiration Time: "), time("Not Before: ")) {
        let site = lines[0].split(' ').next().unwrap().to_ascii_lowercase();
        let fits = ["app.example", "https://app.example"].contains(&&*site)
            && (chain_id, field("Nonce: ")) == (1, Some("12345678"))
            && end.is_none_or(|end| now() < end)
            && start.is_none_or(|start| start <= now());
        let expected = Expected { scheme: "https", domain: "app.example", chain_id: 1, nonce: "12345678", now: now() };
        assert_eq!(message.check(&expected).is_ok(), fits, "{text}");
    }
    if !input.is_exhausted() {
        let signature = EVM.sign(text.as_bytes());
        let sent = input.corrupt(&signature);
        // The final byte, the recovery id, may be written as 27 or 28, or as 0 or 1.
        let is_same = sent == signature || sent == [&signature[..64], &[signature[64] - 27]].concat();
        assert_eq!(message.verify_signature(&sent).is_ok(), is_same && lines[1] == EVM.address().to_string());
    }
    true
}

/// Checks the parsing of an address and the verification of a signature. Returns whether `text` is
/// an address.
fn algorand(text: &str, input: &mut FuzzInput<'_>) -> bool {
    let parsed = text.parse::<algorand::Address>().ok();
    let bytes = BASE32_NOPAD.decode(text.as_bytes()).unwrap_or_default();
    let is_address = bytes.len() == 36 && digest(&SHA512_256, &bytes[..32]).as_ref()[28..] == bytes[32..];
    assert_eq!(parsed.map(|address| address.to_string()).as_deref(), is_address.then_some(text));
    if !input.is_exhausted() {
        let address = parsed.filter(|_| input.one_in(2)).unwrap_or(ALGORAND.address());
        let signature = ALGORAND.sign(text.as_bytes());
        let (sent, message) = (input.corrupt(&signature), input.corrupt(text.as_bytes()));
        let is_genuine = (address, &sent, &*message) == (ALGORAND.address(), &signature, text.as_bytes());
        assert_eq!(address.verify(&message, &sent).is_ok(), is_genuine);
        let peer = UnparsedPublicKey::new(&ED25519, address.public_key());
        assert!(!is_genuine || peer.verify(&[b"MX", &*message].concat(), &sent).is_ok());
    }
    is_address
}

/// Checks the parsing of a public key, and both raw and transaction signatures with `text` as the
/// challenge. Returns whether `text` is a public key.
fn xrpl(text: &str, input: &mut FuzzInput<'_>) -> bool {
    let parsed = text.parse::<xrpl::PublicKey>().ok();
    assert!(parsed.is_none_or(|key| key.to_string() == text.to_ascii_uppercase() && key.address().starts_with('r')));
    if !input.is_exhausted() {
        let wallet = &XRPL[input.below(2)];
        let key = parsed.filter(|_| input.one_in(2)).unwrap_or(wallet.public_key());
        let Ok(sign_in) = xrpl::SignIn::new(key, text) else {
            assert!(text.len() > xrpl::MAX_CHALLENGE_LEN);
            return false;
        };
        let unsigned = sign_in.as_bytes();
        let raw = wallet.sign(unsigned);
        let wrapped = [wallet.sign(&[b"STX\0", unsigned].concat()), wallet.sign_transaction(unsigned).unwrap()];
        let proof = input.pick(&[&raw, &wrapped[0], &wrapped[1]]);
        let (sent, is_own) = (input.corrupt(proof), key == wallet.public_key());
        assert_eq!(sign_in.verify_raw(&sent).is_ok(), is_own && sent == raw);
        assert_eq!(sign_in.verify_transaction(&sent).is_ok(), is_own && wrapped.contains(&sent));
    }
    parsed.is_some()
}
