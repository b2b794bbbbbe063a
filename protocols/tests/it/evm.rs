//! Tests Ethereum addresses, signatures and ERC-1271 call data against values made by ethers.

#![cfg(test)]
#![expect(clippy::string_slice, reason = "the sliced constants are ASCII")]

use data_encoding::HEXLOWER;
use wicketgate_protocols::{
    evm::{Address, Error, erc1271_accepts, erc1271_call_data},
    signers::EvmWallet,
};

// Made with ethers 6.17.0. The message has more bytes than characters.
const ADDRESS: &str = "0x19E7E376E7C213B7E7e7e46cc70A5dD086DAff2A";
const MESSAGE: &[u8] = "héllo".as_bytes();
const SIGNATURE: &[u8] = b"8315460f1ca6ef1ef3c413a25fc3ec1430314995691cbe6c6ba5e3156d58d419\
    7edd283ef0b981cb635cc48808087d2120a535095d9c2eada4e2397570c828c01b";
const CALL_DATA: &str = "1626ba7e42fd95dd8ed22d7d934d6ffff71ed0b730835b0de4bb3532a271568c8760c8d2\
    0000000000000000000000000000000000000000000000000000000000000040\
    0000000000000000000000000000000000000000000000000000000000000003\
    abcdef0000000000000000000000000000000000000000000000000000000000";

#[test]
fn an_address_in_one_case_is_the_same_user() {
    for typed in [ADDRESS.to_owned(), ADDRESS.to_lowercase(), format!("0x{}", ADDRESS[2..].to_uppercase())] {
        assert_eq!(typed.parse::<Address>().unwrap().to_string(), ADDRESS);
    }
    assert_eq!(ADDRESS.replacen('E', "e", 1).parse::<Address>(), Err(Error::Checksum));
    for bad in ["", &ADDRESS[2..], &ADDRESS[..41], &ADDRESS.replace('1', "g"), &format!("0x{}", "é".repeat(20))] {
        assert_eq!(bad.parse::<Address>(), Err(Error::MalformedAddress), "{bad}");
    }
}

#[test]
fn a_signature_from_ethers_verifies() {
    let (address, signature) = (ADDRESS.parse::<Address>().unwrap(), HEXLOWER.decode(SIGNATURE).unwrap());
    assert_eq!(address.verify(MESSAGE, &signature), Ok(()));
    assert_eq!(address.verify(b"hello", &signature), Err(Error::WrongSignature));
    for bad in [&[][..], &signature[1..], &[&[0], &signature[..]].concat(), &[0; 65]] {
        assert_eq!(address.verify(MESSAGE, bad), Err(Error::MalformedSignature));
    }
}

#[test]
fn v_is_0_1_27_or_28() {
    let wallet = EvmWallet::from_seed(b"v");
    let mut accepted = std::collections::BTreeSet::new();
    for message in 0..8 {
        let mut signature = wallet.sign(&[message]);
        let made = signature[64];
        for v in [0, 1, 2, 3, 26, 27, 28, 29, 37, 38] {
            signature[64] = v;
            let valid = wallet.address().verify(&[message], &signature).is_ok();
            assert_eq!(valid, v == made || v == made - 27);
            accepted.extend(valid.then_some(v));
        }
    }
    assert_eq!(Vec::from_iter(accepted), [0, 1, 27, 28]);
}

#[test]
fn the_high_s_twin_is_refused() {
    let low = k256::ecdsa::Signature::from_slice(&HEXLOWER.decode(SIGNATURE).unwrap()[..64]).unwrap();
    let mut high = k256::ecdsa::Signature::from_scalars(low.r(), -low.s()).unwrap().to_vec();
    high.push(28);
    assert_eq!(ADDRESS.parse::<Address>().unwrap().verify(MESSAGE, &high), Err(Error::MalformedSignature));
}

#[test]
fn contract_call_data_matches_ethers() {
    assert_eq!(HEXLOWER.encode(&erc1271_call_data(MESSAGE, &[0xab, 0xcd, 0xef])), CALL_DATA);
    assert_eq!([0, 32, 33].map(|len| erc1271_call_data(MESSAGE, &vec![1; len]).len()), [100, 132, 164]);
}

#[test]
fn only_the_whole_magic_word_is_a_yes() {
    let yes = [&[0x16, 0x26, 0xba, 0x7e][..], &[0; 28]].concat();
    assert!(erc1271_accepts(&yes));
    let echo = erc1271_call_data(MESSAGE, &[]);
    for no in [&[][..], &yes[..4], &yes[..31], &[0; 32], &[0xff; 32], &echo] {
        assert!(!erc1271_accepts(no));
    }
}
