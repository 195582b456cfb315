//! Part headers, file names and the boundary parameter.

use super::super::{FileName, Malformed, PartHead, boundary, disposition_filename, head};
use super::scan;

const DISPOSITION: &str = "Content-Disposition: form-data; name=a";

fn head_of(headers: impl AsRef<[u8]>) -> Result<PartHead, Malformed> {
    let body = [b"--B\r\n", headers.as_ref(), b"\r\n\r\n=3D\r\n--B--"].concat();
    let part = scan(body)?.remove(0);
    assert_eq!(part.content, b"=3D");
    Ok(part.head)
}

fn file(parameters: impl AsRef<[u8]>) -> FileName {
    let headers = [DISPOSITION.as_bytes(), b"; ", parameters.as_ref()].concat();
    head_of(headers).unwrap().file.unwrap()
}

#[test]
fn headers_and_parameters_come_in_any_order_and_case() {
    let headers = "CONTENT-type:image/png\r\ncontent-DISPOSITION:\tForm-Data;FILENAME=x; Name = a;";
    let head = head_of(headers).unwrap();
    assert_eq!(head.name, "a");
    assert_eq!(head.content_type.unwrap(), "image/png");
    assert_eq!(head.file.unwrap().safe, "x");
}

#[test]
fn a_field_with_a_type_or_an_encoding_is_still_an_unchanged_field() {
    for header in [
        "Content-Type: application/json",
        "Content-Transfer-Encoding: binary",
        "Content-Transfer-Encoding: quoted-printable",
    ] {
        let head = head_of(format!("{DISPOSITION}\r\n{header}")).unwrap();
        assert_eq!(head.file, None);
    }
}

#[test]
fn file_names_are_read_as_starlette_reads_them() {
    for (sent, seen, safe) in [
        (r#""a; name=b.txt""#, "a; name=b.txt", "a; name=b.txt"),
        (r#""a\";b\".txt""#, r#"a";b".txt"#, r#"a";b".txt"#),
        (r#""a%22b.txt""#, "a%22b.txt", "a%22b.txt"),
        (r#""報告.pdf""#, "報告.pdf", "報告.pdf"),
        (r#""C:\Users\me\a.txt""#, "a.txt", "a.txt"),
        (r#""\\\\host\\share\\a.txt""#, "a.txt", "a.txt"),
        (r#""dir\a.txt""#, r"dir\a.txt", "a.txt"),
        (r#""../../etc/passwd""#, "../../etc/passwd", "passwd"),
        (r#""a\""#, r"a\", "a"),
        (r#""a\\""#, r"a\", "a"),
        (r#""a/..""#, "a/..", ""),
        ("\".\x01.\"", ".\x01.", ""),
        ("\"a\u{202e}gnp.exe\"", "a\u{202e}gnp.exe", "agnp.exe"),
    ] {
        let file = file(format!("filename={sent}"));
        assert_eq!(file.seen, [seen]);
        assert_eq!(file.safe, safe);
    }
    assert_eq!(file(b"filename=\"caf\xe9\"").seen, ["café"]);
}

#[test]
fn a_name_that_parsers_end_in_different_places_is_seen_both_ways() {
    for (sent, seen) in [
        (r#""5" disk.txt""#, [r#"5" disk.txt"#, "5"].as_slice()),
        (r#""a.exe".png"#, &[r#""a.exe".png"#, "a.exe"]),
        (r#""a "b" c.txt""#, &[r#"a "b" c.txt"#, "a "]),
        ("a.exe b.png", &["a.exe b.png", "a.exe"]),
        ("two words.txt", &["two words.txt", "two"]),
        (r#"5".txt"#, &[r#"5".txt"#, "5"]),
        (r#""a.txt"#, &[r#""a.txt"#]),
    ] {
        let file = file(format!("filename={sent}"));
        assert_eq!(file.seen, seen);
        assert_eq!(file.safe, seen[0]);
    }
}

#[test]
fn a_long_name_is_also_seen_with_only_its_last_extension() {
    let name = format!("{}.html.tar.gz", "a".repeat(250));
    assert_eq!(file(format!("filename={name}")).seen, [&name, "_.gz"]);
}

#[test]
fn repeats_and_junk_that_change_nothing_are_ignored() {
    let plain = "@; filename=f\r\nContent-Type: a/b";
    let head = |headers: &str| head_of(headers.replace('@', DISPOSITION)).unwrap();
    for headers in [
        &format!("{plain}\r\n{plain}"),
        "@; filename=f; NAME=\"a\"; filename=\"f\"\r\nContent-Type: a/b",
        "@; name*=utf-8''b; two words; =; filename=f; x=\"\r\nContent-Type: a/b",
        "Content-Disposition: ; name=a; filename=f\r\nContent-Type: a/b",
    ] {
        assert_eq!(head(headers), head(plain), "{headers:?}");
    }
}

#[test]
fn extended_file_name_is_preferred_and_both_are_seen() {
    let both = file("filename=a.exe; filename*=UTF-8''%E2%82%AC.png");
    assert_eq!(both.safe, "€.png");
    assert_eq!(both.seen, ["a.exe", "€.png"]);
    assert!(!both.extended_only);

    let alone = file("filename*=iso-8859-1'fr'd%2Fl'%E9t%E9");
    assert_eq!(alone.safe, "l'été");
    assert_eq!(alone.seen, ["d/l'été"]);
    assert!(alone.extended_only);
}

#[test]
fn encoded_word_is_no_second_name_if_it_spells_the_extended_one() {
    let seen = |word| file(format!("filename=\"{word}\"; filename*=utf-8''%C3%A9.png")).seen;
    assert_eq!(seen("=?utf-8?B?w6kucG5n?="), ["é.png"]);
    for other in ["=?utf-8?B?w6kuZXhl?=", "=?utf-8?B?w6kucG5n?=.exe"] {
        assert_eq!(seen(other), [other, "é.png"]);
    }
}

#[test]
fn broken_or_ambiguous_headers_name_their_cause() {
    use Malformed::*;
    for (headers, cause) in [
        ("Content-Type: text/plain", MissingDisposition),
        ("Content-Disposition: form-data", MissingName),
        (
            "Content-Disposition: filename=x; name=a",
            AmbiguousParameter,
        ),
        ("@\r\n@; filename=a", ConflictingDispositions),
        ("Content-Type:a\r\nContent-Type:b", ConflictingContentTypes),
        ("@; NAME=b", ConflictingNames),
        ("@; filename=a; filename=b", ConflictingFilenames),
        ("@; filename*=a; filename*=b", ConflictingFilenames),
        ("@; filename*0=a; filename*1=b", ExtendedParameter),
        ("@; filename*=utf-16''a", UnknownCharset),
        ("@; filename", AmbiguousParameter),
        ("@; \x0cfilename=a", AmbiguousParameter),
        (r#"@; x="\"; filename="a""#, AmbiguousParameter),
        (r#"@; x=a"; filename=b"#, AmbiguousParameter),
        (r#"@; x="\\"; y="; filename=b; z=""#, AmbiguousParameter),
        (r#"@; filename="a"b"; filename=c"#, AmbiguousParameter),
        (r#"@; filename=a\"".png; x=.exe"#, AmbiguousParameter),
        ("@;\r\n filename=a", FoldedHeader),
        ("@\nX: y", BareLineBreak),
        ("@\rX: y", BareLineBreak),
        ("@; filename=a\0.png", InvalidHeader),
        ("@\r\nX : y", InvalidHeader),
        ("@\r\nno colon", InvalidHeader),
    ] {
        let outcome = head_of(headers.replace('@', DISPOSITION));
        assert_eq!(outcome, Err(cause), "{headers:?}");
    }
}

#[test]
fn headers_are_bounded_in_bytes_and_lines() {
    let lines = |count: usize| DISPOSITION.to_owned() + &"\r\nX: y".repeat(count - 1);
    assert!(head_of(lines(head::MAX_LINES)).is_ok());
    let outcome = head_of(lines(head::MAX_LINES + 1));
    assert_eq!(outcome, Err(Malformed::TooManyHeaders));

    let bytes = |count: usize| format!("{DISPOSITION:a<0$}", count - "\r\n\r\n".len());
    assert!(head_of(bytes(head::MAX_BYTES)).is_ok());
    let outcome = head_of(bytes(head::MAX_BYTES + 1));
    assert_eq!(outcome, Err(Malformed::LongHeaders));
}

#[test]
fn boundary_is_found_among_other_parameters() {
    for content_type in [
        "multipart/form-data; boundary=a=/b",
        "Multipart/Form-Data ;charset=utf-8;BOUNDARY=\"a=/b\";",
        "multipart/form-data; boundary=a=/b; Boundary=\"a=/b\"; x y",
        "multipart/form-data; boundary=a=/b ; x=\"; boundary=c\"",
    ] {
        let found = boundary(content_type.as_bytes());
        assert_eq!(found, Ok(Some(b"a=/b".to_vec())));
    }
}

#[test]
fn boundary_may_have_any_printable_character() {
    for (sent, read) in [
        (r"a\b", r"a\b"),
        (r#"a"b"#, r#"a"b"#),
        (r#""a\"b\\c""#, r#"a"b\c"#),
        ("{é}", "{é}"),
    ] {
        let found = boundary(format!("multipart/form-data; boundary={sent}").as_bytes());
        assert_eq!(found, Ok(Some(read.into())));
    }
}

#[test]
fn other_types_have_no_boundary() {
    for content_type in ["", "text/plain; x=\"", "multipart/mixed; boundary=a"] {
        assert_eq!(boundary(content_type.as_bytes()), Ok(None));
    }
}

#[test]
fn unusable_boundary_names_its_cause() {
    use Malformed::*;
    let long = format!("; boundary={}", "a".repeat(257));
    for (rest, cause) in [
        ("", MissingBoundary),
        ("; boundary=\"\"", MissingBoundary),
        ("\x0c; boundary=a", MissingBoundary),
        (", text/plain; boundary=a", MissingBoundary),
        ("; boundary=a; Boundary=b", ConflictingBoundaries),
        ("; boundary=a; boundary*=utf-8''b", ExtendedParameter),
        ("; boundary=\"a \"", InvalidBoundary),
        ("; boundary=a\tb", InvalidBoundary),
        (r#"; boundary="a"b""#, AmbiguousParameter),
        (r#"; boundary=a; x=b"; boundary=c"#, AmbiguousParameter),
        (&long, LongBoundary),
    ] {
        let content_type = format!("multipart/form-data{rest}");
        assert_eq!(boundary(content_type.as_bytes()), Err(cause), "{rest:?}");
    }
}

#[test]
fn raw_body_disposition_gives_every_name() {
    let seen = |value: &str| disposition_filename(value.as_bytes()).map(|file| file.seen);
    assert_eq!(seen("inline"), None);
    assert_eq!(seen("attachment; filename=\"a;b\"").unwrap(), ["a;b"]);
    assert_eq!(seen("filename*=utf-8''%C3%A9").unwrap(), ["é"]);
    assert_eq!(seen("x; filename=a; filename=b").unwrap(), ["a", "b"]);
    assert_eq!(seen(r#"x; filename="a"b""#).unwrap(), [r#"a"b"#, "a"]);
    assert_eq!(seen(r#"x; y=a"; filename=b"#).unwrap(), ["b"]);
}
