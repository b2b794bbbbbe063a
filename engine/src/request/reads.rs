//! Records which parts of a request a surface reads while it verifies a credential.
//!
//! A cached result is reused for every request that has the same credential and companion headers.
//! If verification had also read the path, say, a signature for one path would open every path. A
//! kind should declare such inputs, and this record catches the kind that does not.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use http::HeaderName;
use parking_lot::Mutex;

/// The reads of one request. It is shared by reference with the [`Request`](super::Request) that
/// kinds see, so it has atomics although only one task uses it.
#[derive(Debug, Default)]
pub(crate) struct RequestReads {
    is_recording: AtomicBool,
    /// Whether something that can never be part of the cache key was read.
    has_uncacheable: AtomicBool,
    has_headers: AtomicBool,
    headers: Mutex<Vec<HeaderName>>,
}

impl RequestReads {
    /// Forgets earlier reads and starts to record.
    pub(crate) fn start(&self) {
        self.is_recording.store(true, Relaxed);
        self.has_uncacheable.store(false, Relaxed);
        if self.has_headers.load(Relaxed) {
            self.has_headers.store(false, Relaxed);
            self.headers.lock().clear();
        }
    }

    /// Stops recording. Returns whether nothing was read but the headers in `cache_key`.
    pub(crate) fn finish(&self, cache_key: &[HeaderName]) -> bool {
        self.is_recording.store(false, Relaxed);
        !self.has_uncacheable.load(Relaxed)
            && (!self.has_headers.load(Relaxed) || self.headers.lock().iter().all(|name| cache_key.contains(name)))
    }

    pub(super) fn is_recording(&self) -> bool {
        self.is_recording.load(Relaxed)
    }

    pub(super) fn record_uncacheable(&self) {
        self.has_uncacheable.store(true, Relaxed);
    }

    pub(super) fn record_header(&self, name: HeaderName) {
        self.has_headers.store(true, Relaxed);
        self.headers.lock().push(name);
    }
}
