//! Warnings about the object store, and about the variables that its client reads.

use http::Uri;

use crate::config::bucket::{Bucket, s3_endpoint};
use crate::config::diagnostics::Diagnostics;
use crate::config::file::{AzureTable, S3Table, SpoolTable};
use crate::config::source::Span;

/// With one of these, the Azure client does not use a SAS token.
const AZURE_CREDENTIALS: [&str; 6] = [
    "AZURE_STORAGE_ACCOUNT_KEY",
    "AZURE_STORAGE_ACCESS_KEY",
    "AZURE_STORAGE_TOKEN",
    "AZURE_FEDERATED_TOKEN_FILE",
    "AZURE_CLIENT_SECRET",
    "AZURE_STORAGE_CLIENT_SECRET",
];

pub(super) fn check(spool: &SpoolTable, bucket: &Bucket, diagnostics: &mut Diagnostics<'_>) {
    if let Some((table, span)) = spool.s3.spanned() {
        s3(table, span, bucket, diagnostics);
    }
    if let Some((table, span)) = spool.azure.spanned() {
        azure(table, span, bucket, diagnostics);
    }
}

fn s3(table: &S3Table, span: Span, bucket: &Bucket, diagnostics: &mut Diagnostics<'_>) {
    if let Some((name, url)) = s3_endpoint(bucket.endpoint.as_deref())
        && !is_on("AWS_VIRTUAL_HOSTED_STYLE_REQUEST")
        && let Some(fault) = repeats_bucket(&url, &bucket.name)
    {
        let span = table.endpoint.span().unwrap_or(span.clone());
        diagnostics.warn(span, format!("{name} {fault}"));
    }
    if variable("AWS_SERVER_SIDE_ENCRYPTION").is_some_and(|kind| kind == "sse-c") {
        let text = "AWS_SERVER_SIDE_ENCRYPTION is \"sse-c\", so the app cannot read an upload: a \
                    signed URL does not carry the key; use \"AES256\" or \"aws:kms\"";
        diagnostics.warn(span.clone(), text);
    }
    unchecked_certificates("AWS_ALLOW_INVALID_CERTIFICATES", span, diagnostics);
}

fn azure(table: &AzureTable, span: Span, bucket: &Bucket, diagnostics: &mut Diagnostics<'_>) {
    let endpoint = bucket.endpoint.as_ref().and_then(|url| url.parse().ok());
    // An emulator has the account in its path, and that may be named as the container is.
    if endpoint.is_some_and(|url: Uri| url.path().ends_with(&format!("/{}", bucket.name)))
        && table
            .account
            .get()
            .is_some_and(|name| name.0 != bucket.name)
    {
        let text = "`endpoint` ends in the container's name, which the gateway adds again; give \
                    the account's URL";
        diagnostics.warn(table.endpoint.span(), text);
    }
    let is_set = |name: &&str| variable(name).is_some();
    if !AZURE_CREDENTIALS.iter().any(is_set) {
        let sas = ["AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY"];
        let unread = ["AZURE_STORAGE_CONNECTION_STRING", "AZURE_STORAGE_KEY"];
        let faults = [
            (sas, "cannot sign the URL that the app reads an upload from"),
            (unread, "is not read"),
        ];
        for (names, fault) in faults {
            if let Some(name) = names.into_iter().find(is_set) {
                let cure = "set AZURE_STORAGE_ACCOUNT_KEY, or give the gateway an identity";
                diagnostics.warn(span.clone(), format!("{name} {fault}; {cure}"));
            }
        }
    }
    if is_set(&"AZURE_STORAGE_ENCRYPTION_KEY") {
        let text = "AZURE_STORAGE_ENCRYPTION_KEY is set, so the app cannot read an upload: a \
                    signed URL does not carry the key; give the account a key of yours instead";
        diagnostics.warn(span.clone(), text);
    }
    unchecked_certificates("AZURE_ALLOW_INVALID_CERTIFICATES", span, diagnostics);
}

fn unchecked_certificates(name: &str, span: Span, diagnostics: &mut Diagnostics<'_>) {
    if is_on(name) {
        let text = format!(
            "{name} holds for the gateway only, so the app cannot read an upload unless it trusts \
             the store; set SSL_CERT_FILE for both instead"
        );
        diagnostics.warn(span, text);
    }
}

/// The client adds the bucket's name to the endpoint, and a store takes a second one for a folder.
fn repeats_bucket(endpoint: &Uri, bucket: &str) -> Option<String> {
    let last_segment = endpoint.path().trim_end_matches('/').rsplit('/').next();
    let domain = endpoint.host()?.strip_prefix(&format!("{bucket}."));
    if last_segment == Some(bucket) {
        Some(format!(
            "ends in the bucket's name, which the gateway adds again, so objects would not be at \
             the keys that the app is given; remove \"/{bucket}\""
        ))
    } else if domain.is_some_and(|domain| domain.matches('.').count() >= 2) {
        // A shorter host, such as uploads.example.com, is more likely the store's own name.
        Some(format!(
            "starts with the bucket's name, which the gateway adds again; if that is the bucket's \
             own host, remove \"{bucket}.\" or set AWS_VIRTUAL_HOSTED_STYLE_REQUEST=true"
        ))
    } else {
        None
    }
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok()
}

/// By the spellings that `object_store` takes.
fn is_on(name: &str) -> bool {
    let value = variable(name).unwrap_or_default().to_ascii_lowercase();
    ["1", "true", "on", "yes", "y"].contains(&value.as_str())
}
