//! Decides whether an authority still holds, and what access remains.
//!
//! Every record is read through the request's transaction. So a cached result is dropped when one
//! of them changes, and a flow that raced with a revocation does not commit.

use wicketgate_dsl::{Dependencies, GeneralReason, Reason};

use super::check_error::{CheckError, ended, paused};
use super::membership::Details;
use crate::directory::membership::Memberships;
use crate::directory::{ActiveAccount, Principal};
use crate::failure::Failure;
use crate::plugin::{Access, Authority, Context, Issued, Issuer, PendingCheck, Revocation};

/// The most other credentials that one check reads, which bounds the work for a request.
const MAX_DEPENDENCIES: usize = 8;

const OWNER: Details = Details {
    removed: "the key's principal has left the account",
    demoted: "the key's principal has lost a role or permission that the key holds",
};

impl Issued {
    /// Checks the credential, for a step that uses one. The outer error means that the check could
    /// not finish. In [`verify`](crate::plugin::Component::verify), leave the check to the engine
    /// with [`Verified::with_authority`](crate::plugin::Verified::with_authority).
    pub async fn check(&self, context: &mut Context<'_>) -> Result<Result<Access, Revocation>, Failure> {
        let issuer = context.issuer()?;
        match Checker::new(context).check(issuer, self, Target::Own).await {
            Ok(access) => {
                context.authority.has_checked = true;
                Ok(Ok(access))
            }
            Err(CheckError::Revoked(revocation)) => Ok(Err(revocation)),
            Err(CheckError::OutOfReach) => Ok(Err(OUTSIDE_PARENT)),
            Err(CheckError::Failed(failure)) => Err(failure),
        }
    }
}

const OUTSIDE_PARENT: Revocation = Revocation { detail: "its parent cannot reach the account", is_permanent: true };

/// Checks a request's credential, on the account that the request selects if it selects one.
pub(crate) async fn check_request(pending: PendingCheck, context: &mut Context<'_>) -> Result<Access, Failure> {
    let PendingCheck { issued, selected_account, if_revoked } = pending;
    let selected = selected_account.as_deref().filter(|id| !id.is_empty() && Some(*id) != issued.authority.account());
    let issuer = context.issuer()?;
    let revocation =
        match Checker::new(context).check(issuer, &issued, selected.map_or(Target::Own, Target::Selected)).await {
            Ok(access) => return Ok(access),
            Err(CheckError::Failed(failure)) => return Err(failure),
            Err(CheckError::Revoked(revocation)) => revocation,
            // A credential that has ended gets the same answer whichever account it asks for.
            Err(CheckError::OutOfReach) => match issued.check(context).await? {
                Ok(_) => return Err(Failure::refuse(Reason::OTHER_ACCOUNT.name)),
                Err(revocation) => revocation,
            },
        };
    Err(if_revoked.because(revocation.detail()))
}

/// The account on which a credential's access is wanted.
#[derive(Clone, Copy)]
pub(super) enum Target<'t> {
    /// The account that it was issued for.
    Own,
    /// Another account, which the request names in a header.
    Selected(&'t str),
    /// The account that its child acts on. The child has shown its own right to that account.
    OfChild(&'t str),
}

impl<'t> Target<'t> {
    /// The account to act on, if that is not `own`.
    fn other_than(self, own: &ActiveAccount) -> Option<&'t str> {
        match self {
            Self::Own => None,
            Self::Selected(id) | Self::OfChild(id) => Some(id).filter(|id| *id != own.id()),
        }
    }
}

/// A credential that another one depends on, with the component that issued it.
pub(super) struct Found<'a> {
    pub issuer: &'a Issuer,
    pub issued: Issued,
}

/// One check of a credential and of those that it depends on.
pub(super) struct Checker<'c, 'a> {
    pub context: &'c mut Context<'a>,
    dependencies_read: usize,
    /// The first reason to pause the credential. The check goes on after finding one, because
    /// another tie may have ended the credential for good.
    pub pause: Option<&'static str>,
}

impl<'c, 'a> Checker<'c, 'a> {
    pub(super) fn new(context: &'c mut Context<'a>) -> Self {
        Self { context, dependencies_read: 0, pause: None }
    }

    async fn check(&mut self, issuer: &Issuer, issued: &Issued, target: Target<'_>) -> Result<Access, CheckError> {
        let access = self.check_unless_paused(issuer, issued, target).await?;
        self.pause.map_or(Ok(access), |detail| Err(paused(detail)))
    }

    /// Finds the access that the credential has if nothing pauses it, and records any pause.
    async fn check_unless_paused(
        &mut self,
        issuer: &Issuer,
        issued: &Issued,
        target: Target<'_>,
    ) -> Result<Access, CheckError> {
        let authority = &issued.authority;
        if issued.until <= self.context.now() {
            return Err(ended("the credential is revoked, or is older than it may be"));
        }
        let principal = self.check_principal(issuer, authority).await?;
        let mut access = Access {
            account: None,
            tenant: None,
            actor: authority.actor.clone(),
            roles: Vec::new(),
            ceiling: None,
            until: issued.until,
        };
        if let Some(id) = &authority.account {
            let account = ActiveAccount::find(id, self.context).await?.ok_or(ended("the account is revoked"))?;
            let account = match (issuer.dependencies, &principal) {
                (Dependencies::Session, Some(principal)) => {
                    self.check_session(authority, principal, account, target, &mut access).await?
                }
                (Dependencies::Session, None) => return Err(Failure::internal("a session has no principal").into()),
                _ => self.check_key(authority, account, target, &mut access).await?,
            };
            (access.account, access.tenant) = (Some(account.id().to_owned()), Some(account.tenant().to_owned()));
        }
        if let Some(limit) = &authority.role_limit {
            let grants = self.context.grants();
            access.roles = grants.common_roles(&access.roles, limit).into_iter().map(str::to_owned).collect();
            access.limit_to(grants.ceiling_over(grants.given_by_roles(limit)));
        }
        if authority.actor.is_some() || authority.parent.is_some() || authority.depends_on.is_some() {
            // Boxed because it recurses, and to keep the future small for credentials with no such tie.
            Box::pin(self.check_ties(issuer, authority, &mut access)).await?;
        }
        Ok(access)
    }

    async fn check_principal(
        &mut self,
        issuer: &Issuer,
        authority: &Authority,
    ) -> Result<Option<Principal>, CheckError> {
        let Some(id) = &authority.principal else { return Ok(None) };
        // A principal is confined to its tenant, so the check of the account also covers the tenant.
        let principal = match authority.account {
            Some(_) => Principal::load_ignoring_tenant(id, self.context).await?,
            None => Principal::find_active(id, self.context).await?,
        };
        let principal = principal.ok_or(ended("the principal is revoked"))?;
        if principal.epoch(&issuer.epoch_key) != authority.epoch {
            return Err(ended("all of the principal's credentials of this surface or service were ended"));
        }
        if issuer.dependencies == Dependencies::OneTime && !authority.has_stamp_of(&principal, self.context) {
            return Err(ended("the principal's name or password has changed, or its sessions or keys were ended"));
        }
        Ok(Some(principal))
    }

    /// Checks that the principal still has a right to the session's `own` account, and finds its
    /// roles. Returns the account to act on.
    async fn check_session(
        &mut self,
        authority: &Authority,
        principal: &Principal,
        own: ActiveAccount,
        target: Target<'_>,
        access: &mut Access,
    ) -> Result<ActiveAccount, CheckError> {
        let mut memberships = Memberships::load(&own, &principal.id, self.context).await?;
        let version = authority.primary_account_version;
        let has_right = principal.has_implicit_access(own.id())
            || (version.is_some() && version == principal.primary_version_for(own.id()))
            || memberships.instances().any(|instance| authority.memberships.iter().any(|known| known == instance));
        if !has_right {
            return Err(ended("the principal is not a member of the account, or has since left it"));
        }
        let (mut account, is_selected) = (own, matches!(target, Target::Selected(_)));
        let other = target.other_than(&account);
        if let Some(id) = other {
            account = self.reach(authority, id).await?;
            memberships = Memberships::load(&account, &principal.id, self.context).await?;
            if principal.check_tenant(&account).is_err() || (is_selected && memberships.is_empty()) {
                return Err(CheckError::OutOfReach);
            }
        }
        access.roles = memberships.roles(self.context);
        // The session's claims can name roles too, and those must not exceed the member's.
        // A non-member's claims count only on the session's own account, so a child on another
        // account cannot inherit them.
        if authority.is_bounded_by_memberships() || other.is_some() {
            let grants = self.context.grants();
            access.limit_to(grants.ceiling_over(grants.given_by_roles(&access.roles)));
        }
        Ok(account)
    }

    /// Checks the memberships that a key was issued on. Returns the account to act on, which
    /// must lie within the key's `own`.
    async fn check_key(
        &mut self,
        authority: &Authority,
        own: ActiveAccount,
        target: Target<'_>,
        access: &mut Access,
    ) -> Result<ActiveAccount, CheckError> {
        let grants = self.context.grants();
        if let Some(principal) = authority.principal.as_deref().filter(|_| authority.is_bounded_by_memberships()) {
            let needed = grants.named(&authority.shared_grants);
            let given = self.check_memberships(principal, &own, &authority.memberships, &needed, &OWNER).await?;
            access.limit_to(grants.ceiling_over(given));
        }
        match target.other_than(&own) {
            Some(id) => {
                Some(self.reach(authority, id).await?).filter(|it| it.is_within(own.id())).ok_or(CheckError::OutOfReach)
            }
            None => Ok(own),
        }
    }

    /// Finds an account other than the credential's own.
    async fn reach(&mut self, authority: &Authority, id: &str) -> Result<ActiveAccount, CheckError> {
        // An actor was let into one account. The principal's other accounts are none of its business.
        if authority.actor.is_some() {
            return Err(CheckError::OutOfReach);
        }
        ActiveAccount::find(id, self.context).await?.ok_or(CheckError::OutOfReach)
    }

    /// Checks the actor, the parent and the credential that `depends_on` names.
    async fn check_ties(
        &mut self,
        issuer: &Issuer,
        authority: &Authority,
        access: &mut Access,
    ) -> Result<(), CheckError> {
        if let Some(actor) = &authority.actor {
            access.until = access.until.min(self.check_actor(actor, authority.actor_tie.as_ref()).await?);
        }
        if let Some(other) = &authority.depends_on {
            let detail = "the credential that it depends on has ended";
            let found = self.find(&other.surface, &other.id, detail).await?;
            access.until = access.until.min(self.check_dependency(&found, Target::Own, detail).await?.until);
        }
        if let Some(id) = &authority.parent {
            let detail = "it has no live parent";
            let found = self.find(authority.parent_surface.as_ref().unwrap_or(&issuer.name), id, detail).await?;
            if found.issued.authority.principal != authority.principal || found.issued.authority.parent.is_some() {
                return Err(ended(detail));
            }
            let target = access.account.as_deref().map_or(Target::Own, Target::OfChild);
            let parent = self.check_dependency(&found, target, detail).await?;
            let grants = self.context.grants();
            access.limit_to(found.issuer.grant_fields.ceiling_for_child(&found.issued.fields, &parent.roles, grants));
            parent.ceiling.into_iter().for_each(|ceiling| access.limit_to(ceiling));
            access.actor = access.actor.take().or(parent.actor);
            access.until = access.until.min(parent.until);
        }
        Ok(())
    }

    /// Checks a credential that another one depends on. `detail` replaces its own reason for ending.
    pub(super) async fn check_dependency(
        &mut self,
        found: &Found<'_>,
        target: Target<'_>,
        detail: &'static str,
    ) -> Result<Access, CheckError> {
        self.dependencies_read += 1;
        if self.dependencies_read > MAX_DEPENDENCIES {
            return Err(ended("it depends on too many other credentials"));
        }
        self.check_unless_paused(found.issuer, &found.issued, target).await.map_err(|error| match error {
            CheckError::Revoked(revocation)
                if revocation.is_permanent && self.dependencies_read <= MAX_DEPENDENCIES =>
            {
                ended(detail)
            }
            other => other,
        })
    }

    /// Reads a credential of `surface`. If the credential or the surface is gone, whatever depends
    /// on it has ended.
    pub(super) async fn find(
        &mut self,
        surface: &str,
        id: &str,
        detail: &'static str,
    ) -> Result<Found<'a>, CheckError> {
        let issuer = self.context.issuers().find(|issuer| issuer.name == surface).ok_or(ended(detail))?;
        let issued = issuer.component.find_issued(id, self.context).await?.ok_or(ended(detail))?;
        Ok(Found { issuer, issued })
    }

    /// Finds the component that has a credential with this id, whether or not it is still valid.
    pub(super) async fn locate(&mut self, id: &str) -> Result<Option<&'a Issuer>, Failure> {
        for issuer in self.context.issuers().filter(|issuer| !issuer.is_unconfigured) {
            if issuer.component.find_issued(id, self.context).await?.is_some() {
                return Ok(Some(issuer));
            }
        }
        Ok(None)
    }
}

/// The failure of a step that names something which is not there, or which has ended.
pub(super) fn not_found(detail: &'static str) -> Failure {
    Failure::from(GeneralReason::NotFound).because(detail)
}
