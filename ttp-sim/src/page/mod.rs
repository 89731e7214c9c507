//! A run as one web page that needs no other file and no network.
//!
//! ```
//! use ttp_sim::{ClusterFile, page::Page};
//!
//! let text = "protocol = 'ttp-c'\nnode = [{ name = 'a' }, { name = 'b' }]\nsim.duration = '5 ms'";
//! let cluster = ttp_sim::load(&ClusterFile::parse("pair.toml", text)?)?;
//! let mut page = Page::new(&*cluster, cluster.world());
//! let report = cluster.run(cluster.world(), &mut page);
//! let mut html = Vec::new();
//! page.write(&report, &mut html)?;
//! assert!(String::from_utf8(html)?.contains("Every property held"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod data;
mod detail;
mod overview;
mod signals;

use std::fmt;
use std::io::{self, Write};

use serde_json::{Value, json};

use crate::analysis::{Analyser, Finding, FindingKind};
use crate::capture::{Merge, OwnedPacket};
use crate::report::{Details, Event, Report, Violation};
use crate::trace::{Packet, Trace};
use crate::world::World;
use crate::{Cluster, Offset, Protocol, Time};
use detail::Detail;
use overview::Overview;
use signals::Signals;

const TEMPLATE: &str = include_str!("web/page.html");
const STYLE: &str = include_str!("web/page.css");
/// Each comes after those that it imports.
const MODULES: [&str; 6] = [
    include_str!("web/draw.js"),
    include_str!("web/model.js"),
    include_str!("web/lanes.js"),
    include_str!("web/signals.js"),
    include_str!("web/timeline.js"),
    include_str!("web/main.js"),
];

/// The trace that collects a page. What it keeps of the frames does not grow with the run.
pub struct Page<'a> {
    cluster: &'a dyn Cluster,
    analyser: Box<dyn Analyser + 'a>,
    merge: Merge,
    overview: Overview,
    detail: Detail,
    signals: Signals<'a>,
}

impl<'a> Page<'a> {
    /// An empty page for a run of `cluster` in `world`.
    pub fn new(cluster: &'a dyn Cluster, world: &World) -> Self {
        Self {
            cluster,
            analyser: cluster.analyser(),
            merge: Merge::new(cluster.channels()),
            overview: Overview::new(world.duration, cluster.channels(), cluster.nodes().len()),
            detail: Detail::new(),
            signals: Signals::new(cluster, world.duration),
        }
    }

    fn take(&mut self, packet: OwnedPacket) {
        let (mut findings, mut samples) = (Vec::new(), Vec::new());
        self.analyser.packet(&packet.view(), &mut |finding| {
            if finding.kind.is_problem() {
                self.overview
                    .problem(finding.at, packet_channel(&finding, &packet));
            }
            let payloads = finding.payloads.iter();
            samples.extend(
                payloads
                    .filter_map(|(message, bytes)| self.signals.add(packet.at, *message, bytes)),
            );
            // The lanes show the nodes' own view of the rest.
            if !matches!(
                finding.kind,
                FindingKind::Membership | FindingKind::Mode | FindingKind::State
            ) {
                findings.push(Finding {
                    channel: Some(packet_channel(&finding, &packet)),
                    details: Details::new(),
                    payloads: Vec::new(),
                    ..finding
                });
            }
        });
        self.overview.frame(&packet);
        self.detail.frame(packet, findings, samples);
    }

    /// Writes the page for the run that gave `report`.
    ///
    /// # Errors
    ///
    /// If `out` fails.
    pub fn write(mut self, report: &Report, mut out: impl Write) -> io::Result<()> {
        while let Some(packet) = self.merge.pop_earliest() {
            self.take(packet);
        }
        let (cluster, plan) = (self.cluster, self.cluster.plan());
        let (moments, frames) = self.detail.finish();
        // TTP/A's limit is from the master's time. The others are between any two clocks.
        let band = report.skew_limit.map(|limit| match cluster.protocol() {
            Protocol::TtpA => limit,
            _ => limit / 2,
        });
        let story = cluster
            .account(report)
            .into_iter()
            .map(|(at, line)| (at.nanos(), line));
        let design = plan
            .tables
            .iter()
            .map(|table| data::table(&table.title, &table.columns, table.rows.iter()));
        let figures = data::table("Design figures", &[], plan.figures.iter());
        let data = json!({
            "duration": report.duration.nanos(),
            "nodes": cluster.nodes().iter().collect::<Vec<_>>(),
            "channels": cluster.channels(),
            "band": band.map(Time::nanos),
            "violations": report.violations,
            "losses": report.losses,
            "story": data::table("", &[], story),
            "events": data::events(cluster, report),
            "overview": self.overview.to_json(),
            "detail": data::detail(cluster, &moments, frames, report.duration),
            "signals": self.signals.to_json(),
            "picture": data::picture(&plan),
            "results": results(report),
            "design": std::iter::once(figures).chain(design).collect::<Vec<_>>(),
        });

        // One pass over the template, so that no name is ever taken for a placeholder.
        for (index, part) in TEMPLATE.split("@@").enumerate() {
            let text = match part {
                _ if index % 2 == 0 => part.to_owned(),
                "name" => escape(&report.name),
                "summary" => summary(report, frames),
                "style" => STYLE.to_owned(),
                "script" => script(),
                _ => data::embedded(&data),
            };
            out.write_all(text.as_bytes())?;
        }
        out.flush()
    }
}

fn packet_channel(finding: &Finding, packet: &OwnedPacket) -> usize {
    finding.channel.unwrap_or(packet.channel)
}

/// The modules as one script.
fn script() -> String {
    let lines = MODULES
        .iter()
        .flat_map(|module| module.split_inclusive('\n'));
    lines
        .filter(|line| !line.starts_with("import "))
        .map(|line| line.strip_prefix("export ").unwrap_or(line))
        .collect()
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

/// The verdict and the key figures, which need no script.
fn summary(report: &Report, frames: u64) -> String {
    let (class, verdict) = match report.violation_count {
        0 if report.losses.is_empty() => ("good", "✓ Every property held".to_owned()),
        0 => (
            "lost",
            "Sound nodes were harmed, under limits of the protocol".to_owned(),
        ),
        1 => ("bad", "✗ 1 violation".to_owned()),
        count => ("bad", format!("✗ {count} violations")),
    };
    let [sent, delivered, wrong] = report.messages.iter().fold([0; 3], |sums, message| {
        [
            sums[0] + message.sent,
            sums[1] + message.delivered,
            sums[2] + message.wrong,
        ]
    });
    let limit = report.skew_limit.map(|limit| format!("{limit:.3} allowed"));
    let time = |time: Option<Time>| time.map(|time| format!("{time:.3}"));
    let figures = [
        (
            "Worst clock skew",
            Some(format!("{:.2}", report.max_skew)),
            limit,
        ),
        ("Startup", time(report.startup), None),
        ("Slowest failure detection", time(report.detection), None),
        (
            "Messages delivered",
            Some(delivered.to_string()),
            Some(format!("of {sent}; {wrong} wrong")),
        ),
        ("Frames", Some(frames.to_string()), None),
    ];
    let figures = figures.into_iter().filter_map(|(label, value, note)| {
        let note = note.unwrap_or_default();
        Some(format!(
            "<div><dt>{label}</dt><dd>{} <small>{note}</small></dd></div>",
            value?
        ))
    });
    format!(
        "<p class=\"quiet\">{} · {} nodes · {:.3} · seed {}</p>\n\
         <p id=\"verdict\" class=\"{class}\">{verdict}</p>\n<dl id=\"figures\">{}</dl>",
        report.protocol,
        report.nodes.len(),
        report.duration,
        report.seed,
        figures.collect::<String>(),
    )
}

fn results(report: &Report) -> [Value; 2] {
    let nodes = report
        .nodes
        .iter()
        .map(|node| (&node.name, node.state, node.error, &node.mode));
    let messages = report.messages.iter();
    let messages = messages.map(|message| {
        (
            &message.name,
            message.sent,
            message.delivered,
            message.wrong,
        )
    });
    [
        data::table(
            "Nodes at the end",
            &["Node", "State", "Error", "Mode"],
            nodes,
        ),
        data::table(
            "Deliveries",
            &["Message", "Sent", "Delivered", "Wrong"],
            messages,
        ),
    ]
}

impl Trace for Page<'_> {
    fn packet(&mut self, packet: &Packet<'_>) {
        self.merge.push(packet);
        while let Some(packet) = self.merge.pop_settled() {
            self.take(packet);
        }
    }

    fn change(&mut self, _node: Option<usize>, event: &Event) {
        self.detail.change(event.at);
    }

    fn violation(&mut self, violation: &Violation) {
        self.detail.change(violation.at);
    }

    fn deviation(&mut self, at: Time, node: usize, deviation: Offset) {
        self.overview.deviation(at, node, deviation);
        self.detail.reading((at, node, deviation));
    }
}

impl fmt::Debug for Page<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Page").finish_non_exhaustive()
    }
}
