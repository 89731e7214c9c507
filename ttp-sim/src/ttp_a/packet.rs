//! A character in a capture or a datagram: its byte, then a byte of flags.

use ttp_a::{Character, Fireworks, Parity, Profile};

use crate::report::Details;

const PARITY_BIT: u8 = 1;
const FRAMING_ERROR: u8 = 2;
const COMPACT: u8 = 4;

pub(super) fn encode(character: Character, profile: Profile) -> [u8; 2] {
    let flag = |on: bool, flag| if on { flag } else { 0 };
    let flags = flag(character.parity_bit(), PARITY_BIT)
        | flag(character.has_framing_error(), FRAMING_ERROR)
        | flag(profile == Profile::Compact, COMPACT);
    [character.byte(), flags]
}

pub(super) fn decode(bytes: &[u8]) -> Option<(Character, Profile)> {
    let &[byte, flags @ 0..8] = bytes else {
        return None;
    };
    let character = Character::from_bits(byte, flags & PARITY_BIT != 0)
        .with_framing_error(flags & FRAMING_ERROR != 0);
    Some((
        character,
        if flags & COMPACT != 0 {
            Profile::Compact
        } else {
            Profile::Standard
        },
    ))
}

/// What a character is, as far as it shows by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Data,
    Fireworks(Fireworks),
    Sync,
    /// Badly framed, or a reserved byte with the fireworks' parity.
    Invalid,
}

pub(super) fn kind(character: Character, profile: Profile) -> Kind {
    match Fireworks::from_byte(character.byte()) {
        _ if character.has_framing_error() => Kind::Invalid,
        _ if character.parity() == Parity::of_data(profile) => Kind::Data,
        Some(fireworks) => Kind::Fireworks(fireworks),
        None if character.byte() == Character::SYNC.byte() => Kind::Sync,
        None => Kind::Invalid,
    }
}

pub(super) fn fields(bytes: &[u8]) -> Details {
    let Some((character, profile)) = decode(bytes) else {
        return Details::new();
    };
    let kind = kind(character, profile);
    let mut fields = vec![
        ("byte", character.byte()),
        ("parity_bit", character.parity_bit().into()),
        ("framing_error", character.has_framing_error().into()),
        ("compact", (profile == Profile::Compact).into()),
        (
            "kind",
            match kind {
                Kind::Data => 0,
                Kind::Fireworks(_) => 1,
                Kind::Sync => 2,
                Kind::Invalid => 3,
            },
        ),
    ];
    if let Kind::Fireworks(fireworks) = kind {
        fields.extend([
            ("rodl", fireworks.byte() >> 1),
            ("round_bit", fireworks.round_bit().into()),
        ]);
    }
    fields
        .into_iter()
        .map(|(key, value)| (format!("ttpa.{key}"), value.into()))
        .collect()
}
