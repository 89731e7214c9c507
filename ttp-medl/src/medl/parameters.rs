//! The parameters of AS6003 Table B3 that do not change from slot to slot.

use ttp_frame::{Flag, Membership, Polynomial, RoundSlot, Seed};

use super::wire::wire_struct;
use super::{Macroticks, Microticks, Picoseconds, Ppm, Ratio};

/// How a clock uses up its correction term (7.2.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Correction {
    /// One microtick in each corrected macrotick.
    Gradual {
        /// The macroticks that stay unchanged between two corrected ones.
        free_running: u8,
    },
    /// All of it in one macrotick.
    AtOnce,
}

wire_struct! {
    /// One node's view of the cluster's parameters. The image holds them in this order.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    #[non_exhaustive]
    pub struct Parameters {
        /// The nominal microtick. The driver's instants must count these.
        pub microtick: Picoseconds,
        /// The microtick / macrotick ratio (7.1.2).
        pub ratio: Ratio,
        /// The precision Π (7.1.3).
        pub precision: Microticks,
        /// ε: half of the receive window (7.2.1).
        pub receive_window: Microticks,
        /// Each channel's send delay (equation 2).
        pub send_delay: [Microticks; 2],
        /// How long a cold start frame is on the bus.
        pub cold_start_frame: Microticks,
        /// How the clock is corrected.
        pub correction: Correction,
        /// The bound on a host's external rate correction.
        pub max_rate_correction: Ppm,
        /// The length of a TDMA round.
        pub round: Macroticks,
        /// The node slots in a TDMA round.
        pub slots_per_round: u8,
        /// Which channels are connected.
        pub channels: [bool; 2],
        /// The CRC's generator polynomial.
        pub polynomial: Polynomial,
        /// Each channel's CRC seed (5.2.3).
        pub seeds: [Seed; 2],
        /// The node's own membership flag, unless it has no slot (8.2.1).
        pub flag: Option<Flag>,
        /// The flags whose role the host may ask for.
        pub roles: Membership,
        /// How many nodes take turns at a vacant role: 1, unless this node has or is a shadow.
        pub takeover_turns: u8,
        /// This node's turn. No two rivals have the same, so they never start together.
        pub takeover_turn: u8,
        /// The node's slot in the first round, if it may cold start (8.1.2).
        pub cold_start_slot: Option<RoundSlot>,
        /// Whether it may integrate on cold start frames (8.1.2).
        pub cold_start_integration: bool,
        /// Whether it discards the first cold start frame (8.1.2.2). Off only to show why.
        pub big_bang: bool,
        /// The maximum number of allowed cold starts.
        pub max_cold_starts: u8,
        /// The startup timeout (equation 8).
        pub startup_timeout: Macroticks,
        /// The listen timeout (equation 9).
        pub listen_timeout: Macroticks,
        /// The minimum integration count (8.1.1).
        pub min_integration_count: u8,
        /// The maximum acknowledgement failure count (8.3.3).
        pub max_acknowledgement_failures: u8,
        /// The static lock: every mode change request is a violation.
        pub mode_lock: bool,
        /// The words that the node's message area needs.
        pub area_words: u32,
    }
}

impl Parameters {
    /// The cold start timeout (equation 10).
    pub const fn cold_start_timeout(&self) -> Macroticks {
        Macroticks::new(self.round.get().saturating_add(self.startup_timeout.get()))
    }

    /// Whether a controller can run on these at all. The verifier checks that they are right.
    pub(super) fn is_sound(&self) -> bool {
        (1 << 16..1 << 31).contains(&self.ratio.bits())
            && self.precision.get() <= self.ratio.bits() >> 16
            && self.slots_per_round > 0
            && self.takeover_turn < self.takeover_turns
            && self.listen_timeout.get() > 0
            && self.channels.contains(&true)
    }
}
