//! Turns a failure into the reply that the policy names.

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, WWW_AUTHENTICATE};
use http::{HeaderValue, Response, StatusCode};
use wicketgate_dsl::checked;

use super::Core;
use crate::plugin::{Cause, Failure, GeneralReason};
use crate::program::{Carrier, Endpoint, Frame};
use crate::value::Value;

/// The reply, and the code of its error.
pub(super) fn render<'e>(
    engine: &'e Core,
    failure: &Failure,
    endpoint: Option<&Endpoint>,
    frame: &mut Frame<'_>,
) -> (Response<Bytes>, &'e str) {
    let error = error_for(engine.policy.checked(), failure);
    let status = error.and_then(|error| StatusCode::from_u16(error.status).ok());
    let status = status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let body = error.and_then(|error| serde_json::to_vec(&body(engine, error, status, failure, frame)).ok());
    let mut reply = Response::new(Bytes::from(body.unwrap_or_default()));
    *reply.status_mut() = status;
    let headers = reply.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.extend(failure.0.headers.iter().cloned());
    // A kind cannot know which status the policy gives its reason, and OAuth clients read a challenge before the body.
    if !matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
        headers.remove(WWW_AUTHENTICATE);
    }
    let is_challenged =
        status == StatusCode::UNAUTHORIZED || (status == StatusCode::FORBIDDEN && failure.0.scopes.is_some());
    if is_challenged && !headers.contains_key(WWW_AUTHENTICATE) {
        // In one header, since nginx's `auth_request` passes on only the first.
        let challenges = HeaderValue::try_from(challenges(engine, failure, endpoint, frame).join(", "));
        headers.extend(challenges.ok().filter(|text| !text.is_empty()).map(|text| (WWW_AUTHENTICATE, text)));
    }
    (reply, error.map_or("internal", |error| &error.code))
}

fn error_for<'p>(policy: &'p checked::Policy, failure: &Failure) -> Option<&'p checked::Error> {
    let own =
        failure.0.component.and_then(|id| policy.components.get(id)).map_or(&[][..], |component| &component.errors);
    let named =
        |reason: &str| own.iter().chain(&policy.general_errors).find(|(name, _)| *name == reason).map(|it| it.1);
    policy.errors.get(failure.0.error.or_else(|| named(failure.reason())).or_else(|| named("internal"))?)
}

fn body(engine: &Core, error: &checked::Error, status: StatusCode, failure: &Failure, frame: &mut Frame<'_>) -> Value {
    let misfits = &failure.0.misfits;
    let problems =
        misfits.iter().map(|it| Value::object([("path", (&it.path).into()), ("message", (&it.message).into())]));
    let problems = if misfits.is_empty() { Value::None } else { Value::list(problems) };
    let (code, message, details) = (Value::from(&error.code), Value::from(&error.message), &failure.0.details);
    let rendered = engine.program.render_error.as_ref().and_then(|render| {
        let standard = [
            ("code", code.clone()),
            ("status", Value::Int(status.as_u16().into())),
            ("status_text", status.canonical_reason().unwrap_or("Error").into()),
            ("message", message.clone()),
            ("details", details.clone()),
            ("problems", problems.clone()),
        ];
        let own = error
            .fields
            .iter()
            .map(|(name, value)| (name.as_str(), engine.settings.resolve(value).unwrap_or_default()));
        frame.set(0, Value::object(standard.into_iter().chain(own)));
        render(frame).ok()
    });
    rendered.unwrap_or_else(|| {
        let members = [("code", code), ("message", message), ("problems", problems), ("details", details.clone())];
        Value::object([("error", Value::object(members))])
    })
}

/// One challenge for each way in (RFC 9110 section 11.6.1), with the error codes of RFC 6750 section 3.1.
fn challenges(engine: &Core, failure: &Failure, endpoint: Option<&Endpoint>, frame: &Frame<'_>) -> Vec<String> {
    let realm = format!("realm=\"{}\"", engine.world.policy_name);
    let surfaces = endpoint.iter().flat_map(|endpoint| &endpoint.allows).flat_map(|allow| &allow.consulted.surfaces);
    let named = surfaces.filter(|surface| surface.demand == checked::Demand::Named);
    let mut parts: Vec<_> = named.filter_map(|surface| engine.program.parts.get(surface.id)).collect();
    // A failed login names no surface. In a policy with no bearer tokens, it offers those that there are.
    if parts.is_empty() && !engine.program.parts.iter().any(|part| part.carriers.contains(&Carrier::Authorization)) {
        parts.extend(&engine.program.parts);
    }
    let culprit = parts.iter().find(|part| Some(part.shape.component) == failure.0.component);
    let is_about_token = culprit.is_some_and(|part| part.carriers.contains(&Carrier::Authorization));
    let sent = frame.request.header(http::header::AUTHORIZATION).ok().flatten().and_then(|it| it.split(' ').next());
    let fault = match &failure.0.scopes {
        Some(scopes) => format!(", error=\"insufficient_scope\", scope=\"{}\"", scopes.replace(['"', '\\'], "")),
        // A policy may answer `forbidden` with 401, but a client must not then discard its good token.
        None if matches!(failure.cause(), Cause::General(GeneralReason::Missing | GeneralReason::Forbidden)) => {
            String::new()
        }
        None => ", error=\"invalid_token\"".to_owned(),
    };
    let mut challenges: Vec<String> = Vec::new();
    for (part, carrier) in parts.iter().flat_map(|part| part.carriers.iter().map(move |carrier| (part, carrier))) {
        let offered = match carrier {
            Carrier::Authorization => (part.schemes.iter())
                .map(|scheme| {
                    let is_at_fault = is_about_token && sent.is_some_and(|sent| sent.eq_ignore_ascii_case(scheme));
                    let more =
                        part.component.challenge_parameters(scheme).map(|it| format!(", {it}")).unwrap_or_default();
                    format!("{scheme} {realm}{}{more}", if is_at_fault { &fault } else { "" })
                })
                .collect(),
            _ if failure.0.scopes.is_some() => Vec::new(),
            Carrier::Header(name) => vec![format!("ApiKey {realm}, header=\"{name}\"")],
            Carrier::Cookie(name) => vec![format!("Cookie {realm}, name=\"{name}\"")],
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
