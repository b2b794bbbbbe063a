//! Compares the fields that the current code stores with those that the last release stored.
//!
//! Replaying requests does not notice every renamed field, because serde reads a missing `Option`
//! as `None` and ignores unknown keys. So the current binary runs the release's sandbox, and the
//! two stores must have the same tables, with the same JSON keys and the same types of value.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use data_encoding::BASE64URL_NOPAD;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::{KEY, Recording, copy_of_sqlite_store, read_json, states_of, versions};
use crate::harness::Project;

/// The deliberate differences from the last release, as the failing test prints them. For example,
/// `+ session/user .client: string` is a new field, and a line that starts with `-` is a removed
/// one.
///
/// An older replica ignores a new field. If the field restricts access, also raise the schema
/// version of both stores. A removed field needs a migration. Empty this list when a release is
/// recorded.
const CHANGES_SINCE_RELEASE: &[&str] = &[
    "+ api_key/api .holder.account: string",
    "+ api_key/api .holder.actor: null",
    "+ api_key/api .holder.parent: null",
    "+ api_key/api .holder.roles: null",
    "+ api_key/api .holder.stay: null",
    "+ authenticator_challenge/keys .record.authority: object",
    "+ authenticator_challenge/keys .record.authority.account: null",
    "+ authenticator_challenge/keys .record.authority.actor: null",
    "+ authenticator_challenge/keys .record.authority.generation: number",
    "+ authenticator_challenge/keys .record.authority.grants: list",
    "+ authenticator_challenge/keys .record.authority.parent: null",
    "+ authenticator_challenge/keys .record.authority.principal: string",
    "+ authenticator_challenge/keys .record.authority.roles: null",
    "+ authenticator_challenge/keys .record.authority.security_stamps: list",
    "+ authenticator_challenge/keys .record.authority.security_stamps[]: string",
    "+ authenticator_challenge/keys .record.authority.stay: null",
    "+ authenticator_challenge/keys .record.authority.tenures: list",
    "+ code/codes .authority: object",
    "+ code/codes .authority.account: null",
    "+ code/codes .authority.actor: null",
    "+ code/codes .authority.generation: number",
    "+ code/codes .authority.grants: list",
    "+ code/codes .authority.parent: null",
    "+ code/codes .authority.principal: string",
    "+ code/codes .authority.roles: null",
    "+ code/codes .authority.security_stamps: list",
    "+ code/codes .authority.security_stamps[]: string",
    "+ code/codes .authority.stay: null",
    "+ code/codes .authority.tenures: list",
    "+ membership_removed : null",
    "+ principal .revocations: number",
    "+ principal .security_stamp: string",
    "+ session/user .actor_tie: object",
    "+ session/user .actor_tie.principal: object",
    "+ session/user .actor_tie.principal.id: string",
    "+ session/user .actor_tie.principal.memberships: list",
    "+ session/user .actor_tie.principal.memberships[]: object",
    "+ session/user .actor_tie.principal.memberships[].account: string",
    "+ session/user .actor_tie.principal.memberships[].instances: list",
    "+ session/user .actor_tie.principal.memberships[].instances[]: string",
    "+ session/user .actor_tie.principal.memberships[].roles: list",
    "+ session/user .actor_tie.principal.memberships[].roles[]: string",
    "+ session/user .actor_tie.principal.revocations: number",
    "+ session/user .grants: list",
];

/// The fields for which no recorded row has a value other than `null`, `false`, 0 or empty.
const ALWAYS_EMPTY: &[&str] = &[
    // The rows of this index hold no data.
    "membership_account ",
    // Refreshing a DPoP-bound session needs a request with a proof, and a sandbox sends no
    // requests.
    "session/user .successor.sealed.is_bound",
];

/// Every value in a store, by table and JSON path, such as `api_key/api .holder.tenures[]`.
struct Fields(BTreeMap<String, Vec<Value>>);

impl Fields {
    /// Reads a SQLite store. `exports` are those of the sandbox that wrote it.
    fn of(store: &Path, exports: &Value) -> Self {
        let used_tokens = exports["used_refresh_tokens"].as_str().unwrap();
        let connection = rusqlite::Connection::open(store).unwrap();
        let mut query = connection.prepare("SELECT kind, data FROM records").unwrap();
        let mut fields = Self(BTreeMap::new());
        for row in query.query_map([], |row| <(String, String)>::try_from(row)).unwrap() {
            let (table, data) = row.unwrap();
            let mut record: Value = serde_json::from_str(&data).unwrap();
            // A session's successor tokens are JSON too, stored encrypted.
            if let Some(sealed) = record.pointer_mut("/successor/sealed") {
                let opened = used_tokens.split(' ').find_map(|token| decrypt(sealed.as_str().unwrap(), token));
                *sealed = opened.unwrap();
            }
            fields.add(format!("{table} "), record);
        }
        fields
    }

    fn add(&mut self, path: String, value: Value) {
        match &value {
            Value::Object(members) => {
                members.iter().for_each(|(key, it)| self.add(format!("{path}.{key}"), it.clone()))
            }
            Value::Array(items) => items.iter().for_each(|it| self.add(format!("{path}[]"), it.clone())),
            _ => {}
        }
        self.0.entry(path).or_default().push(value);
    }

    /// One line for each field, with the JSON types that it has across all rows.
    fn lines(&self) -> Vec<String> {
        let line = |(path, values): (&String, &Vec<Value>)| {
            let mut types: Vec<_> = values.iter().map(type_name).collect();
            types.sort_unstable();
            types.dedup();
            format!("{path}: {}", types.join(" or "))
        };
        self.0.iter().map(line).collect()
    }
}

fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "bool",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "list",
        Value::Object(_) => "object",
    }
}

/// Decrypts a session's successor tokens, if `used_token` is the refresh token that they replaced.
/// The key is the SHA-256 of `successor` and the token's `jti`, each preceded by its length.
fn decrypt(sealed: &str, used_token: &str) -> Option<Value> {
    let decode = |text: &str| BASE64URL_NOPAD.decode(text.as_bytes()).unwrap();
    let claims: Value = serde_json::from_slice(&decode(used_token.split('.').nth(1).unwrap())).unwrap();
    let mut hash = Sha256::new();
    for part in ["successor", claims["jti"].as_str().unwrap()] {
        hash.update((part.len() as u64).to_le_bytes());
        hash.update(part);
    }
    let key = LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &hash.finalize()).unwrap());
    let mut bytes = decode(sealed);
    let (nonce, ciphertext) = bytes.split_first_chunk_mut::<NONCE_LEN>().unwrap();
    let json = key.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), ciphertext).ok()?;
    Some(serde_json::from_slice(json).unwrap())
}

fn released_fields(version: &str) -> Fields {
    let folder = states_of(version);
    let Recording { exports, .. } = read_json(&folder.join("sqlite.json"));
    let (_scratch, copy) = copy_of_sqlite_store(&folder);
    Fields::of(&copy, &exports)
}

#[test]
fn the_current_code_stores_the_fields_that_the_last_release_stored() {
    let version = env!("CARGO_PKG_VERSION");
    let project = Project::new(&fs::read_to_string(states_of(version).join("policy.gate")).unwrap()).with(("KEY", KEY));
    drop(project.serve("policy.gate --dev"));
    let exports = read_json(&project.path(".wicketgate/sandbox.json"));
    let current = Fields::of(&project.path(".wicketgate/store.sqlite"), &exports).lines();
    let released = released_fields(version).lines();

    let removed = released.iter().filter(|line| !current.contains(line)).map(|line| format!("- {line}"));
    let added = current.iter().filter(|line| !released.contains(line)).map(|line| format!("+ {line}"));
    assert_eq!(
        removed.chain(added).collect::<Vec<_>>(),
        CHANGES_SINCE_RELEASE,
        "stored fields differ from release {version}; a renamed field must keep its key with #[serde(rename)]"
    );
}

/// A field that is empty in every row would read the same if the code lost it, so the replay could
/// not notice.
#[test]
fn each_stored_field_has_a_value_in_some_recorded_row() {
    let is_empty = |value: &Value| ["null", "false", "0", "\"\"", "[]", "{}"].contains(&value.to_string().as_str());
    for version in versions() {
        let Fields(fields) = released_fields(&version);
        let empty: Vec<_> =
            fields.iter().filter(|(_, values)| values.iter().all(is_empty)).map(|(path, _)| path).collect();
        assert_eq!(empty, ALWAYS_EMPTY, "release {version}: make the sandbox give these fields a value");
    }
}
