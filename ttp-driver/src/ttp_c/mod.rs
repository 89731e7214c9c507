//! A TTP/C controller on a [`Timer`] and a [`Line`].

mod line;
mod restart;
mod status;

use core::mem::take;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use ttp_c::{
    Action, Activity, Channel, Cni, CniError, Controller, Event, HostLifeSign, Instant,
    MAX_FRAME_BYTES, Medl, OutgoingFrame, State, Ticks, Transmission,
};

use crate::host::Signals;
use crate::{Clock, Host, Timer};
pub use line::Line;
pub use restart::Restart;
pub(crate) use status::Fields;
pub use status::Standing;

/// The most activities that one poll takes, so that a noisy line cannot keep the timer's event from
/// the controller.
const ACTIVITIES: usize = 16;

/// Runs a controller. Its clock must count the node's `microtick`. `FRAME` is the room for the
/// longest frame that the node sends, which it has twice.
#[derive(Debug)]
pub struct Driver<'a, T, L, const FRAME: usize = MAX_FRAME_BYTES> {
    clock: Clock<T>,
    line: L,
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

/// An event, less any bytes that are still the line's.
#[derive(Clone, Copy)]
enum Input {
    Activity(Channel, u32, u32),
    Other(Event<'static>),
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
        Ok(Self {
            cni: Cni::new(&medl, host.area())?,
            clock,
            line,
            signals: host.signals,
            start: None,
            restart,
            restarts: 0,
            error: None,
            controller: Controller::new(medl),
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
        self.handle(None, Input::Other(Event::SwitchOff), &mut |_| {});
        self.start = None;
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
        self.poll_with(|_| {});
    }

    /// As [`poll`](Self::poll), showing each of the controller's actions to `observe`. The
    /// time that this takes counts towards the slot's phases.
    pub fn poll_with(&mut self, mut observe: impl FnMut(&Action<'_>)) {
        let mut room = ACTIVITIES;
        loop {
            // In this order, each activity before `now` is seen as either busy or ended.
            let now = self.clock.now();
            let is_due = self.deadline().is_some_and(|deadline| deadline <= now);
            let timer = is_due.then(|| self.timer_event());
            // The controller must know of a lost frame before it closes the slot (9.2.6.3).
            let mut channels = Channel::BOTH.into_iter();
            let lost = channels.find(|channel| is_due && self.line.has_failed(*channel));
            let failure = lost.map(|channel| Input::Other(Event::SendFailed(channel)));
            match failure
                .or_else(|| self.oldest_activity())
                .filter(|_| room > 0)
            {
                Some(input) => self.handle(None, input, &mut observe),
                None => {
                    if let Some(event) = timer {
                        self.handle(Some(now), Input::Other(event), &mut observe);
                    }
                    break;
                }
            }
            room -= 1;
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

    #[inline]
    fn timer_event(&mut self) -> Event<'static> {
        if self.start.is_some() {
            return Event::SwitchOn;
        }
        match [Channel::Zero, Channel::One].map(|channel| self.line.busy_since(channel)) {
            [None, None] => Event::Timer,
            since => {
                self.clock.now();
                Event::TimerWhileBusy(since.map(|since| Some(self.clock.captured(since?))))
            }
        }
    }

    #[inline]
    fn oldest_activity(&mut self) -> Option<Input> {
        let (zero, one) = (
            self.line.ended(Channel::Zero),
            self.line.ended(Channel::One),
        );
        if zero.is_none() && one.is_none() {
            return None;
        }
        self.clock.now();
        let ends = |span: Option<(u32, u32)>| {
            span.map_or(Instant::MAX, |(_, end)| self.clock.captured(end))
        };
        let (channel, (start, end)) = if ends(one) < ends(zero) {
            (Channel::One, one?)
        } else {
            (Channel::Zero, zero?)
        };
        Some(Input::Activity(channel, start, end))
    }

    /// Hands over `input`, and then what has gone wrong in carrying out its actions.
    #[inline(never)]
    fn handle(
        &mut self,
        now: Option<Instant>,
        mut input: Input,
        observe: &mut impl FnMut(&Action<'_>),
    ) {
        let now = now.unwrap_or_else(|| self.clock.now());
        let mut trouble = Trouble::default();
        loop {
            self.step(now, input, &mut trouble, observe);
            match trouble.next() {
                Some(event) => input = Input::Other(event),
                None => return,
            }
        }
    }

    #[inline(always)]
    fn step(
        &mut self,
        now: Instant,
        input: Input,
        trouble: &mut Trouble,
        observe: &mut impl FnMut(&Action<'_>),
    ) {
        let fields = &self.signals.controller;
        let event = match input {
            Input::Other(event) => event,
            Input::Activity(channel, start, end) => {
                let (start, end) = (self.clock.captured(start), self.clock.captured(end));
                Event::Activity(match self.line.take(channel) {
                    Some(bytes) => Activity::frame(channel, start, end, bytes),
                    None => Activity::noise(channel, start, end),
                })
            }
        };
        let is_switched_off = matches!(event, Event::SwitchOff);
        (self.controller).set_host_life_sign(HostLifeSign::new(fields.answer.load(Acquire)));
        let (mut buffers, mut frames) = (Some(&mut self.buffers), [None, None]);
        let (mut is_turn, mut has_changed, mut has_message) = (false, false, false);
        for action in self.controller.handle(now, event).actions {
            if let Err(error) = self.cni.update(&action) {
                self.error = Some(error);
                trouble.has_damaged_medl = !is_switched_off;
            }
            match &action {
                Action::Frame(_) => has_message = true,
                Action::Slot(slot) => {
                    fields.time.store(slot.c_state.time.get(), Relaxed);
                    is_turn = true;
                }
                Action::Send(transmission) => {
                    trouble.unsent = Channel::BOTH
                        .map(|channel| transmission.channels().any(|other| other == channel));
                    if let Err(error) =
                        assemble(&self.cni, transmission, buffers.take(), &mut frames)
                    {
                        self.error = Some(error);
                    }
                }
                Action::LifeSign(life_sign) => {
                    fields.life_sign.store(life_sign.get(), Release);
                    is_turn = true;
                }
                Action::State(_) | Action::Membership(_) | Action::Mode(_) => has_changed = true,
                _ => {}
            }
            observe(&action);
        }
        for frame in frames.iter().flatten() {
            if self.clock.now() <= frame.latest && self.line.send(frame) {
                *frame.channel.of_mut(&mut trouble.unsent) = false;
            }
        }
        if has_changed {
            self.note_change(now, is_switched_off);
        }
        if is_turn || has_changed {
            self.signals.turn();
        } else if has_message {
            self.signals.wake();
        }
    }

    #[cold]
    fn note_change(&mut self, now: Instant, is_switched_off: bool) {
        self.signals.controller.report(&self.controller);
        let error = self.controller.error();
        self.start = match self.controller.state() {
            State::Freeze if !is_switched_off => self.restart.due(error, &mut self.restarts, now),
            _ => None,
        };
    }
}

/// The line cannot have the frames yet, since the event may still borrow from it.
#[inline(never)]
fn assemble<'b, const FRAME: usize>(
    cni: &Cni<'_>,
    transmission: &Transmission<'_>,
    buffers: Option<&'b mut [[u8; FRAME]; 2]>,
    frames: &mut [Option<OutgoingFrame<'b>>; 2],
) -> Result<(), CniError> {
    if let Some(buffers) = buffers {
        (cni.assemble(transmission, buffers)?)
            .for_each(|frame| *frame.channel.of_mut(frames) = Some(frame));
    }
    Ok(())
}

/// What the controller has yet to be told.
#[derive(Default)]
struct Trouble {
    unsent: [bool; 2],
    has_damaged_medl: bool,
}

impl Trouble {
    #[inline]
    fn next(&mut self) -> Option<Event<'static>> {
        if take(&mut self.has_damaged_medl) {
            return Some(Event::SwitchOff);
        }
        let mut channels = Channel::BOTH.into_iter();
        (channels.find(|channel| take(channel.of_mut(&mut self.unsent)))).map(Event::SendFailed)
    }
}
