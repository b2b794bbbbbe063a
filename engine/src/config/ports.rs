//! An owned handle to the engine's ports, and the notices that it can send to the operator. A kind
//! gets one from its `Context` for background work, which cannot borrow from the request.

use std::sync::Arc;

use super::Services;
use crate::ports::{Clock, Http, Mail, Outage};
use crate::value::Time;

/// An event for the operator that is not part of any request's decision. Receive these with
/// [`Builder::on_notice`](crate::Builder::on_notice).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Notice {
    /// Background work failed, such as a delivery or a refresh of a JWKS.
    Warning(String),
    /// In development, a message that would have been delivered. It may contain a one-time code.
    Delivery(String),
}

/// The engine's ports, for work that outlives a request, such as a delivery or a fetch of keys.
#[derive(Clone)]
pub struct Ports {
    clock: Arc<dyn Clock>,
    http: Option<Arc<dyn Http>>,
    mail: Option<Arc<dyn Mail>>,
    notify: Arc<dyn Fn(Notice) + Send + Sync>,
}

impl Ports {
    /// The current time, as opposed to the time at which a request started.
    pub fn now(&self) -> Time {
        self.clock.now()
    }

    /// The HTTP client, or an outage if the engine was built without one.
    pub fn http(&self) -> Result<&dyn Http, Outage> {
        self.http.as_deref().ok_or_else(|| Outage::new("this engine was given no HTTP client"))
    }

    /// The mail client, or an outage if the engine was built without one.
    pub fn mail(&self) -> Result<&dyn Mail, Outage> {
        self.mail.as_deref().ok_or_else(|| Outage::new("this engine was given no mail client"))
    }

    /// Sends a notice to the operator.
    pub fn notify(&self, notice: Notice) {
        (self.notify)(notice);
    }
}

impl Services {
    pub(crate) fn ports(&self) -> Ports {
        Ports {
            clock: self.clock.clone(),
            http: self.http.clone(),
            mail: self.mail.clone(),
            notify: self.notify.clone(),
        }
    }
}
