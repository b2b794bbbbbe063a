//! Static analyses of a checked policy's expressions, which `diff`, `probe` and `report` share.
//! They read the policy, and need no request and no engine.

pub(crate) mod dependencies;
pub(crate) mod known_grant;
pub(crate) mod partial_eval;
pub(crate) mod taint;
