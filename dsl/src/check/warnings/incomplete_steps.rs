//! Warning pass: a flow's step needs one of several optional arguments and is given none, as in
//! `list membership {}`. Such a step fails on every request.

use std::collections::HashSet;

use crate::checked::{Action, Expr, Policy, walk};
use crate::code::Code;
use crate::diagnostic::Diagnostics;
use crate::{Constant, Diagnostic, suggest};

/// Reports each group of [`alternatives`](crate::StepSpec::alternatives) that a step leaves out.
pub(super) fn check(policy: &Policy, diagnostics: &mut Diagnostics) {
    // A routine's statements appear once for each `run`, and should be reported once.
    let mut reported = HashSet::new();
    let flows = policy.endpoints.iter().filter_map(|endpoint| endpoint.flow.as_ref());
    for (span, action) in flows.flat_map(|flow| walk::located_actions(&flow.block)) {
        let (Action::Step { arguments, .. }, Some((target, spec))) = (action, walk::step(policy, action)) else {
            continue;
        };
        let is_given = |name: &&str| {
            let mut pairs = spec.parameters.iter().zip(arguments);
            pairs.any(|(parameter, value)| parameter.name == *name && !matches!(value, Expr::Constant(Constant::None)))
        };
        for names in spec.alternatives.iter().filter(|names| !names.iter().any(is_given)) {
            if reported.insert((span.start, names)) {
                let choices: Vec<String> = names.iter().map(|name| format!("`{name}`")).collect();
                let message = format!("`{} {}` always fails with these arguments", spec.verb, target.name);
                let help = format!("give it {}", suggest::either(&choices));
                diagnostics.push(Diagnostic::new(Code::IncompleteStep, span, message, help));
            }
        }
    }
}
