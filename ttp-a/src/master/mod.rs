//! The master, active or shadow.

mod active;
mod configurator;
mod firewall;
mod grid;
mod plan;
mod rivals;

use core::time::Duration;

use crate::action::{Report, due};
use crate::data::{ErrorCode, TimeStamp};
use crate::diagnostic::{Failure, Reply, Request};
use crate::rodl::{Flags, Record, Rodl, ScheduleError, Slot, Timing};
use crate::round::Buffers;
use crate::slave::config::Cadence;
use crate::slave::follower::{Duty, Follower};
use crate::uart::BitCell;
use crate::{
    Action, Actions, Bus, CommandError, ConfigError, Event, Fireworks, Instant, Machine,
    Membership, MessageArea, Node, RodlName, Schedule, State, Step, TickRate, Ticks,
};
use active::{Active, GiveWay};
use configurator::Configurator;
use firewall::Firewall;
use grid::Period;
use plan::Lengths;
use rivals::{Timeouts, Watch};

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
    deadline: Instant,
}

#[derive(Clone, Debug)]
enum Role {
    Shadow(Follower, Watch),
    Active(Active),
}

/// What outlasts a change of role.
#[derive(Clone, Debug)]
struct Common<'a> {
    timing: Timing,
    rate: TickRate,
    cadence: Cadence,
    lengths: Lengths,
    timeouts: Timeouts,
    period: Period,
    ahead: bool,
    table: &'a [Record],
    buffers: Buffers<256>,
    firewall: Firewall<'a>,
    configurator: Configurator<'a>,
    /// The RODL of the next periodic round, and how long that round is.
    rodl: RodlName,
    round_length: Ticks,
    parameter: u8,
    round_bit: bool,
    /// When the latest character started, as a stamp.
    last_character: u32,
    /// For each round bit, when the parameter byte of the latest such round started.
    parameter_starts: [Option<Instant>; 2],
    /// When the next periodic round must have begun for the host's values to count as fresh.
    overdue: Instant,
    request: Option<Request>,
    host_is_next: bool,
    /// A reply, and the membership.
    notices: [Option<Action<'static>>; 2],
}

impl Common<'_> {
    const fn has_rivals(&self) -> bool {
        self.timeouts.rank.masters() > 1
    }

    fn select(&mut self, name: RodlName) -> Result<(), CommandError> {
        let rodl = Rodl::find(self.table, name.get()).ok_or(CommandError::UnknownRodl)?;
        self.round_length = self.rate.ticks(self.timing.round(rodl.slots.len() as u8));
        self.rodl = name;
        Ok(())
    }

    /// Notes a periodic round whose last opening byte started at `start`.
    fn start_round(&mut self, fireworks: Fireworks, start: Instant) {
        let period = self.cadence.period;
        self.overdue = start + Ticks::from(period + period / 64 + (self.cadence.slot >> 7));
        self.round_bit = fireworks.round_bit();
        let [even, odd] = &mut self.parameter_starts;
        *if self.round_bit { odd } else { even } = Some(start);
    }

    /// The host and the configurator take turns, so that neither can starve the other.
    fn next_request(&mut self) -> Option<Request> {
        let own = self.configurator.request(self.firewall.membership);
        if self.host_is_next {
            self.request.or(own)
        } else {
            own.or(self.request)
        }
    }

    fn finish_request(&mut self, request: Request, result: Result<Record, Failure>) {
        let reply = Reply { request, result };
        self.host_is_next = self.request != Some(request);
        let [notice, _] = &mut self.notices;
        *notice = match self.request.take_if(|own| *own == request) {
            Some(_) => Some(Action::Reply(reply)),
            None => self.configurator.reply(reply),
        };
    }

    /// Checks the message that has just arrived against its type, and updates the message area.
    fn present(&mut self, report: &mut Report, stamp: u32) {
        if let Some((position, outcome @ ErrorCode::NoError)) = &mut report.heard
            && let Some(port) = self
                .table
                .get(usize::from(*position))
                .map(|slot| Slot::from_record(*slot).port())
            && let Some(bytes) = self.buffers.receiving.get(..port.bytes())
            && self.firewall.breaks_code_space(port, bytes)
        {
            *outcome = ErrorCode::CodeSpace;
        }
        let report = Report {
            due: due::SLOTS,
            ..*report
        };
        for action in (Actions {
            report,
            table: self.table,
            received: &self.buffers.receiving,
            ..Actions::none()
        }) {
            match action {
                Action::Received { port, bytes } => self.firewall.present(port, Ok(bytes), stamp),
                Action::Failed { port, error } => self.firewall.present(port, Err(error), stamp),
                _ => {}
            }
        }
    }

    fn end_round(&mut self) {
        if let Some(membership) = self.firewall.end_round() {
            let [_, notice] = &mut self.notices;
            *notice = Some(Action::Membership(membership));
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
        let (timing, table, cadence) = (
            *schedule.timing(),
            attachment.rodls(),
            Cadence::new(schedule, rate)?,
        );
        let first = Rodl::at(table, 0).ok_or(ConfigError::Role)?;
        let timeouts = Timeouts {
            rank,
            takeover: rate.ticks(timing.takeover(rank)).get(),
            step: rate.ticks(timing.takeover_step()).get(),
        };
        let common = Common {
            timing,
            rate,
            cadence,
            lengths: Lengths::new(&timing, rate),
            timeouts,
            period: Period::new(timing.period(), rate),
            ahead: false,
            table,
            buffers: Buffers::new(),
            firewall: Firewall::new(*schedule, bus, area),
            configurator: Configurator::new(attachment.setup_records()),
            rodl: RodlName::new(first.name).ok_or(ConfigError::Role)?,
            round_length: rate.ticks(timing.round(first.slots.len() as u8)),
            parameter: 0,
            last_character: 0,
            round_bit: false,
            parameter_starts: [None; 2],
            overdue: Instant::MAX,
            request: None,
            host_is_next: true,
            notices: [None; 2],
        };
        let watch = Watch::new(now, false);
        let deadline = watch.takeover(&timeouts);
        Ok(Self {
            common,
            role: Role::Shadow(Follower::new(&cadence), watch),
            deadline,
        })
    }

    /// Takes one event. `now` is the time of the call.
    pub fn handle(&mut self, now: Instant, event: Event) -> Step<Actions<'_>> {
        let heard = match event {
            Event::Character { character, start } => Some((character, start.min(now))),
            _ if now < self.deadline => return Step::new(Actions::none(), Some(self.deadline)),
            _ => None,
        };
        let mut report = Report::NOTHING;
        self.common.notices = [None; 2];
        self.listen(now, event, heard.map(|(_, start)| start), &mut report);
        let common = &mut self.common;
        if let Role::Active(active) = &mut self.role {
            let outcome = heard
                .map_or(Ok(()), |(character, start)| {
                    active.character(character, start, common, &mut report)
                })
                .and_then(|()| active.catch_up(now, common, &mut report));
            if let Err(GiveWay) = outcome {
                self.give_way(now, &mut report);
            }
        }
        let common = &mut self.common;
        // A timer completes a message only if its last repeat is lost, so its last byte is the latest.
        common.last_character =
            heard.map_or(common.last_character, |(_, start)| start.ticks() as u32);
        if report.has(due::SLOTS) {
            common.present(&mut report, common.last_character);
        }
        if report.has(due::ENDED) {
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
        let actions = Actions {
            report,
            now,
            table: common.table,
            received: &common.buffers.receiving,
            notices: &common.notices,
        };
        Step::new(actions, Some(self.deadline))
    }

    /// A shadow follows the rounds as a slave does, and receives every message.
    fn listen(&mut self, now: Instant, event: Event, heard: Option<Instant>, report: &mut Report) {
        let (Role::Shadow(follower, watch), common) = (&mut self.role, &mut self.common) else {
            return;
        };
        let duty = Duty {
            table: common.table,
            sends: Flags::NONE,
            receives: Flags::SEND.and(Flags::RECEIVE),
        };
        follower.handle(
            now,
            event,
            &common.cadence,
            duty,
            &mut common.buffers,
            report,
        );
        report.due &= !due::STATE;
        if let Some(start) = heard {
            watch.heard_character(start);
            if report.has(due::STARTED | due::STARTED_NEXT)
                && let Some(fireworks) = Fireworks::from_byte(report.fireworks)
            {
                // After a takeover it carries on where the other left off.
                watch.heard_round(now);
                common.start_round(fireworks, start);
                if let Some(rodl) = fireworks.rodl().filter(|rodl| *rodl != common.rodl) {
                    let _ = common.select(rodl);
                }
            }
        }
        let takeover = watch.takeover(&common.timeouts);
        if now < takeover {
            return;
        }
        // One that was not called in time does not know that the bus was silent.
        if heard.is_some() || now.since(takeover) > Ticks::new(common.timeouts.step) {
            *watch = Watch::new(now, false);
        } else {
            follower.leave_round(&common.cadence, report);
            self.role = Role::Active(Active::claim(now, common));
        }
    }

    fn give_way(&mut self, now: Instant, report: &mut Report) {
        let (Role::Active(active), common) = (&mut self.role, &mut self.common) else {
            return;
        };
        active.leave(common, report);
        if active.established {
            report.state(State::Shadow);
        }
        if let Some(request) = common.request {
            common.finish_request(request, Err(Failure::SteppedDown));
        }
        common.configurator.restart();
        self.role = Role::Shadow(Follower::new(&common.cadence), Watch::new(now, true));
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
    /// rounds, and always ends in an [`Action::Reply`].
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
        if common.cadence.compact
            || !common
                .lengths
                .has_room(Ticks::from(common.cadence.period) - longest_round)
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
        Some(parameter + Ticks::new((half_cells * u64::from(self.common.cadence.slot)) >> 13))
    }
}

impl Machine for Master<'_> {
    type Event<'e> = Event;
    type Actions<'e>
        = Actions<'e>
    where
        Self: 'e;

    fn timer<'e>() -> Self::Event<'e> {
        Event::Timer
    }

    fn handle<'e>(&'e mut self, now: Instant, event: Self::Event<'e>) -> Step<Self::Actions<'e>> {
        self.handle(now, event)
    }

    fn deadline(&self) -> Option<Instant> {
        self.deadline()
    }
}

impl Node for Master<'_> {
    fn step(&mut self, now: Instant, event: Event) -> Step<Actions<'_>> {
        self.handle(now, event)
    }

    fn state(&self) -> State {
        self.state()
    }

    fn bit_cell(&self) -> BitCell {
        BitCell::from_256ths(self.common.cadence.cell)
    }

    fn wants_edges(&self) -> bool {
        false
    }

    fn send_ahead(&mut self) {
        self.common.ahead = !self.common.cadence.compact;
    }
}
