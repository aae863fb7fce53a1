//! The config file: the top level, `[[listener]]` tables and their routes. Each level starts from
//! the settings and rules of the one around it.

use std::collections::HashSet;

use super::builder::SettingsBuilder;
use super::declaration::{Location, ParsedSetting, SettingScope};
use super::document::{Node, SpannedError, Table};
use super::error::ConfigError;
use super::flags::Flags;
use super::folder::Folder;
use super::listeners::{Listener, Route};
use super::rules;
use super::schema::SCHEMA;
use super::settings::ProxySettings;
use super::values::word;
use crate::policy::Policy;
use crate::relay::{HostPattern, Router};

pub(super) struct FileReader<'a> {
    pub(super) folder: Folder<'a>,
    pub(super) flags: &'a Flags,
    /// False for a config that is only examined.
    pub(super) needs_upstream: bool,
}

/// The top level, a listener or a route, with what it inherits.
#[derive(Clone)]
struct Level<'a> {
    node: &'a Node,
    name: String,
    builder: SettingsBuilder,
    /// The rule tables of each level so far, with what the default names of its rules start with.
    rules: Vec<(String, &'a [Node])>,
}

struct ListenerLevel<'a> {
    own: Level<'a>,
    /// Each with its `sni` key.
    routes: Vec<(Level<'a>, &'a Node)>,
}

impl<'a> FileReader<'a> {
    /// The top level with the flags over it, and any listeners. Keys that flags override are still
    /// checked.
    pub(super) fn read(
        &self,
        root: &'a Node,
    ) -> Result<(SettingsBuilder, Vec<Listener>), SpannedError> {
        if let Some(step) = root.entries()?.iter().find(|entry| entry.key() == "step") {
            let problem = "this is a scenario, which `h2tap replay` runs, and no config";
            return Err(step.key_error(problem));
        }
        let mut table = root.table()?;
        let mut top = Level {
            node: root,
            name: String::new(),
            builder: SettingsBuilder::default(),
            rules: Vec::new(),
        };
        top.builder.settings.is_file_blank = root.entries()?.is_empty();
        self.read_level(&mut top, &mut table, SettingScope::Process)?;
        apply_flags(&mut top.builder, self.flags);
        let tables = tables(&mut table, "listener")?;
        table.finish()?;
        self.compile_rules(&mut top, None, &table)?;

        let levels = tables.iter().map(|node| self.read_listener(node, &top, &table));
        let mut levels = levels.collect::<Result<Vec<_>, _>>()?;
        share_secret_names(&mut levels);
        let mut listeners = Vec::new();
        for level in levels {
            listeners.push(self.build_listener(level, &listeners)?);
        }
        let listen = &top.builder.settings.listen;
        if let Some(first) = tables.first()
            && (self.flags.has("listen") || table.get("listen")?.is_some())
            && listeners.iter().all(|listener| listener.settings().listen != *listen)
        {
            first.warn(format!("every listener has its own address, so {listen} is not used"));
        }
        Ok((top.builder, listeners))
    }

    fn read_listener(
        &self,
        node: &'a Node,
        top: &Level<'a>,
        root: &Table<'_>,
    ) -> Result<ListenerLevel<'a>, SpannedError> {
        let (mut own, mut table) = (Level { node, ..top.clone() }, node.table()?);
        self.read_level(&mut own, &mut table, SettingScope::Listener)?;
        if own.builder.is_forward != Some(true) && own.builder.forward != top.builder.forward {
            return Err(node.error(ConfigError::NotForward));
        }
        let name = table.parse("name", word)?;
        own.name = name.unwrap_or_else(|| own.builder.settings.listen.to_string());
        own.name_rules(format!("{}/", own.name));
        let route_tables = tables(&mut table, "route")?;
        table.finish()?;
        self.compile_rules(&mut own, Some(top), root)?;

        let mut routes = Vec::new();
        for (number, node) in (1..).zip(route_tables) {
            let (mut route, mut table) = (Level { node, ..own.clone() }, node.table()?);
            let sni = table.require("sni")?;
            self.read_level(&mut route, &mut table, SettingScope::Route)?;
            route.name = table.parse("name", word)?.unwrap_or_else(|| format!("route-{number}"));
            route.name_rules(format!("{}/{}/", own.name, route.name));
            table.finish()?;
            self.compile_rules(&mut route, Some(&own), root)?;
            routes.push((route, sni));
        }
        Ok(ListenerLevel { own, routes })
    }

    fn read_level(
        &self,
        level: &mut Level<'a>,
        table: &mut Table<'a>,
        scope: SettingScope,
    ) -> Result<(), SpannedError> {
        let mut assignments = Vec::new();
        for setting in SCHEMA.iter() {
            let keys: Vec<&str> = setting.keys.iter().map(String::as_str).collect();
            let Some(node) = table.get_any(&keys)? else { continue };
            if scope > setting.scope {
                return Err(node.key_error(format!("`{}` {}", keys[0], setting.scope.advice())));
            }
            let is_replaced = scope == SettingScope::Process
                && setting.replaced_by.iter().any(|flag| self.flags.has(flag));
            assignments.extend(setting.read(node, Location { folder: self.folder, is_replaced })?);
        }
        apply(&mut level.builder, &assignments);
        level.rules.push((String::new(), tables(table, "rule")?));
        Ok(())
    }

    /// The outer levels' rules come first. They are read again, as the validation may differ.
    fn compile_rules(
        &self,
        level: &mut Level<'_>,
        outer: Option<&Level<'_>>,
        root: &Table<'_>,
    ) -> Result<(), SpannedError> {
        let validation = level.builder.settings.relay.validation;
        if level.rules.last().is_some_and(|(_, own)| own.is_empty())
            && level.builder.filter.when.is_none()
            && outer.is_some_and(|outer| outer.builder.settings.relay.validation == validation)
        {
            return Ok(());
        }
        let (mut all, mut names) = (Vec::new(), HashSet::new());
        for (prefix, tables) in &level.rules {
            let read = rules::read(tables, root, self.folder, validation)?;
            for (mut rule, node) in read.into_iter().zip(*tables) {
                let named = node.table()?.get("name")?;
                if named.is_none() {
                    rule.name.insert_str(0, prefix);
                }
                if !names.insert(rule.name.clone()) {
                    return Err(named.unwrap_or(node).error("an earlier rule has the same name"));
                }
                all.push(rule);
            }
        }
        let builder = &mut level.builder;
        // What the log's filter compares with a secret is secret, also where a rule copies it.
        (builder.filter.clone().build(&mut builder.redact, &mut builder.redact_query))
            .map_err(|error| level.node.error(ConfigError::Redact(error)))?;
        let policy = Policy::new(all, &mut builder.redact, &mut builder.redact_query)
            .map_err(|error| level.node.error(ConfigError::Redact(error)))?;
        builder.settings.relay.policy = policy.into();
        Ok(())
    }

    fn build_listener(
        &self,
        ListenerLevel { own, routes: levels }: ListenerLevel<'_>,
        earlier: &[Listener],
    ) -> Result<Listener, SpannedError> {
        let settings = own.build(self.needs_upstream && levels.is_empty())?;
        for other in earlier {
            let (name, address) =
                (other.name.as_deref().unwrap_or_default(), &other.settings().listen);
            if address.overlaps(&settings.listen) {
                let node = own.node.table()?.get("listen")?.unwrap_or(own.node);
                return Err(node.error(format!("the listener `{name}` already has {address}")));
            }
            if name == own.name {
                let problem =
                    format!("an earlier listener is called `{name}`; give this one another `name`");
                return Err(own.node.error(problem));
            }
        }
        let (mut router, mut routes) = (Router::default(), Vec::<Route>::new());
        for (level, sni) in levels {
            if routes.iter().any(|route| route.name.as_ref() == Some(&level.name)) {
                return Err(level.node.error("an earlier route has the same name"));
            }
            router.routes.push(patterns(sni, &settings, &router)?);
            if settings.forward.is_some() && level.builder.settings.upstream.is_some() {
                return Err(level.node.error(ConfigError::ForwardWith("an upstream")));
            }
            let settings = level.build(self.needs_upstream)?;
            routes.push(Route { name: Some(level.name), settings });
        }
        Ok(Listener::new(Some(own.name), settings, router, routes))
    }
}

impl Level<'_> {
    fn name_rules(&mut self, prefix: String) {
        if let Some(own) = self.rules.last_mut() {
            own.0 = prefix;
        }
    }

    fn build(&self, needs_upstream: bool) -> Result<ProxySettings, SpannedError> {
        match self.builder.clone().build() {
            Ok(settings) if needs_upstream && !settings.has_upstream() => {
                Err(self.node.error("`upstream` is missing"))
            }
            built => built.map_err(|error| self.node.error(error)),
        }
    }
}

/// A route's `sni`, unless it can never match.
fn patterns(
    sni: &Node,
    listener: &ProxySettings,
    earlier: &Router,
) -> Result<Vec<HostPattern>, SpannedError> {
    if listener.tls.is_none() && listener.forward.is_none() {
        return Err(sni.error("the route can never match: a plaintext listener gets no SNI"));
    }
    if sni.items().is_empty() {
        return Err(sni.error("must not be empty"));
    }
    sni.parse_each(|text| {
        if listener.forward.is_none() && text.trim().parse::<std::net::IpAddr>().is_ok() {
            return Err("it can never match: clients send no SNI for an IP address".to_owned());
        }
        let pattern: HostPattern = text.parse()?;
        let mut tunnelled = listener.forward.iter().flat_map(|forward| &forward.tunnel_hosts);
        if tunnelled.any(|hosts| hosts.covers(&pattern)) {
            sni.warn(format!(
                "`{pattern}` is in `tunnel_host`, so this route's rules do not see its tunnels"
            ));
        }
        match earlier.routes.iter().flatten().find(|other| other.covers(&pattern)) {
            Some(other) => Err(format!(
                "`{pattern}` can never match, because an earlier route has `{other}`; put this route first"
            )),
            None => Ok(pattern),
        }
    })
}

/// There is one log, so a name that is secret in one route is hidden in all.
fn share_secret_names(listeners: &mut [ListenerLevel<'_>]) {
    let mut builders = Vec::new();
    for ListenerLevel { own, routes } in listeners {
        builders.push(&mut own.builder);
        builders.extend(routes.iter_mut().map(|(route, _)| &mut route.builder));
    }
    let union = |names: fn(&SettingsBuilder) -> &Vec<String>| -> Vec<String> {
        let all: HashSet<&String> = builders.iter().flat_map(|builder| names(builder)).collect();
        all.into_iter().cloned().collect()
    };
    let all = (union(|builder| &builder.redact), union(|builder| &builder.redact_query));
    for builder in builders {
        (builder.redact, builder.redact_query) = all.clone();
    }
}

/// The tables under a key, which may be written in the plural.
fn tables<'a>(table: &mut Table<'a>, key: &str) -> Result<&'a [Node], SpannedError> {
    Ok(table.get_any(&[key, &format!("{key}s")])?.map_or(&[], Node::items))
}

pub(super) fn apply_flags(builder: &mut SettingsBuilder, flags: &Flags) {
    apply(builder, flags.given.iter().map(|(_, assignment)| assignment));
}

fn apply<'a>(builder: &mut SettingsBuilder, layer: impl IntoIterator<Item = &'a ParsedSetting>) {
    builder.layer(|builder| layer.into_iter().for_each(|assignment| assignment.apply(builder)));
}
