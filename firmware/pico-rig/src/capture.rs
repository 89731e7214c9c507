//! From the lines' edges to a capture, and from that to what `ttp decode` finds in it. None of the
//! firmware's code has a part in this.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufWriter;
use std::iter::repeat_n;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use ttp_c::frame::line::LineCodec;
use ttp_medl::rodl::Profile;
use ttp_sim::Time;
use ttp_sim::trace::{Packet, Trace};

use crate::bench::{Pins, Signal};
use crate::cluster::{Bus, Cluster};

/// A start time and bytes, or none for noise.
type Heard = (u64, Option<Vec<u8>>);

/// The line's activities: each is its edges, from a falling one to a rising one after which the line
/// is high for `idle`.
pub fn activities(line: &Signal, idle: u64) -> impl Iterator<Item = &[(u64, bool)]> {
    let edges = line.0.get(1..).unwrap_or_default();
    edges.chunk_by(move |(at, high), (next, _)| !high || next - at < idle)
}

/// The time of high level that no frame has inside it.
pub fn idle_time(codec: LineCodec, bit_rate: u64) -> u64 {
    let half_cells = codec
        .character()
        .map_or(3, |_| 2 * u64::from(codec.cells_per_byte()) - 1);
    half_cells * 500_000_000 / bit_rate
}

/// Every edge must be within a tenth of a bit of where the one before it puts it.
fn frame(edges: &[(u64, bool)], codec: LineCodec, bit_rate: u64) -> Option<Vec<u8>> {
    let mut levels = Vec::new();
    for pair in edges.windows(2) {
        let halves = (pair[1].0 - pair[0].0) as f64 * bit_rate as f64 / 5e8;
        ((halves - halves.round()).abs() < 0.2 && halves < 64.0).then_some(())?;
        levels.extend(repeat_n(pair[0].1, halves.round() as usize));
    }
    // The frame's last high cells are part of the idle line.
    (0..24).find_map(|high| {
        let (levels, mut buffer) = (levels.iter().copied(), [0; ttp_c::MAX_FRAME_BYTES]);
        let bytes = codec.decode(levels.chain(repeat_n(true, high)), &mut buffer);
        bytes.ok().map(<[u8]>::to_vec)
    })
}

/// TTP/A's characters, each as its byte and its flags. A bit must hold through its middle half.
fn characters(line: &Signal, bit_rate: u64, profile: Profile) -> Vec<Heard> {
    let (mut heard, mut free) = (Vec::new(), 0);
    let quarters = |count: u64| count * 250_000_000 / bit_rate;
    for start in line.edges(false) {
        if start >= free {
            let sample = |quarter: u64| {
                let cell =
                    |cell: u64| u16::from(line.at(start + quarters(4 * cell + quarter))) << cell;
                (0..11).map(cell).sum::<u16>()
            };
            let bits = sample(2);
            let is_framed = bits & 0x401 == 0x400 && sample(1) == bits && sample(3) == bits;
            let flags = (bits >> 9 & 1) as u8
                | u8::from(!is_framed) << 1
                | u8::from(profile == Profile::Compact) << 2;
            heard.push((start, Some(vec![(bits >> 1) as u8, flags])));
            free = start + quarters(42);
        }
    }
    heard
}

pub fn write(cluster: &Cluster, pins: &Pins, path: &Path) -> Result<()> {
    let (bit_rate, mut packets) = (cluster.bit_rate(), Vec::new());
    for (channel, line) in pins.lines.iter().enumerate() {
        let heard = match &cluster.bus {
            Bus::TtpA(design) => characters(line, bit_rate, design.timing().profile()),
            Bus::TtpC(schedule) => {
                let codec = schedule
                    .design()
                    .line_codes
                    .context("there is no line code")?[channel];
                let hear = |edges: &[(u64, bool)]| (edges[0].0, frame(edges, codec, bit_rate));
                activities(line, idle_time(codec, bit_rate))
                    .map(hear)
                    .collect()
            }
        };
        packets.extend(heard.into_iter().map(|(at, bytes)| (at, channel, bytes)));
    }
    packets.sort();
    let file = BufWriter::new(File::create(path)?);
    let mut writer = ttp_sim::capture::Writer::new(file, &*cluster.whole)?;
    for (at, channel, bytes) in &packets {
        let mut packet = Packet::new(
            Time::from_nanos(*at),
            *channel,
            bytes.as_deref().unwrap_or(&[]),
        );
        packet.garbled = bytes.is_none();
        writer.packet(&packet);
    }
    writer.finish()?;
    Ok(())
}

/// One line of `ttp decode --json`.
#[derive(Debug, Deserialize)]
pub struct Finding {
    pub at_ns: u64,
    pub kind: String,
    pub channel: Option<usize>,
    pub node: Option<String>,
    pub detail: String,
    pub mode: Option<String>,
    #[serde(default)]
    messages: Messages,
    #[serde(default)]
    pub membership: Vec<String>,
}

/// Each protocol has its own form. The data is in hex.
#[derive(Debug, Default, Deserialize)]
#[serde(untagged)]
enum Messages {
    #[default]
    None,
    TtpC(BTreeMap<String, String>),
    TtpA(Vec<Named>),
}

#[derive(Debug, Deserialize)]
struct Named {
    name: String,
    data: String,
}

impl Finding {
    /// The hex digits of the message `name`, if it has that.
    pub fn message(&self, name: &str) -> Option<&String> {
        match &self.messages {
            Messages::None => None,
            Messages::TtpC(messages) => messages.get(name),
            Messages::TtpA(messages) => (messages.iter().find(|m| m.name == name)).map(|m| &m.data),
        }
    }
}

pub fn decode(ttp: &Path, capture: &Path, cluster: &Path) -> Result<Vec<Finding>> {
    #[derive(Deserialize)]
    struct Analysis {
        findings: Vec<Finding>,
    }
    let mut command = Command::new(ttp);
    command
        .arg("decode")
        .arg(capture)
        .arg("--cluster")
        .arg(cluster)
        .arg("--json");
    let output = (command.output()).with_context(|| format!("cannot run {}", ttp.display()))?;
    // Status 1 says that it has found problems, as it must.
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.code() == Some(1),
        "`ttp decode` ended with {}: {errors}",
        output.status
    );
    Ok(serde_json::from_slice::<Analysis>(&output.stdout)?.findings)
}
