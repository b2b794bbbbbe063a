//! Rejects a request whose method a backend could read differently from the engine. The pipeline
//! calls this right after routing.

use http::Method;
use wicketgate_dsl::{GeneralReason, header_names};

use crate::failure::Failure;
use crate::request::Request;

/// Headers with which web frameworks let a client replace the request's method.
const OVERRIDES: [&str; 3] = ["x-http-method-override", "x-http-method", "x-method-override"];

/// Fails as `ambiguous` if a framework could run the handler of another method than the one that
/// was authorized. For example, a permitted POST with `X-HTTP-Method-Override: DELETE` would bypass
/// the rules of the DELETE route.
pub(crate) fn check_method(request: &Request<'_>) -> Result<(), Failure> {
    // `post` matches only an `ANY` route here, but a backend that upper-cases it would serve its
    // POST.
    let detail = if request.method.as_str().bytes().any(|byte| byte.is_ascii_lowercase()) {
        "the method is not in upper case"
    } else if request.method == Method::CONNECT {
        "the target of CONNECT is a host, not a path"
    } else if request.headers.keys().any(|sent| OVERRIDES.iter().any(|name| header_names::collide(sent.as_str(), name)))
    {
        "a header overrides the method"
    } else if request.method == Method::POST && !matches!(request.query("_method"), Ok(None)) {
        "the query overrides the method"
    } else {
        return Ok(());
    };
    Err(Failure::from(GeneralReason::Ambiguous).because(detail))
}
