//! Reads the bodies that flows and verifiers ask for, within bounds.

use std::pin::pin;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use http_body::Body;
use http_body_util::BodyExt;
use wicketgate_engine::Fault;

/// How long a body may take, unless the server's limits say otherwise.
pub(crate) const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// A fault, and its detail for the log.
pub(crate) type Refusal = (Fault, &'static str);

pub(crate) const TOO_LARGE: Refusal = (Fault::TooLarge, "the body is over the limit");
pub(crate) const TOO_SLOW: Refusal = (Fault::TooSlow, "the body did not arrive in time");
pub(crate) const BROKEN: Refusal = (Fault::BadRequest, "the body was cut short or badly framed");

pub(crate) async fn read(body: impl Body, max_bytes: usize, timeout: Duration) -> Result<Bytes, Refusal> {
    if body.size_hint().lower() > max_bytes as u64 {
        return Err(TOO_LARGE);
    }
    let collect = async {
        // Copied, since a one-byte chunk would otherwise keep a whole read buffer alive.
        let (mut body, mut whole) = (pin!(body), Vec::new());
        while let Some(frame) = body.frame().await {
            let Ok(data) = frame.map_err(|_| BROKEN)?.into_data() else { continue };
            if whole.len().saturating_add(data.remaining()) > max_bytes {
                return Err(TOO_LARGE);
            }
            whole.put(data);
        }
        Ok(whole.into())
    };
    tokio::time::timeout(timeout, collect).await.unwrap_or(Err(TOO_SLOW))
}
