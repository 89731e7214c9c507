//! Who sends when: the properties `slot`, `precision`, `grid` and `single-master`.

use ttp_a::{Bus, Fireworks, Profile, State};
use ttp_medl::rodl::compile::Usage;

use super::{Checkers, Round};
use crate::ttp_a::device::{Device, mode_of};
use crate::ttp_a::time;
use crate::{Offset, Recorder, Time};

/// The slots of a client-server round in which a slave replies.
const REPLY_SLOTS: std::ops::Range<usize> = 9..16;

impl Checkers<'_> {
    /// A master sends a fireworks byte that was `due` at `start`, and others get it `delay` later.
    pub(in crate::ttp_a) fn fireworks(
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
            self.check_flow(master, bus, start, recorder);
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
        let truth = &mut self.buses[bus.index()];
        truth.round = Some(Round {
            master: node,
            mode,
            start,
            slot,
            reference: (0, first),
            first,
            is_older: master.is_older(bus),
        });
        if mode.is_some() {
            truth.periodic = truth.round;
        }
    }

    pub(in crate::ttp_a) fn round_started(&mut self, device: &Device<'_>, bus: Bus) {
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
    pub(in crate::ttp_a) fn slot_start(&self, bus: Bus, slot: usize) -> Option<Time> {
        let round = self.buses[bus.index()].round?;
        Some(round.first + Time::from_picos((slot as f64 * round.slot) as u64))
    }

    /// A node sends a data byte that was `due` at `start`. Properties `slot` and `precision`.
    pub(in crate::ttp_a) fn data(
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
        let owns = match round
            .mode
            .map(|mode| sender.layout(bus).round(mode, bus).get(slot))
        {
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
}
