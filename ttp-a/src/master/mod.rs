//! The master, active or shadow.

mod active;
mod audit;
mod common;
mod configurator;
mod firewall;
mod grid;
mod plan;
mod rivals;
mod shadow;

use core::time::Duration;

use crate::clock::{HORIZON, after, later, narrow};
use crate::data::TimeStamp;
use crate::diagnostic::{Failure, Request};
use crate::follower::Follower;
use crate::node::{Call, Sealed, handles_events};
use crate::redundancy::take_copy;
use crate::report::due;
use crate::rodl::{Attachment, Flags, Rodl, ScheduleError};
use crate::round::{Buffers, Round, RoundConfig, SendAhead};
use crate::time_base::TimeBase;
use crate::uart::BitCell;
use crate::{
    Action, Actions, Bus, CommandError, ConfigError, Event, Instant, Machine, Membership,
    MessageArea, Node, RodlName, Schedule, State, Step, TickRate, Ticks,
};
use active::{Active, GiveWay};
use common::Common;
use configurator::Configurator;
use firewall::Firewall;
use grid::Period;
use plan::Lengths;
use rivals::{DOUBLINGS, Timeouts, Watch, signature};
use shadow::Arrival;

/// A master on one bus. It starts as a shadow, and takes the bus if that stays silent.
///
/// Active or not, it puts the slaves' messages and the fused values in its [`MessageArea`], stamped
/// with the low 32 bits of the [`Instant`] at which their last byte started. While active, it sends
/// what the host has published there before the round began.
///
/// ```
/// use core::time::Duration;
/// use ttp_a::rodl::{Attachment, DataType, Message, MessageRecord, Rank, Record, Slot, Timing, round};
/// use ttp_a::{Action, Bus, Event, Instant, Master, MessageArea, Port, Profile, Schedule, Status, TickRate, Word};
///
/// // `ttp compile` writes these from a cluster file.
/// const LEVEL: Message = Message::new(Port::new(0, 0, 1), DataType::ShortAnalog, 0).sent_by(1);
/// const MESSAGES: &[MessageRecord] = &[LEVEL.record()];
/// const RODLS: &[Record] = &[round(0, 1), Slot::receive(LEVEL.port(), 0).record()];
/// const TIMING: Timing = Timing::new(Profile::Standard, 10_000, Duration::from_millis(20));
/// const SCHEDULE: Schedule = Schedule::new(TIMING, 0)
///     .on(Bus::First, Attachment::master(RODLS, Rank::new(0, 1)))
///     .with_messages(MESSAGES);
///
/// static WORDS: [Word; 7] = [const { Word::new(0) }; 7];
/// let area = MessageArea::new(&WORDS);
/// let mut master = Master::new(&SCHEDULE, Bus::First, TickRate::MICROSECONDS, area, Instant::ZERO)?;
///
/// // On a silent bus it sends a sync round and then its first round, which nobody answers.
/// let mut sent = Vec::new();
/// for _ in 0..6 {
///     let now = master.deadline().unwrap();
///     for action in master.handle(now, Event::Timer).actions {
///         if let Action::Send { character, .. } = action {
///             sent.push(character.byte());
///         }
///     }
/// }
/// assert_eq!(sent, [0x7E, 0x7E, 0x7E, 0x01, 0x00]);
/// assert_eq!(area.read(LEVEL.handle(), &mut [0])?.status, Status::Missing);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Master<'a> {
    common: Common<'a>,
    role: Role,
    /// The time of the latest call.
    now: Instant,
    deadline: Instant,
}

#[derive(Clone, Debug)]
enum Role {
    Shadow(Follower, Watch),
    Active(Active),
}

impl Role {
    /// It holds the report of the latest call, which goes with each change of role.
    const fn round(&mut self) -> &mut Round {
        match self {
            Self::Shadow(follower, _) => &mut follower.round,
            Self::Active(active) => &mut active.round,
        }
    }
}

impl<'a> Master<'a> {
    /// A master on `bus` that is powered up at `now`, with a clock of the frequency `rate`.
    ///
    /// A node on both buses has two, in a [`Replicated`](crate::Replicated), with one `area`.
    ///
    /// # Errors
    ///
    /// If the schedule is invalid, is not a master's on that bus, or does not suit the clock, or if
    /// the area is too small.
    pub fn new(
        schedule: &Schedule<'a>,
        bus: Bus,
        rate: TickRate,
        area: MessageArea<'a>,
        now: Instant,
    ) -> Result<Self, ConfigError> {
        schedule.verify().map_err(ConfigError::Schedule)?;
        let attachment = schedule
            .attachment(bus)
            .ok_or(ConfigError::Schedule(ScheduleError::Node))?;
        let rank = attachment.rank().ok_or(ConfigError::Role)?;
        if area.words() < schedule.area_words() {
            return Err(ConfigError::Area(schedule.area_words() as u32));
        }
        let (timing, table, base) = (
            *schedule.timing(),
            attachment.rodls(),
            TimeBase::new(schedule, rate)?,
        );
        let first = Rodl::at(table, 0).ok_or(ConfigError::Role)?;
        let timeouts = Timeouts {
            rank,
            takeover: rate.ticks(timing.takeover(rank)).get(),
            step: rate.ticks(timing.takeover_step()).get(),
            doublings: 0,
        };
        let common = Common {
            timing,
            rate,
            // As a shadow it receives every message. While active it has only its latency to be late by.
            config: RoundConfig {
                sends: Flags::NONE,
                receives: Flags::SEND.union(Flags::RECEIVE),
                vital: Flags::NONE,
                filler: signature(rank),
                base: TimeBase {
                    send_window: base.latency,
                    ..base
                },
                table,
                redundancy: Some(take_copy),
            },
            lengths: Lengths::new(&timing, rate),
            timeouts,
            period: Period::new(timing.period(), rate),
            ahead: SendAhead::None,
            buffers: Buffers::new(),
            dialogue: Buffers::new(),
            addressed: 0,
            firewall: Firewall::new(*schedule, bus, area),
            configurator: Configurator::new(attachment),
            rodl: RodlName::new(first.name).ok_or(ConfigError::Role)?,
            round_length: rate.ticks(timing.round(first.slots.len() as u8)),
            parameter: 0,
            // Long before anything that it will hear.
            last_character: narrow(now) ^ 1 << 31,
            round_bit: false,
            parameter_starts: [None; 2],
            last_round: now,
            overdue: Instant::MAX,
            untimed: None,
            request: None,
            host_is_next: true,
            notices: [None; 4],
        };
        let watch = Watch::new(now, false);
        let deadline = watch.takeover(&timeouts);
        Ok(Self {
            common,
            role: Role::Shadow(Follower::new(&base), watch),
            now,
            deadline,
        })
    }

    /// How many client-server rounds a master takes to configure the slaves of `attachment`, if
    /// they are powered up together. Slaves of release 0.1.0 take more.
    pub fn configuration_rounds(attachment: Attachment<'_>) -> usize {
        Configurator::new(attachment).rounds()
    }

    /// Takes one event. `now` is the time of the call.
    pub fn handle(&mut self, now: Instant, event: Event) -> Step<Actions<'_>> {
        self.step(now, event)
    }

    /// Takes what was `heard`, and does what is due.
    fn work(&mut self, now: Instant, event: &Event, heard: Arrival) {
        match heard {
            Arrival::Nothing => {}
            Arrival::Batch => self.common.firewall.retract(),
            Arrival::Untimed => self.common.firewall.replaced = None,
            Arrival::Character(..) => {
                (
                    self.common.firewall.replaced,
                    self.common.timeouts.doublings,
                ) = (None, 0)
            }
        }
        let common = &mut self.common;
        if matches!(heard, Arrival::Untimed | Arrival::Batch) {
            common.untimed = Some((common.untimed.map_or(now, |(first, _)| first), now));
        }
        if let Role::Shadow(follower, watch) = &mut self.role
            && shadow::listen(follower, watch, common, now, event, heard)
        {
            follower.leave_round(&common.config.base);
            self.role = Role::Active(Active::claim(now, common, follower.round.report));
        }
        if let Role::Active(active) = &mut self.role {
            let stays = match heard {
                Arrival::Nothing => Ok(()),
                Arrival::Character(character, start) => active.character(character, start, common),
                Arrival::Untimed | Arrival::Batch => {
                    active.untimed(now, matches!(heard, Arrival::Batch), common)
                }
            };
            if let Err(reason) = stays.and_then(|()| active.catch_up(now, common)) {
                self.give_way(now, reason);
            }
        }
        let (common, round) = (&mut self.common, self.role.round());
        if round.report.has(due::SLOTS) {
            common.present(round);
        }
        if round.report.has(due::ENDED) {
            common.end_round();
        }
        if now >= common.overdue {
            (common.overdue, common.parameter_starts) = (Instant::MAX, [None; 2]);
            common.end_round();
        }
        self.deadline = common.overdue.min(match &self.role {
            Role::Shadow(follower, watch) => watch
                .takeover(&common.timeouts)
                .min(follower.deadline().unwrap_or(Instant::MAX)),
            Role::Active(active) => active.deadline,
        });
    }

    fn give_way(&mut self, now: Instant, reason: GiveWay) {
        let (Role::Active(active), common) = (&mut self.role, &mut self.common) else {
            return;
        };
        active.leave(common);
        let mut follower = Follower::new(&common.config.base);
        follower.round.report = active.round.report;
        if active.established {
            follower.round.report.due |= due::STATE;
        }
        if let Some(request) = common.request {
            common.finish_request(request, Err(Failure::SteppedDown));
        }
        if matches!(reason, GiveWay::NoEcho) {
            common.warn(Action::NoEcho);
            common.timeouts.doublings =
                DOUBLINGS.min(common.timeouts.doublings + u8::from(common.has_rivals()));
        }
        self.role = Role::Shadow(follower, Watch::new(now, true));
    }

    /// The deadline of the latest step. A master always has one.
    pub const fn deadline(&self) -> Option<Instant> {
        Some(self.deadline)
    }

    /// Whether it is the active master or a shadow.
    pub const fn state(&self) -> State {
        match &self.role {
            Role::Active(active) if active.established => State::Master,
            _ => State::Shadow,
        }
    }

    /// The length of a bit cell, for the UART.
    pub const fn bit_cell(&self) -> BitCell {
        BitCell::from_256ths(self.common.config.base.cell)
    }

    /// The slaves that it heard in the latest periodic round.
    pub const fn membership(&self) -> Membership {
        self.common.firewall.membership
    }

    /// The RODL of the next periodic round, as far as it knows.
    pub const fn rodl(&self) -> RodlName {
        self.common.rodl
    }

    /// Changes the RODL from the next periodic round on. A shadow goes back to the RODL that it
    /// hears.
    ///
    /// # Errors
    ///
    /// If the schedule has no RODL of that name.
    pub fn select(&mut self, rodl: RodlName) -> Result<(), CommandError> {
        self.common.select(rodl)
    }

    /// Sets the parameter byte of periodic rounds, which slaves pass on to their hosts.
    pub const fn set_parameter(&mut self, parameter: u8) {
        self.common.parameter = parameter;
    }

    /// Asks for a client-server round. It waits until there is room for it between two periodic
    /// rounds, and always ends in an [`Action::Reply`](crate::Action::Reply).
    ///
    /// # Errors
    ///
    /// If the master is a shadow, already has a request, or has no room beside its longest RODL.
    pub fn request(&mut self, request: Request) -> Result<(), CommandError> {
        let common = &self.common;
        // The host may select any RODL before the request's turn.
        let longest_round = common
            .rate
            .ticks(common.timing.round(common.timing.longest_round()));
        if common.config.base.compact
            || !common
                .lengths
                .has_room(Ticks::from(common.config.base.period) - longest_round)
        {
            Err(CommandError::NoRoom)
        } else if self.state() != State::Master {
            Err(CommandError::NotActive)
        } else if common.request.is_some() {
            Err(CommandError::RequestPending)
        } else {
            self.common.request = Some(request);
            Ok(())
        }
    }

    /// Tells the master that an external clock, such as a TTP/C cluster's global time, read
    /// `external` at `local`. From the second reading on, periods last their nominal time by that
    /// clock. Readings less than a period apart are passed over.
    ///
    /// # Errors
    ///
    /// If the two clocks are more than 1000 ppm apart. The rate then stays as it is.
    pub fn follow_clock(&mut self, local: Instant, external: Duration) -> Result<(), CommandError> {
        self.common.period.follow(local, external)
    }

    /// A slave's time stamp in the master's own time (network paper 4). The round bit tells only two
    /// rounds apart, so convert a stamp in the round that brings it.
    ///
    /// Returns `None` if the master has not seen such a round.
    pub fn time_of(&self, stamp: TimeStamp) -> Option<Instant> {
        let [even, odd] = self.common.parameter_starts;
        let parameter = if stamp.round_bit() { odd } else { even }?;
        // The epoch is 10.5 cells into the parameter byte.
        let half_cells = 21 + 32 * u64::from(stamp.slot()) + 2 * u64::from(stamp.cell());
        Some(parameter + Ticks::new((half_cells * u64::from(self.common.config.base.slot)) >> 13))
    }
}

impl Machine for Master<'_> {
    handles_events!();

    fn deadline(&self) -> Option<Instant> {
        self.deadline()
    }
}

impl Sealed for Master<'_> {
    fn take(&mut self, call: Call<'_>) {
        // Its grid and its timeouts need all 64 bits.
        let (now, ref event) = match call {
            Call::Wide(now, event) => (now, *event),
            Call::Narrow(now, heard) => {
                let now = later(self.now, now.wrapping_sub(narrow(self.now)));
                (now, Event::widened(heard, now))
            }
        };
        self.now = now;
        self.role.round().report.clear();
        self.common.notices = [None; 4];
        match *event {
            Event::Character { character, start } => {
                let (common, start) = (&mut self.common, start.min(now));
                // A timer completes a message only if its last repeat is lost, so its last byte is the latest.
                let apart = after(
                    narrow(start),
                    core::mem::replace(&mut common.last_character, narrow(start)),
                );
                let is_batch = self.role.round().is_batch(&common.config.base, apart);
                self.work(
                    now,
                    event,
                    if is_batch {
                        Arrival::Batch
                    } else {
                        Arrival::Character(character, start)
                    },
                );
            }
            Event::Untimed => self.work(now, event, Arrival::Untimed),
            _ if now >= self.deadline => self.work(now, event, Arrival::Nothing),
            _ => {}
        }
    }

    fn actions(&self, now: Instant) -> Actions<'_> {
        let round = match &self.role {
            Role::Shadow(follower, _) => &follower.round,
            Role::Active(active) => &active.round,
        };
        let (config, received) = (&self.common.config, &self.common.buffers.receiving);
        Actions::new(
            now,
            self.state(),
            round,
            &config.base,
            config.table,
            received,
        )
        .with_notices(&self.common.notices)
    }

    fn set_ahead(&mut self, ahead: SendAhead) {
        if !self.common.config.base.compact {
            self.common.ahead = ahead;
        }
    }
}

impl Node for Master<'_> {
    fn narrow_deadline(&self) -> Option<u32> {
        Some(narrow(self.deadline.min(later(self.now, HORIZON))))
    }

    fn state(&self) -> State {
        self.state()
    }

    fn bit_cell(&self) -> BitCell {
        self.bit_cell()
    }

    fn wants_edges(&self) -> bool {
        false
    }
}
