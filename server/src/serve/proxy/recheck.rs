//! Ends a long request when the policy would no longer allow it, as when its credential expires or
//! is revoked. A task rechecks the request at intervals. The upload, the response and a WebSocket
//! tunnel each wait on the result, so that nothing more passes in either direction.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::{HeaderMap, Method, Response};
use tokio::sync::watch;
use wicketgate_engine::{Fault, Outcome, Text};

use crate::authorize::internal_error;
use crate::serve::gateway::Gateway;
use crate::serve::observe::ObservedEngine;

/// A copy of an allowed request, as the engine saw it.
pub(super) struct AllowedRequest {
    pub method: Method,
    pub target: String,
    pub headers: HeaderMap,
    /// The body, if the engine read it.
    pub body: Option<Bytes>,
    pub ip: IpAddr,
    pub id: Option<Text>,
}

/// The result of a request's rechecks, which stop when the last clone is dropped. The default value
/// stands for a request that is not rechecked.
#[derive(Clone, Default)]
pub(super) struct Recheck(Option<watch::Receiver<Option<Response<Bytes>>>>);

impl Recheck {
    pub(super) fn start(gateway: Arc<Gateway>, request: AllowedRequest, interval: Duration) -> Self {
        let (sender, receiver) = watch::channel(None);
        tokio::spawn(async move {
            let denial = async {
                loop {
                    tokio::time::sleep(interval).await;
                    if let Some(denial) = Box::pin(request.recheck(&gateway)).await {
                        return denial;
                    }
                }
            };
            tokio::select! {
                () = sender.closed() => {}
                denial = denial => drop(sender.send_replace(Some(denial))),
            }
        });
        Self(Some(receiver))
    }

    /// Completes with the policy's error response once a recheck has denied the request.
    pub(super) fn denial(&self) -> Denial {
        let denial = |mut receiver: watch::Receiver<Option<Response<Bytes>>>| async move {
            let denial = receiver.wait_for(Option::is_some).await.ok().and_then(|denial| denial.clone());
            denial.unwrap_or_else(|| internal_error("a request's rechecks stopped"))
        };
        Denial(self.0.clone().map(|receiver| denial(receiver).fuse().boxed()))
    }
}

/// The future of [`Recheck::denial`]. It allocates nothing for a request that is not rechecked, and
/// may be polled again after it has completed.
pub(super) struct Denial(Option<BoxFuture<'static, Response<Bytes>>>);

impl Future for Denial {
    type Output = Response<Bytes>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.as_mut().map_or(Poll::Pending, |denial| denial.poll_unpin(context))
    }
}

impl AllowedRequest {
    /// Asks the current engine, so that a reloaded policy applies too. Only a denial is logged.
    async fn recheck(&self, gateway: &Gateway) -> Option<Response<Bytes>> {
        let active = gateway.engines.load();
        let mut engine = ObservedEngine::new(&gateway.observers, &gateway.limits, &active.engine, Some(self.ip));
        engine.id.clone_from(&self.id);
        let request = engine.request(&self.method, &self.target, &self.headers);
        let request = self.body.as_ref().map_or(request, |body| request.with_body(body));
        let decision = active.engine.recheck(request).await;
        match decision.outcome() {
            Outcome::Allow(_) => None,
            Outcome::Reply(denial) => {
                gateway.observers.record(self.id.as_ref(), Some(self.ip), &request, &decision);
                Some(denial.clone())
            }
            Outcome::NeedsBody => {
                Some(engine.deny(request, Fault::Unavailable, "the reloaded policy needs a body that was not kept"))
            }
        }
    }
}
