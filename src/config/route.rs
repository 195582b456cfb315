//! Request line to route, with no I/O and no clock.
//!
//! A request's path goes through [`normalize`] once. [`Router::find`] then gives the first route
//! in file order whose pattern, methods and host all accept the request. [`Router::find_all`] adds
//! the routes of the other endpoints that an app might give the same path to.

mod host;
mod overrides;
mod path;
mod pattern;
mod root;
#[cfg(test)]
mod tests;
mod types;

use std::collections::HashMap;

use http::{HeaderMap, Method};

pub(crate) use host::HostPattern;
pub(crate) use path::normalize;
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
        let host = match (&self.host, &other.host) {
            (None, _) => true,
            (Some(_), None) => false,
            (Some(ours), Some(theirs)) => ours.covers(theirs),
        };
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
    all: Node,
    root_path: RootPath,
    /// The rules whose pattern starts with `root_path`.
    prefixed: Node,
    /// Those that some rule names.
    methods: Vec<Method>,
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
    path: &'a str,
}

impl Router {
    /// Takes the rules in file order. The fallback's index is the one after the last rule.
    pub(crate) fn new(rules: Vec<Rule>) -> Self {
        let (mut all, mut methods) = (Node::default(), Vec::new());
        for (index, rule) in rules.iter().enumerate() {
            all.insert(rule.pattern.segments(), index);
            for method in &rule.methods {
                if !methods.contains(method) {
                    methods.push(method.clone());
                }
            }
        }
        Self {
            rules,
            all,
            root_path: RootPath::default(),
            prefixed: Node::default(),
            methods,
        }
    }

    /// Lets each rule match with and without the prefix, whether or not its pattern has it.
    pub(crate) fn under(mut self, root_path: RootPath) -> Self {
        self.prefixed = Node::default();
        for (index, Rule { pattern, .. }) in self.rules.iter().enumerate() {
            if root_path.get().is_some_and(|it| pattern.starts_with(it)) {
                self.prefixed.insert(pattern.segments(), index);
            }
        }
        Self { root_path, ..self }
    }

    pub(crate) fn root_path(&self) -> &RootPath {
        &self.root_path
    }

    pub(crate) fn is_catch_all(&self, index: usize) -> bool {
        self.rules.get(index).is_some_and(|it| it.pattern.spans())
    }

    /// The methods that a request asks to be taken for, as far as a rule tells them apart.
    pub(crate) fn overrides(&self, headers: &HeaderMap, query: &str) -> Vec<Method> {
        match self.methods.as_slice() {
            [] => Vec::new(),
            known => overrides::named(known, headers, query),
        }
    }

    /// The index of the first matching route, or of the fallback. `host` may carry a port.
    pub(crate) fn find(&self, method: &Method, host: &str, normalized_path: &str) -> usize {
        self.find_all(method, host, normalized_path).0
    }

    /// The route that [`Self::find`] gives, and those that it may have to share the request with.
    pub(crate) fn find_all(&self, method: &Method, host: &str, path: &str) -> (usize, Vec<usize>) {
        let at = |path| Request { method, host, path };
        let inner = self.root_path.strip(path);
        let mut found = self.look_up(&self.all, at(inner));
        if self.root_path.get().is_none() {
            return found;
        }
        // A catch-all that is written one way must not hide a route that is written the other way.
        let outer = self.root_path.join(inner);
        let mut second = self.look_up(&self.prefixed, at(&outer));
        if (self.rank(second.0), found.0) > (self.rank(found.0), second.0) {
            std::mem::swap(&mut found, &mut second);
        }
        if self.rank(second.0) == self.rank(found.0) {
            found.1.extend([second.0].into_iter().chain(second.1));
        }
        let other = match self.root_path.cut(path) {
            Some(cut) => Some(self.look_up(&self.all, at(&cut))),
            // Under `uvicorn --root-path` the app routes by the whole of what the client sent.
            None if inner != path => Some(self.look_up(&self.all, at(path))),
            None => None,
        };
        match other {
            Some(whole) if inner != path && found.0 == self.rules.len() => return whole,
            Some((whole, _)) if inner != path && self.rank(whole) < self.rank(found.0) => {}
            Some((other, rivals)) => found.1.extend([other].into_iter().chain(rivals)),
            None => {}
        }
        found
    }

    /// How closely a rule describes a path, apart from the root path. None for the fallback.
    fn rank(&self, index: usize) -> Option<(usize, bool)> {
        let pattern = &self.rules.get(index)?.pattern;
        let root = self.root_path.get().filter(|it| pattern.starts_with(it));
        let shared = root.map_or(0, |root| path::segments(root).count());
        Some((pattern.literals().saturating_sub(shared), !pattern.spans()))
    }

    /// The first rule that takes the request. If an app's router might turn a value such as `+1`
    /// down, then also the rules whose endpoints it would try next.
    fn look_up(&self, tree: &Node, request: Request<'_>) -> (usize, Vec<usize>) {
        let rest = request.path.trim_start_matches('/');
        let first = self.search(tree, rest, &request, self.rules.len());
        let (mut last, mut later) = (first, Vec::new());
        let is_unsure = |rule: &Rule| !rule.pattern.is_certain_of(request.path);
        let inner = Request {
            path: self.root_path.strip(request.path),
            ..request
        };
        while self.rules.get(last).is_some_and(is_unsure) {
            let takes =
                |&it: &usize| self.rules[it].takes(&request) || self.rules[it].takes(&inner);
            last = (last + 1..self.rules.len())
                .find(takes)
                .unwrap_or(self.rules.len());
            later.push(last);
        }
        (first, later)
    }

    /// Recursion is as deep as the longest pattern, whatever the client sends.
    fn search(&self, node: &Node, rest: &str, request: &Request<'_>, best: usize) -> usize {
        let best = self.first(&node.open, request, best);
        if rest.is_empty() {
            return self.first(&node.ending, request, best);
        }
        let (segment, rest) = rest.split_once('/').unwrap_or((rest, ""));
        [node.literal.get(segment), node.variable.as_deref()]
            .into_iter()
            .flatten()
            .fold(best, |best, child| self.search(child, rest, request, best))
    }

    fn first(&self, candidates: &[usize], request: &Request<'_>, best: usize) -> usize {
        candidates
            .iter()
            .copied()
            .take_while(|&index| index < best)
            .find(|&index| self.rules[index].takes(request))
            .unwrap_or(best)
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
