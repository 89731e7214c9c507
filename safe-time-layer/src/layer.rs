//! One clock and many channels, in the order that every call serves them. The public machines are
//! this with a lower edge each.
//!
//! A call's actions wait in the clock and the channel that made them, and the next call clears
//! them. So a node that isolates itself needs no room beyond what each channel has.

use core::fmt;
use core::ops::Range;

use crate::clock::Clock;
use crate::timers;
use crate::{
    Channel, ChannelId, ClockState, CommandError, Config, ConfigError, Instant, Report, Step,
    TimeStamp, earlier,
};

/// What a channel may know of its node.
pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) config: &'a Config,
    pub(crate) clock: &'a Clock,
}

impl Context<'_> {
    pub(crate) fn time(&self) -> Result<TimeStamp, CommandError> {
        self.clock
            .time(self.now)
            .ok_or(CommandError::NoTime(self.clock.state()))
    }
}

/// A channel with whatever lies below it.
pub(crate) trait Slot {
    type Action<'a>: From<Report> + Copy + fmt::Debug;

    fn channel(&self) -> &Channel;
    fn channel_mut(&mut self) -> &mut Channel;
    /// [`timers::NEVER`] if it has none.
    fn deadline(&self) -> Instant;
    /// Serves the timers that have run out.
    fn expire(&mut self, cx: &Context<'_>);
    fn isolate(&mut self, now: Instant);
    /// What the present call asks of the driver, counted from 0.
    fn request<'a>(&self, position: usize) -> Option<Self::Action<'a>>;
    /// Forgets the actions of the last call.
    fn clear(&mut self);
}

#[derive(Clone, Debug)]
pub(crate) struct Layer {
    pub(crate) config: Config,
    pub(crate) clock: Clock,
    pub(crate) deadline: Option<Instant>,
    /// The slots that may hold actions, and whose deadlines may have changed.
    touched: Range<usize>,
}

impl Layer {
    /// Call [`start`](Self::start) once the slots are ready.
    pub(crate) fn new(config: &Config, slots: &mut [impl Slot]) -> Result<Self, ConfigError> {
        config.check()?;
        let count = u16::try_from(slots.len()).or(Err(ConfigError::TooManyChannels))?;
        let clock = Clock::new(config);
        for (id, slot) in (0..count).zip(slots) {
            slot.channel_mut().attach(ChannelId(id), config);
        }
        Ok(Self {
            config: *config,
            deadline: clock.deadline(),
            clock,
            touched: 0..0,
        })
    }

    /// Takes note of the slots' first deadlines.
    #[inline]
    pub(crate) fn start(&mut self, slots: &mut [impl Slot]) {
        self.deadline = earlier(self.deadline, timers::update(slots, 0..slots.len()));
    }

    pub(crate) fn context(&self, now: Instant) -> Context<'_> {
        Context {
            now,
            config: &self.config,
            clock: &self.clock,
        }
    }

    /// Starts a call.
    #[inline]
    fn begin(&mut self, slots: &mut [impl Slot]) {
        self.clock.outbox.sync = None;
        self.clock.outbox.reports.clear();
        let touched = core::mem::replace(&mut self.touched, 0..0);
        slots
            .get_mut(touched)
            .unwrap_or_default()
            .iter_mut()
            .for_each(Slot::clear);
    }

    /// The slot that an event or a command is about.
    #[inline]
    fn touch<'s, T>(&mut self, slots: &'s mut [T], id: ChannelId) -> Option<&'s mut T> {
        let index = usize::from(id.0);
        let slot = slots.get_mut(index)?;
        self.touched = if self.touched.is_empty() {
            index..index + 1
        } else {
            self.touched.start.min(index)..self.touched.end.max(index + 1)
        };
        Some(slot)
    }

    /// Gives the clock an event, and lets every channel follow if that changes its state.
    fn with_clock(
        &mut self,
        now: Instant,
        slots: &mut [impl Slot],
        event: impl FnOnce(&mut Clock),
    ) {
        let before = self.clock.state();
        event(&mut self.clock);
        if self.clock.state() != before {
            self.follow_clock(now, slots);
        }
    }

    fn follow_clock(&mut self, now: Instant, slots: &mut [impl Slot]) {
        let after = self.clock.state();
        self.touched = 0..slots.len();
        for slot in slots {
            if after.is_isolated() {
                slot.isolate(now);
            } else if after == ClockState::Synchronised {
                slot.channel_mut().run_if_ready(&self.context(now));
            }
        }
    }

    /// Serves the timers that have run out: the clock's first, since isolation ends all others.
    pub(crate) fn expire(&mut self, now: Instant, slots: &mut [impl Slot]) {
        self.with_clock(now, slots, |clock| clock.expire(now));
        timers::update(slots, self.touched.clone());
        let mut number = 0;
        while let Some(next) = timers::next_due(slots, number, now) {
            number = next;
            let id = number - 1;
            if slots.get(id).is_some_and(|slot| slot.deadline() <= now)
                && let Some(slot) = self.touch(slots, ChannelId(id as u16))
            {
                slot.expire(&self.context(now));
            }
        }
    }

    /// Starts a call with an event for the clock. It comes between the clock's timers and the
    /// channels', so that no channel has anything but a Disconnect to send if the node is isolated.
    pub(crate) fn clock_event(
        &mut self,
        now: Instant,
        slots: &mut [impl Slot],
        event: impl FnOnce(&mut Clock),
    ) {
        self.begin(slots);
        self.with_clock(now, slots, |clock| {
            clock.expire(now);
            event(clock);
        });
        self.expire_if_due(now, slots);
    }

    /// Starts a call with the timers.
    #[inline]
    pub(crate) fn begin_event(&mut self, now: Instant, slots: &mut [impl Slot]) {
        self.begin(slots);
        self.expire_if_due(now, slots);
    }

    #[inline]
    fn expire_if_due(&mut self, now: Instant, slots: &mut [impl Slot]) {
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.expire(now, slots);
        }
    }

    /// Starts a call with an event for one slot, and gives that slot.
    #[inline]
    pub(crate) fn channel_event<'s, T: Slot>(
        &mut self,
        now: Instant,
        slots: &'s mut [T],
        id: ChannelId,
    ) -> Option<&'s mut T> {
        self.begin_event(now, slots);
        self.touch(slots, id)
    }

    /// Starts a call with a command for one slot, and gives that slot. The timers come after it.
    pub(crate) fn command<'s, T: Slot>(
        &mut self,
        slots: &'s mut [T],
        id: ChannelId,
    ) -> Result<&'s mut T, CommandError> {
        self.begin(slots);
        self.touch(slots, id).ok_or(CommandError::NoSuchChannel(id))
    }

    /// Ends a call. The caller adds what borrows its input.
    #[inline]
    pub(crate) fn finish<'a, T: Slot>(&'a mut self, slots: &'a mut [T]) -> Step<Outputs<'a, T>> {
        let earliest = timers::update(slots, self.touched.clone());
        self.deadline = earlier(self.clock.deadline(), earliest);
        let outputs = Outputs {
            first: None,
            sync: None,
            clock: &self.clock.outbox.reports,
            slots: slots.get(self.touched.clone()).unwrap_or_default(),
            cursor: Cursor::Request(0),
            last: None,
        };
        Step::new(outputs, self.deadline)
    }
}

#[derive(Clone, Copy, Debug)]
enum Cursor {
    Request(usize),
    Report(usize),
}

/// The actions of one call: a command's own, the clock's, each channel's, and last a delivery.
pub(crate) struct Outputs<'a, T: Slot> {
    pub(crate) first: Option<T::Action<'a>>,
    pub(crate) sync: Option<T::Action<'a>>,
    clock: &'a [Report],
    slots: &'a [T],
    cursor: Cursor,
    pub(crate) last: Option<T::Action<'a>>,
}

/// Lists the actions that are still to come.
impl<T: Slot> fmt::Debug for Outputs<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(Self { ..*self }).finish()
    }
}

impl<'a, T: Slot> Iterator for Outputs<'a, T> {
    type Item = T::Action<'a>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.first.is_some() {
            return self.first.take();
        }
        if self.sync.is_some() {
            return self.sync.take();
        }
        if let Some(&report) = self.clock.split_off_first() {
            return Some(report.into());
        }
        while let Some((slot, rest)) = self.slots.split_first() {
            match self.cursor {
                Cursor::Request(position) => match slot.request(position) {
                    Some(action) => {
                        self.cursor = Cursor::Request(position + 1);
                        return Some(action);
                    }
                    None => self.cursor = Cursor::Report(0),
                },
                Cursor::Report(position) => match slot.channel().reports.get(position) {
                    Some(&report) => {
                        self.cursor = Cursor::Report(position + 1);
                        return Some(report.into());
                    }
                    None => (self.slots, self.cursor) = (rest, Cursor::Request(0)),
                },
            }
        }
        self.last.take()
    }
}
