//! Evaluates an endpoint's `allow` rules. This is the only implementation that the product uses:
//! the engine runs it on a real request, and `diff` runs it on every combination of inputs.
//!
//! The rules are tried in order, and the first that passes allows the request. Three further rules
//! stop a client from choosing the easiest line:
//!
//! - An invalid credential ends the request at once.
//! - The first valid caller is the caller for good, so rules for other callers are skipped.
//! - A credential that no surface recognizes is never treated as no credential.

use smallvec::SmallVec;

use super::{Component, ComponentId, IdentityField};

/// The surfaces that one `allow` rule authenticates, as the checker worked them out.
#[derive(Clone, Debug, Default)]
pub struct Consulted {
    /// The first named surface that is not tenant-only. The rule's grants apply to it.
    pub caller: Option<ComponentId>,
    /// The named surfaces in the order written, then the implied ones.
    pub surfaces: SmallVec<[ConsultedSurface; 2]>,
}

/// One of the surfaces that a rule authenticates.
#[derive(Clone, Copy, Debug)]
pub struct ConsultedSurface {
    /// The surface.
    pub id: ComponentId,
    /// What the rule demands of it.
    pub demand: Demand,
    /// Whether its identity has a `tenant` field.
    pub has_tenant: bool,
}

/// What a rule demands of a surface.
///
/// A rule with a caller also authenticates every tenant-only surface that it does not name. These
/// are the rule's *implied* surfaces. Otherwise a client could send one tenant's key beside another
/// tenant's token, and a backend that trusts the key would act on the wrong tenant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Demand {
    /// The rule names the surface, so its credential must be valid.
    Named,
    /// The surface is implied. Its credential may be absent, but must otherwise be valid.
    Implied,
    /// The surface is implied, and shares a source with a named surface. What it finds there and
    /// does not recognize is the named surface's credential, so it counts as absent.
    ImpliedInSharedSource,
}

impl Consulted {
    pub(crate) fn new(named: &[ComponentId], components: &[Component]) -> Self {
        let written = || named.iter().filter_map(|id| Some((*id, components.get(*id)?)));
        let caller = written().find(|(_, surface)| !surface.interface.context_only).map(|(id, _)| id);
        let implied = (components.iter().enumerate())
            .filter(|(id, surface)| caller.is_some() && surface.interface.context_only && !named.contains(id));
        let surfaces = written().chain(implied).map(|(id, surface)| {
            let demand = if named.contains(&id) {
                Demand::Named
            } else if written().any(|(_, other)| surface.shares_a_source_with(other)) {
                Demand::ImpliedInSharedSource
            } else {
                Demand::Implied
            };
            ConsultedSurface {
                id,
                demand,
                has_tenant: IdentityField::Tenant.position(&surface.interface.identity).is_some(),
            }
        });
        Self { caller, surfaces: surfaces.collect() }
    }

    /// The surface whose `on` lines choose the error when the rule's tenant check, grants or
    /// condition fail.
    pub fn responsible_surface(&self) -> Option<ComponentId> {
        self.caller.or(self.surfaces.first().map(|surface| surface.id))
    }
}

/// What a surface found in a request. An invalid credential has no status: it ends the request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CredentialStatus {
    /// The surface's sources hold nothing.
    Absent,
    /// The surface verified a credential.
    Valid,
    /// A source holds a credential in a format that is not this surface's.
    Unrecognized,
    /// A source holds a credential, but the surface is unconfigured and cannot check it.
    Unverifiable,
}

/// Why one rule did not allow a request. Later rules are still tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Denial {
    /// This named surface found no credential.
    Missing(ComponentId),
    /// This surface did not recognize the credential that it found.
    Unrecognized(ComponentId),
    /// This surface is unconfigured, and the credential may be its own.
    Unverifiable(ComponentId),
    /// The caller lacks a grant that the rule asks for.
    LacksGrant,
    /// The rule's `when` is false.
    ConditionFalse,
}

impl Denial {
    /// When every rule denies, the client hears the first denial of the highest priority. That is
    /// the denial of the rule that the request came closest to passing.
    fn priority(self) -> u8 {
        match self {
            Self::Missing(_) => 0,
            Self::Unrecognized(_) => 1,
            Self::Unverifiable(_) => 2,
            Self::LacksGrant | Self::ConditionFalse => 3,
        }
    }
}

/// A request as [`authorize`] sees it. Returning a `Failure` from any method ends the request.
pub trait Authorizable {
    /// An `allow` rule, in whatever form the implementation evaluates.
    type Rule: AsRef<Consulted>;
    /// Why the request is not allowed.
    type Failure;

    /// Looks for the surface's credential and verifies it. Called at most once for each surface.
    fn authenticate(&mut self, surface: ComponentId) -> impl Future<Output = Result<(), Self::Failure>>;

    /// What [`authenticate`](Self::authenticate) found, or `None` if it has not run.
    fn status(&self, surface: ComponentId) -> Option<CredentialStatus>;

    /// Whether two surfaces that each found a credential were looking at the same one.
    fn found_same_credential(&mut self, a: ComponentId, b: ComponentId) -> bool;

    /// Whether two valid credentials both have a tenant, and it is the same.
    fn have_same_tenant(&mut self, a: ComponentId, b: ComponentId) -> bool;

    /// Makes these valid credentials the request's identity. The caller's comes first.
    fn set_identity(&mut self, surfaces: impl Iterator<Item = ComponentId>);

    /// Whether the caller in the identity holds all of the rule's grants.
    fn has_grants(&mut self, rule: &Self::Rule) -> bool;

    /// Evaluates the rule's `when` on the identity. A rule without one passes.
    fn meets_condition(&mut self, rule: &Self::Rule) -> Result<bool, Self::Failure>;

    /// The failure for a rule that denied the request.
    fn denied(&mut self, rule: &Self::Rule, denial: Denial) -> Self::Failure;

    /// The failure for valid credentials of different tenants.
    fn wrong_tenant(&mut self, rule: &Self::Rule) -> Self::Failure;

    /// Hears of a rule that was not tried.
    fn skipped(&mut self, _rule: &Self::Rule) {}
}

/// Returns the first rule that allows the request, and leaves that rule's identity in `request`.
///
/// The error is `None` only if `rules` is empty, which the checker does not permit.
pub async fn authorize<'r, R: Authorizable>(
    rules: &'r [R::Rule],
    request: &mut R,
) -> Result<&'r R::Rule, Option<R::Failure>> {
    let mut caller: Option<ComponentId> = None;
    let mut reported: Option<(Denial, R::Failure)> = None;
    let mut has_unrecognized = false;
    for (position, rule) in rules.iter().enumerate() {
        let consulted = rule.as_ref();
        if caller.is_some() && consulted.caller.is_some() && consulted.caller != caller {
            request.skipped(rule);
            continue;
        }
        for surface in &consulted.surfaces {
            if request.status(surface.id).is_none() {
                request.authenticate(surface.id).await?;
            }
        }
        let is_anonymous = caller.is_none() && consulted.caller.is_none();
        if is_anonymous
            && has_unrecognized
            && !accepts_unrecognized(consulted, rules.iter().take(position + 1), request)
        {
            request.skipped(rule);
            continue;
        }
        if caller.is_none() && consulted.caller.and_then(|id| request.status(id)) == Some(CredentialStatus::Valid) {
            // The denials so far were for other callers, and would only mislead this one.
            (caller, reported) = (consulted.caller, None);
        }
        let Some(denial) = evaluate_rule(rule, request)? else { return Ok(rule) };
        let failure = request.denied(rule, denial);
        has_unrecognized |= matches!(denial, Denial::Unrecognized(_) | Denial::Unverifiable(_));
        if reported.as_ref().is_none_or(|(earlier, _)| denial.priority() > earlier.priority()) {
            reported = Some((denial, failure));
        }
    }
    Err(reported.map(|(_, failure)| failure))
}

/// Whether a rule that has no caller accepts every credential that the rules `so_far` did not
/// recognize. If it does not, it is skipped, so that a request with a bad credential cannot fall
/// through to `allow anyone`.
fn accepts_unrecognized<'r, R: Authorizable<Rule: 'r>>(
    consulted: &Consulted,
    so_far: impl Iterator<Item = &'r R::Rule>,
    request: &mut R,
) -> bool {
    so_far.flat_map(|rule| &rule.as_ref().surfaces).all(|other| match request.status(other.id) {
        Some(CredentialStatus::Unrecognized | CredentialStatus::Unverifiable) => consulted.surfaces.iter().any(|own| {
            request.status(own.id) == Some(CredentialStatus::Valid) && request.found_same_credential(own.id, other.id)
        }),
        Some(CredentialStatus::Absent | CredentialStatus::Valid) | None => true,
    })
}

/// Evaluates one rule whose surfaces have been authenticated. Returns `None` if it allows.
fn evaluate_rule<R: Authorizable>(rule: &R::Rule, request: &mut R) -> Result<Option<Denial>, R::Failure> {
    let consulted = rule.as_ref();
    let mut valid: SmallVec<[&ConsultedSurface; 4]> = SmallVec::new();
    let mut denial: Option<Denial> = None;
    for surface in &consulted.surfaces {
        let found = match (request.status(surface.id).unwrap_or(CredentialStatus::Absent), surface.demand) {
            (CredentialStatus::Valid, _) => {
                valid.insert(if Some(surface.id) == consulted.caller { 0 } else { valid.len() }, surface);
                continue;
            }
            (CredentialStatus::Absent, Demand::Implied) | (_, Demand::ImpliedInSharedSource) => continue,
            (CredentialStatus::Absent, Demand::Named) => Denial::Missing(surface.id),
            (CredentialStatus::Unrecognized, _) => Denial::Unrecognized(surface.id),
            (CredentialStatus::Unverifiable, _) => Denial::Unverifiable(surface.id),
        };
        if denial.is_none_or(|earlier| found.priority() > earlier.priority()) {
            denial = Some(found);
        }
    }
    if denial.is_some() || !are_of_one_tenant(&valid, request) {
        // The identity is set here only so that the decision log can say who was denied.
        request.set_identity(valid.iter().map(|surface| surface.id));
        return if denial.is_some() { Ok(denial) } else { Err(request.wrong_tenant(rule)) };
    }
    // An implied credential can confirm the caller's tenant. It must not give a tenant to a caller
    // who has none, because a tenant-only key is often public.
    let names_a_tenant = valid.iter().any(|surface| surface.demand == Demand::Named && surface.has_tenant);
    let identity = valid.iter().filter(|surface| names_a_tenant || surface.demand == Demand::Named);
    request.set_identity(identity.map(|surface| surface.id));
    if !request.has_grants(rule) {
        return Ok(Some(Denial::LacksGrant));
    }
    Ok((!request.meets_condition(rule)?).then_some(Denial::ConditionFalse))
}

fn are_of_one_tenant(valid: &[&ConsultedSurface], request: &mut impl Authorizable) -> bool {
    let mut remaining = valid.iter().filter(|surface| surface.has_tenant);
    while let Some(first) = remaining.next() {
        if !remaining.clone().all(|other| request.have_same_tenant(first.id, other.id)) {
            return false;
        }
    }
    true
}
