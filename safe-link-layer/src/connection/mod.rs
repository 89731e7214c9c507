//! One end of a point-to-point connection (clause 5).

mod event;
mod screen;
mod table;

use core::fmt;

pub use self::event::{Action, Actions, Discard, Event, IntoActions};
use self::screen::Screen;
use self::table::Call;
use crate::command::REQUEST;
use crate::payload::Inline;
use crate::settings::Resolved;
use crate::transmission::Contents;
use crate::{
    CommandError, ConfigError, Disconnect, Instant, MAX_TEXT, Machine, Payload, Route, SafetyLevel,
    Settings, Step, TelegramKind, TickRate, Ticks,
};

/// The states of 5.5.1.5.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum State {
    /// No connection. One may be asked for, by either end.
    Idle,
    /// The master has sent its Request.
    WaitConfirm,
    /// The slave has sent its Confirm.
    WaitAuthentication,
    /// The master has sent its Authentication.
    WaitAcknowledgement,
    /// The connection is open.
    Data,
    /// It is closed for good, and every event is ignored.
    Defect,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Idle => "idle",
            Self::WaitConfirm => "waiting for the Confirm",
            Self::WaitAuthentication => "waiting for the Authentication",
            Self::WaitAcknowledgement => "waiting for the Acknowledgement",
            Self::Data => "open",
            Self::Defect => "closed for good",
        })
    }
}

/// One end of a point-to-point connection. The end that calls [`Connection::connect`] is its
/// master.
#[derive(Clone, Debug)]
pub struct Connection {
    route: Route,
    level: SafetyLevel,
    own_level: SafetyLevel,
    lower_levels: bool,
    master_only: bool,
    settings: Resolved,
    configuration: Inline,
    state: State,
    screen: Screen,
    /// The number of the next telegram to send.
    sequence: u32,
    random: u32,
    next_random: u32,
    peer_random: u32,
    peer_configuration: Inline,
    peer_idle_timeout: Option<Ticks>,
    /// The acknowledgement timeout during the set-up, and then the idle timeout.
    timeout: Option<Instant>,
    /// The end of the idle interval.
    idle_due: Option<Instant>,
    last_bad: Option<Instant>,
    /// Until then, the Confirm of an abandoned Request may still arrive.
    confirm_pending: Option<Instant>,
    /// A Disconnect under an unknown number ended the last attempt, which the peer may yet confirm.
    request_open: bool,
}

impl Connection {
    /// An idle connection that sends on `route`, with a clock of this `rate`.
    ///
    /// The first set-up uses `random`, which must differ from one power-on to the next. Later ones
    /// derive theirs from it, unless [`Connection::set_random`] gives a fresh one.
    ///
    /// # Errors
    ///
    /// The route or a setting is out of range.
    pub fn new(
        route: Route,
        level: SafetyLevel,
        settings: &Settings,
        rate: TickRate,
        random: u32,
    ) -> Result<Self, ConfigError> {
        Ok(Self {
            route: route.check(false)?,
            level,
            own_level: level,
            lower_levels: false,
            master_only: false,
            settings: settings.resolve(rate)?,
            configuration: Inline::default(),
            state: State::Idle,
            screen: Screen::default(),
            sequence: random,
            random,
            next_random: random,
            peer_random: 0,
            peer_configuration: Inline::default(),
            peer_idle_timeout: None,
            timeout: None,
            idle_due: None,
            last_bad: None,
            confirm_pending: None,
            request_open: false,
        })
    }

    /// Sets the upper layer's configuration data for the Request or Confirm.
    ///
    /// # Errors
    ///
    /// It is above [`MAX_INLINE`](crate::MAX_INLINE) bytes.
    pub fn with_configuration(mut self, data: &[u8]) -> Result<Self, ConfigError> {
        self.configuration = Inline::new(data).ok_or(ConfigError::ConfigurationData)?;
        Ok(self)
    }

    /// Whether this end is only ever the master, and so answers no Connect Request (5.5.1.2).
    pub const fn set_master_only(&mut self, master_only: bool) {
        self.master_only = master_only;
    }

    /// Whether this end, as a slave, serves a Request of any level below its own too (3.3.1.4.4).
    /// Then trust what it delivers only as far as [`Connection::level`] says.
    pub const fn set_lower_levels(&mut self, lower_levels: bool) {
        self.lower_levels = lower_levels;
    }

    /// The safety level of the present connection, or else of the last.
    pub const fn level(&self) -> SafetyLevel {
        self.level
    }

    /// Gives the random number for the next set-up.
    pub fn set_random(&mut self, random: u32) {
        self.next_random = random;
    }

    fn draw_random(&mut self) {
        self.request_open = false;
        (self.random, self.sequence) = (self.next_random, self.next_random);
        // A generator of full period: no number comes twice in 2^32 set-ups.
        self.next_random = self
            .random
            .wrapping_mul(0x2C92_77B5)
            .wrapping_add(0xAC56_4B05);
    }

    /// The present state.
    pub const fn state(&self) -> State {
        self.state
    }

    /// The route of the telegrams that this end sends.
    pub const fn route(&self) -> Route {
        self.route
    }

    /// The configuration data in the peer's latest Request or Confirm, up to
    /// [`MAX_INLINE`](crate::MAX_INLINE) bytes. [`Telegram`](crate::Telegram) gives all of a longer one.
    pub fn peer_configuration(&self) -> &[u8] {
        self.peer_configuration.as_slice()
    }

    /// The length that the peer's configuration data had.
    pub fn peer_configuration_len(&self) -> usize {
        self.peer_configuration.len.into()
    }

    /// The deadline of the latest step.
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        let earlier = |a: Option<Instant>, b: Option<Instant>| match (a, b) {
            (Some(a), Some(b)) => Some(a.min(b)),
            _ => a.or(b),
        };
        earlier(
            earlier(self.timeout, self.idle_due),
            self.screen.gap_deadline,
        )
    }

    #[inline]
    fn step<'a>(
        &mut self,
        now: Instant,
        work: impl FnOnce(&mut Call<'_, 'a>),
    ) -> Step<Actions<'a>> {
        let mut call = Call {
            link: self,
            now,
            actions: Actions::new(),
        };
        work(&mut call);
        Step::new(call.actions, call.link.deadline())
    }

    /// Takes one event.
    pub fn handle<'a>(&mut self, now: Instant, event: Event<'a>) -> Step<Actions<'a>> {
        self.step(now, |call| {
            call.expire();
            if let Event::Received { at, bus, bytes } = event {
                call.receive(at, bus, bytes);
            }
        })
    }

    /// Whether [`Connection::connect`] would be accepted.
    ///
    /// # Errors
    ///
    /// The state is not Idle, or a Request was abandoned less than the straggler time ago. Nothing
    /// would tell its Confirm from the new one's, and the wrong authentication would be final.
    pub fn may_connect(&self, now: Instant) -> Result<(), CommandError> {
        if self.state != State::Idle {
            Err(CommandError::State(self.state))
        } else if self.confirm_pending.is_some_and(|until| now < until)
            || self.settings.dual_bus && self.screen.is_settling(now)
        {
            Err(CommandError::TooSoon)
        } else {
            Ok(())
        }
    }

    /// Whether a new connection could take the place of this one, and forget nothing that counts.
    ///
    /// # Errors
    ///
    /// As [`Connection::may_connect`], or telegrams of the last connection may still arrive, or a
    /// bad telegram would now be the second.
    pub fn may_replace(&self, now: Instant) -> Result<(), CommandError> {
        self.may_connect(now)?;
        let period = self.settings.bad_telegram_period(self.level);
        if self.screen.is_settling(now) {
            return Err(CommandError::TooSoon);
        }
        if self.last_bad.is_some_and(|then| now <= then + period) {
            return Err(CommandError::BadTelegramPeriod);
        }
        Ok(())
    }

    /// Sends a Connect Request.
    ///
    /// # Errors
    ///
    /// As [`Connection::may_connect`].
    pub fn connect(&mut self, now: Instant) -> Result<Step<Actions<'static>>, CommandError> {
        self.may_connect(now)?;
        Ok(self.step(now, |call| {
            call.wait(State::WaitConfirm);
            call.transmit_set_up(REQUEST);
        }))
    }

    /// Sends a Data telegram. `command` is the whole byte, with the base of the safety level.
    ///
    /// # Errors
    ///
    /// The state is not Data or is about to end with the overdue timer event, the command is not
    /// one for data, or the payload is too long.
    pub fn send<'a>(
        &mut self,
        now: Instant,
        command: u8,
        payload: Payload<'a>,
    ) -> Result<Step<Actions<'a>>, CommandError> {
        let max = self.level.max_data();
        if self.state != State::Data {
            Err(CommandError::State(self.state))
        } else if TelegramKind::of(command) != TelegramKind::Data
            || SafetyLevel::of_command(command) != Some(self.level)
        {
            Err(CommandError::Command(command))
        } else if [self.timeout, self.screen.gap_deadline]
            .into_iter()
            .flatten()
            .any(|at| at <= now)
        {
            Err(CommandError::TimedOut)
        } else if payload.len() > max {
            Err(CommandError::TooLong { max })
        } else {
            Ok(self.step(now, |call| call.transmit(Contents::data(command, payload))))
        }
    }

    /// Closes the connection, or gives up its set-up.
    ///
    /// # Errors
    ///
    /// There is nothing to close, or the text is too long.
    pub fn disconnect<'a>(
        &mut self,
        now: Instant,
        disconnect: Disconnect<'a>,
    ) -> Result<Step<Actions<'a>>, CommandError> {
        if matches!(self.state, State::Idle | State::Defect) {
            Err(CommandError::State(self.state))
        } else if disconnect.text.len() > MAX_TEXT {
            Err(CommandError::TooLong { max: MAX_TEXT })
        } else {
            Ok(self.step(now, |call| call.close(disconnect)))
        }
    }
}

impl Machine for Connection {
    type Event<'a> = Event<'a>;
    type Actions<'a> = Actions<'a>;

    fn timer<'a>() -> Event<'a> {
        Event::Timer
    }

    fn handle<'a>(&'a mut self, now: Instant, event: Event<'a>) -> Step<Actions<'a>> {
        Self::handle(self, now, event)
    }

    fn deadline(&self) -> Option<Instant> {
        Self::deadline(self)
    }
}
