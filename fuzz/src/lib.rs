//! What the fuzz targets share.

use arbitrary::Arbitrary;
use crc::{Algorithm, Crc};
use safe_link_layer::{Route, SafetyLevel};
use ttp_core::Instant;

/// How the time moves before a call.
#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Pause {
    /// Not at all.
    None,
    /// To the deadline.
    Deadline,
    /// To a little after the deadline.
    Late(u16),
    /// Either way by so many ticks.
    Step(i16),
    /// Ahead by a power of two.
    Leap(u8),
}

impl Pause {
    /// The time of the call.
    pub fn after(self, now: Instant, deadline: Option<Instant>) -> Instant {
        match self {
            Self::None => now,
            Self::Deadline => deadline.unwrap_or(now),
            Self::Late(ticks) => deadline.unwrap_or(now).offset_by(ticks.into()),
            Self::Step(ticks) => now.offset_by(ticks.into()),
            Self::Leap(power) => now.offset_by(1 << (power % 44)),
        }
    }
}

const fn algorithm(width: u8, poly: u64) -> Algorithm<u64> {
    Algorithm {
        width,
        poly,
        init: 0,
        refin: false,
        refout: false,
        xorout: 0,
        check: 0,
        residue: 0,
    }
}

/// `telegram` with the CRC that makes it valid. `upper` is the implicit part of its sequence number.
pub fn with_crc(level: SafetyLevel, route: Route, upper: &[u8], telegram: &[u8]) -> Vec<u8> {
    static SL2: Crc<u64> = Crc::<u64>::new(&algorithm(32, 0x4A50_3DF1));
    static SL4: Crc<u64> = Crc::<u64>::new(&algorithm(48, 0xD28D_B3FA_4AAD));
    let (crc, bytes) = match level {
        SafetyLevel::Sl0 => return telegram.to_vec(),
        SafetyLevel::Sl2 => (&SL2, 4),
        SafetyLevel::Sl4 => (&SL4, 6),
    };
    let implicit = [
        (telegram.len() + bytes) as u8,
        route.receiver,
        route.sender,
        route.dsap,
        route.ssap,
    ];
    [
        telegram,
        &crc.checksum(&[&implicit, upper, telegram].concat())
            .to_be_bytes()[8 - bytes..],
    ]
    .concat()
}

/// A valid point-to-point telegram.
pub fn telegram(
    level: SafetyLevel,
    route: Route,
    sequence: u32,
    command: u8,
    body: &[u8],
) -> Vec<u8> {
    let [low, upper @ ..] = sequence.to_le_bytes();
    with_crc(level, route, &upper, &[&[low, command], body].concat())
}
