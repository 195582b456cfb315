//! Request line to route, with no I/O and no clock.
//!
//! [`Router::find`] gives the first route in file order whose pattern, methods and host all accept
//! a request, and its rivals: the routes of the other endpoints that an app might give it to.

mod host;
pub(crate) mod overrides;
mod path;
mod pattern;
mod root;
#[cfg(test)]
mod tests;
mod types;

use std::collections::HashMap;
use std::ops::Range;

use http::Method;

pub(crate) use host::{HostPattern, split_port};
use path::fold;
pub(crate) use path::{decode, normalize};
use pattern::Segment;
pub(crate) use pattern::{BadPattern, Pattern};
pub(crate) use root::RootPath;

/// The requests that one route takes.
#[derive(Debug, Clone)]
pub(crate) struct Rule {
    pub(crate) pattern: Pattern,
    /// Empty for any method.
    pub(crate) methods: Vec<Method>,
    pub(crate) host: Option<HostPattern>,
}

impl Rule {
    /// Whether this rule certainly takes every request that `other` would.
    pub(crate) fn covers(&self, other: &Self) -> bool {
        let methods = match other.methods.as_slice() {
            [] => self.methods.is_empty(),
            methods => methods.iter().all(|method| self.takes_method(method)),
        };
        let theirs = other.host.as_ref().map_or("", |it| &it.0);
        let host = self.host.as_ref().is_none_or(|it| it.matches(theirs));
        methods && host && self.pattern.covers(&other.pattern)
    }

    fn takes(&self, request: &Request<'_>) -> bool {
        self.takes_method(request.method)
            && self.host.as_ref().is_none_or(|h| h.matches(request.host))
            && self.pattern.matches(request.path)
    }

    /// Ignores case, because some servers turn `post` into `POST` before the app sees it.
    fn takes_method(&self, method: &Method) -> bool {
        let is = |other: &Method| method.as_str().eq_ignore_ascii_case(other.as_str());
        self.methods.is_empty()
            || self.methods.iter().any(is)
            || (is(&Method::HEAD) && self.methods.contains(&Method::GET))
    }
}

/// Finds a request's route. A tree of path segments narrows the rules to the few that could
/// match, so the cost follows the depth of the path and not the number of routes.
#[derive(Debug, Clone)]
pub(crate) struct Router {
    rules: Vec<Rule>,
    tree: Node,
    root_path: RootPath,
}

#[derive(Debug, Clone, Default)]
struct Node {
    literal: HashMap<Box<str>, Node>,
    variable: Option<Box<Node>>,
    /// Rules whose pattern ends here, in file order.
    ending: Vec<usize>,
    /// Rules that go on from here with a `path` parameter, in file order.
    open: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Request<'a> {
    method: &'a Method,
    host: &'a str,
    /// Decoded, with the slashes that the client sent.
    sent: &'a str,
    /// One reading of `sent`, with its slashes folded.
    path: &'a str,
}

impl Router {
    /// Takes the rules in file order. The fallback's index is the one after the last rule.
    pub(crate) fn new(rules: Vec<Rule>) -> Self {
        let mut tree = Node::default();
        for (index, rule) in rules.iter().enumerate() {
            tree.insert(rule.pattern.segments(), index);
        }
        let root_path = RootPath::default();
        Self {
            rules,
            tree,
            root_path,
        }
    }

    /// Takes the prefix off each pattern that has it, as `find` does with a path.
    pub(crate) fn under(mut self, root_path: RootPath) -> Self {
        for Rule { pattern, .. } in &mut self.rules {
            if let Ok(inner) = root_path.strip(pattern.as_str()).parse() {
                *pattern = inner;
            }
        }
        Self {
            root_path,
            ..Self::new(self.rules)
        }
    }

    pub(crate) fn rules(&self) -> &[Rule] {
        &self.rules
    }

    pub(crate) fn root_path(&self) -> &RootPath {
        &self.root_path
    }

    /// The fallback is one too.
    pub(crate) fn is_catch_all(&self, index: usize) -> bool {
        self.rules.get(index).is_none_or(|it| it.pattern.spans())
    }

    /// The indexes of the route and of its rivals. `host` may carry a port, and `sent` is decoded.
    pub(crate) fn find(&self, method: &Method, host: &str, sent: &str) -> (usize, Vec<usize>) {
        let read = |path: &str| {
            self.look_up(&Request {
                method,
                host,
                sent,
                path,
            })
        };
        let all = |path: &str| {
            let (first, rivals) = read(path);
            rivals.into_iter().chain([first])
        };
        let (root, whole) = (&self.root_path, fold(sent));
        let inner = root.strip(&whole);
        let (first, mut rivals) = read(inner);
        // Under `uvicorn --root-path` the app routes by the whole path, and an endpoint's own path
        // may begin with the prefix. Honest requests have these readings too, so a later catch-all
        // must not claim them.
        for other in [&whole, root.strip(inner)]
            .into_iter()
            .filter(|it| *it != inner)
        {
            rivals.extend(all(other).filter(|&it| it < first || !self.is_catch_all(it)));
        }
        if let Some(cut) = root.cut(sent).filter(|it| it != inner) {
            rivals.extend(all(&cut).chain(all(root.strip(&cut))));
        }
        (first, rivals)
    }

    /// The first rule that takes the request. If an app's router might turn its spelling down,
    /// then also the rules whose endpoints it would try next.
    fn look_up(&self, request: &Request<'_>) -> (usize, Vec<usize>) {
        let (rest, fallback) = (request.path.trim_start_matches('/'), self.rules.len());
        let next = |from| self.search(&self.tree, rest, request, from..fallback);
        let first = next(0);
        let (mut index, mut rivals, mut is_claimed) = (first, Vec::new(), false);
        while let Some(Rule { pattern, .. }) = self.rules.get(index) {
            let is_usual = pattern.is_usual(request.path);
            let has_slashes = pattern.has_slashes_of(request.path, request.sent);
            if index != first && (!is_claimed || has_slashes || pattern.spans()) {
                rivals.push(index);
            }
            // Slashes alone do not bring in the fallback: a route may leave out its endpoint's last.
            is_claimed |= is_usual;
            if is_usual && has_slashes {
                break;
            }
            index = next(index + 1);
        }
        rivals.extend((!is_claimed && first != fallback).then_some(fallback));
        (first, rivals)
    }

    /// The first rule in `range` that takes the request, or else the range's end. Recursion is as
    /// deep as the longest pattern, whatever the client sends.
    fn search(&self, node: &Node, rest: &str, request: &Request<'_>, range: Range<usize>) -> usize {
        let ending = node.ending.iter().filter(|_| rest.is_empty());
        let takes = |it: &usize| range.contains(it) && self.rules[*it].takes(request);
        let best = node.open.iter().chain(ending).copied().filter(takes).min();
        let (segment, below) = rest.split_once('/').unwrap_or((rest, ""));
        let children = [node.literal.get(segment), node.variable.as_deref()];
        let children = children.into_iter().flatten().filter(|_| !rest.is_empty());
        children.fold(best.unwrap_or(range.end), |best, child| {
            self.search(child, below, request, range.start..best)
        })
    }
}

impl Node {
    fn insert(&mut self, segments: &[Segment], rule: usize) {
        match segments {
            [] => self.ending.push(rule),
            [Segment::Spanning(_), ..] => self.open.push(rule),
            [Segment::Literal(text), rest @ ..] => {
                let child = self.literal.entry(text.as_str().into()).or_default();
                child.insert(rest, rule);
            }
            [Segment::Any | Segment::Shaped(_), rest @ ..] => {
                self.variable.get_or_insert_default().insert(rest, rule);
            }
        }
    }
}
