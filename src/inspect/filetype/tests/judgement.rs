use super::super::{Rules, mime};
use super::signatures::SAMPLES;
use super::{sample, sniff};

/// Judges a file as the gateway does. Lists are split at spaces, and an empty one is unset.
pub(super) fn judge(
    types: &str,
    extensions: &str,
    name: Option<&str>,
    bytes: &[u8],
) -> Result<(), String> {
    let list = |words: &str| {
        (!words.is_empty()).then(|| words.split(' ').map(str::to_owned).collect::<Vec<_>>())
    };
    let (types, extensions) = (list(types), list(extensions));
    let rules = Rules {
        types: types.as_deref(),
        extensions: extensions.as_deref(),
    };
    let names = Vec::from_iter(name.map(str::to_owned));
    name.map_or(Ok(()), |name| rules.check_name(name))
        .and_then(|()| rules.check_content(sniff(name, None, bytes), &names))
        .map_err(|mismatch| mismatch.to_string())
}

#[test]
fn every_sample_passes_under_its_own_type_and_extension() {
    for (name, kind) in SAMPLES {
        let extension = &name[name.find('.').unwrap()..];
        assert_eq!(
            judge(kind, extension, Some(name), &sample(name)),
            Ok(()),
            "{name}"
        );
    }
}

#[test]
fn a_disguised_executable_is_refused_with_its_real_type() {
    assert_eq!(
        judge("image/*", "", Some("a.jpg"), &sample("program.elf")).unwrap_err(),
        "is application/x-executable; this route allows image/*."
    );
}

#[test]
fn common_spellings_of_a_type_are_understood() {
    for (listed, name) in [
        ("image/jpg", "photo.jpg"),
        ("image/heif", "photo.heic"),
        ("image/x-icon", "photo.ico"),
        ("audio/mp3", "sound.mp3"),
        ("audio/x-wav", "sound.wav"),
        ("audio/x-m4a", "sound.m4a"),
        ("video/webm", "sound.webm"),
        ("application/x-zip-compressed", "bundle.zip"),
    ] {
        assert_eq!(judge(listed, "", Some(name), &sample(name)), Ok(()));
    }
    assert_eq!(judge("text/xml", "", Some("a.xml"), b"<a/>"), Ok(()));
    assert_eq!(judge("text/*", "", Some("a.yaml"), b"a: 1"), Ok(()));
    assert_eq!(judge(mime::JSON, "", Some("a.geojson"), b"{}"), Ok(()));
}

#[test]
fn svg_and_html_pass_only_when_listed_by_name() {
    for (name, bytes, kind) in [
        ("a.svg", "<svg/>", mime::SVG),
        ("a.html", "<html>", mime::HTML),
    ] {
        let refusal = judge(
            "image/* text/* */* text/xml",
            "",
            Some(name),
            bytes.as_bytes(),
        );
        assert!(refusal.unwrap_err().contains("must be listed by name"));
        assert_eq!(judge(kind, "", Some(name), bytes.as_bytes()), Ok(()));
    }
}

#[test]
fn an_extension_matches_the_end_of_the_name_in_any_case() {
    for name in ["A.PNG", "a.php.png", "a.Tar.Gz"] {
        assert_eq!(judge("", ".png .tar.gz", Some(name), b"any"), Ok(()));
    }
    for name in ["png", "a.png.php", "a.gz", "a.png ", "a.php\0.png", ""] {
        assert_eq!(
            judge("", ".png .tar.gz", Some(name), b"any").unwrap_err(),
            "does not have an allowed extension; this route allows .png, .tar.gz."
        );
    }
}

#[test]
fn with_both_lists_an_extension_must_not_contradict_the_content() {
    let named = |extension: &str, bytes: &[u8]| {
        let name = format!("a{}", extension.to_uppercase());
        judge("*/* image/svg+xml", extension, Some(&name), bytes)
    };
    for (extension, name) in [
        (".heic", "photo.jpg"),
        (".mp4", "clip.mov"),
        (".m4v", "clip.mp4"),
        (".zip", "report.docx"),
    ] {
        assert_eq!(named(extension, &sample(name)), Ok(()));
    }
    assert_eq!(named(".stl", &[0; 84]), Ok(()));
    assert_eq!(named(".pub", b"ssh-ed25519 AAAA"), Ok(()));
    for (extension, name) in [
        (".pdf", "photo.jpg"),
        (".docx", "bundle.zip"),
        (".csv", "program.elf"),
        (".html", "photo.gif"),
    ] {
        assert!(named(extension, &sample(name)).is_err(), "{name}");
    }
    assert!(named(".jpg", &[0; 84]).is_err());
    assert_eq!(
        named(".png", b"<svg/>").unwrap_err(),
        "is image/svg+xml, which does not fit its extension .png."
    );
}

#[test]
fn a_raw_body_must_fit_one_of_the_extensions() {
    let raw = |extensions, bytes: &[u8]| judge("", extensions, None, bytes);
    assert_eq!(raw(".png .jpeg", &sample("photo.jpg")), Ok(()));
    assert_eq!(raw(".tar.gz", &sample("bundle.tar.gz")), Ok(()));
    assert_eq!(raw(".xls", &sample("sheet.xls")), Ok(()));
    assert_eq!(raw(".csv", b"a,b"), Ok(()));
    assert_eq!(raw(".bin", &[0; 84]), Ok(()));
    assert!(raw(".txt", b"<html>").is_err());
    assert!(raw(".png .bin", &sample("program.elf")).is_err());
    assert_eq!(
        raw(".png", &sample("photo.jpg")).unwrap_err(),
        "is image/jpeg; this route allows .png."
    );
}
