//! Writes each route's limits into the operations that it covers.

use serde_json::{Map, Value, json};

use super::{Operation, key, mount, operations};
use crate::base::reject::{self, Code};
use crate::config::route;
use crate::config::{Config, Policy};

/// One thing that a route demands: a line of Markdown, and the refusal behind it.
struct Rule(Code, String);

/// The document that the app serves at `location` on `host`, with the limits. None if it cannot be
/// understood.
pub(super) fn annotate(
    json: &[u8],
    config: &Config,
    host: &str,
    location: &str,
) -> Option<Vec<u8>> {
    let mut document: Value = serde_json::from_slice(json).ok()?;
    // A mounted app names its place with the root path, which the request need not have.
    let root = config.router.root_path();
    let inner = root.strip(location);
    let mount = match mount(&document, &root.join(inner)) {
        "" => mount(&document, inner),
        mount => mount,
    };
    let mut notes = Vec::new();
    for operation in operations(&document)?.iter().filter(|it| it.takes_body()) {
        let path = format!(
            "{mount}{}",
            operation.fill_path(|name| operation.example(name))
        );
        let (first, _) = config
            .router
            .find(&operation.method, host, &route::decode(&path));
        let route = &config.routes[first];
        let rules = rules(&route.policy, operation);
        if route.policy.enforce && !rules.is_empty() {
            notes.push((operation.path.to_owned(), key(&operation.method), rules));
        }
    }
    for (path, method, rules) in notes {
        let operation = document["paths"][path][method].as_object_mut()?;
        describe(operation, &rules);
        add_responses(operation, &rules)?;
    }
    serde_json::to_vec(&document).ok()
}

fn rules(policy: &Policy, operation: &Operation<'_>) -> Vec<Rule> {
    let mut rules = Vec::new();
    let mut add = |code, applies: bool, text| rules.extend(applies.then_some(Rule(code, text)));
    let Policy {
        max_body,
        max_file,
        max_files,
        max_field,
        max_fields,
        ..
    } = policy;
    let built_in = Policy::default();

    add(
        Code::BodyTooLarge,
        max_body.get().is_some(),
        format!("Body: at most {max_body}"),
    );
    add(
        Code::FileTooLarge,
        max_file < max_body,
        format!("Each file: at most {max_file}"),
    );
    if policy.parses_forms && operation.bodies().any(|(it, _)| it.contains("form")) {
        // The built-in caps are far from what a form needs, and would only be noise.
        let (files, fields) = (
            *max_files < built_in.max_files,
            *max_fields < built_in.max_fields,
        );
        add(
            Code::TooManyFiles,
            files,
            format!("Files: at most {max_files}"),
        );
        add(
            Code::FieldTooLarge,
            max_field < max_body,
            format!("Each field: at most {max_field}"),
        );
        add(
            Code::TooManyFields,
            fields,
            format!("Fields: at most {max_fields}"),
        );
    }
    if let Some(limit) = policy.max_pixels {
        let pixels = format!("Each picture: at most {limit} pixels");
        add(Code::ImageTooLarge, true, pixels);
        let readable = "A picture's size must be readable from its header".to_owned();
        add(Code::ImageUnreadable, true, readable);
    }
    if let Some(limit) = policy.max_decoded.filter(|limit| limit.get().is_some()) {
        add(
            Code::DecodedTooLarge,
            true,
            format!("Decompressed body: at most {limit}"),
        );
        add(
            Code::EncodingNotSupported,
            true,
            "Encodings: gzip, deflate, br, zstd".to_owned(),
        );
    }
    for (title, list) in [
        ("Types", &policy.allow_types),
        ("Extensions", &policy.allow_extensions),
    ] {
        let text = match list.as_deref() {
            Some([]) | None => "none".to_owned(),
            Some(items) => format!("`{}`", items.join("`, `")),
        };
        add(
            Code::TypeNotAllowed,
            list.is_some(),
            format!("{title}: {text}"),
        );
    }
    let scanned = "Files are scanned for malware".to_owned();
    add(Code::MalwareFound, policy.scan.is_some(), scanned);
    let closed = "Nothing is taken while the scanner is down".to_owned();
    add(Code::ScannerUnavailable, policy.scan.is_some(), closed);
    let length = "`Content-Length` is required".to_owned();
    add(Code::LengthRequired, policy.require_length, length);
    if let Some(rate) = policy.rate {
        add(
            Code::RateLimited,
            true,
            format!("Requests from one client: {rate}"),
        );
    }
    rules
}

fn describe(operation: &mut Map<String, Value>, rules: &[Rule]) {
    let own = operation.get("description").and_then(Value::as_str);
    let mut text = own.map(|own| format!("{own}\n\n")).unwrap_or_default() + "**Limits**\n";
    for Rule(_, line) in rules {
        text.extend(["\n- ", line]);
    }
    operation.insert("description".to_owned(), text.into());
}

/// A status that the app documents itself keeps its text, and gains our media type.
fn add_responses(operation: &mut Map<String, Value>, rules: &[Rule]) -> Option<()> {
    let responses = member(operation, "responses")?;
    for Rule(code, _) in rules {
        let status = code.status();
        let response = member(responses, status.as_str())?;
        if !response.contains_key("$ref") {
            response.entry("description").or_insert(code.title().into());
            let content = member(response, "content")?;
            content.entry(reject::MEDIA_TYPE).or_insert_with(problem);
        }
    }
    Some(())
}

fn member<'a>(map: &'a mut Map<String, Value>, key: &str) -> Option<&'a mut Map<String, Value>> {
    map.entry(key).or_insert_with(|| json!({})).as_object_mut()
}

fn problem() -> Value {
    let (text, number) = (json!({"type": "string"}), json!({"type": "integer"}));
    json!({"schema": {
        "title": "Problem",
        "type": "object",
        "required": ["status", "title", "code", "detail"],
        "properties": {
            "status": number, "title": text, "code": text, "detail": text,
            "limit": number, "field": text, "filename": text,
        },
    }})
}
