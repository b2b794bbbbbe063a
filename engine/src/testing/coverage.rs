//! Records which of a policy's endpoints and errors have been reached, so that a test report can
//! list those that no test covers.

use serde::ser::{Serialize, SerializeStruct, Serializer};

use crate::pipeline::Decision;
use crate::policy::Policy;

/// The endpoints and error codes that have been reached, and those that have not.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct Coverage {
    endpoints: Tally,
    errors: Tally,
}

impl Coverage {
    /// Starts to measure coverage of `policy`, with nothing reached.
    pub fn of(policy: &Policy) -> Self {
        let declared = policy.checked().errors.iter().filter(|error| error.span.is_some());
        Self {
            endpoints: Tally(policy.endpoints().map(|endpoint| (endpoint.to_string(), false)).collect()),
            errors: Tally(declared.map(|error| (error.code.clone(), false)).collect()),
        }
    }

    /// Records a decision, which must come from an engine for the same policy.
    pub fn record(&mut self, decision: &Decision<'_>) {
        match (decision.error(), decision.endpoint()) {
            (Some(code), _) => self.errors.reach(code),
            (None, Some(endpoint)) if matches!(decision.reason(), "allowed" | "replied") => {
                self.endpoints.reach(&endpoint.to_string());
            }
            _ => {}
        }
    }

    /// Each route and flow, named like `GET /orders`. An endpoint counts as reached when it allows
    /// a request or replies to one. A denial does not count.
    pub fn endpoints(&self) -> &Tally {
        &self.endpoints
    }

    /// The code of each error that the policy declares.
    pub fn errors(&self) -> &Tally {
        &self.errors
    }

    /// The endpoints, then the error codes, that have not been reached.
    pub fn missed(&self) -> impl Iterator<Item = &str> {
        self.endpoints.missed().chain(self.errors.missed())
    }
}

/// A list of names in the policy's order, each of which is reached or missed. It serializes as the
/// two lists `reached` and `missed`.
#[derive(Clone, Debug, Default)]
pub struct Tally(Vec<(String, bool)>);

impl Tally {
    /// The number of names, whether reached or not.
    pub fn total(&self) -> usize {
        self.0.len()
    }

    /// The names that have been reached.
    pub fn reached(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|(_, is_reached)| *is_reached).map(|(name, _)| &**name)
    }

    /// The names that have not been reached.
    pub fn missed(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|(_, is_reached)| !is_reached).map(|(name, _)| &**name)
    }

    fn reach(&mut self, name: &str) {
        self.0.iter_mut().filter(|(known, _)| known == name).for_each(|(_, is_reached)| *is_reached = true);
    }
}

impl Serialize for Tally {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut lists = serializer.serialize_struct("Tally", 2)?;
        lists.serialize_field("reached", &self.reached().collect::<Vec<_>>())?;
        lists.serialize_field("missed", &self.missed().collect::<Vec<_>>())?;
        lists.end()
    }
}
