//! Reaching an upstream.

mod dial;
mod guard;
mod health;
mod parent_proxy;
mod race;

pub(crate) use dial::{DialError, Dialer};
pub(super) use dial::{Path, resolve};
pub(super) use guard::{Forbidden, Guard, is_localhost};
pub(super) use health::Health;
pub(super) use parent_proxy::{ParentProxies, ProxyVariableError};
