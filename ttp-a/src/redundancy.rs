//! Time redundancy: receiving a byte that is sent twice (lecture chapter 8.5).

use crate::data::ErrorCode;
use crate::rodl::{Flags, Record, Slot};
use crate::round::Walker;

/// The slots of a time-redundant message.
pub(crate) const COPIES: Flags = Flags::TWICE.union(Flags::REPEAT);

/// The type of [`take_copy`].
pub(crate) type TakeCopy = fn(&mut Walker, Result<u8, ErrorCode>, &mut u8) -> ErrorCode;

/// [`take_copy`], if a slave with the RODLs `table` ever needs it.
pub(crate) const fn for_table(mut table: &[Record]) -> Option<TakeCopy> {
    while let [record, later @ ..] = table {
        let slot = Slot::from_record(record);
        if slot.is(Flags::RECEIVE) && slot.is(COPIES) {
            return Some(take_copy);
        }
        table = later;
    }
    None
}

/// Takes one of the two copies of a byte, and returns the error that it adds to the message. One
/// good copy is enough.
pub(crate) fn take_copy(
    walker: &mut Walker,
    byte: Result<u8, ErrorCode>,
    stored: &mut u8,
) -> ErrorCode {
    if walker.is(Flags::TWICE) {
        walker.has_original = walker.store(byte, stored) == ErrorCode::NoError;
        ErrorCode::NoError
    } else if !walker.has_original {
        walker.store(byte, stored)
    } else if byte.is_ok_and(|byte| byte != *stored) {
        // Two clean copies that differ: two bits of one have flipped.
        ErrorCode::Parity
    } else {
        ErrorCode::NoError
    }
}
