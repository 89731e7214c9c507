//! Whether a design leaves a controller in software the time that it needs.

use std::prelude::rust_2024::*;

use ttp_frame::{Channel, Mode, RoundSlot};

use super::Schedule;
use crate::cluster::Time;
use crate::medl::{Entry, Medl};

/// The most time that a port takes for a slot's work.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortTimes {
    /// From the start of the node's slot until both transmitters are armed.
    pub pre_send: Time,
    /// From the end of a transmission phase until the slot is dealt with.
    pub post_receive: Time,
    /// What each byte of a slot's data adds to either.
    pub per_byte: Time,
    /// What each message adds that the node sends, stores or marks.
    pub per_message: Time,
}

impl PortTimes {
    /// A port that takes those times whatever the data.
    pub fn new(pre_send: Time, post_receive: Time) -> Self {
        Self {
            pre_send,
            post_receive,
            ..Self::default()
        }
    }

    /// The same port, with what each byte and each message adds.
    #[must_use]
    pub const fn with_data(self, per_byte: Time, per_message: Time) -> Self {
        Self {
            per_byte,
            per_message,
            ..self
        }
    }

    /// What the data of `entry` adds at the node of `medl`: before the slot if it sends, and after it.
    fn data(&self, medl: &Medl<'_>, entry: Entry<'_>) -> [Time; 2] {
        let [zero, one] = Channel::BOTH.map(|channel| entry.data_bytes(channel) as u64);
        let bytes = if entry.is_mirrored() {
            zero
        } else {
            zero + one
        };
        let messages = medl.layouts().of(entry).map_or([0; 2], |layout| {
            let sent = layout.placements().filter_map(|placement| placement.send);
            let stored = layout
                .placements()
                .filter_map(|placement| placement.receive);
            // A vote reads up to three messages, and writes one.
            [sent.count(), stored.count() + 4 * layout.votes().count()]
        });
        messages.map(|messages| self.per_byte * bytes + self.per_message * messages as u64)
    }
}

/// The time that a node needs before its frame, and the time that it has, in its worst round and mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Margin {
    /// The node.
    pub node: usize,
    /// What it needs from the start of its slot.
    pub pre_send: Time,
    /// Its pre-send phase, less the turn-round and what a clock correction can take.
    pub pre_send_phase: Time,
    /// What it needs for the slot before its own.
    pub post_receive: Time,
    /// From the end of that slot's transmission phase to its action time, less the same. If the node
    /// does not send, it has until the end of the next transmission phase.
    pub gap: Time,
}

impl Margin {
    /// Whether the node is in time. Its post-receive work may run on into its own slot.
    pub fn is_enough(&self) -> bool {
        self.pre_send <= self.pre_send_phase && self.post_receive + self.pre_send <= self.gap
    }
}

impl Schedule {
    /// A margin for each slot in which a node may send, if every node is such a `port`. Another slot has
    /// one only if the node is still at work on the slot before when its frames end.
    pub fn margins(&self, port: &PortTimes) -> Vec<Margin> {
        let medls = (0..self.design.nodes.len())
            .filter_map(|node| Some((node, Medl::unverified(self.image(node)).ok()?)));
        Vec::from_iter(medls.flat_map(|(node, medl)| self.margins_of(node, &medl, port)))
    }

    fn margins_of(&self, node: usize, medl: &Medl<'_>, port: &PortTimes) -> Vec<Margin> {
        let (timing, slots) = (&self.timing, &self.timing.slots);
        let parameters = medl.parameters();
        let own = (parameters.flag).map_or(parameters.roles, |flag| parameters.roles.with(flag));
        // For each slot, the most that its data adds in any round, and in those in which the node sends.
        let mut most = std::vec![(Time::ZERO, None); slots.len()];
        let modes = Vec::from_iter((1..=self.cycles.len() as u8).filter_map(Mode::new));
        for mode in &modes {
            let entries =
                (0..).map_while(|position| medl.entry(*mode, RoundSlot::new(position)?).ok()?);
            for (position, entry) in entries.enumerate() {
                let ((any, sent), [sending, data]) =
                    (&mut most[position % slots.len()], port.data(medl, entry));
                *any = data.max(*any);
                *sent = entry
                    .sender()
                    .filter(|flag| own.contains(*flag))
                    .map(|_| sending)
                    .max(*sent);
            }
        }
        // A slot that begins a mode first marks the messages that the mode does not carry.
        let outdated = modes
            .iter()
            .map(|mode| medl.layouts().outdated(Some(*mode)).count());
        let marks = outdated.max().filter(|_| modes.len() > 1).unwrap_or(0);
        let lost = timing.precision / 2 + self.design.turn_round;
        let margin = |slot: usize| {
            let before = (slot + slots.len() - 1) % slots.len();
            let rest = timing.time(slots[before].duration)
                - timing.time(slots[before].action_time)
                - timing.time(slots[before].transmission_phase);
            let pre_send_phase = timing.time(slots[slot].action_time) - lost;
            let mut margin = Margin {
                node,
                pre_send: Time::ZERO,
                pre_send_phase,
                post_receive: port.post_receive + most[before].0,
                gap: rest + pre_send_phase,
            };
            match most[slot].1 {
                Some(data) => {
                    margin.pre_send = port.pre_send + data + port.per_message * marks as u64
                }
                None => margin.gap += timing.time(slots[slot].transmission_phase),
            }
            (most[slot].1.is_some() || !margin.is_enough()).then_some(margin)
        };
        Vec::from_iter((0..slots.len()).filter_map(margin))
    }

    /// Values of `pre_send_microticks` and `post_receive_microticks` that cover `margins`.
    pub fn phases_for(&self, margins: &[Margin]) -> [u64; 2] {
        let microtick = self.design.nodes.iter().map(|node| node.microtick).max();
        let microtick = microtick.map_or(1, |microtick| microtick.picos().max(1));
        let most = |need: fn(&Margin) -> Time| margins.iter().map(need).max().unwrap_or_default();
        let (pre_send, gap) = (most(|m| m.pre_send), most(|m| m.pre_send + m.post_receive));
        [pre_send, gap - pre_send].map(|time| time.picos().div_ceil(microtick))
    }
}
