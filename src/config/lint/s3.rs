//! Warnings about `[spool.s3]`, and about the `AWS_*` variables that its client reads.

use http::Uri;

use crate::config::S3;
use crate::config::diagnostics::Diagnostics;
use crate::config::file::S3Table;
use crate::config::source::Span;

pub(super) fn check(table: &S3Table, span: Span, s3: &S3, diagnostics: &mut Diagnostics<'_>) {
    if let Some((name, url)) = endpoint(s3)
        && !is_on("AWS_VIRTUAL_HOSTED_STYLE_REQUEST")
        && let Some(fault) = repeats_bucket(&url, &s3.bucket)
    {
        let span = table.endpoint.span().unwrap_or(span.clone());
        diagnostics.warn(span, format!("{name} {fault}"));
    }
    if variable("AWS_SERVER_SIDE_ENCRYPTION").is_some_and(|kind| kind == "sse-c") {
        let text = "AWS_SERVER_SIDE_ENCRYPTION is \"sse-c\", so the app cannot read an upload: a \
                    signed URL does not carry the key; use \"AES256\" or \"aws:kms\"";
        diagnostics.warn(span.clone(), text);
    }
    if is_on("AWS_ALLOW_INVALID_CERTIFICATES") {
        let text = "AWS_ALLOW_INVALID_CERTIFICATES holds for the gateway only, so the app cannot \
                    read an upload unless it trusts the store; set SSL_CERT_FILE for both instead";
        diagnostics.warn(span, text);
    }
}

/// The endpoint that the client will use, and the name of the setting that gives it.
fn endpoint(s3: &S3) -> Option<(&'static str, Uri)> {
    let from_file = s3.endpoint.clone().map(|url| ("`endpoint`", url));
    let names = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];
    let from_variable = |name| Some((name, variable(name)?));
    let (name, url) = from_file.or_else(|| names.into_iter().find_map(from_variable))?;
    Some((name, url.parse().ok()?))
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
