//! A TTP/C controller on a [`Timer`] and a [`Line`].

mod line;
mod restart;
mod status;

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use ttp_c::{
    Action, Actions, Activity, Channel, Cni, CniError, Controller, Event, HostLifeSign, Instant,
    MAX_FRAME_BYTES, Medl, Services, State, Ticks,
};

use crate::host::Signals;
use crate::{Clock, Host, Timer};
pub use line::Line;
pub use restart::Restart;
pub(crate) use status::Fields;
pub use status::Standing;

/// How often one poll turns to the line at most, so that noise cannot keep the timer's event from the
/// controller. An activity takes one or two turns.
const TURNS: usize = 32;

/// Runs a controller. Its clock must count the node's `microtick`. `FRAME` is the room for the
/// longest frame that the node sends, which it has twice.
#[derive(Debug)]
pub struct Driver<'a, T, L, const FRAME: usize = MAX_FRAME_BYTES> {
    clock: Clock<T>,
    line: L,
    /// The start and the end of each channel's activity that has been taken from the line, and waits
    /// for the end of the phase.
    held: [Option<(Instant, Instant)>; 2],
    signals: &'a Signals,
    cni: Cni<'a>,
    /// When the frozen controller is to be switched on.
    start: Option<Instant>,
    restart: Restart,
    restarts: u16,
    error: Option<CniError>,
    controller: Controller<'a>,
    buffers: [[u8; FRAME]; 2],
}

/// What one call hands to the controller.
#[derive(Clone, Copy)]
enum Input<'i> {
    /// The held activities, and perhaps the timer's event with the busy channels.
    Slot(Option<&'i [Option<Instant>; 2]>),
    SendFailed(Channel),
    SwitchOn,
    SwitchOff,
}

/// What the controller has yet to be told.
#[derive(Clone, Copy, Default, PartialEq)]
struct Trouble {
    unsent: [bool; 2],
    has_damaged_medl: bool,
}

impl<'a, T: Timer, L: Line, const FRAME: usize> Driver<'a, T, L, FRAME> {
    /// A driver whose controller is off. Publish a first value of each message that the node sends,
    /// and then [`switch_on`](Self::switch_on).
    ///
    /// # Errors
    ///
    /// If the host's message area is too small for `medl`.
    #[inline]
    pub fn new(
        medl: Medl<'a>,
        host: &Host<'a>,
        clock: Clock<T>,
        line: L,
        restart: Restart,
    ) -> Result<Self, CniError> {
        Self::with_services(Services::ALL, medl, host, clock, line, restart)
    }

    /// As [`new`](Self::new), linking only those `services`.
    ///
    /// # Errors
    ///
    /// Also if `medl` uses another.
    #[inline(always)]
    pub fn with_services(
        services: Services,
        medl: Medl<'a>,
        host: &Host<'a>,
        clock: Clock<T>,
        line: L,
        restart: Restart,
    ) -> Result<Self, CniError> {
        let (controller, cni) = services.node(medl, host.area())?;
        Ok(Self {
            cni,
            clock,
            line,
            held: [None; 2],
            signals: host.signals,
            start: None,
            restart,
            restarts: 0,
            error: None,
            controller,
            buffers: [[0; _]; 2],
        })
    }

    /// Has the controller switched on at the next poll, and raises the timer's interrupt for that.
    pub fn switch_on(&mut self) {
        (self.restarts, self.error) = (0, None);
        if self.controller.state() == State::Freeze {
            self.start = Some(self.clock.now());
            self.clock.wake_at(self.start);
        }
    }

    /// Switches the controller off. A frame that the line has already accepted still goes out.
    pub fn switch_off(&mut self) {
        let now = self.clock.now();
        self.step(now, Input::SwitchOff, &mut ignore);
        (self.start, self.held) = (None, [None; 2]);
    }

    /// The controller, for its status and for the host's requests, such as a mode change. Leave its
    /// events to the driver.
    pub const fn controller(&mut self) -> &mut Controller<'a> {
        &mut self.controller
    }

    /// Why the latest frames that could not be assembled were not, or why the driver has switched
    /// the controller off. The controller has [its own](Controller::error).
    pub const fn error(&self) -> Option<CniError> {
        self.error
    }

    /// Does all that is due. Call it from the timer's interrupt and from the receivers'.
    #[inline]
    pub fn poll(&mut self) {
        self.serve(&mut ignore);
    }

    /// As [`poll`](Self::poll), showing each of the controller's actions to `observe`. The
    /// time that this takes counts towards the slot's phases.
    pub fn poll_with(&mut self, mut observe: impl FnMut(&Action<'_>)) {
        self.serve(&mut |actions| actions.clone().for_each(|action| observe(&action)));
    }

    #[inline]
    fn serve(&mut self, observe: &mut impl FnMut(&Actions<'_>)) {
        let mut room = TURNS;
        loop {
            // In this order, each activity before `now` is seen as either busy or ended.
            let now = self.clock.now();
            let is_due = self.deadline().is_some_and(|deadline| deadline <= now);
            let mut busy_since = [None; 2];
            if is_due {
                self.prepare_timer(now, Channel::Zero, &mut busy_since, observe);
                self.prepare_timer(now, Channel::One, &mut busy_since, observe);
            }
            if room > 0 && self.receive(observe) {
                room -= 1;
                continue;
            }
            if is_due {
                let input = self
                    .start
                    .map_or(Input::Slot(Some(&busy_since)), |_| Input::SwitchOn);
                self.handle(now, input, observe);
                // The processor is idle while the frames are on the bus.
                if let Some(entry) = self.controller.prepare() {
                    self.cni.prepare(entry);
                }
            }
            break;
        }
        let wish = match room {
            0 => Some(Ticks::ZERO),
            _ => self.line.poll_within(),
        };
        self.clock.wake_for(self.deadline(), wish);
    }

    #[inline]
    fn deadline(&self) -> Option<Instant> {
        self.start.or(self.controller.deadline())
    }

    /// Finds out whether `channel` is busy, and tells the controller of a lost frame before it closes
    /// the slot (9.2.6.3).
    #[inline(always)]
    fn prepare_timer(
        &mut self,
        now: Instant,
        channel: Channel,
        busy_since: &mut [Option<Instant>; 2],
        observe: &mut impl FnMut(&Actions<'_>),
    ) {
        if let Some(since) = self.line.busy_since(channel) {
            self.clock.now();
            *channel.of_mut(busy_since) = Some(self.clock.captured(since));
        }
        if self.line.has_failed(channel) {
            self.handle(now, Input::SendFailed(channel), observe);
        }
    }

    /// Deals with the line's oldest activities, and returns whether there were any. A slot's frames are
    /// only held, so that they reach the controller in one call with the slot's end.
    #[inline(always)]
    fn receive(&mut self, observe: &mut impl FnMut(&Actions<'_>)) -> bool {
        let (zero, one) = (
            self.line.ended(Channel::Zero),
            self.line.ended(Channel::One),
        );
        if zero.is_none() && one.is_none() {
            return false;
        }
        let now = self.clock.now();
        if !(self.hold(Channel::Zero, zero) | self.hold(Channel::One, one)) {
            self.hand_over(now, [zero, one], observe);
        }
        true
    }

    /// Holds the activity that has `ended`, if it is the channel's first in the present phase.
    #[inline(always)]
    fn hold(&mut self, channel: Channel, ended: Option<(u32, u32)>) -> bool {
        let (Some(ended), None) = (ended, channel.of(&self.held)) else {
            return false;
        };
        let span @ (start, _) = self.clock.span(ended);
        let is_present = self.controller.is_present(start);
        if is_present {
            self.take(channel, span);
        }
        is_present
    }

    #[inline(always)]
    fn take(&mut self, channel: Channel, span: (Instant, Instant)) {
        self.line.take(channel);
        *channel.of_mut(&mut self.held) = Some(span);
    }

    /// Gives the controller what is held, or else the activity that has `ended` first.
    #[cold]
    fn hand_over(
        &mut self,
        now: Instant,
        ended: [Option<(u32, u32)>; 2],
        observe: &mut impl FnMut(&Actions<'_>),
    ) {
        let age = |(_, end)| self.clock.age(end);
        let oldest = match ended {
            [Some(zero), one] if one.is_none_or(|one| age(one) <= age(zero)) => Channel::Zero,
            _ => Channel::One,
        };
        if let (Some(ended), [None, None]) = (*oldest.of(&ended), self.held) {
            self.take(oldest, self.clock.span(ended));
        }
        self.handle(now, Input::Slot(None), observe);
    }

    /// Hands over `input` and carries out the actions, and then hands over what has gone wrong in that.
    #[inline(always)]
    fn handle(&mut self, now: Instant, input: Input<'_>, observe: &mut impl FnMut(&Actions<'_>)) {
        let trouble = self.step(now, input, observe);
        if trouble != Trouble::default() {
            self.report(now, trouble, observe);
        }
    }

    /// None of these events leads to more trouble that the controller could be told of.
    #[cold]
    fn report(&mut self, now: Instant, trouble: Trouble, observe: &mut impl FnMut(&Actions<'_>)) {
        if trouble.has_damaged_medl {
            self.step(now, Input::SwitchOff, observe);
        }
        for channel in Channel::BOTH {
            if *channel.of(&trouble.unsent) {
                self.step(now, Input::SendFailed(channel), observe);
            }
        }
    }

    #[inline(never)]
    fn step(
        &mut self,
        now: Instant,
        input: Input<'_>,
        observe: &mut impl FnMut(&Actions<'_>),
    ) -> Trouble {
        let (fields, controller) = (&self.signals.controller, &mut self.controller);
        controller.set_host_life_sign(HostLifeSign::new(fields.answer.load(Acquire)));
        let step = match input {
            Input::Slot(timer) => {
                let ([zero, one], line) = (&mut self.held, &self.line);
                let activities = [
                    activity(line, Channel::Zero, zero),
                    activity(line, Channel::One, one),
                ];
                controller.handle_slot(now, &activities, timer)
            }
            Input::SendFailed(channel) => controller.handle(now, Event::SendFailed(channel)),
            Input::SwitchOn => controller.handle(now, Event::SwitchOn),
            Input::SwitchOff => controller.handle(now, Event::SwitchOff),
        };
        let actions = &step.actions;
        let mut trouble = Trouble::default();
        if let Err(error) = self.cni.update_all(actions) {
            (self.error, trouble.has_damaged_medl) = (Some(error), true);
        }
        let mut is_turn = actions.has_change();
        if let Some(slot) = actions.slot() {
            fields.time.store(slot.c_state.time.get(), Relaxed);
            is_turn = true;
        }
        if let Some(life_sign) = actions.life_sign() {
            fields.life_sign.store(life_sign.get(), Release);
            is_turn = true;
        }
        observe(actions);
        let (has_change, has_frame) = (actions.has_change(), actions.has_frame());
        if let Some(transmission) = actions.transmission() {
            let unsent = &mut trouble.unsent;
            (transmission.channels()).for_each(|channel| *channel.of_mut(unsent) = true);
            match self.cni.assemble(&transmission, &mut self.buffers) {
                Ok(frames) => {
                    for frame in frames {
                        *frame.channel.of_mut(unsent) =
                            self.clock.now() > frame.latest || !self.line.send(&frame);
                    }
                }
                Err(error) => self.error = Some(error),
            }
        }
        if has_change {
            self.note_change(now, matches!(input, Input::SwitchOff));
        }
        if is_turn {
            self.signals.turn();
        } else if has_frame {
            self.signals.wake();
        }
        trouble
    }

    #[cold]
    fn note_change(&mut self, now: Instant, is_switched_off: bool) {
        self.signals.controller.report(&self.controller);
        if !self.controller.state().is_synchronised() {
            self.cni.unprepare();
        }
        let error = self.controller.error();
        self.start = match self.controller.state() {
            State::Freeze if !is_switched_off => self.restart.due(error, &mut self.restarts, now),
            _ => None,
        };
    }
}

/// Empties `held`, which is of `channel`.
#[inline(always)]
fn activity<'l>(
    line: &'l impl Line,
    channel: Channel,
    held: &mut Option<(Instant, Instant)>,
) -> Option<Activity<'l>> {
    let (start, end) = held.take()?;
    Some(match line.bytes(channel) {
        Some(bytes) => Activity::frame(channel, start, end, bytes),
        None => Activity::noise(channel, start, end),
    })
}

fn ignore(_: &Actions<'_>) {}
