//! The object store: from `[spool.s3]` or `[spool.azure]` to one [`Bucket`].

use std::time::Duration;

use http::Uri;

use super::diagnostics::{Diagnostics, Invalid};
use super::file::{AzureTable, S3Table, SpoolTable};
use super::setting::require;
use super::source::Span;
use super::values::Store;
use super::variables::Variables;

const RETAIN: Duration = Duration::from_secs(3600);
const RETRY_FOR: Duration = Duration::from_secs(30);

/// On Azure, a container.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Bucket {
    pub(crate) provider: Provider,
    pub(crate) name: String,
    /// Has no leading or trailing slash, and may be empty.
    pub(crate) prefix: String,
    pub(crate) endpoint: Option<String>,
    /// The store demands that all parts of a file but the last have one size.
    pub(crate) equal_parts: bool,
    pub(crate) retain: Duration,
    /// Counted from a call's first failure.
    pub(crate) retry_for: Duration,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Provider {
    S3 { region: Option<String> },
    Azure { account: String },
}

impl Bucket {
    /// Also spells its table's name, as in `[spool.s3]`.
    pub(crate) fn store(&self) -> Store {
        match self.provider {
            Provider::S3 { .. } => Store::S3,
            Provider::Azure { .. } => Store::Azure,
        }
    }
}

pub(super) fn build(
    spool: &SpoolTable,
    variables: &Variables,
    diagnostics: &mut Diagnostics<'_>,
) -> Option<Bucket> {
    match (spool.s3.spanned(), spool.azure.spanned()) {
        (None, None) => None,
        (Some((table, span)), None) => s3(table, &span, variables, diagnostics),
        (None, Some((table, span))) => azure(table, &span, variables, diagnostics),
        (Some(_), Some((_, span))) => {
            let message = "a gateway has one object store, and this file also has [spool.s3]";
            let hint = "remove one of the two tables, or run a gateway for each";
            diagnostics.error(span, Invalid::new(message, hint));
            None
        }
    }
}

fn s3(
    table: &S3Table,
    span: &Span,
    variables: &Variables,
    diagnostics: &mut Diagnostics<'_>,
) -> Option<Bucket> {
    require(table, span, &["bucket"], diagnostics);
    let name = table.bucket.get()?.0.clone();
    if name.contains(['/', ' ']) {
        let quoted = variables.quote(&name, table.bucket.span());
        let hint = "give the name alone; a folder in the bucket goes in `prefix`";
        let invalid = Invalid::new(format!("{quoted} is not a bucket's name"), hint);
        diagnostics.error(table.bucket.span(), invalid);
    }
    let endpoint = table.endpoint.get().map(|endpoint| endpoint.0.clone());
    let is_r2 = s3_endpoint(endpoint.as_deref())
        .is_some_and(|(_, url)| url.host().is_some_and(is_host_of_r2));
    Some(Bucket {
        provider: Provider::S3 {
            region: table.region.get().map(|region| region.0.clone()),
        },
        name,
        prefix: prefix(table.prefix.get()),
        endpoint,
        equal_parts: table.equal_parts.get().copied().unwrap_or(is_r2),
        retain: table.retain.get().map_or(RETAIN, |t| t.0),
        retry_for: table.retry_for.get().map_or(RETRY_FOR, |t| t.0),
    })
}

/// The endpoint that the client will use, and the name of the setting that gives it.
pub(super) fn s3_endpoint(in_file: Option<&str>) -> Option<(&'static str, Uri)> {
    let from_file = in_file.map(|url| ("`endpoint`", url.to_owned()));
    let names = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];
    let from_variable = |name| Some((name, std::env::var(name).ok()?));
    let (name, url) = from_file.or_else(|| names.into_iter().find_map(from_variable))?;
    Some((name, url.parse().ok()?))
}

fn is_host_of_r2(host: &str) -> bool {
    host.to_ascii_lowercase()
        .ends_with(".r2.cloudflarestorage.com")
}

fn azure(
    table: &AzureTable,
    span: &Span,
    variables: &Variables,
    diagnostics: &mut Diagnostics<'_>,
) -> Option<Bucket> {
    require(table, span, &["account", "container"], diagnostics);
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let account = table.account.get().map(|name| name.0.clone());
    // It is not quoted, since a connection string with its key is a likely mistake.
    if account
        .as_ref()
        .is_some_and(|name| !name.chars().all(is_plain))
    {
        let hint = "give the name alone, in small letters and digits; a URL goes in `endpoint`";
        let invalid = Invalid::new("this is not a storage account's name", hint);
        diagnostics.error(table.account.span(), invalid);
    }
    let name = table.container.get().map(|name| name.0.clone());
    if let Some(name) = &name
        && !name.chars().all(|c| is_plain(c) || c == '-')
    {
        let quoted = variables.quote(name, table.container.span());
        let hint = "use small letters, digits and hyphens; a folder goes in `prefix`";
        let invalid = Invalid::new(format!("{quoted} is not a container's name"), hint);
        diagnostics.error(table.container.span(), invalid);
    }
    let prefix = prefix(table.prefix.get());
    // `object_store` signs a URL's path with its escapes, and Azure checks it without them.
    if !(prefix.chars()).all(|c| c.is_ascii_alphanumeric() || "/-_.=".contains(c)) {
        let hint = "use only ASCII letters, digits and / - _ . =";
        let invalid = Invalid::new("signed URLs would not work with this `prefix`", hint);
        diagnostics.error(table.prefix.span(), invalid);
    }
    let endpoint = table.endpoint.get().map(|endpoint| endpoint.0.clone());
    if endpoint.as_ref().is_some_and(|url| url.contains('?')) {
        let hint = "remove the query; credentials come from the AZURE_* variables";
        let invalid = Invalid::new("`endpoint` cannot carry a SAS token or another query", hint);
        diagnostics.error(table.endpoint.span(), invalid);
    }
    Some(Bucket {
        provider: Provider::Azure { account: account? },
        name: name?,
        prefix,
        endpoint,
        equal_parts: false,
        retain: table.retain.get().map_or(RETAIN, |t| t.0),
        retry_for: table.retry_for.get().map_or(RETRY_FOR, |t| t.0),
    })
}

fn prefix(given: Option<&String>) -> String {
    given.map_or("", |text| text.trim_matches('/')).to_owned()
}
