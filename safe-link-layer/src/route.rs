//! Who sends to whom. The CRC covers all of it as implicit data (5.1.3.4).

use crate::ConfigError;

/// The FDL address that every station listens to.
pub const MULTICAST_ADDRESS: u8 = 127;

const MAX_SAP: u8 = 63;

/// One of the two buses (clause 9). A single bus is `A`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum Bus {
    /// The first bus.
    A,
    /// The second bus.
    B,
}

/// The addresses and service access points of an FDL frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub struct Route {
    /// The sender's address.
    pub sender: u8,
    /// The receiver's address, or [`MULTICAST_ADDRESS`].
    pub receiver: u8,
    /// The sender's service access point.
    pub ssap: u8,
    /// The receiver's service access point.
    pub dsap: u8,
}

impl Route {
    /// From `sender` to `receiver`, with the same SAP at both ends.
    pub const fn new(sender: u8, receiver: u8, sap: u8) -> Self {
        Self {
            sender,
            receiver,
            ssap: sap,
            dsap: sap,
        }
    }

    /// From `sender` to every station (6.2).
    pub const fn multicast(sender: u8, sap: u8) -> Self {
        Self::new(sender, MULTICAST_ADDRESS, sap)
    }

    /// The same route, to another SAP of the receiver.
    #[must_use]
    pub const fn with_dsap(self, dsap: u8) -> Self {
        Self { dsap, ..self }
    }

    /// The route of an answer.
    #[must_use]
    pub const fn reversed(self) -> Self {
        Self {
            sender: self.receiver,
            receiver: self.sender,
            ssap: self.dsap,
            dsap: self.ssap,
        }
    }

    /// Whether the frame goes to every station.
    pub const fn is_multicast(self) -> bool {
        self.receiver == MULTICAST_ADDRESS
    }

    pub(crate) fn check(self, multicast: bool) -> Result<Self, ConfigError> {
        let sap = self.ssap.max(self.dsap);
        if self.sender >= MULTICAST_ADDRESS {
            Err(ConfigError::Address(self.sender))
        } else if !multicast && self.receiver >= MULTICAST_ADDRESS {
            Err(ConfigError::Address(self.receiver))
        } else if self.sender == self.receiver {
            Err(ConfigError::OwnAddress(self.sender))
        } else if sap > MAX_SAP {
            Err(ConfigError::Sap(sap))
        } else {
            Ok(self)
        }
    }
}
