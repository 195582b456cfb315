//! How a file whose size is not known yet is cut into parts.

use crate::base::reject::{Code, Rejection};
use crate::config::Policy;

const MIB: u64 = 1 << 20;
/// S3 takes at most 10,000 parts, of 5 MiB to 5 GiB each but the last.
pub(crate) const MAX_PARTS: u64 = 10_000;
pub(crate) const LEAST_PART: u64 = 8 * MIB;
/// Azure's largest block.
const LARGEST_PART: u64 = 4000 * MIB;
/// R2's largest object.
const LARGEST_EQUAL_FILE: u64 = 5 << 40;
/// With nothing to go by. Four such parts fit the memory budget, and they reach over 300 GiB.
const GUESSED_PART: u64 = 32 * MIB;

#[derive(Debug, Clone, Copy)]
pub(super) enum PartSizes {
    Equal(u64),
    /// They double with each thousand, so only bytes that were sent make a part large.
    Growing,
}

impl PartSizes {
    /// No file is larger than `bound`.
    pub(super) fn new(bound: Option<u64>, must_be_equal: bool) -> Self {
        let enough = |bound: u64| bound.min(LARGEST_EQUAL_FILE).div_ceil(MAX_PARTS * MIB) * MIB;
        match bound.map(enough) {
            Some(size) if size <= LEAST_PART => Self::Equal(LEAST_PART),
            size if must_be_equal => Self::Equal(size.unwrap_or(GUESSED_PART)),
            _ => Self::Growing,
        }
    }

    /// Parts are numbered from 0.
    pub(super) fn of(self, part: usize) -> Result<u64, Rejection> {
        match self {
            Self::Equal(size) if part as u64 >= MAX_PARTS => Err(too_large(size)),
            Self::Equal(size) => Ok(size),
            Self::Growing => Ok(LARGEST_PART.min(LEAST_PART << (part / 1000).min(9))),
        }
    }
}

/// None if the route takes files of any size.
pub(crate) fn largest_file(policy: &Policy) -> Option<u64> {
    let limit = policy.max_body.min(policy.max_file).get();
    limit.filter(|_| policy.enforce)
}

/// For a file that needs more parts of this size than a store takes.
pub(crate) fn too_large(part_size: u64) -> Rejection {
    let refusal = Code::FileTooLarge.because("The file is larger than the server can store.");
    refusal.limit(MAX_PARTS * part_size)
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIB: u64 = 1 << 40;
    const BOUNDS: [Option<u64>; 5] = [
        Some(0),
        Some(80_000 * MIB),
        Some(80_000 * MIB + 1),
        Some(5 * TIB),
        None,
    ];

    fn all(sizes: PartSizes) -> Vec<u64> {
        let parts = 0..MAX_PARTS as usize;
        parts.map(|part| sizes.of(part).unwrap()).collect()
    }

    #[test]
    fn parts_reach_any_size_within_the_limits_of_s3_and_azure() {
        for bound in BOUNDS {
            let sizes = all(PartSizes::new(bound, false));
            let is_allowed = |size| (5 * MIB..=4000 * MIB).contains(size);
            assert!(sizes.iter().all(is_allowed), "{bound:?}");
            assert_eq!(sizes[0], LEAST_PART, "{bound:?}");
            let reach: u64 = sizes.iter().sum();
            assert!(reach >= bound.unwrap_or(5 * TIB), "{bound:?}");
        }
    }

    #[test]
    fn equal_parts_stay_equal_and_reach_the_bound() {
        for (bound, mib) in BOUNDS.into_iter().zip([8, 8, 9, 525, 32]) {
            let sizes = all(PartSizes::new(bound, true));
            assert!(sizes.iter().all(|size| *size == mib * MIB), "{bound:?}");
            assert!(Some(sizes.iter().sum()) >= bound, "{bound:?}");
        }
        assert_eq!(
            PartSizes::new(Some(u64::MAX), true).of(0).unwrap(),
            525 * MIB
        );
    }

    #[test]
    fn a_file_that_outgrows_its_equal_parts_is_too_large() {
        let refusal = PartSizes::new(None, true).of(10_000).unwrap_err();
        assert_eq!(refusal.code, Code::FileTooLarge);
    }
}
