//! Whether the certificate and its key belong together, and how long they last.

use std::time::{Duration, SystemTime};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use x509_parser::time::ASN1Time;

use super::finding::{Finding, Level, Topic};
use crate::config::{Config, KeyPair};
use crate::server::tls::{NO_NAME, host_names};

const CERTIFICATE: Topic = Topic("certificate");
const DAY: i64 = 24 * 60 * 60;
const NOTICE: i64 = 14 * DAY;
const RENEW: &str = "renew it, and send the gateway SIGHUP";
const GIVE_PEM: &str =
    "set [tls] cert to a readable PEM file: the certificate, then its intermediates";

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    let pairs = config.tls.iter().flat_map(|tls| &tls.certificates);
    let pairs = pairs.enumerate();
    pairs
        .flat_map(|(index, pair)| check_pair(pair, index > 0))
        .collect()
}

fn check_pair(pair: &KeyPair, needs_name: bool) -> Vec<Finding> {
    let file = pair.cert.display().to_string();
    let chain = CertificateDer::pem_file_iter(&pair.cert).and_then(Iterator::collect);
    let chain: Vec<_> = match chain {
        Ok(chain) => chain,
        Err(error) => {
            return vec![CERTIFICATE.fail(format!("cannot read {file}: {error}"), GIVE_PEM)];
        }
    };
    let Some((leaf, issuers)) = chain.split_first() else {
        return vec![CERTIFICATE.fail(format!("{file} has no certificate"), GIVE_PEM)];
    };
    let mut findings = vec![key(pair, chain.clone()), dates(leaf, &file, Level::Fail)];
    if needs_name && host_names(leaf).is_empty() {
        let cure = "issue it with its host names as subject alternative names";
        findings.push(CERTIFICATE.fail(format!("cannot use {file}: {NO_NAME}"), cure));
    }
    // A client may know another way to a root, so a bad issuer is only a warning.
    let name = format!("an intermediate in {file}");
    let issuers = issuers.iter().map(|it| dates(it, &name, Level::Warn));
    findings.extend(issuers.filter(|finding| finding.level != Level::Ok));
    findings
}

fn key(pair: &KeyPair, chain: Vec<CertificateDer<'static>>) -> Finding {
    let file = pair.key.display();
    let Ok(pem) = std::fs::read(&pair.key) else {
        let cure = "set [tls] key to a file that the gateway's user can read";
        return CERTIFICATE.fail(format!("cannot read the key {file}"), cure);
    };
    // The parser's error may quote a line of the key.
    let Ok(key) = PrivateKeyDer::from_pem_slice(&pem) else {
        let cure = "set [tls] key to a private key in PEM that has no passphrase";
        return CERTIFICATE.fail(format!("{file} has no usable key"), cure);
    };
    let provider =
        CryptoProvider::get_default().ok_or(rustls::Error::General("no provider".into()));
    match provider.and_then(|provider| CertifiedKey::from_der(chain, key, provider)) {
        Ok(_) => CERTIFICATE.ok(format!("the key {file} belongs to the certificate")),
        Err(rustls::Error::InconsistentKeys(_)) => CERTIFICATE.fail(
            format!("the key {file} does not belong to the certificate"),
            "give the key that it was issued for, and put it before its intermediates",
        ),
        Err(error) => CERTIFICATE.fail(
            format!("the key {file} cannot be used with the certificate: {error}"),
            "use an X.509 v3 certificate, with a key of RSA 2048 or more, P-256, P-384 or Ed25519",
        ),
    }
}

/// `if_invalid` is the level of a certificate that is not valid now.
fn dates(certificate: &CertificateDer<'_>, name: &str, if_invalid: Level) -> Finding {
    let Ok((_, parsed)) = x509_parser::parse_x509_certificate(certificate) else {
        return CERTIFICATE.finding(if_invalid, format!("{name} is damaged"), GIVE_PEM);
    };
    let validity = parsed.validity();
    let [start, end, now] =
        [validity.not_before, validity.not_after, ASN1Time::now()].map(|time| time.timestamp());
    if now < start {
        let text = format!("{name} is not valid before {}", date(start));
        return CERTIFICATE.finding(if_invalid, text, "set this machine's clock, or wait");
    }
    if now > end {
        return CERTIFICATE.finding(
            if_invalid,
            format!("{name} expired at {}", date(end)),
            RENEW,
        );
    }
    // A certificate that lasts for days is renewed late by design.
    if end - now < NOTICE.min((end - start) / 4) {
        return CERTIFICATE.warn(format!("{name} expires soon, at {}", date(end)), RENEW);
    }
    CERTIFICATE.ok(format!("{name} is valid until {}", date(end)))
}

fn date(timestamp: i64) -> String {
    /// The end of the year 9999, which is the last that can be shown.
    const LATEST: i64 = 253_402_300_799;
    let since_1970 = Duration::from_secs(timestamp.clamp(0, LATEST).unsigned_abs());
    humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + since_1970).to_string()
}
