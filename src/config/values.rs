//! The single values that keys hold, each with its parser and its place in the schema.

use std::borrow::Cow;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use http::Method;
use http::uri::{PathAndQuery, Uri};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use toml::de::DeValue;

use super::address::Proxy;
use super::diagnostics::{Invalid, nearest};
use super::read::{Node, Reader, Value, mismatch};
use super::units::{check_number, parse_duration};
use super::{Address, ByteSize, FileMode, Limit, Rate};
use crate::config::route::{BadPattern, HostPattern, Pattern, RootPath};

/// A duration above zero.
pub(super) struct Timeout(pub(super) Duration);
pub(super) struct Wait(pub(super) Duration);
/// Bytes a second.
pub(super) struct Speed(pub(super) ByteSize);
/// `u64::MAX` is unlimited.
pub(super) struct Count(pub(super) u64);
pub(super) struct Threads(pub(super) usize);
pub(super) struct Name(pub(super) String);
pub(super) struct FsPath(pub(super) PathBuf);
/// A path on the app, fit to put in a request line.
pub(super) struct AppPath(pub(super) String);
pub(super) struct Endpoint(pub(super) String);
pub(super) struct CorsOrigin(pub(super) String);
pub(super) struct MediaRange(pub(super) String);
pub(super) struct Extension(pub(super) String);
pub(super) struct Verb(pub(super) Method);

/// Gives a type a schema that stands in each place where it is used.
macro_rules! schema {
    ($type:ty, $schema:tt) => {
        impl JsonSchema for $type {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    };
}

/// Gives a type its reader and its schema. `$parse` gets the value as trimmed text, even where
/// the file has a bare number.
macro_rules! scalar {
    ($type:ty, $what:literal, $example:expr, $schema:tt, $parse:expr) => {
        impl Value for $type {
            fn read(node: &Node<'_>, reader: &mut Reader<'_, '_>) -> Option<Self> {
                let parse: fn(&str) -> Result<Self, Invalid> = $parse;
                let value = match text(node) {
                    Some(text) => parse(&text),
                    None => Err(mismatch(node, $what, format!("for example: {}", $example))),
                };
                reader.accept_as(node, $what, &$example, value)
            }
        }

        schema!($type, $schema);
    };
}

/// Declares a scalar that is one of a few words, in any case.
macro_rules! choice {
    ($type:ident { $($variant:ident = $word:literal),+ }) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum $type { $($variant),+ }

        scalar!($type, "a word", one_of(&[$($word),+]), { "enum": [$($word),+] }, |text| {
            match text.to_ascii_lowercase().as_str() {
                $($word => Ok(Self::$variant),)+
                _ => Err(unknown_word(text, &[$($word),+])),
            }
        });

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self { $(Self::$variant => $word),+ })
            }
        }
    };
}

choice!(BodyKind { Any = "any", Form = "form", Raw = "raw" });
choice!(Mode { Stream = "stream", Buffer = "buffer", Spool = "spool" });
choice!(Handoff { Auto = "auto", Manifest = "manifest" });
choice!(Store { Disk = "disk", S3 = "s3", Azure = "azure" });
choice!(ResumeIn { Disk = "disk", Store = "store" });
choice!(LogFormat { Text = "text", Json = "json" });
choice!(Checksum { Sha256 = "sha256" });

scalar!(ByteSize, "a size", "\"10MiB\"", { "type": ["string", "integer"] }, str::parse);
scalar!(Limit, "a size", "\"10MiB\" or \"unlimited\"", { "type": ["string", "integer"] }, str::parse);
scalar!(Speed, "bytes a second", "\"500B\"", { "type": ["string", "integer"] }, speed);
scalar!(Wait, "a duration", "\"30s\"", { "type": ["string", "number"] }, wait);
scalar!(Timeout, "a duration", "\"30s\"", { "type": ["string", "number"] }, timeout);
scalar!(Rate, "a rate", "\"10/min\"", { "type": "string" }, str::parse);
scalar!(Count, "a number", "10", { "type": ["integer", "string"], "minimum": 0 }, count);
scalar!(Threads, "a number", "4", { "type": "integer", "minimum": 1 }, threads);
scalar!(Address, "an address", "\"127.0.0.1:8080\"", { "type": ["string", "integer"] }, str::parse);
scalar!(Proxy, "a network", "\"10.0.0.0/8\"", { "type": "string" }, str::parse);
scalar!(Name, "a name", "\"uploads\"", { "type": "string" }, name);
scalar!(FsPath, "a path", "\"data/uploads\"", { "type": "string" }, fs_path);
scalar!(AppPath, "a URL path", "\"/some/path\"", { "type": "string" }, app_path);
scalar!(Endpoint, "a URL", "\"http://localhost:9000\"", { "type": "string" }, endpoint);
scalar!(CorsOrigin, "an origin", "\"https://example.com\"", { "type": "string" }, cors_origin);
scalar!(MediaRange, "a media type", "\"image/*\"", { "type": "string" }, media_range);
scalar!(Extension, "an extension", "\".png\"", { "type": "string" }, extension);
scalar!(Verb, "a method", "\"POST\"", { "type": "string" }, verb);
scalar!(Pattern, "a path pattern", "\"/users/{id}\"", { "type": "string" }, pattern);
scalar!(RootPath, "a URL path", "\"/api\"", { "type": "string" }, root_path);
scalar!(HostPattern, "a host", "\"example.com\"", { "type": "string" }, host);

schema!(FileMode, { "type": ["string", "integer"] });

impl Value for bool {
    fn read(node: &Node<'_>, reader: &mut Reader<'_, '_>) -> Option<Self> {
        let expanded = reader.expanded(node).map(str::to_ascii_lowercase);
        let word = match expanded.as_deref() {
            Some("1" | "yes") => Some("true".to_owned()),
            Some("0" | "no") => Some("false".to_owned()),
            _ => expanded.or_else(|| text(node)),
        };
        let value = match (node.get_ref(), word.as_deref()) {
            (DeValue::Boolean(value), _) => Ok(*value),
            (_, Some("true" | "on")) => Ok(true),
            (_, Some("false" | "off")) => Ok(false),
            _ => Err(mismatch(node, "true or false", "write true or false")),
        };
        reader.accept_as(node, "true or false", "true", value)
    }
}

impl Value for FileMode {
    fn read(node: &Node<'_>, reader: &mut Reader<'_, '_>) -> Option<Self> {
        // The digits are taken as they were typed, so 644 and 0o644 both mean what chmod means.
        let value = match node.get_ref() {
            DeValue::String(text) => text.trim().parse(),
            DeValue::Integer(number) if matches!(number.radix(), 8 | 10) => number.as_str().parse(),
            _ => Err(mismatch(node, "a file mode", "for example: \"0644\"")),
        };
        reader.accept_as(node, "a file mode", "\"0644\"", value)
    }
}

impl Value for String {
    fn read(node: &Node<'_>, reader: &mut Reader<'_, '_>) -> Option<Self> {
        let value = text(node).ok_or_else(|| mismatch(node, "text", "put it in quotes"));
        reader.accept(node, value)
    }
}

fn text(node: &Node<'_>) -> Option<String> {
    match node.get_ref() {
        DeValue::String(text) => Some(text.trim().to_owned()),
        DeValue::Integer(number) => Some(
            i128::from_str_radix(number.as_str(), number.radix())
                .map_or_else(|_| number.to_string(), |number| number.to_string()),
        ),
        DeValue::Float(number) => Some(number.as_str().to_owned()),
        _ => None,
    }
}

fn bad<T>(text: &str, why: &str, hint: impl Into<String>) -> Result<T, Invalid> {
    Err(Invalid::new(format!("{text:?} {why}"), hint))
}

fn one_of(words: &[&str]) -> String {
    let quoted: Vec<_> = words.iter().map(|word| format!("{word:?}")).collect();
    quoted.join(" or ")
}

fn unknown_word(text: &str, words: &[&str]) -> Invalid {
    let hint = match nearest(text, words) {
        Some(word) => format!("did you mean {word:?}?"),
        None => format!("write {}", one_of(words)),
    };
    Invalid::new(format!("unknown value {text:?}"), hint)
}

fn speed(text: &str) -> Result<Speed, Invalid> {
    let (size, per) = text.split_once('/').unwrap_or((text, "s"));
    match per.trim().to_ascii_lowercase().as_str() {
        "s" | "sec" | "second" => size.parse().map(Speed),
        _ => bad(text, "is not in bytes a second", "write it like \"500B/s\""),
    }
}

fn wait(text: &str) -> Result<Wait, Invalid> {
    parse_duration(text).map(Wait)
}

fn timeout(text: &str) -> Result<Timeout, Invalid> {
    match parse_duration(text)? {
        Duration::ZERO => bad(
            text,
            "leaves no time at all",
            "to lift it, write \"unlimited\"",
        ),
        duration => Ok(Timeout(duration)),
    }
}

fn count(text: &str) -> Result<Count, Invalid> {
    const HINT: &str = "write a whole number, or \"unlimited\"";
    check_number(text, HINT)?;
    match text.parse() {
        Ok(count) => Ok(Count(count)),
        Err(_) if text.eq_ignore_ascii_case("unlimited") => Ok(Count(u64::MAX)),
        Err(_) => bad(text, "is not a count", HINT),
    }
}

fn threads(text: &str) -> Result<Threads, Invalid> {
    const HINT: &str = "write 1 to 1024, or leave the key out for one thread a core";
    match text.parse() {
        Ok(threads @ 1..=1024) => Ok(Threads(threads)),
        _ => bad(text, "is not a number of threads", HINT),
    }
}

fn name(text: &str) -> Result<Name, Invalid> {
    if text.is_empty() || text.contains(char::is_control) {
        return bad(text, "is not a name", "write one line of text");
    }
    Ok(Name(text.to_owned()))
}

fn fs_path(text: &str) -> Result<FsPath, Invalid> {
    const HINT: &str = "write an absolute path, or one relative to this file";
    if text.is_empty() || text.contains(char::is_control) {
        return bad(text, "is not a path", HINT);
    }
    if text.starts_with(['~', '$']) {
        return bad(
            text,
            "needs a shell to expand it",
            format!("{HINT}; a variable is written ${{HOME}}"),
        );
    }
    Ok(FsPath(text.into()))
}

fn app_path(text: &str) -> Result<AppPath, Invalid> {
    let is_path = text.starts_with('/') && text.is_ascii() && !text.contains('#');
    if !is_path || text.parse::<PathAndQuery>().is_err() {
        let hint = "start it with a slash, leave out the host, and percent-encode spaces";
        return bad(text, "is not a URL path", hint);
    }
    Ok(AppPath(text.to_owned()))
}

fn endpoint(text: &str) -> Result<Endpoint, Invalid> {
    match text.parse::<Uri>().as_ref().map(Uri::scheme_str) {
        Ok(Some("http" | "https")) => Ok(Endpoint(text.trim_end_matches('/').to_owned())),
        _ => bad(text, "is not a URL", "start it with http:// or https://"),
    }
}

fn cors_origin(text: &str) -> Result<CorsOrigin, Invalid> {
    let lower = text.trim_end_matches('/').to_ascii_lowercase();
    let origin = match lower.split_once("://") {
        None if lower == "*" => return Ok(CorsOrigin(lower)),
        Some(("http", host)) => Some(("http", host.strip_suffix(":80").unwrap_or(host))),
        Some(("https", host)) => Some(("https", host.strip_suffix(":443").unwrap_or(host))),
        other => other,
    };
    match origin {
        Some((scheme, host))
            if !host.contains(['/', '?', '#', '*', '@', ',']) && lower.parse::<Uri>().is_ok() =>
        {
            Ok(CorsOrigin(format!("{scheme}://{host}")))
        }
        _ => {
            let hint = "write a scheme and a host with no path, like \"https://example.com\", \
                        or \"*\" alone for every origin";
            bad(text, "is not an origin", hint)
        }
    }
}

fn media_range(text: &str) -> Result<MediaRange, Invalid> {
    const KINDS: &str = "application audio font haptics image message model multipart text video";
    const HINT: &str = "write each type on its own, like [\"image/*\", \"application/pdf\"]";
    let lower = text.to_ascii_lowercase();
    let is_subtype = |name: &str| {
        let allowed = |c: char| c.is_ascii_alphanumeric() || "!#$&^_.+-".contains(c);
        name == "*" || (!name.is_empty() && name.chars().all(allowed))
    };
    let hint = match lower.split_once('/') {
        Some(("*", "*")) => "to allow every type, leave the key out or set it to false",
        Some(("image", "jpg")) => "did you mean \"image/jpeg\"?",
        Some((kind, name)) if KINDS.split(' ').any(|k| k == kind) && is_subtype(name) => {
            return Ok(MediaRange(lower));
        }
        None if lower.starts_with(['.', '*']) => "extensions go in `allow_extensions`",
        _ => HINT,
    };
    bad(text, "is not a media type", hint)
}

fn extension(text: &str) -> Result<Extension, Invalid> {
    let name = text.strip_prefix("*.").or(text.strip_prefix('.'));
    let name = name.unwrap_or(text);
    let odd = |c: char| c.is_whitespace() || c.is_control() || "/\\*,;|".contains(c);
    if name.split('.').any(str::is_empty) || name.contains(odd) {
        let hint = "write each on its own, like [\".png\", \".tar.gz\"]; types go in `allow_types`";
        return bad(text, "is not a file name extension", hint);
    }
    Ok(Extension(format!(".{}", name.to_lowercase())))
}

fn verb(text: &str) -> Result<Verb, Invalid> {
    let hint = "write each on its own, like [\"POST\", \"PUT\"], or leave the key out for any";
    match text.to_ascii_uppercase().parse::<Method>() {
        Ok(method) if !text.contains(['*', '|']) => Ok(Verb(method)),
        _ => bad(text, "is not an HTTP method", hint),
    }
}

fn pattern(text: &str) -> Result<Pattern, Invalid> {
    text.parse().map_err(|error: BadPattern| {
        let hint = match error {
            BadPattern::Convertor(_) => "the types are str, int, float, uuid and path",
            BadPattern::Repeated(_) => "give each parameter its own name",
            _ => "write a path like \"/upload\", \"/users/{id:int}\" or \"/files/{rest:path}\"",
        };
        Invalid::new(error.to_string(), hint)
    })
}

fn root_path(text: &str) -> Result<RootPath, Invalid> {
    let hint = "write plain path segments after a slash, like \"/api\", with no percent-encoding";
    text.parse()
        .or_else(|()| bad(text, "is not a root path", hint))
}

fn host(text: &str) -> Result<HostPattern, Invalid> {
    let hint = "write one like \"api.example.com\" or \"*.example.com\", in ASCII (punycode)";
    text.parse().or_else(|()| bad(text, "is not a host", hint))
}
