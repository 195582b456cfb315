//! Sizes, durations, rates and file modes, as people type them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::diagnostics::Invalid;

/// Ten years. Any `Instant` can take this much more without overflow.
pub(super) const LONGEST: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

const SIZE_HINT: &str = r#"write a size like "500KB", "10MiB" or "1.5GB""#;
const DURATION_HINT: &str = r#"write a duration like "500ms", "30s", "2min" or "1.5h""#;

/// Largest first.
const UNITS: [(&str, u64); 8] = [
    ("TiB", 1 << 40),
    ("TB", 1_000_000_000_000),
    ("GiB", 1 << 30),
    ("GB", 1_000_000_000),
    ("MiB", 1 << 20),
    ("MB", 1_000_000),
    ("KiB", 1 << 10),
    ("KB", 1_000),
];

/// The permission bits of a file. Displays in octal, as `0660`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct FileMode(pub(crate) u32);

impl Default for FileMode {
    /// The gateway's user and the app's group may read and write.
    fn default() -> Self {
        Self(0o660)
    }
}

impl fmt::Display for FileMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04o}", self.0)
    }
}

impl FromStr for FileMode {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        const HINT: &str = r#"write it in octal as for chmod, like "0644""#;
        let digits = text.strip_prefix("0o").unwrap_or(text);
        let is_octal = digits.len() >= 3 && digits.bytes().all(|byte| byte.is_ascii_digit());
        let why = match u32::from_str_radix(digits, 8).ok().filter(|_| is_octal) {
            Some(0o1000..) => "has a setuid, setgid or sticky bit",
            Some(bits) if bits & 0o600 != 0o600 => {
                "does not let the gateway read and write its files"
            }
            Some(bits) => return Ok(Self(bits)),
            None => "is not a file mode",
        };
        Err(Invalid::new(format!("{text:?} {why}"), HINT))
    }
}

/// A number of bytes. Displays exactly, in the largest unit that divides it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ByteSize(pub(crate) u64);

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = self.0;
        let divides = |(_, size): &(&str, u64)| bytes != 0 && bytes.is_multiple_of(*size);
        f.pad(&match UNITS.into_iter().find(divides) {
            Some((unit, size)) => format!("{} {unit}", bytes / size),
            None if bytes == 1 => "1 byte".to_owned(),
            None => format!("{bytes} bytes"),
        })
    }
}

impl FromStr for ByteSize {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim();
        check_number(text, SIZE_HINT)?;
        let bad = |why: &str| Invalid::new(format!("{text:?} {why}"), SIZE_HINT);
        let (number, unit) = split_number(text);
        let number = number.replace('_', "");
        let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
        let digits: u128 = format!("{whole}{fraction}")
            .parse()
            .map_err(|_| bad("is not a size"))?;
        let scale = unit_size(unit).ok_or_else(|| bad(&format!("has an unknown unit {unit:?}")))?;
        if scale == 1 && !fraction.is_empty() {
            return Err(bad("is not a whole number of bytes"));
        }
        let divisor = u32::try_from(fraction.len()).map(|places| 10u128.checked_pow(places));
        (digits.checked_mul(scale.into()).zip(divisor.ok().flatten()))
            .and_then(|(scaled, divisor)| u64::try_from(scaled / divisor).ok())
            .map(Self)
            .ok_or_else(|| bad("is too large"))
    }
}

fn unit_size(unit: &str) -> Option<u64> {
    let unit = unit.to_ascii_lowercase();
    // A lone letter is binary, as in nginx.
    Some(match unit.strip_suffix("ytes").unwrap_or(&unit) {
        "" | "b" | "byte" => 1,
        "k" | "ki" | "kib" => 1 << 10,
        "m" | "mi" | "mib" => 1 << 20,
        "g" | "gi" | "gib" => 1 << 30,
        "t" | "ti" | "tib" => 1 << 40,
        "kb" | "kilob" | "kilobyte" => 1_000,
        "mb" | "megab" | "megabyte" => 1_000_000,
        "gb" | "gigab" | "gigabyte" => 1_000_000_000,
        "tb" | "terab" | "terabyte" => 1_000_000_000_000,
        _ => return None,
    })
}

/// The most bytes allowed, or no limit. Unlimited sorts above every size.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Limit(u64);

impl Limit {
    pub(crate) const UNLIMITED: Self = Self(u64::MAX);

    pub(crate) const fn bytes(bytes: u64) -> Self {
        Self(bytes)
    }

    /// The number of bytes, unless unlimited.
    pub(crate) fn get(self) -> Option<u64> {
        (self != Self::UNLIMITED).then_some(self.0)
    }

    pub(crate) fn allows(self, bytes: u64) -> bool {
        bytes <= self.0
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.get() {
            Some(bytes) => ByteSize(bytes).fmt(f),
            None => f.pad("unlimited"),
        }
    }
}

impl FromStr for Limit {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.trim().to_ascii_lowercase().as_str() {
            "unlimited" => Ok(Self::UNLIMITED),
            "-1" | "off" | "none" | "inf" | "infinite" => Err(Invalid::new(
                format!("{text:?} is not a size"),
                r#"write "unlimited" to lift the limit, or 0 to allow nothing"#,
            )),
            _ => text.parse().map(|ByteSize(bytes)| Self(bytes)),
        }
    }
}

/// So many requests in so much time. Neither is zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Rate {
    pub(crate) count: u32,
    pub(crate) per: Duration,
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let per = humantime::format_duration(self.per).to_string();
        let per = match per.as_str() {
            "1s" => "s",
            "1m" => "min",
            "1h" => "hour",
            "1day" => "day",
            other => other,
        };
        write!(f, "{}/{per}", self.count)
    }
}

impl FromStr for Rate {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        const HINT: &str = r#"write a rate like "5/s", "10/min" or "100/hour", or "off""#;
        check_number(text, HINT)?;
        let bad = || Invalid::new(format!("{text:?} is not a rate"), HINT);
        let lower = text.to_ascii_lowercase().replace(" per ", "/");
        let (count, per) = lower.split_once('/').ok_or_else(bad)?;
        // nginx writes `10r/s`.
        let count = count.trim().trim_end_matches('r');
        let count = count.parse().map_err(|_| bad())?;
        let per = match split_number(per.trim()) {
            ("", unit) => parse_duration(&format!("1{unit}"))
                .ok()
                .filter(|_| !unit.is_empty()),
            _ => parse_duration(per).ok(),
        };
        match per {
            Some(per) if count > 0 && !per.is_zero() => Ok(Self { count, per }),
            Some(_) => Err(Invalid::new("a rate cannot be zero", HINT)),
            None => Err(bad()),
        }
    }
}

/// A bare number is seconds. The result is at most [`LONGEST`].
pub(super) fn parse_duration(text: &str) -> Result<Duration, Invalid> {
    let text = text.trim();
    check_number(text, DURATION_HINT)?;
    let spelled = match split_number(text) {
        (number, "M") => {
            return Err(Invalid::new(
                format!("{text:?} could mean minutes or months"),
                format!(r#"write "{number}min" or "{number}months""#),
            ));
        }
        ("", word) if word.eq_ignore_ascii_case("unlimited") => return Ok(LONGEST),
        (number, "") => format!("{number}s"),
        _ => text.to_ascii_lowercase(),
    };
    match add_terms(&spelled) {
        Some(duration) => Ok(duration.min(LONGEST)),
        None if split_number(text).1.is_empty() && text.parse::<u128>().is_ok() => Ok(LONGEST),
        None => Err(Invalid::new(
            format!("{text:?} is not a duration"),
            DURATION_HINT,
        )),
    }
}

/// Reads `1h 30m` a term at a time, because humantime can panic when its own sum overflows.
fn add_terms(mut text: &str) -> Option<Duration> {
    let mut total = Duration::ZERO;
    loop {
        let from_unit = text.trim_start_matches(|c: char| !c.is_alphabetic());
        let rest = from_unit.trim_start_matches(|c: char| !c.is_ascii_digit());
        let term = humantime::parse_duration(text.strip_suffix(rest)?).ok()?;
        total = total.saturating_add(term);
        if rest.is_empty() {
            return Some(total);
        }
        text = rest;
    }
}

pub(super) fn show_duration(duration: Duration) -> String {
    if duration == LONGEST {
        return "unlimited".to_owned();
    }
    humantime::format_duration(duration).to_string()
}

fn split_number(text: &str) -> (&str, &str) {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || matches!(c, '.' | '_'));
    (text.strip_suffix(unit).unwrap_or_default(), unit.trim())
}

/// Refuses the spellings of a number that have no single meaning.
pub(super) fn check_number(text: &str, hint: &str) -> Result<(), Invalid> {
    let (number, rest) = split_number(text);
    if !number.is_empty() && rest.starts_with(',') {
        return Err(Invalid::new(
            format!("the comma in {text:?} could be a decimal point or a thousands separator"),
            "write decimals with a point (1.5) and thousands with no separator (1500)",
        ));
    }
    if text.starts_with('-') {
        return Err(Invalid::new(format!("{text:?} is negative"), hint));
    }
    Ok(())
}
