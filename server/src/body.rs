//! Buffers a request body within a size limit and a timeout. `authorize.rs` uses this when a flow
//! or a verifier needs the body, and the decision API uses it for its own JSON.

use std::pin::pin;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use http_body::Body;
use http_body_util::BodyExt;
use wicketgate_engine::Fault;

/// The timeout for reading a body: fixed for an embedded gate, and the default for the server.
pub(crate) const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// A problem that the HTTP layer found in a request, before or without a decision by the engine.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct RequestError {
    /// Selects the policy's error response.
    pub fault: Fault,
    /// The explanation for the log.
    pub detail: &'static str,
}

pub(crate) const TOO_LARGE: RequestError =
    RequestError { fault: Fault::TooLarge, detail: "the body is over the limit" };
pub(crate) const TOO_SLOW: RequestError =
    RequestError { fault: Fault::TooSlow, detail: "the body did not arrive in time" };
pub(crate) const MALFORMED: RequestError =
    RequestError { fault: Fault::BadRequest, detail: "the body was cut short or badly framed" };

/// Reads the whole body and discards its trailers. `timeout` covers the whole read, so a client
/// cannot hold the buffer open by sending one byte at a time.
pub(crate) async fn read(body: impl Body, max_bytes: usize, timeout: Duration) -> Result<Bytes, RequestError> {
    if body.size_hint().lower() > max_bytes as u64 {
        return Err(TOO_LARGE);
    }
    let collect = async {
        // Chunks are copied, because a one-byte chunk would otherwise keep a whole read buffer
        // alive, and memory use could far exceed `max_bytes`.
        let (mut body, mut whole) = (pin!(body), Vec::new());
        while let Some(frame) = body.frame().await {
            let Ok(data) = frame.map_err(|_| MALFORMED)?.into_data() else { continue };
            if whole.len().saturating_add(data.remaining()) > max_bytes {
                return Err(TOO_LARGE);
            }
            whole.put(data);
        }
        Ok(whole.into())
    };
    tokio::time::timeout(timeout, collect).await.unwrap_or(Err(TOO_SLOW))
}
