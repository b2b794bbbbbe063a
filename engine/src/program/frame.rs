//! What expressions can see.

use wicketgate_dsl::checked::Slot;

use crate::config::World;
use crate::identity::Identity;
use crate::plugin::Failure;
use crate::request::Request;
use crate::routing::Path;
use crate::value::{NONE, Text, Time, Value};

/// Nested `for`s over a client's lists would otherwise cost a power of the body's size.
const MAX_ITERATIONS: u32 = 1_000_000;

pub(crate) struct Frame<'a> {
    pub world: &'a World,
    pub request: &'a Request<'a>,
    pub path: Path<'a>,
    pub now: Time,
    pub identity: Identity,
    slots: Vec<Value>,
    made_up_id: Option<Text>,
    iterations: u32,
}

impl<'a> Frame<'a> {
    pub(crate) fn new(world: &'a World, request: &'a Request<'a>, now: Time) -> Self {
        let identity = Identity::nobody();
        Self {
            world,
            request,
            path: Path::default(),
            now,
            identity,
            slots: Vec::new(),
            made_up_id: None,
            iterations: 0,
        }
    }

    pub(crate) fn slot(&self, slot: Slot) -> &Value {
        self.slots.get(slot).unwrap_or(&NONE)
    }

    pub(crate) fn set(&mut self, slot: Slot, value: Value) {
        if self.slots.len() <= slot {
            self.slots.resize(slot + 1, Value::None);
        }
        if let Some(place) = self.slots.get_mut(slot) {
            *place = value;
        }
    }

    pub(super) fn spend_iteration(&mut self) -> Result<(), Failure> {
        self.iterations = self.iterations.saturating_add(1);
        if self.iterations <= MAX_ITERATIONS {
            Ok(())
        } else {
            Err(Failure::internal("`for` ran over a million times"))
        }
    }

    pub(crate) fn request_id(&mut self) -> Text {
        match self.request.id {
            Some(id) => id.into(),
            None => self.made_up_id.get_or_insert_with(|| self.world.next_request_id().into()).clone(),
        }
    }
}
