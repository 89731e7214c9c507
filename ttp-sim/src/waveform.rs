//! Line levels and node states as a value change dump, for GTKWave and PulseView.
//!
//! Every signal is one bit wide, since sigrok reads no others. So a node has a wire for each state.

use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, Write};

use vcd::{IdCode, TimescaleUnit};

use crate::report::{Change, Event};
use crate::trace::Trace;
use crate::{Cluster, Protocol, Time};

/// The states that a node can report. The first is that before power-on.
const fn states(protocol: Protocol) -> &'static [&'static str] {
    match protocol {
        Protocol::TtpC => &[
            "off",
            "freeze",
            "init",
            "listen",
            "cold-start",
            "active",
            "passive",
        ],
        Protocol::TtpA => &["off", "master", "shadow", "synchronised", "unsynchronised"],
        _ => &[
            "off",
            "reference",
            "unsynchronised",
            "synchronised",
            "isolated",
        ],
    }
}

/// The file's unit of time in nanoseconds. PulseView makes a sample of each, so it is no finer than
/// the bus needs.
fn unit_nanos(cluster: &dyn Cluster) -> u64 {
    match cluster.protocol() {
        Protocol::TtpC => 1,
        _ => {
            let wanted = cluster.tolerances().precision.nanos() / 10;
            10_u64.pow(wanted.clamp(1, 1000).ilog10())
        }
    }
}

/// `name` as an identifier that is not yet `taken`.
fn identifier(name: &str, taken: &mut BTreeSet<String>) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() { c } else { '_' };
    let stem: String = name.chars().map(plain).collect();
    let (mut identifier, mut count) = (stem.clone(), 1);
    while !taken.insert(identifier.clone()) {
        count += 1;
        identifier = format!("{stem}_{count}");
    }
    identifier
}

struct NodeWires {
    /// One for each state.
    states: Vec<IdCode>,
    state: usize,
    fault: IdCode,
    /// Faults may overlap.
    faults: usize,
}

/// Streams a run to a VCD file.
pub struct Writer<W: Write> {
    file: vcd::Writer<W>,
    unit_nanos: u64,
    /// The latest time in the file, in its units.
    now: u64,
    states: &'static [&'static str],
    lines: Vec<IdCode>,
    /// With a line code, each TTP/C channel's real level, and what that is now.
    coded: Vec<(IdCode, bool)>,
    nodes: Vec<NodeWires>,
    /// A trace cannot fail, so the first error waits for `finish`.
    outcome: io::Result<()>,
}

impl<W: Write> Writer<W> {
    /// Writes the definitions to `out`, which should be buffered.
    ///
    /// # Errors
    ///
    /// If `out` fails.
    pub fn new(out: W, cluster: &dyn Cluster) -> io::Result<Self> {
        let (protocol, unit_nanos) = (cluster.protocol(), unit_nanos(cluster));
        let mut file = vcd::Writer::new(out);
        match unit_nanos {
            1000 => file.timescale(1, TimescaleUnit::US)?,
            nanos => file.timescale(nanos as u32, TimescaleUnit::NS)?,
        }
        file.add_module(&identifier(
            cluster.name(),
            &mut BTreeSet::from([String::new()]),
        ))?;
        let (mut scopes, mut wires) = (BTreeSet::new(), BTreeSet::new());
        let (mut lines, mut nodes) = (Vec::new(), Vec::new());
        for channel in 0..cluster.channels() {
            let name = match (protocol, channel) {
                (Protocol::TtpA, 0) => "bus".to_owned(),
                (Protocol::TtpA, _) => format!("bus{channel}"),
                _ => format!("channel{channel}_busy"),
            };
            lines.push(file.add_wire(1, &identifier(&name, &mut wires))?);
        }
        let mut coded = Vec::new();
        for channel in (0..cluster.channels()).filter(|_| cluster.has_line_code()) {
            let name = identifier(&format!("channel{channel}"), &mut wires);
            coded.push((file.add_wire(1, &name)?, true));
        }
        for name in cluster.nodes().iter() {
            // sigrok drops the scopes, so each wire repeats its node's name.
            let scope = identifier(name, &mut scopes);
            file.add_module(&scope)?;
            let mut wire =
                |what: &&str| file.add_wire(1, &identifier(&format!("{scope}_{what}"), &mut wires));
            nodes.push(NodeWires {
                states: states(protocol)
                    .iter()
                    .map(&mut wire)
                    .collect::<Result<_, _>>()?,
                state: 0,
                fault: wire(&"fault")?,
                faults: 0,
            });
            file.upscope()?;
        }
        file.upscope()?;
        file.enddefinitions()?;

        file.timestamp(0)?;
        for line in &lines {
            file.change_scalar(*line, protocol == Protocol::TtpA)?;
        }
        for (wire, high) in &coded {
            file.change_scalar(*wire, *high)?;
        }
        for node in &nodes {
            for (state, wire) in node.states.iter().enumerate() {
                file.change_scalar(*wire, state == node.state)?;
            }
            file.change_scalar(node.fault, false)?;
        }
        Ok(Self {
            file,
            unit_nanos,
            now: 0,
            states: states(protocol),
            lines,
            coded,
            nodes,
            outcome: Ok(()),
        })
    }

    fn advance(&mut self, at: Time) -> io::Result<()> {
        let then = at.nanos() / self.unit_nanos;
        if then > self.now {
            self.now = then;
            self.file.timestamp(then)?;
        }
        Ok(())
    }

    fn set(&mut self, at: Time, wire: IdCode, high: bool) {
        if self.outcome.is_ok() {
            self.outcome = self
                .advance(at)
                .and_then(|()| self.file.change_scalar(wire, high));
        }
    }

    /// Marks the `end` of the run, and flushes.
    ///
    /// # Errors
    ///
    /// The first error of any write.
    pub fn finish(mut self, end: Time) -> io::Result<()> {
        std::mem::replace(&mut self.outcome, Ok(()))?;
        self.advance(end)?;
        self.file.flush()
    }
}

impl<W: Write> Trace for Writer<W> {
    fn change(&mut self, node: Option<usize>, event: &Event) {
        let Some(node) = node.and_then(|node| self.nodes.get_mut(node)) else {
            return;
        };
        match event.change {
            Change::State { state, .. } => {
                let new = self.states.iter().position(|known| *known == state);
                if let Some(new) = new.filter(|new| *new != node.state) {
                    let old = std::mem::replace(&mut node.state, new);
                    let (old, new) = (node.states[old], node.states[new]);
                    self.set(event.at, old, false);
                    self.set(event.at, new, true);
                }
            }
            // A jump is over at once.
            Change::Fault { fault, active, .. } if fault != "clock-jump" => {
                node.faults = node
                    .faults
                    .saturating_add_signed(if active { 1 } else { -1 });
                let (wire, high) = (node.fault, node.faults > 0);
                self.set(event.at, wire, high);
            }
            _ => {}
        }
    }

    fn wants_lines(&self) -> bool {
        true
    }

    fn line(&mut self, at: Time, channel: usize, high: bool) {
        if let Some((wire, level)) = self.coded.get_mut(channel)
            && std::mem::replace(level, high) != high
        {
            let wire = *wire;
            self.set(at, wire, high);
        }
    }

    fn level(&mut self, at: Time, channel: usize, high: bool) {
        if let Some(&wire) = self.lines.get(channel) {
            self.set(at, wire, high);
        }
    }
}

impl<W: Write> fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").finish_non_exhaustive()
    }
}
