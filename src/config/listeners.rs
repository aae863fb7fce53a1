//! A whole config: its listeners and their routes.

use std::sync::Arc;

use super::settings::ProxySettings;
use crate::relay::{OwnRoute, Router};

#[derive(Clone, Debug)]
pub(crate) struct Config {
    /// There is at least one.
    pub(crate) listeners: Vec<Listener>,
}

#[derive(Clone, Debug)]
pub(crate) struct Listener {
    /// `None` for the one listener of a config without `[[listener]]`.
    pub(crate) name: Option<String>,
    pub(crate) router: Arc<Router>,
    /// In the router's order. The last is the listener's own, for hosts that match no other.
    pub(crate) routes: Vec<Route>,
}

#[derive(Clone, Debug)]
pub(crate) struct Route {
    /// `None` for the listener's own.
    pub(crate) name: Option<String>,
    /// With all that the route inherits from its listener and from the top level.
    pub(crate) settings: ProxySettings,
}

impl Config {
    /// For the settings that apply to the whole process, and so are the same in every route.
    pub(crate) fn global(&self) -> &ProxySettings {
        self.listeners[0].settings()
    }

    /// Whether each route has an upstream. A listener with routes needs none of its own.
    pub(crate) fn has_upstreams(&self) -> bool {
        self.listeners.iter().all(|listener| {
            let routes = &listener.routes[..listener.router.routes.len().max(1)];
            routes.iter().all(|route| route.settings.has_upstream())
        })
    }

    pub(crate) fn routes(&self) -> impl Iterator<Item = &Route> {
        self.listeners.iter().flat_map(|listener| &listener.routes)
    }
}

impl From<ProxySettings> for Config {
    fn from(settings: ProxySettings) -> Self {
        let listener = Listener::new(None, settings, Router::default(), Vec::new());
        Self { listeners: vec![listener] }
    }
}

impl Listener {
    pub(super) fn new(
        name: Option<String>,
        settings: ProxySettings,
        router: Router,
        mut routes: Vec<Route>,
    ) -> Self {
        let router = Arc::new(Router { has_fallback: settings.has_upstream(), ..router });
        routes.push(Route { name: None, settings });
        if routes.len() > 1 {
            for (index, route) in routes.iter_mut().enumerate() {
                route.settings.relay.route = Some(OwnRoute { router: router.clone(), index });
            }
        }
        Self { name, router, routes }
    }

    pub(crate) fn settings(&self) -> &ProxySettings {
        &self.routes[self.routes.len() - 1].settings
    }
}
