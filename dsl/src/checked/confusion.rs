//! Decides whether one surface could accept another surface's credentials.
//!
//! That would be token confusion (RFC 8725 section 3.12): a customer's token could pass as a staff
//! token. The checker runs this test on the policy's text, and the engine runs it again at
//! start-up, when the values of the settings are known.

use super::Component;
use crate::{Constant, Recognition};

/// Every JWT starts with this, which is `{"` in base64url.
const JWT_PREFIX: &str = "ey";

/// How two surfaces could be confused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Confusion<'a> {
    /// Both take JWTs from one source, and no fixed claim tells the tokens apart.
    TokensInOneSource,
    /// Both sign JWTs that no fixed claim tells apart. If an operator gave them the same key, a
    /// client could move a token from the one source to the other.
    TokensUnderOneKey,
    /// They share a source, and one of these prefixes starts with the other.
    Prefixes(&'a str, &'a str),
    /// They share a source, and a JWT could start with this prefix.
    PrefixAndToken(&'a str),
    /// They share a source, and one of them claims whatever that source holds.
    NoFormat,
}

impl Component {
    /// How this surface and `other` could be confused, if they could.
    ///
    /// `differ` says whether two values of one fixed claim are known to be different.
    pub fn confusion_with<'a>(
        &'a self,
        other: &'a Self,
        differ: impl Fn(&Constant, &Constant) -> bool,
    ) -> Option<Confusion<'a>> {
        let shares_source = self.shares_a_source_with(other);
        match (&self.interface.recognition, &other.interface.recognition) {
            (
                Recognition::Token { fixed: ours, outside: is_ours_external },
                Recognition::Token { fixed: theirs, outside: is_theirs_external },
            ) => {
                let has_distinct_claim = ours
                    .iter()
                    .any(|(path, ours)| theirs.iter().any(|(at, theirs)| at == path && differ(ours, theirs)));
                if has_distinct_claim {
                    None
                } else if shares_source {
                    Some(Confusion::TokensInOneSource)
                } else {
                    (!is_ours_external && !is_theirs_external).then_some(Confusion::TokensUnderOneKey)
                }
            }
            _ if !shares_source => None,
            (Recognition::Prefixes(ours), Recognition::Prefixes(theirs)) => ours.iter().find_map(|ours| {
                Some(Confusion::Prefixes(ours, theirs.iter().find(|theirs| is_nested(ours, theirs))?))
            }),
            (Recognition::Prefixes(prefixes), Recognition::Token { .. })
            | (Recognition::Token { .. }, Recognition::Prefixes(prefixes)) => {
                Some(Confusion::PrefixAndToken(prefixes.iter().find(|prefix| is_nested(prefix, JWT_PREFIX))?))
            }
            (Recognition::Anything, _) | (_, Recognition::Anything) => Some(Confusion::NoFormat),
        }
    }
}

fn is_nested(first: &str, second: &str) -> bool {
    first.starts_with(second) || second.starts_with(first)
}
