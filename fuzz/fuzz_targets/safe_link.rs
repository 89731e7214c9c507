//! One Safe Link connection under the contract suite, against a peer whose CRCs are valid. Only the
//! telegram that is due may be delivered, and nothing happens in Defect.
#![no_main]

use arbitrary::Arbitrary;
use safe_link_layer::*;
use ttp_core::contract::Contract;
use ttp_fuzz::{Pause, telegram};

#[derive(Arbitrary, Debug)]
enum Move<'a> {
    SetUp {
        confirm: bool,
        random: u32,
        dual_bus: bool,
    },
    Authentication {
        acknowledgement: bool,
    },
    Telegram {
        offset: u8,
        skip: Option<i8>,
        body: &'a [u8],
    },
    Raw(&'a [u8]),
    Timer,
    Connect,
    Send(&'a [u8]),
    Disconnect(DisconnectType),
}

libfuzzer_sys::fuzz_target!(|input: (SafetyLevel, bool, Vec<(Pause, Bus, Move<'_>)>)| {
    let (level, dual_bus, moves) = input;
    let (route, own) = (Route::new(8, 1, 3), 0x1234_56FE_u32);
    let (base, addend) = match level {
        SafetyLevel::Sl0 => (0xC0, 0),
        SafetyLevel::Sl2 => (0x00, 2),
        SafetyLevel::Sl4 => (0x80, 1),
    };
    let link = Connection::new(
        route,
        level,
        &Settings::new().with_dual_bus(dual_bus),
        TickRate::MILLISECONDS,
        own,
    )
    .unwrap();
    let (mut link, mut now, mut next, mut delivered) =
        (Contract::new(link), Instant::ZERO, 0_u32, None);
    for (pause, bus, step) in moves {
        now = pause.after(now, link.machine().deadline());
        link.command(|link| link.set_random(own));
        let (sequence, offset, body) = match step {
            Move::SetUp {
                confirm,
                random,
                dual_bus,
            } => (
                random,
                2 * u8::from(confirm),
                [
                    &random.to_le_bytes()[..],
                    &[0xE8, 3, 3, 0, 0, dual_bus.into()],
                ]
                .concat(),
            ),
            Move::Authentication { acknowledgement } => (
                next,
                3 + u8::from(acknowledgement),
                (own + addend).to_le_bytes().to_vec(),
            ),
            Move::Telegram { offset, skip, body } => (
                next.wrapping_add_signed(skip.unwrap_or(0).into()),
                offset & 0x3F,
                body.to_vec(),
            ),
            Move::Raw(bytes) => {
                drop(
                    link.handle(now, bytes, |bytes| Event::Received {
                        at: now,
                        bus,
                        bytes,
                    })
                    .unwrap(),
                );
                continue;
            }
            other => {
                match other {
                    Move::Connect => drop(link.command(|link| link.connect(now))),
                    Move::Send(data) => {
                        drop(link.command(|link| link.send(now, base | 9, Payload::new(data))))
                    }
                    Move::Disconnect(kind) => drop(link.command(|link| {
                        link.disconnect(now, Disconnect::new(kind, Reason::OTHER))
                    })),
                    _ => drop(link.timer(now).unwrap()),
                }
                continue;
            }
        };
        next = sequence.wrapping_add(1);
        let (before, bytes) = (
            link.machine().state(),
            telegram(level, route.reversed(), sequence, base | offset, &body),
        );
        let actions = link
            .handle(now, &bytes[..], |bytes| Event::Received {
                at: now,
                bus,
                bytes,
            })
            .unwrap()
            .actions;
        assert!(before != State::Defect || actions.is_empty());
        for action in actions {
            match action {
                Action::Established => delivered = None,
                Action::Deliver { data, .. } => {
                    assert!(before == State::Data && data == body);
                    // At SL0 only the low byte of the number is checked.
                    let last = delivered
                        .replace(sequence)
                        .filter(|_| level != SafetyLevel::Sl0);
                    assert!(
                        last.is_none_or(|last| sequence.wrapping_sub(last).cast_signed() > 0),
                        "repeated or out of order"
                    );
                }
                _ => {}
            }
        }
    }
    link.probe(now).unwrap();
});
