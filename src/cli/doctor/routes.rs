//! The config's routes against the app's own. The middleware finds requests that lead to each
//! endpoint, and the gateway's router says which rules they would get.

use std::collections::{BTreeMap, BTreeSet};

use http::Method;

use super::finding::{Finding, Level, Topic};
use super::probe::{Answer, Endpoint, Prober, Survey, example_host, example_path};
use super::spool::Prepared;
use crate::config::route::{RootPath, normalize};
use crate::config::{Address, Config, Context, Policy, Route, Store};
use crate::reply::download::folder;

const ROUTES: Topic = Topic("routes");

pub(super) async fn check(
    config: &Config,
    server: &Address,
    routes: &[&Route],
    prepared: Option<&Prepared>,
) -> (Vec<Finding>, Option<Survey>) {
    let root = config.router.root_path();
    let patterns = routes.iter().filter_map(|route| route.path.as_deref());
    let patterns: Vec<_> = patterns.map(|it| root.strip(it)).collect();
    let methods = routes.iter().flat_map(|route| &route.methods);
    let methods: Vec<_> = methods.map(Method::as_str).collect();
    let mut cure = (routes
        .iter()
        .any(|it| it.path.is_some() && guards(&it.policy)))
    .then_some("give the app the middleware and the gateway's secret");
    // Litestar runs its middleware only for the paths that it knows.
    let ask_at =
        |prepared| (routes.iter()).flat_map(move |it| Prober::all(server, it, root, prepared));
    for prober in prepared.into_iter().flat_map(ask_at) {
        match prober.probe(Store::S3).await {
            Ok(Answer::Unaware) => continue,
            Ok(Answer::Proof) => match prober.survey(&patterns, &methods).await {
                Some(survey) => return (compare(config, server, &survey), Some(survey)),
                None => cure = Some("upgrade the spoolgate package in the app"),
            },
            _ => {}
        }
        break;
    }
    let text = format!("{server} does not list its endpoints, so the routes were not compared");
    let note = cure.filter(|_| !patterns.is_empty());
    (Vec::from_iter(note.map(|it| ROUTES.skip(text, it))), None)
}

fn compare(config: &Config, server: &Address, survey: &Survey) -> Vec<Finding> {
    let (mut config, mut findings) = (config.clone(), Vec::new());
    let is_served = |route: &Route| route.path.is_some() && route.policy.upstream.contains(server);
    if !config.routes.iter().any(is_served) {
        return findings;
    }
    let root: RootPath = survey.root_path.parse().unwrap_or_default();
    if let Some(path) = root.get().filter(|_| root != *config.router.root_path()) {
        let has_guards = (config.routes.iter()).any(|it| is_served(it) && guards(&it.policy));
        findings.push(ROUTES.finding(
            level(survey.strips_root && has_guards),
            format!("{server} has the root path {path}, which the config lacks"),
            format!("put root_path = {path:?} at the top of the config"),
        ));
        // The other findings are those that will be left after this cure.
        config.router = config.router.under(root.clone());
    }

    let hosts: BTreeSet<_> = config.routes.iter().map(example_host).collect();
    let mut unused: BTreeSet<_> = (0..config.routes.len()).collect();
    for endpoint in &survey.endpoints {
        let ways = ways(&config, endpoint, &hosts);
        unused.retain(|index| !ways.contains_key(index));
        if let Some(finding) = way_round(&config, server, endpoint, &ways)
            && !findings.contains(&finding)
        {
            findings.push(finding);
        }
    }
    if let Some(gap) = &survey.gap {
        findings.push(ROUTES.skip(format!("{server} {gap}"), ""));
        return findings;
    }
    let unused = unused.into_iter().map(|index| &config.routes[index]);
    let is_download = |path: &String| folder::find(&config.files, &example_path(path)).is_some();
    let unused = unused.filter(|it| is_served(it) && !it.path.iter().any(is_download));
    findings.extend(unused.map(|route| {
        ROUTES.warn(
            format!("route {:?} matches no endpoint of {server}", route.name),
            "correct its path, methods and place in the file, or remove it",
        )
    }));
    if findings.is_empty() {
        findings.push(ROUTES.ok(format!("the routes fit the endpoints of {server}")));
    }
    findings
}

/// Each route by which the endpoint can be reached, with a request that shows it.
fn ways(config: &Config, endpoint: &Endpoint, hosts: &BTreeSet<String>) -> BTreeMap<usize, String> {
    let mut ways = BTreeMap::new();
    for (verb, target) in &endpoint.requests {
        let (Ok(method), Ok(_)) = (verb.parse::<Method>(), normalize(target)) else {
            continue;
        };
        for host in hosts {
            let choice = config.choose(&method, host, target, &Context::default());
            // Any other request is refused, or gets the rules of several routes.
            if choice.is_one_route() {
                let host = if hosts.len() > 1 { host.as_str() } else { "" };
                (ways.entry(choice.route)).or_insert_with(|| format!("{verb} {host}{target}"));
            }
        }
    }
    ways
}

fn way_round(
    config: &Config,
    server: &Address,
    endpoint: &Endpoint,
    ways: &BTreeMap<usize, String>,
) -> Option<Finding> {
    let name = endpoint.name.as_ref()?;
    let ways = ways
        .iter()
        .map(|(&index, way)| (&config.routes[index], way));
    let ways = ways.filter(|(route, _)| route.policy.upstream.contains(server));
    // The fallback comes last, and a way with no route at all is the one to show.
    let ((ruled, _), (lax, way)) = ways.clone().rev().find_map(|lax| {
        let is_evaded = |it: &Route| it.path.is_some() && !lax.0.policy.upholds(&it.policy);
        Some((ways.clone().find(|(it, _)| is_evaded(it))?, lax))
    })?;
    // Two routes, or two hosts, may differ on purpose.
    let is_certain = lax.path.is_none() && ruled.host.is_none() && guards(&ruled.policy);
    Some(ROUTES.finding(
        level(is_certain),
        format!(
            "{way} reaches {name} by route {:?}, without the rules of {:?}",
            lax.name, ruled.name
        ),
        "widen that route, add one with the same rules, or narrow the app's own pattern",
    ))
}

/// Whether it has a rule about who may send, or about what a file may be.
fn guards(policy: &Policy) -> bool {
    policy.authorize.is_some() || policy.has_file_rule()
}

fn level(is_open: bool) -> Level {
    if is_open { Level::Fail } else { Level::Warn }
}
