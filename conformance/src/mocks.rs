//! Stands in for other services and for mail. It opens no socket.

use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use tokio::sync::{Mutex, mpsc};
use wicketgate_engine::Notice;
use wicketgate_engine::ports::{Http, Mail, Message, Outage, async_trait};

use crate::server::PATIENCE;
use crate::transcript::Transcript;

pub(crate) type Answer = Box<dyn Fn(&Request<Bytes>) -> Result<Response<Bytes>, Outage> + Send + Sync>;

/// An answer for [`Setup::outside`](crate::Setup::outside).
pub fn json_response(status: u16, body: &serde_json::Value) -> Response<Bytes> {
    Response::builder().status(status).header("content-type", "application/json").body(body.to_string().into()).unwrap()
}

pub(crate) struct Outside {
    answer: Option<Answer>,
    transcript: Transcript,
    outbox: mpsc::UnboundedSender<String>,
    inbox: Mutex<mpsc::UnboundedReceiver<String>>,
}

impl Outside {
    pub(crate) fn new(answer: Option<Answer>, transcript: Transcript) -> Self {
        let (outbox, inbox) = mpsc::unbounded_channel();
        Self { answer, transcript, outbox, inbox: Mutex::new(inbox) }
    }

    pub(crate) fn notice(&self, notice: Notice) {
        match notice {
            Notice::Delivery(text) => self.deliver("delivery", text),
            other => self.transcript.lines("  !", &format!("{other:?}")),
        }
    }

    fn deliver(&self, heading: &str, text: String) {
        self.transcript.lines("  @", &format!("{heading}\n{text}"));
        self.outbox.send(text).unwrap();
    }

    pub(crate) async fn next_delivery(&self) -> String {
        let mut inbox = self.inbox.lock().await;
        tokio::time::timeout(PATIENCE, inbox.recv()).await.ok().flatten().expect("nothing was delivered")
    }
}

#[async_trait]
impl Http for Outside {
    async fn send(&self, request: Request<Bytes>, _: Duration) -> Result<Response<Bytes>, Outage> {
        self.transcript.request("  >>", &request);
        let answer = self.answer.as_ref().ok_or_else(|| Outage::new("the case has no outside service"));
        (answer.and_then(|answer| answer(&request)))
            .inspect(|response| self.transcript.response("  <<", response))
            .inspect_err(|outage| self.transcript.lines("  <<", &format!("no answer: {outage}")))
    }
}

#[async_trait]
impl Mail for Outside {
    async fn send(&self, message: &Message) -> Result<(), Outage> {
        let heading = format!("mail from {} to {}: {}", message.from, message.to, message.subject);
        self.deliver(&heading, message.text().to_owned());
        Ok(())
    }
}
