//! The one reading of a request's method.

use http::Method;
use wicketgate_dsl::{GeneralReason, header_names};

use crate::failure::Failure;
use crate::request::Request;

const OVERRIDES: [&str; 3] = ["x-http-method-override", "x-http-method", "x-method-override"];

/// Refuses a request for which some framework would run another method's handler than the one whose rule was checked.
pub(crate) fn check_method(request: &Request<'_>) -> Result<(), Failure> {
    // `post` matches only an `ANY` route here, but a backend that upper-cases it would serve its POST.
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
