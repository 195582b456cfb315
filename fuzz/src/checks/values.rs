//! Input: one value of a config file, such as a size, a duration, a rate or an address.

use std::fmt::{Debug, Display};
use std::str::FromStr;

use crate::config::route::HostPattern;
use crate::config::{Address, ByteSize, Limit, Rate};

pub fn check(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else {
        return;
    };
    round_trip::<ByteSize>(text);
    round_trip::<Limit>(text);
    round_trip::<Rate>(text);
    // A rate is the way in to the parser of durations.
    round_trip::<Rate>(&format!("1/{text}"));
    round_trip::<HostPattern>(text);
    // A socket's path is shown only once the loader has folded it, and a host that is itself
    // called `unix` is shown like a socket.
    let address = text.parse::<Address>();
    if address.is_ok_and(|address| !address.to_string().starts_with("unix:")) {
        round_trip::<Address>(text);
    }
    if let Ok(bytes) = text.parse::<u64>()
        && !text.starts_with('+')
    {
        assert_eq!(text.parse(), Ok(ByteSize(bytes)));
    }
}

/// What `spoolgate explain` prints can be pasted into the file, and means the same there.
fn round_trip<T: FromStr + Display + Debug + PartialEq>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        let shown = value.to_string();
        assert_eq!(shown.parse().ok(), Some(value), "shown as {shown:?}");
    }
}
