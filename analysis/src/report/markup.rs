//! Builds the report's HTML with automatic escaping. The report quotes a policy that may be
//! hostile, so every value is escaped unless its type is [`Markup`]. That prevents cross-site
//! scripting.

use std::fmt::Display;

/// HTML that is safe to insert as it is. Build it with [`html!`], which escapes every other value.
#[derive(Default)]
pub(super) struct Markup(String);

/// A value that [`html!`] can interpolate.
pub(super) trait ToHtml {
    fn to_html(&self) -> String;
}

impl ToHtml for Markup {
    fn to_html(&self) -> String {
        self.0.clone()
    }
}

impl<T: Display> ToHtml for T {
    fn to_html(&self) -> String {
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

/// Like `format!`, but escapes its arguments. The template goes through `concat!`, which stops it
/// from capturing a variable as `{name}` and so bypassing the escaping.
macro_rules! html {
    ($template:literal $(, $value:expr)* $(,)?) => {
        $crate::report::markup::Markup::trusted(format!(
            concat!($template) $(, $crate::report::markup::ToHtml::to_html(&$value))*
        ))
    };
}
pub(super) use html;

impl Markup {
    /// Wraps text without escaping it. Use this only in [`html!`] and for the page's own style and
    /// script.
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
pub(super) fn link(line: u32, text: impl ToHtml) -> Markup {
    html!("<a href=\"#L{}\">{}</a>", line, Markup(text.to_html()))
}

/// Converts text in which backticks mark code to HTML.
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
