//! Tells from an operation's request body whether it takes a file.

use std::collections::HashSet;

use serde_json::Value;

use super::Operation;
use crate::config::BodyKind;

const COMBINATORS: [&str; 3] = ["allOf", "anyOf", "oneOf"];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Files {
    No,
    /// A multipart form whose schema leaves it open.
    Perhaps,
    Yes,
}

pub(crate) fn files(operation: &Operation<'_>) -> Files {
    let bodies = operation.bodies().map(|(media_type, body)| {
        let essence = essence(media_type);
        if essence == "multipart/form-data" {
            in_form(operation.document, body)
        } else if essence.ends_with("urlencoded") {
            // FastAPI gives a form model this label even when one of its fields is a file.
            certain(in_form(operation.document, body) == Files::Yes)
        } else {
            certain(is_file_type(&essence))
        }
    });
    bodies.max().unwrap_or(Files::No)
}

/// The route's `body` that admits all that the operation declares, and least else.
pub(crate) fn body_kind(operation: &Operation<'_>) -> BodyKind {
    let kinds = operation
        .bodies()
        .map(|(media_type, _)| match essence(media_type) {
            it if it == "multipart/form-data" || it.ends_with("urlencoded") => BodyKind::Form,
            it if it.contains("*/") || it.starts_with("multipart/") => BodyKind::Any,
            _ => BodyKind::Raw,
        });
    let agreed = kinds.reduce(|first, next| if first == next { first } else { BodyKind::Any });
    agreed.unwrap_or(BodyKind::Any)
}

fn certain(is_file: bool) -> Files {
    if is_file { Files::Yes } else { Files::No }
}

fn essence(media_type: &str) -> String {
    let essence = media_type.split(';').next().unwrap_or_default();
    essence.trim().to_ascii_lowercase()
}

fn is_file_type(media_type: &str) -> bool {
    let essence = essence(media_type);
    let is_data = ["json", "/xml", "urlencoded", "text/plain"];
    !is_data.iter().any(|ending| essence.ends_with(ending))
}

fn in_form(document: &Value, body: &Value) -> Files {
    let mut part_types = members(&body["encoding"]).filter_map(|it| it["contentType"].as_str());
    if part_types.any(is_file_type) {
        return Files::Yes;
    }
    let schemas = reachable(document, &body["schema"]);
    if schemas.iter().any(|schema| is_file(schema)) {
        return Files::Yes;
    }
    let lists_fields = schemas.iter().any(|it| it["properties"].is_object());
    if !lists_fields || schemas.iter().any(|it| may_be_file(document, it)) {
        return Files::Perhaps;
    }
    Files::No
}

/// Each schema that describes a part of what the client sends. A model may contain itself.
fn reachable<'a>(document: &'a Value, root: &'a Value) -> Vec<&'a Value> {
    let (mut found, mut pending, mut seen) = (Vec::new(), vec![root], HashSet::new());
    while let Some(schema) = pending.pop() {
        if !schema.is_object() || schema["readOnly"] == true {
            continue;
        }
        found.push(schema);
        if schema["$ref"].as_str().is_some_and(|it| seen.insert(it)) {
            pending.extend(super::target(document, schema));
        }
        pending.extend(members(&schema["properties"]));
        pending.extend([&schema["items"], &schema["additionalProperties"]]);
        for list in COMBINATORS.into_iter().chain(["prefixItems"]) {
            pending.extend(schema[list].as_array().into_iter().flatten());
        }
    }
    found
}

fn is_file(schema: &Value) -> bool {
    // With a `contentEncoding`, such as base64, the content is the text of an ordinary field.
    let is_raw = schema["contentEncoding"].is_null();
    let media_type = schema["contentMediaType"].as_str();
    schema["format"] == "binary" || (is_raw && media_type.is_some_and(is_file_type))
}

fn may_be_file(document: &Value, schema: &Value) -> bool {
    if schema["$ref"].is_string() {
        return super::target(document, schema).is_none();
    }
    // From OpenAPI 3.1 on, a part of no type is raw bytes.
    let version = document["openapi"].as_str().unwrap_or_default();
    let mut typing = ["type", "properties", "enum", "const"]
        .into_iter()
        .chain(COMBINATORS);
    let is_raw = !version.starts_with("3.0") && typing.all(|key| schema.get(key).is_none());
    // By default drf-spectacular describes a file field as the URL that it has in a response.
    is_raw || schema["format"] == "uri"
}

fn members(object: &Value) -> impl Iterator<Item = &Value> {
    object.as_object().into_iter().flat_map(|it| it.values())
}
