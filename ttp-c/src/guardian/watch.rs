//! What both kinds of guardian know of the bus: the slots, and who holds each role.

use ttp_core::Instant;
use ttp_frame::Flag;
use ttp_medl::medl::Medl;

use crate::tdma::{Phase, Tdma};
use crate::{Action, FrameStatus, Monitor, monitor, role};

/// A role's usual node has this turn, and no node has the other.
const USUAL: u8 = 0;
const UNKNOWN: u8 = u8::MAX;

/// Who sent in a role's latest slot. Rivals are known by their turns, which differ.
#[derive(Clone, Copy, Debug)]
enum Holder {
    Vacant,
    /// Its frame disagreed with the guardian, which may itself be the one in error.
    Disputed(u8),
    Certain(u8),
}

#[derive(Clone, Debug)]
pub(super) struct Watch<'m> {
    pub(super) monitor: Monitor<'m>,
    holders: [Holder; 64],
    /// The turn of the node that has been let through in the present slot.
    pub(super) admitted: u8,
}

impl<'m> Watch<'m> {
    pub(super) const fn new(medl: Medl<'m>) -> Self {
        Self {
            monitor: Monitor::for_guardian(medl),
            holders: [Holder::Vacant; 64],
            admitted: UNKNOWN,
        }
    }

    /// Whether any node has been let through in the present slot.
    pub(super) const fn has_admitted(&self) -> bool {
        self.admitted != UNKNOWN
    }

    pub(super) fn follow(&mut self, now: Instant, event: monitor::Event<'_>) {
        let (provisional, mut integrated) = (self.monitor.is_provisional(), false);
        for action in self.monitor.handle(now, event).actions {
            match action {
                Action::State(transition) => integrated = transition.to.is_synchronised(),
                Action::Slot(slot) => {
                    // Only usual nodes send in the round of a cold start.
                    let admitted = core::mem::replace(&mut self.admitted, UNKNOWN);
                    let turn = if provisional { USUAL } else { admitted };
                    let flag = slot.entry.sender().map(|flag| usize::from(flag.get()));
                    if let Some(holder) = flag.and_then(|flag| self.holders.get_mut(flag)) {
                        *holder = match slot.status {
                            FrameStatus::Correct => Holder::Certain(turn),
                            FrameStatus::Incorrect => Holder::Disputed(turn),
                            _ => Holder::Vacant,
                        };
                    }
                }
                _ => {}
            }
        }
        let cold_start = matches!(event, monitor::Event::Activity(frame) if frame.is_cold_start());
        if cold_start && self.monitor.is_provisional() {
            self.holders = [Holder::Certain(USUAL); 64];
        } else if let Some(c_state) = self.monitor.c_state().filter(|_| integrated) {
            for (holder, flag) in self.holders.iter_mut().zip((0..).map_while(Flag::new)) {
                let held = c_state.membership.contains(flag);
                *holder = if held {
                    Holder::Certain(UNKNOWN)
                } else {
                    Holder::Vacant
                };
            }
        }
    }

    /// The present slot, if it is in its transmission phase and a node may send in it that has a
    /// flag for which `may_use` holds, and that `turn` of so many at a vacant role.
    pub(super) fn slot_for(
        &self,
        may_use: impl Fn(Flag) -> bool,
        turn: (u8, u8),
    ) -> Option<&Tdma<'m>> {
        let tdma = self
            .monitor
            .tdma()
            .filter(|tdma| tdma.phase == Phase::Transmission)?;
        let flag = tdma.entry.sender().filter(|flag| may_use(*flag))?;
        let is_turn = || role::is_turn(self.monitor.medl().parameters(), &tdma.c_state, turn);
        let allowed = match *self.holders.get(usize::from(flag.get()))? {
            _ if turn.1 == 1 => true,
            Holder::Certain(holder) => holder == turn.0,
            Holder::Disputed(holder) => holder == turn.0 || is_turn(),
            Holder::Vacant => is_turn(),
        };
        allowed.then_some(tdma)
    }
}
