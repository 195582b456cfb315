//! Input: a request and then up to four routes, each a line of the form `METHOD HOST PATH`.
//! A route's method and host may be empty.

use http::Method;
use percent_encoding::percent_decode_str;

use crate::config::route::{Router, Rule, normalize};

pub fn check(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else {
        return;
    };
    let mut lines = text.lines().filter_map(|line| {
        let (method, rest) = line.split_once(' ')?;
        let (host, path) = rest.split_once(' ')?;
        Some((method.parse::<Method>().ok(), host, path))
    });
    let Some((Some(method), host, path)) = lines.next() else {
        return;
    };
    let rule = |(method, host, path): (Option<Method>, &str, &str)| {
        Some(Rule {
            pattern: path.parse().ok()?,
            methods: Vec::from_iter(method),
            host: host.parse().ok(),
        })
    };
    let rules: Vec<_> = lines.take(4).filter_map(rule).collect();

    let mut paths = Vec::from_iter(normalized(path));
    for rule in &rules {
        paths.extend(examples(rule));
    }
    let router = Router::new(rules.clone());
    let singles = rules.iter().map(|rule| Router::new(vec![rule.clone()]));
    let singles: Vec<_> = singles.collect();
    for path in &paths {
        let takes = |single: &Router| single.find(&method, host, path).0 == 0;
        let first = singles.iter().position(takes).unwrap_or(rules.len());
        assert_eq!(router.find(&method, host, path).0, first, "{path:?}");
        for (rule, single) in rules.iter().zip(&singles) {
            let is_covered = rules.get(first).is_some_and(|taker| rule.covers(taker));
            assert!(!is_covered || takes(single), "{path:?} escapes {rule:?}");
        }
    }
}

/// Checks that the path loses only slashes, and that a second pass has nothing left to do.
fn normalized(path: &str) -> Option<String> {
    let normal = normalize(path).ok()?;
    let decoded = percent_decode_str(path).decode_utf8_lossy();
    let segments: Vec<_> = decoded.split('/').filter(|it| !it.is_empty()).collect();
    assert_eq!(normal, format!("/{}", segments.join("/")));
    assert!(!segments.contains(&".") && !segments.contains(&".."));
    assert_eq!(normalize(&escape(&normal)).as_ref(), Ok(&normal));
    Some(normal.into_owned())
}

/// Paths that Starlette would match with the rule's pattern. Checks that we do too.
fn examples(rule: &Rule) -> Vec<String> {
    let router = Router::new(vec![Rule {
        pattern: rule.pattern.clone(),
        methods: Vec::new(),
        host: None,
    }]);
    let example = |spanning| {
        let path = normalized(&escape(&fill(rule.pattern.as_str(), spanning)))?;
        assert_eq!(router.find(&Method::GET, "", &path).0, 0, "{path:?}");
        Some(path)
    };
    let fillings = ["", "a", "a/b", "/a/", "/"];
    fillings.into_iter().filter_map(example).collect()
}

/// Puts a value in each parameter's place.
fn fill(pattern: &str, spanning: &str) -> String {
    let mut path = String::new();
    for (index, piece) in pattern.split(['{', '}']).enumerate() {
        path += match piece.split_once(':') {
            _ if index % 2 == 0 => piece,
            Some((_, "int")) => "7",
            Some((_, "float")) => "7.5",
            Some((_, "uuid")) => "123e4567-e89b-12d3-a456-426614174000",
            Some((_, "path")) => spanning,
            _ => "a",
        };
    }
    path
}

fn escape(path: &str) -> String {
    path.replace('%', "%25").replace('#', "%23")
}
