//! The safety passes, which reject policies that are well typed but insecure.
//!
//! A pass is a plain function that reads the checked policy and reports errors. `PASSES` lists them
//! all. The rules in `inline` cannot be passes, because they need the types and the scope that
//! exist only while an expression is being checked.
//!
//! A new error stops policies that an earlier release accepted. Add one only to correct a wrong
//! allow, and otherwise add a pass to `warnings`.

mod identity_fields;
pub(crate) mod inline;
mod shared_forwards;
mod surface_confusion;

use std::collections::HashSet;

use crate::Interface;
use crate::check::checker::Checker;
use crate::checked::{ComponentId, Policy};
use crate::diagnostic::Diagnostics;
use crate::syntax::ast;

/// Every safety pass. To add one, write a file with a `check` function and list it here.
const PASSES: &[Pass] = &[
    Pass::EachComponent(identity_fields::check),
    Pass::After(Checkpoint::Surfaces, surface_confusion::check),
    Pass::After(Checkpoint::Endpoints, shared_forwards::check),
];

/// A safety pass, and when it runs.
enum Pass {
    /// Runs on each declared component as soon as it is resolved. If the pass reports an error, the
    /// component is marked as broken, so that its uses cause no further errors.
    EachComponent(fn(&PassInput<'_>, ComponentId, &mut Diagnostics)),
    /// Runs once, on as much of the policy as has been checked at the checkpoint.
    After(Checkpoint, fn(&PassInput<'_>, &mut Diagnostics)),
}

/// How much of the policy has been checked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Checkpoint {
    /// Every component is complete, including `forward` and `log`. There are no endpoints yet.
    Surfaces,
    /// Every route and flow is complete too. There are no tests yet.
    Endpoints,
}

/// What a safety pass may read. Passes run even when the policy has other errors, so they may meet
/// placeholders of type `Never`.
pub(crate) struct PassInput<'a> {
    policy: &'a Policy,
    /// The syntax tree, for spans. A declared component has the same index here as in `policy`.
    file: &'a ast::File,
    /// The components whose interface is unknown because of an error that is already reported.
    broken: &'a HashSet<ComponentId>,
}

impl Checker<'_> {
    /// Runs the passes that are listed for `checkpoint`.
    pub(crate) fn run_safety_passes(&mut self, checkpoint: Checkpoint) {
        let input = PassInput { policy: &self.policy, file: self.file, broken: &self.broken };
        for pass in PASSES {
            if let Pass::After(when, check) = pass
                && *when == checkpoint
            {
                check(&input, &mut self.diagnostics);
            }
        }
    }

    /// Runs the per-component passes on `id`, and marks the component as broken if one reports an
    /// error.
    pub(crate) fn run_component_safety_passes(&mut self, id: ComponentId) {
        let input = PassInput { policy: &self.policy, file: self.file, broken: &self.broken };
        let before = self.diagnostics.report_count();
        for pass in PASSES {
            if let Pass::EachComponent(check) = pass {
                check(&input, id, &mut self.diagnostics);
            }
        }
        if self.diagnostics.report_count() > before
            && let Some(component) = self.policy.components.get_mut(id)
        {
            component.interface = Interface::default();
            self.broken.insert(id);
        }
    }
}
