//! Checks a [`Machine`] against [the rules](crate#the-rules) while a test drives it.
//!
//! A [`Contract`] runs two clones side by side. One gets the test's events. Its twin gets the same
//! events with early and repeated timer events in between, and has to behave no differently.
//! [`Contract::probe`] then tries the awkward times on copies of whatever state has been reached.
//! The `Machine` trait's bounds see to `Send`, `Clone` and borrowed input.

use core::fmt::{self, Write};

use crate::{Instant, Machine, Step, Ticks};

/// More actions than this from one late call are a catch-up burst.
const BURST: usize = 256;

/// The rule that a machine broke.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Breach {
    /// Rule 2: the deadline is not later than `now`.
    DeadlineNotAhead,
    /// Rule 2: the step's deadline is not the one that the machine holds.
    DeadlineNotRestated,
    /// Rule 2: an early or repeated timer event gave an action or moved the deadline.
    IdleTimerActed,
    /// Rules 2 and 9: two clones answered the same event differently.
    Diverged,
    /// Rule 5: a late call made up for the time that it lost.
    CatchUpBurst,
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::DeadlineNotAhead => "the deadline is not later than now",
            Self::DeadlineNotRestated => "the step does not restate the machine's deadline",
            Self::IdleTimerActed => "an early or repeated timer event had an effect",
            Self::Diverged => "two clones answered the same event differently",
            Self::CatchUpBurst => "a late call gave a burst of actions",
        })
    }
}

impl core::error::Error for Breach {}

/// A machine under test.
#[derive(Clone, Debug)]
pub struct Contract<M> {
    machine: M,
    twin: M,
}

impl<M: Machine> Contract<M> {
    /// Starts checking `machine` in whatever state it is.
    pub fn new(machine: M) -> Self {
        let twin = machine.clone();
        Self { machine, twin }
    }

    /// The machine, to look at.
    pub fn machine(&self) -> &M {
        &self.machine
    }

    /// Gives the same host command to both clones, and returns the answer of the first.
    pub fn command<R>(&mut self, mut command: impl FnMut(&mut M) -> R) -> R {
        command(&mut self.twin);
        command(&mut self.machine)
    }

    /// Handles one event as the machine does, and checks the answer.
    ///
    /// `event` makes the event, once for each clone that needs it. It gets `input` back with the
    /// lifetime of that call, so that the event can borrow from it.
    ///
    /// # Errors
    ///
    /// The first rule that the machine broke.
    pub fn handle<'a, I: ?Sized>(
        &'a mut self,
        now: Instant,
        input: &'a I,
        event: impl for<'i> Fn(&'i I) -> M::Event<'i>,
    ) -> Result<Step<M::Actions<'a>>, Breach> {
        let mut undisturbed = self.machine.clone();
        let expected = answer(&mut undisturbed, now, event(input))?;
        if expected.deadline != undisturbed.deadline() {
            return Err(Breach::DeadlineNotRestated);
        }
        idle_timer(&mut self.twin, now)?;
        if answer(&mut self.twin, now, event(input))? != expected {
            return Err(Breach::Diverged);
        }
        idle_timer(&mut self.twin, now)?;
        Ok(self.machine.handle(now, event(input)))
    }

    /// Handles the timer event.
    ///
    /// # Errors
    ///
    /// The first rule that the machine broke.
    pub fn timer(&mut self, now: Instant) -> Result<Step<M::Actions<'_>>, Breach> {
        self.handle(now, &(), |()| M::timer())
    }

    /// Tries awkward timer events on copies of the machine: one tick early, back at the clock's
    /// origin, and late by up to 2^61 ticks, which no loop over the lost time would survive.
    ///
    /// # Errors
    ///
    /// The first rule that the machine broke.
    pub fn probe(&self, now: Instant) -> Result<(), Breach> {
        let deadline = self.machine.deadline().unwrap_or(now);
        idle_timer(&mut self.machine.clone(), deadline - Ticks::ONE)?;
        idle_timer(&mut self.machine.clone(), Instant::ZERO)?;
        for shift in [0, 4, 8, 12, 16, 20, 24, 31, 32, 40, 61] {
            let late = deadline + Ticks::new(1 << shift);
            let mut copy = self.machine.clone();
            if answer(&mut copy, late, M::timer())?.actions > BURST {
                return Err(Breach::CatchUpBurst);
            }
            idle_timer(&mut copy, late)?;
            idle_timer(&mut copy, now)?;
        }
        // No deadline can be later than the end of time, but the call must still return.
        answer(&mut self.machine.clone(), Instant::MAX, M::timer()).map(drop)
    }
}

/// A step, boiled down so that it can be compared once its borrows have ended.
#[derive(PartialEq, Eq)]
struct Answer {
    actions: usize,
    /// FNV-1a over the actions' `Debug` text.
    digest: u64,
    deadline: Option<Instant>,
}

impl Write for Answer {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for byte in text.bytes() {
            self.digest = (self.digest ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3);
        }
        Ok(())
    }
}

fn answer<'a, M: Machine>(
    machine: &'a mut M,
    now: Instant,
    event: M::Event<'a>,
) -> Result<Answer, Breach> {
    let step = machine.handle(now, event);
    let mut answer = Answer {
        actions: 0,
        digest: 0xCBF2_9CE4_8422_2325,
        deadline: step.deadline,
    };
    for action in step.actions {
        answer.actions += 1;
        // Writing to an `Answer` cannot fail.
        let _ = write!(answer, "{action:?}");
    }
    if now < Instant::MAX && step.deadline.is_some_and(|deadline| deadline <= now) {
        return Err(Breach::DeadlineNotAhead);
    }
    Ok(answer)
}

/// If `now` is before the deadline, a timer event must do nothing.
fn idle_timer<M: Machine>(machine: &mut M, now: Instant) -> Result<(), Breach> {
    let deadline = machine.deadline();
    if deadline.is_some_and(|deadline| deadline <= now) {
        return Ok(());
    }
    let answer = answer(machine, now, M::timer())?;
    if answer.actions > 0 || machine.deadline() != deadline {
        return Err(Breach::IdleTimerActed);
    }
    if answer.deadline != deadline {
        return Err(Breach::DeadlineNotRestated);
    }
    Ok(())
}
