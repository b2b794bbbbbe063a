//! Mocks the engine's outgoing HTTP requests and mail for a conformance case, and writes both to
//! the transcript. No socket is opened.

use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use tokio::sync::{Mutex, mpsc};
use wicketgate_engine::Notice;
use wicketgate_engine::ports::{Http, Mail, Message, Outage, async_trait};

use crate::server::TIMEOUT;
use crate::transcript::Transcript;

/// A test's function for answering the engine's outgoing HTTP requests.
pub(crate) type Handler = Box<dyn Fn(&Request<Bytes>) -> Result<Response<Bytes>, Outage> + Send + Sync>;

/// Builds a JSON response for a [`Setup::mock_http`](crate::Setup::mock_http) handler.
pub fn json_response(status: u16, body: &serde_json::Value) -> Response<Bytes> {
    Response::builder().status(status).header("content-type", "application/json").body(body.to_string().into()).unwrap()
}

/// Implements the engine's HTTP and mail ports. Deliveries queue up until the test reads them.
pub(crate) struct MockServices {
    handler: Option<Handler>,
    transcript: Transcript,
    outbox: mpsc::UnboundedSender<String>,
    inbox: Mutex<mpsc::UnboundedReceiver<String>>,
}

impl MockServices {
    pub(crate) fn new(handler: Option<Handler>, transcript: Transcript) -> Self {
        let (outbox, inbox) = mpsc::unbounded_channel();
        Self { handler, transcript, outbox, inbox: Mutex::new(inbox) }
    }

    /// Records a notice from the engine. A delivery that development mode printed is queued like
    /// mail.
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
        tokio::time::timeout(TIMEOUT, inbox.recv()).await.ok().flatten().expect("nothing was delivered")
    }
}

#[async_trait]
impl Http for MockServices {
    async fn send(&self, request: Request<Bytes>, _: Duration) -> Result<Response<Bytes>, Outage> {
        self.transcript.request("  >>", &request);
        let handler = self.handler.as_ref().ok_or_else(|| Outage::new("the case has no outside service"));
        (handler.and_then(|handler| handler(&request)))
            .inspect(|response| self.transcript.response("  <<", response))
            .inspect_err(|outage| self.transcript.lines("  <<", &format!("no answer: {outage}")))
    }
}

#[async_trait]
impl Mail for MockServices {
    async fn send(&self, message: &Message) -> Result<(), Outage> {
        let heading = format!("mail from {} to {}: {}", message.from, message.to, message.subject);
        self.deliver(&heading, message.text().to_owned());
        Ok(())
    }
}
