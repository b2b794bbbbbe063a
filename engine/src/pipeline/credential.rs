//! Finds a surface's credential in a request.

use http::Method;
use http::header::{AUTHORIZATION, UPGRADE};
use wicketgate_dsl::checked::Location;

use crate::config::World;
use crate::plugin::{Credential, Failure};
use crate::program::{Carrier, Part};
use crate::request::Request;

/// The credential at the first of the surface's sources that has one.
pub(super) fn find<'a, 'p>(
    part: &'p Part,
    request: &Request<'a>,
    world: &World,
) -> Result<Option<(Credential<'a>, Location<'p>)>, Failure> {
    let bare = |text| Credential { text, scheme: None };
    for carrier in &part.carriers {
        let found = match carrier {
            Carrier::Authorization => {
                request.header(AUTHORIZATION)?.and_then(|value| under_scheme(value, part.schemes))
            }
            Carrier::Header(name) => request.header(name)?.map(bare),
            Carrier::Cookie(name) => request.cookie(name)?.map(bare),
        };
        if let Some(credential) = found.filter(|credential| !credential.text.is_empty()) {
            if matches!(carrier, Carrier::Cookie(_)) && can_change_things(request) {
                world.origins.check_same_site(request)?;
            }
            return Ok(Some((credential, carrier.location())));
        }
    }
    Ok(None)
}

/// A WebSocket opens with a GET, and CORS does not guard it.
fn can_change_things(request: &Request<'_>) -> bool {
    !matches!(*request.method, Method::GET | Method::HEAD | Method::OPTIONS)
        || request.headers.contains_key(UPGRADE)
        || request.headers.contains_key(http::header::SEC_WEBSOCKET_KEY)
}

/// RFC 9110 section 11.4: the scheme in any case, then one or more spaces.
fn under_scheme<'a>(value: &'a str, schemes: &[&'static str]) -> Option<Credential<'a>> {
    schemes.iter().find_map(|scheme| {
        let (written, rest) = value.split_at_checked(scheme.len())?;
        let text = rest.strip_prefix(' ').filter(|_| written.eq_ignore_ascii_case(scheme))?;
        Some(Credential { text: text.trim_ascii(), scheme: Some(scheme) })
    })
}
