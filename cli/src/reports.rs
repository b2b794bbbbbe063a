//! What a running engine has to tell whoever started it.

use wicketgate_engine::{Decision, Notice, Request};

use crate::console;

const MAX_PATH_CHARACTERS: usize = 200;

pub(crate) fn notice(notice: Notice) {
    match notice {
        Notice::Delivery(message) => {
            let lines: Vec<String> = message.lines().map(console::printable).collect();
            console::note(format_args!("Shown here, and not delivered:\n  | {}", lines.join("\n  | ")));
        }
        Notice::Warning(warning) => console::warn(warning),
        _ => {}
    }
}

/// For `--dev`. The client is told little, and whoever is trying a policy out needs the rest.
pub(crate) fn refusal(request: &Request<'_>, decision: &Decision<'_>, public_url: &str) {
    if decision.error().is_none() {
        return;
    }
    let path: String = request.path().chars().take(MAX_PATH_CHARACTERS).collect();
    let line = decision.line().map(|line| format!(" at line {line}")).unwrap_or_default();
    let detail = decision.detail().map(|detail| format!(": {detail}")).unwrap_or_default();
    let finding = format!("{} {path}: {}{line}{detail}", request.method(), decision.reason());
    let help = match decision.reason() {
        "no_route" => Some("a path passes only if a `route` or `flow` names it".to_owned()),
        "bad_gateway" => Some("check that the backend is running at the address given to --upstream".to_owned()),
        "cross_origin" => Some(cross_origin_help(request.header("origin").ok().flatten(), public_url)),
        _ => None,
    };
    let help = help.map(|help| format!("\n  help: {}", console::printable(&help))).unwrap_or_default();
    console::note(format_args!("refused {}{help}", console::printable(&finding)));
}

fn cross_origin_help(origin: Option<&str>, public_url: &str) -> String {
    let by_number = |url: &str| url.trim_end_matches('/').replacen("://localhost", "://127.0.0.1", 1);
    match origin {
        Some(origin) if by_number(origin) == by_number(public_url) => format!(
            "to a browser, {origin} is not {public_url}: open the page at {public_url}, \
             or start again with --public-url {origin}"
        ),
        Some(origin) if origin.starts_with("http") => format!(
            "the page is at {origin} and the API at {public_url}: put `origins [{origin:?}]` in the braces after \
             `policy NAME`, or if that origin passes its requests on to here, start again with --public-url {origin}"
        ),
        _ => format!("open the page at {public_url}, or at an origin that the policy's `origins` lists"),
    }
}
