//! Delimiters, preambles and content.

use bytes::Bytes;

use super::super::{Event, Malformed, Scanner};
use super::{drain, scan, scan_chunks};

const OPEN: &str = "--B\r\nContent-Disposition: form-data; name=a\r\n\r\n";

fn part(parameters: &str, content: &str) -> String {
    format!("--B\r\nContent-Disposition: form-data; {parameters}\r\n\r\n{content}\r\n")
}

fn inside_a_part() -> Scanner {
    let mut scanner = Scanner::new(b"B");
    scanner.push(format!("{OPEN}x").into());
    drain(&mut scanner).unwrap();
    scanner
}

#[test]
fn unfilled_file_input_leaves_the_next_field_intact() {
    let body = part(r#"name=f; filename="""#, "") + &part("name=a", "1") + "--B--";
    let parts = scan(body).unwrap();
    let file = parts[0].head.file.as_ref().unwrap();
    assert!(file.safe.is_empty() && file.seen.is_empty() && parts[0].content.is_empty());
    assert_eq!(parts[1].head.file, None);
    assert_eq!(parts[1].content, b"1");
}

#[test]
fn files_under_one_name_stay_in_order_even_when_empty() {
    let files = [("a.txt", "1"), ("b.txt", ""), ("a.txt", "3")];
    let body = files.map(|(name, content)| part(&format!("name=f; filename={name}"), content));
    let parts = scan(body.concat() + "--B--").unwrap();
    assert_eq!(parts.len(), 3);
    for (part, (name, content)) in parts.into_iter().zip(files) {
        assert_eq!(part.head.file.unwrap().safe, name);
        assert_eq!(part.content, content.as_bytes());
    }
}

/// RFC 2046 allows this, and Werkzeug writes every empty value so.
#[test]
fn one_line_break_may_both_end_the_headers_and_start_the_delimiter() {
    let parts = scan(format!("{OPEN}{OPEN}1\r\n{OPEN}--B--")).unwrap();
    let contents: Vec<_> = parts.iter().map(|part| part.content.as_slice()).collect();
    assert_eq!(contents, [b"".as_slice(), b"1", b""]);
}

#[test]
fn preamble_and_epilogue_are_framing() {
    for preamble in ["", "\r\n", "\r\n\r\n", "Hello\n--\r\n"] {
        for epilogue in ["", "\r", "\r\n", "\n", " \r\nBye\r\n--", "\r\n--B--\r\n"] {
            let parts = scan(format!("{preamble}{OPEN}1\r\n--B--{epilogue}")).unwrap();
            assert_eq!(parts.len(), 1);
            assert_eq!(parts[0].content, b"1");
        }
    }
}

#[test]
fn headers_outside_the_parts_are_refused_at_any_split() {
    let stray = "x\r\ncontent-Content-DISPOSITION: form-data; name=b\r\n\r\n2\r\n";
    let form = format!("{OPEN}1\r\n--B--\r\n");
    for body in [format!("{stray}{form}"), format!("{form}{stray}--B--")] {
        for at in 0..body.len() {
            let (left, right) = body.as_bytes().split_at(at);
            let outcome = scan_chunks(b"B", [left, right]);
            assert_eq!(outcome, Err(Malformed::MisplacedDelimiter));
        }
    }
}

#[test]
fn a_long_boundary_that_overlaps_itself_is_found_at_any_split() {
    let boundary = "-".repeat(50);
    let content = format!("{0}x\r\n{0}\r\nx{0}{0}", "-".repeat(51));
    let head = "Content-Disposition: form-data; name=a\r\n\r\n";
    let body = format!("--{boundary}\r\n{head}{content}\r\n--{boundary}--");
    for at in 0..body.len() {
        let (left, right) = body.as_bytes().split_at(at);
        let parts = scan_chunks(boundary.as_bytes(), [left, right]).unwrap();
        assert_eq!(parts[0].content, content.as_bytes());
    }
}

#[test]
fn a_form_may_have_no_parts() {
    for body in ["--B--", "--B--\r\n", "Hello\r\n--B--", ""] {
        assert_eq!(scan(body), Ok(vec![]));
    }
}

#[test]
fn near_delimiters_are_content_at_any_split() {
    let content = "--Bx\r\n--\r\n--B-x\r\n--B\rx\r\n--BB\r\nx--B\r\nx--B--\r\n\r\n--B\r";
    let body = format!("{OPEN}{content}\r\n--B--");
    let parts = scan(&body);
    assert_eq!(parts.as_ref().unwrap()[0].content, content.as_bytes());
    for at in 0..body.len() {
        let (left, right) = body.as_bytes().split_at(at);
        assert_eq!(scan_chunks(b"B", [left, right]), parts);
    }
}

#[test]
fn broken_or_ambiguous_framing_names_its_cause() {
    use Malformed::*;
    for (body, cause) in [
        ("just text", NoOpeningDelimiter),
        ("--other\r\n\r\n--B--", NoOpeningDelimiter),
        ("--B-x\r\n", NoOpeningDelimiter),
        ("--B\r\nContent-Dis", NoClosingDelimiter),
        ("@1", NoClosingDelimiter),
        ("@1\r\n--B", NoClosingDelimiter),
        ("@1\r\n--B-", NoClosingDelimiter),
        ("@1\r\n--B\r\n", NoClosingDelimiter),
        ("--B\nContent-Disposition: x\n\n1\n--B--", BareLineBreak),
        ("@1\n--B--", BareLineBreak),
        ("@1\r@2\r\n--B--", BareLineBreak),
        ("@1\r\n--B\n2\r\n--B--", BareLineBreak),
        ("\n@1\r\n--B--", BareLineBreak),
        ("--B \r\n", PaddedDelimiter),
        ("@1\r\n--B\t\r\n2\r\n--B--", PaddedDelimiter),
        ("text @1\r\n@2\r\n--B--", MisplacedDelimiter),
        ("@1\r\n--B--\r\n@2\r\n--B--", MisplacedDelimiter),
        ("--B\r\n@1\r\n--B--", MisplacedDelimiter),
    ] {
        assert_eq!(scan(body.replace('@', OPEN)), Err(cause), "{body:?}");
    }
}

#[test]
fn an_error_is_final() {
    let mut scanner = Scanner::new(b"B");
    for chunk in ["--B \r\n", "--B--"] {
        scanner.push(chunk.into());
        assert_eq!(drain(&mut scanner), Err(Malformed::PaddedDelimiter));
    }
}

#[test]
fn content_full_of_near_delimiters_is_neither_copied_nor_fragmented() {
    let chunk = Bytes::from("x\r\n--B-x\r\n--Bx\r\n--".repeat(1000));
    let mut scanner = inside_a_part();
    for _ in 0..3 {
        scanner.push(chunk.clone());
        let events = drain(&mut scanner).unwrap();
        assert!(events.len() <= 2);
        let Some(Event::Content(content)) = events.last() else {
            panic!("no content in {events:?}");
        };
        assert_eq!(content.as_ptr(), chunk.as_ptr());
        assert_eq!(content.len(), chunk.len() - "\r\n--".len());
    }
}

#[test]
fn preamble_and_epilogue_are_passed_on_as_they_come() {
    let mut scanner = Scanner::new(b"B");
    for chunk in ["before", "\r\n--B--", "after"] {
        scanner.push(chunk.into());
        assert_eq!(drain(&mut scanner), Ok(vec![Event::Framing(chunk.into())]));
    }
}
