//! From `[[route]]` and `[defaults]` to routes with complete policies.
//!
//! A setting comes from the first of: the route, a flag, `[defaults]`, the top level, the
//! built-in default.

use std::collections::HashMap;

use super::diagnostics::{Diagnostics, Invalid};
use super::file::{File, RouteTable};
use super::policy::PolicyTable;
use super::read::{Key, Table};
use super::setting::{Listeners, Placed, from_file, from_flag, require};
use super::source::{Location, Source, Span};
use super::{Address, BodyKind, Mode, Origin, Overrides, Policy, ResumeIn, Route, Store, lint};
use crate::config::route::{Router, Rule};

const FALLBACK: &str = "default";

pub(super) fn build(
    file: &File,
    flags: &Overrides,
    source: &Source,
    listeners: &Listeners,
    diagnostics: &mut Diagnostics<'_>,
) -> (Vec<Route>, Router) {
    let nothing = PolicyTable::default();
    let defaults = file.defaults.get().unwrap_or(&nothing);
    let resolve = |own: Option<&PolicyTable>, diagnostics: &mut Diagnostics<'_>| {
        let layers = Layers {
            own,
            defaults,
            file,
            flags,
            source,
            origins: Vec::new(),
        };
        layers.resolve(listeners, diagnostics)
    };

    let (mut tables, mut rules, mut routes) = (Vec::new(), Vec::new(), Vec::new());
    for (table, span) in file.route.items() {
        require(table, &span, &["path"], diagnostics);
        let (policy, origins) = resolve(Some(&table.policy), diagnostics);
        let Some(rule) = rule(table, diagnostics) else {
            continue;
        };
        let path = rule.pattern.as_str();
        routes.push(Route {
            name: table.name.get().map_or(path, |name| &name.0).to_owned(),
            path: Some(path.to_owned()),
            methods: rule.methods.clone(),
            host: rule.host.as_ref().map(ToString::to_string),
            policy,
            origins,
        });
        rules.push(rule);
        tables.push(table);
    }
    let (policy, origins) = resolve(None, diagnostics);
    routes.push(Route {
        name: FALLBACK.to_owned(),
        path: None,
        methods: Vec::new(),
        host: None,
        policy,
        origins,
    });

    check_names(file, source, diagnostics);
    lint::policies(&tables, defaults, &routes, diagnostics);
    let root_path = file.root_path.get().and_then(|root| root.0.clone());
    let router = Router::new(rules).under(root_path.unwrap_or_default());
    lint::rules(&tables, router.rules(), &routes, source, diagnostics);
    (routes, router)
}

fn rule(table: &RouteTable, diagnostics: &mut Diagnostics<'_>) -> Option<Rule> {
    let (pattern, span) = table.path.spanned()?;
    if pattern.as_str().split('/').find(|text| !text.is_empty()) == Some(".spoolgate") {
        let message = "paths under /.spoolgate/ are the gateway's own";
        let hint = "for resumable uploads, set `resumable = true` on the app's own upload path";
        diagnostics.error(span, Invalid::new(message, hint));
    }
    let mut methods = Vec::new();
    for (verb, _) in table.methods.items() {
        if !methods.contains(&verb.0) {
            methods.push(verb.0.clone());
        }
    }
    Some(Rule {
        pattern: pattern.clone(),
        methods,
        host: table.host.get().cloned(),
    })
}

fn check_names(file: &File, source: &Source, diagnostics: &mut Diagnostics<'_>) {
    let mut seen = HashMap::new();
    for (name, span) in file.route.items().filter_map(|(t, _)| t.name.spanned()) {
        let name = name.0.as_str();
        let line = source.locate(&span).line;
        let message = match seen.insert(name, line) {
            _ if name == FALLBACK => format!("{name:?} is the name for requests with no route"),
            Some(first) => format!("the route on line {first} is already named {name:?}"),
            None => continue,
        };
        let hint = "the name is the route's metric label, so choose another";
        diagnostics.error(span, Invalid::new(message, hint));
    }
}

/// The places that one route's settings come from.
struct Layers<'a> {
    /// `None` for the fallback.
    own: Option<&'a PolicyTable>,
    defaults: &'a PolicyTable,
    file: &'a File,
    flags: &'a Overrides,
    source: &'a Source,
    origins: Vec<(&'static str, Origin)>,
}

type Select<T> = fn(&PolicyTable) -> &Key<T>;

impl<'a> Layers<'a> {
    fn resolve(
        mut self,
        listeners: &Listeners,
        diagnostics: &mut Diagnostics<'_>,
    ) -> (Policy, Vec<(&'static str, Origin)>) {
        let mut policy = Policy::default();
        self.inherit(&mut policy, self.defaults, Origin::Defaults);
        if let Some(own) = self.own {
            self.inherit(&mut policy, own, Origin::Route);
        }
        policy.scan = policy.scan.map(|it| it.anchored(&self.source.dir));
        if let Some(limit) = self.flags.max_body
            && !self.sets_itself(|table| &table.max_body)
        {
            policy.max_body = limit;
            self.note("max_body", Origin::Flag("--max-body"));
        }
        policy.upstream = self.upstream(listeners, diagnostics);
        self.inherit_health_check(&mut policy);
        if policy.resumable {
            self.imply_spool(&mut policy, diagnostics);
        }
        if policy.resumable && policy.body == BodyKind::Raw {
            let message =
                "a resumable upload reaches the app as a form, which body = \"raw\" rules out";
            let invalid =
                Invalid::new(message, "set body = \"form\" or \"any\" for the same route");
            diagnostics.error(self.key(|table| &table.body).span(), invalid);
        }
        if policy.scan.is_some() && policy.mode == Mode::Stream {
            self.refuse_scan(diagnostics);
        }
        if let Some(invalid) = self.missing_bucket(policy.store) {
            diagnostics.error(self.key(|table| &table.store).span(), invalid);
        }
        if policy.resumable && policy.resume_in == ResumeIn::Store && policy.store == Store::Disk {
            let hint = "set `store = \"s3\"` or `store = \"azure\"` for the same route";
            let invalid = Invalid::new("resume_in = \"store\" needs an object store", hint);
            diagnostics.error(self.key(|table| &table.resume_in).span(), invalid);
        }
        let sets = |keys: &[&str]| self.origins.iter().any(|(key, _)| keys.contains(key));
        policy.limits_fields = sets(&["max_field", "max_fields"]);
        policy.limits_files = sets(&["max_files"]) && policy.max_files < u64::MAX;
        policy.parses_forms = policy.mode == Mode::Spool
            || policy.body != BodyKind::Any
            || policy.has_file_rule()
            || policy.limits_fields
            || sets(&["max_file", "max_files"]);
        (policy, self.origins)
    }

    fn refuse_scan(&self, diagnostics: &mut Diagnostics<'_>) {
        let message =
            "`scan` needs the whole body first, and mode = \"stream\" passes it on as it comes";
        let inherits = !self.sets_itself(|table| &table.scan);
        let (span, hint) = match self.own.and_then(|own| own.mode.span()) {
            Some(mode) if inherits => (
                Some(mode),
                "set mode = \"spool\" or \"buffer\", or undo [defaults] here with `scan = false`",
            ),
            _ if inherits => (
                self.defaults.scan.span(),
                "set mode = \"spool\" or \"buffer\" in [defaults], or move `scan` to the routes that have it",
            ),
            _ => (
                self.key(|table| &table.scan).span(),
                "set mode = \"spool\" or \"buffer\" for the same route",
            ),
        };
        diagnostics.error(span, Invalid::new(message, hint));
    }

    fn missing_bucket(&self, store: Store) -> Option<Invalid> {
        let spool = self.file.spool.get();
        let has_s3 = spool.is_some_and(|table| table.s3.is_set());
        let has_azure = spool.is_some_and(|table| table.azure.is_set());
        let (noun, hint) = match (store, has_s3, has_azure) {
            (Store::S3, false, false) => ("bucket", "add a [spool.s3] table with a `bucket`"),
            (Store::S3, false, true) => ("bucket", "for [spool.azure], write store = \"azure\""),
            (Store::Azure, false, false) => (
                "container",
                "add a [spool.azure] table with an `account` and a `container`",
            ),
            (Store::Azure, true, false) => ("container", "for [spool.s3], write store = \"s3\""),
            _ => return None,
        };
        let message = format!("store = \"{store}\" needs a {noun} to store in");
        Some(Invalid::new(message, hint))
    }

    fn sets_itself<T>(&self, select: Select<T>) -> bool {
        self.own.is_some_and(|own| select(own).is_set())
    }

    /// The route's key if it is set, or else that of `[defaults]`.
    fn key<T>(&self, select: Select<T>) -> &'a Key<T> {
        let own = self.own.map(select).filter(|key| key.is_set());
        own.unwrap_or(select(self.defaults))
    }

    /// Takes the keys that `table` sets, with a note of where each came from.
    fn inherit(&mut self, policy: &mut Policy, table: &PolicyTable, at: fn(Location) -> Origin) {
        policy.overlay(table);
        for key in PolicyTable::keys() {
            if let Some(span) = table.span_of(key) {
                self.note(key, at(self.source.locate(&span)));
            }
        }
    }

    fn note(&mut self, name: &'static str, origin: Origin) {
        self.origins.retain(|(key, _)| *key != name);
        self.origins.push((name, origin));
    }

    fn upstream(
        &mut self,
        listeners: &Listeners,
        diagnostics: &mut Diagnostics<'_>,
    ) -> Vec<Address> {
        let placed: Vec<Placed> =
            if !self.flags.upstream.is_empty() && !self.sets_itself(|table| &table.upstream) {
                self.note("upstream", Origin::Flag("--upstream"));
                self.flags.upstream.iter().map(from_flag).collect()
            } else {
                self.upstream_in_file(diagnostics)
            };
        for (address, span) in &placed {
            let message = if address.is_ephemeral() {
                format!("the upstream {address} has port 0")
            } else if listeners.all().any(|(own, _)| own.receives(address)) {
                format!("the upstream {address} is the gateway's own listener")
            } else {
                continue;
            };
            let hint = "give the port that the app listens on; the gateway needs a different one";
            diagnostics.error(span.clone(), Invalid::new(message, hint));
        }
        placed.into_iter().map(|(address, _)| address).collect()
    }

    fn upstream_in_file(&mut self, diagnostics: &mut Diagnostics<'_>) -> Vec<Placed> {
        let mut key = self.key(|table| &table.upstream);
        if key.get().is_none() {
            key = &self.file.upstream;
            if let Some(span) = key.span() {
                self.note("upstream", Origin::TopLevel(self.source.locate(&span)));
            }
        }
        if key.get().is_none_or(|list| list.is_empty()) {
            let hint = "say where the app listens: put `upstream = \"127.0.0.1:8000\"` at the top \
                        of the config file, or pass --upstream";
            diagnostics.error(key.span(), Invalid::new("no upstream is set", hint));
        }
        from_file(key, &self.source.dir)
    }

    /// The top-level path says nothing about a route's own upstream, which may be another app.
    fn inherit_health_check(&mut self, policy: &mut Policy) {
        if let Some((path, span)) = self.file.health_check.spanned()
            && !self.key(|table| &table.health_check).is_set()
            && !self.sets_itself(|table| &table.upstream)
        {
            policy.health_check = path.0.as_ref().map(|path| path.0.clone());
            self.note("health_check", Origin::TopLevel(self.source.locate(&span)));
        }
    }

    fn imply_spool(&mut self, policy: &mut Policy, diagnostics: &mut Diagnostics<'_>) {
        let own = self.own.unwrap_or(self.defaults);
        let resumable: Span = self.key(|t| &t.resumable).span().unwrap_or_default();
        match own.mode.spanned() {
            _ if policy.mode == Mode::Spool => {}
            Some((mode, span)) => {
                let line = self.source.locate(&resumable).line;
                let invalid = Invalid::new(
                    format!("`resumable` (line {line}) needs mode = \"spool\", not \"{mode}\""),
                    "remove `mode`, or set `resumable = false` here",
                );
                diagnostics.error(span, invalid);
            }
            None => {
                policy.mode = Mode::Spool;
                self.note("mode", Origin::Resumable(self.source.locate(&resumable)));
            }
        }
    }
}
