//! What all ports of a node have in common.

use crate::{ChannelId, SafetyLevel};

/// A node's place on the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[must_use]
pub struct Station {
    pub(super) address: u8,
    seed: u32,
    pub(super) dual_bus: bool,
    pub(super) level: SafetyLevel,
}

impl Station {
    /// The station at this FDL address, on a single bus.
    ///
    /// The link layer's random numbers derive from `seed`. It must differ from one power-on to the
    /// next, or telegrams of an earlier life could pass for new.
    pub const fn new(address: u8, seed: u32) -> Self {
        Self {
            address,
            seed,
            dual_bus: false,
            level: SafetyLevel::Sl4,
        }
    }

    /// Whether it is on both buses.
    pub const fn with_dual_bus(self, dual_bus: bool) -> Self {
        Self { dual_bus, ..self }
    }

    /// The level whose polynomial checks received multicasts. Default SL4.
    pub const fn with_multicast_level(self, level: SafetyLevel) -> Self {
        Self { level, ..self }
    }

    /// Moves on to other random numbers, so that a port that is opened again repeats none.
    pub(super) const fn reseed(&mut self) {
        self.seed = self.seed.wrapping_add(0x6A09_E667);
    }

    pub(super) fn random_for(&self, channel: ChannelId) -> u32 {
        // An odd factor keeps the ports' numbers apart, and those of stations with the same seed.
        let salt = u32::from(channel.0) << 8 | u32::from(self.address);
        self.seed.wrapping_add(salt.wrapping_mul(0x9E37_79B1))
    }
}
