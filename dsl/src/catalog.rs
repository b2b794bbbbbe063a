//! What the checker knows of kinds: only what they declare here.

use crate::{Constant, Field, OptionSpec, Options, Reason, Type};

/// The kinds that a policy may use.
pub trait Catalog {
    /// Every kind.
    fn kinds(&self) -> &[KindSpec];

    /// The options of the `policy` block, other than `base`.
    fn policy_options(&self) -> &[OptionSpec];

    /// The headers, in lower case, that pass on every identity, so that `forward` cannot set them.
    fn identity_headers(&self) -> &[&str] {
        &[]
    }

    /// What the surface, service or model called `name` offers, given its kind and options.
    fn declare(&self, kind: &str, name: &str, options: &Options) -> Result<Interface, Vec<Problem>>;
}

/// The keyword that declares an instance of a kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Class {
    /// `surface NAME: KIND { }`: a class of credential.
    Surface,
    /// `service NAME: KIND { }`: offers steps only.
    Service,
    /// `model KIND { }`: a record of the data model. Every policy has each, declared or not.
    Model,
}

impl Class {
    /// The word itself.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Surface => "surface",
            Self::Service => "service",
            Self::Model => "model",
        }
    }
}

/// A kind's name and options.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KindSpec {
    /// The name that policies use.
    pub name: &'static str,
    /// The keyword that declares it.
    pub class: Class,
    /// A sentence or two for the manual.
    pub doc: &'static str,
    /// The options that it accepts.
    pub options: Vec<OptionSpec>,
}

impl KindSpec {
    /// Describes a kind.
    pub fn new(
        name: &'static str,
        class: Class,
        doc: &'static str,
        options: impl IntoIterator<Item = OptionSpec>,
    ) -> Self {
        Self { name, class, doc, options: options.into_iter().collect() }
    }
}

/// A fault that a kind finds in its options.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Problem {
    /// The option to underline. The declaration's name is underlined if the policy did not write
    /// it.
    pub option: &'static str,
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub help: String,
}

impl Problem {
    /// Reports a fault in `option`.
    pub fn new(option: &'static str, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { option, message: message.into(), help: help.into() }
    }
}

/// What one surface, service or model offers to the rest of the policy.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Interface {
    /// What a valid credential says. Fields typed `role`, `scope` or `permission`, or lists of
    /// them, are its grants. Fields named `subject` (or else `sub`, or else `id`), `account`,
    /// `tenant` and `actor` describe the caller.
    pub identity: Vec<Field>,
    /// Whether the credential only names a tenant, and so is never a caller.
    pub context_only: bool,
    /// How its credentials differ from those of other surfaces.
    pub recognition: Recognition,
    /// Other headers that verification reads, in lower case, such as a header that selects an
    /// account. Their values are part of the cache key, so the result can still be cached.
    pub companion_headers: Vec<String>,
    /// Headers that change with each request, in lower case, such as a DPoP proof. Only the
    /// per-request check reads them.
    pub proof_headers: Vec<String>,
    /// Whether verification reads the request body. If so, the engine always supplies the body, and
    /// never caches the result.
    pub reads_body: bool,
    /// The other parts of the request that verification reads. If there are any, the engine never
    /// caches the result.
    pub request_inputs: Vec<RequestInput>,
    /// Its own reasons for refusing, beside the general ones.
    pub reasons: Vec<Reason>,
    /// The steps that take it as their target.
    pub steps: Vec<StepSpec>,
}

/// A part of the request, other than the credential, that a surface's result depends on.
///
/// Declare headers in [`Interface::companion_headers`] and the body in [`Interface::reads_body`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RequestInput {
    /// The method.
    Method,
    /// The path or the query.
    Target,
    /// Cookies, or headers whose names are not known in advance.
    Headers,
    /// The client's IP address.
    ClientIp,
}

/// How a surface knows its own credentials.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recognition {
    /// It takes whatever its source holds, so it can share that source with no other surface.
    #[default]
    Anything,
    /// Its credentials start with one of these.
    Prefixes(Vec<String>),
    /// Its credentials are JWTs. Make it with [`own_tokens`](Self::own_tokens) or
    /// [`outside_tokens`](Self::outside_tokens).
    #[non_exhaustive]
    Token {
        /// Claims, by JSON path, whose value never varies.
        fixed: Vec<(Vec<String>, Constant)>,
        /// Whether someone else holds the signing key.
        outside: bool,
    },
}

impl Recognition {
    /// JWTs that it signs itself, with these claims, by JSON path, that never vary.
    pub fn own_tokens(fixed: Vec<(Vec<String>, Constant)>) -> Self {
        Self::Token { fixed, outside: false }
    }

    /// The same for JWTs that someone else signs.
    pub fn outside_tokens(fixed: Vec<(Vec<String>, Constant)>) -> Self {
        Self::Token { fixed, outside: true }
    }
}

/// A step: `VERB TARGET { arguments }`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StepSpec {
    /// The word before the target.
    pub verb: &'static str,
    /// One sentence for the manual.
    pub doc: &'static str,
    /// The arguments.
    pub parameters: Vec<Field>,
    /// The type of the result.
    pub output: Type,
    /// What it means for the rule that no credential is issued without proof of identity.
    pub effect: Effect,
    /// The reasons for which it may refuse.
    pub reasons: Vec<&'static str>,
    /// Arguments that a literal may not exceed.
    pub maximums: Vec<(&'static str, Constant)>,
    /// Required arguments that only narrow what a flow can reach, which an operator may leave out.
    pub scoping: Vec<&'static str>,
    /// Optional arguments whose absence lifts a limit. A flow may leave one out, but not give it
    /// what may be `none`.
    pub limiting: Vec<String>,
    /// Whether only `test` and `sandbox` blocks may use it.
    pub rehearsal_only: bool,
}

/// How a step bears on proof of identity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effect {
    /// Not at all.
    Neutral,
    /// Its success shows who the caller is.
    Proves,
    /// It hands out or enrols a credential, so proof must come first.
    Issues,
}

impl StepSpec {
    /// A step with no effect on proof that never refuses.
    pub fn new(
        verb: &'static str,
        doc: &'static str,
        parameters: impl IntoIterator<Item = Field>,
        output: Type,
    ) -> Self {
        Self {
            verb,
            doc,
            parameters: parameters.into_iter().collect(),
            output,
            effect: Effect::Neutral,
            reasons: Vec::new(),
            maximums: Vec::new(),
            scoping: Vec::new(),
            limiting: Vec::new(),
            rehearsal_only: false,
        }
    }

    /// Sets the effect.
    pub fn effect(mut self, effect: Effect) -> Self {
        self.effect = effect;
        self
    }

    /// Adds reasons for which it may refuse.
    pub fn refuses(mut self, reasons: &[&'static str]) -> Self {
        self.reasons.extend(reasons);
        self
    }

    /// Caps an argument.
    pub fn at_most(mut self, parameter: &'static str, maximum: Constant) -> Self {
        self.maximums.push((parameter, maximum));
        self
    }

    /// Lets an operator leave out an argument that flows must give.
    pub fn optional_for_admin(mut self, parameter: &'static str) -> Self {
        self.scoping.push(parameter);
        self
    }

    /// The same as [`optional_for_admin`](Self::optional_for_admin).
    #[deprecated(note = "renamed to `optional_for_admin`, since it has nothing to do with OAuth scopes")]
    pub fn scoped_by(self, parameter: &'static str) -> Self {
        self.optional_for_admin(parameter)
    }

    /// Marks an optional argument whose absence lifts a limit.
    pub fn restricted_by(mut self, parameter: impl Into<String>) -> Self {
        self.limiting.push(parameter.into());
        self
    }

    /// The same as [`restricted_by`](Self::restricted_by).
    #[deprecated(note = "renamed to `restricted_by`, since it has nothing to do with rate limits")]
    pub fn limited_by(self, parameter: impl Into<String>) -> Self {
        self.restricted_by(parameter)
    }

    /// Keeps the step out of flows.
    pub fn test_only(mut self) -> Self {
        self.rehearsal_only = true;
        self
    }

    /// The same as [`test_only`](Self::test_only).
    #[deprecated(note = "renamed to `test_only`")]
    pub fn rehearsal_only(self) -> Self {
        self.test_only()
    }
}
