use super::*;
use crate::config::read::Table;

fn load_bytes(bytes: &[u8]) -> Result<Config, ConfigError> {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("gate.toml");
    std::fs::write(&path, bytes).unwrap();
    load(&path, &Overrides::default())
}

fn setting(route: &Route, key: &str) -> String {
    let setting = route.settings().into_iter().find(|s| s.key == key).unwrap();
    format!("{} ({})", setting.value, setting.origin)
}

#[test]
fn an_upstream_is_enough() {
    let flags = Overrides {
        upstream: vec![tcp("app:80")],
        ..Overrides::default()
    };
    let config = from_flags(&flags).unwrap();
    assert_eq!(config.listen, [tcp("127.0.0.1:8080")]);
    assert_eq!(config.admin, None);
    let cwd = std::env::current_dir().unwrap();
    assert_eq!(config.spool.dir, cwd.join("spool"));
    let [fallback] = config.routes.as_slice() else {
        panic!("expected only the fallback");
    };
    assert_eq!(fallback.name, "default");
    assert_eq!(setting(fallback, "max_body"), "1 MiB (built-in)");
    assert_eq!(setting(fallback, "upstream"), "app:80 (flag --upstream)");
}

#[test]
fn every_encoding_and_line_ending_loads() {
    let text = "upstream = 'app:80'\r\n[[route]]\r\npath = '/café'\r\n";
    for text in [text.to_owned(), format!("\u{feff}{text}")] {
        let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let (little, big): (Vec<u8>, Vec<u8>) = (utf16(u16::to_le_bytes), utf16(u16::to_be_bytes));
        for bytes in [text.as_bytes(), &little, &big] {
            assert_eq!(load_bytes(bytes).unwrap().routes[0].name, "/café");
        }
    }
}

#[test]
fn legacy_encoding_is_refused_with_its_line() {
    let error = load_bytes(b"upstream = 'app:80'\n# caf\xe9\n").unwrap_err();
    let expected = "gate.toml:2: this is not valid UTF-8";
    assert!(error.to_string().contains(expected), "{error}");
}

#[test]
fn relative_paths_start_at_the_file() {
    let config = valid(
        "listen = []\nadmin = 'unix:./admin.sock'\n\
         [tls]\nlisten = '0.0.0.0:443'\ncert = 'tls/cert.pem'\nkey = '/etc/key.pem'\n\
         [spool]\ndir = 'tmp'\n[spool.s3]\nbucket = 'b'\nprefix = '/in/box/'\n\
         [[files]]\nprefix = '/media'\ndir = 'media'",
    );
    assert_eq!(config.listen, []);
    let admin = config.admin.unwrap().to_string();
    assert_eq!(admin, "unix:/srv/app/admin.sock");
    let tls = config.tls.unwrap();
    assert_eq!(tls.certificates[0].cert, Path::new("/srv/app/tls/cert.pem"));
    assert_eq!(tls.certificates[0].key, Path::new("/etc/key.pem"));
    assert_eq!(config.spool.dir, Path::new("/srv/app/tmp"));
    assert_eq!(config.spool.bucket.unwrap().prefix, "in/box");
    assert_eq!(config.files[0].prefix, "/media/");
    assert_eq!(config.files[0].dir, Path::new("/srv/app/media"));
}

#[test]
fn settings_name_their_origin() {
    let config = valid("[defaults]\nrate = '10/min'\n[[route]]\npath = '/a'\nmax_body = '5MB'");
    let shown = ["upstream", "rate", "max_body"].map(|key| setting(&config.routes[0], key));
    let expected = [
        "127.0.0.1:8000 (top level, gate.toml:1)",
        "10/min ([defaults], gate.toml:3)",
        "5 MB (route, gate.toml:6)",
    ];
    assert_eq!(shown, expected);
}

#[test]
fn flags_beat_defaults_but_not_a_route() {
    let flags = Overrides {
        upstream: vec![tcp("flag:1")],
        max_body: Some(Limit::bytes(7)),
        ..Overrides::default()
    };
    let text = "[defaults]\nmax_body = 1\nupstream = 'defaults:1'\n\
                [[route]]\npath = '/own'\nmax_body = 2\nupstream = 'own:1'\n\
                [[route]]\npath = '/heir'";
    let routes = with_flags(text, &flags).unwrap().routes;
    let shown = |route: &Route| format!("{} {}", route.policy.upstream[0], route.policy.max_body);
    let shown: Vec<_> = routes.iter().map(shown).collect();
    assert_eq!(shown, ["own:1 2 bytes", "flag:1 7 bytes", "flag:1 7 bytes"]);
}

#[test]
fn route_switches_off_what_it_inherits() {
    let config = valid(
        "[defaults]\nauthorize = '/auth'\nrate = '1/s'\nallow_types = 'image/*'\n\
         [[route]]\npath = '/a'\nauthorize = false\nrate = 'off'\nallow_types = false",
    );
    let (route, fallback) = (&config.routes[0].policy, &config.routes[1].policy);
    assert!(route.authorize.is_none() && route.rate.is_none() && route.allow_types.is_none());
    assert!(!route.parses_forms);
    assert_eq!(fallback.authorize.as_deref(), Some("/auth"));
}

#[test]
fn forms_are_parsed_only_where_something_needs_it() {
    assert!(!policy("mode = 'buffer'\nchecksum = 'sha256'").parses_forms);
    for keys in ["mode = 'spool'", "max_files = 3", "allow_extensions = 'a'"] {
        assert!(policy(keys).parses_forms, "{keys}");
    }
}

#[test]
fn resumable_implies_spool_over_an_inherited_mode() {
    let config = valid("[defaults]\nmode = 'buffer'\n[[route]]\npath = '/a'\nresumable = true");
    let mode = setting(&config.routes[0], "mode");
    assert_eq!(mode, "spool (implied by resumable, gate.toml:6)");
}

#[test]
fn router_indexes_the_routes() {
    let config = valid("[[route]]\npath = '/a/{id}'\nmethods = 'post'");
    let name = |method| &config.routes[config.router.find(&method, "", "/a/1").0].name;
    assert_eq!(name(http::Method::POST), "/a/{id}");
    assert_eq!(name(http::Method::PUT), "default");
}

#[test]
fn settings_list_every_policy_key() {
    let settings = valid("").routes[0].settings();
    let keys: Vec<_> = settings.iter().map(|setting| setting.key).collect();
    assert_eq!(keys, policy::PolicyTable::keys());
}

#[test]
fn schema_describes_every_route_key_and_no_other() {
    let schema = schema();
    let route = &schema["definitions"]["RouteTable"];
    assert_eq!(route["required"], serde_json::json!(["path"]));
    assert_eq!(route["additionalProperties"], false);
    for key in file::RouteTable::keys() {
        assert!(route["properties"][key]["description"].is_string(), "{key}");
    }
}

#[test]
fn reference_page_has_every_key() {
    let page = include_str!("../../../docs/reference/configuration.md");
    for key in file::places().into_iter().flat_map(|(_, keys)| keys) {
        let spellings = [format!("`{key}`"), format!("{key}]")];
        assert!(spellings.iter().any(|text| page.contains(text)), "{key}");
    }
}
