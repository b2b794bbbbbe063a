//! The verification cache, which maps a credential to the result of verifying it. The cache holds
//! no decisions, so `allow` rules and rate limits run on every request.
//!
//! The cache is set-associative, with a fixed size: a key's hash selects one set of four entries. A
//! full set evicts its oldest entry only for a credential that it has recently seen before. A flood
//! of credentials that are each used once therefore does not evict those in regular use.

use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};

use constant_time_eq::constant_time_eq;
use parking_lot::RwLock;
use smallvec::SmallVec;
use wicketgate_dsl::checked::ComponentId;

use super::single_flight::{Role, SingleFlight};
use crate::identity::VerifiedCredential;
use crate::plugin::Credential;
use crate::records::CacheValidity;
use crate::value::Time;

/// The number of entries in a set.
const WAYS: usize = 4;
/// A longer credential is not cached, which bounds the size of an entry.
const MAX_KEY_BYTES: usize = 2048;
/// After one request is asked to refresh an entry, no other is asked for this many milliseconds.
/// The next is needed only if that request is cancelled or meets an outage.
const REFRESH_RETRY: i64 = 25;

/// What the cache holds for a key.
pub(super) enum Lookup {
    Hit(Arc<VerifiedCredential>),
    /// The entry is valid but ends soon, and this request should refresh it.
    Refresh(Arc<VerifiedCredential>),
    /// The entry came from stored rows, and has ended.
    Stale,
    Miss,
}

/// Everything from the request that a cacheable verification may depend on.
pub(super) struct Key<'a> {
    surface: ComponentId,
    hash: u64,
    credential: &'a [u8],
    /// A kind can read the scheme, so the same text under another scheme is another credential.
    scheme: Option<&'static str>,
    /// The values of the companion headers, which are the other headers that the kind declares that
    /// it reads. Each value follows its length, so different lists never encode alike.
    companion_headers: SmallVec<[u8; 128]>,
}

/// A cached result, with the whole key that it was verified for.
struct Entry {
    credential: Box<[u8]>,
    scheme: Option<&'static str>,
    companion_headers: Box<[u8]>,
    verified: Arc<VerifiedCredential>,
    validity: CacheValidity,
    /// From when, in milliseconds, a request should verify the credential again.
    refresh_at: AtomicI64,
}

impl Entry {
    /// Returns `true` to one of the requests that find a refresh due.
    fn claim_refresh(&self, now: Time) -> bool {
        let (due, next) = (self.refresh_at.load(Ordering::Relaxed), now.plus(REFRESH_RETRY).millis());
        due <= now.millis() && self.refresh_at.compare_exchange(due, next, Ordering::Relaxed, Ordering::Relaxed).is_ok()
    }
}

/// A set fills one CPU cache line, which is all the memory that a miss reads.
#[derive(Default)]
#[repr(align(64))]
struct Set {
    ways: RwLock<Ways>,
    /// 16 bits of the hash of each of the last four credentials that found this set full.
    recent_misses: AtomicU64,
}

/// The entries of a set, newest first. A tag is part of the hash of the entry's key.
#[derive(Default)]
struct Ways {
    tags: [u32; WAYS],
    entries: [Option<Box<Entry>>; WAYS],
}

impl Key<'_> {
    /// The bits of the hash that did not choose the set.
    fn tag(&self) -> u32 {
        (self.hash >> 32) as u32
    }
}

impl Ways {
    /// The position of the entry with the key's tag, or else of a free place.
    fn place_for(&self, key: &Key<'_>) -> Option<usize> {
        self.tags.iter().zip(&self.entries).position(|(tag, entry)| *tag == key.tag() || entry.is_none())
    }
}

impl Set {
    /// Returns whether this key recently found the set full, and records that it has now. A race
    /// between two threads can only delay the caching of a credential.
    fn seen_recently(&self, key: &Key<'_>) -> bool {
        let (recent, mark) = (self.recent_misses.load(Ordering::Relaxed), key.tag() as u16);
        let is_known = (0..4).any(|nth| (recent >> (16 * nth)) as u16 == mark);
        if !is_known {
            self.recent_misses.store(recent << 16 | u64::from(mark), Ordering::Relaxed);
        }
        is_known
    }
}

/// The cache of one engine, which all its surfaces share.
pub(crate) struct VerificationCache {
    sets: Box<[Set]>,
    /// The seed is random, so that a client cannot craft credentials that all fall into one set.
    hasher: foldhash::fast::RandomState,
    flights: SingleFlight,
}

impl VerificationCache {
    pub(crate) fn new(capacity: usize) -> Self {
        let sets = if capacity == 0 { 0 } else { capacity.div_ceil(WAYS).next_power_of_two() };
        Self {
            sets: (0..sets).map(|_| Set::default()).collect(),
            hasher: foldhash::fast::RandomState::default(),
            flights: SingleFlight::default(),
        }
    }

    /// Builds the cache key. Returns `None` if the cache is disabled or the key is too long.
    pub(super) fn key<'a>(
        &self,
        surface: ComponentId,
        Credential { text: credential, scheme }: Credential<'a>,
        companion_headers: &[Option<&str>],
    ) -> Option<Key<'a>> {
        let length = credential.len() + companion_headers.iter().flatten().map(|text| text.len()).sum::<usize>();
        if self.sets.is_empty() || length > MAX_KEY_BYTES {
            return None;
        }
        let mut joined = SmallVec::new();
        for companion in companion_headers {
            joined.extend_from_slice(&companion.map_or(u16::MAX, |text| text.len() as u16).to_le_bytes());
            joined.extend_from_slice(companion.unwrap_or_default().as_bytes());
        }
        let mut hasher = self.hasher.build_hasher();
        hasher.write_usize(surface);
        hasher.write(credential.as_bytes());
        hasher.write(&joined);
        Some(Key {
            surface,
            hash: hasher.finish(),
            credential: credential.as_bytes(),
            scheme,
            companion_headers: joined,
        })
    }

    fn set(&self, key: &Key<'_>) -> Option<&Set> {
        self.sets.get(key.hash as usize & self.sets.len().wrapping_sub(1))
    }

    /// Looks for a result for `key` that is still valid at `now`.
    pub(super) fn get(&self, key: &Key<'_>, now: Time) -> Lookup {
        let Some(set) = self.set(key) else { return Lookup::Miss };
        let ways = set.ways.read();
        let Some(entry) = ways.place_for(key).and_then(|place| ways.entries.get(place)?.as_ref()) else {
            return Lookup::Miss;
        };
        // Tags can collide, so the whole key is compared. The comparison takes constant time, so
        // that timing does not reveal a cached credential byte by byte.
        let is_same = entry.verified.schema.component == key.surface
            && entry.scheme == key.scheme
            && constant_time_eq(&entry.credential, key.credential)
                & constant_time_eq(&entry.companion_headers, &key.companion_headers);
        if !is_same {
            Lookup::Miss
        } else if !entry.validity.is_valid_at(now) {
            if entry.validity.has_rows() { Lookup::Stale } else { Lookup::Miss }
        } else if entry.claim_refresh(now) {
            Lookup::Refresh(entry.verified.clone())
        } else {
            Lookup::Hit(entry.verified.clone())
        }
    }

    /// Joins the requests that need `key` verified against the store. The first is their leader.
    pub(super) fn join_verification(&self, key: &Key<'_>) -> Role<'_> {
        let role = self.flights.join(key.hash);
        // A follower is a second sight of the key, so a full set must take the leader's result.
        if let (Role::Follower(_), Some(set)) = (&role, self.set(key)) {
            set.seen_recently(key);
        }
        role
    }

    /// Caches a result, unless its set is full and has not seen the key recently.
    pub(super) fn insert(
        &self,
        key: &Key<'_>,
        verified: &Arc<VerifiedCredential>,
        validity: CacheValidity,
        refresh_at: Time,
    ) {
        let Some(set) = self.set(key) else { return };
        if set.ways.read().place_for(key).is_none() && !set.seen_recently(key) {
            return;
        }
        let (credential, companion_headers) = (key.credential.into(), (*key.companion_headers).into());
        let mut moving = (
            key.tag(),
            Some(Box::new(Entry {
                credential,
                scheme: key.scheme,
                companion_headers,
                verified: verified.clone(),
                validity,
                refresh_at: AtomicI64::new(refresh_at.millis()),
            })),
        );
        let mut ways = set.ways.write();
        let displaced = ways.place_for(key).unwrap_or(WAYS - 1);
        let Ways { tags, entries } = &mut *ways;
        // Insert at the front, and shift entries back until the displaced one drops out.
        for (tag, entry) in tags.iter_mut().zip(entries).take(displaced + 1) {
            moving = (std::mem::replace(tag, moving.0), std::mem::replace(entry, moving.1));
        }
    }
}
