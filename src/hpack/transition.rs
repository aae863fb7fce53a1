//! The earlier names of what has moved to `message`, until its users have been changed.
#![allow(dead_code)]

use super::{Field, FieldMeta, HeaderList};
use crate::message::{Name, Tag};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Facts {
    pub(crate) hash: u32,
    pub(crate) name_hash: u32,
    pub(crate) name: Name,
    pub(crate) bucket: u8,
    meta: FieldMeta,
    tag: Tag,
}

impl Facts {
    pub(crate) const BUCKETS: usize = Tag::BUCKETS;

    pub(crate) fn of_name(name: &[u8]) -> Self {
        let meta = FieldMeta::of_name(name);
        Self::new(meta, Tag::of_name(name, &meta))
    }

    #[inline(always)]
    fn new(meta: FieldMeta, tag: Tag) -> Self {
        let (name, bucket) = (tag.name(), tag.bucket() as u8);
        Self { hash: meta.hash, name_hash: meta.name_hash, name, bucket, meta, tag }
    }

    pub(crate) fn needs_validation(self) -> bool {
        self.tag.needs_validation()
    }

    pub(crate) fn name_is_unknown(self) -> bool {
        self.meta.name_is_unknown()
    }

    pub(crate) fn value_is_unknown(self) -> bool {
        self.meta.value_is_unknown()
    }
}

impl Name {
    pub(crate) fn is_credential(self) -> bool {
        FieldMeta::of_name(self.as_str().as_bytes()).is_credential()
    }
}

impl<'a> Field<'a> {
    pub(crate) fn named(name: &'a [u8], facts: &'a Facts, value: &'a [u8]) -> Self {
        Self::with_examined_name(name, &facts.meta, facts.tag, value)
    }

    #[inline(always)]
    pub(crate) fn facts(&self) -> Facts {
        Facts::new(self.meta(), self.tag())
    }

    #[inline(always)]
    pub(crate) fn name_facts(&self) -> Facts {
        Facts::new(self.name_meta(), self.tag())
    }
}

impl HeaderList {
    #[inline(always)]
    pub(crate) fn facts(&self) -> impl DoubleEndedIterator<Item = Facts> {
        (0..self.len()).map(|position| self.at(position).name_facts())
    }
}
