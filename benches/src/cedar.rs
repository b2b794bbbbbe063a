//! The baseline for `benches/run cedar`. It decides what `benches/policy.gate` does for a new HS256
//! token, with `jsonwebtoken` and one Cedar policy for each of ten routes. The baseline does no
//! routing: it is told which action was requested.

use cedar_policy::{
    Authorizer, Context, Decision, Entities, EntityId, EntityTypeName, EntityUid, PolicySet, Request,
    RestrictedExpression,
};
use wicketgate_protocols::jose::Algorithm::HS256;

use crate::fixture::{TRANSACTION, tokens};
use crate::peers::decoder;
use crate::tokens::UNCACHED_TOKENS;
use crate::{Workload, round_robin, timed_loop};

const ROUTES: usize = 10;

pub(crate) fn decode_and_authorize() -> Workload {
    let policy = |route| {
        format!(
            r#"permit (principal, action == Action::"route{route}", resource)
               when {{ context.perms.contains("view_transaction") && context.transaction == resource }};"#
        )
    };
    let policies: PolicySet = (0..ROUTES).map(policy).collect::<String>().parse().expect("the policies are right");
    let [user, action, transaction] =
        ["User", "Action", "Transaction"].map(|name| name.parse::<EntityTypeName>().expect("a type"));
    let uid = |kind: &EntityTypeName, id: &str| EntityUid::from_type_name_and_id(kind.clone(), EntityId::new(id));
    let actions: Vec<EntityUid> = (0..ROUTES).map(|route| uid(&action, &format!("route{route}"))).collect();
    let (decode, new_tokens) = (decoder(), tokens(HS256, UNCACHED_TOKENS));
    let (authorizer, entities) = (Authorizer::new(), Entities::empty());
    timed_loop(move |iteration| {
        let claims = decode(round_robin(&new_tokens, iteration).as_str());
        assert_eq!(claims.kind, "portal_session");
        let perms = RestrictedExpression::new_set(claims.perms.into_iter().map(RestrictedExpression::new_string));
        let token_transaction = RestrictedExpression::new_entity_uid(uid(&transaction, &claims.tid));
        let context = Context::from_pairs([("perms".to_owned(), perms), ("transaction".to_owned(), token_transaction)]);
        let (principal, resource) = (uid(&user, &claims.sub), uid(&transaction, TRANSACTION));
        let requested = round_robin(&actions, iteration).clone();
        let request =
            Request::new(principal, requested, resource, context.expect("a context"), None).expect("a request");
        assert_eq!(authorizer.is_authorized(&request, &policies, &entities).decision(), Decision::Allow);
    })
}
