//! Writing the proxy's recordings as pcapng.

mod files;
mod recorder;
mod tap;
mod turn;

pub(crate) use files::RecordError;
pub(crate) use recorder::Recorder;
pub(crate) use tap::Tap;
