//! Safety rule: a flow may issue or enroll a credential only after it has authenticated someone.
//! Otherwise an anonymous client could obtain a credential just by calling the flow.
//!
//! Proof comes from allow rules that all have a caller, or from a successful step whose effect is
//! [`Effect::Proves`]. `FlowState::has_proof` tracks it along every path. The rule does not check
//! that the credential is issued to the same party that was authenticated.

use crate::check::checker::Checker;
use crate::code::Code;
use crate::{Effect, Span, StepSpec};

impl Checker<'_> {
    /// Reports a step that issues a credential and that some path reaches without proof. Tests and
    /// the sandbox are exempt, because they create their own credentials.
    pub(crate) fn check_proof_before_issuing(&mut self, spec: &StepSpec, title: &str, span: Span) {
        if spec.effect == Effect::Issues && !self.scope.in_test_or_sandbox() && !self.scope.flow_state.has_proof {
            let message = format!("{title} can be reached with no proof of identity");
            let help = "name a surface on every `allow` line, or first verify someone on every path to here";
            self.report(Code::NoProof, span, message, help);
        }
    }
}
