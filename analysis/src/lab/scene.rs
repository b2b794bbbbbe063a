//! A plan made real: its credentials minted, and its request ready to send.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use wicketgate_dsl::checked::{Component, ComponentId, GrantKind, Location, Policy};
use wicketgate_dsl::{Source, describe_duration};
use wicketgate_engine::ports::Clock;
use wicketgate_engine::{Time, Value};

use super::mint::{Accounts, CLIENT, Minted, member};
use super::plan::{Holder, Plan, Twist};
use super::{Lab, Message, Obstacle};
use crate::reading;
use crate::reading::routing::Address;

/// All but RFC 3986's unreserved characters.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Clone)]
pub(crate) struct Scene<'p> {
    pub policy: &'p Policy,
    pub address: Address,
    pub body: String,
    pub credentials: Vec<Minted>,
    pub(super) query: Vec<(String, String)>,
    /// Those that conditions read.
    pub(super) headers: Vec<(String, String)>,
    /// The credentials still to mint, with the values wished for their fields.
    pub(super) pending: Vec<(Holder, Vec<(String, Value)>)>,
    pub(super) now: Time,
    accounts: Accounts,
}

impl Lab {
    pub(crate) async fn stage<'p>(&'p self, plan: &Plan<'_>) -> Result<Scene<'p>, Obstacle> {
        self.rewind();
        let mut pending: Vec<_> = plan.holders.iter().map(|holder| (holder.clone(), Vec::new())).collect();
        // The twisted one is minted first, so that ageing it leaves the others fresh.
        pending.sort_by_key(|(holder, _)| holder.twist.is_some());
        let mut scene = Scene {
            policy: self.policy(),
            address: plan.address.clone(),
            body: String::new(),
            credentials: Vec::new(),
            query: Vec::new(),
            headers: Vec::new(),
            pending,
            now: self.clock.now(),
            accounts: self.open_accounts().await?,
        };
        let order: Vec<ComponentId> = plan.holders.iter().map(|holder| holder.surface).collect();
        loop {
            if let Some((goal, truth)) = plan.goal {
                scene.steer(goal, truth, &order);
            }
            let Some((holder, wishes)) = scene.pending.pop() else { break };
            let mut minted = self.mint(&holder, wishes, &scene.accounts).await?;
            if matches!(holder.twist, Some(Twist::Aged(_) | Twist::Revoked | Twist::AccountRevoked | Twist::Tampered)) {
                // The engine sees it while it is good, in case it then trusts its cache too far.
                let earlier = Scene { credentials: vec![minted.clone()], ..scene.clone() };
                self.ask(&self.compose(&earlier).await?).await?;
            }
            self.wear(&mut minted, &scene.accounts).await?;
            scene.credentials.push(minted);
            scene.now = self.clock.now();
        }
        scene.credentials.sort_by_key(|minted| order.iter().position(|id| *id == minted.holder.surface));
        if let Some(part) = plan.spoiled {
            scene.assign(part, &"other".into());
        }
        Ok(scene)
    }

    /// The scene's request, with any proof made afresh.
    pub(crate) async fn compose(&self, scene: &Scene<'_>) -> Result<Message, Obstacle> {
        let (target, body) = (scene.target(), scene.body.clone());
        let mut message = Message { method: scene.address.method, target, headers: scene.headers.clone(), body };
        for (minted, surface) in scene.presented() {
            let (token, twist) = (&minted.token, minted.holder.twist);
            message.headers.push(match Location::of(&minted.holder.source) {
                Location::Header(name) => (name.to_owned(), token.clone()),
                Location::Cookie(name) => ("cookie".to_owned(), format!("{name}={token}")),
                Location::Bearer if has_dpop_scheme(minted, surface) => {
                    ("authorization".to_owned(), format!("DPoP {token}"))
                }
                Location::Bearer => ("authorization".to_owned(), format!("Bearer {token}")),
            });
            let id = minted.result.get("id").as_str().filter(|_| twist != Some(Twist::WithoutId));
            let account = Some(&*scene.accounts.other_tenant).filter(|_| twist == Some(Twist::NamesOtherAccount));
            for (option, value) in [("id_header", id), ("account_header", account)] {
                message.headers.extend(surface.options.text(option).zip(value).map(|(a, b)| (a.into(), b.into())));
            }
        }
        let mut bound = scene.presented().filter(|(minted, surface)| minted.holder.is_bound(surface));
        if let Some((minted, surface)) = bound.next().filter(|(it, _)| it.holder.twist != Some(Twist::WithoutProof)) {
            if bound.next().is_some() {
                return Err("a request has one DPoP proof, and so cannot hold two bound tokens".to_owned());
            }
            let mut nonce = None;
            if surface.options.get("dpop_nonce_key").is_some() {
                nonce = self.ask(&message).await?.nonce;
            }
            message.headers.push(("dpop".to_owned(), self.proof(scene, minted, surface, nonce.as_deref()).await?));
            if minted.holder.twist == Some(Twist::ReplayedProof) {
                self.send(&message).await?;
            }
        }
        Ok(message)
    }

    async fn proof(
        &self,
        scene: &Scene<'_>,
        minted: &Minted,
        surface: &Component,
        nonce: Option<&str>,
    ) -> Result<String, Obstacle> {
        let is = |twist| minted.holder.twist == Some(twist);
        let path = format!("{}{}", scene.path(), if is(Twist::ProofForOtherPath) { "other" } else { "" });
        let client = if is(Twist::ProofByOtherKey) { "thief" } else { CLIENT };
        let mut known = vec![("method", scene.address.method), ("path", &path), ("client", client)];
        known.extend((!is(Twist::ProofWithoutHash)).then_some(("token", &*minted.token)));
        known.extend(nonce.map(|nonce| ("nonce", nonce)));
        Ok(self.prove(surface, &known).await?.get("proof").as_str().unwrap_or_default().to_owned())
    }
}

pub(super) fn has_dpop_scheme(minted: &Minted, surface: &Component) -> bool {
    let holder = &minted.holder;
    holder.source == Source::Bearer && holder.is_bound(surface) && holder.twist != Some(Twist::BoundAsBearer)
}

impl Minted {
    /// The roles, scopes and permissions in its fields.
    pub(crate) fn named_grants(&self, surface: &Component) -> Vec<String> {
        let fields = surface.interface.identity.iter().filter(|field| GrantKind::held_by(&field.ty).is_some());
        let values = fields.filter_map(|field| member(&self.identity, &field.name));
        values
            .flat_map(|value| value.items().iter().chain([value]))
            .filter_map(Value::as_str)
            .map(str::to_owned)
            .collect()
    }
}

impl<'p> Scene<'p> {
    pub(crate) fn presented(&self) -> impl Iterator<Item = (&Minted, &'p Component)> {
        self.credentials.iter().filter_map(|minted| Some((minted, self.policy.components.get(minted.holder.surface)?)))
    }

    pub(super) fn path(&self) -> String {
        let segments: Vec<_> =
            self.address.segments.iter().map(|it| utf8_percent_encode(it, ESCAPED).to_string()).collect();
        format!("/{}{}", segments.join("/"), if self.address.has_last_slash { "/" } else { "" })
    }

    fn target(&self) -> String {
        let escape = |text| utf8_percent_encode(text, ESCAPED);
        let pairs: Vec<String> =
            self.query.iter().map(|(name, it)| format!("{}={}", escape(name), escape(it))).collect();
        format!("{}{}{}", self.path(), if pairs.is_empty() { "" } else { "?" }, pairs.join("&"))
    }

    /// The request, without its credentials.
    pub(crate) fn describe_request(&self) -> String {
        let headers = self.headers.iter().map(|(name, value)| format!(" [{name}: {value}]"));
        let body = (!self.body.is_empty()).then(|| format!(" {}", self.body));
        format!("{} {}{}", self.address.method, self.target(), headers.chain(body).collect::<String>())
    }

    pub(crate) fn describe_caller(&self) -> String {
        let each = self.presented().map(|(minted, surface)| {
            let wishes = minted.wishes.iter().map(|(name, value)| format!("{name} = {}", value.reveal_json()));
            let held: Vec<String> = minted.named_grants(surface).into_iter().chain(wishes).collect();
            let held = if held.is_empty() { String::new() } else { format!(" with `{}`", held.join(", ")) };
            let source = &minted.holder.source;
            let moved =
                (surface.options.sources.first() != Some(source)).then(|| format!("in {}", reading::source(source)));
            let notes: Vec<String> = minted.holder.twist.map(describe_twist).into_iter().chain(moved).collect();
            let notes = if notes.is_empty() { String::new() } else { format!(" ({})", notes.join(", ")) };
            format!("`{}`{held}{notes}", surface.name)
        });
        let each: Vec<String> = each.collect();
        if each.is_empty() {
            "a caller with no credential".to_owned()
        } else {
            format!("a holder of {}", each.join(" and "))
        }
    }
}

fn describe_twist(twist: Twist) -> String {
    let text = match twist {
        Twist::Aged(millis) => return format!("issued {} ago", describe_duration(millis)),
        Twist::Revoked => "revoked",
        Twist::AccountRevoked => "its account revoked",
        Twist::Tampered => "one character changed",
        Twist::OtherTenant => "of another tenant",
        Twist::ChildAccount => "of an account under the tenant",
        Twist::WithoutId => "without its id header",
        Twist::NamesOtherAccount => "naming another tenant's account",
        Twist::Bound => "bound to a key, with its proof",
        Twist::BoundAsBearer => "bound to a key, sent as Bearer",
        Twist::WithoutProof => "bound to a key, without a proof",
        Twist::ProofWithoutHash => "with a proof that lacks `ath`",
        Twist::ProofByOtherKey => "with a proof by another key",
        Twist::ProofForOtherPath => "with a proof for another path",
        Twist::ReplayedProof => "with a proof that was used before",
    };
    text.to_owned()
}
