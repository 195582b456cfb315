//! Reads an app's OpenAPI document, to find its uploads and to add the limits.

mod annotate;
pub(crate) mod serve;
pub(crate) mod uploads;

use http::Method;
use serde_json::Value;

const METHODS: [Method; 7] = [
    Method::GET,
    Method::POST,
    Method::PUT,
    Method::PATCH,
    Method::DELETE,
    Method::HEAD,
    Method::OPTIONS,
];

pub(crate) struct Operation<'a> {
    /// A template, such as `/users/{id}`.
    pub(crate) path: &'a str,
    pub(crate) method: Method,
    document: &'a Value,
    item: &'a Value,
    fields: &'a Value,
}

/// In the document's order. None if this is no OpenAPI document.
pub(crate) fn operations(document: &Value) -> Option<Vec<Operation<'_>>> {
    let mut operations = Vec::new();
    for (path, item) in document.get("paths")?.as_object()? {
        for method in METHODS {
            let fields = item.get(key(&method)).filter(|fields| fields.is_object());
            operations.extend(fields.map(|fields| Operation {
                path,
                method,
                document,
                item,
                fields,
            }));
        }
    }
    Some(operations)
}

/// Where the paths start, for the document of a mounted app that is served at `location`. Any other
/// server URL is the business of a proxy further out.
pub(crate) fn mount<'a>(document: &'a Value, location: &str) -> &'a str {
    let server = document["servers"][0]["url"]
        .as_str()
        .unwrap_or_default()
        .trim_end_matches('/');
    let is_mount = location
        .strip_prefix(server)
        .is_some_and(|rest| rest.starts_with('/'));
    if is_mount { server } else { "" }
}

fn key(method: &Method) -> String {
    method.as_str().to_ascii_lowercase()
}

/// What the `$ref` of `value` points to, if that is in this document.
fn target<'a>(document: &'a Value, value: &Value) -> Option<&'a Value> {
    document.pointer(value["$ref"].as_str()?.strip_prefix('#')?)
}

impl<'a> Operation<'a> {
    pub(crate) fn summary(&self) -> Option<&'a str> {
        self.fields["summary"].as_str()
    }

    /// An endpoint that reads the raw request declares no body, so the method counts too.
    fn takes_body(&self) -> bool {
        matches!(self.method, Method::POST | Method::PUT | Method::PATCH)
            || self.fields.get("requestBody").is_some()
    }

    /// Each media type that the request may have, with its description.
    fn bodies(&self) -> impl Iterator<Item = (&'a String, &'a Value)> {
        let content = &self.follow(&self.fields["requestBody"])["content"];
        content.as_object().into_iter().flatten()
    }

    /// The path with each parameter replaced by what `fill` makes of its name.
    pub(crate) fn fill_path(&self, fill: impl Fn(&str) -> String) -> String {
        let (mut path, mut rest) = (String::new(), self.path);
        while let Some((before, name, after)) = rest
            .split_once('{')
            .and_then(|(before, rest)| rest.split_once('}').map(|(n, after)| (before, n, after)))
        {
            path.extend([before, &fill(name)]);
            rest = after;
        }
        path + rest
    }

    /// A value that the parameter's type accepts, and so a route's `{id:int}` too.
    fn example(&self, name: &str) -> String {
        let lists = [self.fields, self.item].map(|owner| owner["parameters"].as_array());
        let mut parameters = lists
            .into_iter()
            .flatten()
            .flatten()
            .map(|it| self.follow(it));
        let parameter = parameters.find(|it| it["in"] == "path" && it["name"] == name);
        let schema = parameter.map_or(&Value::Null, |it| self.follow(&it["schema"]));
        let example = match (schema["type"].as_str(), schema["format"].as_str()) {
            (Some("integer" | "number"), _) => "1",
            (_, Some(format)) if format.starts_with("uuid") => {
                "00000000-0000-4000-8000-000000000000"
            }
            _ => "_",
        };
        example.to_owned()
    }

    fn follow(&self, value: &'a Value) -> &'a Value {
        target(self.document, value).unwrap_or(value)
    }
}
