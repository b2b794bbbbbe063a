//! Runs every cell of the table in docs/lifetimes.md: each credential against each event.

use serde_json::{Value, json};
use wicketgate_engine::Policy;

use crate::harness::{Harness, policy, text};

const PASSWORD: &str = "correct horse";

fn policy_with(lifetime: &str, max_age: &str) -> Policy {
    policy(&format!(
        r#"
permission view, deploy
role viewer {{ view }}
role editor extends viewer {{ deploy }}
surface user: session {{
  from bearer; algorithm HS256; key key; lifetime {lifetime}; refresh_lifetime {lifetime}; max_age {max_age}
}}
surface api: api_key {{ from bearer; prefix "k_"; lifetime {lifetime}; max_lifetime {lifetime}; attributes {{ role: role }} }}
surface signed: jwt {{ from bearer; algorithm HS256; key key; lifetime {lifetime}; claims {{ role: role, kind = "jwt" }} }}
service passwords: password {{}}
service codes: code {{ lifetime {lifetime} }}
service keys: authenticator {{ rp_id "example.com"; origins ["https://example.com"]; lifetime {lifetime} }}
route GET "/" {{ allow user; allow api; allow signed }}
"#
    ))
}

/// Ada, her actor Eve, their accounts, and the one credential under test.
struct Scenario<'a> {
    harness: Harness,
    column: &'a str,
    firm: Value,
    team: Value,
    ada: Value,
    eve: Value,
    /// Ada's name, which an event may change.
    name: &'a str,
    /// Ada's own session, which is also the child's parent.
    login: Value,
    /// The key that `depends_on` names.
    source: Value,
    /// The result of the step that issued the credential.
    issued: Value,
}

impl<'a> Scenario<'a> {
    async fn new(event: &str, column: &'a str) -> Self {
        let harness = Harness::of(&policy_with("1h", "1h"), |builder| builder);
        let id = async |step: &str, arguments: Value| harness.step(step, arguments).await["id"].clone();
        let firm = id("create account", json!({ "name": "firm" })).await;
        let team = id("create account", json!({ "name": "team", "parent": firm })).await;
        let ada = id("create principal", json!({ "name": "ada", "tenant": firm })).await;
        let eve = id("create principal", json!({ "name": "eve" })).await;
        let source = id("issue api", json!({ "account": "elsewhere", "role": "viewer" })).await;
        let (login, issued) = (Value::Null, Value::Null);
        let mut scenario = Self { harness, column, firm, team, ada, eve, name: "ada", login, source, issued };
        scenario.join(&scenario.ada, &scenario.team, "editor").await;
        scenario.join(&scenario.eve, &scenario.team, "editor").await;
        if event.contains("all along") {
            scenario.join(&scenario.ada, &scenario.firm, "editor").await;
        }
        if column == "Password" || event.contains("password") {
            scenario.step("set passwords", json!({ "principal": scenario.ada, "password": PASSWORD })).await;
        }
        scenario.login =
            scenario.step("start user", json!({ "principal": scenario.ada, "account": scenario.team })).await;
        scenario.issued = scenario.issue(event.contains("`depends_on`")).await;
        if matches!(column, "Session" | "Refresh token") {
            scenario.login = scenario.issued.clone();
        }
        scenario
    }

    async fn step(&self, step: &str, arguments: Value) -> Value {
        self.harness.step(step, arguments).await
    }

    /// Runs a step that may be denied. Any other failure is a fault in this test.
    async fn attempt(&self, verb: &str, target: &str, arguments: Value) -> Option<Value> {
        match self.harness.engine.run_step(verb, target, &serde_json::from_value(arguments).unwrap()).await {
            Ok(result) => Some(serde_json::from_str(&result.reveal_json()).unwrap()),
            Err(error) => {
                assert!(
                    ["invalid", "ended", "reused", "bad_challenge", "not_found"].contains(&error.reason()),
                    "{error}"
                );
                None
            }
        }
    }

    async fn join(&self, principal: &Value, account: &Value, role: &str) {
        self.attempt("set", "membership", json!({ "principal": principal, "account": account, "roles": [role] })).await;
    }

    async fn issue(&self, depends_on_source: bool) -> Value {
        let Self { ada, team, .. } = self;
        let (step, mut arguments) = match self.column {
            "Session" | "Refresh token" => ("start user", json!({ "principal": ada, "account": team })),
            "Child session" => ("start user", json!({ "principal": ada, "account": team, "parent": self.login["id"] })),
            "Session with an actor" => ("start user", json!({ "principal": ada, "account": team, "actor": self.eve })),
            "Member's key" => ("issue api", json!({ "principal": ada, "account": team, "role": "editor" })),
            "Machine key" => ("issue api", json!({ "account": team, "role": "editor" })),
            "Code" => ("issue codes", json!({ "principal": ada })),
            "Challenge" | "Passkey" => ("invite keys", json!({ "principal": ada })),
            "`jwt`" => ("issue signed", json!({ "role": "editor" })),
            "Password" => return Value::Null,
            other => panic!("the test does not know the column {other:?}"),
        };
        if depends_on_source {
            arguments["depends_on"] = self.source.clone();
        }
        let issued = self.step(step, arguments).await;
        if self.column == "Passkey" {
            assert!(self.enrol(&issued).await);
        }
        issued
    }

    async fn enrol(&self, invitation: &Value) -> bool {
        let passkey =
            self.step("imitate_passkey keys", json!({ "seed": "ada", "challenge": invitation["text"] })).await;
        let arguments =
            json!({ "challenge": invitation["id"], "principal": self.ada, "credentials": [passkey["created"]] });
        self.attempt("enrol", "keys", arguments).await.is_some()
    }

    async fn apply(&mut self, event: &str) {
        let Self { ada, eve, team, firm, .. } = &*self;
        let leave = |principal: &Value| ("revoke membership", json!({ "principal": principal, "account": team }));
        let demote = |principal: &Value| {
            ("set membership", json!({ "principal": principal, "account": team, "roles": ["viewer"] }))
        };
        let (step, arguments) = match event {
            "Nothing" => return,
            "Log-out: `end` of Ada's session" => ("end user", json!({ "id": self.login["id"] })),
            "`end_all` for Ada" => ("end_all user", json!({ "principal": ada })),
            "`revoke_all` of Ada's keys" => ("revoke_all api", json!({ "principal": ada })),
            "Ada's password is replaced" => {
                ("set passwords", json!({ "principal": ada, "password": "another password" }))
            }
            "Ada's name (her address) changes" => ("update principal", json!({ "id": ada, "name": "lovelace" })),
            "Ada is demoted" => demote(ada),
            "Ada is removed from `team`"
            | "Ada is removed and added again"
            | "Ada is removed from `team`, and has been a member of `firm` all along" => leave(ada),
            "Ada's principal is revoked" => ("revoke principal", json!({ "id": ada })),
            "The account `team` is revoked" => ("revoke account", json!({ "id": team })),
            "The tenant `firm` is revoked" => ("revoke account", json!({ "id": firm })),
            "The actor is revoked" => ("revoke principal", json!({ "id": eve })),
            "The actor is removed from `team`" => leave(eve),
            "The actor is demoted" => demote(eve),
            "`end_all` for the actor" => ("end_all user", json!({ "principal": eve })),
            "The key that `depends_on` names is revoked" => ("revoke api", json!({ "id": self.source })),
            "The key that `depends_on` names is rotated" => ("rotate api", json!({ "id": self.source })),
            "The credential itself is refreshed, rotated or issued again" => match self.column {
                "Code" | "Challenge" | "`jwt`" => return drop(self.issue(false).await),
                "Member's key" | "Machine key" => ("rotate api", json!({ "id": self.issued["id"] })),
                _ => ("refresh user", json!({ "token": self.issued["refresh_token"] })),
            },
            "A reload shortens `lifetime` or `max_lifetime` below its age" => return self.reload("1m", "1h"),
            "A reload shortens `max_age` below its age" => return self.reload("1h", "1m"),
            other => panic!("the test does not know the event {other:?}"),
        };
        self.step(step, arguments).await;
        if event.contains("added again") {
            self.join(&self.ada, &self.team, "editor").await;
        }
        if event.contains("her address") {
            self.name = "lovelace";
        }
    }

    fn reload(&mut self, lifetime: &str, max_age: &str) {
        self.harness.clock.advance_millis(120_000);
        let reloaded =
            Harness::of(&policy_with(lifetime, max_age), |builder| builder.reload_from(&self.harness.engine));
        self.harness.engine = reloaded.engine;
    }

    /// Gives back every membership, role, name and lifetime, as far as revocations allow.
    async fn undo(&mut self) {
        self.join(&self.ada, &self.team, "editor").await;
        self.join(&self.eve, &self.team, "editor").await;
        self.attempt("update", "principal", json!({ "id": self.ada, "name": "ada" })).await;
        self.name = "ada";
        self.reload("1h", "1h");
    }

    /// Uses the credential. Returns `works`, `fewer`, or nothing if it is rejected.
    async fn outcome(&self) -> Option<&'static str> {
        let token = match self.column {
            "Refresh token" => {
                self.attempt("refresh", "user", json!({ "token": self.issued["refresh_token"] })).await?["token"]
                    .clone()
            }
            "Code" => {
                let arguments = json!({ "principal": self.ada, "code": self.issued["code"] });
                return self.attempt("verify", "codes", arguments).await.map(|_| "works");
            }
            "Challenge" => return self.enrol(&self.issued).await.then_some("works"),
            "Password" => {
                let arguments = json!({ "name": self.name, "tenant": self.firm, "password": PASSWORD });
                return self.attempt("verify", "passwords", arguments).await.map(|_| "works");
            }
            "Passkey" => {
                // The challenge names no principal, so that only the passkey itself is under test.
                let challenge = self.step("challenge keys", json!({ "tenant": self.firm })).await;
                let mut used =
                    self.step("imitate_passkey keys", json!({ "seed": "ada", "challenge": challenge["text"] })).await;
                used["answer"]["user_handle"] =
                    data_encoding::BASE64URL_NOPAD.encode(text(&self.ada).as_bytes()).into();
                let arguments = json!({ "challenge": challenge["id"], "answers": [used["answer"]] });
                return self.attempt("verify", "keys", arguments).await.map(|_| "works");
            }
            _ => self.issued["token"].clone(),
        };
        let response = self.harness.call("GET /").bearer(text(&token)).send().await;
        match (response.status, response.header("x-auth-permissions")) {
            (200, "view deploy") => Some("works"),
            (200, "view") => Some("fewer"),
            (401, _) => None,
            _ => panic!("{response:?}"),
        }
    }
}

fn can_apply(event: &str, column: &str) -> bool {
    let is_session = column.to_lowercase().contains("session") || column == "Refresh token";
    let has_no_lifetime = matches!(column, "Password" | "Passkey");
    match event {
        _ if event.contains("he actor") => column == "Session with an actor",
        _ if event.contains("`depends_on`") => !has_no_lifetime && column != "`jwt`",
        _ if event.contains("`max_age`") => is_session,
        _ if event.contains("`lifetime`") || event.contains("itself") => !has_no_lifetime,
        _ => true,
    }
}

async fn run_cell(event: &str, column: &str) -> &'static str {
    if !can_apply(event, column) {
        return "-";
    }
    let mut scenario = Scenario::new(event, column).await;
    // A use before the event puts the credential in the cache, which must then drop it.
    if !matches!(column, "Refresh token" | "Code" | "Challenge" | "Password") {
        assert_eq!(scenario.outcome().await, Some("works"), "{column} before {event}");
    }
    scenario.apply(event).await;
    if let Some(outcome) = scenario.outcome().await {
        return outcome;
    }
    scenario.undo().await;
    if scenario.outcome().await.is_some() { "paused" } else { "ends" }
}

#[tokio::test]
async fn every_cell_of_the_manuals_table_is_true() {
    let page = include_str!("../../../docs/lifetimes.md");
    let lines = page.lines().skip_while(|line| !line.starts_with("| Event |")).take_while(|line| line.starts_with('|'));
    let rows: Vec<Vec<&str>> = lines.map(|line| line.trim_matches('|').split('|').map(str::trim).collect()).collect();
    let (columns, rows) = (&rows[0][1..], &rows[2..]);
    assert!(columns.len() > 10 && rows.len() > 20);
    let mut wrong = Vec::new();
    for (position, column) in columns.iter().enumerate() {
        assert_eq!(run_cell("Nothing", column).await, "works", "{column}");
        for row in rows {
            let (event, documented, found) = (row[0], row[position + 1], run_cell(row[0], column).await);
            if found != documented {
                wrong.push(format!("{event} / {column}: the manual says {documented}, but it {found}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
