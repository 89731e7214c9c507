//! Prints an analyser's findings as they come, as lines or as one JSON object.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufWriter, Stdout, Write};
use std::time::Duration;

use anstream::AutoStream;
use anstyle::Style;
use serde_json::json;
use ttp_sim::Cluster;
use ttp_sim::analysis::{Finding, FindingKind};
use ttp_sim::trace::Packet;
use unicode_width::UnicodeWidthStr;

use super::Arguments;
use crate::console::{BAD, GOOD, HEADING};

/// The counts that are given even if they are zero.
const COUNTED: [FindingKind; 5] = [
    FindingKind::Frame,
    FindingKind::Unchecked,
    FindingKind::Missing,
    FindingKind::Late,
    FindingKind::Bad,
];

pub(super) struct Listing<'a> {
    cluster: &'a dyn Cluster,
    arguments: &'a Arguments,
    colour: bool,
    name_width: usize,
    out: BufWriter<Stdout>,
    /// Nothing is printed before the first finding, so an unusable capture leaves no half object.
    listed: u64,
    counts: BTreeMap<FindingKind, u64>,
    outcome: io::Result<()>,
}

impl<'a> Listing<'a> {
    pub(super) fn new(cluster: &'a dyn Cluster, arguments: &'a Arguments) -> Self {
        Self {
            cluster,
            arguments,
            colour: AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never,
            name_width: cluster.nodes().iter().map(str::width).max().unwrap_or(0),
            out: BufWriter::with_capacity(1 << 16, io::stdout()),
            listed: 0,
            counts: COUNTED.into_iter().map(|kind| (kind, 0)).collect(),
            outcome: Ok(()),
        }
    }

    /// Whether the output still has a reader.
    pub(super) fn is_heard(&self) -> bool {
        self.outcome.is_ok()
    }

    pub(super) fn flush(&mut self) {
        if self.is_heard() {
            self.outcome = self.out.flush();
        }
    }

    pub(super) fn problems(&self) -> u64 {
        let problems = self.counts.iter().filter(|(kind, _)| kind.is_problem());
        problems.map(|(_, count)| count).sum()
    }

    pub(super) fn add(&mut self, finding: &Finding) {
        *self.counts.entry(finding.kind).or_default() += 1;
        let routine = matches!(finding.kind, FindingKind::Frame | FindingKind::Unchecked);
        if self.is_heard() && !(self.arguments.brief && routine) {
            let explained = finding.with_signals(self.cluster);
            self.outcome = self.print(explained.as_ref().unwrap_or(finding));
            self.listed += 1;
        }
    }

    pub(super) fn add_packet(&mut self, packet: &Packet<'_>) {
        if self.is_heard() && self.arguments.fields {
            self.outcome = self.print(&Finding::of_packet(self.cluster, packet));
            self.listed += 1;
        }
    }

    fn style(&self, style: Style) -> Style {
        if self.colour { style } else { Style::new() }
    }

    fn open_object(&mut self) -> io::Result<()> {
        let (protocol, name) = (self.cluster.protocol().name(), json!(self.cluster.name()));
        write!(
            self.out,
            r#"{{"protocol":"{protocol}","name":{name},"findings":["#
        )
    }

    fn print(&mut self, finding: &Finding) -> io::Result<()> {
        if self.arguments.json {
            match self.listed {
                0 => self.open_object()?,
                _ => self.out.write_all(b",")?,
            }
            return Ok(serde_json::to_writer(&mut self.out, finding)?);
        }
        let style = self.style(match finding.kind {
            FindingKind::Frame | FindingKind::Unchecked | FindingKind::Packet => Style::new(),
            kind if kind.is_problem() => BAD,
            _ => HEADING,
        });
        let (nanos, node) = (finding.at.nanos(), finding.node.as_deref().unwrap_or(""));
        writeln!(
            self.out,
            "{:5}.{:09}  {:3}  {node}{:gap$}  {style}{:10}{style:#}  {}",
            nanos / 1_000_000_000,
            nanos % 1_000_000_000,
            finding
                .channel
                .map(|channel| format!("ch{channel}"))
                .unwrap_or_default(),
            "",
            finding.kind.name(),
            finding.detail,
            gap = self.name_width.saturating_sub(node.width()),
        )
    }

    pub(super) fn finish(
        mut self,
        packets: u64,
        origin: Duration,
        warnings: &BTreeSet<String>,
    ) -> io::Result<()> {
        std::mem::replace(&mut self.outcome, Ok(()))?;
        let problems = self.problems();
        if self.arguments.json {
            if self.listed == 0 {
                self.open_object()?;
            }
            let (counts, origin, warnings) =
                (json!(self.counts), origin.as_secs(), json!(warnings));
            writeln!(
                self.out,
                r#"],"origin_s":{origin},"packets":{packets},"counts":{counts},"problems":{problems},"warnings":{warnings}}}"#
            )?;
            return self.out.flush();
        }
        if !origin.is_zero() {
            writeln!(
                self.out,
                "\nTimes count from {} s after 1970.",
                origin.as_secs()
            )?;
        }
        let [good, unchecked, missing, late, bad] = COUNTED.map(|kind| self.counts[&kind]);
        let style = self.style(if problems == 0 { GOOD } else { BAD });
        writeln!(
            self.out,
            "\n{packets} packets: {good} good frames, {unchecked} unchecked; \
             {style}{missing} missing, {late} late, {bad} bad.{style:#}"
        )?;
        self.out.flush()
    }
}
