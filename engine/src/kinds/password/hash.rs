//! Computes and checks Argon2id hashes in the PHC string format, in memory that the caller lends.
//!
//! The `argon2` crate's own `PasswordHasher` allocates 19 MiB for each hash. glibc does not reuse
//! those aligned blocks well, so a hundred logins would leave gigabytes resident.

use argon2::password_hash::phc::{Output, ParamsString, Salt};
use argon2::{Algorithm, Argon2, Block, Params, PasswordHash, Version};
use secrecy::{ExposeSecret, SecretString};

/// Argon2's working memory. It is empty until its first use.
pub(super) type Memory = Vec<Block>;

/// Hashes a new password with the default parameters.
pub(super) fn hash(password: &SecretString, salt: &[u8], memory: &mut Memory) -> Option<String> {
    let (algorithm, version, params) = (Algorithm::default(), Version::default(), Params::default());
    let hash = PasswordHash {
        algorithm: algorithm.ident(),
        version: Some(version.into()),
        params: ParamsString::try_from(&params).ok()?,
        salt: Some(Salt::new(salt).ok()?),
        hash: Some(compute(&Argon2::new(algorithm, version, params), password, salt, memory)?),
    };
    Some(hash.to_string())
}

/// Whether `password` has the hash `stored`, under the parameters that `stored` names.
pub(super) fn matches(password: &SecretString, stored: &str, memory: &mut Memory) -> bool {
    let mut check = || {
        let stored = PasswordHash::new(stored).ok()?;
        let algorithm = Algorithm::try_from(stored.algorithm.as_str()).ok()?;
        let version = stored.version.map(Version::try_from).transpose().ok()?.unwrap_or_default();
        let argon2 = Argon2::new(algorithm, version, Params::try_from(&stored).ok()?);
        // `Output` compares in constant time.
        Some(compute(&argon2, password, stored.salt.as_ref()?, memory)? == stored.hash?)
    };
    check().unwrap_or(false)
}

fn compute(argon2: &Argon2<'_>, password: &SecretString, salt: &[u8], memory: &mut Memory) -> Option<Output> {
    let params = argon2.params();
    memory.resize(params.block_count(), Block::default());
    let mut output = vec![0; params.output_len().unwrap_or(Params::DEFAULT_OUTPUT_LEN)];
    argon2.hash_password_into_with_memory(password.expose_secret().as_bytes(), salt, &mut output, memory).ok()?;
    Output::new(&output).ok()
}

#[cfg(test)]
mod tests {
    use argon2::PasswordHasher;

    use super::*;

    #[test]
    fn used_memory_gives_the_same_hashes_as_the_argon2_crate() {
        let mut memory = Memory::new();
        for password in ["first", "second"] {
            let theirs = Argon2::default().hash_password_with_salt(password.as_bytes(), &[7; 16]).unwrap().to_string();
            assert_eq!(hash(&password.into(), &[7; 16], &mut memory).as_ref(), Some(&theirs));
            assert!(matches(&password.into(), &theirs, &mut memory));
            assert!(!matches(&"other".into(), &theirs, &mut memory));
            let (without_output, _) = theirs.rsplit_once('$').unwrap();
            assert!(!matches(&password.into(), without_output, &mut memory));
        }
    }
}
