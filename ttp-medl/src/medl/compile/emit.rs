//! The cluster's schedule as each node, guardian and observer sees it.

use std::collections::HashMap;
use std::prelude::rust_2024::*;

use ttp_frame::{
    CState, Channel, Codec, Crc24, FrameKind, MAX_FRAME_BYTES, Membership, Mode, ModeRequest,
    RoundSlot, Seed,
};

use super::Period;
use super::limits::MAX_RATIO;
use super::tables::{EntryFields, Tables};
use super::{Area, Frames, Schedule};
use crate::cluster::Time;
use crate::medl::design::{Access, Node, Pinned};
use crate::medl::wire::Wire;
use crate::medl::{
    Correction, Macroticks, Microticks, ModeEntry, Parameters, Picoseconds, Ratio, entry, layout,
};

/// Whose MEDL it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::medl) enum Seat {
    Node(usize),
    /// The central guardian of a channel.
    Hub(Channel),
    /// A monitor at position 0, or at the central guardians' outputs, that counts nanoseconds.
    Observer,
}

impl Schedule {
    pub(in crate::medl) fn tables(&self, seat: Seat) -> Tables {
        let design = &self.design;
        let no_messages = Area::default();
        let area = if let Seat::Node(node) = seat {
            &self.areas[node]
        } else {
            &no_messages
        };
        let ports = (0..design.nodes.len()).filter(|_| matches!(seat, Seat::Hub(_)));
        let mut tables = Tables {
            parameters: self.parameters(seat, area),
            modes: (0..design.modes.len())
                .map(|mode| self.mode_entry(mode))
                .collect(),
            ports: ports
                .map(|port| {
                    self.roles(port)
                        .iter()
                        .chain(design.nodes[port].flag)
                        .collect()
                })
                .collect(),
            entries: Vec::new(),
            received: area.received.clone(),
            layouts: Vec::new(),
        };
        if matches!(seat, Seat::Hub(_)) && self.takeover_turns.iter().any(|turn| turn[1] > 1) {
            tables.received.clone_from(&self.takeover_turns);
        }
        let mut offsets = Vec::new();
        let round_slots = self
            .cycles
            .iter()
            .enumerate()
            .flat_map(|(mode, cycle)| cycle.iter().enumerate().map(move |slot| (mode, slot)));
        for ((mode, (position, frames)), layout) in round_slots.zip(&self.layout_numbers) {
            if *layout == offsets.len() {
                offsets.push(self.add_layout(&mut tables, seat, area, frames));
            }
            tables.entries.push(self.entry(
                seat,
                mode,
                position % self.timing.slots.len(),
                frames,
                offsets[*layout],
            ));
        }
        tables
    }

    fn microtick(&self, seat: Seat) -> Period {
        match seat {
            Seat::Node(node) => self.design.nodes[node].period,
            Seat::Hub(_) => self.design.finest_period(),
            // A nanosecond, unless the macrotick is beyond Table B1 and has too many.
            Seat::Observer => {
                Time::from_nanos(self.timing.macrotick.nanos() / MAX_RATIO + 1).into()
            }
        }
    }

    fn microticks(&self, seat: Seat, time: Time) -> u32 {
        self.microtick(seat).nearest(time) as u32
    }

    fn roles(&self, node: usize) -> Membership {
        self.design.nodes[node]
            .shadow_for
            .iter()
            .filter_map(|role| self.design.nodes[*role].flag)
            .collect()
    }

    /// The slot in which `seat` does its clique check: its own, or its first role's.
    fn home_slot(&self, seat: Seat) -> usize {
        let Seat::Node(node) = seat else { return 0 };
        let role = self.design.nodes[node].shadow_for.first().unwrap_or(&node);
        self.slot_of(*role).unwrap_or(0)
    }

    fn parameters(&self, seat: Seat, area: &Area) -> Parameters {
        let (design, timing) = (&self.design, &self.timing);
        let node = if let Seat::Node(node) = seat {
            Some(node)
        } else {
            None
        };
        let microtick = self.microtick(seat);
        let microticks = |time: Time| Microticks::new(self.microticks(seat, time));
        let home = &timing.slots[self.home_slot(seat)];
        let (round, usual) = (
            timing.round_macroticks().get(),
            home.start.get() + home.duration.get(),
        );
        let macroticks = |pin: &Option<Pinned<Time>>| {
            Some((pin.as_ref()?.value.picos() / timing.macrotick.picos()) as u32)
        };
        let mut pinned = design
            .nodes
            .iter()
            .map(|node| macroticks(&node.startup_timeout));
        let startup_timeout = match seat {
            Seat::Node(node) => pinned.nth(node).flatten().unwrap_or(usual),
            // It must let the most frequent cold starter through.
            Seat::Hub(_) => pinned.flatten().fold(usual, u32::min),
            Seat::Observer => usual,
        };
        let listen_timeout = node.and_then(|node| macroticks(&design.nodes[node].listen_timeout));
        let [takeover_turn, takeover_turns] = node.map_or([0, 1], |node| self.takeover_turns[node]);
        Parameters {
            microtick: Picoseconds::new(microtick.times(1).picos() as u32),
            ratio: Ratio::from_bits(microtick.nearest(timing.macrotick * (1 << 16)) as u32),
            precision: Microticks::new(microtick.ticks_in(timing.precision) as u32),
            receive_window: microticks(timing.receive_window),
            // With a send delay of ε, equation 4 makes each correction term the propagation delay.
            send_delay: [microticks(timing.receive_window); 2],
            cold_start_frame: microticks(
                design.frame_duration(FrameKind::ColdStart.frame_bytes(0)),
            ),
            correction: if node.is_some() {
                design.correction.value
            } else {
                Correction::AtOnce
            },
            max_rate_correction: design.max_rate_correction,
            round: Macroticks::new(round),
            slots_per_round: timing.slots.len() as u8,
            channels: Channel::BOTH.map(|channel| {
                design.channels.contains(&channel) && seat != Seat::Hub(channel.other())
            }),
            polynomial: design.polynomial,
            seeds: self.seeds,
            flag: node.and_then(|node| design.nodes[node].flag),
            roles: node.map_or(Membership::EMPTY, |node| self.roles(node)),
            takeover_turns,
            takeover_turn,
            cold_start_slot: node
                .filter(|node| self.may_cold_start(*node))
                .and_then(|_| RoundSlot::new(self.home_slot(seat) as u16)),
            cold_start_integration: node.is_some_and(|node| self.takes_part_in_startup(node)),
            big_bang: design.big_bang,
            max_cold_starts: design.max_cold_starts,
            startup_timeout: Macroticks::new(startup_timeout),
            listen_timeout: Macroticks::new(listen_timeout.unwrap_or(2 * round + startup_timeout)),
            min_integration_count: design.min_integration_count,
            max_acknowledgement_failures: design.max_acknowledgement_failures,
            mode_lock: design.mode_lock,
            area_words: area.words(),
        }
    }

    /// Multiplexed nodes, nodes without a slot, and nodes with N-frames take no part (8.1.2).
    pub fn takes_part_in_startup(&self, node: usize) -> bool {
        let explicit = |frames: &Frames| {
            self.design
                .channels
                .iter()
                .all(|channel| frames.kind(*channel).is_explicit())
        };
        self.design
            .nodes
            .get(node)
            .is_some_and(|node| node.access == Access::Own)
            && self.cycles[0]
                .iter()
                .filter(|frames| frames.sender == Some(node))
                .all(explicit)
    }

    /// Whether `node` may send cold start frames.
    pub fn may_cold_start(&self, node: usize) -> bool {
        self.takes_part_in_startup(node)
            && self.design.nodes[node]
                .cold_start
                .as_ref()
                .is_none_or(|allowed| allowed.value)
    }

    fn mode_entry(&self, mode: usize) -> ModeEntry {
        let mut entry = ModeEntry {
            round_slots: self.cycles[mode].len() as u16,
            ..ModeEntry::default()
        };
        let mode = &self.design.modes[mode];
        for (index, successor) in mode.successors.iter().enumerate() {
            entry.successors[index] = *successor as u8 + 1;
            entry.immediate |= u8::from(mode.immediate.contains(successor)) << index;
        }
        entry
    }

    fn entry(
        &self,
        seat: Seat,
        mode: usize,
        slot: usize,
        frames: &Frames,
        layout: u32,
    ) -> EntryFields {
        let (design, timing) = (&self.design, &self.timing);
        let sender = frames.sender.map(|node| &design.nodes[node]);
        let delay = |channel| match (
            frames.sender.filter(|_| design.channels.contains(&channel)),
            seat,
        ) {
            (None, _) => Time::ZERO,
            (Some(sender), Seat::Node(node)) => timing.propagation(design, sender, node, channel),
            (Some(sender), Seat::Hub(_)) => design.cable_delay(sender, channel),
            (Some(sender), Seat::Observer) => {
                design.cable_delay(sender, channel) + timing.guardian_latency
            }
        };
        let attributes = [
            (entry::EXPLICIT[0], frames.kind(Channel::Zero).is_explicit()),
            (entry::EXPLICIT[1], frames.kind(Channel::One).is_explicit()),
            (
                entry::MASTER,
                sender.is_some_and(|sender| sender.master_clock),
            ),
            (entry::CLIQUE_CHECK, slot == self.home_slot(seat)),
            (
                entry::RESYNCHRONISATION,
                timing.slots[slot].resynchronisation,
            ),
            (entry::MIRRORED, frames.is_mirrored()),
            (entry::VOTES, self.votes(frames).next().is_some()),
        ];
        // A bit for each successor, from bit 1, and bit 4 for clearing (8.6.1).
        let permitted = |sender: &Node| {
            let successors = &design.modes[mode].successors;
            let bits = successors.iter().zip(1..);
            let requests =
                bits.map(|(mode, bit)| u8::from(sender.may_request.contains(mode)) << bit);
            requests.sum::<u8>() | u8::from(sender.may_clear_mode && !successors.is_empty()) << 4
        };
        let slot = &timing.slots[slot];
        EntryFields {
            duration: slot.duration.get() as u16,
            action_time: slot.action_time.get() as u16,
            transmission_phase: slot.transmission_phase.get() as u16,
            sender: sender.and_then(|sender| sender.flag),
            permitted: sender.map_or(0, permitted),
            attributes: attributes
                .iter()
                .filter(|(_, set)| *set)
                .map(|(bit, _)| bit)
                .sum(),
            data_bytes: Channel::BOTH.map(|channel| frames.data_bytes(channel) as u8),
            delay_correction: Channel::BOTH
                .map(|channel| self.microticks(seat, delay(channel)) as u16),
            layout,
        }
    }

    /// The messages that become permanent with `frames`: those of which it has the last replica.
    pub fn votes<'a>(&'a self, frames: &'a Frames) -> impl Iterator<Item = usize> + 'a {
        let messages = frames
            .messages
            .iter()
            .map(|(message, _)| *message)
            .filter(|_| !self.design.units.is_empty());
        messages.filter(|message| {
            let senders = &self.design.messages[*message].senders;
            senders.len() > 1
                && senders
                    .iter()
                    .copied()
                    .max_by_key(|sender| self.slot_of(*sender))
                    == frames.sender
        })
    }

    fn add_layout(&self, tables: &mut Tables, seat: Seat, area: &Area, frames: &Frames) -> u32 {
        let design = &self.design;
        let sends = matches!((seat, frames.sender), (Seat::Node(node), Some(sender)) if design.can_act_as(node, sender));
        let placements = frames.messages.iter().map(|&(number, channels)| {
            let message = &design.messages[number];
            let receive = match message
                .senders
                .iter()
                .position(|sender| Some(*sender) == frames.sender)
            {
                Some(replica) if message.senders.len() > 1 => area.replica(number, replica),
                _ => area.receive(number),
            };
            (
                [receive, area.send(number).filter(|_| sends)],
                message.bytes,
                channels,
            )
        });
        let vote = |number| {
            let [a, b, c] = [0, 1, 2].map(|replica| area.replica(number, replica));
            area.receive(number)
                .map(|output| ([Some(output), a, b, c], design.messages[number].bytes))
        };
        tables.add_layout(
            sends.then(|| self.crc_difference(frames)).flatten(),
            placements,
            &self.votes(frames).filter_map(vote).collect::<Vec<_>>(),
        )
    }

    /// How the first CRC differs between the channels, if their frames differ in nothing else. The
    /// CRC is linear, so frames of zeros show it.
    fn crc_difference(&self, frames: &Frames) -> Option<[u8; 3]> {
        let kind = frames.kind(Channel::Zero);
        if !frames.is_mirrored()
            || kind != frames.kind(Channel::One)
            || self.design.channels.len() < 2
        {
            return None;
        }
        let c_state = CState {
            mode: Mode::STARTUP,
            ..CState::default()
        };
        let [zero, one] = self.seeds.map(|seed| {
            let (codec, mut buffer) = (
                Codec::with_crc(seed, Crc24::new(self.design.polynomial)),
                [0; MAX_FRAME_BYTES],
            );
            let data_bytes = frames.data_bytes(Channel::Zero);
            let length = codec
                .seal(kind, ModeRequest::NONE, &c_state, data_bytes, &mut buffer)
                .ok()?
                .len();
            layout::first_crc(&mut buffer[..length]).copied()
        });
        let (zero, one) = zero.zip(one)?;
        Some([0, 1, 2].map(|byte| zero[byte] ^ one[byte]))
    }

    /// Numbers the distinct layouts in the order of their first round slot, so that they are stored once.
    pub(super) fn number_layouts(&self) -> Vec<usize> {
        let mut numbers = HashMap::new();
        let number = |frames| {
            let next = numbers.len();
            *numbers.entry(frames).or_insert(next)
        };
        self.cycles.iter().flatten().map(number).collect()
    }

    /// Seeds from all that the nodes must agree on, so that another design's frames fail (5.2.3).
    pub(super) fn derive_seeds(&self) -> [Seed; 2] {
        let design = &self.design;
        let mut bytes = self.tables(Seat::Observer).image();
        // An entry's own CRC would cancel its content out of a CRC-24, so keep only the image's CRC-32.
        bytes.drain(..bytes.len() - 4);
        bytes.extend(design.name.as_bytes());
        for (message, _) in self
            .cycles
            .iter()
            .flatten()
            .flat_map(|frames| &frames.messages)
        {
            (*message as u16).write(&mut bytes);
        }
        bytes.extend(
            design
                .message_names
                .iter()
                .flat_map(|name| name.bytes().chain([0])),
        );
        bytes.extend(
            design
                .layouts
                .iter()
                .enumerate()
                .flat_map(|(number, layout)| {
                    let mut signals = layout.fingerprint();
                    if !signals.is_empty() {
                        (number as u16).write(&mut signals);
                    }
                    signals
                }),
        );
        // The observer's image shows neither rivals nor timeouts, and a node that had others would
        // collide. A design without them adds nothing here.
        for (number, node) in design.nodes.iter().enumerate() {
            if !node.shadow_for.is_empty() || node.timeouts().next().is_some() {
                let own = self.parameters(Seat::Node(number), &Area::default());
                (number as u8).write(&mut bytes);
                own.roles.write(&mut bytes);
                [own.startup_timeout, own.listen_timeout].write(&mut bytes);
            }
        }
        let seed = Crc24::default().update(Seed::MAX.get(), &bytes);
        [seed, seed ^ Seed::MAX.get()].map(|seed| Seed::new(seed).unwrap_or_default())
    }
}
