//! Harmless files that make clamd show its limits, whatever signatures it has. No I/O, no clock.

use std::io::Write;
use std::iter;

use bytes::{BufMut, Bytes};
use flate2::write::GzEncoder;
use flate2::{Compress, Compression, FlushCompress};

/// ClamAV reads no larger file, whatever its settings.
pub(crate) const LARGEST: u64 = (2 << 30) - 3;
/// ClamAV lets five overlaps pass.
const ENTRIES: u32 = 8;
const LOCAL_HEADER: u32 = 31;
const DIRECTORY_ENTRY: u32 = 47;
const DIRECTORY_END: u32 = 22;
const STORED: u16 = 0;
const DEFLATED: u16 = 8;
const LAST_BLOCK: &[u8] = b"\x03\0";
/// Above any `MaxRecursion` that is in use.
const LAYERS: usize = 128;

static ZEROS: [u8; 64 * 1024] = [0; _];

/// A zip of `size` bytes, or of the few hundred that it takes. Its entries overlap, which the engine
/// itself reports as `Heuristics.Zip.OverlappingFiles`. That shows only in the directory at the
/// end, so a clamd that reports it has read that far. None above [`LARGEST`].
pub(super) fn marked(size: u64) -> Option<impl Iterator<Item = Bytes>> {
    let size = u32::try_from(size).ok().filter(|_| size <= LARGEST)?;
    let entries_end = (ENTRIES + 1) * LOCAL_HEADER;
    let padding = size.saturating_sub(entries_end + ENTRIES * DIRECTORY_ENTRY + DIRECTORY_END);

    // An entry's content is the next one's header.
    let entry = Entry {
        method: STORED,
        packed: LOCAL_HEADER,
        size: LOCAL_HEADER,
    };
    let (mut head, tail) = entry.zip(ENTRIES, entries_end + padding);
    head.resize(entries_end as usize, 0);

    let padding = padding as usize;
    let zeros = (0..padding).step_by(ZEROS.len());
    let zeros =
        zeros.map(move |at| Bytes::from_static(&ZEROS).slice(..ZEROS.len().min(padding - at)));
    Some(iter::once(head.into()).chain(zeros).chain([tail.into()]))
}

/// An archive that is nested too deeply, which clamd reports only with `AlertExceedsMax`.
pub(crate) fn nested() -> Vec<u8> {
    (0..LAYERS).fold(b"Spoolgate's trial".to_vec(), |inner, _| {
        let mut gzip = GzEncoder::new(Vec::new(), Compression::none());
        let written = gzip.write_all(&inner).and_then(|()| gzip.finish());
        written.unwrap_or_default()
    })
}

/// A zip of 2 MiB whose one file is above [`LARGEST`]. clamd unpacks it up to `MaxFileSize` and
/// drops the rest, which it reports only if that much is also over `MaxScanSize`.
pub(crate) fn oversize() -> Vec<u8> {
    const MEBIBYTES: u32 = 2049;
    // After a full flush, a block stands by itself and so can be repeated.
    let mut block = Vec::with_capacity(64 * 1024);
    let mut deflate = Compress::new(Compression::default(), false);
    let _ = deflate.compress_vec(&vec![0; 1 << 20], &mut block, FlushCompress::Full);
    let mut content = block.repeat(MEBIBYTES as usize);
    content.put_slice(LAST_BLOCK);

    let packed = content.len() as u32;
    let entry = Entry {
        method: DEFLATED,
        packed,
        size: MEBIBYTES << 20,
    };
    let (head, tail) = entry.zip(1, LOCAL_HEADER + packed);
    [head, content, tail].concat()
}

struct Entry {
    method: u16,
    packed: u32,
    size: u32,
}

impl Entry {
    /// The local headers of `count` such entries, one after the other, and their directory.
    fn zip(&self, count: u32, directory_at: u32) -> (Vec<u8>, Vec<u8>) {
        let (mut head, mut tail) = (Vec::new(), Vec::new());
        for (index, name) in (0..count).zip(b'a'..) {
            head.put_slice(b"PK\x03\x04");
            self.describe(&mut head);
            head.put_u8(name);

            tail.put_slice(b"PK\x01\x02\x14\0");
            self.describe(&mut tail);
            // No comment, the first disk and no attributes.
            tail.put_bytes(0, 10);
            tail.put_u32_le(index * LOCAL_HEADER);
            tail.put_u8(name);
        }
        tail.put_slice(b"PK\x05\x06\0\0\0\0");
        tail.put_u16_le(count as u16);
        tail.put_u16_le(count as u16);
        tail.put_u32_le(count * DIRECTORY_ENTRY);
        tail.put_u32_le(directory_at);
        tail.put_u16_le(0);
        (head, tail)
    }

    /// What a local header and a directory entry share.
    fn describe(&self, zip: &mut Vec<u8>) {
        // Version 2.0, and no flags.
        zip.put_slice(b"\x14\0\0\0");
        zip.put_u16_le(self.method);
        // No time and no checksum.
        zip.put_bytes(0, 8);
        zip.put_u32_le(self.packed);
        zip.put_u32_le(self.size);
        // A name of one byte, and no extra field.
        zip.put_u16_le(1);
        zip.put_u16_le(0);
    }
}
