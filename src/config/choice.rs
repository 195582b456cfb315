//! The route of a request that the app could read in more than one way.
//!
//! The gateway cannot know which endpoint such a request will reach. So the request must pass the
//! `authorize`, `rate` and `max_body` of each candidate. Its body is inspected only once, by the
//! route that upholds the other rules of all. If there is no such route, it is refused.

use http::Method;

use super::{BodyKind, Config, Limit, Policy};

/// What a request's route depends on.
#[derive(Default)]
pub(crate) struct Question<'a> {
    pub(crate) method: Method,
    pub(crate) host: &'a str,
    /// Normalized.
    pub(crate) path: &'a str,
    /// What an app that honours a method override would take for the method.
    pub(crate) overrides: Vec<Method>,
    /// What an app that believes its proxy would take for the host, if that is another.
    pub(crate) forwarded_host: Option<&'a str>,
    /// The size of the upload, if it is known.
    pub(crate) size: Option<u64>,
}

pub(crate) struct Choice {
    /// An index into `Config::routes`.
    pub(crate) route: usize,
    /// Another route that the request may belong to, whose rules `route` does not uphold.
    pub(crate) conflict: Option<usize>,
    /// The other routes whose `authorize` and `rate` it must pass too.
    pub(crate) also: Vec<usize>,
    /// The least that another route allows, if that is less than `route` does.
    pub(crate) max_body: Option<Limit>,
}

impl Config {
    pub(crate) fn choose(&self, question: &Question<'_>) -> Choice {
        let Question { host, path, .. } = *question;
        let (first, mut rivals) = self.router.find_all(&question.method, host, path);
        let methods = [&question.method].into_iter().chain(&question.overrides);
        let hosts = [host].into_iter().chain(question.forwarded_host);
        let readings = methods.flat_map(|method| hosts.clone().map(move |host| (method, host)));
        for (method, host) in readings.skip(1) {
            let (other, its_rivals) = self.router.find_all(method, host, path);
            rivals.extend([other].into_iter().chain(its_rivals));
        }
        let policy = |index: usize| &self.routes[index].policy;
        // A reading that finds no route names no endpoint, and another app never gets the request.
        rivals.retain(|&it| {
            self.routes[it].path.is_some() && policy(it).upstream == policy(first).upstream
        });

        let candidates = || [first].into_iter().chain(rivals.iter().copied());
        let others = |route: usize| candidates().filter(move |&it| it != route);
        let conflict = |route: usize| {
            others(route).find(|&other| !inspects_for(policy(route), policy(other), question.size))
        };
        // Among equals, a route says more about the endpoint than the fallback does.
        let named = candidates().filter(|&it| self.routes[it].path.is_some());
        let route = named.chain([first]).find(|&it| conflict(it).is_none());
        let route = route.unwrap_or(first);

        let mut also: Vec<_> = others(route).collect();
        also.retain(|&other| !admits_for(policy(route), policy(other)));
        also.sort_unstable();
        also.dedup();
        // Narrower routes raise the `max_body` of a catch-all on purpose.
        let binds = |&it: &usize| route != first || !self.router.is_catch_all(it);
        let limits = others(route).filter(binds).map(policy);
        let max_body = limits.filter(|it| it.enforce).map(|it| it.max_body).min();
        Choice {
            route,
            conflict: conflict(route),
            also,
            max_body: max_body.filter(|it| *it < policy(route).max_body),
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

fn admits_for(ours: &Policy, theirs: &Policy) -> bool {
    (theirs.authorize.is_none() || ours.authorize == theirs.authorize)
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
        && ours.max_files <= theirs.max_files
        && ours.max_fields <= theirs.max_fields
        && (ours.require_length || !theirs.require_length || size.is_some())
        && among(&ours.allow_types, &theirs.allow_types)
        && among(&ours.allow_extensions, &theirs.allow_extensions)
        && at_most(ours.max_pixels, theirs.max_pixels)
        && at_most(ours.max_decoded, theirs.max_decoded)
        && (ours.scan.is_some() || theirs.scan.is_none());
    !theirs.enforce || size == Some(0) || (ours.enforce && body)
}
