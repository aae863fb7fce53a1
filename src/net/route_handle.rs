//! The route of one connection, and how it follows reloads.

use std::sync::Arc;

use super::active_config::{ActiveConfig, ActiveListener, ActiveRoute};

#[derive(Clone)]
pub(super) struct RouteHandle {
    pub(super) config: Arc<ActiveConfig>,
    pub(super) listener_index: usize,
    pub(super) route_index: usize,
    /// The name by which the route was chosen.
    host: Option<Box<str>>,
}

impl RouteHandle {
    pub(super) fn choose(config: Arc<ActiveConfig>, listener: usize, host: Option<&str>) -> Self {
        let route_index = config.listeners[listener].router.choose(host.map(str::as_bytes));
        Self { config, listener_index: listener, route_index, host: host.map(Into::into) }
    }

    pub(super) fn listener(&self) -> &ActiveListener {
        &self.config.listeners[self.listener_index]
    }

    pub(super) fn get(&self) -> &ActiveRoute {
        &self.listener().routes[self.route_index]
    }

    /// Moves to the route that `config` would choose. If the connection has to end, says why; it
    /// then keeps the old route unless there is a new one.
    pub(super) fn follow(&mut self, config: &Arc<ActiveConfig>) -> Result<(), &'static str> {
        let (old, listeners) = (self.listener(), || config.listeners.iter());
        let by_name = listeners().position(|listener| listener.name == old.name);
        let index = by_name.or_else(|| listeners().position(|listener| listener.succeeds(old)));
        let index = index.ok_or("a reload removed the listener")?;
        let new = Self::choose(config.clone(), index, self.host.as_deref());
        if new.route_index == new.listener().router.routes.len()
            && !new.listener().router.has_fallback
        {
            return Err("a reload removed the route");
        }
        let old = std::mem::replace(self, new);
        if !self.listener().admits_all_of(old.listener()) {
            return Err("a reload changed which clients or destinations are allowed");
        }
        self.get().has_upstream_of(old.get()).then_some(()).ok_or("a reload changed the upstream")
    }
}
