//! Earlier names, until their users have been changed.

impl super::Field<'_> {
    pub(crate) fn facts(&self) -> &Self {
        self
    }
}

impl super::HeaderList {
    pub(crate) fn facts(&self) -> super::Fields<'_> {
        self.iter()
    }
}
