//! A UART in software, for a plain pin and one timer (slave paper, "The Software UART").
//!
//! [`SoftUart`] puts any node on a pin. Its halves, [`Receiver`] and [`Transmitter`], also work
//! alone. Both count in 256ths of a tick, which lengthens some cells by a tick so that a whole
//! character is right to within one: the paper's bit cell averaging.

mod node;
mod receiver;
mod transmitter;

pub use node::{PinAction, PinActions, SoftUart};
pub use receiver::Receiver;
pub use transmitter::Transmitter;

/// The level of the line. It is high when idle, and low if any node pulls it low.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum Level {
    /// A zero, or a start bit.
    Low,
    /// A one, a stop bit, or idle.
    High,
}

impl From<bool> for Level {
    #[inline]
    fn from(high: bool) -> Self {
        if high { Self::High } else { Self::Low }
    }
}

/// The length of one bit, in ticks of the node's clock and with a fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct BitCell(pub(crate) u32);

impl BitCell {
    /// That many 256ths of a tick, up to 2^28.
    #[inline]
    pub const fn from_256ths(length: u32) -> Self {
        Self(if length < 1 << 28 { length } else { 1 << 28 })
    }

    /// The length in 256ths of a tick.
    #[inline]
    pub const fn in_256ths(self) -> u32 {
        self.0
    }
}
