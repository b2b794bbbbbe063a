//! Declares the options, reasons and steps that DPoP adds to the `jwt`, `session` and `provider`
//! kinds.

use wicketgate_engine::plugin::{
    Constant, Effect, Field, Interface, MorePermissive, OptionSpec, Options, Problem, Reason, StepSpec, Type,
};
use wicketgate_protocols::jose::Algorithm;

use super::{FLOW_INVALID_PROOF, FLOW_NEEDS_NONCE, HEADER, INVALID_PROOF, NEEDS_NONCE};
use crate::support::options::reject_unused_options;
use crate::support::{SECOND, optional_string, string};
use crate::token::key_source::{algorithms_in, asymmetric_algorithms};

/// The argument and result names that DPoP uses, which a policy's claims therefore may not.
pub(crate) const RESERVED_NAMES: [&str; 2] = ["bound_to", "token_type"];

pub(crate) fn options() -> [OptionSpec; 7] {
    let defaults = [Algorithm::ES256, Algorithm::EdDSA, Algorithm::PS256, Algorithm::RS256];
    [
        OptionSpec::new(
            "dpop",
            Type::one_of(["off", "optional", "required"]),
            "Whether tokens may, or must, be bound to the client's key (RFC 9449).",
        )
        .or("off".into())
        .more_permissive(MorePermissive::LaterOf(&["required", "optional"])),
        OptionSpec::new("dpop_algorithms", asymmetric_algorithms(), "The algorithms that proofs may use.")
            .or(Constant::List(defaults.map(|algorithm| algorithm.name().into()).into())),
        OptionSpec::new("dpop_max_age", Type::Duration, "How long a proof is valid, and how often the nonce changes.")
            .or(Constant::seconds(60))
            .at_most(Constant::seconds(600))
            .more_permissive(MorePermissive::Higher)
            // With nonces, the age also decides which nonce is current.
            .unordered_with("dpop_nonce_key"),
        OptionSpec::new("dpop_leeway", Type::Duration, "The clock skew allowed for a client's proofs.")
            .or(Constant::seconds(15))
            .at_most(Constant::seconds(300))
            .more_permissive(MorePermissive::Higher),
        OptionSpec::new("dpop_nonce_key", Type::Secret, "Makes proofs carry a nonce. At least 32 bytes.")
            .more_permissive(MorePermissive::Omitted),
        OptionSpec::flag(
            "dpop_allow_bearer",
            "Accepts a bound token under the `Bearer` scheme. It still needs a proof.",
        )
        .more_permissive(MorePermissive::Higher),
        OptionSpec::flag(
            "dpop_allow_missing_ath",
            "Accepts a proof without `ath`. If present, `ath` must still match.",
        )
        .more_permissive(MorePermissive::Higher),
    ]
}

pub(super) fn is_on(options: &Options) -> bool {
    matches!(options.text("dpop"), Some("optional" | "required"))
}

/// Adds DPoP to a kind's otherwise complete interface. `issuing` lists the steps that return new
/// tokens.
pub(crate) fn declare(interface: &mut Interface, issuing: &[&str], options: &Options) -> Result<(), Vec<Problem>> {
    check(options)?;
    if !is_on(options) {
        return Ok(());
    }
    interface.proof_headers.push(HEADER.to_string());
    interface.reasons.extend([
        Reason::new(INVALID_PROOF, "invalid", "A bound token's DPoP proof is missing, wrong or replayed."),
        Reason::new(NEEDS_NONCE, INVALID_PROOF, "The proof lacks the nonce that the reply gives."),
        Reason::new(FLOW_INVALID_PROOF, "bad_request", "As `invalid_proof`, in a step. `else` does not catch it."),
        Reason::new(FLOW_NEEDS_NONCE, FLOW_INVALID_PROOF, "As `needs_nonce`, in a step."),
    ]);
    for step in interface.steps.iter_mut().filter(|step| issuing.contains(&step.verb)) {
        if step.effect != Effect::Proves {
            step.parameters.push(optional_string("bound_to"));
            step.limiting.push("bound_to".to_owned());
        }
        if let Type::Object(fields) = &mut step.output {
            fields.push(Field::new("token_type", Type::one_of(["Bearer", "DPoP"])));
        }
    }
    let parameters = [
        string("method"),
        string("path"),
        Field::new("token", Type::Secret.optional()),
        optional_string("nonce"),
        string("client").or("client".into()),
    ];
    let doc = "Makes a proof as the named client would. `path` includes the base. Only with `dpop`.";
    let result = Type::object(["proof", "thumbprint"].map(string));
    interface.steps.push(StepSpec::new("prove", doc, parameters, result).test_only());
    Ok(())
}

fn check(options: &Options) -> Result<(), Vec<Problem>> {
    let reject = |option, message, help| Err(vec![Problem::new(option, message, help)]);
    if !is_on(options) {
        let unused = self::options().into_iter().filter(|option| option.name != "dpop");
        reject_unused_options(options, unused, "`dpop optional` or `dpop required`")?;
    }
    if algorithms_in(options, "dpop_algorithms").is_empty() {
        return reject("dpop_algorithms", "no proof could be accepted", "list one, such as `[ES256]`");
    }
    if options.millis("dpop_max_age").is_some_and(|span| span < SECOND) {
        return reject("dpop_max_age", "a proof counts whole seconds", "write at least `1s`");
    }
    Ok(())
}
