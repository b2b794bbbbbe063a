//! HTML in which text can only be text.

use std::fmt::Display;

/// Markup. It is made only by [`html!`], which escapes every value that is not itself markup.
#[derive(Default)]
pub(super) struct Markup(String);

pub(super) trait Insertion {
    fn inserted(&self) -> String;
}

impl Insertion for Markup {
    fn inserted(&self) -> String {
        self.0.clone()
    }
}

impl<T: Display> Insertion for T {
    fn inserted(&self) -> String {
        let mut escaped = String::new();
        for letter in self.to_string().chars() {
            match letter {
                '&' => escaped += "&amp;",
                '<' => escaped += "&lt;",
                '>' => escaped += "&gt;",
                '"' => escaped += "&quot;",
                '\'' => escaped += "&#39;",
                '\n' | '\r' | '\t' | ' '..='~' => escaped.push(letter),
                other => escaped += &wicketgate_dsl::printable(other.encode_utf8(&mut [0; 4])),
            }
        }
        escaped
    }
}

/// Like `format!`. Only `{}` is filled: `concat!` keeps a template from capturing a variable unescaped.
macro_rules! html {
    ($template:literal $(, $value:expr)* $(,)?) => {
        $crate::report::markup::Markup::trusted(format!(
            concat!($template) $(, $crate::report::markup::Insertion::inserted(&$value))*
        ))
    };
}
pub(super) use html;

impl Markup {
    /// For [`html!`] and the page's own style and script.
    pub(super) fn trusted(markup: String) -> Self {
        Self(markup)
    }

    pub(super) fn into_string(self) -> String {
        self.0
    }
}

impl FromIterator<Markup> for Markup {
    fn from_iter<I: IntoIterator<Item = Markup>>(parts: I) -> Self {
        Self(parts.into_iter().map(|part| part.0).collect())
    }
}

/// A link to a line of the policy.
pub(super) fn link(line: u32, text: impl Insertion) -> Markup {
    html!("<a href=\"#L{}\">{}</a>", line, Markup(text.inserted()))
}

/// Text in which backticks mark code.
pub(super) fn prose(text: &str) -> Markup {
    let parts = text.split('`').enumerate();
    parts
        .map(|(position, part)| if position % 2 == 1 { html!("<code>{}</code>", part) } else { html!("{}", part) })
        .collect()
}

/// A table, or `otherwise` if it would have no rows.
pub(super) fn table(headings: &[&str], rows: Vec<Vec<Markup>>, otherwise: &str) -> Markup {
    if rows.is_empty() {
        return html!("<p class=\"none\">{}</p>", otherwise);
    }
    let headings: Markup = headings.iter().map(|heading| html!("<th scope=\"col\">{}</th>", heading)).collect();
    let row = |cells: Vec<Markup>| {
        html!("<tr>{}</tr>\n", cells.into_iter().map(|it| html!("<td>{}</td>", it)).collect::<Markup>())
    };
    let rows: Markup = rows.into_iter().map(row).collect();
    html!("<div class=\"frame\"><table><thead><tr>{}</tr></thead><tbody>\n{}</tbody></table></div>", headings, rows)
}
