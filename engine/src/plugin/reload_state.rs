//! The state that components keep across a reload, such as a fetched JWKS. Kinds use it through
//! `Setup::carried_over`, and the builder passes it from one engine to the next.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::Arc;

/// Shared values of any type, by type and key.
#[derive(Clone, Default)]
pub(crate) struct ReloadState(HashMap<(TypeId, String), Arc<dyn Any + Send + Sync>>);

impl ReloadState {
    pub(super) fn get<T: Any + Send + Sync>(&self, key: &str) -> Option<Arc<T>> {
        self.0.get(&(TypeId::of::<T>(), key.to_owned()))?.clone().downcast().ok()
    }

    pub(super) fn insert<T: Any + Send + Sync>(&mut self, key: &str, state: Arc<T>) {
        self.0.insert((TypeId::of::<T>(), key.to_owned()), state);
    }
}
