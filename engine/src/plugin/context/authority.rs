//! What the rules of authority need to know about the request that a [`Context`] serves.

use wicketgate_dsl::checked::ComponentId;

use super::Context;
use crate::plugin::{CredentialRef, Failure, Issuer};
use crate::value::Text;

pub(crate) struct AuthorityState<'a> {
    /// Indexed by component. It holds `None` for a component that declares no dependencies.
    pub(super) issuers: &'a [Option<Issuer>],
    /// The component whose `verify` or `step` is running.
    pub running: ComponentId,
    /// Whether the running step has checked a credential's authority and found it valid.
    pub has_checked: bool,
    /// Boxed, because only flows have one and every request carries this state.
    pub caller: Option<Box<FlowCaller>>,
    /// The security stamps that this request has replaced, each after its principal's id.
    pub replaced_stamps: Vec<(String, String)>,
    own_stamp: Option<u64>,
}

/// The caller of the running flow, who is often the actor of what the flow issues.
#[derive(Clone)]
pub(crate) struct FlowCaller {
    pub subject: Text,
    pub account: Option<Text>,
    pub actor: Option<Text>,
    /// The caller's own credential, if an actor obtained that.
    pub credential_with_actor: Option<CredentialRef>,
}

impl<'a> AuthorityState<'a> {
    pub(super) fn new(issuers: &'a [Option<Issuer>]) -> Self {
        Self { issuers, running: 0, has_checked: false, caller: None, replaced_stamps: Vec::new(), own_stamp: None }
    }
}

impl<'a> Context<'a> {
    /// The running component, which must have declared its dependencies.
    pub(crate) fn issuer(&self) -> Result<&'a Issuer, Failure> {
        let issuer = self.authority.issuers.get(self.authority.running).and_then(Option::as_ref);
        issuer.ok_or_else(|| Failure::internal("a kind uses an authority, but declares no `dependencies`"))
    }

    pub(crate) fn issuers(&self) -> impl Iterator<Item = &'a Issuer> + use<'a> {
        self.authority.issuers.iter().flatten()
    }

    /// The security stamp that this request gives to a principal. No other request has the same.
    pub(crate) fn security_stamp(&mut self) -> String {
        format!("{:x}", *self.authority.own_stamp.get_or_insert_with(|| self.services.next_security_stamp()))
    }
}
