//! Signatures of sound and video, where one container holds several types.

use memchr::memmem;

use super::declared::DeclaredType;
use super::{array_at, contains, has_at, mime};

/// The type of an ISO media, QuickTime, Matroska, Ogg or long WAV file.
pub(super) fn container(head: &[u8], declared: &DeclaredType) -> Option<&'static str> {
    match &array_at::<8>(head, 0)? {
        // The zeros are the high bytes of the box's size, and leave no room for another signature.
        [0, 0, _, _, b'f', b't', b'y', b'p'] => iso_media(head, declared),
        [0x1A, 0x45, 0xDF, 0xA3, ..] => matroska(head),
        [b'O', b'g', b'g', b'S', 0, ..] if contains(head, b"\x80theora") => Some("video/ogg"),
        [b'R', b'F', b'6', b'4', ..] if has_at(head, 8, b"WAVE") => Some("audio/wav"),
        _ => None,
    }
}

/// The type of a file with only a weak signature. To be asked when no other has matched.
pub(super) fn bare_stream(head: &[u8]) -> Option<&'static str> {
    let packets = |first: usize, size: usize| (0..4).all(|n| has_at(head, first + n * size, b"G"));
    let old_movie = [b"moov", b"mdat", b"wide"]
        .iter()
        .any(|atom| has_at(head, 4, *atom));
    if old_movie {
        Some("video/quicktime")
    } else if packets(0, 188) || packets(4, 192) {
        Some("video/mp2t")
    } else {
        audio_frames(head)
    }
}

/// Compressed AIFF, which `infer` lacks, and Dolby Digital.
pub(super) fn other_sound(head: &[u8]) -> Option<&'static str> {
    match head.starts_with(b"FORM") && has_at(head, 8, b"AIFC") {
        true => Some("audio/aiff"),
        false => dolby(head),
    }
}

/// AC-3 or E-AC-3. The signature is only two bytes, so the next frame must have it too.
pub(super) fn dolby(head: &[u8]) -> Option<&'static str> {
    // Kilobits a second, by half of the header's size code.
    const BITRATES: [usize; 19] = [
        32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640,
    ];
    let [0x0B, 0x77, b2, b3, b4, b5] = array_at(head, 0)?.map(usize::from) else {
        return None;
    };
    let (mime, words) = match b5 >> 3 {
        0..=10 => {
            let sample_rate = [48000, 44100, 32000].get(b4 >> 6)?;
            let padding = usize::from(*sample_rate == 44100) & b4;
            let bitrate = BITRATES.get((b4 & 0x3F) >> 1)?;
            (mime::AC3, bitrate * 96000 / sample_rate + padding)
        }
        11..=16 => (mime::EAC3, ((b2 & 7) << 8 | b3) + 1),
        _ => return None,
    };
    let next = head.get(words * 2..)?;
    (next.is_empty() || next.starts_with(b"\x0B\x77")).then_some(mime)
}

/// An Ogg file with a video stream other than Theora, which may come after the sound's.
pub(super) fn ogg_video(head: &[u8]) -> Option<&'static str> {
    const CODECS: [&[u8]; 4] = [b"OVP80", b"BBCD\0", b"\x80daala", b"\x01video"];
    // The first page of each stream has this flag, and names the codec after its table of lengths.
    let mut packets = memmem::find_iter(head, b"OggS\0\x02")
        .filter_map(|page| Some(page + 27 + usize::from(*head.get(page + 26)?)));
    let is_video = packets.any(|at| CODECS.iter().any(|codec| has_at(head, at, codec)));
    is_video.then_some("video/ogg")
}

fn iso_media(head: &[u8], declared: &DeclaredType) -> Option<&'static str> {
    let size = usize::from(u16::from_be_bytes(array_at(head, 2)?));
    let (brands, _) = head.get(8..size.min(head.len()))?.as_chunks::<4>();
    let has = |wanted: &[&[u8; 4]]| brands.iter().any(|brand| wanted.contains(&brand));
    Some(match brands.first()? {
        _ if has(&[b"avif", b"avis"]) => "image/avif",
        _ if has(&[b"heic", b"heix", b"hevc", b"mif1", b"msf1"]) => "image/heic",
        b"crx " => "image/x-canon-cr3",
        b"M4A " | b"M4B " | b"M4P " | b"F4A " => "audio/mp4",
        b"qt  " => "video/quicktime",
        _ if is_sound_only(head, declared) => "audio/mp4",
        [b'3', b'g', b'2', _] => "video/3gpp2",
        [b'3', b'g', _, _] => "video/3gpp",
        _ => "video/mp4",
    })
}

/// Recorders give sound the same brands as video, and often list the tracks at the file's end.
fn is_sound_only(head: &[u8], declared: &DeclaredType) -> bool {
    let track =
        |kind: &[u8]| memmem::find_iter(head, b"hdlr").find(|at| has_at(head, at + 12, kind));
    let all_tracks_seen = track(b"soun")
        .and_then(|at| head.get(at..))
        .is_some_and(|rest| contains(rest, b"mdat") || contains(rest, b"mvex"));
    track(b"vide").is_none() && (all_tracks_seen || declared.is_audio())
}

fn matroska(head: &[u8]) -> Option<&'static str> {
    // A codec's element is its id, one byte of length, then a name such as `A_OPUS` or `V_VP9`.
    let has_codec =
        |kind: &[u8]| memchr::memchr_iter(0x86, head).any(|at| has_at(head, at + 2, kind));
    let sound_only = has_codec(b"A_") && !has_codec(b"V_");
    let header = head.get(..64).unwrap_or(head);
    let (sound, video) = if contains(header, b"webm") {
        ("audio/webm", "video/webm")
    } else if contains(header, b"matroska") {
        ("audio/x-matroska", "video/x-matroska")
    } else {
        return None;
    };
    Some(if sound_only { sound } else { video })
}

/// MP3 or AAC with no tag. One frame header is only twelve bits, so a second must follow it.
pub(super) fn audio_frames(head: &[u8]) -> Option<&'static str> {
    // Some encoders and tag removers leave zeros in front.
    let stream = head.get(head.iter().position(|&byte| byte != 0)?..)?;
    let (mime, length) = frame(stream)?;
    let (next, _) = frame(stream.get(length..)?)?;
    (next == mime).then_some(mime)
}

/// The type and length of the frame that `stream` starts with.
fn frame(stream: &[u8]) -> Option<(&'static str, usize)> {
    // Kilobits a second, by the header's index less one.
    const LAYER_2: [usize; 14] = [
        32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384,
    ];
    const LAYER_3: [usize; 14] = [
        32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320,
    ];
    const LOW_RATE: [usize; 14] = [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];

    let [0xFF, b1 @ 0xE0..=0xFF, b2, b3, b4, b5] = array_at(stream, 0)?.map(usize::from) else {
        return None;
    };
    let (version, layer) = ((b1 >> 3) & 3, 4 - ((b1 >> 1) & 3));
    let (bitrates, samples) = match (version, layer) {
        (2 | 3, 4) => {
            let length = ((b3 & 3) << 11) | (b4 << 3) | (b5 >> 5);
            return (length >= 7).then_some(("audio/aac", length));
        }
        (3, 2) => (LAYER_2, 1152),
        (3, 3) => (LAYER_3, 1152),
        (2, 2) => (LOW_RATE, 1152),
        (0 | 2, 3) => (LOW_RATE, 576),
        _ => return None,
    };
    let bitrate = bitrates.get((b2 >> 4).checked_sub(1)?)? * 1000;
    // MPEG 2 halves the sample rates of MPEG 1, and MPEG 2.5 halves them again.
    let halvings = (3 - version).min(2);
    let sample_rate = [44100, 48000, 32000].get((b2 >> 2) & 3)? >> halvings;
    let padding = (b2 >> 1) & 1;
    Some(("audio/mpeg", samples / 8 * bitrate / sample_rate + padding))
}
