//! What clamd says about a stream. No I/O, no clock.

/// clamd reports what it could not look into as it reports malware, under these names.
const NOT_MALWARE: [&str; 2] = ["Heuristics.Limits.Exceeded", "Heuristics.Encrypted."];
/// This limit depends on the load, so the same file may pass later.
const OUT_OF_TIME: &str = "Heuristics.Limits.Exceeded.MaxScanTime";

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Clean,
    /// With the signature's name.
    Infected(String),
    /// clamd did not read all of it, for this reason.
    Unread(String),
}

/// `reply` includes its closing NUL. Whatever is not a whole verdict is an error.
pub(crate) fn parse(reply: &[u8]) -> Result<Verdict, String> {
    let text = String::from_utf8_lossy(reply);
    let line = text.strip_suffix('\0').unwrap_or_default();
    if line.starts_with("INSTREAM size limit exceeded") {
        return Ok(Verdict::Unread("over StreamMaxLength".to_owned()));
    }
    let found = line.strip_prefix("stream: ");
    let found = found.and_then(|rest| rest.strip_suffix(" FOUND"));
    match found.map(|name| name.replace(char::is_control, " ")) {
        Some(name) if name.starts_with(OUT_OF_TIME) => Err("it ran over MaxScanTime".to_owned()),
        Some(name) if NOT_MALWARE.iter().any(|it| name.starts_with(it)) => {
            Ok(Verdict::Unread(name))
        }
        Some(name) => Ok(Verdict::Infected(name)),
        None if line == "stream: OK" => Ok(Verdict::Clean),
        None if reply.is_empty() => Err("it closed the connection with no answer".to_owned()),
        None => Err(format!("it answered {:?}", text.trim_end_matches('\0'))),
    }
}
