//! Runs password hashes on blocking threads, behind a bounded queue that clients share fairly.
//!
//! A hash needs one of a few reusable buffers, which bounds both memory and processor use. Clients
//! take turns at the buffers, so a flood from one address delays another's login by one hash.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use tokio::sync::oneshot;
use wicketgate_engine::ports::Outage;

use super::hash::Memory;

/// How many hashes may wait. Beyond that, the client with the most of them loses its newest.
const MAX_WAITING: usize = 256;
/// How many hashes may run at once. Each has a buffer of 19 MiB, which the process keeps.
const MAX_RUNNING: usize = 4;

/// The process's queue. It leaves a core for other requests.
static QUEUE: LazyLock<Queue> = LazyLock::new(|| {
    Queue::new(std::thread::available_parallelism().map_or(1, |cores| cores.get() - 1).clamp(1, MAX_RUNNING))
});

/// A client's network. Requests without an address count as one client.
type Client = Option<String>;

/// Runs `work` on a blocking thread when it is `client`'s turn, or inline if there is no Tokio
/// runtime.
pub(super) async fn run_blocking<T: Send + 'static>(
    client: Client,
    work: impl FnOnce(&mut Memory) -> T + Send + 'static,
) -> Result<T, Outage> {
    thread_local!(static INLINE_MEMORY: RefCell<Memory> = RefCell::default());
    let Ok(runtime) = tokio::runtime::Handle::try_current() else { return Ok(INLINE_MEMORY.with_borrow_mut(work)) };
    let mut lease = QUEUE.join(client).await.map_err(|_| Outage::new("too many passwords are waiting to be hashed"))?;
    // The lease moves into the task, because cancelling the request does not stop the hash.
    let result = runtime.spawn_blocking(move || work(lease.memory())).await;
    result.map_err(|_| Outage::new("hashing was interrupted"))
}

#[derive(Clone)]
struct Queue(Arc<Mutex<State>>);

struct State {
    /// The buffers that are not in use. There are none while any hash waits.
    idle: Vec<Memory>,
    /// The clients that have hashes waiting, in the order of their turns.
    clients: VecDeque<(Client, VecDeque<oneshot::Sender<Lease>>)>,
}

/// The use of one buffer. Dropping the lease passes the buffer on, even if the request was
/// cancelled.
struct Lease {
    memory: Memory,
    /// `None` once the buffer has been taken back.
    queue: Option<Queue>,
}

impl Lease {
    fn memory(&mut self) -> &mut Memory {
        &mut self.memory
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let Some(queue) = self.queue.take() {
            queue.pass_on(std::mem::take(&mut self.memory));
        }
    }
}

impl Queue {
    fn new(buffers: usize) -> Self {
        Self(Arc::new(Mutex::new(State { idle: vec![Memory::new(); buffers], clients: VecDeque::new() })))
    }

    /// Asks for a buffer. The receiver fails if the request loses its place in a full queue.
    fn join(&self, client: Client) -> oneshot::Receiver<Lease> {
        let (sender, receiver) = oneshot::channel();
        let mut state = self.0.lock();
        match state.clients.iter_mut().find(|(other, _)| *other == client) {
            Some((_, waiting)) => waiting.push_back(sender),
            None => state.clients.push_back((client, [sender].into())),
        }
        match state.idle.pop() {
            Some(memory) => self.lend(&mut state, memory),
            None => state.enforce_bound(),
        }
        receiver
    }

    fn pass_on(&self, memory: Memory) {
        self.lend(&mut self.0.lock(), memory);
    }

    /// Gives the buffer to the next request that still waits, or else keeps it.
    fn lend(&self, state: &mut State, mut memory: Memory) {
        while let Some(sender) = state.next() {
            let Err(mut unwanted) = sender.send(Lease { memory, queue: Some(self.clone()) }) else { return };
            unwanted.queue = None;
            memory = std::mem::take(&mut unwanted.memory);
        }
        state.idle.push(memory);
    }
}

impl State {
    /// Takes the oldest request of the client whose turn it is, and sends that client to the back.
    fn next(&mut self) -> Option<oneshot::Sender<Lease>> {
        let (client, mut waiting) = self.clients.pop_front()?;
        let sender = waiting.pop_front();
        if !waiting.is_empty() {
            self.clients.push_back((client, waiting));
        }
        sender
    }

    /// Forgets cancelled requests. If too many remain, drops the newest of the longest line.
    fn enforce_bound(&mut self) {
        self.clients.iter_mut().for_each(|(_, waiting)| waiting.retain(|sender| !sender.is_closed()));
        if self.clients.iter().map(|(_, waiting)| waiting.len()).sum::<usize>() > MAX_WAITING
            && let Some((_, longest)) = self.clients.iter_mut().max_by_key(|(_, waiting)| waiting.len())
        {
            longest.pop_back();
        }
        self.clients.retain(|(_, waiting)| !waiting.is_empty());
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot::error::TryRecvError;

    use super::*;

    fn client(name: &str) -> Client {
        Some(name.to_owned())
    }

    #[test]
    fn a_flood_from_one_client_delays_another_by_one_hash() {
        let queue = Queue::new(1);
        let running = queue.join(client("flood")).try_recv().unwrap();
        let mut flood: VecDeque<_> = (0..1000).map(|_| queue.join(client("flood"))).collect();
        let mut other = queue.join(client("other"));
        flood.retain_mut(|place| matches!(place.try_recv(), Err(TryRecvError::Empty)));
        assert_eq!(flood.len(), MAX_WAITING - 1);

        drop(running);
        drop(flood.pop_front().unwrap().try_recv().unwrap());
        assert!(other.try_recv().is_ok());
    }

    #[test]
    fn cancelled_requests_keep_neither_a_place_nor_the_buffer() {
        let queue = Queue::new(1);
        let mut running = queue.join(None).try_recv().unwrap();
        running.memory().push(argon2::Block::default());
        drop((0..MAX_WAITING).map(|_| queue.join(None)).collect::<Vec<_>>());
        let (cancelled_early, cancelled_late, mut last) = (queue.join(None), queue.join(None), queue.join(None));
        drop(cancelled_early);
        drop(running);
        drop(cancelled_late);
        assert_eq!(last.try_recv().unwrap().memory().len(), 1, "the same buffer is used again");
    }
}
