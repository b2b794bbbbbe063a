//! Sets and clears the cookie of a surface that is read from one.

use http::HeaderValue;
use http::header::SET_COOKIE;
use wicketgate_engine::Request;
use wicketgate_engine::plugin::{Cause, Context, Credential, Failure, GeneralReason, Options, Source};

use super::SignedToken;

/// RFC 6265 section 6.1: all that a browser must keep. It drops a longer cookie without a word.
const MAX_COOKIE_BYTES: usize = 4096;

pub(crate) struct Cookie(String);

impl Cookie {
    pub(crate) fn of(options: &Options) -> Option<Self> {
        options
            .sources
            .iter()
            .find_map(|source| if let Source::Cookie(name) = source { Some(Self(name.clone())) } else { None })
    }

    fn presented<'a>(&self, request: &Request<'a>) -> Option<&'a str> {
        request.cookie(&self.0).ok().flatten()
    }

    /// What this request has last set it to, or else what it presented.
    pub(crate) fn current_value<'a>(&self, context: &'a Context<'_>) -> Option<&'a str> {
        let mut lines = context.reply_headers().iter().rev().filter(|(name, _)| name == SET_COOKIE);
        let set = lines.find_map(|(_, line)| line.to_str().ok()?.strip_prefix(&*self.0)?.strip_prefix('='));
        set.and_then(|rest| rest.split(';').next()).or_else(|| self.presented(context.request()))
    }

    pub(crate) fn set(&self, signed: &SignedToken, context: &mut Context<'_>) -> Result<(), Failure> {
        // Otherwise another site could log the browser in as someone else. A provider's redirect is a GET from another
        // site, which the flow's own state guards.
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

    /// Has a refusal clear the cookie that it is about, which would otherwise shut the browser out of public pages too.
    /// A foreign token stays, since it may be that of another surface with the same cookie.
    pub(crate) fn clear_if_rejected(
        &self,
        failure: Failure,
        credential: Credential<'_>,
        context: &Context<'_>,
    ) -> Failure {
        let is_dead = matches!(
            failure.cause(),
            Cause::General(GeneralReason::Invalid | GeneralReason::Expired) | Cause::Declared(super::ENDED)
        ) && self.presented(context.request()) == Some(credential.text());
        match self.line("", 0) {
            Ok(line) if is_dead => failure.with_header(SET_COOKIE, line),
            _ => failure,
        }
    }

    fn line(&self, value: &str, seconds: i64) -> Result<HeaderValue, Failure> {
        let line = format!("{}={value}; Max-Age={seconds}; Path=/; HttpOnly; Secure; SameSite=Lax", self.0);
        let line = HeaderValue::try_from(line).ok().filter(|line| line.len() <= MAX_COOKIE_BYTES);
        let mut line = line.ok_or_else(|| Failure::internal("the token does not fit in a cookie"))?;
        line.set_sensitive(true);
        Ok(line)
    }
}
