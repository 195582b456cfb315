//! The server's certificates, which a reload can replace under running listeners.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use pingora_core::listeners::tls::TlsSettings;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use x509_parser::extensions::GeneralName;

use super::{Error, cannot};
use crate::config::{KeyPair, Tls};

pub(crate) const NO_NAME: &str = "it has no DNS name, so no client could ask for it";

#[derive(Clone, Debug, Default)]
pub(crate) struct Certificates(Arc<ArcSwap<Loaded>>);

#[derive(Debug, Default)]
struct Loaded {
    default: Option<Arc<CertifiedKey>>,
    /// In lower case. A wildcard keeps its `*.`.
    by_name: HashMap<String, Arc<CertifiedKey>>,
}

impl Certificates {
    /// Keeps the old ones unless all the files are good and belong together. Blocks.
    pub(crate) fn load(&self, tls: &Tls) -> Result<(), Error> {
        let mut loaded = Loaded::default();
        for files in &tls.certificates {
            let pair = Arc::new(read(files)?);
            let names = pair.cert.first().map(host_names).unwrap_or_default();
            if names.is_empty() && loaded.default.is_some() {
                let action = format!("use the certificate {}", files.cert.display());
                return Err(cannot(action)(NO_NAME));
            }
            for name in names {
                loaded.by_name.entry(name).or_insert_with(|| pair.clone());
            }
            loaded.default.get_or_insert(pair);
        }
        self.0.store(Arc::new(loaded));
        Ok(())
    }

    pub(super) fn settings(&self) -> Result<TlsSettings, Error> {
        // With a resolver, Pingora ignores these paths.
        let mut settings = TlsSettings::intermediate("", "").map_err(cannot("set up TLS"))?;
        settings.set_cert_resolver(Arc::new(self.clone()));
        settings.enable_h2();
        Ok(settings)
    }
}

impl ResolvesServerCert for Certificates {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let loaded = self.0.load();
        let named = hello.server_name().and_then(|name| {
            let name = name.trim_end_matches('.').to_ascii_lowercase();
            let by_name = &loaded.by_name;
            let wildcard = || by_name.get(&format!("*.{}", name.split_once('.')?.1));
            by_name.get(&name).or_else(wildcard)
        });
        named.or(loaded.default.as_ref()).cloned()
    }
}

fn read(files: &KeyPair) -> Result<CertifiedKey, Error> {
    let (cert, key) = (files.cert.display(), files.key.display());
    let chain = CertificateDer::pem_file_iter(&files.cert).and_then(Iterator::collect);
    let chain = chain.map_err(cannot(format!("read the certificate {cert}")))?;
    let private = PrivateKeyDer::from_pem_file(&files.key);
    let private = private.map_err(cannot(format!("read the private key {key}")))?;
    let provider = CryptoProvider::get_default().ok_or("no provider");
    let pair = CertifiedKey::from_der(chain, private, provider.map_err(cannot("set up TLS"))?);
    pair.map_err(cannot(format!(
        "use the certificate {cert} with the key {key}"
    )))
}

/// The names by which a client can ask for the certificate.
pub(crate) fn host_names(certificate: &CertificateDer<'_>) -> Vec<String> {
    let Ok((_, parsed)) = x509_parser::parse_x509_certificate(certificate) else {
        return Vec::new();
    };
    let extension = parsed.subject_alternative_name().ok().flatten();
    let names = extension.iter().flat_map(|it| &it.value.general_names);
    let host = |name: &GeneralName<'_>| match name {
        GeneralName::DNSName(name) => Some(name.to_ascii_lowercase()),
        _ => None,
    };
    names.filter_map(host).collect()
}
