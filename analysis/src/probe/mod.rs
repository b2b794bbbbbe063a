//! Whether the engine obeys a policy, and where the policy itself is risky.
//!
//! For each `allow` line it mints the caller that the line is written for, and every near miss of that caller. What each
//! should be answered is worked out from the checked policy, by code that shares nothing with the engine's pipeline.

mod parameters;
mod risks;
mod trials;

use std::fmt;

pub(crate) use risks::risks;
use serde::Serialize;
use wicketgate_dsl::printable;
use wicketgate_engine::{BuildError, Policy};

use crate::lab::Lab;

/// What sort of thing was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Concern {
    /// The engine's answer was not what the policy says.
    WrongAnswer,
    /// A trial could not be set up or judged, so nothing is known of it.
    NotProbed,
    /// Anyone may send a route a request that can change things.
    PublicWrite,
    /// Anyone may try a flow that checks or issues credentials, as often as they like.
    UnthrottledLogin,
    /// An endpoint takes any value for a path parameter that its siblings hold to the caller's identity.
    UncheckedParameter,
    /// Nothing depends on a role, scope, permission or surface.
    Unused,
    /// Nothing can answer with a declared error.
    UnreachableError,
}

/// One thing for a reviewer to look at.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// What sort of thing it is.
    pub concern: Concern,
    /// The line of the policy that it is about.
    pub line: u32,
    /// What was found.
    pub message: String,
}

/// What probing a policy found.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Probe {
    /// How many requests the policy says to admit were sent and judged.
    pub expected_admissions: usize,
    /// How many that it says to refuse.
    pub expected_refusals: usize,
    /// The findings, gravest first.
    pub findings: Vec<Finding>,
}

impl Probe {
    /// Probes a policy on a memory store and a virtual clock, with made-up secrets.
    pub async fn run(policy: &Policy) -> Result<Self, BuildError> {
        let mut probe = Self { findings: risks(policy.checked()), ..Self::default() };
        probe.try_every_endpoint(&Lab::new(policy)?, policy.checked()).await;
        probe.findings.sort_by_key(|finding| (finding.concern, finding.line));
        Ok(probe)
    }
}

impl fmt::Display for Concern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::WrongAnswer => "wrong answer",
            Self::NotProbed => "not probed",
            Self::PublicWrite => "public write",
            Self::UnthrottledLogin => "unthrottled login",
            Self::UncheckedParameter => "unchecked parameter",
            Self::Unused => "unused",
            Self::UnreachableError => "unreachable error",
        })
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.concern, printable(&self.message))
    }
}
