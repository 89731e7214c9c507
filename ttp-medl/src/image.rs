//! The container of every schedule image.
//!
//! | Offset | Bytes | Field (little endian) |
//! |---|---|---|
//! | 0 | 4 | `TTPS` |
//! | 4 | 2 | Format version |
//! | 6 | 2 | [`Kind`] |
//! | 8 | 4 | Length of the body |
//! | 12 | | Body |
//! | end | 4 | CRC-32/ISO-HDLC of everything before it |
//!
//! An image needs no alignment, and bytes after it (the rest of a flash sector) are ignored.

use core::fmt;
use crc::{CRC_32_ISO_HDLC, Crc, Table};

const MAGIC: [u8; 4] = *b"TTPS";
const HEADER: usize = 12;
/// The format version that this crate writes, and the latest that it reads.
pub const VERSION: u16 = 1;
// Firmware runs it once, at start-up, so a table would not earn its flash there.
const LANES: usize = if cfg!(feature = "compile") { 16 } else { 0 };
static CRC: Crc<u32, Table<LANES>> = Crc::<u32, Table<LANES>>::new(&CRC_32_ISO_HDLC);

/// What an image holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Kind {
    /// A TTP/C node's message descriptor list.
    Medl = 1,
    /// A TTP/A node's round descriptor lists.
    Rodl = 2,
}

/// Why an image is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ImageError {
    /// It does not start like an image.
    NotAnImage,
    /// Its format version is not one that this crate knows.
    Version(u16),
    /// It is for the other protocol.
    WrongKind,
    /// It is shorter than its header says.
    Truncated,
    /// Its checksum is wrong.
    Damaged,
    /// Its cluster uses another CRC polynomial than the one that it was opened with.
    Polynomial,
    /// The named part holds a value that no compiler would write.
    Malformed(&'static str),
}

impl fmt::Display for ImageError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAnImage => f.write_str("not a schedule image: make one with `ttp compile`"),
            Self::Version(version) => write!(
                f,
                "the image has format version {version} and this build reads up to {VERSION}: \
                 update the crates, or compile the cluster file again"
            ),
            Self::WrongKind => f.write_str("the image is for another protocol"),
            Self::Truncated => f.write_str("the image is cut off: copy it again"),
            Self::Damaged => f.write_str("the image's checksum is wrong: copy it again"),
            Self::Polynomial => f.write_str("the CRC must have the cluster file's `polynomial`"),
            Self::Malformed(part) => write!(f, "the image has an invalid {part}: compile it again"),
        }
    }
}

impl core::error::Error for ImageError {}

/// The body of `image`, once its header and checksum are found good.
///
/// # Errors
///
/// If the image is damaged, of another kind, or of a later version.
pub fn open(image: &[u8], kind: Kind) -> Result<&[u8], ImageError> {
    let body = open_unverified(image, kind)?;
    match image.split_at_checked(HEADER + body.len()) {
        Some((covered, rest))
            if rest.first_chunk() == Some(&CRC.checksum(covered).to_le_bytes()) =>
        {
            Ok(body)
        }
        _ => Err(ImageError::Damaged),
    }
}

/// The body of `image`, with only the header checked.
pub(crate) fn open_unverified(image: &[u8], kind: Kind) -> Result<&[u8], ImageError> {
    let rest = image.strip_prefix(&MAGIC).ok_or(ImageError::NotAnImage)?;
    let (&[v0, v1, k0, k1, l0, l1, l2, l3], rest) =
        rest.split_first_chunk().ok_or(ImageError::Truncated)?;
    let version = u16::from_le_bytes([v0, v1]);
    if !(1..=VERSION).contains(&version) {
        return Err(ImageError::Version(version));
    }
    if u16::from_le_bytes([k0, k1]) != kind as u16 {
        return Err(ImageError::WrongKind);
    }
    usize::try_from(u32::from_le_bytes([l0, l1, l2, l3]))
        .ok()
        .and_then(|length| rest.split_at_checked(length))
        .filter(|(_, checksum)| checksum.len() >= 4)
        .map(|(body, _)| body)
        .ok_or(ImageError::Truncated)
}

/// Wraps `body` in header and checksum.
#[cfg(feature = "compile")]
pub fn seal(kind: Kind, body: &[u8]) -> std::vec::Vec<u8> {
    let mut image = MAGIC.to_vec();
    image.extend(VERSION.to_le_bytes());
    image.extend((kind as u16).to_le_bytes());
    image.extend((body.len() as u32).to_le_bytes());
    image.extend(body);
    image.extend(CRC.checksum(&image).to_le_bytes());
    image
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_damage_is_refused() {
        let image = seal(Kind::Medl, b"schedule");
        assert_eq!(open(&image, Kind::Medl), Ok(&b"schedule"[..]));
        for bit in 0..image.len() * 8 {
            let mut damaged = image.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(open(&damaged, Kind::Medl).is_err(), "bit {bit}");
        }
        for length in 4..image.len() {
            assert_eq!(
                open(&image[..length], Kind::Medl),
                Err(ImageError::Truncated)
            );
        }
    }

    #[test]
    fn a_later_version_and_the_other_kind_are_named() {
        let mut image = seal(Kind::Medl, b"schedule");
        assert_eq!(open(&image, Kind::Rodl), Err(ImageError::WrongKind));
        image[4] = 2;
        assert_eq!(open(&image, Kind::Medl), Err(ImageError::Version(2)));
    }

    #[test]
    fn erased_flash_may_follow() {
        let mut image = seal(Kind::Rodl, b"schedule");
        image.extend([0xFF; 9]);
        assert_eq!(open(&image, Kind::Rodl), Ok(&b"schedule"[..]));
    }
}
