//! The Freeze, Init, Listen and Cold Start states (AS6003 9.2.2 to 9.2.5).

use ttp_core::Instant;
use ttp_frame::{CState, Channel, Flag, FrameKind, Mode, ModeRequest, RoundSlot};

use super::{Controller, Exit, Occupation, Variables};
use crate::clique::Statistics;
use crate::modes::Wish;
use crate::outbox::Kind;
use crate::role::Role;
use crate::startup::{self, Listener, Sighting};
use crate::{Activity, FrameStatus, ProtocolError, State};

/// Sends a cold start frame in the node's slot, starting now.
pub(crate) type ColdStarter = fn(&mut Controller<'_>, (Flag, RoundSlot), Instant);
pub(crate) const COLD_STARTER: ColdStarter =
    |controller, slot, now| controller.send_cold_start(slot, now);

impl<'m> Controller<'m> {
    /// Transitions 10 and 1.
    #[cold]
    pub(super) fn switch_on(&mut self, now: Instant) {
        let node = &mut self.node;
        if node.outbox.state() != State::Freeze {
            return self.set_deadline(now);
        }
        node.outbox.forget_error();
        node.outbox.enter(State::Init);
        node.variables = Variables::default();
        node.mode_request = Wish::default();
        node.ratio = node.medl.parameters().ratio;
        let usual = Role::usual(node.medl.parameters());
        if core::mem::replace(&mut node.role, usual).current != usual.current {
            node.outbox.role(usual.current);
        }
        match node.medl.verify() {
            Ok(()) => {
                node.check_life_sign();
                self.listen(now);
            }
            Err(error) => self.freeze(error.into()),
        }
        self.set_deadline(now);
    }

    /// Transition 5.
    pub(super) fn switch_off(&mut self) {
        self.occupation = Occupation::Halted;
        self.node.outbox.enter(State::Freeze);
        self.node.outbox.wake_at(Instant::ZERO, None);
    }

    #[inline(never)]
    fn freeze(&mut self, error: ProtocolError) {
        self.occupation = Occupation::Halted;
        self.node.outbox.freeze(error);
    }

    /// Enters Listen, or enters it again with a fresh timeout.
    fn listen(&mut self, now: Instant) {
        self.occupation = Occupation::Listening(Listener::listening(&self.node.medl, now));
        self.node.outbox.enter(State::Listen);
    }

    /// Ends schedule-synchronous operation, in the phase that began `at`.
    #[cold]
    pub(super) fn leave(&mut self, exit: Exit, at: Instant, now: Instant) {
        let node = &self.node;
        let parameters = node.medl.parameters();
        match exit {
            // One round and this timeout lie between two cold start frames (equation 10).
            Exit::Unanswered if node.variables.cold_starts < parameters.max_cold_starts => {
                self.occupation = Occupation::Listening(Listener::new(
                    &node.medl,
                    at,
                    parameters.startup_timeout,
                ));
            }
            Exit::Error(error @ ProtocolError::Initialisation(_)) => self.freeze(error),
            Exit::Error(error) if node.outbox.state().is_synchronised() => self.freeze(error),
            // Transition 7.
            Exit::Unanswered | Exit::Error(_) => self.listen(now),
        }
    }

    /// Takes activity during a listen or startup timeout.
    #[inline(never)]
    pub(super) fn hear(&mut self, now: Instant, activity: &Activity<'_>) {
        let node = &mut self.node;
        let sighting = match Sighting::of(&node.medl, activity) {
            Ok(sighting) => sighting.filter(|sighting| {
                !sighting.cold_start || node.medl.parameters().cold_start_integration
            }),
            Err(error) => return self.freeze(error.into()),
        };
        let shape = activity.shape();
        if sighting.is_none() {
            self.note_traffic(now, activity.channel, shape);
        } else if node.outbox.state() == State::ColdStart {
            // Its own frame was its Big Bang (Figs. 22 and 24).
            node.variables.big_bang = true;
            self.listen(now);
        }
        if let Occupation::Listening(listener) = &mut self.occupation {
            match (sighting, shape) {
                (Some(sighting), _) => listener.sight(&self.node.medl, activity.channel, sighting),
                (None, None) => {}
                (None, Some(shape)) => listener.overhear(&self.node.medl, activity, shape),
            }
        }
    }

    /// Takes activity that is no suitable frame, and has that `shape`.
    fn note_traffic(&mut self, now: Instant, channel: Channel, shape: Option<FrameKind>) {
        if let Occupation::Listening(listener) = &mut self.occupation
            && listener.is_disturbed_by(&self.node.medl, channel)
        {
            match self.node.outbox.state() {
                State::ColdStart => self.listen(now),
                _ => listener.restart(&self.node.medl, now, shape),
            }
        }
    }

    /// Takes note of the channels that are busy as a phase or timeout ends, each `since` some time.
    #[cold]
    pub(super) fn note_busy(&mut self, now: Instant, since: &[Option<Instant>; 2]) {
        let mut jammed = Some(Instant::ZERO);
        for channel in Channel::BOTH {
            let (parameters, since) = (self.node.medl.parameters(), *channel.of(since));
            if *channel.of(&parameters.channels) {
                jammed = jammed.zip(since).map(|(one, other)| one.max(other));
                match (&mut self.occupation, since) {
                    (Occupation::Following(tdma), Some(since)) => tdma.note_busy(channel, since),
                    (_, Some(_)) => self.note_traffic(now, channel, None),
                    _ => {}
                }
            }
        }
        // No frame would get through, and the tries would run out.
        if let (Occupation::Listening(listener), Some(since)) = (&mut self.occupation, jammed) {
            listener.wait_for_quiet(&self.node.medl, now, since);
        }
    }

    /// A timeout has ended, or the transmission phase of a suitable frame.
    #[cold]
    pub(super) fn stop_listening(&mut self, now: Instant) {
        let Occupation::Listening(listener) = &mut self.occupation else {
            return;
        };
        let Some(sighting) = listener.sighting.take() else {
            return self.cold_start(now);
        };
        // Big Bang (8.1.2.2): the first cold start frame may be one of two that collided elsewhere.
        let big_bang = sighting.cold_start
            && self.node.medl.parameters().big_bang
            && !core::mem::replace(&mut self.node.variables.big_bang, true);
        if big_bang {
            *listener = Listener::listening(&self.node.medl, now);
        } else if sighting.conflict {
            listener.restart(&self.node.medl, now, None);
        } else {
            let answer = sighting.action_time < listener.round_ends;
            return self.integrate(sighting, answer);
        }
        if sighting.cold_start {
            listener.round_ends = sighting.round_ends(&self.node.medl);
        }
    }

    /// Transition 2, into the post-receive phase of the sighted slot (9.2.4).
    ///
    /// The `answer` to a cold start frame counts as that frame would. By 9.2.4 the node would wait
    /// for more frames; but if the cold starter has failed, a lone answerer sends no second one, and
    /// a deaf cold starter could then keep the cluster from ever starting.
    fn integrate(&mut self, sighting: Sighting<'m>, answer: bool) {
        let (node, cold_start) = (&mut self.node, sighting.cold_start);
        let mut tdma = sighting.slot(&node.medl);
        tdma.frames = sighting.frames;
        let threshold = node.medl.parameters().min_integration_count;
        let integration_count = if cold_start || answer { threshold } else { 1 };
        let Variables {
            cold_starts,
            big_bang,
            ..
        } = node.variables;
        let statistics = Statistics::INTEGRATED;
        node.variables = Variables {
            cold_starts,
            big_bang,
            integration_count,
            free_shot: cold_start,
            statistics,
            ..Variables::default()
        };
        node.check_life_sign();
        node.outbox.enter(State::Passive);
        if integration_count >= threshold {
            node.outbox.post(Kind::INTEGRATED);
        }
        match tdma.end_slot(&node.medl, tdma.verdict(&node.medl), node.ratio) {
            Ok(()) => {
                node.report_slot(&tdma, FrameStatus::Correct, false);
                self.occupation = Occupation::Following(tdma);
            }
            Err(error) => self.freeze(error),
        }
    }

    /// Transition 3, or another try (9.2.5). Each needs a fresh life-sign (Fig. 30).
    fn cold_start(&mut self, now: Instant) {
        let node = &mut self.node;
        let parameters = node.medl.parameters();
        let tries_left = node.variables.cold_starts < parameters.max_cold_starts;
        let own_slot = parameters.flag.zip(parameters.cold_start_slot);
        let alive = node.check_life_sign();
        match own_slot.zip(self.cold_starter) {
            Some((own_slot, send)) if tries_left && alive => send(self, own_slot, now),
            _ => self.listen(now),
        }
    }

    fn send_cold_start(&mut self, own_slot: (Flag, RoundSlot), now: Instant) {
        let node = &mut self.node;
        node.outbox.enter(State::ColdStart);
        match startup::cold_start_slot(&node.medl, own_slot, node.time_startup, now) {
            Ok(mut tdma) => {
                let Variables {
                    cold_starts,
                    big_bang,
                    ..
                } = node.variables;
                let integration_count = node.medl.parameters().min_integration_count;
                node.variables = Variables {
                    cold_starts: cold_starts + 1,
                    big_bang,
                    integration_count,
                    ..Variables::default()
                };
                let c_state = CState {
                    mode: Mode::COLD_START,
                    ..tdma.c_state
                };
                node.send(&mut tdma, c_state, ModeRequest::NONE);
                self.occupation = Occupation::Following(tdma);
            }
            Err(error) => self.freeze(error.into()),
        }
    }
}
