//! Verified facts by credential. It holds no decisions, and its size is fixed.
//!
//! A full set gives up an entry only to a credential that it has turned away once already. So a stream of credentials
//! that are used once neither pushes out those in use nor pays for evictions.

use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use constant_time_eq::constant_time_eq;
use parking_lot::RwLock;
use smallvec::SmallVec;
use wicketgate_dsl::checked::ComponentId;

use crate::identity::Facts;
use crate::plugin::Credential;
use crate::records::Lease;
use crate::value::Time;

const WAYS: usize = 4;
/// Longer credentials are verified each time, which bounds an entry's size.
const MAX_KEY_BYTES: usize = 2048;

/// Everything that a verifier read from the request.
pub(super) struct Key<'a> {
    surface: ComponentId,
    hash: u64,
    credential: &'a [u8],
    /// A kind can read the scheme, so the same text under another scheme is another credential.
    scheme: Option<&'static str>,
    /// Each companion header after its length, so that no two lists of them read alike.
    companions: SmallVec<[u8; 128]>,
}

struct Entry {
    credential: Box<[u8]>,
    scheme: Option<&'static str>,
    companions: Box<[u8]>,
    facts: Arc<Facts>,
    lease: Lease,
}

/// One line of the processor's cache, which is all that a miss reads.
#[derive(Default)]
#[repr(align(64))]
struct Set {
    ways: RwLock<Ways>,
    /// 16 bits of the hashes of the last four credentials turned away.
    turned_away: AtomicU64,
}

/// The newest entry comes first.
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
    /// The way that holds the key's tag, or else a free one.
    fn place_for(&self, key: &Key<'_>) -> Option<usize> {
        self.tags.iter().zip(&self.entries).position(|(tag, entry)| *tag == key.tag() || entry.is_none())
    }
}

impl Set {
    /// Whether the key was turned away lately. If not, it is now. A lost race only delays an admission.
    fn has_turned_away(&self, key: &Key<'_>) -> bool {
        let (recent, mark) = (self.turned_away.load(Ordering::Relaxed), key.tag() as u16);
        let is_known = (0..4).any(|nth| (recent >> (16 * nth)) as u16 == mark);
        if !is_known {
            self.turned_away.store(recent << 16 | u64::from(mark), Ordering::Relaxed);
        }
        is_known
    }
}

pub(crate) struct FactCache {
    sets: Box<[Set]>,
    /// Seeded at random, so that a client cannot aim at one set.
    hasher: foldhash::fast::RandomState,
}

impl FactCache {
    pub(crate) fn new(capacity: usize) -> Self {
        let sets = if capacity == 0 { 0 } else { capacity.div_ceil(WAYS).next_power_of_two() };
        Self { sets: (0..sets).map(|_| Set::default()).collect(), hasher: foldhash::fast::RandomState::default() }
    }

    /// Gives nothing for a credential that is not to be cached.
    pub(super) fn key<'a>(
        &self,
        surface: ComponentId,
        Credential { text: credential, scheme }: Credential<'a>,
        companions: &[Option<&str>],
    ) -> Option<Key<'a>> {
        let length = credential.len() + companions.iter().flatten().map(|text| text.len()).sum::<usize>();
        if self.sets.is_empty() || length > MAX_KEY_BYTES {
            return None;
        }
        let mut joined = SmallVec::new();
        for companion in companions {
            joined.extend_from_slice(&companion.map_or(u16::MAX, |text| text.len() as u16).to_le_bytes());
            joined.extend_from_slice(companion.unwrap_or_default().as_bytes());
        }
        let mut hasher = self.hasher.build_hasher();
        hasher.write_usize(surface);
        hasher.write(credential.as_bytes());
        hasher.write(&joined);
        Some(Key { surface, hash: hasher.finish(), credential: credential.as_bytes(), scheme, companions: joined })
    }

    fn set(&self, key: &Key<'_>) -> Option<&Set> {
        self.sets.get(key.hash as usize & self.sets.len().wrapping_sub(1))
    }

    pub(super) fn get(&self, key: &Key<'_>, now: Time) -> Option<Arc<Facts>> {
        let ways = self.set(key)?.ways.read();
        let entry = ways.entries.get(ways.place_for(key)?)?.as_ref()?;
        let is_same = entry.facts.shape.component == key.surface
            && entry.scheme == key.scheme
            && constant_time_eq(&entry.credential, key.credential)
                & constant_time_eq(&entry.companions, &key.companions);
        (is_same && entry.lease.holds_at(now)).then(|| entry.facts.clone())
    }

    pub(super) fn offer(&self, key: &Key<'_>, facts: &Arc<Facts>, lease: Lease) {
        let Some(set) = self.set(key) else { return };
        if set.ways.read().place_for(key).is_none() && !set.has_turned_away(key) {
            return;
        }
        let (credential, companions) = (key.credential.into(), (*key.companions).into());
        let mut moving = (
            key.tag(),
            Some(Box::new(Entry { credential, scheme: key.scheme, companions, facts: facts.clone(), lease })),
        );
        let mut ways = set.ways.write();
        let displaced = ways.place_for(key).unwrap_or(WAYS - 1);
        let Ways { tags, entries } = &mut *ways;
        for (tag, entry) in tags.iter_mut().zip(entries).take(displaced + 1) {
            moving = (std::mem::replace(tag, moving.0), std::mem::replace(entry, moving.1));
        }
    }
}
