//! The `dpop` target, which fuzzes the verification of DPoP proofs.
//!
//! **Input:** three lines, which hold choices, a header and a payload. The target signs the header
//! and payload with a real key and may then corrupt the proof. The placeholders `$ALG`, `$JWK` and
//! `$ATH` expand to the correct values, and `$MEMBERS` expands to `$JWK` without its braces.
//!
//! **Oracle:** `reference_verify`, which lists the checks of RFC 9449 section 4.3.
//!
//! **Property:** every accepted proof passes those checks, and every canonically written proof that
//! passes them is accepted.

use data_encoding::BASE64URL_NOPAD;
use serde_json::{Value as Json, json};
use sha2::{Digest, Sha256};
use url::Url;
use wicketgate_protocols::dpop::{self, Request, Rules};
use wicketgate_protocols::jose::Algorithm;

use crate::Acceptance;
use crate::harness::START;
use crate::input::{FuzzInput, lines, replace};
use crate::json::present;
use crate::jws::{KEYS, Key};

const URL: &str = "https://api.example/a/b~c";
const TOKEN: &str = "access token";
const MAX_AGE: u32 = 60;
const LEEWAY: u32 = 5;

fn digest(text: &str) -> String {
    BASE64URL_NOPAD.encode(&Sha256::digest(text))
}

/// Runs the target.
pub fn run(input: &[u8]) -> Acceptance {
    let [choices, header, payload] = lines(input);
    let mut input = FuzzInput::new(choices);
    let key = &KEYS[input.below(3)];
    let request = Request { method: "POST", url: URL, access_token: input.pick(&[Some(TOKEN), None]), now: START };
    let algorithms = &[Algorithm::ES256, Algorithm::EdDSA, Algorithm::HS256];
    let rules = Rules { algorithms, max_age: MAX_AGE, leeway: LEEWAY, allow_missing_ath: input.one_in(2) };
    let header = replace(&replace(header, "$ALG", key.name), "$JWK", "{$MEMBERS}");
    let header = replace(&header, "$MEMBERS", key.jwk.to_string().trim_matches(['{', '}']));
    let proof = key.sign(&header, &replace(payload, "$ATH", &digest(TOKEN)), &mut input);

    let verdict = dpop::verify(&proof, &request, &rules);
    match (&verdict, reference_verify(key, &proof, &request, &rules)) {
        (Ok(_), None) => panic!("{proof} was accepted"),
        (Ok(accepted), Some(valid)) => {
            assert_eq!((accepted.jkt(), accepted.jti()), (&*thumbprint(&key.jwk), &*valid.jti));
            // The replay cache may forget the `jti` at `expires_at`, so the proof must be invalid
            // from then on.
            let later = Request { now: accepted.expires_at(), ..request };
            assert!(
                dpop::verify(&proof, &later, &rules).is_err(),
                "{proof} is still valid after its jti may be forgotten"
            );
        }
        (Err(error), valid) => assert!(!valid.is_some_and(|it| it.is_canonical), "{proof} was refused: {error}"),
    }
    Acceptance::of(verdict.is_ok())
}

/// Computes a JWK thumbprint as RFC 7638 section 3 defines it.
fn thumbprint(jwk: &Json) -> String {
    let required = ["crv", "kty", "x", "y"].into_iter().filter_map(|name| Some((name, jwk.get(name)?.clone())));
    digest(&required.collect::<Json>().to_string())
}

/// What the oracle knows about a proof that passed every check.
struct ValidProof {
    jti: String,
    /// Whether the proof is short, has no extra header members, and spells its key and URL exactly
    /// as this target does. The product may reject other valid proofs, but not this one.
    is_canonical: bool,
}

/// The oracle. Returns `None` if the proof fails any check.
fn reference_verify(key: &Key, proof: &str, request: &Request<'_>, rules: &Rules<'_>) -> Option<ValidProof> {
    let (header, claims) = key.open(proof).filter(|_| !key.jwk.is_null())?;
    let [Some(typ), Some(jwk)] = header.values(["typ", "jwk"])? else { return None };
    let [jti, htm, htu, iat, exp, nbf, ath, nonce] =
        claims.values(["jti", "htm", "htu", "iat", "exp", "nbf", "ath", "nonce"])?;
    let (jti, htu) = (jti?.as_str()?.to_owned(), htu?.as_str()?.to_owned());
    let age = |time: Json| Some(START as f64 - time.as_f64()?.trunc());
    let leeway = f64::from(LEEWAY);
    let checks = [
        ["dpop+jwt", "application/dpop+jwt"].contains(&&*typ.as_str()?.to_ascii_lowercase()),
        thumbprint(&jwk) == thumbprint(&key.jwk) || (key.name == "EdDSA" && jwk["x"] == key.jwk["x"]),
        jwk.get("d").is_none(),
        (1..=256).contains(&jti.len()),
        htm? == "POST",
        matches_url(&htu),
        (-leeway..=f64::from(MAX_AGE) + leeway).contains(&age(iat?)?),
        present(exp).map_or(Some(0.0), age)? < leeway,
        present(nbf).map_or(Some(0.0), age)? >= -leeway,
        present(nonce).is_none_or(|nonce| nonce.is_string()),
        match request.access_token {
            Some(token) => ath.map_or(rules.allow_missing_ath, |ath| ath == json!(digest(token))),
            None => ath.is_none(),
        },
    ];
    let is_canonical = jwk == key.jwk && htu == URL && header.names().count() == 3 && proof.len() < 4096;
    (!checks.contains(&false)).then_some(ValidProof { jti, is_canonical })
}

/// Whether `htu` names [`URL`]. WHATWG URL parsing performs RFC 3986's normalizations except for
/// percent-decoding, which this function adds.
fn matches_url(htu: &str) -> bool {
    // The url crate reads a segment such as `x:` as a Windows drive letter and does not let `..`
    // remove it. Escaping the colon avoids that.
    let (origin, rest) = htu.split_at(htu.match_indices('/').nth(2).map_or(htu.len(), |(at, _)| at));
    Url::parse(&format!("{origin}{}", rest.replace(':', "%3A"))).is_ok_and(|url| {
        let segments = url.path().split('/').map(|it| percent_encoding::percent_decode_str(it).decode_utf8_lossy());
        url.origin() == Url::parse(URL).unwrap().origin() && url.username().is_empty() && segments.eq(["", "a", "b~c"])
    })
}
