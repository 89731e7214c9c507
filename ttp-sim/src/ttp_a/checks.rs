//! The checkers. They judge by true time and by what hosts really wrote, and never ask a machine
//! which slot it believes it is in.

use ttp_a::data::Analog;
use ttp_a::diagnostic::{File, Operation, Reply};
use ttp_a::{Bus, Fireworks, Profile, State};
use ttp_medl::rodl::compile::{Design, Usage};

use super::device::{Bytes, Device, mode_of, physical_name};
use super::time;
use crate::report::MessageReport;
use crate::world::World;
use crate::{Offset, Oscillator, Recorder, Time};

/// The slots of a client-server round in which a slave replies.
const REPLY_SLOTS: std::ops::Range<usize> = 9..16;

/// The latest round whose fireworks reached any other node.
#[derive(Clone, Copy, Debug)]
struct Round {
    master: usize,
    /// `None` for a client-server round.
    mode: Option<usize>,
    start: Time,
    /// The true length of a slot, and the start of one: the first, or in the compact profile the one
    /// after the latest byte.
    slot: f64,
    reference: (usize, Time),
    /// The start of the first slot.
    first: Time,
}

/// One transmission of a message.
#[derive(Clone, Copy, Debug)]
struct Transmission {
    round: Time,
    sender: usize,
    bytes: Bytes,
    delivered: bool,
}

#[derive(Clone, Debug, Default)]
struct BusTruth {
    round: Option<Round>,
    transmissions: Vec<Option<Transmission>>,
    /// The active masters, and since when there has been more than one.
    masters: u64,
    crowded_since: Option<Time>,
    /// When each node last sent, and the first round of each master's present term.
    last_sent: Vec<Option<Time>>,
    first_round: Vec<Option<Time>>,
    /// When each node last received each message.
    received: Vec<Time>,
}

#[derive(Clone, Debug, Default)]
struct NodeTruth {
    /// Its oscillator as it would run without jumps.
    clock: Option<Oscillator>,
    crashed: Option<Time>,
    /// Whether its host last wrote wrong values, and when it last sent such.
    writes_wrong: bool,
    sent_wrong: Option<Time>,
    /// For each bus, a master's messages as they were when its latest round began.
    published: [Vec<Option<Bytes>>; 2],
}

pub(super) struct Checks<'a> {
    design: &'a Design,
    world: &'a World,
    period: Time,
    buses: Vec<BusTruth>,
    nodes: Vec<NodeTruth>,
    messages: Vec<MessageReport>,

    first_master: Option<Time>,
}

impl<'a> Checks<'a> {
    pub(super) fn new(design: &'a Design, world: &'a World) -> Self {
        let (nodes, messages) = (design.nodes().len(), design.messages().len());
        let bus = BusTruth {
            transmissions: vec![None; messages],
            last_sent: vec![None; nodes],
            first_round: vec![None; nodes],
            received: vec![Time::ZERO; nodes * messages],
            ..BusTruth::default()
        };
        let report = |name: &str| MessageReport {
            name: name.to_owned(),
            ..MessageReport::default()
        };
        Self {
            design,
            world,
            period: time(design.timing().period()),
            buses: vec![bus; design.buses().len()],
            nodes: vec![NodeTruth::default(); nodes],
            messages: design.message_names().iter().map(report).collect(),

            first_master: None,
        }
    }

    fn name(&self, node: usize) -> &'a str {
        self.design.node_names().name(node)
    }

    pub(super) fn got_power(&mut self, node: usize, now: Time, clock: Oscillator) {
        (self.nodes[node].clock, self.nodes[node].crashed) = (Some(clock), None);
        if self.design.nodes()[node].is_master() {
            self.first_master.get_or_insert(now);
        }
    }

    pub(super) fn lost_power(&mut self, node: usize, now: Time) {
        let lately = |at: Time| now - at <= self.period;
        let was_heard = self
            .buses
            .iter()
            .any(|bus| bus.masters >> node & 1 != 0 || bus.last_sent[node].is_some_and(lately));
        self.nodes[node].crashed = was_heard.then_some(now);
        for bus in &mut self.buses {
            bus.resign(node);
        }
    }

    pub(super) fn host_wrote(&mut self, node: usize, wrong: bool) {
        self.nodes[node].writes_wrong = wrong;
    }

    pub(super) fn state(
        &mut self,
        node: usize,
        bus: Bus,
        state: State,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let truth = &mut self.buses[bus.index()];
        match state {
            State::Master => {
                truth.masters |= 1 << node;
                if truth.masters.count_ones() > 1 {
                    truth.crowded_since.get_or_insert(now);
                    recorder.reach("two masters");
                }
                if truth.round.is_some_and(|round| round.master != node) {
                    recorder.reach("takeover");
                }
                let started = self.first_master.map(|first| now - first);
                recorder.report.startup = recorder.report.startup.or(started);
                self.detect(
                    |design, crashed| design.nodes()[crashed].is_master(),
                    now,
                    recorder,
                );
            }
            State::Shadow => {
                truth.resign(node);
                recorder.reach("gave way");
            }
            State::Unsynchronised => recorder.reach("lost synchronisation"),
            _ => {}
        }
    }

    pub(super) fn membership_is(
        &mut self,
        membership: u64,
        state: State,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        if state == State::Master {
            self.detect(
                |design, node| !design.nodes()[node].is_master() && membership >> node & 1 == 0,
                now,
                recorder,
            );
        }
    }

    /// Notes how long it took to learn of the crashes that `known` picks.
    fn detect(
        &mut self,
        known: impl Fn(&Design, usize) -> bool,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        for (node, truth) in self.nodes.iter_mut().enumerate() {
            if let Some(crashed) = truth.crashed.take_if(|_| known(self.design, node)) {
                recorder.report.detection = recorder.report.detection.max(Some(now - crashed));
            }
        }
    }

    /// A master sends a fireworks byte that was `due` at `start`, and others get it `delay` later.
    pub(super) fn fireworks(
        &mut self,
        master: &Device<'_>,
        bus: Bus,
        fireworks: Fireworks,
        (due, start): (Time, Time),
        delay: Option<Time>,
        recorder: &mut Recorder<'_>,
    ) {
        let (timing, node) = (self.design.timing(), master.node);
        let mode = fireworks.rodl().and_then(|rodl| mode_of(self.design, rodl));
        if mode.is_some() {
            self.check_grid(master, bus, start, recorder);
            self.check_single_master(bus, start, recorder);
        }
        let Some(delay) = delay else { return };
        let pace = 1.0
            / (1.0
                + self.nodes[node]
                    .clock
                    .as_ref()
                    .map_or(0.0, |clock| clock.error(start)));
        let origin = if timing.profile() == Profile::Compact {
            start
        } else {
            due
        };
        let first = origin + delay + time(timing.slot_start(0)).scaled(pace);
        let slot = time(timing.slot()).picos() as f64 * pace;
        self.buses[bus.index()].round = Some(Round {
            master: node,
            mode,
            start,
            slot,
            reference: (0, first),
            first,
        });
    }

    pub(super) fn round_started(&mut self, device: &Device<'_>, bus: Bus) {
        if device.state_on(bus) == Some(State::Master) {
            let published = &mut self.nodes[device.node].published[bus.index()];
            published.clear();
            published.extend(
                (0..self.messages.len())
                    .map(|message| device.sends(message).then(|| device.value(message))),
            );
        }
    }

    /// Property `grid`: a master's periodic rounds are whole periods apart, by its own oscillator.
    fn check_grid(
        &mut self,
        master: &Device<'_>,
        bus: Bus,
        start: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let first = &mut self.buses[bus.index()].first_round[master.node];
        let Some(clock) = self.nodes[master.node]
            .clock
            .as_ref()
            .filter(|_| !master.follows_clock)
        else {
            return;
        };
        let ticks = clock
            .reading(start)
            .since(clock.reading(*first.get_or_insert(start)));
        let elapsed = time(master.rate.duration(ticks)).picos() % self.period.picos();
        let off = Time::from_picos(elapsed.min(self.period.picos() - elapsed));
        let timing = self.design.timing();
        if off > time(timing.latency() + 3 * timing.granularity()) {
            *first = Some(start);
            recorder.violation(
                start,
                "grid",
                format_args!(
                    "a round of {} is {off:.1} off its grid",
                    self.name(master.node)
                ),
            );
        }
    }

    /// Property `single-master`: each rank has signed, and three periods have been garbled, by then.
    fn check_single_master(&mut self, bus: Bus, now: Time, recorder: &mut Recorder<'_>) {
        let masters = self
            .design
            .nodes()
            .iter()
            .filter(|node| node.is_master())
            .count() as u64;
        let since = &mut self.buses[bus.index()].crowded_since;
        if let Some(since) = since.take_if(|since| now - *since > self.period * (masters + 4)) {
            let detail = format_args!(
                "bus {} has had two active masters for {:.3}",
                bus.index(),
                now - since
            );
            recorder.violation(now, "single-master", detail);
        }
    }

    /// When `slot` of the round under way starts.
    pub(super) fn slot_start(&self, bus: Bus, slot: usize) -> Option<Time> {
        let round = self.buses[bus.index()].round?;
        Some(round.first + Time::from_picos((slot as f64 * round.slot) as u64))
    }

    /// A node sends a data byte that was `due` at `start`. Properties `slot` and `precision`.
    pub(super) fn data(
        &mut self,
        sender: &Device<'_>,
        bus: Bus,
        (due, start): (Time, Time),
        recorder: &mut Recorder<'_>,
    ) {
        let (design, timing, node) = (self.design, self.design.timing(), sender.node);
        let is_master = design.nodes()[node].is_master();
        let truth = &mut self.buses[bus.index()];
        truth.last_sent[node] = Some(start);
        let Some(round) = truth
            .round
            .as_mut()
            .filter(|round| !is_master || round.master == node)
        else {
            if !is_master {
                recorder.violation(
                    start,
                    "slot",
                    format_args!("{} sends before any round", self.name(node)),
                );
            }
            return;
        };
        let (known, at) = round.reference;
        let slots = (start.offset_from(at).picos() as f64 / round.slot).round();
        let nominal = at + Offset::from_picos((slots * round.slot) as i64);
        let slot = known
            .checked_add_signed(slots as isize)
            .unwrap_or(usize::MAX);
        let owns = match round.mode.map(|mode| design.round(mode, bus).get(slot)) {
            Some(Some(Usage::Byte { message, .. })) => sender.sends(*message),
            Some(other) => is_master && other.is_some(),
            None => !is_master && REPLY_SLOTS.contains(&slot),
        };
        // In the compact profile a node that has not heard the latest bytes keeps an older grid.
        let compact = timing.profile() == Profile::Compact;
        let unheard = if compact && owns {
            time(timing.latency() + timing.granularity()) * slot as u64
        } else {
            Time::ZERO
        };
        let (off, deviation) = (start.offset_from(nominal), due.offset_from(nominal));
        let in_slot = owns && off.magnitude() <= time(timing.window()) + unheard;
        if compact && in_slot {
            round.reference = (slot + 1, start + Time::from_picos(round.slot as u64));
        }
        if in_slot {
            self.fills_slot(bus, slot, sender, start);
        }
        if is_master {
            return;
        }
        let name = self.name(node);
        if !in_slot {
            let whose = if owns {
                "its slot"
            } else {
                "a slot that is not its own"
            };
            return recorder.violation(
                start,
                "slot",
                format_args!("{name} sends {off:.1} from the start of {whose}"),
            );
        }
        recorder
            .trace
            .deviation(start, node, nominal.offset_from(due));
        recorder.report.max_skew = recorder.report.max_skew.max(deviation.magnitude());
        if deviation.magnitude() > time(timing.precision()) + unheard {
            recorder.violation(
                start,
                "precision",
                format_args!("{name}'s slots are {deviation:.1} from the master's"),
            );
        }
    }

    /// Notes that `sender` fills `slot` of the round under way, and returns the byte that belongs there.
    pub(super) fn fills_slot(
        &mut self,
        bus: Bus,
        slot: usize,
        sender: &Device<'_>,
        now: Time,
    ) -> Option<u8> {
        let truth = &mut self.buses[bus.index()];
        let round = truth.round?;
        let Usage::Byte { message, byte, .. } = *self.design.round(round.mode?, bus).get(slot)?
        else {
            return None;
        };
        let transmission = &mut truth.transmissions[message];
        if transmission.is_none_or(|transmission| transmission.round != round.start) {
            let by_master = sender.node == round.master;
            let bytes = if by_master {
                (*self.nodes[sender.node].published[bus.index()].get(message)?)?
            } else {
                sender.value(message)
            };
            *transmission = Some(Transmission {
                round: round.start,
                sender: sender.node,
                bytes,
                delivered: false,
            });
            self.messages[message].sent += 1;
            let node = &mut self.nodes[sender.node];
            node.sent_wrong = node.writes_wrong.then_some(now).or(node.sent_wrong);
        }
        truth.last_sent[sender.node] = Some(now);
        transmission.as_ref()?.bytes.get(usize::from(byte)).copied()
    }

    /// Property `wrong-value`: what a host gets is what the sender's host wrote, whole, in this round.
    pub(super) fn received(
        &mut self,
        node: usize,
        bus: Bus,
        message: usize,
        bytes: &[u8],
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let (truth, counts) = (&mut self.buses[bus.index()], &mut self.messages[message]);
        let fresh = |sent: &&mut Transmission| {
            now - sent.round <= self.period + self.period / 64 && sent.sender != node
        };
        match truth.transmissions[message].as_mut().filter(fresh) {
            Some(sent) if *sent.bytes == *bytes => {
                counts.delivered += u64::from(!std::mem::replace(&mut sent.delivered, true));
                truth.received[message * self.nodes.len() + node] = now;
            }
            sent => {
                counts.wrong += 1;
                let sent = sent.map_or("nothing".to_owned(), |sent| hex::encode(&*sent.bytes));
                let (name, message) = (self.design.node_names().name(node), &counts.name);
                recorder.violation(
                    now,
                    "wrong-value",
                    format_args!(
                        "{name} got {} as {message}, and {sent} was sent",
                        hex::encode(bytes)
                    ),
                );
            }
        }
    }

    /// Property `wrong-value` for the diagnostic view: a slave's name is its own.
    pub(super) fn reply(
        &self,
        master: usize,
        reply: &Reply,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let request = reply.request;
        recorder.reach(if reply.result.is_ok() {
            "reply"
        } else {
            "failed request"
        });
        if let (Operation::Read, File::IDENTIFICATION, 0..2, Ok(record)) = (
            request.operation,
            request.file,
            request.record,
            reply.result,
        ) {
            let slave = self
                .design
                .nodes()
                .iter()
                .position(|node| node.alias == Some(request.alias.get()));
            let name = slave.map(|slave| physical_name(self.design, slave).to_be_bytes());
            if name.is_none_or(|name| name[4 * usize::from(request.record)..][..4] != record) {
                let detail = format_args!(
                    "{} read a wrong name from alias {}",
                    self.name(master),
                    request.alias.get()
                );
                recorder.violation(now, "wrong-value", detail);
            }
        }
    }

    /// Property `membership`: every member has sent in the round.
    pub(super) fn round_ended(
        &self,
        device: &Device<'_>,
        bus: Bus,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let Some(master) = device.master(bus) else {
            return;
        };
        for (node, sent) in self.buses[bus.index()].last_sent.iter().enumerate() {
            if master.membership().contains(node as u8)
                && sent.is_none_or(|sent| now - sent > self.period)
            {
                let detail = format_args!(
                    "{} counts {} as a member, which has not sent",
                    self.name(device.node),
                    self.name(node)
                );
                recorder.violation(now, "membership", detail);
            }
        }
        self.check_fusions(device, now, recorder);
    }

    /// Property `fusion`: the agreed value's interval reaches what the sound sensors allow.
    fn check_fusions(&self, master: &Device<'_>, now: Time, recorder: &mut Recorder<'_>) {
        if self.design.fusions().is_empty() {
            return;
        }
        let schedule = self.design.schedule(master.node);
        let read = |handle: ttp_a::Handle| {
            let mut bytes = Bytes::filled(0, handle.bytes());
            master
                .area
                .read(handle, &mut bytes)
                .is_ok_and(|reading| reading.status.is_correct())
                .then_some(bytes)
        };
        for (fusion, of) in schedule.fusions().zip(self.design.fusions()) {
            let interval = |reading: ttp_a::data::Rated<Analog>| {
                let reach = f64::from(of.tolerance)
                    * f64::from(1_u16 << reading.confidence.class()).sqrt()
                    * 1.01
                    + 1.0;
                (
                    f64::from(reading.value.in_256ths()) - reach,
                    f64::from(reading.value.in_256ths()) + reach,
                )
            };
            let sound = of.inputs.iter().filter_map(|input| {
                let message = schedule.message(*input as u8)?;
                let suspect = self.nodes[usize::from(message.sender()?)]
                    .sent_wrong
                    .is_some_and(|at| now - at < self.period * 3);
                Analog::decode(message.data_type(), &read(message.handle())?)
                    .ok()
                    .filter(|_| !suspect)
                    .map(interval)
            });
            let allowed = sound.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
            let fused = read(fusion.handle())
                .and_then(|bytes| Analog::decode_fused((*bytes).try_into().ok()?).ok());
            if let Some(((low, high), fused)) =
                allowed.zip(fused.filter(|fused| fused.confidence.class() < 15))
                && (interval(fused).1 < low || high < interval(fused).0)
            {
                let detail = format_args!(
                    "{} shows a value of {} that no sound sensor allows",
                    self.name(master.node),
                    of.name
                );
                recorder.violation(now, "fusion", detail);
            }
        }
    }

    pub(super) fn finish(
        &mut self,
        devices: &[Option<&Device<'_>>],
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let timing = self.design.timing();
        let unheard = time(timing.latency() + timing.granularity()) * timing.longest_round().into();
        let compact = timing.profile() == Profile::Compact;
        recorder.report.skew_limit =
            Some(time(timing.precision()) + if compact { unheard } else { Time::ZERO });
        if self.world.expect_recovery {
            self.design
                .buses()
                .iter()
                .for_each(|bus| self.check_recovery(*bus, devices, now, recorder));
        }
        recorder.report.messages = std::mem::take(&mut self.messages);
    }

    /// Property `recovery`: one master, every slave synchronised, and every message getting through.
    fn check_recovery(
        &self,
        bus: Bus,
        devices: &[Option<&Device<'_>>],
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let (truth, index) = (&self.buses[bus.index()], bus.index());
        let mut fail = |detail: String| recorder.violation(now, "recovery", detail);
        let on_bus = || {
            devices
                .iter()
                .flatten()
                .filter(|device| device.state_on(bus).is_some())
        };
        let masters: Vec<_> = on_bus()
            .filter(|device| device.state_on(bus) == Some(State::Master))
            .collect();
        let [master] = masters[..] else {
            return fail(format!("bus {index} has {} active masters", masters.len()));
        };
        let mode = master
            .master(bus)
            .and_then(|master| mode_of(self.design, master.rodl()))
            .unwrap_or(0);
        for device in on_bus() {
            if !device.takes_part(bus) {
                fail(format!(
                    "{} takes no part in the rounds on bus {index}",
                    self.name(device.node)
                ));
            }
            for usage in self.design.round(mode, bus) {
                let Usage::Byte {
                    message, byte: 0, ..
                } = *usage
                else {
                    continue;
                };
                let sender = self.design.messages()[message]
                    .sender
                    .unwrap_or(master.node);
                let expects = sender != device.node
                    && devices[sender].is_some()
                    && self.design.port(device.node, message).is_some();
                if expects
                    && now - truth.received[message * self.nodes.len() + device.node]
                        > self.period * 2
                {
                    fail(format!(
                        "{} does not get {} on bus {index}",
                        self.name(device.node),
                        self.design.message_names().name(message)
                    ));
                }
            }
        }
    }
}

impl BusTruth {
    fn resign(&mut self, node: usize) {
        self.masters &= !(1 << node);
        self.first_round[node] = None;
        if self.masters.count_ones() < 2 {
            self.crowded_since = None;
        }
    }
}
