//! All that stays the same while a node follows its rounds.

use crate::cadence::Cadence;
use crate::follower::Rules;
use crate::redundancy::{self, TakeCopy};
use crate::rodl::{Flags, Record};

/// A node's timing and RODLs, and the optional parts of the protocol that they need.
///
/// Those parts are reached only through the function pointers here. Where the Rust compiler makes
/// the `Duty`, the linker therefore leaves out the ones that it does not point to.
#[derive(Clone, Copy, Debug)]
#[repr(C)] // As for `Walker`.
pub(crate) struct Duty<'a> {
    /// The slots in which a follower sends, and those in which it receives.
    pub(crate) sends: Flags,
    pub(crate) receives: Flags,
    /// The slots whose byte the node cannot keep time without.
    pub(crate) vital: Flags,
    /// What a master sends in a slot of its own that carries no message.
    pub(crate) filler: u8,
    pub(crate) cadence: Cadence,
    pub(crate) table: &'a [Record],
    pub(crate) rules: Rules,
    pub(crate) redundancy: Option<TakeCopy>,
}

impl<'a> Duty<'a> {
    pub(crate) const fn of_slave(cadence: Cadence, table: &'a [Record]) -> Self {
        let (vital, rules) = if cadence.rc {
            (Flags::MASTER, Rules::RC)
        } else {
            (Flags::NONE, Rules::on_a_crystal(&cadence))
        };
        Self {
            sends: Flags::SEND,
            receives: Flags::RECEIVE,
            vital,
            filler: 0,
            cadence,
            table,
            rules,
            redundancy: redundancy::for_table(table),
        }
    }

    /// As a shadow it receives every message. While active it has only its latency to be late by.
    #[cfg(feature = "master")]
    pub(crate) const fn of_master(cadence: Cadence, table: &'a [Record], signature: u8) -> Self {
        Self {
            sends: Flags::NONE,
            receives: Flags::SEND.union(Flags::RECEIVE),
            vital: Flags::NONE,
            filler: signature,
            cadence: Cadence {
                send_window: cadence.latency,
                ..cadence
            },
            table,
            rules: Rules::on_a_crystal(&cadence),
            redundancy: Some(redundancy::take_copy),
        }
    }
}
