//! Builds the `WWW-Authenticate` challenges that `error_reply` adds to a 401, or to a 403 for a
//! missing scope.

use wicketgate_dsl::checked;

use super::EngineInner;
use crate::plugin::{Cause, Failure, GeneralReason};
use crate::program::{CredentialSource, Endpoint, Frame};

/// One challenge for each way to authenticate to the endpoint (RFC 9110 section 11.6.1), with the
/// error codes of RFC 6750 section 3.1.
pub(super) fn challenges(
    engine: &EngineInner,
    failure: &Failure,
    endpoint: Option<&Endpoint>,
    frame: &Frame<'_>,
) -> Vec<String> {
    let realm = format!("realm=\"{}\"", engine.services.policy_name);
    let surfaces = endpoint.iter().flat_map(|endpoint| &endpoint.allows).flat_map(|allow| &allow.consulted.surfaces);
    let named = surfaces.filter(|surface| surface.demand == checked::Demand::Named);
    let mut components: Vec<_> = named.filter_map(|surface| engine.program.components.get(surface.id)).collect();
    // A 401 needs a challenge, but the rules of a login flow name no surface. If the policy has no
    // bearer surface, offer the surfaces that it has. Otherwise `Bearer` is offered below.
    if components.is_empty()
        && !engine
            .program
            .components
            .iter()
            .any(|component| component.sources.contains(&CredentialSource::Authorization))
    {
        components.extend(&engine.program.components);
    }
    let failed_surface = components.iter().find(|component| Some(component.schema.component) == failure.0.component);
    let is_about_token =
        failed_surface.is_some_and(|component| component.sources.contains(&CredentialSource::Authorization));
    let sent = frame.request.header(http::header::AUTHORIZATION).ok().flatten().and_then(|it| it.split(' ').next());
    let error_parameters = match &failure.0.scopes {
        Some(scopes) => format!(", error=\"insufficient_scope\", scope=\"{}\"", scopes.replace(['"', '\\'], "")),
        // A policy may answer `forbidden` with 401, but a client must not then discard its good
        // token.
        None if matches!(failure.cause(), Cause::General(GeneralReason::Missing | GeneralReason::Forbidden)) => {
            String::new()
        }
        None => ", error=\"invalid_token\"".to_owned(),
    };
    let mut challenges: Vec<String> = Vec::new();
    for (component, source) in
        components.iter().flat_map(|component| component.sources.iter().map(move |source| (component, source)))
    {
        let offered = match source {
            CredentialSource::Authorization => (component.schemes.iter())
                .map(|scheme| {
                    let is_failed_scheme = is_about_token && sent.is_some_and(|sent| sent.eq_ignore_ascii_case(scheme));
                    let more =
                        component.instance.challenge_parameters(scheme).map(|it| format!(", {it}")).unwrap_or_default();
                    format!("{scheme} {realm}{}{more}", if is_failed_scheme { &error_parameters } else { "" })
                })
                .collect(),
            _ if failure.0.scopes.is_some() => Vec::new(),
            CredentialSource::Header(name) => vec![format!("ApiKey {realm}, header=\"{name}\"")],
            CredentialSource::Cookie(name) => vec![format!("Cookie {realm}, name=\"{name}\"")],
        };
        for challenge in offered {
            if !challenges.contains(&challenge) {
                challenges.push(challenge);
            }
        }
    }
    if challenges.is_empty() && failure.0.scopes.is_none() {
        challenges.push(format!("Bearer {realm}"));
    }
    challenges
}
