//! The ways in which a client asks an app to take a request for one with another method.

use http::{HeaderMap, HeaderName, Method};

use super::{Rule, decode};

const HEADERS: &str = "x-http-method-override x-http-method x-method-override";
const PARAMETERS: [&str; 2] = ["_method", "__method_override__"];
/// Even if no rule names them, they lead to the routes that take any method.
static COMMON: [Method; 4] = [Method::POST, Method::PUT, Method::PATCH, Method::DELETE];

/// WSGI and Django read a dash and an underscore alike.
pub(crate) fn is_header(name: &HeaderName) -> bool {
    let name = name.as_str();
    name.contains("method") && HEADERS.split(' ').any(|it| it == name.replace('_', "-"))
}

/// No framework heeds these by itself, but middleware for each does.
pub(crate) fn named(rules: &[Rule], headers: Option<&HeaderMap>, query: &str) -> Vec<Method> {
    let headers = headers.into_iter().flatten().filter(|it| is_header(it.0));
    let in_headers = headers.map(|(_, value)| String::from_utf8_lossy(value.as_bytes()));
    let is_parameter = |name: &str| PARAMETERS.iter().any(|it| name.eq_ignore_ascii_case(it));
    let pairs = query.split(['&', ';']).filter_map(|it| it.split_once('='));
    let pairs = pairs.filter(|(name, _)| is_parameter(&decode(name)));
    let values = in_headers.chain(pairs.map(|(_, value)| decode(value)));
    // Python's `upper` also makes POST of "poſt".
    let text: String = values.map(|it| it.to_uppercase() + " ").collect();
    let known = COMMON.iter().chain(rules.iter().flat_map(|it| &it.methods));
    let mut named = Vec::new();
    for method in known.take_while(|_| !text.is_empty()) {
        if !named.contains(method) && text.contains(method.as_str()) {
            named.push(method.clone());
        }
    }
    named
}
