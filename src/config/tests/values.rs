use super::*;
use crate::config::units::{LONGEST, parse_duration};

#[test]
fn sizes_read_as_people_type_them() {
    for (text, bytes) in [
        ("0", 0),
        ("1_000", 1000),
        ("500 bytes", 500),
        ("10MB", 10_000_000),
        ("10 Mb", 10_000_000),
        ("10\u{a0}megabytes", 10_000_000),
        ("10MiB", 10_485_760),
        ("10m", 10_485_760),
        ("10M", 10_485_760),
        ("1.5GB", 1_500_000_000),
        ("4.35MB", 4_350_000),
        (".5k", 512),
    ] {
        assert_eq!(text.parse(), Ok(ByteSize(bytes)), "{text}");
    }
}

#[test]
fn unclear_sizes_say_why() {
    for (text, why) in [
        ("1,5 MB", "decimal point or a thousands separator"),
        ("10.000", "not a whole number"),
        ("-5MB", "negative"),
        ("-1", "\"unlimited\""),
        ("10 Mbit", "unknown unit"),
        ("1.2.3MB", "not a size"),
        ("MB", "not a size"),
        ("99999999999TB", "too large"),
    ] {
        let error = text.parse::<Limit>().unwrap_err().to_string();
        assert!(error.contains(why), "{error}");
    }
}

#[test]
fn sizes_display_exactly_and_read_back() {
    for (bytes, text) in [
        (0, "0 bytes"),
        (1, "1 byte"),
        (1500, "1500 bytes"),
        (1 << 20, "1 MiB"),
        (10_000_000, "10 MB"),
        (1_500_000_000, "1500 MB"),
    ] {
        assert_eq!(ByteSize(bytes).to_string(), text);
        assert_eq!(text.parse(), Ok(ByteSize(bytes)));
    }
}

#[test]
fn limit_allows_exactly_its_size() {
    assert!(Limit::bytes(10).allows(10) && !Limit::bytes(10).allows(11));
    assert_eq!("Unlimited".parse::<Limit>().unwrap().get(), None);
    assert!(Limit::UNLIMITED > Limit::bytes(1 << 60));
}

#[test]
fn durations_read_as_people_type_them() {
    for (text, millis) in [
        ("45", 45_000),
        ("0.5", 500),
        ("250ms", 250),
        ("30S", 30_000),
        ("10m", 600_000),
        ("2 min", 120_000),
        ("1.5h", 5_400_000),
        ("1h 30m", 5_400_000),
        ("2 Days", 172_800_000),
    ] {
        let expected = Ok(Duration::from_millis(millis));
        assert_eq!(parse_duration(text), expected, "{text}");
    }
    for text in ["", "1,5h", "10M", "-1s", "soon"] {
        assert!(parse_duration(text).is_err(), "{text}");
    }
}

#[test]
fn durations_stop_at_ten_years() {
    let overflowing_sum = format!("{}s 1000000000ns", u64::MAX);
    let overflowing = ["99999999999999999999999", &overflowing_sum];
    for text in [["500 years", "unlimited"], overflowing].concat() {
        assert_eq!(parse_duration(text), Ok(LONGEST), "{text}");
    }
}

#[test]
fn a_rate_over_the_longest_period_reads_back_as_it_is_shown() {
    let rate: Rate = "1/999999999s".parse().unwrap();
    assert_eq!(rate.to_string().parse(), Ok(rate));
}

#[test]
fn rates_have_a_count_and_a_period() {
    for (text, count, seconds) in [
        ("5/s", 5, 1),
        ("10/min", 10, 60),
        ("100 / Hour", 100, 3600),
        ("3 per day", 3, 86_400),
        ("10r/m", 10, 60),
        ("20/5min", 20, 300),
    ] {
        let per = Duration::from_secs(seconds);
        assert_eq!(text.parse(), Ok(Rate { count, per }), "{text}");
    }
    for text in ["10", "10/", "0/s", "1/0s", "1.5/s"] {
        assert!(text.parse::<Rate>().is_err(), "{text}");
    }
}

#[test]
fn a_host_cannot_start_with_a_dot() {
    assert!("http://.app:8000".parse::<Address>().is_err());
}

#[test]
fn addresses_take_urls_ports_and_sockets() {
    for (text, address) in [
        ("http://LocalHost:8000/", tcp("localhost:8000")),
        ("http://app", tcp("app:80")),
        ("[::1]:0", tcp("[::1]:0")),
        ("8000", tcp("127.0.0.1:8000")),
        ("unix:///run/a.sock", Address::Unix("/run/a.sock".into())),
    ] {
        assert_eq!(text.parse(), Ok(address));
    }
    for text in "app :80 ::1:80 a:70000 1.2.3:80 unix: /run/a.sock http://u@a:1".split(' ') {
        assert!(text.parse::<Address>().is_err(), "{text}");
    }
}

#[test]
fn trusted_proxies_see_through_ipv4_mapping() {
    let text = "trusted_proxies = ['10.0.0.0/8', '::1', '::ffff:192.0.2.0/120', 'unix']";
    let proxies = valid(text).trusted_proxies;
    for ip in ["10.1.2.3", "::ffff:10.1.2.3", "::1", "192.0.2.9"] {
        assert!(proxies.contains(ip.parse().unwrap()), "{ip}");
    }
    assert!(!proxies.contains("11.0.0.1".parse().unwrap()));
    assert!(proxies.unix() && !TrustedProxies::default().unix());
}

#[test]
fn origins_are_spelled_as_browsers_send_them() {
    let config = valid("cors_origins = ['HTTPS://App.example:443/', 'http://a:8080', '*']");
    let expected = ["https://app.example", "http://a:8080", "*"];
    assert_eq!(config.cors_origins, expected);
}

#[test]
fn types_and_extensions_are_normalized() {
    let policy = policy("allow_types = 'Image/*'\nallow_extensions = ['PNG', '*.jpg', '.tar.gz']");
    assert_eq!(policy.allow_types.unwrap(), ["image/*"]);
    let extensions = policy.allow_extensions.unwrap();
    assert_eq!(extensions, [".png", ".jpg", ".tar.gz"]);
}

#[test]
fn bare_numbers_are_bytes_and_seconds() {
    let policy = policy("max_body = 1_024\nbody_timeout = 5\nmin_rate = '2KB/s'");
    assert_eq!(policy.max_body, Limit::bytes(1024));
    assert_eq!(policy.body_timeout, Duration::from_secs(5));
    assert_eq!(policy.min_rate, ByteSize(2000));
}

#[test]
fn a_file_mode_reads_as_chmod_would() {
    for text in ["'0644'", "'644'", "'0o644'", "644", "0o644"] {
        let config = valid(&format!("[spool]\nfile_mode = {text}"));
        assert_eq!(config.spool.file_mode, FileMode(0o644), "{text}");
    }
    for (text, why) in [
        ("'rw-r--r--'", "is not a file mode"),
        ("'0648'", "is not a file mode"),
        ("'+644'", "is not a file mode"),
        ("'4755'", "setuid"),
        ("420", "read and write"),
        ("0x1a4", "expected a file mode"),
    ] {
        let error = parse(&format!("[spool]\nfile_mode = {text}")).unwrap_err();
        assert!(error.to_string().contains(why), "{text}: {error}");
    }
    let private = valid("[spool]\nfile_mode = '0600'");
    assert!(private.warnings[0].to_string().contains("another user"));
}
