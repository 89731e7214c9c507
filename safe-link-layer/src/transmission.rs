//! A telegram to send. It is a recipe, so that no machine needs a buffer of its own.

use core::ops::{Deref, DerefMut};

use crate::command::{self, DISCONNECT};
use crate::payload::{Inline, Payload};
use crate::settings::Resolved;
use crate::{Bus, Disconnect, DisconnectType, MAX_TELEGRAM, PREFIX, Route, SafetyLevel, checksum};

/// The bytes of one telegram, held by value. It is used as a slice.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct TelegramBytes(heapless::Vec<u8, MAX_TELEGRAM>);

impl Deref for TelegramBytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for TelegramBytes {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}

impl AsRef<[u8]> for TelegramBytes {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// The FDL service that carries a telegram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Service {
    /// Send Data with Acknowledge, with one retry.
    Sda,
    /// Send Data with No acknowledge.
    Sdn,
}

/// The fields of the link layer between the header and the payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) enum Fields {
    None,
    SetUp { idle_timeout_ms: u16 },
    Number(u32),
    Disconnect([u8; 2]),
}

/// A command with all that follows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) struct Contents<'a> {
    /// The command. For a point-to-point telegram the level's base is added.
    pub(crate) command: u8,
    pub(crate) fields: Fields,
    pub(crate) payload: Payload<'a>,
}

impl<'a> Contents<'a> {
    pub(crate) fn set_up(command: u8, settings: &Resolved, configuration: Inline) -> Self {
        let fields = Fields::SetUp {
            idle_timeout_ms: settings.announced,
        };
        Self {
            command,
            fields,
            payload: Payload {
                data: &[],
                trailer: configuration,
            },
        }
    }

    pub(crate) fn number(command: u8, number: u32) -> Self {
        Self {
            command,
            fields: Fields::Number(number),
            payload: Payload::default(),
        }
    }

    pub(crate) fn disconnect(disconnect: Disconnect<'a>) -> Self {
        let kind = u8::from(disconnect.kind == DisconnectType::NonFinal);
        let fields = Fields::Disconnect([kind, disconnect.reason.0]);
        Self {
            command: DISCONNECT,
            fields,
            payload: Payload::new(disconnect.text),
        }
    }

    pub(crate) fn idle() -> Self {
        Self::data(command::IDLE, Payload::default())
    }

    pub(crate) fn data(command: u8, payload: Payload<'a>) -> Self {
        Self {
            command,
            fields: Fields::None,
            payload,
        }
    }
}

/// A telegram for the driver to hand to FDL, once for each of [`Transmission::copies`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Transmission<'a> {
    pub(crate) route: Route,
    pub(crate) level: SafetyLevel,
    pub(crate) dual_bus: bool,
    pub(crate) sequence: u32,
    pub(crate) contents: Contents<'a>,
}

impl Transmission<'_> {
    /// The addresses and SAPs for FDL.
    pub const fn route(&self) -> Route {
        self.route
    }

    /// The FDL service to use.
    pub const fn service(&self) -> Service {
        if self.route.is_multicast() {
            Service::Sdn
        } else {
            Service::Sda
        }
    }

    /// The bus of each copy to send: a multicast goes out twice on each bus (6.2).
    pub fn copies(&self) -> impl Iterator<Item = Bus> + use<> {
        let buses: &[Bus] = match (self.service(), self.dual_bus) {
            (Service::Sda, false) => &[Bus::A],
            (Service::Sda, true) => &[Bus::A, Bus::B],
            (Service::Sdn, false) => &[Bus::A, Bus::A],
            (Service::Sdn, true) => &[Bus::A, Bus::B, Bus::A, Bus::B],
        };
        buses.iter().copied()
    }

    /// The whole sequence number.
    pub const fn sequence(&self) -> u32 {
        self.sequence
    }

    /// The command byte.
    pub const fn command(&self) -> u8 {
        self.level.command(self.contents.command)
    }

    /// The same telegram, to keep, if it borrows nothing. None from
    /// [`Connection::handle`](crate::Connection::handle) does.
    pub fn to_static(&self) -> Option<Transmission<'static>> {
        let Contents {
            command,
            fields,
            payload,
        } = self.contents;
        payload.data.is_empty().then_some(Transmission {
            route: self.route,
            level: self.level,
            dual_bus: self.dual_bus,
            sequence: self.sequence,
            contents: Contents {
                command,
                fields,
                payload: Payload {
                    data: &[],
                    trailer: payload.trailer,
                },
            },
        })
    }

    /// The telegram, with its CRC.
    pub fn to_bytes(&self) -> TelegramBytes {
        let mut bytes = heapless::Vec::new();
        // Each part fits: the command that made this telegram checked the length.
        let mut put = |part: &[u8]| bytes.extend_from_slice(part).unwrap_or(());
        let sequence = self.sequence.to_le_bytes();
        if self.route.is_multicast() {
            put(&PREFIX);
            put(&[self.command()]);
            put(&sequence);
        } else {
            put(&[self.sequence as u8, self.command()]);
        }
        match self.contents.fields {
            Fields::None => {}
            Fields::SetUp { idle_timeout_ms } => {
                put(&sequence);
                put(&idle_timeout_ms.to_le_bytes());
                put(&PREFIX);
                put(&[self.dual_bus.into()]);
            }
            Fields::Number(number) => put(&number.to_le_bytes()),
            Fields::Disconnect(fields) => put(&fields),
        }
        put(self.contents.payload.data);
        put(self.contents.payload.trailer.as_slice());

        let crc_len = self.level.crc_len();
        let implicit = (!self.route.is_multicast()).then_some(self.sequence);
        let crc = checksum::remainder(
            self.level,
            self.route,
            implicit,
            bytes.len() + crc_len,
            &bytes,
        );
        let crc = crc.to_be_bytes();
        let _ = bytes.extend_from_slice(crc.get(8 - crc_len..).unwrap_or_default());
        TelegramBytes(bytes)
    }
}
