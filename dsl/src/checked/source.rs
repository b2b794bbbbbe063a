//! Where a request carries a credential, and when two surfaces compete for the same place.

use super::Component;
use crate::Source;

/// A [`Source`] in a form that other crates can match exhaustively.
///
/// `Source` is part of the stable API and so is `#[non_exhaustive]`. A wildcard arm on it would
/// silently treat a new source as an old one, so Wicketgate's own crates match this type instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location<'a> {
    /// `from bearer`: what follows a scheme in the `Authorization` header.
    Bearer,
    /// `from header "Name"`: the whole value of this header. The name is in lower case.
    Header(&'a str),
    /// `from cookie "name"`.
    Cookie(&'a str),
}

impl<'a> Location<'a> {
    /// The location that `source` names.
    pub fn of(source: &'a Source) -> Self {
        match source {
            Source::Bearer => Self::Bearer,
            Source::Header(name) => Self::Header(name),
            Source::Cookie(name) => Self::Cookie(name),
        }
    }

    /// The name of the header that holds the credential, in lower case.
    pub fn header(self) -> &'a str {
        match self {
            Self::Bearer => "authorization",
            Self::Header(name) => name,
            Self::Cookie(_) => "cookie",
        }
    }

    /// Whether the two locations hold the same credential. `bearer` and `header "Authorization"`
    /// overlap, because a request has only one `Authorization` header.
    pub fn overlaps(self, other: Location<'_>) -> bool {
        match self {
            Self::Bearer | Self::Header(_) => self.header() == other.header(),
            Self::Cookie(name) => other == Location::Cookie(name),
        }
    }
}

impl Component {
    /// The locations of the surface's `from` line, in the order in which they are tried.
    pub fn locations(&self) -> impl Iterator<Item = Location<'_>> {
        self.options.sources.iter().map(Location::of)
    }

    /// Whether some source of this surface overlaps some source of `other`.
    pub fn shares_a_source_with(&self, other: &Self) -> bool {
        self.locations().any(|ours| other.locations().any(|theirs| ours.overlaps(theirs)))
    }

    /// Whether each surface has one source and the two overlap. Such surfaces always look at the
    /// same credential, so a request cannot carry a credential for each.
    pub fn shares_its_only_source_with(&self, other: &Self) -> bool {
        self.options.sources.len() == 1 && other.options.sources.len() == 1 && self.shares_a_source_with(other)
    }
}
