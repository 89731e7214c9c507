//! Whether the cluster did what it should, by its pins alone. Times are nanoseconds.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use ttp_medl::medl::compile::Schedule;

use crate::bench::Pins;
use crate::capture::{Finding, activities, idle_time};
use crate::cluster::{Bus, Cluster};
use crate::script::{Fault, Script};

/// The share of a round, in percent, that a node may spend in its interrupts, whatever the fault.
const MAX_LOAD: u64 = 70;

struct Judge<'a> {
    cluster: &'a Cluster,
    script: &'a Script,
    pins: &'a Pins,
    findings: &'a [Finding],
    round: u64,
    /// From when the cluster must run, to when the last frame that is surely whole begins.
    judged: Range<u64>,
}

/// Returns what it has seen, in a line.
pub fn judge(
    cluster: &Cluster,
    script: &Script,
    pins: &Pins,
    findings: &[Finding],
) -> Result<String> {
    let round = cluster.round();
    let judged = script.started..script.end - round;
    let judge = Judge {
        cluster,
        script,
        pins,
        findings,
        round,
        judged,
    };
    judge.no_problem_without_a_fault()?;
    let (values, echoes) = judge.data_flows()?;
    judge.lost_node_is_dropped_and_taken_back()?;
    judge.modes_change()?;
    let (skew, precision) = match &cluster.bus {
        Bus::TtpC(schedule) => (
            judge.frame_skew(schedule)?,
            schedule.timing().precision.nanos(),
        ),
        Bus::TtpA(design) => (
            judge.character_skew(design.timing()),
            design.timing().precision().as_nanos() as u64,
        ),
    };
    ensure!(
        skew <= precision,
        "two nodes were {skew} ns apart, and the precision is {precision} ns"
    );
    let load = pins.load;
    ensure!(
        load <= MAX_LOAD,
        "a node spent {load} % of a round in its interrupts"
    );
    let gap = pins.gap.map(|gap| format!(" and {gap} cycles of a gap"));
    Ok(format!(
        "{} nodes, {} ms, {} faults, {values} values with {echoes} echoes, \
         skew {skew} ns of {precision} ns, interrupts at most {load} % of a round{}",
        cluster.nodes(),
        script.end / 1_000_000,
        script.faults.len(),
        gap.unwrap_or_default(),
    ))
}

impl Judge<'_> {
    /// Whether a fault may keep `node`, or with `None` any node, off `channel` during `time`. With
    /// no `channel`, it must be kept off all of them.
    fn is_excused(&self, node: Option<usize>, channel: Option<usize>, time: &Range<u64>) -> bool {
        let has_one_line = self.pins.lines.len() == 1;
        self.script.faults.iter().any(|(fault, during)| {
            let after = match *fault {
                Fault::Off(lost) if node.is_none_or(|node| node == lost) => self.script.recovery,
                Fault::Stuck(_) | Fault::Noise(..) if has_one_line => self.script.recovery,
                Fault::Stuck(hit) | Fault::Noise(hit, _) | Fault::Babble(hit)
                    if channel == Some(hit) =>
                {
                    self.round / 3
                }
                _ => return false,
            };
            during.start < time.end + self.round / 3 && time.start < during.end + after
        })
    }

    fn number(&self, name: &str) -> Option<usize> {
        self.cluster
            .whole
            .nodes()
            .iter()
            .position(|node| node == name)
    }

    fn no_problem_without_a_fault(&self) -> Result<()> {
        for finding in self
            .findings
            .iter()
            .filter(|f| self.judged.contains(&f.at_ns))
        {
            let node = finding.node.as_deref().and_then(|name| self.number(name));
            let is_glitch = finding.detail.starts_with("noise")
                && matches!(
                    self.script.fault_at(finding.at_ns),
                    Some(Fault::Glitches(_))
                );
            ensure!(
                is_glitch
                    || !["bad", "late", "missing", "unchecked", "state"].contains(&&*finding.kind)
                    || self.is_excused(node, finding.channel, &(finding.at_ns..finding.at_ns)),
                "no fault explains \"{}\" at {} on channel {:?}",
                finding.detail,
                finding.at_ns,
                finding.channel
            );
        }
        Ok(())
    }

    /// Each message comes in every round on every sound line, always new, and repeats what its
    /// sender has lately been sent. Returns how many values and echoes that has held for.
    fn data_flows(&self) -> Result<(usize, usize)> {
        let messages = self.cluster.messages();
        let mut seen = vec![Vec::new(); messages.len()];
        for finding in self.findings {
            for (message, sightings) in messages.iter().zip(&mut seen) {
                if let Some(digits) = finding.message(&message.name) {
                    sightings.push((finding.at_ns, finding.channel, hex::decode(digits)?));
                }
            }
        }
        let (mut values, mut echoes) = (0, 0);
        for (message, sightings) in messages.iter().zip(&seen).filter(|(m, _)| m.is_steady) {
            let (name, node) = (&message.name, Some(message.sender));
            for channel in (0..self.pins.lines.len()).map(Some) {
                let on_line = Vec::from_iter(sightings.iter().filter(|(_, on, _)| *on == channel));
                for start in self.judged.clone().step_by(self.round as usize / 4) {
                    let time = start - self.round * 101 / 100..start;
                    ensure!(
                        on_line.iter().any(|(at, ..)| time.contains(at))
                            || self.is_excused(node, channel, &time),
                        "`{name}` is missing on channel {channel:?} in {time:?}"
                    );
                }
                for pair in on_line
                    .windows(2)
                    .filter(|pair| self.judged.contains(&pair[0].0))
                {
                    let [(before, _, old), (at, _, new)] = [pair[0], pair[1]];
                    let is_new =
                        old[0] != new[0] || self.is_excused(node, channel, &(*before..*at));
                    ensure!(is_new, "`{name}` is stale at {at}");
                    values += 1;
                }
            }
            for (at, _, bytes) in sightings.iter().filter(|(at, ..)| self.judged.contains(at)) {
                // A TTP/A node takes its values at the start of the round.
                let lately = at - 2 * self.round..*at;
                let echoed = message.echoes.iter().zip(&bytes[1..]);
                for (source, echo) in echoed.filter(|(source, _)| messages[**source].is_steady) {
                    let sent = seen[*source].iter().filter(|(at, ..)| lately.contains(at));
                    let sent = Vec::from_iter(sent.map(|(.., bytes)| bytes[0]));
                    let excuses = |node| self.is_excused(node, None, &lately);
                    // What has not come for so long must not be passed off as fresh.
                    let is_right = sent.contains(echo)
                        || *echo == 0 && (excuses(node) || excuses(Some(messages[*source].sender)));
                    ensure!(
                        is_right,
                        "`{name}` at {at} has {echo} where it was sent {sent:?}"
                    );
                    echoes += usize::from(*echo != 0);
                }
            }
        }
        Ok((values, echoes))
    }

    /// Each press of a button brings its mode within two cluster cycles, and nothing else changes it.
    fn modes_change(&self) -> Result<()> {
        let Bus::TtpC(schedule) = &self.cluster.bus else {
            return Ok(());
        };
        let changes = self
            .findings
            .iter()
            .filter(|f| f.kind == "mode" && self.judged.contains(&f.at_ns));
        let changes = Vec::from_iter(changes.map(|change| (change.at_ns, change.mode.as_deref())));
        let cycles = (0..schedule.design().modes.len()).map(|mode| schedule.cycle(mode).len());
        let longest =
            (cycles.max().unwrap_or(0) / schedule.timing().slots.len()) as u64 * self.round;
        let follows = |((at, mode), (pressed, _, asked)): (&(u64, _), &(u64, usize, String))| {
            *mode == Some(&**asked) && (*pressed..pressed + 2 * longest).contains(at)
        };
        let presses = &self.script.presses;
        ensure!(
            changes.len() == presses.len() && changes.iter().zip(presses).all(follows),
            "the mode changes were {changes:?}, for the requests {presses:?}"
        );
        Ok(())
    }

    /// On TTP/C the members are those of the frames' C-states.
    fn lost_node_is_dropped_and_taken_back(&self) -> Result<()> {
        let is_master = |node: usize| matches!(&self.cluster.bus, Bus::TtpA(design) if design.nodes()[node].is_master());
        for now in self.judged.clone().step_by(self.round as usize / 4) {
            let mut changes = self
                .findings
                .iter()
                .filter(|f| f.kind == "membership" && f.at_ns <= now);
            let members = &changes
                .next_back()
                .context("there are no members")?
                .membership;
            for (node, name) in self.cluster.whole.nodes().iter().enumerate() {
                let is_member = members.iter().any(|member| member == name) || is_master(node);
                let is_lit = self.pins.nodes[node].led.at(now);
                if !self.is_excused(Some(node), None, &(now..now)) {
                    ensure!(
                        is_member && is_lit,
                        "`{name}` is no member at {now}, or its LED is off"
                    );
                } else if [now - 2 * self.round, now]
                    .iter()
                    .all(|at| !self.script.has_power(node, *at))
                {
                    ensure!(!is_member, "`{name}` is still a member at {now}");
                }
            }
        }
        Ok(())
    }

    /// The most by which a frame started off the time that the frame before it implies. It also
    /// holds each driver enable to its frame.
    fn frame_skew(&self, schedule: &Schedule) -> Result<u64> {
        let (design, timing) = (schedule.design(), schedule.timing());
        let (bit_rate, turn_round) = (self.cluster.bit_rate(), design.turn_round.nanos());
        let mut offsets = Vec::new();
        for (node, pins) in self.pins.nodes.iter().enumerate() {
            let slot = &timing.slots[schedule.slot_of(node).context("a node has no slot")?];
            let due = (timing.time(slot.start) + timing.time(slot.action_time)).nanos();
            for (channel, codec) in design.line_codes.iter().flatten().enumerate() {
                let enable = &pins.enable[channel];
                let frames = activities(&pins.transmit[channel], idle_time(*codec, bit_rate));
                let frames =
                    Vec::from_iter(frames.map(|edges| (edges[0].0, edges[edges.len() - 1].0)));
                let cut =
                    |at: u64| !self.script.has_power(node, at + 1_000) || at >= self.judged.end;
                for (on, off) in enable
                    .edges(true)
                    .zip(enable.edges(false))
                    .filter(|(_, off)| !cut(*off))
                {
                    let frame = frames.iter().find(|(start, _)| (on..off).contains(start));
                    let (start, last) = frame
                        .with_context(|| format!("node {node} is enabled for nothing at {on}"))?;
                    let trail = u64::from(design.idle_bits + 1) * 1_000_000_000 / bit_rate;
                    ensure!(
                        (turn_round..turn_round + 100).contains(&(start - on))
                            && off > *last
                            && off - last <= trail,
                        "node {node} is enabled from {on} to {off} for edges from {start} to {last}"
                    );
                    offsets.extend(self.judged.contains(start).then_some((*start, start - due)));
                }
            }
        }
        offsets.sort_unstable();
        ensure!(offsets.len() > 100, "there are too few frames");
        let skews = offsets
            .windows(2)
            .map(|pair| off_beat(pair[0].1.abs_diff(pair[1].1), self.round));
        Ok(skews.max().unwrap_or(0))
    }

    /// The most by which a slave's start bit was off the slots that its master's last one implies.
    fn character_skew(&self, timing: &ttp_medl::rodl::Timing) -> u64 {
        let length = timing.bit_cells(10).as_nanos() as u64;
        let starts = |node: usize| {
            let mut free = 0;
            let edges = self.pins.nodes[node].transmit[0].edges(false);
            Vec::from_iter(
                edges.filter(|at| *at >= free && std::mem::replace(&mut free, at + length) <= *at),
            )
        };
        let (master, slot) = (starts(0), timing.slot().as_nanos() as u64);
        let sound =
            |at: &u64| self.judged.contains(at) && !self.is_excused(Some(0), None, &(*at..*at));
        let skew = |at: u64| {
            off_beat(
                at - master[master.partition_point(|own| *own < at) - 1],
                slot,
            )
        };
        let slaves = (1..self.cluster.nodes()).flat_map(starts);
        slaves.filter(sound).map(skew).max().unwrap_or(u64::MAX)
    }
}

/// How far `time` is from the nearest multiple of `beat`.
fn off_beat(time: u64, beat: u64) -> u64 {
    (time % beat).min(beat - time % beat)
}
