//! Splitting and skipping. `tests/policy/test_pictures.py` holds the verdicts against Pillow.

use proptest::prelude::*;

use super::{Fault, Gauge, HEAD};

const PHOTOS: [&str; 8] = ["jpg", "png", "gif", "webp", "bmp", "tiff", "heic", "avif"];

fn photo(extension: &str) -> Vec<u8> {
    let folder = env!("CARGO_MANIFEST_DIR");
    std::fs::read(format!("{folder}/tests/samples/photo.{extension}")).unwrap()
}

fn measure(file: &[u8], limit: u64, chunk_size: usize) -> Result<(), Fault> {
    let mut gauge = Gauge::new(limit);
    file.chunks(chunk_size).try_for_each(|it| gauge.push(it))?;
    gauge.finish()
}

/// A TIFF's header, and the directory that it expects at `offset`.
fn tiff(offset: u32, side: u16, next: u32) -> (Vec<u8>, Vec<u8>) {
    let entry = |tag: u16| [tag, 3, 1, 0, side, 0].map(u16::to_le_bytes).concat();
    let directory = [&[2, 0][..], &entry(256), &entry(257), &next.to_le_bytes()].concat();
    ([*b"II*\0", offset.to_le_bytes()].concat(), directory)
}

#[test]
fn a_size_is_found_wherever_a_chunk_ends() {
    let (mut file, directory) = tiff(5000, 300, 0);
    file.resize(5000, 0);
    file.extend(directory);
    for size in 1..=40 {
        assert_eq!(measure(&file, 90_000, size), Ok(()));
        let (width, height) = (300, 300);
        let fault = Fault::TooLarge { width, height };
        assert_eq!(measure(&file, 89_999, size), Err(fault));
    }
}

#[test]
fn the_bytes_before_a_late_directory_are_not_wanted() {
    let (mut head, directory) = tiff(4_000_000_000, 300, 0);
    head.resize(HEAD, 0);
    let mut gauge = Gauge::new(100);
    gauge.push(&head).unwrap();
    assert_eq!(gauge.unwanted(), 4_000_000_000 - HEAD as u64);
    gauge.skip(gauge.unwanted());
    let verdict = gauge.push(&directory);
    assert!(matches!(verdict, Err(Fault::TooLarge { .. })));
}

#[test]
fn a_circle_of_pages_ends_the_walk() {
    let (header, directory) = tiff(8, 1, 8);
    let verdict = measure(&[header, directory].concat(), 100, 7);
    assert_eq!(verdict, Err(Fault::Unreadable("TIFF")));
}

#[test]
fn a_still_picture_or_another_file_is_settled_by_its_head() {
    for mut file in [photo("jpg"), photo("png"), b"a,b\n1,2\n".to_vec()] {
        file.resize(HEAD, 0);
        let mut gauge = Gauge::new(1 << 20);
        gauge.push(&file).unwrap();
        assert!(gauge.is_settled());
    }
}

proptest! {
    #[test]
    fn a_damaged_picture_gets_one_verdict_however_it_is_split(
        extension in proptest::sample::select(&PHOTOS[..]),
        damage in proptest::collection::vec(any::<(proptest::sample::Index, u8)>(), 0..20),
        size in 1..600_usize,
    ) {
        let mut file = photo(extension);
        for (place, byte) in damage {
            *place.get_mut(&mut file) = byte;
        }
        let whole = measure(&file, 1 << 20, usize::MAX);
        prop_assert_eq!(measure(&file, 1 << 20, size).is_ok(), whole.is_ok());
    }
}
