//! The components that issue credentials under the rules of authority. A credential can depend on
//! a credential of any of them, so a [`Context`](super::Context) can reach them all.

use std::sync::Arc;

use wicketgate_dsl::Dependencies;

use super::Component;
use crate::value::GrantFields;

/// A component whose kind declares [`Dependencies`].
pub(crate) struct Issuer {
    /// The name in the policy.
    pub name: String,
    /// `KIND/NAME`. A principal's revocation counter for this component is stored under this key.
    pub epoch_key: String,
    pub dependencies: Dependencies,
    pub grant_fields: GrantFields,
    pub component: Arc<dyn Component>,
    /// Whether the component lacks a setting, and so cannot look up its credentials.
    pub is_unconfigured: bool,
}
