//! The route of a request that the app could read in more than one way.
//!
//! The gateway cannot know which endpoint such a request will reach. So the request must pass the
//! `authorize`, `rate` and `max_body` of each candidate. Its body is inspected only once, by the
//! route that upholds the other rules of all. If there is no such route, it is refused.

use std::iter::repeat;

use http::{HeaderMap, Method};

use super::route::{decode, overrides};
use super::{BodyKind, Config, Limit, Policy};

/// What an app may heed besides a request's method, host and target.
#[derive(Default)]
pub(crate) struct Context<'a> {
    /// They may name another method.
    pub(crate) headers: Option<&'a HeaderMap>,
    /// What an app that believes its proxy would take for the host, if that is another.
    pub(crate) forwarded_host: Option<&'a str>,
    /// The size of the upload, if it is known.
    pub(crate) size: Option<u64>,
}

/// Routes are indexes into `Config::routes`.
pub(crate) struct Choice {
    pub(crate) route: usize,
    /// The route of the plainest reading.
    pub(crate) first: usize,
    /// Another route that the request may belong to, whose rules `route` does not uphold.
    pub(crate) conflict: Option<usize>,
    /// The other routes whose `authorize` and `rate` it must pass too.
    pub(crate) also: Vec<usize>,
    /// The limit, if it is not that of `route`.
    pub(crate) max_body: Option<Limit>,
}

impl Choice {
    /// Whether the rules of `route` are all that the request must pass.
    pub(crate) fn is_one_route(&self) -> bool {
        self.conflict.is_none() && self.also.is_empty() && self.max_body.is_none()
    }
}

impl Config {
    /// `target` is the path and the query, as they were sent.
    pub(crate) fn choose(
        &self,
        method: &Method,
        host: &str,
        target: &str,
        with: &Context,
    ) -> Choice {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let path = decode(path);
        let (first, mut rivals) = self.router.find(method, host, &path);
        let named = overrides::named(self.router.rules(), with.headers, query);
        let hosts = [host].into_iter().chain(with.forwarded_host);
        let methods = [method].into_iter().chain(&named);
        for (method, host) in methods.flat_map(|it| repeat(it).zip(hosts.clone())).skip(1) {
            let (other, its_rivals) = self.router.find(method, host, &path);
            rivals.extend(its_rivals.into_iter().chain([other]));
        }
        let policy = |index: usize| &self.routes[index].policy;
        // Another app never gets the request.
        rivals.retain(|&it| it != first && policy(it).upstream == policy(first).upstream);
        rivals.sort_unstable();
        rivals.dedup();

        let candidates = || [first].into_iter().chain(rivals.iter().copied());
        let others = |route: usize| candidates().filter(move |&it| it != route);
        // Routes loosen `[defaults]` on purpose. As a rival it counts only where it guards.
        let is_defaults = |it: usize| it != first && self.routes[it].path.is_none();
        let inspects = |&it: &usize| !is_defaults(it) || policy(it).has_file_rule();
        let conflict = |route: usize| {
            let mut others = others(route).filter(inspects);
            others.find(|&it| !inspects_for(policy(route), policy(it), with.size))
        };
        // Among equals, a route says more about the endpoint than the fallback does.
        let fit = candidates().filter(|&it| conflict(it).is_none());
        let route = fit.min_by_key(|&it| self.routes[it].path.is_none());
        let route = route.unwrap_or(first);

        let also = others(route).filter(|&it| match is_defaults(it) {
            true => !authorizes_for(policy(route), policy(it)),
            false => !admits_for(policy(route), policy(it)),
        });
        // Narrower routes raise the `max_body` of a catch-all on purpose.
        let binds = |&it: &usize| {
            it == first || !self.router.is_catch_all(it) || (route != first && !is_defaults(it))
        };
        let limits = candidates().filter(binds).map(policy);
        let max_body = limits.filter(|it| it.enforce).map(|it| it.max_body).min();
        Choice {
            route,
            first,
            conflict: conflict(route),
            also: also.collect(),
            max_body: max_body.filter(|it| *it != policy(route).max_body),
        }
    }
}

impl Policy {
    /// Whether this refuses each upload that `other` does. May miss a case.
    pub(crate) fn upholds(&self, other: &Self) -> bool {
        admits_for(self, other)
            && inspects_for(self, other, None)
            && (self.max_body <= other.max_body || !other.enforce)
    }
}

fn authorizes_for(ours: &Policy, theirs: &Policy) -> bool {
    theirs.authorize.is_none() || ours.authorize == theirs.authorize
}

fn admits_for(ours: &Policy, theirs: &Policy) -> bool {
    authorizes_for(ours, theirs)
        && (theirs.rate.is_none() || !theirs.enforce || (ours.enforce && ours.rate == theirs.rate))
}

/// Whether `ours` refuses each body of this size that `theirs` does, apart from `max_body`.
fn inspects_for(ours: &Policy, theirs: &Policy, size: Option<u64>) -> bool {
    fn at_most<T: PartialOrd>(ours: Option<T>, theirs: Option<T>) -> bool {
        theirs.is_none() || (ours.is_some() && ours <= theirs)
    }
    let within = |ours: Limit, theirs: Limit| ours <= theirs || at_most(size, theirs.get());
    let among = |ours: &Option<Vec<String>>, theirs: &Option<Vec<String>>| match (ours, theirs) {
        (Some(ours), Some(theirs)) => ours.iter().all(|item| theirs.contains(item)),
        (_, theirs) => theirs.is_none(),
    };
    let reads_alike = match theirs.body {
        // A raw route does not look for the files of a form.
        BodyKind::Any => ours.body != BodyKind::Raw || !theirs.has_file_rule(),
        kind => ours.body == kind,
    };
    let body = reads_alike
        && (ours.limits_files || !theirs.limits_files)
        && within(ours.max_file, theirs.max_file)
        && (!theirs.limits_fields || (ours.limits_fields && ours.max_field <= theirs.max_field))
        && (ours.max_files <= theirs.max_files || !theirs.parses_forms)
        && (ours.max_fields <= theirs.max_fields || !theirs.parses_forms)
        && (ours.require_length || !theirs.require_length || size.is_some())
        && among(&ours.allow_types, &theirs.allow_types)
        && among(&ours.allow_extensions, &theirs.allow_extensions)
        && at_most(ours.max_pixels, theirs.max_pixels)
        && at_most(ours.max_decoded, theirs.max_decoded)
        && (ours.scan.is_some() || theirs.scan.is_none());
    !theirs.enforce || size == Some(0) || (ours.enforce && body)
}
