//! Checks that JOSE never uses `jsonwebtoken`'s process-wide crypto provider, which belongs to the
//! embedder and may be missing. The provider can be set only once in a process, so this test has a
//! binary of its own.

#![cfg(test)]

use jsonwebtoken::crypto::{CryptoProvider, KeyUtils};
use jsonwebtoken::errors::ErrorKind;
use wicketgate_protocols::jose::{Algorithm, SigningKey, Unverified};

static BROKEN: CryptoProvider = CryptoProvider {
    signer_factory: |_, _| Err(ErrorKind::InvalidAlgorithm.into()),
    verifier_factory: |_, _| Err(ErrorKind::InvalidAlgorithm.into()),
    key_utils: KeyUtils::new_unimplemented(),
};

#[test]
fn every_algorithm_works_when_the_default_provider_does_not() {
    BROKEN.install_default().unwrap();
    for algorithm in Algorithm::ALL {
        let key = if algorithm.is_symmetric() {
            SigningKey::from_secret(algorithm, &[7; 64]).unwrap()
        } else {
            SigningKey::from_pem(algorithm, &SigningKey::generate_pem(algorithm).unwrap()).unwrap()
        };
        let token = key.sign(b"x").unwrap();
        assert_eq!(Unverified::parse(&token).unwrap().verify(&key.verifying_key()).unwrap().payload(), b"x");
    }
}
