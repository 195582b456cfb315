//! Types that take a closer look, and the wider names that still admit them.

use super::super::{HEAD, Rules, Sniffer, can_be_detected, mime};
use super::judgement::judge;
use super::signatures::SAMPLES;
use super::{detect, sample};

fn behind_tag(length: usize, sound: &[u8]) -> Vec<u8> {
    let digits = [21, 14, 7, 0].map(|shift| (length >> shift & 0x7F) as u8);
    [b"ID3\x04\0\0", &digits[..], &vec![0; length], sound].concat()
}

#[test]
fn sound_behind_tags_of_any_length_is_what_it_is() {
    for (name, kind) in [
        ("sound.flac", mime::FLAC),
        ("sound.aac", mime::AAC),
        ("sound.ac3", mime::AC3),
        ("untagged.mp3", mime::MP3),
    ] {
        for length in [0, 20, HEAD - 12, 100_000] {
            let once = behind_tag(length, &sample(name));
            assert_eq!(detect("a.mp3", &once), kind, "{name} behind {length}");
            assert_eq!(detect("a.mp3", behind_tag(5, &once)), kind);
        }
    }
}

#[test]
fn a_route_for_no_sound_refuses_a_tag_before_its_end() {
    let mut sniffer = Sniffer::new(None, None);
    assert_eq!(sniffer.push(&behind_tag(100_000, b"")[..HEAD]), None);
    let rules_out = |kind: &str| {
        let rules = Rules {
            types: Some(&[kind.to_owned()]),
            extensions: None,
        };
        sniffer.candidates_rule_out(&rules).is_some()
    };
    assert!(rules_out("image/*"));
    assert!(!rules_out(mime::FLAC));
}

#[test]
fn a_wider_name_admits_the_file_under_any_name() {
    let flac = behind_tag(20, &sample("sound.flac"));
    for (listed, bytes) in [
        (mime::UNKNOWN, sample("data.npy")),
        (mime::UNKNOWN, sample("data.pkl")),
        (mime::UNKNOWN, sample("classic.nc")),
        (mime::UNKNOWN, sample("sound.ac3")),
        (mime::UNKNOWN, sample("sound.aifc")),
        (mime::HDF5, sample("hdf5.nc")),
        (mime::MP3, flac),
        (mime::MP3, sample("tagged.aac")),
        ("audio/ogg", sample("vp8.ogv")),
        ("audio/*", sample("vp8.ogv")),
    ] {
        assert_eq!(judge(listed, "", None, &bytes), Ok(()), "{listed}");
        for extension in [".bin", ".npy", ".nc", ".ac3"] {
            let name = format!("a{extension}");
            assert_eq!(judge(listed, extension, Some(&name), &bytes), Ok(()));
        }
    }
    assert_eq!(judge("", ".npy", None, &sample("data.npy")), Ok(()));
    assert_eq!(judge("", ".mp3", None, &sample("tagged.aac")), Ok(()));
    assert_eq!(judge(mime::UNKNOWN, ".npy", Some("a.npy"), b""), Ok(()));
}

#[test]
fn an_exact_name_admits_only_its_format() {
    let npy = "application/x-npy";
    assert_eq!(judge(npy, ".npy", None, &sample("data.npy")), Ok(()));
    assert_eq!(
        judge(npy, "", Some("a.npy"), &sample("data.pkl")).unwrap_err(),
        "is application/x-python-pickle; this route allows application/x-npy."
    );
    assert!(judge(mime::FLAC, "", Some("a.flac"), &sample("sound.mp3")).is_err());
    let avro = sample("data.avro");
    assert_eq!(judge("application/avro", "", None, &avro), Ok(()));
}

#[test]
fn hdf5_is_netcdf_only_if_it_says_so() {
    assert_eq!(detect("a.nc", sample("hdf5.nc")), "application/x-netcdf");
    assert_eq!(detect("a.h5", sample("hdf5.nc")), mime::HDF5);
}

#[test]
fn data_that_resembles_another_type_is_both() {
    let schema = r#"{"name": "column", "type": "int"}, "#.repeat(200);
    let avro = [b"Obj\x01\x04\x16avro.schema\xB0m", schema.as_bytes()].concat();
    let long_string = [b"\x80\x02X\x01\x01\x01\x01", schema.as_bytes()].concat();
    let pdf = b"\x80\x03B\x10\0\0\0%PDF-1.4\n1 0 obj.".to_vec();
    let tensors = [&256_u64.to_le_bytes()[..], b"{}", &[b' '; 254]].concat();
    for (bytes, exact, rough) in [
        (avro, "application/vnd.apache.avro", mime::PLAIN),
        (long_string, "application/x-python-pickle", mime::PLAIN),
        (pdf, "application/x-python-pickle", mime::PDF),
        (tensors, "application/x-safetensors", "font/ttf"),
    ] {
        assert_eq!(detect("a", &bytes), exact);
        assert_eq!(judge(rough, "", None, &bytes), Ok(()), "{rough}");
    }
}

#[test]
fn text_and_chance_bytes_are_not_data_formats() {
    assert_eq!(detect("a.csv", "ORCID,name\n1,a\n"), mime::CSV);
    assert_eq!(detect("a.txt", "ARROW1 is a name\n"), mime::PLAIN);
    for start in [&b"\x0B\x77"[..], b"\x80\x04", b"GGUF", b"\xFF\xFF\xFF\xFF"] {
        assert_eq!(detect("a", [start, &[0; 600]].concat()), mime::UNKNOWN);
    }
}

#[test]
fn what_is_detected_is_known_to_be_detectable() {
    let others = "image/* audio/mp3 text/csv text/x-rust application/x-msi audio/x-caf \
                  application/vnd.ms-excel.sheet.macroenabled.12 application/x-pickle \
                  application/octet-stream image/svg+xml application/x-ole-storage";
    let kinds = SAMPLES.iter().map(|(_, kind)| *kind);
    for kind in kinds.chain(others.split(' ')) {
        assert!(can_be_detected(kind), "{kind}");
    }
    for kind in "image/pgn text/cvs model/* model/stl application/x-protobuf".split(' ') {
        assert!(!can_be_detected(kind), "{kind}");
    }
}
