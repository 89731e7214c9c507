//! Which messages go into which frame (AS6003 5.2, 5.3).

use std::cmp::Reverse;
use std::prelude::rust_2024::*;
use std::{format, vec};

use ttp_frame::{Channel, FrameKind, MAX_DATA_BYTES};

use super::slots::{Assignment, interval};
use crate::cluster::{Diagnostic, Time};
use crate::medl::design::{Carriage, Design};

/// What is sent in one round slot.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Frames {
    /// The sending node. A multiplexed slot can have rounds with none.
    pub sender: Option<usize>,
    /// Each message, and whether each channel carries it.
    pub messages: Vec<(usize, [bool; 2])>,
    data_bytes: [usize; 2],
    implicit: [bool; 2],
}

impl Frames {
    /// The frame type on `channel`. A frame without data is an I-frame (5.3.2).
    pub fn kind(&self, channel: Channel) -> FrameKind {
        match (self.data_bytes(channel), channel.of(&self.implicit)) {
            (0, _) => FrameKind::I,
            (_, true) => FrameKind::N,
            (_, false) => FrameKind::X,
        }
    }

    /// Whether both channels carry every message.
    pub(super) fn is_mirrored(&self) -> bool {
        self.messages
            .iter()
            .all(|(_, channels)| *channels == [true; 2])
    }

    /// The application data length on `channel`.
    pub fn data_bytes(&self, channel: Channel) -> usize {
        *channel.of(&self.data_bytes)
    }

    /// The frame's length on `channel`, in byte form.
    pub fn frame_bytes(&self, channel: Channel) -> usize {
        self.kind(channel).frame_bytes(self.data_bytes(channel))
    }
}

/// The round slots of one mode's cluster cycle.
pub(super) fn pack(
    design: &Design,
    assignment: &Assignment,
    mode: usize,
    round: Time,
    max_rounds: usize,
) -> Result<Vec<Frames>, Diagnostic> {
    let turn = |node: usize| assignment.turns[mode][node].unwrap_or_default();
    let slot_of = |node: usize| assignment.slot_of[node].unwrap_or_default();
    let mut messages: Vec<(usize, usize)> = (design.messages.iter().enumerate())
        .filter(|(_, message)| message.modes.contains(&mode))
        .map(|(number, message)| {
            // A period that is too short is reported once the round is settled.
            let every = turn(message.senders[0]).every;
            (
                number,
                interval(message, mode, round, max_rounds)
                    .unwrap_or(0)
                    .max(every),
            )
        })
        .collect();
    let node_intervals = assignment.turns[mode]
        .iter()
        .flatten()
        .map(|turn| turn.every);
    let rounds = messages
        .iter()
        .map(|(_, every)| *every)
        .chain(node_intervals)
        .max()
        .unwrap_or(1);
    let slots = assignment.slots.len();
    let mut cycle = empty_cycle(design, assignment, mode, rounds);

    // The frequent, the fixed and the long ones first; each then goes where the frames are shortest.
    messages.sort_by_key(|&(number, every)| {
        let message = &design.messages[number];
        (
            every,
            message.carriage == Carriage::Either,
            Reverse(message.bytes),
            number,
        )
    });
    for (number, every) in messages {
        let message = &design.messages[number];
        let only = |channel: Channel| Channel::BOTH.map(|other| other == channel);
        let carriages: Vec<[bool; 2]> = match message.carriage {
            Carriage::All => vec![Channel::BOTH.map(|channel| design.channels.contains(&channel))],
            Carriage::Only(channel) => vec![only(channel)],
            Carriage::Either => design.channels.iter().copied().map(only).collect(),
        };
        let positions = |phase: usize| {
            let rounds = (phase..rounds).step_by(every);
            rounds.flat_map(|round| {
                message
                    .senders
                    .iter()
                    .map(move |sender| round * slots + slot_of(*sender))
            })
        };
        let load = |phase: usize, carriage: [bool; 2]| {
            let carried = |frames: &Frames| {
                Channel::BOTH.map(|c| {
                    if *c.of(&carriage) {
                        frames.data_bytes(c)
                    } else {
                        0
                    }
                })
            };
            positions(phase)
                .flat_map(|position| carried(&cycle[position]))
                .max()
                .unwrap_or(0)
        };
        let own = turn(message.senders[0]);
        let choices = (own.phase..every)
            .step_by(own.every)
            .flat_map(|phase| carriages.iter().map(move |c| (phase, *c)));
        let (load, phase, carriage) = choices
            .map(|(phase, c)| (load(phase, c), phase, c))
            .min_by_key(|(load, ..)| *load)
            .unwrap_or_default();
        if load + usize::from(message.bytes) > MAX_DATA_BYTES {
            return Err(overfull(design, number, mode, MAX_DATA_BYTES - load));
        }
        for position in positions(phase) {
            let frames = &mut cycle[position];
            frames.messages.push((number, carriage));
            for (bytes, carried) in frames.data_bytes.iter_mut().zip(carriage) {
                *bytes += if carried {
                    usize::from(message.bytes)
                } else {
                    0
                };
            }
        }
    }
    // In the order of the file, which is what a reader of a capture expects.
    cycle
        .iter_mut()
        .for_each(|frames| frames.messages.sort_unstable());
    Ok(cycle)
}

fn empty_cycle(
    design: &Design,
    assignment: &Assignment,
    mode: usize,
    rounds: usize,
) -> Vec<Frames> {
    // In a mode of N-frames, two nodes stay explicit so that it can be joined with either one dead.
    let (number, mode) = (mode, &design.modes[mode]);
    let two = design
        .explicit_nodes()
        .take(if mode.joinable { 2 } else { 0 });
    let kept = mode.explicit.clone().unwrap_or_else(|| two.collect());
    let frames = |(round, slot)| {
        let sender = assignment.sender(number, slot, round);
        let implicit = sender.map_or([false; 2], |node| {
            design.nodes[node]
                .explicit
                .map(|explicit| !explicit || mode.implicit && !kept.contains(&node))
        });
        Frames {
            sender,
            implicit,
            ..Frames::default()
        }
    };
    (0..rounds)
        .flat_map(|round| (0..assignment.slots.len()).map(move |slot| (round, slot)))
        .map(frames)
        .collect()
}

fn overfull(design: &Design, message: usize, mode: usize, room: usize) -> Diagnostic {
    let (name, mode) = (
        design.message_names.name(message),
        design.mode_names.name(mode),
    );
    let nearest = if room > 0 {
        format!("the nearest value that works is {room}; or ")
    } else {
        String::new()
    };
    design.messages[message].place
        .error(format!("`{name}` does not fit: in mode `{mode}`, its sender's frames have {room} of {MAX_DATA_BYTES} bytes left"))
        .with_help(nearest + "lengthen some periods, or put some messages on `channel = \"either\"`")
}
