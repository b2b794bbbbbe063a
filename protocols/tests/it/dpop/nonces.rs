//! Tests when a DPoP server nonce is accepted.

use wicketgate_protocols::dpop::NonceKey;
use wicketgate_protocols::jose::JoseError;

use crate::jose::SECRET;

fn key(secret: &[u8], period: u32) -> NonceKey {
    NonceKey::new(secret, period.try_into().unwrap()).unwrap()
}

#[test]
fn a_nonce_is_good_in_its_period_and_those_beside_it() {
    let (issuer, replica) = (key(SECRET, 100), key(SECRET, 100));
    let nonce = issuer.issue(1000);
    assert_eq!([1099, 1100].map(|now| issuer.issue(now) == nonce), [true, false]);
    assert_eq!([899, 900, 1000, 1199, 1200].map(|now| replica.check(&nonce, now)), [false, true, true, true, false]);
    assert_eq!([i64::MIN, i64::MAX].map(|now| key(SECRET, 1).check(&nonce, now)), [false; 2]);
}

#[test]
fn other_nonces_are_refused() {
    let issuer = key(SECRET, 100);
    let good = issuer.issue(0);
    let shortened = good.split_at(40).0.to_owned();
    let foreign = [key(&SECRET[1..], 100).issue(0), key(SECRET, 101).issue(0)];
    for nonce in [String::new(), "A".repeat(43), "!".repeat(43), shortened, good + "="].iter().chain(&foreign) {
        assert!(!issuer.check(nonce, 0), "{nonce}");
    }
}

#[test]
fn a_short_secret_is_refused() {
    let refusal = NonceKey::new(&SECRET[..31], 100.try_into().unwrap()).err();
    assert_eq!(refusal, Some(JoseError::SecretTooShort { minimum: 32 }));
}
