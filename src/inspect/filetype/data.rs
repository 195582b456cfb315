//! Signatures of data formats. `file-format` has those of Arrow files and Avro, and lacks the rest.

use file_format::FileFormat;

use super::declared::DeclaredType;
use crate::inspect::slices::Endian::{Big, Little};
use crate::inspect::slices::{array_at, has_at};

const NPY: &str = "application/x-npy";
const ARROW_FILE: &str = "application/vnd.apache.arrow.file";
const ARROW_STREAM: &str = "application/vnd.apache.arrow.stream";
const AVRO: &str = "application/vnd.apache.avro";
const ORC: &str = "application/vnd.apache.orc";
const NETCDF: &str = "application/x-netcdf";
const MAT: &str = "application/x-matlab-data";
const NIFTI: &str = "application/x-nifti";
const SAFETENSORS: &str = "application/x-safetensors";
const GGUF: &str = "application/x-gguf";
const PICKLE: &str = "application/x-python-pickle";

/// Our spelling of each type, then the others in use.
#[rustfmt::skip]
const SPELLINGS: &[(&str, &[&str])] = &[
    (NPY, &["application/npy", "application/x-numpy", "application/x-numpy-data"]),
    (ARROW_FILE, &["application/x-arrow", "application/x-feather"]),
    (ARROW_STREAM, &[]),
    (AVRO, &["application/avro", "application/x-avro"]),
    (ORC, &["application/orc", "application/x-orc"]),
    (NETCDF, &["application/netcdf", "application/x-netcdf4"]),
    (MAT, &["application/matlab-mat", "application/x-matlab"]),
    (NIFTI, &["application/nifti", "image/x-nifti", "image/x.nifti"]),
    (SAFETENSORS, &["application/safetensors", "application/vnd.safetensors"]),
    (GGUF, &["application/gguf", "application/vnd.gguf"]),
    (PICKLE, &["application/x-pickle", "application/python-pickle"]),
];

/// Our spelling of `mime`, if it is one of these formats.
pub(super) fn listed(mime: &str) -> Option<&'static str> {
    let spells = |(ours, others): &&(&str, &[&str])| *ours == mime || others.contains(&mime);
    SPELLINGS.iter().find(spells).map(|(ours, _)| *ours)
}

/// The type of a file that is not text.
pub(super) fn of_binary(head: &[u8]) -> Option<&'static str> {
    Some(match head {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => NPY,
        [b'O', b'R', b'C', ..] => ORC,
        [b'C', b'D', b'F', 1 | 2 | 5, ..] => NETCDF,
        [b'G', b'G', b'U', b'F', 1..=9, 0, 0, 0, ..] => GGUF,
        [b'G', b'G', b'U', b'F', 0, 0, 0, 1..=9, ..] => GGUF,
        // The length of a header of under 4 GiB, and the start of its JSON.
        [_, _, _, _, 0, 0, 0, 0, b'{', b'"' | b'}' | b' ' | b'\n', ..] => SAFETENSORS,
        [0x80, 2..=5, opcode, ..] if starts_a_pickle(*opcode) => PICKLE,
        _ if is_mat(head) => MAT,
        _ if is_nifti(head) => NIFTI,
        _ if is_arrow_stream(head) => ARROW_STREAM,
        _ => match FileFormat::from_bytes(head) {
            FileFormat::ApacheArrowColumnar => ARROW_FILE,
            FileFormat::ApacheAvro => AVRO,
            _ => return None,
        },
    })
}

/// The type of a file whose head reads as text, as that of an Avro file with a long schema does.
/// Only a signature with a version byte counts, since words begin with the others.
pub(super) fn of_text(head: &[u8]) -> Option<&'static str> {
    let has_version = head.iter().take(4).any(|byte| matches!(byte, 1..=5));
    has_version.then(|| of_binary(head))?
}

/// NetCDF 4 is HDF5, and differs from other such files only on the inside.
pub(super) fn of_hdf5(declared: &DeclaredType) -> Option<&'static str> {
    declared.is_netcdf().then_some(NETCDF)
}

/// A frame, or an opcode that needs nothing on the stack.
fn starts_a_pickle(opcode: u8) -> bool {
    b"()]}BCGIJKLMNPTUXc\x82\x83\x84\x88\x89\x8A\x8B\x8C\x8D\x8E\x8F\x95\x96\x97".contains(&opcode)
}

/// Versions 5 to 7.3 end a header of text with their version and byte order.
fn is_mat(head: &[u8]) -> bool {
    let version = array_at(head, 124);
    head.starts_with(b"MATLAB")
        && matches!(
            version,
            Some([0, 1 | 2, b'I', b'M'] | [1 | 2, 0, b'M', b'I'])
        )
}

fn is_nifti(head: &[u8]) -> bool {
    let has_length = |length| {
        [Big, Little]
            .iter()
            .any(|it| it.at(head, 0, 4) == Some(length))
    };
    (has_length(348) && (has_at(head, 344, b"n+1\0") || has_at(head, 344, b"ni1\0")))
        || (has_length(540) && (has_at(head, 4, b"n+2\0") || has_at(head, 4, b"ni2\0")))
}

/// A marker, the padded length of the schema, and the offset of the schema's root table.
fn is_arrow_stream(head: &[u8]) -> bool {
    let fields = Little.at(head, 4, 4).zip(Little.at(head, 8, 4));
    head.starts_with(&[0xFF; 4])
        && fields.is_some_and(|(length, root)| {
            length % 8 == 0 && (8..=64).contains(&root) && root < length
        })
}
