//! The controller's status and the two life-signs, as a host on any level or core sees them.

use core::sync::atomic::AtomicU16;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use ttp_c::{Controller, GlobalTime, Handle, LifeSign, Membership, MessageArea, Mode, State, Word};

use crate::Host;

/// The state, the mode and the membership. As a message, they are never read torn.
const STANDING: Handle = Handle::new(0, 10);
/// In the order of their numbers in that message. An empty message reads as the first.
const STATES: [State; 5] = [
    State::Freeze,
    State::Listen,
    State::ColdStart,
    State::Active,
    State::Passive,
];

/// What a TTP/C host knows of its controller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Standing {
    /// The protocol state.
    pub state: State,
    /// The cluster mode, while the node is synchronised.
    pub mode: Option<Mode>,
    /// The members. It is empty unless the node is synchronised.
    pub membership: Membership,
}

#[derive(Debug)]
pub(crate) struct Fields {
    pub(super) life_sign: AtomicU16,
    pub(super) answer: AtomicU16,
    pub(super) time: AtomicU16,
    standing: [Word; STANDING.end() as usize],
}

impl Fields {
    pub(crate) const fn new() -> Self {
        Self {
            life_sign: AtomicU16::new(0),
            answer: AtomicU16::new(0),
            time: AtomicU16::new(0),
            standing: [const { Word::new(0) }; _],
        }
    }

    #[cold]
    pub(super) fn report(&self, controller: &Controller<'_>) {
        let state = controller.state();
        let state = STATES.iter().rposition(|other| *other == state);
        let (mode, members) = controller.c_state().map_or((0, 0), |c_state| {
            (c_state.mode.get(), c_state.membership.bits())
        });
        let [a, b, c, d, e, f, g, h] = members.to_le_bytes();
        let bytes = [a, b, c, d, e, f, g, h, state.unwrap_or(0) as u8, mode];
        // It fits by its definition.
        _ = MessageArea::new(&self.standing).publish(STANDING, &bytes);
    }
}

/// What only TTP/C has.
impl Host<'_> {
    /// Shows that the host is alive (AS6003 8.5). Call it after each wait for a slot, once the
    /// node's messages are published. A node whose host has not done so since its last slot is
    /// silent, and does not start a cluster.
    pub fn answer_life_sign(&self) {
        let fields = &self.signals.controller;
        let answer = LifeSign::new(fields.life_sign.load(Acquire)).answer();
        fields.answer.store(answer.get(), Release);
    }

    /// The controller's state, mode and membership.
    pub fn standing(&self) -> Standing {
        let (area, mut bytes) = (MessageArea::new(&self.signals.controller.standing), [0; 10]);
        // They change at most twice in a slot, so this ends.
        while area.read(STANDING, &mut bytes).is_err() {}
        let [members @ .., state, mode] = bytes;
        let state = *STATES.get(usize::from(state)).unwrap_or(&State::Freeze);
        Standing {
            state,
            mode: Mode::new(mode).filter(|_| state.is_synchronised()),
            membership: Membership::from_bits(u64::from_le_bytes(members)),
        }
    }

    /// The global time of the latest slot that has ended. A message that came in that slot has it as
    /// its stamp.
    pub fn slot_time(&self) -> GlobalTime {
        GlobalTime::new(self.signals.controller.time.load(Relaxed))
    }
}
