//! Sets and clears the cookie of a `jwt` or `session` surface whose source is a cookie.

use http::HeaderValue;
use http::header::SET_COOKIE;
use wicketgate_engine::Request;
use wicketgate_engine::plugin::{Cause, Context, Credential, Failure, GeneralReason, Options, Source};

use super::SignedToken;

/// The size that browsers must support (RFC 6265 section 6.1). They may silently drop a larger
/// cookie.
const MAX_COOKIE_BYTES: usize = 4096;

/// The name of a surface's cookie.
pub(crate) struct Cookie(String);

impl Cookie {
    /// The surface's first cookie source, if it has one.
    pub(crate) fn of(options: &Options) -> Option<Self> {
        options
            .sources
            .iter()
            .find_map(|source| if let Source::Cookie(name) = source { Some(Self(name.clone())) } else { None })
    }

    fn presented<'a>(&self, request: &Request<'a>) -> Option<&'a str> {
        request.cookie(&self.0).ok().flatten()
    }

    /// The value that this request's response sets last, or else the value that the request sent.
    pub(crate) fn current_value<'a>(&self, context: &'a Context<'_>) -> Option<&'a str> {
        let mut lines = context.reply_headers().iter().rev().filter(|(name, _)| name == SET_COOKIE);
        let set = lines.find_map(|(_, line)| line.to_str().ok()?.strip_prefix(&*self.0)?.strip_prefix('='));
        set.and_then(|rest| rest.split(';').next()).or_else(|| self.presented(context.request()))
    }

    pub(crate) fn set(&self, signed: &SignedToken, context: &mut Context<'_>) -> Result<(), Failure> {
        // This stops login CSRF, in which another site logs the browser in to the attacker's
        // account. GET is exempt because an OpenID provider's redirect is a cross-site GET. The
        // flow must protect that with its `state`.
        if context.request().method() != http::Method::GET {
            context.check_same_site()?;
        }
        context
            .add_reply_header(SET_COOKIE, self.line(&signed.token, signed.expires_at.since(signed.issued_at) / 1000)?);
        Ok(())
    }

    pub(crate) fn clear(&self, context: &mut Context<'_>) -> Result<(), Failure> {
        context.add_reply_header(SET_COOKIE, self.line("", 0)?);
        Ok(())
    }

    /// Makes the denial clear the cookie if its token is invalid, expired or ended. Otherwise the
    /// browser would keep sending it and be denied on public pages too. An unrecognized token is
    /// kept, because it may belong to another surface that uses the same cookie.
    pub(crate) fn clear_if_rejected(
        &self,
        failure: Failure,
        credential: Credential<'_>,
        context: &Context<'_>,
    ) -> Failure {
        let is_rejected = matches!(
            failure.cause(),
            Cause::General(GeneralReason::Invalid | GeneralReason::Expired) | Cause::Declared(super::ENDED)
        ) && self.presented(context.request()) == Some(credential.text());
        match self.line("", 0) {
            Ok(line) if is_rejected => failure.with_header(SET_COOKIE, line),
            _ => failure,
        }
    }

    /// Builds a `Set-Cookie` value. `HttpOnly` hides the token from scripts, `Secure` keeps it off
    /// plain HTTP, and `SameSite=Lax` keeps it out of cross-site POSTs.
    fn line(&self, value: &str, seconds: i64) -> Result<HeaderValue, Failure> {
        let line = format!("{}={value}; Max-Age={seconds}; Path=/; HttpOnly; Secure; SameSite=Lax", self.0);
        let line = HeaderValue::try_from(line).ok().filter(|line| line.len() <= MAX_COOKIE_BYTES);
        let mut line = line.ok_or_else(|| Failure::internal("the token does not fit in a cookie"))?;
        line.set_sensitive(true);
        Ok(line)
    }
}
