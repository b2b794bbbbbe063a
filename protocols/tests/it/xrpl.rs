//! Tests XRP Ledger keys and sign-in transactions against values made by the ledger's own
//! libraries.

#![cfg(test)]
#![expect(clippy::string_slice, reason = "the sliced constants are ASCII")]

use data_encoding::HEXUPPER;
use wicketgate_protocols::{
    signers::XrplWallet,
    xrpl::{Error, PublicKey, SignIn},
};

/// Key, address and signature of `hello`, made with ripple-keypairs 3.1.0.
const HELLO: [(&str, &str, &str); 2] = [
    (
        "ED06895BEC3FDE4090F06D840770D888D49E3089B3757C4285E3851BC33964E0F9",
        "r3sNTMefq5gsRumMYsNznnX6yzzxVH6dTC",
        "5DB0B9BDDF246E9550E1D6945BB5478F4A657F07ADAE87FF9A948715EDF29585\
         FB5958DCD77C44F47F1C7748E8D2157740E67C535D60682C6DDB94771169E90B",
    ),
    (
        "035A7FA22521397BE0FFE9CD7C35DDE0FB0C8EA96E48FF84E0C6309D0D4D70D9EA",
        "rMPrYipfRHJryWfwYARAwhsVGvHwpUDjgA",
        "3045022100DE9E889CE1115BA7B3B62EDDE2B5D53750288D92FEAF48FF36235B8A7BADFDF0\
         0220749E93707F09CDBAE7110DF25C2BCC2E38DCA4AA586224D721E03359753F01B2",
    ),
];

/// Signed sign-in transactions with the memo `hello`, made with ripple-binary-codec 2.11.0.
const SIGNED: [&str; 2] = [
    "7321EDF9096653463E3A0B79A67E69D9E66AB83D93D4E867335ADE5DAFE8467F4F1734\
     7440E8637A667A0CC6BF43AB050788517CA5E281F748AE4D8680673CEC3F8A7EE857\
     573AE3CAD53AFA47CC9B0D10140C3F1D9272BD346E5A950CE6B25BA6DC450A01\
     81149A26172134BFDA9708A73305AF2776A26DB7B4F5F9EA7D0568656C6C6FE1F1",
    "7321038AFFACA9B0DD89ABC97E519F187AEA000054F4BDDA96B83E59B8EBAD5A8E72FD\
     74463044022001DC6E9FF353838FF3B33F30E1B24C7A28217B68B326769BED6841D34EFCAD39\
     022069C03C2F0ABE10F450663CC34089D6AC7CBF4860A0D195C27806C9B6D667137A\
     8114D0BC2A540B15411F44A24DFB58D23AD5D9D9B350F9EA7D0568656C6C6FE1F1",
];

fn bytes(hex: &str) -> Vec<u8> {
    HEXUPPER.decode(hex.as_bytes()).unwrap()
}

#[test]
fn signatures_from_ripple_keypairs_verify() {
    for (hex, address, signature) in HELLO {
        let key: PublicKey = hex.to_lowercase().parse().unwrap();
        assert_eq!((key.to_string().as_str(), key.address().as_str()), (hex, address));
        assert_eq!(key.verify(b"hello", &bytes(signature)), Ok(()));
        assert_eq!(key.verify(b"hellp", &bytes(signature)), Err(Error::WrongSignature));
    }
}

#[test]
fn the_high_s_twin_is_refused() {
    let (key, _, signature) = HELLO[1];
    let low = k256::ecdsa::Signature::from_der(&bytes(signature)).unwrap();
    let high = k256::ecdsa::Signature::from_scalars(low.r(), -low.s()).unwrap().to_der();
    assert_eq!(key.parse::<PublicKey>().unwrap().verify(b"hello", high.as_bytes()), Err(Error::WrongSignature));
}

#[test]
fn unusable_keys_are_refused() {
    let (small_order, off_curve) = (format!("ED01{}", "00".repeat(31)), format!("02{}", "FF".repeat(32)));
    for bad in ["", &HELLO[0].0[2..], &HELLO[1].0.replacen("03", "05", 1), &small_order, &off_curve] {
        assert_eq!(bad.parse::<PublicKey>(), Err(Error::MalformedKey), "{bad}");
    }
}

#[test]
fn transactions_from_the_ledgers_codec_verify_whole_or_bare() {
    for hex in SIGNED {
        let (sign_in, signed) = (SignIn::new(hex[4..70].parse().unwrap(), "hello").unwrap(), bytes(hex));
        let bare = &signed[37..][..usize::from(signed[36])];
        assert_eq!(sign_in.verify_transaction(&signed), Ok(()));
        assert_eq!(sign_in.verify_transaction(bare), Ok(()));
        assert_eq!(sign_in.verify_raw(bare), Err(Error::WrongSignature));
        assert_eq!(sign_in.verify_transaction(&[&signed[..], &[0]].concat()), Err(Error::WrongTransaction));
        for index in 0..signed.len() {
            let mut altered = signed.clone();
            altered[index] ^= 1;
            assert!(sign_in.verify_transaction(&altered).is_err(), "{index}");
            assert!(sign_in.verify_transaction(&signed[..index]).is_err(), "{index}");
        }
    }
}

#[test]
fn memo_lengths_match_the_ledgers_codec() {
    let sign_in = |len| SignIn::new(HELLO[0].0.parse().unwrap(), &"a".repeat(len));
    for (len, prefix) in [(0, "00"), (192, "C0"), (193, "C100"), (1024, "C43F")] {
        assert_eq!(sign_in(len).unwrap().to_string()[114..], format!("F9EA7D{prefix}{}E1F1", "61".repeat(len)));
    }
    assert_eq!(sign_in(1025), Err(Error::ChallengeTooLong));
}

#[test]
fn a_proof_is_bound_to_its_form_and_challenge() {
    for wallet in [XrplWallet::ed25519(b"one"), XrplWallet::secp256k1(b"one")] {
        let [issued, other] = ["issued", "other"].map(|text| SignIn::new(wallet.public_key(), text).unwrap());
        let (raw, signed) = (wallet.sign(issued.as_bytes()), wallet.sign_transaction(issued.as_bytes()).unwrap());
        assert_eq!((issued.verify_raw(&raw), issued.verify_transaction(&signed)), (Ok(()), Ok(())));
        assert_eq!(issued.verify_transaction(&raw), Err(Error::WrongSignature));
        assert_eq!(other.verify_raw(&raw), Err(Error::WrongSignature));
        assert_eq!(other.verify_transaction(&signed), Err(Error::WrongTransaction));
    }
}
