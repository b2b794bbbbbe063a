//! nginx's `auth_request`, which relays only 401 and 403, and neither's body.

use std::collections::BTreeSet;

use super::{CORS_HEADERS, Plan, capitalised, lines, when};
use crate::serve::{BODY_HEADER, CHECK_HEADER, STATUS_HEADER};

/// The same for the check, a flow and the backend, so that the policy judges what the backend will see.
const CLIENT: &str = "        proxy_set_header X-Forwarded-For $remote_addr;
        proxy_set_header X-Forwarded-Host $host;
        proxy_set_header X-Forwarded-Proto $scheme;
";

/// What a refusal may carry beside the headers of an allow. nginx itself copies `WWW-Authenticate`, on a 401 only.
const REFUSAL_HEADERS: [&str; 3] = ["allow", "cache-control", "retry-after"];
/// nginx's default hash of variables takes names only so long.
const MAX_VARIABLE_BYTES: usize = 40;

fn variable(header: &str) -> String {
    let name = header.replace('-', "_");
    if name.len() <= MAX_VARIABLE_BYTES {
        return format!("$wg_{name}");
    }
    let digest = name.bytes().fold(0u64, |digest, byte| digest.wrapping_mul(131).wrapping_add(byte.into()));
    format!("$wg_{digest:x}")
}

fn keep(header: &str) -> String {
    format!("        auth_request_set {} $upstream_http_{};", variable(header), header.replace('-', "_"))
}

fn add(header: &str) -> String {
    format!("        add_header {} {} always;", capitalised(header), variable(header))
}

pub(super) fn write(plan: &Plan<'_>) -> String {
    let Plan { name, addresses, .. } = plan;
    let (listen, wicketgate, backend) = (addresses.listen, &addresses.wicketgate, &addresses.backend);
    let has_cors = plan.policy.has_cors();
    let (is_flow, status, body) = (variable(&format!("{name}-flow")), variable(STATUS_HEADER), variable(BODY_HEADER));

    let preflight = when(has_cors, "    \"~^preflight OPTIONS \" 1;\n");
    let rules = lines(&plan.rules, |rule| {
        format!("    \"~^[a-z]* {} {}$\" {};", rule.method(), rule.path, u8::from(rule.is_flow))
    });
    let underscores = when(!plan.drops_underscores, "    underscores_in_headers on;\n");
    let set = |name: &str, value: &str| format!("        proxy_set_header {} \"{value}\";", capitalised(name));
    let blanked = lines(&plan.reserved_headers, |name| set(name, ""));
    let marked = lines(&plan.reserved_headers, |name| set(name, when(name == CHECK_HEADER, "nginx")));
    let passed = lines(&plan.reserved_headers, |name| {
        let value = if plan.identity_headers.contains(&&**name) { variable(name) } else { "\"\"".to_owned() };
        format!("        proxy_set_header {} {value};", capitalised(name))
    });
    let relayed = || plan.allow_headers.iter().copied().chain(REFUSAL_HEADERS);
    let internal = [STATUS_HEADER, BODY_HEADER, "www-authenticate"];
    let kept = lines(plan.identity_headers.iter().copied().chain(relayed()).chain(internal), keep);
    let hidden = lines(CORS_HEADERS, |name| format!("        proxy_hide_header {};", capitalised(name)));
    let hidden = when(has_cors, &hidden);
    let (on_allow, on_refusal) = (lines(plan.allow_headers.iter().copied(), add), lines(relayed(), add));
    let statuses: BTreeSet<u16> = plan.policy.checked().errors.iter().map(|error| error.status).collect();
    let returns = lines(statuses, |code| format!("        if ({status} = {code}) {{ return {code} {body}; }}"));

    format!(
        r#"# It belongs in the `http` block: save it under conf.d/.

upstream {name}_wicketgate {{
    server {wicketgate};
    keepalive 64;
}}

upstream {name}_backend {{
    server {backend};
    keepalive 64;
}}

map "$http_origin $http_access_control_request_method" $wg_preflight {{
    "~^\S+ \S" preflight;
    default "";
}}

# 1 for what Wicketgate answers itself. The first match wins.
map "$wg_preflight $request_method $uri" {is_flow} {{
{preflight}{rules}    default 0;
}}

# Only WebSocket upgrades pass: after one to HTTP/2, later requests would go unchecked.
map $http_upgrade $wg_upgrade {{
    "~*^websocket$" websocket;
    default "";
}}

map $wg_upgrade $wg_connection {{
    websocket upgrade;
    default "";
}}

server {{
    listen {listen};
{underscores}    client_max_body_size 100m;
    proxy_http_version 1.1;
    proxy_headers_hash_bucket_size 256;

    location / {{
        error_page 418 = @flow;
        if ({is_flow}) {{ return 418; }}

        auth_request /.wicketgate;
        error_page 401 403 = @refused;
{kept}
        proxy_pass http://{name}_backend;
        proxy_set_header Host $host;
        proxy_set_header Upgrade $wg_upgrade;
        proxy_set_header Connection $wg_connection;
{CLIENT}{passed}{hidden}{on_allow}    }}

    location = /.wicketgate {{
        internal;
        proxy_pass http://{name}_wicketgate;
        # nginx drops a connection whose reply has a body that it does not read.
        proxy_method HEAD;
        proxy_pass_request_body off;
        proxy_buffer_size 32k;
        proxy_buffers 4 32k;
        proxy_set_header Content-Length "";
        proxy_set_header Connection "";
        proxy_set_header X-Original-Method $request_method;
        proxy_set_header X-Original-URI $request_uri;
{CLIENT}{marked}    }}

    location @flow {{
        proxy_pass http://{name}_wicketgate;
        proxy_buffer_size 32k;
        proxy_buffers 4 32k;
        proxy_set_header Connection "";
        proxy_set_header X-Original-Method "";
        proxy_set_header X-Original-URI "";
{CLIENT}{blanked}    }}

    # Rebuilds the policy's error from the headers of the check's reply.
    location @refused {{
        types {{ }}
        default_type application/json;
        # nginx has copied the challenge of a 401 itself.
        if ({status} = 401) {{ set $wg_www_authenticate ""; }}
        add_header WWW-Authenticate $wg_www_authenticate always;
{on_refusal}{returns}        return 403 {body};
    }}
}}
"#
    )
}
