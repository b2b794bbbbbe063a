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
    pub id_prefix: Option<String>,
}

impl Issuer {
    /// Whether `text` has the form of this component's ids: its prefix, then 32 hex digits.
    pub(crate) fn could_have_issued(&self, text: &str) -> bool {
        // With no prefix, an id could not be told from another system's.
        let digits =
            self.id_prefix.as_deref().filter(|prefix| !prefix.is_empty()).and_then(|prefix| text.strip_prefix(prefix));
        digits.is_some_and(|digits| digits.len() == 32 && digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
    }
}
