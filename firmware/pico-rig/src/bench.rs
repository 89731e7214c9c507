//! Chips in lock step, each with its own crystal, joined only by their pins.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;

use crate::chip::Chip;
use crate::cluster::{Bus, Cluster};
use crate::script::{Fault, Script};

/// The nanoseconds from one transceiver's input to another's output.
const TRANSCEIVER_DELAY: u64 = 100;
/// The half bits between a babbler's frames. Taking them all would leave a host little time.
const BABBLE_GAP: usize = 90;
/// When a glitch comes, in nanoseconds after the end of node 0's frame.
const GLITCH: u64 = 20_000;
const BUTTON: u32 = 15;
const LED: u32 = 25;
/// Each channel's first pin. On TTP/C, the enable and the transmit pin follow it.
const RECEIVE: [u32; 2] = [2, 6];

/// When a level changed, in nanoseconds, and to what. It starts with the level at time 0.
#[derive(Clone)]
pub struct Signal(pub Vec<(u64, bool)>);

impl Signal {
    fn set(&mut self, now: u64, level: bool) {
        if self.0.last().is_none_or(|(_, last)| *last != level) {
            self.0.push((now, level));
        }
    }

    pub fn at(&self, time: u64) -> bool {
        self.0[self.0.partition_point(|(at, _)| *at <= time).max(1) - 1].1
    }

    /// The times at which it went to `level`.
    pub fn edges(&self, level: bool) -> impl Iterator<Item = u64> {
        (self.0.iter().skip(1)).filter_map(move |(at, to)| (*to == level).then_some(*at))
    }
}

#[derive(Clone)]
pub struct NodePins {
    pub led: Signal,
    /// For each channel, its driver enable; on TTP/A, always high.
    pub enable: [Signal; 2],
    /// For each channel, what it puts on the line.
    pub transmit: [Signal; 2],
}

/// All that a logic analyser would show.
pub struct Pins {
    pub lines: Vec<Signal>,
    pub nodes: Vec<NodePins>,
    pub end: u64,
    /// No pin shows this: the most that any node spent in its interrupts in any round, in percent.
    pub load: u64,
    /// Nor this: the most cycles that a TTP/C node spent in them between the end of a frame and having
    /// its own ready to go.
    pub gap: Option<u64>,
}

/// A chip's place on the bench.
#[derive(Default)]
struct Socket {
    chip: Option<Chip>,
    /// How far its crystal is ahead of a whole cycle, in millionths.
    phase: i64,
    outputs: Option<(u32, u32)>,
    /// The channels that it pulls low, as bits.
    pulls: u32,
    button: u32,
    /// Its cycles in interrupts when the round began, and when the latest frame ended.
    round_began: u64,
    frame_ended: Option<u64>,
}

pub fn run(cluster: &Cluster, images: &[Vec<u8>], script: &Script) -> Result<Pins> {
    let (channels, is_open_drain) = (
        cluster.whole.channels(),
        matches!(cluster.bus, Bus::TtpA(_)),
    );
    let empty = || Signal(Vec::new());
    let node = NodePins {
        led: empty(),
        enable: [empty(), empty()],
        transmit: [empty(), empty()],
    };
    let mut pins = Pins {
        lines: vec![empty(); channels],
        nodes: vec![node; images.len()],
        end: script.end,
        load: 0,
        gap: None,
    };
    let (megahertz, mut has_frame_ended, mut last_frame) = (cluster.megahertz(), false, 0);
    let delay = TRANSCEIVER_DELAY * megahertz / 1_000;
    let mut sockets = Vec::from_iter(images.iter().map(|_| Socket::default()));
    let (mut random, bit) = (
        Pcg32::seed_from_u64(script.seed),
        megahertz * 1_000_000 / cluster.bit_rate(),
    );
    let (mut fault, mut is_pulse, mut next_noise, mut history) = (None, false, 0, [u32::MAX; 2]);
    let babble = match &cluster.bus {
        Bus::TtpC(schedule) => schedule.design().line_codes.map(|[codec, _]| codec),
        Bus::TtpA(_) => None,
    };
    let babble = Vec::from_iter(babble.iter().flat_map(|codec| codec.encode(&[0x02])));
    let round = cluster.round() * megahertz / 1_000;
    for cycle in 0..script.end * megahertz / 1_000 {
        let now = cycle * 1_000 / megahertz;
        if cycle % 64 == 0 {
            fault = script.fault_at(now);
            for (node, socket) in sockets.iter_mut().enumerate() {
                match script.has_power(node, now) {
                    true => {
                        _ = socket
                            .chip
                            .get_or_insert_with(|| Chip::boot(&images[node], megahertz))
                    }
                    false => {
                        (socket.chip, socket.round_began, socket.frame_ended) = (None, 0, None)
                    }
                }
                socket.button = u32::from(script.is_pressed(node, now)) << BUTTON;
            }
        }
        let mut low = match fault {
            Some(Fault::Stuck(channel)) => 1 << channel,
            Some(Fault::Noise(channel, gap)) => {
                if cycle >= next_noise {
                    is_pulse = !is_pulse;
                    next_noise =
                        cycle + random.random_range(1..bit * if is_pulse { 3 } else { gap });
                }
                u32::from(is_pulse) << channel
            }
            Some(Fault::Babble(channel)) => {
                let half = (2 * cycle / bit) as usize % (babble.len() + BABBLE_GAP);
                u32::from(babble.get(half) == Some(&false)) << channel
            }
            Some(Fault::Glitches(width)) => {
                let last = pins.nodes[0].enable[0].0.last().filter(|(_, is_on)| !is_on);
                0b11 * u32::from(
                    last.is_some_and(|(end, _)| (GLITCH..GLITCH + width).contains(&(now - end))),
                )
            }
            _ => 0,
        };
        let delayed = |channel: usize| (history[channel] >> delay & 1) << RECEIVE[channel];
        let inputs = delayed(0) | delayed(1);
        let (is_round, is_gap) = (cycle % round == 0, std::mem::take(&mut has_frame_ended));
        if is_gap {
            last_frame = now;
        }
        for (node, socket) in sockets.iter_mut().enumerate() {
            socket.phase += 1_000_000 + script.ppm[node];
            while socket.phase >= 1_000_000 {
                socket.phase -= 1_000_000;
                socket
                    .chip
                    .iter_mut()
                    .for_each(|chip| chip.cycle(inputs | socket.button));
            }
            let outputs @ (high, pulled) = socket.chip.as_ref().map_or((0, 0), Chip::outputs);
            if socket.outputs.replace(outputs) != Some(outputs) {
                let (record, is_set) =
                    (&mut pins.nodes[node], |pins: u32, pin| pins >> pin & 1 == 1);
                record.led.set(now, is_set(high, LED));
                socket.pulls = 0;
                for (channel, &receive) in RECEIVE.iter().enumerate().take(channels) {
                    ensure!(
                        !is_set(high, receive),
                        "node {node} drives pin {receive} high"
                    );
                    let is_enabled = is_open_drain || is_set(high, receive + 1);
                    let pulls =
                        is_enabled && is_set(pulled, receive + if is_open_drain { 0 } else { 2 });
                    has_frame_ended |=
                        !is_enabled && record.enable[channel].0.last().is_some_and(|(_, was)| *was);
                    record.enable[channel].set(now, is_enabled);
                    record.transmit[channel].set(now, !pulls);
                    socket.pulls |= u32::from(pulls) << channel;
                }
            }
            low |= socket.pulls;
            let Some(chip) = &socket.chip else { continue };
            let cycles = chip.handler_cycles;
            if is_round {
                let spent = cycles - std::mem::replace(&mut socket.round_began, cycles);
                pins.load = pins.load.max(100 * spent / round);
            }
            if is_gap && now >= script.started {
                socket.frame_ended = Some(cycles);
            } else if let Some(then) = socket.frame_ended.take_if(|_| chip.is_armed()) {
                // A sender whose predecessor is silent has had a whole slot.
                let is_next = now - last_frame < cluster.shortest_slot();
                pins.gap = pins.gap.max(is_next.then_some(cycles - then));
            }
        }
        for (channel, line) in pins.lines.iter_mut().enumerate() {
            history[channel] = history[channel] << 1 | !low >> channel & 1;
            line.set(now, history[channel] & 1 == 1);
        }
    }
    for (node, chip) in sockets
        .iter()
        .filter_map(|socket| socket.chip.as_ref())
        .enumerate()
    {
        chip.check()
            .with_context(|| format!("node {node} has failed"))?;
    }
    Ok(pins)
}

impl Pins {
    pub fn write_vcd(&self, cluster: &Cluster, path: &Path) -> Result<()> {
        let mut file = vcd::Writer::new(BufWriter::new(File::create(path)?));
        file.timescale(1, vcd::TimescaleUnit::NS)?;
        file.add_module("pins")?;
        let mut changes = Vec::new();
        let mut add = |name: String, signal: &Signal| {
            let wire =
                file.add_wire(1, &name.replace(|c: char| !c.is_ascii_alphanumeric(), "_"))?;
            changes.extend(signal.0.iter().map(|(at, level)| (*at, wire, *level)));
            anyhow::Ok(())
        };
        for (channel, line) in self.lines.iter().enumerate() {
            add(format!("channel{channel}"), line)?;
        }
        for (name, node) in cluster.whole.nodes().iter().zip(&self.nodes) {
            add(format!("{name}_led"), &node.led)?;
            for channel in 0..self.lines.len() {
                add(format!("{name}_enable{channel}"), &node.enable[channel])?;
                add(format!("{name}_transmit{channel}"), &node.transmit[channel])?;
            }
        }
        file.upscope()?;
        file.enddefinitions()?;
        changes.sort_by_key(|(at, ..)| *at);
        for moment in changes.chunk_by(|a, b| a.0 == b.0) {
            file.timestamp(moment[0].0)?;
            (moment.iter()).try_for_each(|(_, wire, level)| file.change_scalar(*wire, *level))?;
        }
        file.timestamp(self.end)?;
        Ok(file.flush()?)
    }
}
