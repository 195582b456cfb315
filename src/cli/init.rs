//! What `spoolgate init` prints: a commented config, with a route for each upload of the app.

use std::error::Error as StdError;
use std::fmt::Write;
use std::time::Duration;

use reqwest::Url;
use serde_json::Value;

use super::{block_on, root_cause};
use crate::config::route::Pattern;
use crate::reply::openapi::uploads::{Files, body_kind, files};
use crate::reply::openapi::{self, Operation};
use crate::server::{Error, cannot};

const TEMPLATE: &str = include_str!("init.toml");
const FETCH_TIMEOUT: Duration = Duration::from_secs(30);
const SETTINGS: &str = r#"max_body = "100MiB"
mode = "spool"
# max_file = "20MiB"
# allow_types = ["image/*", "application/pdf"]
"#;

/// `source` is the file or URL of an OpenAPI document.
pub(super) fn config(source: Option<&str>) -> Result<String, Error> {
    let url = source.and_then(|source| Url::parse(source).ok());
    let url = url.filter(|url| matches!(url.scheme(), "http" | "https"));
    let upstream = url.as_ref().and_then(upstream);
    let upstream = upstream.as_deref().unwrap_or("127.0.0.1:8000");
    let mut text = TEMPLATE.replace("@UPSTREAM@", upstream);
    let Some(source) = source else {
        return Ok(text
            + "[[route]]\npath = \"/upload\"\nmethods = [\"POST\"]\nbody = \"form\"  # \"raw\" if the endpoint keeps the whole body as one file\n"
            + SETTINGS);
    };

    let failed = format!("read the OpenAPI document {source}");
    let location = url.as_ref().map_or("", Url::path).to_owned();
    let bytes = match url {
        Some(url) => block_on(fetch(url))?.map_err(|error| root_cause(&error)),
        None => std::fs::read(source).map_err(|error| error.to_string()),
    };
    let document = bytes.and_then(|bytes| parse(&bytes));
    let document = document.map_err(cannot(&failed))?;
    let operations = openapi::operations(&document);
    let mut uploads = operations.ok_or_else(|| cannot(&failed)("it has no \"paths\""))?;
    uploads.retain(|operation| files(operation) != Files::No);
    // In OpenAPI a concrete path wins over a template, whatever their order.
    uploads.sort_by_key(|upload| upload.path.contains('{'));

    text += match uploads.is_empty() {
        true => "# The document has no operation that takes a file.\n",
        false => {
            "# The sizes are placeholders. A parameter that takes slashes needs its `:path`.\n"
        }
    };
    text += "# An endpoint that reads the raw request declares no body; add its route by hand.\n";
    let mount = openapi::mount(&document, &location);
    text.extend(uploads.iter().map(|upload| route(mount, upload)));
    Ok(text)
}

fn parse(bytes: &[u8]) -> Result<Value, String> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    serde_json::from_slice(bytes).or_else(|json_error| {
        parse_yaml(bytes).map_err(|yaml_error| {
            // Only the error of the format that the author meant is of use.
            let error = match bytes.trim_ascii_start().starts_with(b"{") {
                true => json_error.to_string(),
                false => yaml_error.to_string(),
            };
            let error = error.replace(char::is_control, " ");
            format!("it is not JSON or YAML ({error})")
        })
    })
}

fn parse_yaml(bytes: &[u8]) -> Result<Value, Box<dyn StdError>> {
    let mut document: yaml_serde::Value = yaml_serde::from_slice(bytes)?;
    // Any text at all is a YAML string, a web page included.
    if !document.is_mapping() {
        return Err("it has no keys".into());
    }
    document.apply_merge()?;
    Ok(serde_json::to_value(document)?)
}

fn route(mount: &str, upload: &Operation<'_>) -> String {
    let path = mount.to_owned()
        + &upload.fill_path(|name| {
            let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            format!("{{{name}}}")
        });
    let mut text = "\n".to_owned();
    if let Some(summary) = upload.summary() {
        let _ = writeln!(text, "# {}", summary.replace(char::is_control, " "));
    }
    if files(upload) == Files::Perhaps {
        text +=
            "# The document leaves open whether this form has a file. If not, remove the route.\n";
    }
    let quoted = toml::Value::from(path.as_str());
    let _ = match path.parse::<Pattern>() {
        Ok(_) => write!(
            text,
            "[[route]]\npath = {quoted}\nmethods = [\"{}\"]\nbody = \"{}\"\n{SETTINGS}",
            upload.method,
            body_kind(upload)
        ),
        Err(error) => writeln!(
            text,
            "# Left out {path:?}: {}",
            error.to_string().escape_debug()
        ),
    };
    text
}

async fn fetch(url: Url) -> reqwest::Result<Vec<u8>> {
    let mut client = reqwest::Client::builder().timeout(FETCH_TIMEOUT);
    if matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
        client = client.no_proxy();
    }
    let response = client.build()?.get(url).send().await?.error_for_status()?;
    Ok(response.bytes().await?.into())
}

/// The app that serves its document over plain HTTP is taken for the upstream.
fn upstream(url: &Url) -> Option<String> {
    let (host, port) = (url.host_str()?, url.port_or_known_default()?);
    (url.scheme() == "http").then(|| format!("{host}:{port}"))
}
