//! Messages to people, by mail or through a webhook.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderValue, Uri};
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Semaphore;
use wicketgate_engine::plugin::{
    Class, Component, Context, Failure, Field, GeneralReason, Interface, Kind, KindSpec, OptionSpec, Options, Problem,
    Setup, SetupError, StepSpec, Type, async_trait,
};
use wicketgate_engine::ports::{Message, Outage};
use wicketgate_engine::{Notice, Time, Value};

use crate::support::options::{bearer_option, literal_option};
use crate::support::template::Template;
use crate::support::urls::{ALLOW_HTTP, Cleartext, parse_outbound_url};
use crate::support::{no_such_step, string, unit_type, unit_value};

const OWN: [&str; 3] = ["to", "subject", "text"];
const WEBHOOK_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_UNDER_WAY: usize = 256;
const MAX_REMEMBERED: usize = 64;
const QUIET_AFTER_A_FAILURE: i64 = 10 * crate::support::SECOND;

pub(crate) struct DeliveryKind;

impl Kind for DeliveryKind {
    fn spec(&self) -> KindSpec {
        let doc = "One kind of message, sent once the flow has committed and without holding up its reply. A failure \
                   is logged and not retried. In tests, and under `--dev` with no `url`, it goes to the console.";
        let url = "A mail server (`smtp://`, `smtps://`), or a webhook (`https://`) that is posted `to`, `subject`, \
                   `text` and the fields as JSON.";
        let options = [
            OptionSpec::new("url", Type::Secret.optional(), url).required(),
            Cleartext::option(),
            OptionSpec::new("sender", Type::String.optional(), "The address that mail comes from. SMTP needs it."),
            OptionSpec::new("bearer", Type::Secret.optional(), "A token to send to the webhook in `Authorization`."),
            OptionSpec::new("subject", Type::String, "The subject line.").required(),
            OptionSpec::new("text", Type::String, "The message. Each `{name}` is one of the fields.").required(),
            OptionSpec::fields("fields", "The arguments of `send`, which may be secrets."),
        ];
        KindSpec::new("delivery", Class::Service, doc, options)
    }

    fn declare(&self, _: &str, options: &Options) -> Result<Interface, Vec<Problem>> {
        template(options)?;
        let fields = options.fields("fields");
        if let Some(field) = fields.iter().find(|field| OWN.contains(&&*field.name)) {
            let message = format!("`{}` is a name that this kind uses", field.name);
            return Err(vec![Problem::new("fields", message, "rename the field")]);
        }
        let sent = [Field::new("to", Type::Email.optional())].into_iter().chain(fields.iter().cloned());
        let seen = Type::object(OWN.map(string).into_iter().chain(fields.iter().cloned()));
        let mut interface = Interface::default();
        interface.steps = vec![
            StepSpec::new("send", "Sends the message, unless `to` is `none`.", sent, unit_type()),
            StepSpec::new("receive", "Takes the console's last message to this address.", [string("to")], seen)
                .refuses(&["not_found"])
                .test_only(),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        Ok(Box::new(Delivery {
            route: route(setup)?,
            subject: setup.value("subject")?,
            template: template(setup.options())?,
            outbox: Arc::new(Outbox {
                name: setup.name().to_owned(),
                under_way: Semaphore::new(MAX_UNDER_WAY),
                quiet: Mutex::default(),
            }),
        }))
    }
}

fn template(options: &Options) -> Result<Template, Vec<Problem>> {
    let template = Template::parse(literal_option(options, "text")?.unwrap_or_default());
    if let Some(name) = template.names().find(|name| options.fields("fields").iter().all(|field| field.name != *name)) {
        return Err(vec![Problem::new("text", format!("there is no field `{name}`"), "add it to `fields`")]);
    }
    Ok(template)
}

enum Route {
    Mail {
        server: SecretString,
        sender: String,
    },
    Webhook {
        url: Uri,
        authorization: Option<HeaderValue>,
    },
    /// With the latest messages, for `receive`.
    Console(Mutex<VecDeque<Value>>),
}

fn route(setup: &Setup<'_>) -> Result<Route, SetupError> {
    let Some(url) = setup.needed_outside_development("url")? else { return Ok(Route::Console(Mutex::default())) };
    let url = url.as_str().unwrap_or_default();
    let unfit = || setup.invalid("url", "is not an smtp://, smtps:// or https:// URL");
    match url.split_once("://").ok_or_else(unfit)?.0 {
        "smtp" | "smtps" => {
            let sender = setup.value("sender")?.as_str().filter(|it| it.contains('@')).map(str::to_owned);
            let sender = sender.ok_or_else(|| {
                setup.invalid("sender", "is needed for SMTP: add a line like `sender \"app@example.com\"`")
            })?;
            Ok(Route::Mail { server: url.into(), sender })
        }
        "http" | "https" => {
            let url = parse_outbound_url(url, Cleartext::allowed_if(setup.options().flag(ALLOW_HTTP)));
            let url = url.map_err(|problem| setup.invalid("url", problem))?;
            Ok(Route::Webhook { authorization: bearer_option(setup)?, url: url.as_str().parse().map_err(|_| unfit())? })
        }
        _ => Err(unfit()),
    }
}

struct Delivery {
    route: Route,
    subject: Value,
    template: Template,
    outbox: Arc<Outbox>,
}

#[async_trait]
impl Component for Delivery {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match (verb, &self.route) {
            ("send", _) => self.send(arguments, context).map(|()| unit_value()),
            ("receive", Route::Console(latest)) => {
                let mut latest = latest.lock();
                let position = latest.iter().position(|message| message.get("to") == arguments.get("to"));
                position
                    .and_then(|position| latest.remove(position))
                    .ok_or_else(|| Failure::from(GeneralReason::NotFound))
            }
            ("receive", _) => Err(Failure::from(GeneralReason::NotFound).because("messages do not go to the console")),
            _ => Err(no_such_step(verb)),
        }
    }
}

impl Delivery {
    fn text(&self, arguments: &Value) -> String {
        let value = |name: Option<&str>| arguments.get(name?).expose_as_text();
        self.template
            .pieces()
            .map(|(text, name)| text.to_owned() + value(name).as_deref().unwrap_or_default())
            .collect()
    }

    /// Whatever can go wrong for one recipient and not for `none` is left to the errand, where no client sees it.
    fn send(&self, arguments: &Value, context: &mut Context<'_>) -> Result<(), Failure> {
        let Some(to) = arguments.get("to").as_str().filter(|_| !context.is_dry_run()) else { return Ok(()) };
        let (subject, text) = (self.subject.as_str().unwrap_or_default(), self.text(arguments));
        let written = [("subject".into(), self.subject.clone()), ("text".into(), Value::secret(&*text))];
        let whole = Value::object(arguments.members().iter().cloned().chain(written));
        match &self.route {
            Route::Mail { server, sender } => {
                let ports = context.ports();
                let message = Message::new(server.expose_secret(), sender, to, subject, &text);
                self.later(context, async move { ports.mail()?.send(&message).await });
            }
            Route::Webhook { url, authorization } => {
                let request = http::Request::post(url).header(CONTENT_TYPE, "application/json");
                let request = authorization.iter().fold(request, |request, it| request.header(AUTHORIZATION, it));
                let (ports, request) = (context.ports(), request.body(Bytes::from(whole.reveal_json())));
                self.later(context, async move {
                    let request = request.map_err(|_| Outage::new("the webhook's URL is not valid"))?;
                    let status = ports.http()?.send(request, WEBHOOK_TIMEOUT).await?.status();
                    status
                        .is_success()
                        .then_some(())
                        .ok_or_else(|| Outage::new(format!("the webhook answered {status}")))
                });
            }
            Route::Console(latest) => {
                let (ports, shown) = (context.ports(), format!("To: {to}\nSubject: {subject}\n\n{text}"));
                self.later(context, async move {
                    ports.notify(Notice::Delivery(shown));
                    Ok(())
                });
                let mut latest = latest.lock();
                latest.push_front(whole);
                latest.truncate(MAX_REMEMBERED);
            }
        }
        Ok(())
    }

    fn later(&self, context: &mut Context<'_>, errand: impl Future<Output = Result<(), Outage>> + Send + 'static) {
        let (outbox, now) = (self.outbox.clone(), context.now());
        context.after_commit(async move {
            let sent = match outbox.under_way.try_acquire() {
                Ok(_turn) => errand.await,
                Err(_) => Err(Outage::new("a message was dropped: too many are under way")),
            };
            sent.or_else(|outage| outbox.report(&outage, now))
        });
    }
}

struct Outbox {
    name: String,
    under_way: Semaphore,
    /// Until when failures are only counted, and how many have been.
    quiet: Mutex<(Option<Time>, u64)>,
}

impl Outbox {
    /// Any client can make a message fail, and must not be able to flood the operator.
    fn report(&self, outage: &Outage, now: Time) -> Result<(), Outage> {
        let (until, left_out) = &mut *self.quiet.lock();
        if until.is_some_and(|until| now < until) {
            *left_out += 1;
            return Ok(());
        }
        *until = Some(now.plus(QUIET_AFTER_A_FAILURE));
        Err(Outage::new(match std::mem::take(left_out) {
            0 => format!("`{}`: {outage}", self.name),
            count => format!("`{}`: {outage} ({count} earlier failures were not reported)", self.name),
        }))
    }
}
