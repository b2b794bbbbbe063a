//! Tests Algorand addresses and signatures, including a signature made by the official SDK.

#![cfg(test)]
#![expect(clippy::string_slice, reason = "the sliced constants are ASCII")]

use data_encoding::{BASE32_NOPAD, BASE64};
use sha2::{Digest, Sha512_256};
use wicketgate_protocols::{
    algorand::{Address, Error},
    signers::AlgorandWallet,
};

// Made with algosdk 3.8.0.
const ADDRESS: &str = "RKEOHXLUBHYZL7KS3MWTZOS5OLFGOCN7DWKBEG7TOSEADNAPN5OOTUNSLE";
const HELLO: &[u8] = b"8Rnjv15D9oRiTp8Baol7DWuZUTnQ36Yw7V5iaQOOGS1gcrvwNdFZHjpnZuYO5837O6BKssyrji14aNzBbEVhCQ==";

#[test]
fn a_signature_from_algosdk_verifies() {
    let (address, signature) = (ADDRESS.parse::<Address>().unwrap(), BASE64.decode(HELLO).unwrap());
    assert_eq!(address.verify(b"hello", &signature), Ok(()));
    assert_eq!(address.verify(b"MXhello", &signature), Err(Error::WrongSignature));
    assert_eq!(address.verify(b"hello", &signature[1..]), Err(Error::WrongSignature));
}

#[test]
fn an_address_has_one_spelling() {
    assert_eq!(ADDRESS.replacen('R', "S", 1).parse::<Address>(), Err(Error::Checksum));
    let spare_bits_set = format!("{}F", &ADDRESS[..57]);
    for bad in ["", &ADDRESS[1..], &ADDRESS.to_lowercase(), &spare_bits_set] {
        assert_eq!(bad.parse::<Address>(), Err(Error::MalformedAddress), "{bad}");
    }
}

#[test]
fn a_key_that_anyone_can_sign_for_is_refused() {
    let identity = [&[1][..], &[0; 31]].concat();
    let address = BASE32_NOPAD.encode(&[&identity, &Sha512_256::digest(&identity)[28..]].concat());
    let signature = [&identity[..], &[0; 32]].concat();
    assert_eq!(address.parse::<Address>().unwrap().verify(b"hello", &signature), Err(Error::WrongSignature));
}

#[test]
fn a_wallet_signs_for_its_own_address_only() {
    let signature = AlgorandWallet::from_seed(b"one").sign(b"hello");
    assert_eq!(AlgorandWallet::from_seed(b"one").address().verify(b"hello", &signature), Ok(()));
    assert_eq!(AlgorandWallet::from_seed(b"two").address().verify(b"hello", &signature), Err(Error::WrongSignature));
}
