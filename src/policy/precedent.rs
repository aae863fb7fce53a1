//! What the rules made of a connection's previous request.
//!
//! Most of what conditions test, such as the method, the authority or the user agent, is the same
//! from one request to the next. A condition is judged again only when a field that it read changes.

use super::additions::Additions;
use super::matcher::Truth;
use super::{Check, Key, Subject, Test};
use crate::hpack::{Facts, HeaderList, Name, same};

/// Bounds on what a connection keeps. Beyond them, conditions are judged afresh.
const MAX_FIELDS: usize = 16;
const MAX_VALUE: usize = 256;

/// The watched fields on whose values a truth hangs, one bit for each name.
pub(super) type Reads = u64;

/// It hangs on something that is not watched.
pub(super) const UNWATCHED: Reads = 1 << 63;

/// The names that a policy's conditions test in requests.
#[derive(Debug)]
pub(super) struct Watch {
    keys: Vec<Key>,
    /// One more than the place in `keys` of the first name in each bucket, or 0.
    firsts: [u8; Facts::BUCKETS],
    /// The names whose values matter, and not only their number.
    by_value: Reads,
}

impl Watch {
    /// Watches what a test reads, unless a rule before it `may_write` that.
    pub(super) fn add(&mut self, test: &Test, may_write: impl Fn(&Key) -> bool) -> Reads {
        let Some(key) = test.key() else { return 0 };
        if may_write(&key) || self.keys.len() + 2 > UNWATCHED.ilog2() as usize {
            return UNWATCHED;
        }
        let authority = key.is_authority().then(|| self.bit_of(Key::new(":authority")));
        let reads = self.bit_of(key) | authority.unwrap_or(0);
        match &test.check {
            Check::Text(_, text) if text.is_secret => UNWATCHED,
            Check::Text(Subject::Field(_), text) if text.matchers.is_empty() => 0,
            _ => {
                self.by_value |= reads;
                reads
            }
        }
    }

    fn bit_of(&mut self, key: Key) -> Reads {
        let place = self.keys.iter().position(|known| *known == key).unwrap_or_else(|| {
            let first = &mut self.firsts[usize::from(key.facts.bucket)];
            self.keys.push(key);
            if *first == 0 {
                *first = self.keys.len() as u8;
            }
            self.keys.len() - 1
        });
        1 << place
    }

    /// The bit of a field's name, if that is watched.
    #[inline(always)]
    fn bit(&self, facts: Facts, list: &HeaderList, position: usize) -> Option<Reads> {
        let first = self.firsts[usize::from(facts.bucket) % Facts::BUCKETS].checked_sub(1)?;
        match facts.name {
            Name::Other => Some(1 << self.place_of(list, position)?),
            _ => Some(1 << first),
        }
    }

    #[inline(never)]
    fn place_of(&self, list: &HeaderList, position: usize) -> Option<usize> {
        self.keys.iter().position(|key| key.names(&list.at(position)))
    }
}

impl Default for Watch {
    fn default() -> Self {
        Self { keys: Vec::new(), firsts: [0; _], by_value: 0 }
    }
}

/// There is one for each connection, and it is good for one policy.
#[derive(Debug, Default)]
pub(crate) struct Precedent {
    /// The previous request's watched fields, in order.
    fields: Vec<Seen>,
    /// By the number of the condition.
    rulings: Vec<Option<(Truth, Reads)>>,
    /// What [`Self::cleared`] last found.
    cleared: usize,
    /// With the number of each rule that takes values from the client.
    additions: Vec<(usize, Option<Additions>)>,
}

#[derive(Debug, Default)]
struct Seen {
    name: Reads,
    /// `None` if the value was not kept.
    hash: Option<u32>,
    value: Vec<u8>,
}

impl Precedent {
    /// Moves on to the next request, and forgets the truths that it may overturn.
    #[inline(never)]
    pub(super) fn advance(&mut self, watch: &Watch, request: &HeaderList) {
        let (mut count, mut changed, mut is_reshaped) = (0, 0, false);
        for (position, facts) in request.facts().enumerate() {
            let Some(name) = watch.bit(facts, request, position) else { continue };
            if self.fields.get(count).is_none_or(|seen| seen.name != name) {
                is_reshaped = true;
                self.fields.truncate(count);
                // No request will be taken for one of the same shape as this.
                if count == MAX_FIELDS {
                    self.fields[0].name = UNWATCHED;
                    break;
                }
                self.fields.push(Seen { name, ..Seen::default() });
            }
            if name & watch.by_value != 0 && !self.fields[count].update(request, position) {
                changed |= name;
            }
            count += 1;
        }
        if is_reshaped || count < self.fields.len() {
            self.fields.truncate(count);
            self.rulings.clear();
            self.cleared = 0;
        } else if changed != 0 {
            for ruling in &mut self.rulings {
                ruling.take_if(|(_, reads)| *reads & changed != 0);
            }
            self.cleared = 0;
        }
    }

    #[inline]
    pub(super) fn recall(&self, condition: usize) -> Option<Truth> {
        self.rulings.get(condition)?.map(|(truth, _)| truth)
    }

    /// How many of the rules on requests, from the first on, are known not to match.
    #[inline]
    pub(super) fn cleared(&mut self, plan: &[usize]) -> usize {
        while plan.get(self.cleared).is_some_and(|&rule| self.recall(rule) == Some(Truth::No)) {
            self.cleared += 1;
        }
        self.cleared
    }

    #[inline(always)]
    pub(super) fn additions(
        &mut self,
        rule: usize,
        make: impl FnOnce() -> Option<Additions>,
    ) -> Option<&Additions> {
        let place =
            self.additions.iter().position(|(known, _)| *known == rule).unwrap_or_else(|| {
                self.additions.reserve_exact(1);
                self.additions.push((rule, make()));
                self.additions.len() - 1
            });
        self.additions[place].1.as_ref()
    }

    pub(super) fn note(&mut self, condition: usize, truth: Truth, reads: Reads) {
        if reads & UNWATCHED == 0 {
            self.rulings.resize(self.rulings.len().max(condition + 1), None);
            self.rulings[condition] = Some((truth, reads));
        }
    }
}

impl Seen {
    /// Takes the value of the next request's field, and says whether it is the same.
    #[inline(always)]
    fn update(&mut self, request: &HeaderList, position: usize) -> bool {
        // Bytes are compared only once the keyed hashes agree, so time tells a guesser nothing.
        let field = request.at(position);
        let is_same =
            self.hash == Some(field.name_facts().hash) && same(&self.value, field.value());
        if !is_same {
            self.keep(request, position);
        }
        is_same
    }

    #[inline(never)]
    fn keep(&mut self, request: &HeaderList, position: usize) {
        let field = request.get(position).filter(|field| {
            let is_secret = field.is_never_indexed() || field.known_name().is_credential();
            !is_secret && field.value().len() <= MAX_VALUE
        });
        self.hash = field.map(|field| field.name_facts().hash);
        field.map_or(&[][..], |field| field.value()).clone_into(&mut self.value);
    }
}
