//! From a policy, its settings and a store to an engine.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use wicketgate_dsl::{Constant, checked};

use crate::api::Engine;
use crate::config::{BuildError, BuildProblem, Mode, Notice, Settings, World};
use crate::pipeline::{Core, Decision, FactCache, Observer};
use crate::plugin::{Component, Heirlooms, Setup, SetupError, SetupFault};
use crate::policy::Policy;
use crate::ports::{
    Clock, Counters, Http, Mail, MemoryCounters, MemoryStore, Random, Store, SystemClock, SystemRandom,
};
use crate::program::{Built, Compiler, Program};
use crate::request::{Origins, Request, origin_of};
use crate::routing::Router;
use crate::value::GrantTable;

const DEFAULT_CACHE_CAPACITY: usize = 16_384;
const MAX_CACHE_CAPACITY: usize = 1 << 24;

type Environment<'a> = Box<dyn Fn(&str) -> Option<String> + Send + 'a>;

/// Gathers what an [`Engine`] needs. By default: production, the process's environment, and everything in memory.
#[must_use]
pub struct Builder<'a> {
    policy: &'a Policy,
    mode: Mode,
    environment: Environment<'a>,
    public_url: String,
    cache_capacity: usize,
    store: Arc<dyn Store>,
    counters: Arc<dyn Counters>,
    clock: Arc<dyn Clock>,
    random: Arc<dyn Random>,
    http: Option<Arc<dyn Http>>,
    mail: Option<Arc<dyn Mail>>,
    report: Arc<dyn Fn(Notice) + Send + Sync>,
    observer: Option<Observer>,
    inherited: Heirlooms,
}

impl Engine {
    /// Starts to build an engine for `policy`.
    pub fn builder(policy: &Policy) -> Builder<'_> {
        Builder::new(policy)
    }
}

impl<'a> Builder<'a> {
    fn new(policy: &'a Policy) -> Self {
        Self {
            policy,
            mode: Mode::Production,
            environment: Box::new(|variable| std::env::var(variable).ok()),
            public_url: "http://localhost".to_owned(),
            cache_capacity: DEFAULT_CACHE_CAPACITY,
            store: Arc::new(MemoryStore::default()),
            counters: Arc::new(MemoryCounters::default()),
            clock: Arc::new(SystemClock),
            random: Arc::new(SystemRandom),
            http: None,
            mail: None,
            report: Arc::new(drop),
            observer: None,
            inherited: Heirlooms::default(),
        }
    }

    /// For a reload: takes from `earlier` all that its builder was given, but for the environment. The two engines share
    /// their records, rate counts, used proofs and fetched keys. Call this first, since it undoes other calls.
    pub fn reload_from(self, earlier: &Engine) -> Self {
        let (core, world) = (&earlier.0, &earlier.0.world);
        Self {
            mode: world.mode,
            public_url: world.public_url.clone(),
            cache_capacity: core.cache_capacity,
            store: world.store.clone(),
            counters: world.counters.clone(),
            clock: world.clock.clone(),
            random: world.random.clone(),
            http: world.http.clone(),
            mail: world.mail.clone(),
            report: world.report.clone(),
            observer: core.observer.clone(),
            inherited: core.heirlooms.clone(),
            ..self
        }
    }

    /// The same as [`reload_from`](Self::reload_from).
    #[deprecated(note = "renamed to `reload_from`")]
    pub fn succeeding(self, earlier: &Engine) -> Self {
        self.reload_from(earlier)
    }

    /// What to do about settings that are not set.
    pub fn mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    /// Where `env "NAME"` is read from. An empty value counts as not set.
    pub fn environment(self, read: impl Fn(&str) -> Option<String> + Send + 'a) -> Self {
        Self { environment: Box::new(read), ..self }
    }

    /// The URL at which clients reach the API. DPoP proofs and writes with a cookie are checked against it.
    pub fn public_url(self, url: &str) -> Self {
        Self { public_url: url.trim_end_matches('/').to_owned(), ..self }
    }

    /// How many verified credentials to remember: 16,384 by default, and 0 for none.
    pub fn cache_capacity(self, credentials: usize) -> Self {
        Self { cache_capacity: credentials.min(MAX_CACHE_CAPACITY), ..self }
    }

    /// Where records are kept.
    pub fn store(self, store: Arc<dyn Store>) -> Self {
        Self { store, ..self }
    }

    /// Where rate counts and the ids of used proofs are kept.
    pub fn counters(self, counters: Arc<dyn Counters>) -> Self {
        Self { counters, ..self }
    }

    /// Where the time comes from.
    pub fn clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }

    /// Where keys, ids and challenges come from.
    pub fn random(self, random: Arc<dyn Random>) -> Self {
        Self { random, ..self }
    }

    /// The client for look-ups, outside keys and webhooks. Without one, they answer 503.
    pub fn http(self, client: Arc<dyn Http>) -> Self {
        Self { http: Some(client), ..self }
    }

    /// What delivers mail. Without it, steps that send mail answer 503.
    pub fn mail(self, mail: Arc<dyn Mail>) -> Self {
        Self { mail: Some(mail), ..self }
    }

    /// What to do with notices. By default they are dropped.
    pub fn on_notice(self, report: impl Fn(Notice) + Send + Sync + 'static) -> Self {
        Self { report: Arc::new(report), ..self }
    }

    /// Shows `observe` each decision before it is acted on, whatever carried the request. Dry runs and
    /// [`Outcome::NeedsBody`](crate::Outcome) are left out. The request has its [id](Request::id). It must not block.
    pub fn on_decision(self, observe: impl Fn(&Request<'_>, &Decision<'_>) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observe)), ..self }
    }

    /// Reads the settings, prepares the keys and compiles the policy. It calls neither the store nor the network.
    pub fn build(self) -> Result<Engine, BuildError> {
        let policy = self.policy.checked();
        let mut settings = Settings::read(&policy.settings, &self.environment);
        let mut problems: Vec<BuildProblem> = Vec::new();
        if self.mode == Mode::Production {
            problems.extend(settings.unset().map(BuildProblem::unset));
        }
        let mut faults = Vec::new();
        if origin_of(&self.public_url).is_none() || self.public_url.contains(['?', '#']) {
            faults.push(format!("the public URL {:?} is not like https://api.example.com", self.public_url));
        }
        let (mut switched_off, mut heirlooms) = (Vec::new(), Heirlooms::default());
        let mut components: Vec<Built> = Vec::new();
        for declared in &policy.components {
            match self.component(declared, &mut settings, &mut heirlooms) {
                Ok(component) => components.push(Built::Ready(component)),
                Err(SetupError(SetupFault::Invalid(problem))) => problems.push(problem),
                Err(SetupError(SetupFault::Unset(variable))) => {
                    switched_off.push((declared.name.clone(), variable.clone()));
                    components.push(Built::Lacking(variable));
                }
            }
        }
        faults.extend(confusable_surfaces(policy, &settings));
        let origins = policy.options.get("origins").and_then(|origins| settings.resolve(origins).ok());
        let origins = Origins::new(&self.public_url, &origins.unwrap_or_default());
        let origins = origins.map_err(|fault| faults.push(fault)).unwrap_or_default();
        let mut first_id = [0; 8];
        faults.extend(self.random.fill(&mut first_id).err().map(|outage| outage.to_string()));
        problems.extend(faults.into_iter().map(|fault| BuildProblem::new(fault, None)));
        if !problems.is_empty() {
            return Err(BuildError { problems });
        }

        let vocabulary = Arc::new(GrantTable::new(policy));
        let program = compile(policy, components, &settings, &vocabulary);
        let world = World {
            policy_name: policy.name.clone(),
            mode: self.mode,
            public_url: self.public_url,
            origins,
            vocabulary,
            store: self.store,
            counters: self.counters,
            clock: self.clock,
            random: self.random,
            http: self.http,
            mail: self.mail,
            report: self.report,
            request_ids: AtomicU64::new(u64::from_le_bytes(first_id)),
        };
        Ok(Engine(Arc::new(Core {
            policy: self.policy.clone(),
            world,
            program,
            cache: FactCache::new(self.cache_capacity),
            cache_capacity: self.cache_capacity,
            settings,
            switched_off,
            heirlooms,
            observer: self.observer,
        })))
    }

    fn component(
        &self,
        declared: &checked::Component,
        settings: &mut Settings,
        heirlooms: &mut Heirlooms,
    ) -> Result<Box<dyn Component>, SetupError> {
        let unknown = || SetupError::saying(format!("the kind `{}` is not registered", declared.kind));
        let kind = self.policy.registry.find(declared.kind).ok_or_else(unknown)?;
        let (declared, inherited) = (&settings.fill_component(declared)?, &self.inherited);
        kind.build(&mut Setup { declared, settings, random: &*self.random, mode: self.mode, inherited, heirlooms })
    }
}

fn compile(
    policy: &checked::Policy,
    components: Vec<Built>,
    settings: &Settings,
    vocabulary: &Arc<GrantTable>,
) -> Program {
    let compiler = Compiler::new(settings);
    let declared = || policy.components.iter().enumerate();
    Program {
        router: Router::new(&policy.endpoints),
        endpoints: policy.endpoints.iter().map(|endpoint| compiler.endpoint(endpoint, policy)).collect(),
        parts: declared().zip(components).map(|((id, it), built)| compiler.part(id, it, built, vocabulary)).collect(),
        render_error: policy.render_error.as_ref().map(|body| compiler.expr(body)),
    }
}

/// Repeats the checker's test for token confusion. The checker had to assume that two settings
/// differ, and here their values are known.
fn confusable_surfaces(policy: &checked::Policy, settings: &Settings) -> Vec<String> {
    let differ = |a: &Constant, b: &Constant| match (settings.resolve(a), settings.resolve(b)) {
        // A claim that is fixed to `none` is not checked, so it tells no tokens apart.
        (Ok(a), Ok(b)) => a != b && !a.is_none() && !b.is_none(),
        // A surface with an unset setting accepts no token of a real issuer.
        _ => true,
    };
    let mut problems = Vec::new();
    for (position, a) in policy.components.iter().enumerate() {
        for b in policy.components.iter().skip(position + 1).filter(|b| a.confusion_with(b, differ).is_some()) {
            problems
                .push(format!("with these settings, `{}` and `{}` would accept each other's tokens", a.name, b.name));
        }
    }
    problems
}
