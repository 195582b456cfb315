//! The grammar of routes with a rule about files. `tests/forms` holds it against the real parsers.

use bytes::Bytes;

use super::super::strict::Doubt;
use super::super::{Scanner, Strict, boundary, disposition_filename};
use super::drain;

const FIELD: &str = "--Bnd\r\nContent-Disposition: form-data; name=a\r\n\r\n";
const FILE: &str = "--Bnd\r\nContent-Disposition: form-data; name=a; filename=a\r\n\r\n";

/// The doubt about a form, which must be the same wherever the form is split.
fn doubt(parameters: &str, body: &str) -> Option<Doubt> {
    let content_type = format!("multipart/form-data; {parameters}").into_bytes();
    let boundary = boundary(&content_type).unwrap().unwrap();
    let scan = |chunks: Vec<&[u8]>| {
        let mut scanner = Scanner::new(&boundary);
        scanner.hold_to(Strict::new(&content_type, &boundary, true));
        for chunk in chunks {
            scanner.push(Bytes::copy_from_slice(chunk));
            drain(&mut scanner).unwrap();
        }
        scanner.end();
        drain(&mut scanner).unwrap();
        scanner.take_doubt()
    };
    let body = body.as_bytes();
    let whole = scan(body.chunks(1).collect());
    for at in 0..=body.len() {
        assert_eq!(scan(vec![&body[..at], &body[at..]]), whole, "at {at}");
    }
    whole
}

#[test]
fn the_boundary_may_stand_only_in_a_field_and_with_no_headers_after_it() {
    let mention = Some(Doubt::Mention);
    for (form, expected) in [
        (format!("{FILE}--Bn--bnd-Bnd--Bn\r\n{FILE}d"), None),
        (
            format!("{FIELD}content-disposition x--Bndx\r\n{FILE}1"),
            None,
        ),
        (format!("{FIELD}x--Bnd\r\nContent-Disposition"), mention),
        (format!("{FIELD}\r\n--Bnd\rContent-Disposition"), mention),
        (format!("{FILE}{0}--Bnd{0}", "x".repeat(40)), mention),
        (format!("{FILE}\r\n--Bnd-"), mention),
        (FIELD.replace("name=a", "name=--Bnd"), mention),
    ] {
        let body = form + "\r\n--Bnd--";
        assert_eq!(doubt("boundary=Bnd", &body), expected, "{body:?}");
    }
}

#[test]
fn a_boundary_that_parsers_cut_short_may_not_stand_anywhere_in_its_short_form() {
    let form = |text: &str| format!("{FIELD}{text}\r\n--Bnd--").replace("--Bnd", "--Bnd=x");
    let body = form("@").replace('@', "--Bnd");
    assert_eq!(doubt("boundary=Bnd=x", &body), Some(Doubt::Mention));
    assert_eq!(doubt("boundary=\"Bnd=x\"", &body), None);
    assert_eq!(doubt("boundary=Bnd=x", &form("--Bn")), None);
    assert_eq!(doubt("boundary=<B>", "--<B>--"), Some(Doubt::Boundary));
}

#[test]
fn only_a_charset_that_keeps_ascii_is_clear() {
    for (charset, expected) in [
        ("charset=UTF-8", None),
        ("charset=\"Shift_JIS\"", None),
        ("charset=latin-1", None),
        ("charset=utf-7", Some(Doubt::Charset)),
        ("charset=punycode", Some(Doubt::Charset)),
        ("charset*=utf8''utf-7", Some(Doubt::Charset)),
        ("x=\"; charset=utf-7; \"", Some(Doubt::Charset)),
    ] {
        let parameters = format!("{charset}; boundary=Bnd");
        assert_eq!(doubt(&parameters, "--Bnd--"), expected, "{charset}");
    }
}

#[test]
fn quotes_hide_a_file_name_only_in_a_header_as_browsers_write_it() {
    for (parameters, expected) in [
        (r#"name="a"; filename="a; filename=b""#, None),
        (r#"name=a; x= "; filename=b; ""#, Some(Doubt::HiddenName)),
        ("x=y;\tname=\"; filename=b; \"", Some(Doubt::HiddenName)),
    ] {
        let body = FIELD.replace("name=a", parameters) + "1\r\n--Bnd--";
        assert_eq!(doubt("boundary=Bnd", &body), expected, "{parameters}");
    }
}

#[test]
fn only_a_field_may_share_its_last_line_break_with_the_delimiter() {
    let doubt = |form: String| doubt("boundary=Bnd", &(form + "--Bnd--"));
    assert_eq!(doubt(format!("{FIELD}{FILE}\r\n")), None);
    assert_eq!(doubt(format!("{FILE}{FIELD}")), Some(Doubt::ShortFile));
    assert_eq!(doubt(FILE.to_owned()), Some(Doubt::ShortFile));
}

#[test]
fn only_a_little_prose_stands_outside_the_parts() {
    let (outside, long) = (Some(Doubt::OutsideParts), "a".repeat(65));
    for (before, after, expected) in [
        ("A multi-part message.\r\n", "\r\nBye", None),
        ("<script>\r\n", "", outside),
        ("", "\r\n\0", outside),
        (&format!("{long}\r\n"), &long, outside),
    ] {
        let body = format!("{before}{FIELD}1\r\n--Bnd--{after}");
        assert_eq!(doubt("boundary=Bnd", &body), expected, "{body:?}");
    }
}

#[test]
fn a_name_is_unclear_if_a_framework_could_give_it_another_extension() {
    let is_unclear = |text: &str| disposition_filename(text.as_bytes()).unwrap().is_unclear;
    for clear in [
        r#"filename="Q&A; 5%22 <é>.csv""#,
        r#"filename="1. Q&A""#,
        r#"filename="Q&A #1""#,
        r#"filename="Dr.Müller""#,
        r#"filename="12.05.2024г""#,
        r#"filename="C:\dir\a.csv""#,
        "filename=two words.csv",
        "filename=e.csv; filename*=UTF-8''%C3%A9(1).CSV",
        &format!("filename=\"v1.2 R&D {}.csv\"", "é".repeat(200)),
    ] {
        assert!(!is_unclear(clear), "{clear}");
    }
    for unclear in [
        r#"filename="x.htm&#108;""#,
        r#"filename="x&period;html""#,
        r#"filename="é. x&#46;html""#,
        "filename=\"x.ht\u{200b}ml\"",
        "filename=<x.html>",
        r#"filename="C:\x.h\tml""#,
        r#"filename="C:\x.html\""#,
        "filename=x.html; filename*=utf-8''a.csv",
        "filename*=utf8''a%2Ecsv",
        "filename*0=x.ht; filename*1=ml",
        &format!("filename={}phpx", ".".repeat(252)),
    ] {
        assert!(is_unclear(unclear), "{unclear}");
    }
}
