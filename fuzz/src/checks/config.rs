//! Input: a config file.

use http::Method;

use crate::config::{Config, Mode, Route};
use crate::input::load;

pub fn check(input: &[u8]) {
    let config = match load(input) {
        Ok(config) => config,
        Err(error) => return assert!(error.to_string().starts_with("error:")),
    };
    check_promises(&config);

    // The file means the same after a Windows editor has saved it.
    if let Some(text) = str::from_utf8(input)
        .ok()
        .filter(|it| !it.contains(['\0', '\r']))
    {
        let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let saved: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(settings(&load(&saved).unwrap()), settings(&config));
    }
}

/// What the rest of the gateway takes for granted.
fn check_promises(config: &Config) {
    let listens_for_tls = config.tls.iter().any(|tls| !tls.listen.is_empty());
    assert!(!config.listen.is_empty() || listens_for_tls);
    assert!(config.threads > 0);
    assert!(config.spool.dir.is_absolute());
    for files in &config.files {
        assert!(files.dir.is_absolute());
        assert!(files.prefix.starts_with('/') && files.prefix.ends_with('/'));
        assert_ne!(files.prefix, "/");
    }
    let (fallback, routes) = config.routes.split_last().unwrap();
    assert!(fallback.name == "default" && fallback.path.is_none());
    assert!(routes.iter().all(|route| route.path.is_some()));
    assert!(config.router.find(&Method::POST, "", "/").0 < config.routes.len());
    for Route { policy, .. } in &config.routes {
        assert!(!policy.upstream.is_empty());
        assert!(policy.parses_forms || policy.mode != Mode::Spool);
        assert!(!policy.resumable || policy.mode == Mode::Spool);
        assert!(
            policy
                .rate
                .is_none_or(|it| it.count > 0 && !it.per.is_zero())
        );
    }
}

fn settings(config: &Config) -> Vec<String> {
    let settings = config.routes.iter().flat_map(Route::settings);
    settings.map(|setting| setting.value).collect()
}
