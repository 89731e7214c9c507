//! What a TTP/C cluster file asks for. Nodes, modes, messages and units are known by their number:
//! their position in the file, from 0.

use std::prelude::rust_2024::*;

use ttp_frame::line::LineCodec;
use ttp_frame::{Channel, Flag, Polynomial, Seed};

use crate::cluster::signal::Layout;
use crate::cluster::{BitRate, Length, Names, Place, Time};
use crate::medl::period::Period;
use crate::medl::{Correction, Ppm};

/// A signal takes 5 ns a metre, in copper and in fibre.
const PICOS_PER_MILLIMETRE: u64 = 5;

/// A value that the file fixes, and where.
#[derive(Clone, Debug)]
pub(super) struct Pinned<T> {
    pub(super) value: T,
    pub(super) place: Place,
}

/// How the nodes are wired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Topology {
    /// Each channel is one cable. A position is measured along it.
    Bus,
    /// Each channel has a central guardian. A position is the length of the cable to it.
    Star,
}

/// A cluster, before it is scheduled.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Design {
    /// The cluster's name.
    pub name: String,
    /// The nodes' names.
    pub node_names: Names,
    /// The modes' names. The first is the startup mode.
    pub mode_names: Names,
    /// The messages' names.
    pub message_names: Names,
    /// The fault-tolerant units' names.
    pub unit_names: Names,
    /// The nodes.
    pub nodes: Vec<Node>,
    /// The modes.
    pub modes: Vec<ClusterMode>,
    /// The messages.
    pub messages: Vec<Message>,
    /// Each message's signals.
    pub layouts: Vec<Layout>,
    /// Each unit's nodes: two fail-silent ones, or three that are voted on.
    pub units: Vec<Vec<usize>>,
    /// The bit rate.
    pub bit_rate: BitRate,
    /// The bit cells of the start-of-frame pattern.
    pub start_of_frame_bits: u8,
    /// Each channel's line code, if the file names one.
    pub line_codes: Option<[LineCodec; 2]>,
    /// The bit cells of idle line by which a receiver knows that a frame has ended.
    pub idle_bits: u8,
    /// How long a transceiver drives the line before a frame, and may go on to do after it.
    pub turn_round: Time,
    /// Whether the macrotick and the precision may be longer than AS6003 Table B1 allows.
    pub beyond_table_b1: bool,
    /// The channels: one of the two, or both.
    pub channels: &'static [Channel],
    /// How the nodes are wired.
    pub topology: Topology,
    /// The largest error of any oscillator.
    pub max_drift_ppm: f64,
    /// The bound on external rate correction; 0 if there is none.
    pub max_rate_correction: Ppm,
    /// Who follows an outside clock, if any node does.
    pub time_gateway: Option<Gateway>,
    /// How far off the drivers' send times and time stamps can be, together.
    pub jitter: Time,
    /// The microticks that a pre-send phase needs.
    pub pre_send_microticks: u32,
    /// The microticks that a post-receive phase needs.
    pub post_receive_microticks: u32,
    pub(super) place: Place,
    /// The keys that do most to the reading error, and to the drift between two corrections.
    pub(super) precision_places: [Place; 2],
    pub(super) macrotick: Option<Pinned<Time>>,
    pub(super) precision: Option<Pinned<Time>>,
    pub(super) receive_window: Option<Pinned<Time>>,
    pub(super) round: Option<Pinned<Time>>,
    pub(super) resync_every: Option<Pinned<usize>>,
    pub(super) max_rounds: usize,
    pub(super) slot_order: Vec<usize>,
    pub(super) polynomial: Polynomial,
    pub(super) correction: Pinned<Correction>,
    pub(super) big_bang: bool,
    pub(super) max_cold_starts: u8,
    pub(super) min_integration_count: u8,
    pub(super) max_acknowledgement_failures: u8,
    pub(super) mode_lock: bool,
    pub(super) seeds: Option<[Seed; 2]>,
}

/// The time gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gateway {
    /// Its node.
    pub node: usize,
    /// The message in which it sends the rate correction.
    pub message: usize,
}

/// How a node gets its turn on the bus.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Access {
    /// A slot in every round.
    Own,
    /// A share of the slot with this name, or of any slot.
    Multiplexed(Option<String>),
    /// It only listens, or stands by as a shadow.
    Silent,
}

/// One node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    /// Its membership flag, unless it has no slot.
    pub flag: Option<Flag>,
    /// Its oscillator's nominal period, rounded up to a picosecond.
    pub microtick: Time,
    /// The same, exactly.
    pub period: Period,
    /// Its position on each channel.
    pub position: [Length; 2],
    /// The nodes whose role it may take.
    pub shadow_for: Vec<usize>,
    /// Whether it has a local bus guardian.
    pub guardian: bool,
    /// Whether its host may ask for any mode at all.
    pub may_change_mode: bool,
    /// Whether the others synchronise their clocks to it.
    pub master_clock: bool,
    pub(super) place: Place,
    pub(super) access: Access,
    pub(super) every: Option<usize>,
    pub(super) slot_length: Option<Pinned<Time>>,
    /// Whether it sends the C-state explicitly on each channel.
    pub(super) explicit: [bool; 2],
    pub(super) cold_start: Option<Pinned<bool>>,
    pub(super) startup_timeout: Option<Pinned<Time>>,
    pub(super) listen_timeout: Option<Pinned<Time>>,
    /// The modes that its host may ask for.
    pub(super) may_request: Vec<usize>,
    pub(super) may_clear_mode: bool,
}

impl Node {
    /// The timeouts that the file sets by hand.
    pub(super) fn timeouts(&self) -> impl Iterator<Item = &Pinned<Time>> {
        self.startup_timeout.iter().chain(&self.listen_timeout)
    }
}

/// One cluster mode.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClusterMode {
    /// The modes that can follow it; at most three.
    pub successors: Vec<usize>,
    /// Whether nodes can integrate while the cluster is in it.
    pub joinable: bool,
    pub(super) place: Place,
    pub(super) immediate: Vec<usize>,
    /// Whether all nodes send N-frames, but for those that keep it joinable.
    pub(super) implicit: bool,
    /// The nodes that stay explicit, if the file chooses them.
    pub(super) explicit: Option<Vec<usize>>,
}

/// Which channels carry a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Carriage {
    All,
    Only(Channel),
    /// The one with more room.
    Either,
}

/// One message.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Message {
    /// Its length.
    pub bytes: u8,
    /// Its sender, or the replicas of its unit.
    pub senders: Vec<usize>,
    /// The longest time between two transmissions; `None` is every one of its sender's slots.
    /// If it differs from mode to mode, this is the shortest.
    pub period: Option<Time>,
    /// How often it is sent in each period.
    pub copies: u8,
    /// The modes in which it is sent.
    pub modes: Vec<usize>,
    /// The nodes that store it, beside its senders; `None` is all.
    pub receivers: Option<Vec<usize>>,
    pub(super) place: Place,
    pub(super) period_place: Place,
    /// Its period in each mode of the design.
    pub(super) periods: Vec<Option<Time>>,
    pub(super) carriage: Carriage,
}

impl Design {
    /// How long a frame of `bytes` in byte form takes up the bus, with the idle time and the
    /// turn-round after it.
    pub fn frame_duration(&self, bytes: usize) -> Time {
        let bits = match self.line_codes {
            Some([codec, _]) if codec.character().is_some() => {
                bytes as u64 * u64::from(codec.cells_per_byte())
            }
            _ => (bytes as u64 * 8).saturating_sub(4) + u64::from(self.start_of_frame_bits),
        };
        self.bit_rate.duration(bits + u64::from(self.idle_bits)) + self.turn_round
    }

    /// The microtick of the finest clock, which a central guardian has too.
    pub fn finest_period(&self) -> Period {
        let periods = self.nodes.iter().map(|node| node.period);
        (periods.min_by(|a, b| a.picos().total_cmp(&b.picos()))).unwrap_or(Time::ZERO.into())
    }

    /// How long a signal takes from position 0, or from the central guardian, to `node`.
    pub fn cable_delay(&self, node: usize, channel: Channel) -> Time {
        let position = self
            .nodes
            .get(node)
            .map_or(0, |node| channel.of(&node.position).millimetres());
        Time::from_picos(position * PICOS_PER_MILLIMETRE)
    }

    /// The node that has `flag`.
    pub fn node_of(&self, flag: Flag) -> Option<usize> {
        self.nodes.iter().position(|node| node.flag == Some(flag))
    }

    /// The nodes that can keep a mode joinable: those with a slot of their own and no N-frames.
    pub(super) fn explicit_nodes(&self) -> impl Iterator<Item = usize> {
        let explicit = |node: &Node| self.channels.iter().all(|c| *c.of(&node.explicit));
        let nodes = self.nodes.iter().enumerate();
        nodes.filter_map(move |(number, node)| {
            (node.access == Access::Own && explicit(node)).then_some(number)
        })
    }

    /// Whether `node` is `role` itself, or one of its shadows.
    pub fn can_act_as(&self, node: usize, role: usize) -> bool {
        node == role
            || self
                .nodes
                .get(node)
                .is_some_and(|node| node.shadow_for.contains(&role))
    }
}
