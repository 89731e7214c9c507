//! What both kinds of guardian know of the bus: the slots, and who holds each role.

use ttp_core::Instant;
use ttp_frame::Flag;
use ttp_medl::medl::Medl;

use crate::tdma::{Phase, Tdma};
use crate::{Action, FrameStatus, Monitor, monitor, role};

/// A role's usual node has this turn, and no node has the other.
const USUAL: u8 = 0;
const UNKNOWN: u8 = u8::MAX;

/// Who sent last in a role's slot. Rivals are known by their turns, which differ.
#[derive(Clone, Copy, Debug)]
struct Holder {
    turn: u8,
    /// Its frame in the latest such slot was correct. If not, the guardian may be the one in error.
    certain: bool,
}

impl Holder {
    const fn new(turn: u8, certain: bool) -> Self {
        Self { turn, certain }
    }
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
            holders: [Holder::new(UNKNOWN, false); 64],
            admitted: UNKNOWN,
        }
    }

    /// Whether any node has been let through in the present slot.
    pub(super) const fn has_admitted(&self) -> bool {
        self.admitted != UNKNOWN
    }

    /// The flag of the present slot, if no node is known to hold it.
    pub(super) fn unknown_holder(&self) -> Option<Flag> {
        let flag = self.monitor.tdma()?.entry.sender()?;
        let holder = self.holders.get(usize::from(flag.get()))?;
        (holder.turn == UNKNOWN && !self.has_admitted()).then_some(flag)
    }

    pub(super) fn follow(&mut self, now: Instant, event: monitor::Event<'_>) {
        let (provisional, mut integrated) = (self.monitor.is_provisional(), false);
        let doubtful = self.monitor.is_doubtful();
        for action in self.monitor.handle(now, event).actions {
            match action {
                Action::State(transition) => integrated = transition.to.is_synchronised(),
                Action::Slot(slot) => {
                    // Only usual nodes send in the round of a cold start.
                    let admitted = core::mem::replace(&mut self.admitted, UNKNOWN);
                    let turn = if provisional { USUAL } else { admitted };
                    let flag = slot.entry.sender().map(|flag| usize::from(flag.get()));
                    if let Some(holder) = flag.and_then(|flag| self.holders.get_mut(flag)) {
                        holder.certain = slot.status == FrameStatus::Correct;
                        if slot.status != FrameStatus::Null {
                            holder.turn = turn;
                        }
                    }
                }
                _ => {}
            }
        }
        // A frame that was correct here may have been spoilt on its way to the nodes.
        if let Some(c_state) = self
            .monitor
            .c_state()
            .filter(|_| doubtful && !self.monitor.is_doubtful())
        {
            for (holder, flag) in self.holders.iter_mut().zip((0..).map_while(Flag::new)) {
                holder.certain &= c_state.membership.contains(flag);
            }
        }
        let cold_start = matches!(event, monitor::Event::Activity(frame) if frame.is_cold_start());
        if cold_start && self.monitor.is_provisional() {
            self.holders = [Holder::new(USUAL, true); 64];
        } else if let Some(c_state) = self.monitor.c_state().filter(|_| integrated) {
            for (holder, flag) in self.holders.iter_mut().zip((0..).map_while(Flag::new)) {
                *holder = Holder::new(UNKNOWN, c_state.membership.contains(flag));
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
        let holder = self.holders.get(usize::from(flag.get()))?;
        let may_be_member = self.monitor.is_doubtful() || tdma.c_state.membership.contains(flag);
        let holds = holder.turn == turn.0 && (holder.certain || may_be_member);
        let allowed = turn.1 == 1 || holds || !holder.certain && is_turn();
        allowed.then_some(tdma)
    }
}
