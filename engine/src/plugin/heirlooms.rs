//! What components keep across a reload.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::Arc;

#[derive(Clone, Default)]
pub(crate) struct Heirlooms(HashMap<(TypeId, String), Arc<dyn Any + Send + Sync>>);

impl Heirlooms {
    pub(super) fn get<T: Any + Send + Sync>(&self, key: &str) -> Option<Arc<T>> {
        self.0.get(&(TypeId::of::<T>(), key.to_owned()))?.clone().downcast().ok()
    }

    pub(super) fn keep<T: Any + Send + Sync>(&mut self, key: &str, state: Arc<T>) {
        self.0.insert((TypeId::of::<T>(), key.to_owned()), state);
    }
}
