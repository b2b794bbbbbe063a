//! A surface, service or model in its compiled form.

use std::sync::Arc;

use async_trait::async_trait;
use http::HeaderName;
use wicketgate_dsl::checked::{self, ComponentId, Location};

use super::{Compiler, Evaluate};
use crate::identity::Shape;
use crate::plugin::{Component, Context, Credential, Failure, Verified};
use crate::value::{GrantTable, Text, Value};

/// Where a request carries a credential.
#[derive(PartialEq, Eq)]
pub(crate) enum Carrier {
    Authorization,
    Header(HeaderName),
    Cookie(String),
}

impl Carrier {
    pub(crate) fn location(&self) -> Location<'_> {
        match self {
            Self::Authorization => Location::Bearer,
            Self::Header(name) => Location::Header(name.as_str()),
            Self::Cookie(name) => Location::Cookie(name),
        }
    }
}

/// What came of building a component.
pub(crate) enum Built {
    Ready(Box<dyn Component>),
    /// It needs this variable.
    Lacking(String),
}

pub(crate) struct Part {
    pub component: Box<dyn Component>,
    /// It lacks a setting, so its component refuses everything.
    pub is_switched_off: bool,
    pub shape: Arc<Shape>,
    pub carriers: Vec<Carrier>,
    pub schemes: &'static [&'static str],
    /// Whether its kind declares that a result depends on more than the cache key.
    pub depends_on_request: bool,
    pub companions: Vec<HeaderName>,
    pub forward: Vec<(HeaderName, Evaluate)>,
    pub log: Vec<(Text, Evaluate)>,
    pub line: u32,
}

impl Compiler<'_> {
    pub(crate) fn part(
        &self,
        id: ComponentId,
        declared: &checked::Component,
        built: Built,
        vocabulary: &Arc<GrantTable>,
    ) -> Part {
        let (component, is_switched_off): (Box<dyn Component>, _) = match built {
            Built::Ready(component) => (component, false),
            Built::Lacking(variable) => (Box::new(SwitchedOff(variable)), true),
        };
        let carriers = declared.locations().filter_map(|location| match location {
            Location::Bearer => Some(Carrier::Authorization),
            Location::Header(name) => name.parse().ok().map(Carrier::Header),
            Location::Cookie(name) => Some(Carrier::Cookie(name.to_owned())),
        });
        Part {
            shape: Arc::new(Shape::new(id, declared, vocabulary.clone())),
            carriers: carriers.collect(),
            schemes: component.schemes(),
            depends_on_request: declared.interface.reads_body || !declared.interface.request_inputs.is_empty(),
            companions: declared.interface.companion_headers.iter().filter_map(|name| name.parse().ok()).collect(),
            forward: self.named(&declared.forward, |name| name.parse().ok()),
            log: self.named(&declared.log, |name| Some(name.into())),
            line: declared.span.line,
            component,
            is_switched_off,
        }
    }
}

/// Stands in for a component that lacks this variable.
struct SwitchedOff(String);

#[async_trait]
impl Component for SwitchedOff {
    async fn verify(&self, _: Credential<'_>, _: &mut Context<'_>) -> Result<Verified, Failure> {
        Err(Failure::not_configured(&self.0))
    }

    async fn step(&self, _: &str, _: &Value, _: &mut Context<'_>) -> Result<Value, Failure> {
        Err(Failure::not_configured(&self.0))
    }
}
