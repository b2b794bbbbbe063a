use wicketgate_analysis::probe::{Concern, Probe};
use wicketgate_engine::Policy;
use wicketgate_engine::plugin::{
    Class, Component, Interface, Kind, KindSpec, Options, Problem, Registry, Setup, SetupError,
};

use crate::{bundled, parse};

async fn findings(declarations: &str) -> Vec<(Concern, u32)> {
    let probe = Probe::run(&parse(&format!("gate 1\npolicy p\n{declarations}"))).await.unwrap();
    println!("{probe:#?}");
    probe.findings.iter().map(|finding| (finding.concern, finding.line)).collect()
}

#[tokio::test]
async fn every_bundled_policy_is_clean() {
    for policy in bundled().into_iter().chain([parse(include_str!("shop.gate"))]) {
        let probe = Probe::run(&policy).await.unwrap();
        assert_eq!(probe.findings, [], "{policy:?}");
        assert!(
            probe.expected_admissions >= policy.endpoints().count()
                && probe.expected_refusals > probe.expected_admissions,
            "{policy:?}"
        );
    }
}

#[tokio::test]
async fn conditions_are_solved_and_every_kind_is_minted() {
    let policy = r#"secret key = env "KEY"
secret nonces = env "NONCES"
role staff
surface own: jwt { from cookie "own" or header "X-Own"; algorithm ES256; key key; issuer "own"
  claims { sub: string, kind: "a" | "b", verified: bool, teams: [string], note: string?, roles: [role] } }
surface bound: session { from bearer; algorithm ES256; key key; issuer "bound"; dpop required; dpop_nonce_key nonces }
surface outside: provider { from bearer; issuer "https://id.example"; audience "api"; algorithms [ES256]; claims { sub: string } }
route GET "/a/{team}" { allow own when own.kind == "b" and own.verified and own.note != none and "x" in own.teams }
route GET "/b/{rest...}" { allow own when path.rest == own.sub or staff in caller.roles }
route GET "/c" { allow own when query.user == own.sub and header("X-Mode") == "fast" }
route POST "/d/{account}" { allow bound with staff when bound.account == path.account; allow outside }
route GET "/e" { allow own and outside when own.sub == outside.sub; allow anyone }"#;
    assert_eq!(findings(policy).await, []);
}

#[tokio::test]
async fn a_tenants_key_may_share_a_source_with_a_callers() {
    let policy = r#"surface api: api_key { from bearer; prefix "k_" }
surface tenant: api_key { from bearer; prefix "t_"; context }
route GET "/" { allow api; allow tenant; allow anyone }"#;
    assert_eq!(findings(policy).await, []);
}

#[tokio::test]
async fn risky_spots_are_listed() {
    let policy = r#"role ghost
error never 400 "Never."
surface spare: api_key { from header "X-Spare"; prefix "s_" }
service passwords: password {}
route POST "/hook" { allow anyone }
flow POST "/login" { allow anyone; body { password: secret }; verify passwords { name: "a", password: body.password }; reply 204 }"#;
    let expected = [
        (Concern::PublicWrite, 7),
        (Concern::UnthrottledLogin, 8),
        (Concern::Unused, 3),
        (Concern::Unused, 5),
        (Concern::UnreachableError, 4),
    ];
    assert_eq!(findings(policy).await, expected);
}

#[tokio::test]
async fn what_cannot_be_solved_is_reported() {
    for condition in ["sha256(api.id) == path.id", "api.id == unset", "length(path.id) == 40"] {
        let policy = format!(
            "setting unset = env \"UNSET\"\nsurface api: api_key {{ from bearer; prefix \"k_\" }}\n\
             route GET \"/{{id}}\" {{ allow api when {condition} }}"
        );
        let found = findings(&policy).await;
        assert!(!found.is_empty() && found.iter().all(|it| *it == (Concern::NotProbed, 5)), "{condition}: {found:?}");
    }
}

/// A surface with no steps.
struct Badge;

impl Kind for Badge {
    fn spec(&self) -> KindSpec {
        KindSpec::new("badge", Class::Surface, "A badge.", [])
    }

    fn declare(&self, _: &str, _: &Options) -> Result<Interface, Vec<Problem>> {
        Ok(Interface::default())
    }

    fn build(&self, _: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(Badge))
    }
}

impl Component for Badge {}

#[tokio::test]
async fn a_kind_that_cannot_be_minted_is_reported() {
    let text = "gate 1\npolicy p\nsurface door: badge { from bearer }\nroute GET \"/\" { allow door }";
    let probe = Probe::run(&Policy::parse_with(text, Registry::default().with(Badge)).unwrap()).await.unwrap();
    assert!(probe.findings.iter().all(|finding| finding.concern == Concern::NotProbed));
    assert!(probe.findings[0].message.contains("`door` has no step `issue` or `start`"), "{probe:?}");
}
