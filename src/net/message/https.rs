//! `[tls] redirect`: sends a client of plain HTTP on to HTTPS.

use http::header::LOCATION;
use http::uri::Authority;
use http::{HeaderMap, StatusCode};

use super::headers::{self, FORWARDED_PROTO};
use super::request::Request;
use super::response::Response;
use crate::base::reject::{Code, Rejection};
use crate::config::{Address, Config};

const HTTPS_PORT: u16 = 443;

/// None if the request may stay. It must have been through `forward::prepare`.
pub(crate) fn redirect(
    request: &Request,
    config: &Config,
) -> Result<Option<Response<'static>>, Rejection> {
    let is_plain = || !request.is_tls && request.header(FORWARDED_PROTO) != Some("https");
    let Some(tls) = config.tls.as_ref().filter(|tls| tls.redirect && is_plain()) else {
        return Ok(None);
    };
    let no_host = |_| Code::BadRequest.because("This server needs HTTPS, and a Host to say where.");
    let authority: Authority = request.host().parse().map_err(no_host)?;
    // A client on port 80 is taken to reach 443, even if both are mapped to other ports here.
    let port = authority.port_u16().filter(|port| *port != 80);
    let port = port.and(tls.listen.iter().find_map(Address::port));
    let port = port.filter(|port| *port != HTTPS_PORT);
    let port = port.map(|port| format!(":{port}")).unwrap_or_default();
    let url = format!(
        "https://{}{port}{}",
        authority.host(),
        request.target.as_str()
    );
    let headers = HeaderMap::from_iter([(LOCATION, headers::value(url))]);
    Ok(Some(Response::empty(
        StatusCode::PERMANENT_REDIRECT,
        headers,
    )))
}
