//! An admission in Valkey, with the gateway's own client.

use std::time::{Duration, Instant};

use super::finding::{Finding, Topic};
use crate::config::{Config, ValkeyUrl};
use crate::intake::admit::valkey::link::{CALL_TIMEOUT, Link};

const VALKEY: Topic = Topic("valkey");
const SLOW: Duration = Duration::from_millis(50);

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    let Some(url) = &config.valkey else {
        return Vec::new();
    };
    vec![match round_trip(url).await {
        Ok(time) if time < SLOW => VALKEY.ok(format!("{url} keeps the shared counts")),
        Ok(time) => VALKEY.warn(
            format!(
                "{url} adds {} ms to each counted request, and at {} ms it is given up",
                time.as_millis(),
                CALL_TIMEOUT.as_millis()
            ),
            "use a server that is nearer, or less busy",
        ),
        Err(cause) => VALKEY.fail(
            format!("{url} cannot be used, so each gateway would count for itself: {cause}"),
            cure(&cause),
        ),
    }]
}

/// The best of three, since this machine may be busy too.
async fn round_trip(url: &ValkeyUrl) -> Result<Duration, String> {
    let link = Link::open(url).await?;
    let mut best = Duration::MAX;
    for _ in 0..3 {
        let start = Instant::now();
        link.ping().await?;
        best = best.min(start.elapsed());
    }
    Ok(best)
}

fn cure(cause: &str) -> &'static str {
    let cause = cause.to_ascii_lowercase();
    let has = |words: &[&str]| words.iter().any(|word| cause.contains(word));
    if has(&["noauth", "wrongpass", "authentication"]) {
        "correct the user and the password in the URL"
    } else if has(&["noperm", "permission", "can't run", "can't access"]) {
        "allow the user ~spoolgate:* +@scripting +@read +@write +time +select"
    } else if has(&["unknownissuer"]) {
        "set SSL_CERT_FILE to the certificate of the server's authority"
    } else if has(&["certificate"]) {
        "see that the server's certificate is current, and names the URL's host"
    } else if has(&["readonly", "read only"]) {
        "give the address of the primary, not of a replica"
    } else if has(&["crossslot", "cluster", "moved"]) {
        "use a server that is not in cluster mode"
    } else if has(&["maxmemory"]) {
        "raise the server's maxmemory, or set its maxmemory-policy to volatile-ttl"
    } else if has(&["db index"]) {
        "correct the number of the database in the URL"
    } else {
        "see that the server is up at this address, and that the URL has rediss:// only for TLS"
    }
}
