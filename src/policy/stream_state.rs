//! What the rules remember about one stream, for its later phases.

use std::cell::RefCell;
use std::net::IpAddr;

use uuid::Uuid;

use super::truth::Truth;

/// Truths in one word, at two bits each.
const PER_WORD: usize = 32;

/// There is one for each open stream. With most policies it allocates nothing.
#[derive(Debug)]
pub(crate) struct StreamState {
    /// The value of `client.ip`. Behind a trusted proxy, it differs from stream to stream.
    pub(crate) client_ip: Option<IpAddr>,
    truths: u64,
    /// Nil until its first use.
    request_id: Uuid,
    heap: Option<Box<Heap>>,
}

#[derive(Debug, Default)]
struct Heap {
    truths: Vec<u64>,
    /// In the order of their slots.
    held: Vec<HeldValue>,
    /// The sum of their lengths.
    held_len: usize,
}

/// The value of a variable of the request, kept for a rule on a later phase.
#[derive(Debug)]
pub(super) struct HeldValue {
    pub(super) slot: usize,
    /// Only the first copy, if all are equal.
    pub(super) bytes: Box<[u8]>,
    pub(super) copies: Copies,
}

/// Describes the values that one variable had.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Copies {
    pub(super) count: usize,
    pub(super) first_len: usize,
    pub(super) differ: bool,
    pub(super) is_secret: bool,
}

impl StreamState {
    pub(crate) fn new(client_ip: Option<IpAddr>) -> Self {
        Self { client_ip, truths: 0, request_id: Uuid::nil(), heap: None }
    }

    /// The bytes that it has allocated. This takes constant time.
    #[inline]
    pub(crate) fn heap_size(&self) -> usize {
        self.heap.as_deref().map_or(0, |Heap { truths, held, held_len }| {
            size_of::<Heap>()
                + truths.capacity() * size_of::<u64>()
                + held.capacity() * size_of::<HeldValue>()
                + held_len
        })
    }

    /// Each slot is set at most once, and is `No` until then.
    #[inline]
    pub(super) fn set_truth(&mut self, slot: usize, truth: Truth) {
        let word = match (slot / PER_WORD).checked_sub(1) {
            _ if truth == Truth::No => return,
            None => &mut self.truths,
            Some(word) => {
                let truths = &mut self.heap.get_or_insert_default().truths;
                truths.resize(truths.len().max(word + 1), 0);
                &mut truths[word]
            }
        };
        *word |= (truth as u64) << (slot % PER_WORD * 2);
    }

    #[inline]
    pub(super) fn truth(&self, slot: usize) -> Truth {
        let word = match (slot / PER_WORD).checked_sub(1) {
            None => Some(&self.truths),
            Some(word) => self.heap.as_ref().and_then(|heap| heap.truths.get(word)),
        };
        match word.map_or(0, |word| word >> (slot % PER_WORD * 2) & 3) {
            0 => Truth::No,
            1 => Truth::Maybe,
            _ => Truth::Yes,
        }
    }

    /// Its slot must be above those of the values that are held already.
    pub(super) fn hold(&mut self, value: HeldValue) {
        let heap = self.heap.get_or_insert_default();
        if heap.held.is_empty() {
            heap.held.reserve_exact(1);
        }
        heap.held_len += value.bytes.len();
        heap.held.push(value);
    }

    pub(super) fn held(&self, slot: usize) -> Option<&HeldValue> {
        let held = &self.heap.as_ref()?.held;
        held.binary_search_by_key(&slot, |value| value.slot).ok().map(|found| &held[found])
    }

    /// Frees the held values whose slots are not needed any more.
    #[inline]
    pub(super) fn release(&mut self, is_needed: impl Fn(usize) -> bool) {
        self.heap.take_if(|heap| {
            heap.held.retain(|value| is_needed(value.slot));
            heap.held_len = heap.held.iter().map(|value| value.bytes.len()).sum();
            heap.held.is_empty() && heap.truths.is_empty()
        });
    }

    /// The id, if a rule has used `${request.id}`.
    pub(crate) fn made_request_id(&self) -> Option<Uuid> {
        Some(self.request_id).filter(|id| !id.is_nil())
    }

    /// A version 4 UUID. It is unique, but its generator is not a cryptographic one.
    pub(super) fn request_id(&mut self) -> Uuid {
        thread_local!(static RANDOM: RefCell<fastrand::Rng> = RefCell::new(fastrand::Rng::with_seed(
            getrandom::u64().expect("the system has a source of randomness"),
        )));
        if self.request_id.is_nil() {
            let random = RANDOM.with_borrow_mut(|random| random.u128(..));
            self.request_id = uuid::Builder::from_random_bytes(random.to_ne_bytes()).into_uuid();
        }
        self.request_id
    }
}
