//! A received point-to-point telegram (5.1, 5.2). No bytes can make these functions panic.

use core::time::Duration;

use crate::{
    Disconnect, DisconnectType, MAX_TELEGRAM, MAX_TEXT, Reason, Route, SafetyLevel, TelegramError,
    TelegramKind, checksum,
};

/// A view of a telegram's bytes. Only its length has been checked: see [`Telegram::verify`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Telegram<'a> {
    level: SafetyLevel,
    bytes: &'a [u8],
    sequence_byte: u8,
    command: u8,
    body: &'a [u8],
    crc: &'a [u8],
}

/// The fields after the command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Body<'a> {
    /// 5.2.1.
    ConnectRequest(SetUp<'a>),
    /// 5.2.2.
    ConnectConfirm(SetUp<'a>),
    /// 5.2.3: the answer to the slave's random number.
    Authentication(u32),
    /// 5.2.4: the answer to the master's random number.
    AuthenticationAcknowledgement(u32),
    /// 5.2.5.
    Disconnect(Disconnect<'a>),
    /// 5.2.6.
    Idle,
    /// 5.2.7.
    Data(&'a [u8]),
    /// 5.1.1.5.2.
    FutureUse(&'a [u8]),
}

/// The body of a Connect Request or Connect Confirm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct SetUp<'a> {
    /// The sender's random number, and this telegram's sequence number (5.1.2).
    pub random: u32,
    /// The silence after which to give the sender up. Zero: never.
    pub idle_timeout: Duration,
    /// The sender's compatibility prefix, which is not checked.
    pub prefix: [u8; 3],
    /// Whether the sender uses both buses.
    pub dual_bus: bool,
    /// The upper layer's configuration data.
    pub configuration: &'a [u8],
}

impl<'a> Telegram<'a> {
    /// Splits `bytes` as a connection of this `level` does.
    ///
    /// # Errors
    ///
    /// No telegram of that level has this length.
    pub fn parse(level: SafetyLevel, bytes: &'a [u8]) -> Result<Self, TelegramError> {
        if bytes.len() > MAX_TELEGRAM {
            return Err(TelegramError::TooLong);
        }
        match bytes.split_at_checked(bytes.len().saturating_sub(level.crc_len())) {
            Some((&[sequence_byte, command, ref body @ ..], crc)) => Ok(Self {
                level,
                bytes,
                sequence_byte,
                command,
                body,
                crc,
            }),
            _ => Err(TelegramError::TooShort {
                min: 2 + level.crc_len(),
            }),
        }
    }

    /// The low byte of the sequence number.
    pub const fn sequence_byte(&self) -> u8 {
        self.sequence_byte
    }

    /// The command byte.
    pub const fn command(&self) -> u8 {
        self.command
    }

    /// What the command stands for. That of another safety level is unused here.
    pub fn kind(&self) -> TelegramKind {
        if SafetyLevel::of_command(self.command) == Some(self.level) {
            TelegramKind::of(self.command)
        } else {
            TelegramKind::Unused
        }
    }

    /// The CRC as it was received, high byte first.
    pub const fn crc(&self) -> &'a [u8] {
        self.crc
    }

    /// The whole sequence number of a Request or Confirm, which alone carry theirs (5.1.2).
    pub fn own_sequence(&self) -> Option<u32> {
        let random = self
            .body
            .first_chunk()
            .filter(|_| self.kind().is_set_up())?;
        Some(u32::from_le_bytes(*random))
    }

    /// The sequence number with this telegram's low byte that lies nearest to `expected`.
    pub const fn sequence_near(&self, expected: u32) -> u32 {
        let distance = self
            .sequence_byte
            .wrapping_sub(expected as u8)
            .cast_signed();
        expected.wrapping_add_signed(distance as i32)
    }

    /// The one sequence number under which this telegram is intact on `route`, if there is any.
    ///
    /// Finding it takes 24 bits of the CRC. So one corrupt telegram in 256 has such a number at SL2,
    /// and one in 2^24 at SL4: that is too weak to accept data by. SL0 gives the low byte alone.
    pub fn sequence_by_crc(&self, route: Route) -> Option<u32> {
        let upper = checksum::implicit_sequence(self.level, route, self.bytes)?;
        Some(upper | u32::from(self.sequence_byte))
    }

    /// Whether this is, intact, telegram number `sequence` on `route`.
    pub fn verify(&self, route: Route, sequence: u32) -> bool {
        self.sequence_byte == sequence as u8
            && checksum::remainder(
                self.level,
                route,
                Some(sequence),
                self.bytes.len(),
                self.bytes,
            ) == 0
    }

    /// The fields after the command.
    ///
    /// # Errors
    ///
    /// The command is unused, or the body does not fit it.
    pub fn body(&self) -> Result<Body<'a>, TelegramError> {
        let (kind, body) = (self.kind(), self.body);
        let number = || body.try_into().ok().map(u32::from_le_bytes);
        match kind {
            TelegramKind::ConnectRequest => set_up(body).map(Body::ConnectRequest),
            TelegramKind::ConnectConfirm => set_up(body).map(Body::ConnectConfirm),
            TelegramKind::Authentication => number().map(Body::Authentication),
            TelegramKind::AuthenticationAcknowledgement => {
                number().map(Body::AuthenticationAcknowledgement)
            }
            TelegramKind::Disconnect => disconnect(body).map(Body::Disconnect),
            TelegramKind::Idle => body.is_empty().then_some(Body::Idle),
            TelegramKind::Data => Some(Body::Data(body)),
            TelegramKind::FutureUse => Some(Body::FutureUse(body)),
            TelegramKind::Unused => return Err(TelegramError::Command(self.command)),
        }
        .ok_or(TelegramError::Body(kind))
    }
}

fn set_up(body: &[u8]) -> Option<SetUp<'_>> {
    let (random, body) = body.split_first_chunk()?;
    let (&[low, high, x, y, z, dual_bus], configuration) = body.split_first_chunk()?;
    // 5.2.2.1 asks only for a right CRC, so no value is refused.
    Some(SetUp {
        random: u32::from_le_bytes(*random),
        idle_timeout: Duration::from_millis(u16::from_le_bytes([low, high]).into()),
        prefix: [x, y, z],
        dual_bus: dual_bus == 1,
        configuration,
    })
}

fn disconnect(body: &[u8]) -> Option<Disconnect<'_>> {
    let (&[kind, reason], text) = body.split_first_chunk()?;
    let kind = match kind {
        0 => DisconnectType::Final,
        1 => DisconnectType::NonFinal,
        _ => return None,
    };
    (text.len() <= MAX_TEXT).then_some(Disconnect::new(kind, Reason(reason)).with_text(text))
}
