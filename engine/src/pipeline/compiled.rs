//! All that a request is decided with.

use std::sync::Arc;

use super::FactCache;
use crate::config::{Settings, World};
use crate::pipeline::Decision;
use crate::plugin::Heirlooms;
use crate::policy::{Endpoint, Policy};
use crate::program::Program;
use crate::request::Request;

pub(crate) type Observer = Arc<dyn Fn(&Request<'_>, &Decision<'_>) + Send + Sync>;

pub(crate) struct Core {
    pub policy: Policy,
    pub world: World,
    pub program: Program,
    pub cache: FactCache,
    pub cache_capacity: usize,
    pub settings: Settings,
    pub switched_off: Vec<(String, String)>,
    pub heirlooms: Heirlooms,
    pub observer: Option<Observer>,
}

impl Core {
    pub(crate) fn endpoint(&self, position: usize) -> Option<Endpoint<'_>> {
        let policy = self.policy.checked();
        policy.endpoints.get(position).map(|declared| Endpoint { base: &policy.base, declared })
    }
}
