//! A put, a get and a delete in the bucket, with the gateway's own client.

use super::finding::{Finding, Topic};
use super::http;
use crate::config::{Config, Store};
use crate::store::object::trial::TrialObject;

const BUCKET: Topic = Topic("bucket");
const CONTENT: &[u8] = b"spoolgate doctor\n";
const SEE_ENDPOINT: &str = "see that `endpoint` and `region` are the store's, and that it is up";
const TRUST_IT: &str = "set SSL_CERT_FILE to the certificate of the store's authority";

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    let Some(bucket) = &config.spool.bucket else {
        return Vec::new();
    };
    let (name, store) = (&bucket.name, bucket.store());
    let is_azure = store == Store::Azure;
    let object = match TrialObject::new(bucket) {
        Ok(object) => object,
        Err(error) => {
            let text = format!("cannot set up [spool.{store}]: {error}");
            let family = if is_azure { "AZURE" } else { "AWS" };
            let cure = format!("correct that table or the {family}_* variables");
            return vec![BUCKET.fail(text, cure)];
        }
    };
    let outcome = |call: &str, action: &str, result: Result<(), String>| match result {
        Ok(()) => BUCKET.ok(format!("a {call} in {name:?} works")),
        Err(cause) => {
            let cure = match is_azure {
                true => azure_cure(&cause).to_owned(),
                false => s3_cure(&cause, action),
            };
            BUCKET.fail(format!("a {call} in {name:?} fails: {cause}"), cure)
        }
    };
    if let Err(cause) = object.put(CONTENT).await {
        // A put that seems to fail may have taken effect.
        let _ = object.delete().await;
        return vec![outcome("put", "s3:PutObject", Err(cause))];
    }
    let mut findings = vec![outcome("put", "s3:PutObject", Ok(()))];
    let got = object.get().await.and_then(|content| compare(&content));
    let is_readable = got.is_ok();
    findings.push(outcome("get", "s3:GetObject", got));
    if is_readable {
        findings.push(signed_get(&object, is_azure).await);
    }
    let left = |cause| format!("{cause}, so {} is left there", object.key());
    let deleted = object.delete().await.map_err(left);
    findings.push(outcome("delete", "s3:DeleteObject", deleted));
    findings
}

fn compare(content: &[u8]) -> Result<(), String> {
    let is_same = (content == CONTENT).then_some(());
    is_same.ok_or_else(|| "other bytes came back".to_owned())
}

/// This is how the app reads an upload.
async fn signed_get(object: &TrialObject, is_azure: bool) -> Finding {
    let cure = if is_azure {
        "use an account key, or an identity with the role Storage Blob Delegator on the account, \
         and see that this machine's clock is right"
    } else {
        "see that the bucket's policy allows signed URLs, and that nothing alters them"
    };
    let failed = |cause: &str| BUCKET.fail(format!("a get by a signed URL fails: {cause}"), cure);
    let url = match object.signed_url().await {
        Ok(url) => url,
        Err(cause) => return failed(&cause),
    };
    let fetch = async {
        let answer = http::client().build()?.get(url).send().await?;
        Ok((answer.status(), answer.bytes().await?))
    };
    match fetch.await {
        Ok((status, _)) if !status.is_success() => failed(&status.to_string()),
        Ok((_, content)) => match compare(&content) {
            Ok(()) => BUCKET.ok("a get by a signed URL, as the app makes it, works"),
            Err(cause) => failed(&cause),
        },
        // The app may be on a machine that does get through.
        Err(error) => BUCKET.warn(
            format!(
                "a signed URL does not work from here: {}",
                http::cause(error)
            ),
            "see that the app reaches the store without a proxy, and trusts its certificate",
        ),
    }
}

/// `action` is the permission that the call needs.
fn s3_cure(cause: &str, action: &str) -> String {
    let has = |words: &[&str]| words.iter().any(|word| cause.contains(word));
    let cure = if has(&["NoSuchBucket"]) {
        "create the bucket, or correct `bucket`"
    } else if has(&["InvalidAccessKeyId", "SignatureDoesNotMatch", "Token"]) {
        "correct AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN"
    } else if has(&["RequestTimeTooSkewed"]) {
        "set this machine's clock"
    } else if has(&["edirect", "AuthorizationHeaderMalformed"]) {
        "set `region` to the bucket's region"
    } else if has(&["403 Forbidden", "AccessDenied"]) {
        return format!("allow the credentials {action} on the keys under `prefix`");
    } else if has(&["405 Method Not Allowed"]) && action == "s3:DeleteObject" {
        "set AWS_DISABLE_BULK_DELETE=true"
    } else if has(&["certificate"]) {
        TRUST_IT
    } else if std::env::var_os("AWS_ACCESS_KEY_ID").is_none() {
        // The failure may be that of fetching a role's credentials.
        return format!("set AWS_ACCESS_KEY_ID unless the gateway has a role; {SEE_ENDPOINT}");
    } else {
        SEE_ENDPOINT
    };
    cure.to_owned()
}

fn azure_cure(cause: &str) -> &'static str {
    let has = |word| cause.contains(word);
    if has("ContainerNotFound") {
        "create the container, or correct `container`"
    } else if has("AuthorizationPermissionMismatch") {
        "give the gateway's identity the role Storage Blob Data Contributor on the container"
    } else if has("401 Unauthorized") || has("403 Forbidden") {
        "correct `account`, and AZURE_STORAGE_ACCOUNT_KEY or the identity's AZURE_* variables; see \
         that the account's firewall admits this machine, and that its clock is right"
    } else if has("certificate") {
        TRUST_IT
    } else {
        // The failure may be that of fetching an identity's token.
        "see that `account` and `endpoint` are the store's, that it is up, and that the gateway has \
         AZURE_STORAGE_ACCOUNT_KEY or an identity"
    }
}
