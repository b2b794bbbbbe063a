//! Parses text with `{name}` placeholders, such as a `lookup` path or a `delivery` message. The
//! kind fills them in from a step's arguments.

/// Pieces of literal text, each with the name of the placeholder that follows it, if any.
pub(crate) struct Template(Vec<(String, Option<String>)>);

impl Template {
    /// Splits the text at its placeholders. An unmatched brace is literal text.
    pub(crate) fn parse(text: &str) -> Self {
        let piece = |piece: &str| match piece.strip_suffix('}').and_then(|it| it.rsplit_once('{')) {
            Some((text, name)) => (text.to_owned(), Some(name.to_owned())),
            None => (piece.to_owned(), None),
        };
        Self(text.split_inclusive('}').map(piece).collect())
    }

    pub(crate) fn pieces(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.0.iter().map(|(text, name)| (&**text, name.as_deref()))
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.pieces().filter_map(|(_, name)| name)
    }
}
