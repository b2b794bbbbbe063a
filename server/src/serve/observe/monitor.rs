//! What the metrics report but no decision shows: the results of reloads, and of the last call to
//! each outside service. The program that runs the server records most of these.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

/// The most dependencies that are reported. A provider's discovery document can name new hosts, so
/// the policy alone does not bound them.
const MAX_DEPENDENCIES: usize = 256;

/// Records events for the metrics of a [`Server`](crate::Server). Clones share their records.
///
/// ```no_run
/// # fn example(server: wicketgate_server::Server) {
/// let monitor = wicketgate_server::Monitor::default();
/// let server = server.monitor(monitor.clone());
/// monitor.record_reload("policy", false);
/// monitor.record_call("id.example.com", true);
/// # }
/// ```
#[derive(Clone, Debug, Default)]
pub struct Monitor(Arc<Mutex<Records>>);

#[derive(Clone, Debug, Default)]
pub(super) struct Records {
    /// Whether the last attempt to load each thing succeeded.
    pub reloads: BTreeMap<&'static str, bool>,
    /// Whether the last call to each dependency succeeded.
    pub dependencies: BTreeMap<String, bool>,
}

impl Monitor {
    /// Sets `wicketgate_last_reload_successful` for `what`, such as `policy`.
    pub fn record_reload(&self, what: &'static str, succeeded: bool) {
        self.0.lock().reloads.insert(what, succeeded);
    }

    /// Sets `wicketgate_dependency_up` for `dependency`, which must hold no secret and nothing that
    /// a client chose. Only the first 256 names are kept.
    pub fn record_call(&self, dependency: &str, succeeded: bool) {
        let dependencies = &mut self.0.lock().dependencies;
        if let Some(is_up) = dependencies.get_mut(dependency) {
            *is_up = succeeded;
        } else if dependencies.len() < MAX_DEPENDENCIES {
            dependencies.insert(dependency.to_owned(), succeeded);
        }
    }

    /// Stops reporting each dependency that is down, until it is called again. Call this when the
    /// policy changes, or a service that the new policy no longer uses would stay down for ever.
    pub fn forget_failed_calls(&self) {
        self.0.lock().dependencies.retain(|_, is_up| *is_up);
    }

    pub(super) fn records(&self) -> Records {
        self.0.lock().clone()
    }
}
