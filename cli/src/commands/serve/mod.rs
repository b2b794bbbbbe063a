//! `wicketgate serve`.

mod limits;
mod listening;
mod loader;
mod log_file;
mod placement;
mod signals;
mod supervisor;
mod watcher;

use std::path::PathBuf;

use limits::LimitFlags;
use listening::TlsFlags;
use loader::{Loaded, Loader};
use placement::PlacementFlags;
use signals::Signals;
use supervisor::supervise;
use watcher::Watcher;
use wicketgate_engine::{Engine, Mode, Policy};
use wicketgate_server::Server;

use crate::failure::{Failure, Result};
use crate::storage::{Location, Storage, StorageFlags};
use crate::wiring::Recipe;
use crate::{console, dev, files, policy_file};

const EXAMPLES: &str = "\
Examples:
  wicketgate serve policy.gate --dev
  wicketgate serve policy.gate --data /var/lib/wicketgate --upstream http://127.0.0.1:3000 \\
      --listen 0.0.0.0:8080 --public-url https://api.example.com

Each of the policy's variables is read from NAME, or from the file that NAME_FILE names.
SIGHUP, or a change to the policy file, reloads it. SIGTERM and SIGINT let requests under way end.";

/// Enforce a policy over HTTP
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Serve {
    /// The policy file
    policy: PathBuf,
    /// Make up secrets and the sandbox, print requests to try, and listen on loopback only
    #[arg(long)]
    dev: bool,
    /// The address and port. Port 0 takes a free one
    #[arg(long, value_name = "ADDR", env = "WICKETGATE_LISTEN", default_value = "127.0.0.1:8080")]
    listen: String,
    /// The URL at which clients reach the API [default: the listen address]
    #[arg(long, value_name = "URL", env = "WICKETGATE_PUBLIC_URL")]
    public_url: Option<String>,
    /// Reload on SIGHUP only, not when the policy file changes
    #[arg(long)]
    no_watch: bool,
    /// Serve health, readiness, metrics and the decision API here, with no authentication
    #[arg(long, value_name = "ADDR")]
    private_listen: Option<String>,
    /// Append a line of JSON for each decision to this file, or - for standard output
    #[arg(long, value_name = "FILE")]
    decision_log: Option<PathBuf>,
    #[command(flatten)]
    placement: PlacementFlags,
    #[command(flatten)]
    storage: StorageFlags,
    /// Keep rate counts and replay ids at this redis:// URL [env: WICKETGATE_REDIS, WICKETGATE_REDIS_FILE]
    #[arg(long, value_name = "URL", help_heading = "Storage")]
    redis: Option<String>,
    #[command(flatten)]
    tls: TlsFlags,
    #[command(flatten)]
    limits: LimitFlags,
}

impl Serve {
    pub(super) fn run(self) -> Result {
        // The log's own complaint about a closed pipe would panic.
        let log = tracing_subscriber::fmt().with_writer(std::io::stderr).log_internal_errors(false);
        log.with_max_level(tracing::Level::WARN).with_target(false).without_time().init();
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        if let Some(threads) = self.limits.threads {
            runtime.worker_threads(threads.into());
        }
        super::run_on(&mut runtime, self.serve())
    }

    async fn serve(&self) -> Result {
        let source = policy_file::read(&self.policy)?;
        let (policy, tls) = (policy_file::parse(&self.policy, &source)?, self.tls.read()?);
        let place = self.placement.read()?;
        let (listener, address) = listening::bind("--listen", &self.listen, self.dev).await?;
        let private = match &self.private_listen {
            Some(address) => Some(listening::bind("--private-listen", address, self.dev).await?),
            None => None,
        };
        let log = self.decision_log.as_deref().map(log_file::open).transpose()?;
        let url = format!("{}://{address}", if tls.is_some() { "https" } else { "http" });
        let public_url = self.public_url.as_deref().unwrap_or(&url);
        let storage = self.open_storage(&policy, public_url).await?;
        let dev_data = self.dev.then(|| self.storage.data());
        let loader = Loader { path: &self.policy, public_url, storage, dev_data };
        let loaded = loader.load(&policy, None).await?;

        let signals = Signals::listen().map_err(|error| Failure::misuse(error, "raise the limit on open files"))?;
        let mut server = place(Server::new(loaded.engine.clone(), listener).limits(self.limits.limits()));
        self.announce(&loaded, &url);
        if let Some(tls) = tls {
            server = server.tls(tls);
        }
        if let Some(log) = log {
            server = server.decision_log(log);
        }
        if let Some((listener, address)) = private {
            server = server.private_listener(listener);
            self.say(&format!("Health, metrics and the decision API are on http://{address}"));
        }
        self.say(&self.placement.mode());
        self.say(&format!("Listening on {url}"));
        let watcher = Watcher::new(&self.policy, source, !self.no_watch);
        supervise(server, signals, watcher, &loader, |loaded| {
            if loaded.has_new_sandbox { self.announce(loaded, &url) } else { name_switched_off(&loaded.engine) }
        })
        .await
    }

    fn announce(&self, loaded: &Loaded, url: &str) {
        name_switched_off(&loaded.engine);
        // Under forward-auth, requests go to the proxy.
        let proxy_url = self.public_url.as_deref().filter(|_| self.placement.is_forward_auth());
        let base_url = proxy_url.unwrap_or(url).trim_end_matches('/');
        dev::introduction(&loaded.kept, self.storage.data(), base_url).iter().for_each(|paragraph| self.say(paragraph));
    }

    /// Prints to standard output, unless the decision log has that to itself.
    fn say(&self, text: &str) {
        if self.decision_log.as_deref().is_some_and(files::is_standard_stream) || console::print(text).is_err() {
            console::note(text);
        }
    }

    /// Creates nothing for a server that could not start.
    async fn open_storage(&self, policy: &Policy, public_url: &str) -> Result<Storage> {
        let location = self.storage.location()?;
        if !self.dev {
            let recipe = Recipe::new(policy, Mode::Production, public_url)?;
            recipe.build(recipe.sealed())?;
        } else if matches!(location, Location::Postgres(_)) && !self.storage.names_store() {
            return Err(Failure::misuse(
                "--dev would put the sandbox's credentials into the database that WICKETGATE_STORE names",
                "add --store sqlite, or name the database with --store if that is meant",
            ));
        }
        if location.is_missing() && !self.dev {
            console::note(format_args!("Creating a new store at {location}"));
        }
        let storage = location.open().await?.with_redis(self.redis.clone()).await?;
        if !self.dev && dev::holds_sandbox(policy, &*storage.store).await? {
            console::warn("this store holds a sandbox from --dev, whose credentials are valid; use another --data");
        }
        Ok(storage)
    }
}

fn name_switched_off(engine: &Engine) {
    for (name, variable) in engine.unconfigured_components() {
        console::warn(format_args!("`{name}` is switched off, and what needs it answers 503, until {variable} is set"));
    }
}
