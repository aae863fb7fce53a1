//! What the rules made of a connection's previous request.
//!
//! Most of what conditions test, such as the method, the authority or the user agent, is the same from
//! one request to the next. A condition is judged again only when a field that it read has changed.

use super::matcher::Truth;
use super::template::Sources;
use super::{Action, Check, Key, Subject, Test};
use crate::hpack::{Facts, Field, HeaderList, Name, same};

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

    /// The watched fields of a list, each with the bit of its name.
    #[inline(always)]
    fn find_in<'a>(&self, list: &'a HeaderList) -> impl Iterator<Item = (Reads, Field<'a>)> {
        list.facts().enumerate().filter_map(
            #[inline(always)]
            |(position, facts)| {
                let first =
                    self.firsts[usize::from(facts.bucket) % Facts::BUCKETS].checked_sub(1)?;
                let field = list.get(position)?;
                match facts.name {
                    Name::Other => Some((1 << self.place_of(field.name())?, field)),
                    _ => Some((1 << first, field)),
                }
            },
        )
    }

    #[inline(never)]
    fn place_of(&self, name: &[u8]) -> Option<usize> {
        self.keys.iter().position(|key| same(key.as_str().as_bytes(), name))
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
    /// By the number of the rule: its actions, with what they take from the client filled in.
    actions: Vec<(usize, Vec<Action>)>,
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
        for (name, field) in watch.find_in(request) {
            if count == self.fields.len() {
                if count == MAX_FIELDS {
                    // The next request, whatever it is, will not be taken for one of this shape.
                    self.fields[0].name = UNWATCHED;
                    return self.rulings.clear();
                }
                self.fields.push(Seen::default());
            }
            let seen = &mut self.fields[count];
            count += 1;
            is_reshaped |= std::mem::replace(&mut seen.name, name) != name;
            let (facts, value) = (field.name_facts(), field.value());
            // Bytes are compared only once the keyed hashes agree, so time tells a guesser nothing.
            if name & watch.by_value != 0
                && !(seen.hash == Some(facts.hash) && same(&seen.value, value))
            {
                let is_secret = field.is_never_indexed() || facts.name.is_credential();
                seen.keep(facts.hash, Some(value).filter(|_| !is_secret));
                changed |= name;
            }
        }
        if is_reshaped || count < self.fields.len() {
            self.fields.truncate(count);
            self.rulings.clear();
        } else if changed != 0 {
            for ruling in &mut self.rulings {
                ruling.take_if(|(_, reads)| *reads & changed != 0);
            }
        }
    }

    #[inline]
    pub(super) fn recall(&self, condition: usize) -> Option<Truth> {
        self.rulings.get(condition)?.map(|(truth, _)| truth)
    }

    /// How many of these rules, from the first on, are known not to match.
    #[inline]
    pub(super) fn cleared(&self, rules: &[usize]) -> usize {
        rules.iter().take_while(|&&rule| self.recall(rule) == Some(Truth::No)).count()
    }

    #[inline]
    pub(super) fn actions(
        &mut self,
        rule: usize,
        general: &[Action],
        sources: &mut Sources<'_>,
    ) -> &[Action] {
        let place =
            self.actions.iter().position(|(known, _)| *known == rule).unwrap_or_else(|| {
                self.actions.reserve_exact(1);
                self.actions.push((
                    rule,
                    general.iter().map(|action| action.for_client(sources)).collect(),
                ));
                self.actions.len() - 1
            });
        &self.actions[place].1
    }

    pub(super) fn note(&mut self, condition: usize, truth: Truth, reads: Reads) {
        if reads & UNWATCHED == 0 {
            self.rulings.resize(self.rulings.len().max(condition + 1), None);
            self.rulings[condition] = Some((truth, reads));
        }
    }
}

impl Seen {
    #[inline(never)]
    fn keep(&mut self, hash: u32, value: Option<&[u8]>) {
        let value = value.filter(|value| value.len() <= MAX_VALUE);
        self.hash = value.map(|_| hash);
        value.unwrap_or_default().clone_into(&mut self.value);
    }
}
