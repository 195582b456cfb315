//! The ways in which a client asks an app to take a request for one with another method.

use http::{HeaderMap, Method};
use percent_encoding::percent_decode_str;

/// WSGI and Django read a dash and an underscore alike.
const HEADERS: [&str; 3] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
];
const PARAMETERS: [&str; 2] = ["_method", "__method_override__"];

/// Those of `known` that the request names. No framework heeds them by itself, but middleware
/// for each does.
pub(super) fn named(known: &[Method], headers: &HeaderMap, query: &str) -> Vec<Method> {
    let is_override = |name: &str| {
        name.starts_with('x') && name.contains("method") && {
            HEADERS.contains(&name.replace('_', "-").as_str())
        }
    };
    let in_headers = headers.iter().filter(|(it, _)| is_override(it.as_str()));
    let in_headers = in_headers.map(|(_, value)| String::from_utf8_lossy(value.as_bytes()));
    let decode = |text| percent_decode_str(text).decode_utf8_lossy();
    let pairs = query.split(['&', ';']).filter_map(|it| it.split_once('='));
    let in_query = pairs.filter_map(|(name, value)| {
        let name = decode(name);
        let is_named = PARAMETERS.iter().any(|it| name.eq_ignore_ascii_case(it));
        is_named.then(|| decode(value))
    });
    // Python's `upper` also makes POST of "poſt".
    let values = in_headers.chain(in_query).map(|it| it.to_uppercase());
    let values: Vec<_> = values.collect();
    let is_named = |method: &&Method| values.iter().any(|it| it.contains(method.as_str()));
    known.iter().filter(is_named).cloned().collect()
}
