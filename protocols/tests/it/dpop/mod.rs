//! Tests of DPoP, and the validation rules that they share.

#![cfg(test)]

mod nonces;
mod proofs;
mod vectors;

use wicketgate_protocols::dpop::Rules;
use wicketgate_protocols::jose::Algorithm;

const RULES: Rules<'_> = Rules { algorithms: &Algorithm::ALL, max_age: 60, leeway: 5, allow_missing_ath: false };
