//! Signed links, which `spoolgate.signed_url` makes. No I/O, no clock.
//!
//! Links outlive releases, so what is signed here never changes; another format would need other
//! parameters. `docs/reference/manifest.md` describes it.

use percent_encoding::percent_decode_str;

use crate::base::keys::Keys;
use crate::base::reject::{Code, Rejection};

pub(crate) struct Link {
    /// The name to save the file as, if the link gives one.
    pub(crate) filename: Option<String>,
    pub(crate) seconds_left: u64,
}

/// `path` is decoded and `query` is not. `now` is in Unix seconds.
pub(crate) fn verify(keys: &Keys, path: &str, query: &str, now: u64) -> Result<Link, Rejection> {
    let invalid = || Code::InvalidLink.because("This link is not valid.");
    let parameter = |name: &str| {
        let pairs = query.split('&').filter_map(|pair| pair.split_once('='));
        let mut values = pairs
            .filter(|(key, _)| *key == name)
            .map(|(_, value)| value);
        match (values.next(), values.next()) {
            (value, None) => Ok(percent_decode_str(value.unwrap_or_default()).decode_utf8_lossy()),
            _ => Err(invalid()),
        }
    };
    let (expires, filename) = (parameter("expires")?, parameter("filename")?);
    let deadline: u64 = expires.parse().map_err(|_| invalid())?;
    // Neither a number nor a request's path holds a line feed, so the fields cannot be shifted.
    let message = format!("spoolgate-link:v1\n{expires}\n{path}\n{filename}");
    if !keys.verifies(message.as_bytes(), &parameter("signature")?) {
        return Err(invalid());
    }
    let expired = || Code::InvalidLink.because("This link has expired.");
    Ok(Link {
        filename: Some(filename.into_owned()).filter(|name| !name.is_empty()),
        seconds_left: deadline.checked_sub(now).ok_or_else(expired)?,
    })
}
