//! Shares a listener's connection limit among clients, so that one address cannot take all of it.
//!
//! Any client may use the first nine tenths of the limit, because one address can be a whole office
//! or a load balancer. The last tenth is kept for trusted proxies and for addresses that hold few
//! connections.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::TrustedProxies;

pub(super) struct Capacity {
    permits: Arc<Semaphore>,
    trusted: TrustedProxies,
    /// How many permits are kept back.
    reserve: usize,
    /// An address that holds this many permits gets none from the reserve.
    share: usize,
    /// The permits that each untrusted address holds. An address with none has no entry.
    held: Mutex<HashMap<IpAddr, usize>>,
}

/// The right to keep one connection, or one further HTTP/2 stream, open.
pub(super) struct Permit {
    _permit: OwnedSemaphorePermit,
    holder: Option<(Arc<Capacity>, IpAddr)>,
}

impl Capacity {
    /// The limit is the number of `permits`, none of which may be in use yet.
    pub(super) fn new(permits: Arc<Semaphore>, trusted: TrustedProxies) -> Arc<Self> {
        let limit = permits.available_permits();
        Arc::new(Self { permits, trusted, reserve: limit / 10, share: limit.div_ceil(128), held: Mutex::default() })
    }

    pub(super) fn is_trusted(&self, peer: IpAddr) -> bool {
        self.trusted.contains(peer)
    }

    pub(super) fn try_acquire(self: &Arc<Self>, peer: IpAddr) -> Option<Permit> {
        if self.is_trusted(peer) {
            return Permit::try_from_pool(&self.permits);
        }
        let (client, mut held) = (client_network(peer), self.held.lock());
        let has_its_share = held.get(&client).is_some_and(|count| *count >= self.share);
        if has_its_share && self.permits.available_permits() <= self.reserve {
            return None;
        }
        let permit = Arc::clone(&self.permits).try_acquire_owned().ok()?;
        *held.entry(client).or_default() += 1;
        Some(Permit { _permit: permit, holder: Some((Arc::clone(self), client)) })
    }
}

/// An IPv6 client can choose any address of its /64, so the whole network counts as one address.
fn client_network(peer: IpAddr) -> IpAddr {
    match peer {
        IpAddr::V4(_) => peer,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & (u128::MAX << 64)).into(),
    }
}

impl Permit {
    /// Takes a permit that counts against no address.
    pub(super) fn try_from_pool(permits: &Arc<Semaphore>) -> Option<Self> {
        Some(Self { _permit: Arc::clone(permits).try_acquire_owned().ok()?, holder: None })
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        if let Some((capacity, client)) = &self.holder
            && let Entry::Occupied(mut count) = capacity.held.lock().entry(*client)
        {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ipv6_network_is_one_address_and_a_trusted_proxy_is_none() {
        let capacity = Capacity::new(Arc::new(Semaphore::new(4096)), "10.0.0.1".parse().unwrap());
        let take_all = |prefix: &str, vary: bool| -> Vec<Permit> {
            let address = |n: u16| if vary { format!("{prefix}{n:x}") } else { prefix.to_owned() };
            (0..5000).filter_map(|n| capacity.try_acquire(address(n).parse().unwrap())).collect()
        };
        let held = [
            take_all("2001:db8:0:1::", true),
            take_all("2001:db8:0:2::", true),
            take_all("192.0.2.1", false),
            take_all("10.0.0.1", false),
        ];
        assert_eq!(held.each_ref().map(Vec::len), [3687, 32, 32, 345]);
        drop(held);
        assert!(capacity.held.lock().is_empty());
        assert_eq!(capacity.permits.available_permits(), 4096);
    }
}
