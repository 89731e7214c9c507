//! Running the bus.

use super::common::Common;
use super::grid::Grid;
use super::plan::{Job, Planner};
use super::rivals::{Rivals, Sent, is_foreign_signature, is_sync, sync_byte};
use crate::clock::{HORIZON, is_end_of_time, narrow};
use crate::data::ErrorCode;
use crate::diagnostic::{Alias, Failure, Request, dialogue};
use crate::report::{Report, due};
use crate::rodl::{CLIENT_SERVER, Flags, Record, Rodl, Slot};
use crate::round::{Placed, Round, RoundConfig};
use crate::{Character, Fireworks, Instant, Ticks};

static DIALOGUE: [Record; 17] = dialogue(true);

/// The slots that a master fills in every round.
const OWN_SLOTS: Flags = Flags::SEND.union(Flags::MASTER);

/// `config` in a client-server round.
pub(super) const fn in_dialogue(config: &RoundConfig<'_>) -> RoundConfig<'static> {
    RoundConfig {
        table: &DIALOGUE,
        ..*config
    }
}

/// The master must go back to listening.
pub(super) enum GiveWay {
    /// Another master is active, or may be.
    Rival,
    NoEcho,
}

#[derive(Clone, Debug)]
pub(super) struct Active {
    job: Job,
    start: Instant,
    /// From the job's start to the earliest next one.
    length: Ticks,
    /// How many of the job's fireworks, parameter and sync bytes have gone out.
    sent: u8,
    in_slots: bool,
    fireworks: Fireworks,
    pub(super) round: Round,
    /// How many slots were closed when the latest character had filled its own; 0 if it filled none.
    filled: u8,
    grid: Grid,
    planner: Planner,
    rivals: Rivals,
    /// Periodic rounds since the last signature.
    unsigned: u8,
    /// When the signature slot of the latest periodic round starts.
    signature_slot: Instant,
    /// Whether it has begun its first periodic round. Until then it only claims the bus.
    pub(super) established: bool,
    pub(super) deadline: Instant,
}

impl Active {
    /// Claims the bus with a sync round, and then leaves the ranks above it time to be heard. So of
    /// two masters that start together, one gives way even if neither hears its own echo. If it can,
    /// it first makes sure that it has not taken a bus in use for a silent one.
    pub(super) fn claim(now: Instant, common: &Common<'_>, report: Report) -> Self {
        let rank = common.timeouts.rank;
        let mut round = Round::new(&common.config.base);
        (round.ahead, round.report) = (common.ahead, report);
        let start = now + Ticks::from(round.ahead());
        let pause = Ticks::from(3 * u32::from(rank.place()) * round.slot_ticks());
        let (job, test) = if common.requires_echo() && common.has_rivals() {
            (Job::EchoTest, common.lengths.echo_test)
        } else {
            (Job::Sync, Ticks::ZERO)
        };
        Self {
            job,
            start,
            length: common.length_of(job),
            sent: 0,
            in_slots: false,
            fireworks: Fireworks::client_server(false),
            round,
            filled: 0,
            grid: Grid::starting(start + test + common.lengths.sync + pause),
            planner: Planner {
                refreshed: start,
                sync_age: 0,
            },
            rivals: Rivals::default(),
            unsigned: 0,
            signature_slot: Instant::MAX,
            established: false,
            deadline: now,
        }
    }

    /// Takes a character from the bus.
    pub(super) fn character(
        &mut self,
        character: Character,
        start: Instant,
        common: &mut Common<'_>,
    ) -> Result<(), GiveWay> {
        let base = common.config.base;
        // No single character is a rival's sync round: one flipped bit makes a sync byte of data.
        let mut rival = !self.established;
        (self.filled, self.rivals.echo_due) = (0, None);
        let own = self.rivals.own(start, &base);
        if own.is_some_and(|sent| sent.character == character) {
            common.untimed = None;
            return Ok(());
        }
        let follows_garbage = self.rivals.follows_garbage(start, 2, &base);
        if character.has_framing_error() {
            self.rivals.garbage = Some(start);
        }
        if let Some(sent) = own {
            self.rivals.disturbed = Some(start);
            // Whatever the slaves made of that, it was not this round.
            if sent.opens && sent.start >= self.start {
                self.abandon(start, common);
            }
        } else {
            let mut opens_round = self.rivals.opens_round(character, start, &base);
            let signed = is_foreign_signature(character, common.timeouts.rank, &base);
            match self.place(start, follows_garbage, common) {
                Placed::InSlot => {
                    common.untimed = None;
                    rival = signed && self.round.is(Flags::SIGNATURE);
                    // In its own slots, a faulty slave can make any number of sync bytes.
                    opens_round &= !(is_sync(character, &base) && self.round.is(Flags::RECEIVE));
                    if base.compact && !character.has_framing_error() {
                        self.round.restart(narrow(start));
                    }
                    let (round, config) = (&mut self.round, &common.config);
                    match self.job {
                        Job::Periodic => {
                            round.accept(config, &mut common.buffers, &character);
                            self.filled = round.closed;
                        }
                        _ => round.accept(&in_dialogue(config), &mut common.dialogue, &character),
                    }
                }
                placed => {
                    // A rival that is less than a character behind is deaf to this master, as this one is to
                    // its fireworks. Only its signature shows.
                    let behind = start.offset_from(self.signature_slot);
                    rival |= signed && (0..self.round.slot_ticks().into()).contains(&behind);
                    // With no gap between characters, a UART stays out of step for as long as they come.
                    if base.compact && follows_garbage {
                        self.rivals.garbage = Some(start);
                    }
                    // A slave that is merely late is no reason to change masters.
                    let overlaps =
                        matches!(placed, Placed::Past) && self.rivals.overlaps(start, &base);
                    if overlaps || !character.is_clean(base.data) {
                        self.rivals.disturbed = Some(start);
                    }
                    // UARTs that are out of step find the start bits again only once the line is idle.
                    if overlaps || matches!(placed, Placed::Astray) {
                        self.round.abort();
                    }
                }
            }
            // After noise a UART may start at the wrong edges for a while, and read anything.
            let is_doubtful = self.established && self.rivals.follows_garbage(start, 4, &base);
            rival = (rival || opens_round) && !is_doubtful;
        }
        if rival && common.has_rivals() {
            Err(GiveWay::Rival)
        } else {
            Ok(())
        }
    }

    /// Takes a character of unknown time. If it `is_batch`, the time of the one before is wrong too.
    pub(super) fn untimed(
        &mut self,
        now: Instant,
        is_batch: bool,
        common: &Common<'_>,
    ) -> Result<(), GiveWay> {
        let filled = core::mem::take(&mut self.filled);
        self.round.void(if is_batch { filled } else { 0 });
        self.rivals.disturbed = Some(now);
        if !self.established && common.has_rivals() || common.cannot_time() {
            return Err(GiveWay::Rival);
        }
        Ok(())
    }

    /// Notes a character that goes out in the slot that starts at `at`. A required echo must come
    /// before the next one is sent, so that a deaf master's claim never grows into a sync round.
    fn note(&mut self, sent: Sent, at: Instant, common: &Common<'_>) {
        self.rivals.note(sent);
        // On a line that noise holds low, the start bit has no edge.
        if common.requires_echo() && !self.rivals.follows_garbage(at, 2, &common.config.base) {
            let wait = self.round.slot_ticks().saturating_sub(self.round.ahead());
            self.rivals.echo_due.get_or_insert(at + Ticks::from(wait));
        }
    }

    fn place(&mut self, start: Instant, follows_garbage: bool, common: &mut Common<'_>) -> Placed {
        let near = start.offset_from(self.start).unsigned_abs() < HORIZON.into();
        let (round, config) = (&mut self.round, &common.config);
        match self.job {
            _ if !self.in_slots => Placed::Beyond,
            _ if !near => Placed::Astray,
            Job::Periodic => {
                round.place(config, &mut common.buffers, narrow(start), follows_garbage)
            }
            _ => round.place(
                &in_dialogue(config),
                &mut common.dialogue,
                narrow(start),
                follows_garbage,
            ),
        }
    }

    /// Does what is due at `now`, and sets the deadline.
    pub(super) fn catch_up(
        &mut self,
        now: Instant,
        common: &mut Common<'_>,
    ) -> Result<(), GiveWay> {
        // After so long a pause a shadow may have taken over.
        if common.has_rivals() && now.since(self.deadline) > Ticks::from(common.config.base.period)
        {
            common.missed();
            return Err(GiveWay::Rival);
        }
        if is_end_of_time(now) {
            return Err(GiveWay::Rival);
        }
        if self.rivals.echo_due.is_some_and(|due| now >= due) {
            return Err(GiveWay::NoEcho);
        }
        self.deadline = loop {
            let wake = if self.in_slots {
                self.slots(now, common)
            } else {
                self.opening(now, common)?
            };
            if let Some(wake) = wake {
                break wake.min(self.rivals.echo_due.unwrap_or(wake));
            }
        };
        Ok(())
    }

    /// Ends the round under way, if any, as a control error does.
    pub(super) fn leave(&mut self, common: &mut Common<'_>) {
        if self.in_slots {
            self.round.abort();
            self.end_slots(common);
        }
    }

    fn abandon(&mut self, now: Instant, common: &mut Common<'_>) {
        if self.in_slots {
            self.round.abort();
        } else if self.sent > 0 {
            self.round.report.due |= due::CONTROL_ERROR;
            self.plan(now, common);
        }
    }

    /// Sends the job's fireworks, parameter or sync byte if it is time. Otherwise says when it is.
    fn opening(
        &mut self,
        now: Instant,
        common: &mut Common<'_>,
    ) -> Result<Option<Instant>, GiveWay> {
        let base = common.config.base;
        let (offset, count) = match self.job {
            Job::EchoTest => (0, 1),
            Job::Sync => ((u32::from(self.sent) * base.slot + 0x80) >> 8, 3),
            _ => (
                u32::from(self.sent) * base.fireworks_gap,
                if base.compact { 1 } else { 2 },
            ),
        };
        let at = self.start + Ticks::from(offset);
        let wake = at - Ticks::from(self.round.ahead());
        if now < wake {
            return Ok(Some(wake));
        }
        if now.since(at) > Ticks::from(base.latency) {
            common.missed();
            // A claim that nobody could hear is none.
            if !self.established && common.has_rivals() {
                return Err(GiveWay::Rival);
            }
            self.plan(now, common);
            return Ok(None);
        }
        if self.sent == 0 {
            self.open(common)?;
        }
        let parameter = match self.job {
            Job::ClientServer(request) => request.alias.get(),
            Job::Periodic if !base.compact => common.parameter,
            _ => Alias::NOBODY.get(),
        };
        let character = match (self.job, self.sent) {
            (Job::EchoTest, _) => Character::BREAK,
            (Job::Sync, _) => sync_byte(&base),
            (_, 0) => Character::new(self.fireworks.byte(), base.fireworks),
            _ => Character::new(parameter, base.data),
        };
        let start = at.max(now);
        let within = (at + Ticks::from(base.latency)).since(now).get() as u32;
        self.round.report.send(character, within);
        let opens = !matches!(self.job, Job::EchoTest | Job::Sync);
        self.note(
            Sent {
                character,
                start,
                opens,
            },
            at,
            common,
        );
        self.sent += 1;
        if self.sent == count {
            self.begin_slots(at, start, parameter, common);
            if !self.in_slots {
                self.plan(now, common);
            }
        }
        Ok(None)
    }

    /// Settles what the job is, just before its first character.
    fn open(&mut self, common: &mut Common<'_>) -> Result<(), GiveWay> {
        self.fireworks = Fireworks::client_server(common.round_bit);
        match self.job {
            Job::EchoTest | Job::Sync => self.planner.sync_age = 0,
            Job::ClientServer(_) | Job::Empty => self.planner.refreshed = self.start,
            Job::Periodic => {
                if self.rivals.end_period(&common.config.base) && common.has_rivals() {
                    return Err(GiveWay::Rival);
                }
                if !core::mem::replace(&mut self.established, true) {
                    self.round.report.due |= due::STATE;
                    common.configurator.restart(common.timing.sync_every());
                }
                common.configurator.count_round();
                // The bit counts only once the round has started, as it does for the slaves.
                self.fireworks = Fireworks::periodic(common.rodl, !common.round_bit);
                self.length = common.round_length;
                self.planner.refreshed = self.start + self.length;
                self.planner.sync_age = self.planner.sync_age.saturating_add(1);
            }
        }
        Ok(())
    }

    /// `at` is when the job's last opening byte is due, and `start` when it does start.
    fn begin_slots(&mut self, at: Instant, start: Instant, parameter: u8, common: &mut Common<'_>) {
        let base = &common.config.base;
        let first = if base.compact {
            narrow(start).wrapping_add(base.fireworks_gap)
        } else {
            narrow(at).wrapping_add((base.slot + 0x80) >> 8)
        };
        let mut sends = OWN_SLOTS;
        let (table, name) = match self.job {
            Job::EchoTest | Job::Sync | Job::Empty => return,
            Job::ClientServer(request) => {
                common.dialogue.outgoing = request.encode();
                (&DIALOGUE[..], CLIENT_SERVER)
            }
            Job::Periodic => {
                // Each rank signs at a rate of its own. Two masters in perfect step send the same
                // bytes at the same times, but one of them will hear the other sign.
                self.unsigned += 1;
                if self.unsigned >= common.timeouts.rank.place() + 2 {
                    (self.unsigned, sends) = (0, sends.union(Flags::SIGNATURE));
                }
                common.firewall.fetch(&mut common.buffers.outgoing);
                common.start_round(self.fireworks, at);
                self.round.report.fireworks = self.fireworks.byte();
                self.round.report.started(parameter);
                (common.config.table, self.fireworks.byte() >> 1)
            }
        };
        if let Some(rodl) = Rodl::find(table, name) {
            let last = rodl.slots.last().map(Slot::from_record);
            if last.is_some_and(|slot| slot.is(Flags::SIGNATURE)) {
                let before =
                    ((rodl.slots.len() as u64 - 1) * u64::from(common.config.base.slot)) >> 8;
                self.signature_slot =
                    at + Ticks::new(u64::from(first.wrapping_sub(narrow(at))) + before);
            }
            (self.round).begin(table, rodl.position, first, (sends, Flags::RECEIVE));
            (self.in_slots, self.filled) = (true, 0);
        }
    }

    fn slots(&mut self, now: Instant, common: &mut Common<'_>) -> Option<Instant> {
        let (clock, had_sent) = (narrow(now), self.round.report.has(due::SEND));
        if now.offset_from(self.start).unsigned_abs() >= HORIZON.into() {
            self.round.abort();
        }
        let (round, config) = (&mut self.round, &common.config);
        let wake = match self.job {
            Job::Periodic => round.run(config, &mut common.buffers, clock),
            _ => round.run(&in_dialogue(config), &mut common.dialogue, clock),
        };
        if round.report.has(due::SEND) && !had_sent {
            let ahead = (round.report.send_within).saturating_sub(config.base.send_window);
            let start = now + Ticks::from(ahead);
            let (character, opens) = (round.report.character, false);
            self.note(
                Sent {
                    character,
                    start,
                    opens,
                },
                start,
                common,
            );
        }
        if wake.is_none() {
            self.end_slots(common);
            self.plan(now, common);
        } else if self.job != Job::Periodic {
            self.round.report.due &= !due::SLOTS;
        }
        wake.map(|wake| now + Ticks::from(wake.wrapping_sub(clock)))
    }

    fn end_slots(&mut self, common: &mut Common<'_>) {
        self.in_slots = false;
        let Job::ClientServer(request) = self.job else {
            self.round.report.due |= due::ENDED;
            return;
        };
        let [reply @ .., _] = common.dialogue.receiving;
        let report = &mut self.round.report;
        let result = match report.heard().map_or(report.lost, |(_, outcome)| outcome) {
            ErrorCode::NoError => request.decode_reply(reply),
            error => Err(Failure::Lost(error)),
        };
        // The slots of a client-server round are none of the host's business.
        report.due &= !(due::SLOTS | due::CONTROL_ERROR);
        (report.heard, report.lost) = (Report::NOTHING_HEARD, ErrorCode::NoMessage);
        common.finish_request(request, result);
    }

    /// Chooses the next job.
    fn plan(&mut self, now: Instant, common: &mut Common<'_>) {
        if self.job == Job::Periodic {
            self.grid.advance(&common.period);
        }
        if self.grid.skip_to(
            now - Ticks::from(common.config.base.latency),
            &common.period,
        ) {
            common.missed();
        }
        let free = (self.start + self.length).max(now + Ticks::from(self.round.ahead() + 1));
        let lengths = common.lengths;
        (self.job, self.start) = if self.job == Job::EchoTest {
            (Job::Sync, free)
        } else if self.established && !common.config.base.compact {
            let request: Option<Request> = common.next_request();
            self.planner.next(free, self.grid.next, request, &lengths)
        } else {
            (Job::Periodic, self.grid.next)
        };
        (self.sent, self.length) = (0, common.length_of(self.job));
    }
}
