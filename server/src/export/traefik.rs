//! Traefik's `ForwardAuth`, as a dynamic configuration for its file provider.

use super::{Plan, capitalised, lines, when};
use crate::serve::CHECK_HEADER;

pub(super) fn write(plan: &Plan<'_>) -> String {
    let Plan { name, addresses, .. } = plan;
    let (listen, wicketgate, backend) = (addresses.listen, &addresses.wicketgate, &addresses.backend);
    let has_cors = plan.policy.has_cors();

    let preflight =
        "Method(`OPTIONS`) && HeaderRegexp(`Origin`, `.`) && HeaderRegexp(`Access-Control-Request-Method`, `.`)";
    let rules = plan.rules.iter().map(|rule| {
        let methods: Vec<String> = rule.methods.iter().map(|method| format!("Method(`{method}`)")).collect();
        let methods = format!("({}) && ", methods.join(" || "));
        (format!("{}PathRegexp(`^{}$`)", when(!rule.methods.is_empty(), &methods), rule.path), rule.is_flow)
    });
    let everything_else = ("PathPrefix(`/`)".to_owned(), false);
    let rules: Vec<_> =
        has_cors.then(|| (preflight.to_owned(), true)).into_iter().chain(rules).chain([everything_else]).collect();
    let routers = lines(rules.iter().enumerate(), |(nth, (rule, is_flow))| {
        let (steps, service): (&[&str], _) = if *is_flow {
            (&["clean", "flow"], "wicketgate")
        } else {
            (&["clean", "mark", "check", "unmark"], "backend")
        };
        let middlewares = steps.iter().map(|step| format!("{name}-{step}")).collect::<Vec<_>>().join(", ");
        let priority = rules.len() - nth;
        format!(
            "    {name}-{nth}:
      entryPoints: [web]
      rule: '{rule}'
      priority: {priority}
      middlewares: [{middlewares}]
      service: {name}-{service}"
        )
    });
    let removed = lines(&plan.reserved_headers, |header| format!("          {}: \"\"", capitalised(header)));
    let copied = lines(&plan.identity_headers, |header| format!("          - {}", capitalised(header)));
    let mark = capitalised(CHECK_HEADER);
    let cors = when(
        has_cors,
        "# Traefik cannot add a check's headers to an allowed reply, so the backend must send those of CORS.\n",
    );

    format!(
        r#"# It is a dynamic configuration for Traefik 3.2 or later. Save it as wicketgate.yml and run:
#   traefik --entryPoints.web.address={listen} --providers.file.filename=wicketgate.yml
{cors}http:
  routers:
{routers}  middlewares:
    {name}-clean:
      headers:
        customRequestHeaders:
{removed}    {name}-flow:
      headers:
        customRequestHeaders:
          X-Forwarded-Method: ""
          X-Forwarded-Uri: ""
    {name}-mark:
      headers:
        customRequestHeaders:
          {mark}: traefik
    {name}-unmark:
      headers:
        customRequestHeaders:
          {mark}: ""
    {name}-check:
      forwardAuth:
        address: "http://{wicketgate}/"
        trustForwardHeader: false
        authResponseHeaders:
{copied}  services:
    {name}-wicketgate:
      loadBalancer:
        servers:
          - url: "http://{wicketgate}"
    {name}-backend:
      loadBalancer:
        servers:
          - url: "http://{backend}"
"#
    )
}
