//! Time redundancy: receiving a byte that is sent twice (lecture chapter 8.5).

use crate::data::ErrorCode;
use crate::rodl::{Flags, Record, Slot};

/// The slots of a time-redundant message.
pub(crate) const COPIES: Flags = Flags::TWICE.union(Flags::REPEAT);

/// The type of [`take_copy`].
pub(crate) type TakeCopy = fn(Flags, &mut bool, ErrorCode, u8) -> ErrorCode;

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

/// Takes one of the two copies of a byte, which came with `error`, and returns the error that it
/// adds to the message. One good copy is enough.
pub(crate) fn take_copy(
    slot: Flags,
    has_original: &mut bool,
    error: ErrorCode,
    change: u8,
) -> ErrorCode {
    if slot.intersects(Flags::TWICE) {
        *has_original = error == ErrorCode::NoError;
        ErrorCode::NoError
    } else if !*has_original {
        error
    } else if change != 0 {
        // Two clean copies that differ in the bits of `change`: two bits of one have flipped.
        ErrorCode::Parity
    } else {
        ErrorCode::NoError
    }
}
