//! The traits that a kind implements.

use std::fmt;

use async_trait::async_trait;
use wicketgate_dsl::{Interface, KindSpec, Options, Problem};

use super::{Context, Failure, Setup, SetupError};
use crate::value::{Time, Value};

/// A kind of surface or service that policies can name.
pub trait Kind: Send + Sync + 'static {
    /// Its name and options.
    fn spec(&self) -> KindSpec;

    /// What the use called `name` offers, given options that already fit the spec.
    fn declare(&self, name: &str, options: &Options) -> Result<Interface, Vec<Problem>>;

    /// Prepares that use to serve requests.
    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError>;
}

/// One surface, service or model, ready to run.
///
/// A request may run more than once when it races with another, so make changes through the [`Context`] only.
#[async_trait]
pub trait Component: Send + Sync {
    /// Verifies a surface's credential.
    async fn verify(&self, _credential: Credential<'_>, _context: &mut Context<'_>) -> Result<Verified, Failure> {
        Err(Failure::internal("this kind verifies no credentials"))
    }

    /// Checks what must hold on each use of a credential, with the state given to [`Verified::confirm_with`].
    async fn confirm(
        &self,
        _state: &Value,
        _credential: Credential<'_>,
        _context: &mut Context<'_>,
    ) -> Result<(), Failure> {
        Err(Failure::internal("this kind confirms no credentials"))
    }

    /// The `Authorization` schemes that `from bearer` takes.
    fn schemes(&self) -> &'static [&'static str] {
        &["Bearer"]
    }

    /// What `WWW-Authenticate` says of one of those schemes beside the realm and error, such as `algs="ES256"`.
    fn challenge_parameters(&self, _scheme: &str) -> Option<&str> {
        None
    }

    /// Runs a step. `arguments` is an object with a member for each declared parameter.
    async fn step(&self, verb: &str, _arguments: &Value, _context: &mut Context<'_>) -> Result<Value, Failure> {
        Err(Failure::internal(format!("this kind has no step `{verb}`")))
    }

    /// Does upkeep outside any request, such as refreshing keys. Called every few seconds.
    async fn maintain(&self, _context: &mut Context<'_>) -> Result<(), Failure> {
        Ok(())
    }
}

/// What a request presented at a surface's source.
#[derive(Clone, Copy)]
pub struct Credential<'a> {
    pub(crate) text: &'a str,
    pub(crate) scheme: Option<&'static str>,
}

impl<'a> Credential<'a> {
    /// The credential, without any scheme.
    pub fn text(&self) -> &'a str {
        self.text
    }

    /// Which of [`Component::schemes`] it came under, if it came in `Authorization`.
    pub fn scheme(&self) -> Option<&'static str> {
        self.scheme
    }
}

impl fmt::Debug for Credential<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[credential]")
    }
}

/// What a valid credential says. The engine makes an [`Identity`](crate::Identity) from nothing else.
#[derive(Debug)]
pub struct Verified {
    pub(crate) members: Members,
    pub(crate) reusable_until: Option<Time>,
    pub(crate) confirmation: Option<Value>,
}

#[derive(Debug)]
pub(crate) enum Members {
    Named(Value),
    /// One for each field of the declared identity, in its order, which spares a search for each.
    InOrder(Vec<Value>),
}

impl Verified {
    /// The fields of the declared identity, by name. Optional ones may be left out. A field that is missing, undeclared
    /// or not of its type fails the request as `internal`.
    pub fn new<'a>(identity: impl IntoIterator<Item = (&'a str, Value)>) -> Self {
        Self::of(Members::Named(Value::object(identity)))
    }

    /// Like [`new`](Self::new), but faster: one value for each field of the declared identity, in
    /// the declared order. Nothing is converted, so each value must already have its field's type.
    /// A value that does not fails the request as `internal`.
    pub fn in_order(values: Vec<Value>) -> Self {
        Self::of(Members::InOrder(values))
    }

    fn of(members: Members) -> Self {
        Self { members, reusable_until: None, confirmation: None }
    }

    /// Lets the engine cache the result until just before `time`, which must be no later than the
    /// credential's expiry. The engine drops the result sooner if a record that was read with
    /// [`Context::get`] changes.
    ///
    /// A result that depends on the rest of the request is never cached. The engine ignores this
    /// call if the kind declares [`Interface::request_inputs`] or [`Interface::reads_body`], and
    /// also if `verify` read any part of the request other than its companion headers.
    #[must_use]
    pub fn reusable_until(mut self, time: Time) -> Self {
        self.reusable_until = Some(time);
        self
    }

    /// Has [`Component::confirm`] called with `state` on this use and every later one.
    #[must_use]
    pub fn confirm_with(mut self, state: Value) -> Self {
        self.confirmation = Some(state);
        self
    }
}
