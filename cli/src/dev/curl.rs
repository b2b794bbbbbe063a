//! Formats one of the sandbox's example requests as a curl command, which `serve --dev` prints for
//! the user to paste.

use wicketgate_engine::testing::Example;

use crate::console::shell_quote;

pub(super) fn command(example: &Example, base_url: &str) -> String {
    let url = format!("{base_url}{}", example.target);
    let mut words: Vec<String> = vec!["curl".into(), "-i".into()];
    match &*example.method {
        "GET" if example.body.is_none() => {}
        // With `-X HEAD`, curl would wait for a body.
        "HEAD" => words.push("-I".into()),
        method => words.extend(["-X".into(), method.into()]),
    }
    if url.contains(['[', ']', '{', '}']) {
        words.push("--globoff".into());
    }
    if example.target.contains("/.") {
        words.push("--path-as-is".into());
    }
    words.push(url);
    for (name, value) in &example.headers {
        // To curl, `Name:` means to send no such header.
        words.extend(["-H".into(), if value.is_empty() { format!("{name};") } else { format!("{name}: {value}") }]);
    }
    words.extend(example.body.iter().flat_map(|body| ["--data-raw".into(), body.clone()]));
    words.iter().map(|word| shell_quote(word)).collect::<Vec<_>>().join(" ")
}
