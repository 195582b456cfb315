use std::borrow::Cow;

use proptest::prelude::*;

use super::path::BadPath;
use super::*;

/// Reads `"[METHOD,METHOD ][host]/pattern"`.
fn rule(text: &str) -> Rule {
    let (methods, target) = text.split_once(' ').unwrap_or(("", text));
    let (host, path) = target.split_at(target.find('/').unwrap());
    let methods = methods.split_terminator(',');
    Rule {
        pattern: path.parse().unwrap(),
        methods: methods.map(|method| method.parse().unwrap()).collect(),
        host: (!host.is_empty()).then(|| host.parse().unwrap()),
    }
}

fn router(rules: &[&str]) -> Router {
    Router::new(rules.iter().copied().map(rule).collect())
}

fn post(router: &Router, path: &str) -> usize {
    router
        .find(&Method::POST, "example.com", &normalize(path).unwrap())
        .0
}

#[track_caller]
fn assert_takes(pattern: &str, taken: &[&str], left: &[&str]) {
    let router = router(&[pattern]);
    for path in taken {
        assert_eq!(post(&router, path), 0, "{pattern} should take {path}");
    }
    for path in left {
        assert_eq!(post(&router, path), 1, "{pattern} should leave {path}");
    }
}

#[test]
fn path_is_decoded_once_and_its_slashes_are_folded() {
    for (raw, normal) in [
        ("/%75pload", "/upload"),
        ("/a%2Fb", "/a/b"),
        ("/a%252Fb", "/a%2Fb"),
        ("//a///b/", "/a/b"),
        ("/a%2F%2F", "/a"),
        ("///", "/"),
        ("/a%23+%zz", "/a#+%zz"),
        ("/caf%C3%A9", "/café"),
        ("/%FF", "/\u{fffd}"),
        ("/.../.a", "/.../.a"),
    ] {
        assert_eq!(normalize(raw).unwrap(), normal);
    }
}

#[test]
fn plain_path_is_borrowed() {
    for path in ["/", "/users/7", "/users/7/"] {
        assert!(matches!(normalize(path), Ok(Cow::Borrowed(_))));
    }
}

#[test]
fn path_with_two_readings_is_refused() {
    for (raw, error) in [
        ("/a/../b", BadPath::DotSegment),
        ("/a/.", BadPath::DotSegment),
        ("/a/%2e%2E/b", BadPath::DotSegment),
        ("/a%2F..%2Fb", BadPath::DotSegment),
        ("/upload#x", BadPath::Fragment),
        ("/upload%0A", BadPath::LineFeed),
        ("/a%0ab/c", BadPath::LineFeed),
        ("%2Fupload", BadPath::Relative),
        ("", BadPath::Relative),
    ] {
        assert_eq!(normalize(raw), Err(error), "{raw}");
    }
}

#[test]
fn literals_are_exact_but_for_slashes() {
    assert_takes("/a.b/", &["/a.b", "//a.b/"], &["/A.b", "/axb", "/a.b/c"]);
    assert_takes("/", &["/", "//"], &["/a"]);
}

#[test]
fn parameters_follow_their_type() {
    assert_takes("/{a}", &["/x", "/%FF", "/%0D"], &["/", "/x/y", "/x%2Fy"]);
    assert_takes(
        "/{a:int}",
        &["/007", "/-1", "/+1", "/1.0", "/%D9%A1"],
        &["/me", "/1.5", "/-", "/2024-01-01"],
    );
    assert_takes(
        "/{a:float}",
        &["/1", "/1.5", "/1.", "/.5", "/1e3", "/-inf"],
        &["/e", "/1.2.3", "/info"],
    );
    let uuids = [
        "/123e4567-e89b-12d3-a456-426614174000",
        "/123E4567E89B12D3A456426614174000",
    ];
    assert_takes("/{a:uuid}", &uuids, &["/123e4567"]);
    assert_takes("/{a}.png", &["/x.y.png"], &["/.png", "/xpng", "/a/b.png"]);
}

#[test]
fn path_parameter_may_be_empty_or_cross_slashes() {
    assert_takes("/f/{p:path}", &["/f/", "/f/a/b", "/f/%FF"], &["/fx", "/"]);
    assert_takes("/f/{p:path}/x", &["/f//x", "/f/a/b/x"], &["/f/ax"]);
    assert_takes("/{p:path}", &["/", "/a/b"], &[]);
}

#[test]
fn first_match_wins_over_a_narrower_one() {
    let router = router(&["/u/{id:int}", "/u/{name}", "/u/me", "/{rest:path}", "/x"]);
    let found = ["/u/1", "/u/me", "/x"].map(|path| post(&router, path));
    assert_eq!(found, [0, 1, 3]);
}

#[test]
fn get_takes_head_and_other_methods_fall_through() {
    let router = router(&["GET /a", "POST,PUT /a"]);
    let find = |method: &str| router.find(&method.parse().unwrap(), "", "/a").0;
    assert_eq!(["HEAD", "PUT", "post", "DELETE"].map(find), [0, 1, 1, 2]);
}

#[test]
fn host_ignores_case_port_and_a_final_dot() {
    let router = router(&["Example.com/", "*.example.com/", "[::1]/"]);
    for (host, index) in [
        ("EXAMPLE.com:8080", 0),
        ("example.com.", 0),
        ("example.com:1:2", 0),
        ("a.b.Example.com:1", 1),
        ("[::1]", 2),
        ("[::1]:80", 2),
        ("notexample.com", 3),
        ("", 3),
    ] {
        assert_eq!(router.find(&Method::GET, host, "/").0, index, "{host}");
    }
}

#[test]
fn malformed_patterns_are_refused() {
    for text in "a /{a /a} /{} /{1a} /{a:x} /{a}/{a} /a?b /a/../b /{{a}}".split(' ') {
        assert!(text.parse::<Pattern>().is_err(), "{text}");
    }
}

#[test]
fn wider_rule_covers_narrower() {
    for (wide, narrow) in [
        ("/a/{rest:path}", "POST /a/b/{c}"),
        ("/{a}", "/{b:int}"),
        ("/{a:int}", "/7"),
        ("GET /a", "HEAD /a/"),
        ("*.example.com/a", "x.example.com/a"),
    ] {
        assert!(rule(wide).covers(&rule(narrow)), "{wide}");
        assert!(!rule(narrow).covers(&rule(wide)), "{narrow}");
    }
}

#[test]
fn each_of_a_thousand_routes_is_found() {
    let rules = (0..1000).map(|n| rule(&format!("/{{tenant}}/r{n}/{{id}}")));
    let router = Router::new(rules.collect());
    for n in 0..=1000 {
        assert_eq!(post(&router, &format!("/acme/r{n}/7")), n);
    }
}

fn path_of(parts: &'static [&'static str]) -> impl Strategy<Value = String> {
    prop::collection::vec(prop::sample::select(parts), 0..4).prop_map(|parts| {
        let named = parts.iter().zip(["p", "q", "r"]);
        let parts: Vec<_> = named.map(|(part, name)| part.replace('_', name)).collect();
        format!("/{}", parts.join("/"))
    })
}

proptest! {
    #[test]
    fn index_and_covering_agree_with_trying_every_rule(
        patterns in prop::collection::vec(
            path_of(&["a", "1", "{_}", "{_:int}", "{_:path}", "a{_}", "{_:path}1"]),
            1..6,
        ),
        paths in prop::collection::vec(path_of(&["a", "1", "a1", "b"]), 16),
    ) {
        let rules: Vec<_> = patterns.iter().map(|text| rule(text)).collect();
        let router = Router::new(rules.clone());
        for path in &paths {
            let takes = |rule: &Rule| rule.pattern.matches(path);
            let first = rules.iter().position(takes).unwrap_or(rules.len());
            prop_assert_eq!(post(&router, path), first);
            for narrow in rules.iter().filter(|rule| takes(rule)) {
                prop_assert!(rules.iter().filter(|wide| wide.covers(narrow)).all(takes));
            }
        }
    }
}
