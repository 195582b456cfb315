//! What `spoolgate explain` prints: a request's route, its settings and where each came from.

use http::{Method, Uri};

use super::table;
use crate::config::route;
use crate::config::{Bucket, Config, Context, Mode, Provider, Scanner};
use crate::reply::download::folder;
use crate::server::{Error, cannot};

/// `target` is a path, or a whole URL where routes depend on the host.
pub(super) fn report(config: &Config, method: &str, target: &str) -> Result<String, Error> {
    let request = format!("{} {target}", method.to_ascii_uppercase());
    let failed = format!("explain {request}");
    let method = method.to_ascii_uppercase();
    let method: Method = method.parse().map_err(cannot(&failed))?;
    let uri: Uri = target.parse().map_err(cannot(&failed))?;
    let path = route::normalize(uri.path()).map_err(cannot(&failed))?;
    let host = uri.host().unwrap_or_default();
    let target = uri.path_and_query().map_or("/", |it| it.as_str());
    let choice = config.choose(&method, host, target, &Context::default());
    let route = &config.routes[choice.route];

    let mut text = match &route.path {
        Some(pattern) => format!("{request} matches route \"{}\" ({pattern})\n", route.name),
        None => format!("{request} matches no route, so it is counted as \"default\"\n"),
    };
    if let Some(other) = choice.conflict {
        text += &format!(
            "The app might take it for \"{}\" instead. An upload gets the route that upholds \
             the rules of both, or else a 400.\n",
            config.routes[other].name
        );
    }
    for other in choice.also {
        let name = &config.routes[other].name;
        text += &format!("It must also pass the `authorize` and `rate` of \"{name}\".\n");
    }
    if let Some(limit) = choice.max_body {
        text += &format!("Another route that it may belong to sets max_body to {limit}.\n");
    }
    if let Some(root) = config.router.root_path().get() {
        text += &format!("Routes match with and without the root_path {root}.\n");
    }
    if host.is_empty() && config.routes.iter().any(|route| route.host.is_some()) {
        text += "Routes with a `host` were passed over; give a whole URL to try them.\n";
    }
    if let Some((files, _)) = folder::find(&config.files, &path) {
        let to = if files.is_public {
            "anyone"
        } else {
            "a client with a signed link"
        };
        text += &format!(
            "The gateway itself serves it from {}, to {to}.\n",
            files.dir.display()
        );
    }
    if config.tls.as_ref().is_some_and(|tls| tls.redirect) && uri.scheme_str() != Some("https") {
        text += "Over plain HTTP it gets a 308 to HTTPS.\n";
    }
    if let Some(tracing) = &config.tracing {
        text += &format!(
            "Its spans go to the collector at {}.\n",
            tracing.collector()
        );
    }
    if config.proxy_protocol {
        text += "A connection from one of trusted_proxies must begin with a PROXY header.\n";
    }
    if let Some(bucket) = &config.spool.bucket
        && (route.policy.mode, route.policy.store) == (Mode::Spool, bucket.store())
    {
        text += &destination(bucket);
    }
    if let Some(url) = config.valkey.as_ref().filter(|_| route.policy.counts()) {
        text += &format!("Its rate and uploads at once are counted for all gateways, in {url}.\n");
    }
    if route.policy.scan.is_some() {
        let Scanner { max_scans, timeout } = config.scanner;
        let timeout = humantime::format_duration(timeout);
        text += &format!(
            "clamd scans its uploads, with max_scans = {max_scans} and timeout = {timeout}.\n"
        );
    }
    let mut rows = vec![["SETTING", "VALUE", "FROM"].map(str::to_owned).to_vec()];
    for setting in config.shown_settings(route) {
        rows.push(vec![setting.key.to_owned(), setting.value, setting.from]);
    }
    Ok(config.secrets.hide(&text) + "\n" + &table::align(&rows))
}

fn destination(bucket: &Bucket) -> String {
    let name = &bucket.name;
    let place = match &bucket.provider {
        Provider::S3 { .. } => format!("the bucket \"{name}\""),
        Provider::Azure { account } => format!("the container \"{name}\" of \"{account}\""),
    };
    let parts = if bucket.equal_parts {
        " in equal parts"
    } else {
        ""
    };
    let [retain, retry_for] = [bucket.retain, bucket.retry_for].map(humantime::format_duration);
    format!("Its files go to {place}{parts}, with retain = {retain} and retry_for = {retry_for}.\n")
}
