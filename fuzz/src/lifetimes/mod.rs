//! The `lifetimes` target: a credential never outlives or exceeds what it came from.
//!
//! The input chooses a tree of accounts, some principals and a series of operations. Each operation
//! runs on an engine and on `model`, the reference model of `docs/lifetimes.md`, and the two must
//! agree. `issue` makes credentials, `change` makes the events that may end them, and `check` uses
//! them. `choices` steers each operation towards the credentials that already exist.

mod change;
mod check;
mod choices;
mod engines;
mod issue;
mod model;
mod plain_key;
mod single_role;

use std::collections::BTreeSet;

use serde_json::{Value as Json, json};

use self::check::Observation;
use self::engines::{Engines, Replica};
use self::model::{Account, Actor, Event, Issuer, Model, Principal};
use crate::Acceptance;
use crate::harness::text;
use crate::input::FuzzInput;

/// The number of accounts that have a record. The principals' own accounts come after these.
const ACCOUNTS: usize = 6;
const PRINCIPALS: usize = 3;
const MAX_OPERATIONS: usize = 60;

/// Runs the operations that `input` chooses, and panics if an engine disagrees with the model.
pub fn run(input: &[u8]) -> Acceptance {
    Acceptance::of(outcomes_of(input).contains("request: allowed"))
}

/// The same as [`run`], but returns the kinds of outcome that the operations reached, such as
/// `RemoveMember: key Ended`.
pub fn outcomes_of(input: &[u8]) -> BTreeSet<String> {
    let mut run = Run::new(FuzzInput::new(input));
    for _ in 0..MAX_OPERATIONS {
        if run.input.is_exhausted() {
            break;
        }
        run.operate();
    }
    run.use_everything();
    run.read_single_roles();
    run.name_ended_actors();
    run.revoke_callers_accounts();
    std::mem::take(&mut run.outcomes)
}

/// What the client keeps of a credential.
#[derive(Default)]
struct Held {
    id: String,
    /// A key, an access token, a code or a challenge's text.
    token: String,
    refresh_token: Option<String>,
    /// The last refresh token that was exchanged, and when that was.
    used_refresh_token: Option<(String, i64)>,
    /// Another account that the credential has selected, to try again after each event.
    selected: Option<usize>,
}

/// The state of one run. Its lists of ids have the same positions as the model's lists.
struct Run<'a> {
    input: FuzzInput<'a>,
    model: Model,
    engines: Engines,
    /// The engine that serves the current operation.
    replica: Replica,
    account_ids: Vec<String>,
    principal_ids: Vec<String>,
    held: Vec<Held>,
    /// The requests that a cache may still remember.
    observations: Vec<Observation>,
    /// How many more passwords may be set. Argon2 is slow, so most runs set none.
    hashes_left: usize,
    outcomes: BTreeSet<String>,
    /// The operations so far, which are printed if the run fails.
    history: Vec<String>,
}

impl<'a> Run<'a> {
    fn new(mut input: FuzzInput<'a>) -> Self {
        let mut run = Self {
            hashes_left: if input.one_in(8) { 3 } else { 0 },
            input,
            model: Model::default(),
            engines: Engines::new(),
            replica: Replica::Cached,
            account_ids: Vec::new(),
            principal_ids: Vec::new(),
            held: Vec::new(),
            observations: Vec::new(),
            outcomes: BTreeSet::new(),
            history: Vec::new(),
        };
        (0..ACCOUNTS).for_each(|account| run.create_account(account));
        (0..PRINCIPALS).for_each(|principal| run.create_principal(principal));
        for principal in (0..PRINCIPALS).flat_map(|principal| [principal; 2]) {
            let (account, roles) = (run.account_open_to(principal), run.roles());
            run.change(Event::SetRoles { principal, account, roles });
        }
        run
    }

    fn create_account(&mut self, account: usize) {
        // The parent is one of the last two accounts, which makes deep trees likely.
        let parent = self.input.pick(&[Some(1), None, Some(1), Some(2)]).and_then(|back| account.checked_sub(back));
        let mut arguments = json!({ "name": "account" });
        if let Some(parent) = parent {
            arguments["parent"] = json!(self.account_ids[parent]);
        }
        self.history.push(format!("account {account} under {parent:?}"));
        self.account_ids.push(text(&self.step("create", "account", arguments).unwrap()["id"]));
        self.model.accounts.push(Account { parent, revoked: false });
    }

    fn create_principal(&mut self, principal: usize) {
        let home = self.input.below(ACCOUNTS);
        let tenant = self.input.one_in(4).then(|| self.model.tenant_of(home));
        let primary = self.input.one_in(2).then_some(home);
        let mut arguments = json!({ "name": name_of(principal, 0) });
        for (name, account) in [("tenant", tenant), ("account", primary)] {
            if let Some(account) = account {
                arguments[name] = json!(self.account_ids[account]);
            }
        }
        self.history.push(format!("principal {principal} in tenant {tenant:?} with primary account {primary:?}"));
        let id = text(&self.step("create", "principal", arguments).unwrap()["id"]);
        let own_account = self.account_ids.len();
        self.account_ids.push(id.clone());
        self.principal_ids.push(id);
        self.model.accounts.push(Account { parent: None, revoked: false });
        let principal = Principal { tenant, primary, own_account, name: 0, has_password: false, revoked: false };
        self.model.principals.push(principal);
    }

    fn operate(&mut self) {
        self.replica = self.input.pick(&Replica::ALL);
        match self.input.below(32) {
            0..=5 => self.start_session(),
            6..=9 => self.issue_key(),
            10..=12 => self.issue_one_time(),
            13..=23 => self.random_event(),
            24 => self.rotate(),
            25 | 26 => self.refresh(),
            27 => self.rename_and_send_code(),
            28 if self.input.one_in(8) => self.issue_chain(),
            28 => self.list(),
            29 => self.wait_for_caches(),
            _ => {
                if let Some(credential) = self.credential(|_| true) {
                    self.use_fully(credential);
                }
            }
        }
    }

    fn step(&self, verb: &str, target: &str, arguments: Json) -> Result<Json, String> {
        self.engines.step(self.replica, verb, target, arguments)
    }

    /// Checks that a step succeeded exactly if the model says that it must.
    #[track_caller]
    fn compare(&mut self, step: &str, must_succeed: bool, result: &Result<Json, String>) {
        assert_eq!(result.is_ok(), must_succeed, "{step} on {:?} gave {result:?}", self.replica);
        self.outcomes.insert(format!("{step}: {}", if must_succeed { "succeeded" } else { "refused" }));
    }

    fn actor_id(&self, actor: Actor) -> &str {
        match actor {
            Actor::Principal(principal) => &self.principal_ids[principal],
            Actor::Credential(credential) => &self.held[credential].id,
            Actor::Text => "support",
        }
    }

    fn issuer_of(&self, credential: usize) -> Issuer {
        self.model.credentials[credential].terms.issuer
    }
}

impl Drop for Run<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The operations were:\n{}", self.history.join("\n"));
        }
    }
}

fn name_of(principal: usize, name: usize) -> String {
    format!("person-{principal}-{name}")
}
