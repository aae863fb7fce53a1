//! A large set of secret values, such as API keys.

use std::fmt;
use std::hash::Hasher;

use foldhash::HashSet;
use siphasher::sip128::{Hasher128, SipHasher13};

/// It holds only keyed 128-bit hashes of the values, so a lookup takes the same time however many
/// there are. The key is random: the time of a lookup says nothing about how close a guess was.
#[derive(Clone)]
pub(crate) struct ValueSet {
    hasher: SipHasher13,
    ignore_case: bool,
    hashes: HashSet<u128>,
}

impl ValueSet {
    pub(crate) fn new(ignore_case: bool) -> Self {
        let mut key = [0; 16];
        getrandom::fill(&mut key).expect("the system has a source of randomness");
        Self { hasher: SipHasher13::new_with_key(&key), ignore_case, hashes: HashSet::default() }
    }

    pub(crate) fn insert(&mut self, value: &[u8]) {
        self.hashes.insert(self.hash(value));
    }

    pub(super) fn contains(&self, value: &[u8]) -> bool {
        self.hashes.contains(&self.hash(value))
    }

    fn hash(&self, value: &[u8]) -> u128 {
        let mut hasher = self.hasher;
        match self.ignore_case {
            true => value.iter().for_each(|byte| hasher.write_u8(byte.to_ascii_lowercase())),
            false => hasher.write(value),
        }
        hasher.finish128().as_u128()
    }
}

impl fmt::Debug for ValueSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ValueSet({} values)", self.hashes.len())
    }
}
