//! Turns a failure into an HTTP error response: finds the error that the policy declares for the
//! reason, renders its body, and adds `WWW-Authenticate` where the status calls for it.

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, WWW_AUTHENTICATE};
use http::{HeaderValue, Response, StatusCode};
use wicketgate_dsl::checked;

use super::EngineInner;
use super::challenges::challenges;
use crate::plugin::Failure;
use crate::program::{Endpoint, Frame};
use crate::value::Value;

/// Returns the response and the code of its error.
pub(super) fn render<'e>(
    engine: &'e EngineInner,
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
    // A kind cannot know which status the policy gives its reason. OAuth clients read a challenge
    // before the body, so a challenge on any other status would mislead them.
    if !matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
        headers.remove(WWW_AUTHENTICATE);
    }
    let is_challenged =
        status == StatusCode::UNAUTHORIZED || (status == StatusCode::FORBIDDEN && failure.0.scopes.is_some());
    if is_challenged && !headers.contains_key(WWW_AUTHENTICATE) {
        // The challenges share one header, because nginx's `auth_request` passes on only the first.
        let challenges = HeaderValue::try_from(challenges(engine, failure, endpoint, frame).join(", "));
        headers.extend(challenges.ok().filter(|text| !text.is_empty()).map(|text| (WWW_AUTHENTICATE, text)));
    }
    (reply, error.map_or("internal", |error| &error.code))
}

/// Chooses the error. An error that the failing line named comes first, then the component's
/// mapping of the reason, then the policy's general mapping, and last the error for `internal`.
fn error_for<'p>(policy: &'p checked::Policy, failure: &Failure) -> Option<&'p checked::Error> {
    let own =
        failure.0.component.and_then(|id| policy.components.get(id)).map_or(&[][..], |component| &component.errors);
    let named =
        |reason: &str| own.iter().chain(&policy.general_errors).find(|(name, _)| *name == reason).map(|it| it.1);
    policy.errors.get(failure.0.error.or_else(|| named(failure.reason())).or_else(|| named("internal"))?)
}

/// The error's JSON body. It comes from the policy's `render error`, or has the default form if
/// there is none or it fails. The failure's detail is never included.
fn body(
    engine: &EngineInner,
    error: &checked::Error,
    status: StatusCode,
    failure: &Failure,
    frame: &mut Frame<'_>,
) -> Value {
    let validation_errors = &failure.0.validation_errors;
    let problems = validation_errors
        .iter()
        .map(|it| Value::object([("path", (&it.path).into()), ("message", (&it.message).into())]));
    let problems = if validation_errors.is_empty() { Value::None } else { Value::list(problems) };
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
