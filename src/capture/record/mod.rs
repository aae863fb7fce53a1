//! Writing the proxy's recordings as pcapng.

mod batch;
mod files;
mod recorder;
mod tap;

pub(crate) use files::RecordError;
pub(crate) use recorder::Recorder;
pub(crate) use tap::Tap;
