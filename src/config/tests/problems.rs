use super::*;

#[track_caller]
fn assert_error(text: &str, line: usize, words: &str) {
    let report = parse(text).expect_err(text).to_string();
    assert!(report.contains(&format!("gate.toml:{line}: ")), "{report}");
    assert!(report.contains(words), "{report}");
    assert_eq!(report.matches("help:").count(), 1, "{report}");
}

/// The keys start on line 4.
fn route(keys: &str) -> String {
    format!("[[route]]\npath = '/a'\n{keys}")
}

fn warnings(text: &str) -> Vec<String> {
    let warnings = valid(text).warnings;
    warnings.iter().map(Warning::to_string).collect()
}

#[track_caller]
fn assert_warning(text: &str, line: usize, words: &str) {
    let all = warnings(text);
    let place = format!("gate.toml:{line}: ");
    let fits = matches!(&all[..], [one] if one.starts_with(&place) && one.contains(words));
    assert!(fits, "{all:?}");
}

#[test]
fn all_errors_come_at_once_with_their_source() {
    let text = route("max_body = '1,5 MB'\nmode = 'spol'\nmax_fils = 1");
    let report = parse(&text).unwrap_err().to_string();
    for words in [
        "max_body = '1,5 MB'",
        "\"spool\"?",
        "gate.toml:6",
        "3 errors",
    ] {
        assert!(report.contains(words), "{report}");
    }
}

#[test]
fn unknown_key_points_to_the_right_one() {
    assert_error(&route("max_bdy = 1"), 4, "did you mean `max_body`?");
    assert_error(&route("client_max_body_size = 1"), 4, "`max_body`?");
    assert_error("[[routes]]\npath = '/'", 2, "did you mean `route`?");
    assert_error("max_body = 1", 2, "belongs in [defaults] or [[route]]");
    assert_error(&route("threads = 1"), 4, "belongs in the top level");
    assert_error("[log]\nzzz = 1", 3, "format, access");
}

#[test]
fn syntax_errors_have_a_hint() {
    assert_error(&route("max_body = 10MB"), 4, "max_body = \"10MB\"");
    assert_error(&route("mode = “spool”"), 4, "straight quotes");
    assert_error(&route("enforce = False"), 4, "lower case");
    assert_error(&route("path = '/b'"), 4, "once");
}

#[test]
fn missing_upstream_is_reported_once() {
    let error = with_flags(&route(""), &Overrides::default()).unwrap_err();
    assert_eq!(error.to_string().matches("no upstream").count(), 1);
    assert_error(&route("upstream = []"), 4, "no upstream");
}

#[test]
fn unusable_upstreams_are_refused() {
    assert_error(&route("upstream = 'https://a'"), 4, "plain HTTP");
    assert_error(&route("upstream = 'http://a/api'"), 4, "has a path");
    assert_error(&route("upstream = 'a:0'"), 4, "port 0");
    assert_error(&route("upstream = 'localhost:8080'"), 4, "own listener");
}

#[test]
fn listeners_need_their_own_ports() {
    assert_error("admin = '127.0.0.1:8080'", 2, "also a listen address");
    assert_error("listen = '0.0.0.0:81'\nadmin = 81", 3, "also a listen");
    assert_error("listen = [81, 81]", 2, "already taken");
    assert_error("listen = []", 2, "nothing to listen on");
    valid("listen = '127.0.0.1:0'\nadmin = '127.0.0.1:0'");
}

#[test]
fn explicit_names_are_unique() {
    assert_error(&route("name = 'x'\n").repeat(2), 7, "route on line 4");
    assert_error(&route("name = 'default'"), 4, "requests with no route");
    valid(&route("").repeat(2));
}

#[test]
fn impossible_routes_are_refused() {
    assert_error(&route("store = 's3'"), 4, "[spool.s3]");
    assert_error(&route("resumable = true\nmode = 'stream'"), 5, "spool");
    assert_error(&route("allow_types = ['image/*', 'png']"), 4, "\"png\"");
    assert_error(&route("allow_types = 'image/jpg'"), 4, "image/jpeg");
    assert_error(&route("methods = 'POST, PUT'"), 4, "on its own");
    assert_error(&route("body_timeout = 0"), 4, "no time");
    assert_error("[[route]]\npath = '/.spoolgate/x'", 3, "gateway's own");
    assert_error("[[route]]\nname = 'x'", 2, "no `path`");
}

#[test]
fn a_gateway_has_one_object_store_and_routes_must_name_it() {
    let s3 = "[spool.s3]\nbucket = 'b'\n";
    let azure = "[spool.azure]\naccount = 'a'\ncontainer = 'c'\n";
    let with = |store: &str, table: &str| route(&format!("store = '{store}'\n{table}"));
    valid(&with("azure", azure));
    assert_error(&format!("{s3}{azure}"), 4, "one object store");
    assert_error(&with("azure", ""), 4, "add a [spool.azure]");
    assert_error(&with("azure", s3), 4, "write store = \"s3\"");
    assert_error(&with("s3", azure), 4, "write store = \"azure\"");
}

#[test]
fn settings_that_azure_cannot_work_with_are_refused() {
    let table = |lines: &str| format!("[spool.azure]\n{lines}");
    let named = |line: &str| table(&format!("account = 'a'\ncontainer = 'c'\n{line}"));
    assert_error(&table("account = 'a'"), 2, "no `container`");
    assert_error(&table("container = 'c'"), 2, "no `account`");
    assert_error(&table("account = 'a.b'\ncontainer = 'c'"), 3, "account's");
    assert_error(&table("account = 'a'\ncontainer = 'c/d'"), 4, "`prefix`");
    assert_error(&named("prefix = 'in box'"), 5, "signed URLs");
    assert_error(&named("endpoint = 'https://a.example/?sig=x'"), 5, "SAS");
}

#[test]
fn incomplete_tables_are_refused() {
    assert_error("[tls]\nlisten = 443\ncert = 'c'", 2, "no `key`");
    assert_error("[spool.s3]\nregion = 'r'", 2, "no `bucket`");
    assert_error("[[files]]\nprefix = '/'\ndir = 'd'", 3, "cannot be a");
}

#[test]
fn zero_limit_warns() {
    assert_warning("[defaults]\nmax_body = 0", 3, "nginx");
    assert_warning(&route("max_files = 0"), 4, "allows no files");
}

#[test]
fn key_with_no_effect_warns() {
    assert_warning(&route("handoff = 'manifest'"), 4, "mode = \"spool\"");
    assert_warning(&route("resume_for = '1h'"), 4, "resumable = true");
    assert_warning(&route("max_file = '2MiB'"), 4, "above `max_body` (1 MiB)");
    let useful = route("mode = 'buffer'\nspool_threshold = 1\nchecksum = 'sha256'");
    assert_eq!(warnings(&useful), [""; 0]);
}

#[test]
fn default_warns_only_if_no_route_can_use_it() {
    let text = |keys| format!("[defaults]\nhandoff = 'manifest'\n{}", route(keys));
    assert_warning(&text(""), 3, "no effect on any route");
    assert_warning(&text("mode = 'spool'\nhandoff = 'auto'"), 3, "any route");
    assert_eq!(warnings(&text("mode = 'spool'")), [""; 0]);
}

#[test]
fn route_that_cannot_match_as_meant_warns() {
    let shadowed = format!("[[route]]\npath = '/{{any}}'\n{}", route(""));
    assert_warning(&shadowed, 5, "shadowed by \"/{any}\" on line 3");
    assert_warning("[[route]]\npath = '/api/*'", 3, "{rest:path}");
    assert_warning(&route("methods = 'PSOT'"), 4, "PSOT");
}

#[test]
fn download_folder_around_the_spool_warns() {
    assert_warning("[[files]]\nprefix = '/f/'\ndir = '.'", 4, "secret");
}
