//! What a node is told before it starts.

use crate::{ConfigError, Constants, Millis, TickRate, Tolerance, TransferTimes};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub(crate) enum Function {
    /// With its ClockNodeAdjustmentFactor.
    ReferenceClock(Millis),
    /// With the address of the Reference Clock node, if it is known.
    LocalClock(Option<u8>),
}

/// A node's clock function, constants and transfer times. The node checks them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[must_use]
pub struct Config {
    pub(crate) function: Function,
    pub(crate) rate: TickRate,
    pub(crate) constants: Constants,
    pub(crate) sender: TransferTimes,
    pub(crate) bus: TransferTimes,
    pub(crate) receiver: TransferTimes,
    pub(crate) inaccuracy: Millis,
}

impl Config {
    const fn new(function: Function, rate: TickRate) -> Self {
        Self {
            function,
            rate,
            constants: Constants::SUBSET_059,
            sender: TransferTimes::new(Millis(0), Millis(20)),
            bus: TransferTimes::new(Millis(0), Millis(24)),
            receiver: TransferTimes::new(Millis(0), Millis(0)),
            inaccuracy: Millis(10),
        }
    }

    /// A node with a Local Clock of this `rate`. It follows the station at address `reference`.
    pub const fn local_clock(rate: TickRate, reference: u8) -> Self {
        Self::new(Function::LocalClock(Some(reference)), rate)
    }

    /// A node with a Local Clock that follows, for good, the sender of the first valid sync message.
    /// A bus has only one, at any address (SUBSET-035 6.5.1.6).
    pub const fn latching_local_clock(rate: TickRate) -> Self {
        Self::new(Function::LocalClock(None), rate)
    }

    /// The bus's one Reference Clock node. Its own time is its clock's reading (7.4.5.2.1).
    pub const fn reference_clock(rate: TickRate) -> Self {
        Self::new(Function::ReferenceClock(Millis(0)), rate)
    }

    /// The Reference Clock node, with its own time set back by the typical delays from capturing a
    /// send time to the message's reception (7.4.5.2.2).
    pub const fn corrected_reference_clock(
        rate: TickRate,
        sender: Millis,
        bus: Millis,
        receiver: Millis,
    ) -> Self {
        let delay = sender.0.saturating_add(bus.0).saturating_add(receiver.0);
        Self::new(
            Function::ReferenceClock(Millis(delay.saturating_neg())),
            rate,
        )
    }

    /// The constants of clause 9. Default: SUBSET-059's.
    pub const fn with_constants(self, constants: Constants) -> Self {
        Self { constants, ..self }
    }

    /// This node's times as a sender, which it announces to its peers. Default: 0 and 20 ms.
    pub const fn with_sender_times(self, sender: TransferTimes) -> Self {
        Self { sender, ..self }
    }

    /// The bus's times. Default: 0 and 24 ms, an estimate for 1.5 Mbit/s and a token rotation of
    /// 20 ms.
    pub const fn with_bus_times(self, bus: TransferTimes) -> Self {
        Self { bus, ..self }
    }

    /// This node's times as a receiver, up to the `at` of its events. Default: 0 and 0.
    pub const fn with_receiver_times(self, receiver: TransferTimes) -> Self {
        Self { receiver, ..self }
    }

    /// The Local Clock Inaccuracy, LCI (3.4.7.3). Default 10 ms.
    pub const fn with_clock_inaccuracy(self, inaccuracy: Millis) -> Self {
        Self { inaccuracy, ..self }
    }

    /// The tolerance that this node applies to a sender that announces these times.
    pub fn tolerance(&self, sender: TransferTimes) -> Tolerance {
        Tolerance::new(sender, self.bus, self.receiver, self.inaccuracy)
    }

    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        if self.rate < TickRate::MILLISECONDS {
            return Err(ConfigError::TickRate);
        }
        if self.inaccuracy < Millis(0) {
            return Err(ConfigError::Inaccuracy);
        }
        self.constants.check()
    }
}
