//! Checks what expressions read from a required `role` field whose role may be withheld. This runs
//! after the operations and takes nothing from the input, so it changes the meaning of no seed.

use serde_json::json;

use super::model::Grants;
use super::{ACCOUNTS, PRINCIPALS, Run};
use crate::harness::{Call, text};

impl Run<'_> {
    pub(super) fn read_single_roles(&mut self) {
        let roles = Grants::ROLES.names();
        for principal in 0..PRINCIPALS {
            let is_member = |account: &usize| {
                self.model.may_join(principal, *account) && self.model.membership(principal, *account).is_some()
            };
            if let Some(account) = (0..ACCOUNTS).find(is_member) {
                self.read_single_role(principal, account, roles[(self.history.len() + principal) % roles.len()]);
            }
        }
    }

    fn read_single_role(&mut self, principal: usize, account: usize, role: &str) {
        self.history.push(format!("read the role of a key with {role}, for principal {principal} on {account}"));
        let arguments =
            json!({ "principal": self.principal_ids[principal], "account": self.account_ids[account], "role": role });
        let token = text(&self.step("issue", "single_key", arguments).unwrap()["token"]);
        let send = |method: &str, path: &str| self.engines.send(self.replica, &Call::new(method, path).bearer(&token));

        let expected = self.model.single_role(principal, account, role);
        assert_eq!(send("POST", "/role").body["role"].as_str(), expected);
        // A role that cannot be read must fail the request, even where `false` or `none` would allow it.
        let status_if = |is_allowed: bool| if is_allowed { 200 } else { 403 };
        assert_eq!(send("POST", "/unless-banned").status, status_if(expected.is_some()));
        assert_eq!(send("GET", &format!("/unless/{role}")).status, status_if(expected.is_some_and(|it| it != role)));
        self.outcomes.insert(format!("single role: {}", if expected.is_some() { "read" } else { "withheld" }));
    }
}
