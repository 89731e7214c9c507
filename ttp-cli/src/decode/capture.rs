//! `ttp decode CAPTURE`: feeds a capture file to the cluster's analyser.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use ttp_sim::analysis::{Analyser, Finding, FindingKind};
use ttp_sim::capture::{self, ReadError, Reader, Record};
use ttp_sim::trace::Packet;
use ttp_sim::{Cluster, Protocol, Time};

use super::Arguments;
use super::gaps::{Cause, Gap, Gaps, LONGEST_SILENCE};
use super::listing::Listing;
use super::order::{Captured, Order, WINDOW};
use crate::console;
use crate::outcome::{Failure, Outcome, Verdict, conclude};

/// A packet from a pipe is held back for once to twice this time of waiting.
const PATIENCE: Duration = Duration::from_millis(200);
/// A [`Time`] reaches 213 days. A capture that starts later than this has dates for its times.
const SPAN: Duration = Duration::from_secs(100 * 86_400);

/// How many packets a file's statistics call dropped, or why it cannot be read further.
type End = Result<u64, ReadError>;

/// Hands over packets for as long as they are taken.
fn read(source: impl Read, mut take: impl FnMut(Captured) -> bool) -> End {
    let mut reader = Reader::new(BufReader::with_capacity(1 << 16, source))?;
    while let Some(record) = reader.next_record()? {
        let (bytes, record) = (record.bytes.to_vec(), record.without_bytes());
        if !take(Captured { record, bytes }) {
            break;
        }
    }
    Ok(reader.dropped())
}

struct Session<'a> {
    cluster: &'a dyn Cluster,
    analyser: Box<dyn Analyser + 'a>,
    listing: Listing<'a>,
    precision: Time,
    order: Order,
    gaps: Gaps,
    /// What the findings' times count from.
    origin: Option<Duration>,
    /// The times of this recording's first and latest packet.
    span: Option<(Time, Time)>,
    /// Each channel's latest packet.
    latest: [Option<Captured>; 2],
    /// The only channel that the file has an interface for.
    only_channel: Option<usize>,
    packets: u64,
    /// The link type of a packet that was passed over.
    foreign: Option<u32>,
    /// Each is given once.
    warnings: BTreeSet<String>,
}

impl Session<'_> {
    fn warn(&mut self, warning: &str) {
        if !self.warnings.contains(warning) {
            self.warnings.insert(warning.to_owned());
        }
    }

    fn take(&mut self, packet: Captured) -> Result<(), String> {
        let (protocol, record) = (self.cluster.protocol(), packet.record);
        if record.link_type != capture::link_type(protocol) {
            self.foreign = Some(record.link_type);
            return Ok(());
        }
        if self.order.starts_again(&record) {
            self.release(u64::MAX)?;
            self.report(None);
            self.warn("its times start again, which is taken for another recording; if it is the same one, sort it with reordercap");
            (self.order, self.gaps, self.span, self.latest) = Default::default();
            self.analyser = self.cluster.analyser();
        }
        let precision = self.precision;
        let step = Time::from_nanos(record.resolution.as_nanos() as u64);
        if step * 2 > precision {
            self.warn("its times are too coarse for the cluster's precision, so good frames may count as late");
        }
        // A name needs only a sample to be checked.
        let is_asked = !record.is_named || self.order.taken() < 1000;
        let shown = is_asked.then(|| self.analyser.channel_shown_by(&packet.bytes));
        let before = self.order.push(packet, shown.flatten());
        let cause = match record {
            Record {
                truncated: true, ..
            } => Cause::Truncated,
            Record { dropped: 1.., .. } => Cause::Dropped,
            _ => return self.release(0),
        };
        self.warn(match cause {
            Cause::Truncated => "the snapshot length cut packets short, so they are unchecked",
            _ => "the recorder dropped packets; what that explains counts as unchecked",
        });
        let gap = Gap {
            // The packet before may have been the start of what is lost.
            from: before.unwrap_or_default().saturating_sub(precision.into()),
            until: record.timestamp,
            cause,
            lost: record.dropped.saturating_add(record.truncated.into()),
            aftermath: match protocol {
                Protocol::SafeTime => LONGEST_SILENCE,
                _ => precision.into(),
            },
        };
        let channel = self.order.channel(&record, self.cluster.channels());
        self.gaps.add(channel, gap);
        self.release(0)
    }

    /// Analyses what the window has no room for, and the first `overdue` packets of the recording.
    fn release(&mut self, overdue: u64) -> Result<(), String> {
        while let Some(packet) = self.order.pop(overdue) {
            self.analyse(packet)?;
        }
        Ok(())
    }

    fn analyse(&mut self, captured: Captured) -> Result<(), String> {
        let (record, channels) = (captured.record, self.cluster.channels());
        let origin = *self.origin.get_or_insert(if record.timestamp < SPAN {
            Duration::ZERO
        } else {
            // A slot begins just before its frame.
            Duration::from_secs((record.timestamp - Duration::from_millis(1)).as_secs())
        });
        let Some(at) = record
            .timestamp
            .checked_sub(origin)
            .filter(|at| *at < 2 * SPAN)
        else {
            self.warn("packets from before the first, or over 100 days after it, were passed over");
            return Ok(());
        };
        let mut packet = Packet::new(Time::from_nanos(at.as_nanos() as u64), 0, &captured.bytes);
        packet.garbled = record.garbled;
        let known = self.order.channel(&record, channels);
        self.only_channel = known.filter(|_| record.interfaces < channels);
        if self.only_channel.is_some() {
            self.warn("it has only one of the channels");
        }
        if self.order.is_misnamed(&record) {
            self.warn(
                "an interface's frames have the CRC seed of another channel than its name gives",
            );
        }
        // Only TTP/C's channels never carry the same bytes at the same time.
        let is_alike = |channel| {
            known.map_or(
                self.cluster.protocol() == Protocol::TtpC && !record.garbled,
                |known| known == channel,
            )
        };
        let is_same = |other: &Captured| {
            other.record.timestamp == record.timestamp && other.bytes == captured.bytes
        };
        if self
            .latest
            .iter()
            .zip(0..)
            .any(|(latest, channel)| is_alike(channel) && latest.as_ref().is_some_and(is_same))
        {
            self.warn("packets that it has twice were passed over");
            return Ok(());
        }
        packet.channel = match known {
            Some(channel) => channel,
            None => self.infer_channel(&packet, &record)?,
        };
        self.packets += 1;
        let (first, latest) = self.span.unwrap_or((packet.at, packet.at));
        self.span = Some((first, latest.max(packet.at)));
        let unusable = if packet.at < latest {
            self.warn(&format!("packets are out of order by more than {WINDOW} places, or on a pipe by more than {PATIENCE:?} of waiting, and may have been listed as missing: sort it with reordercap"));
            Some(Cause::OutOfOrder)
        } else {
            record.truncated.then_some(Cause::Truncated)
        };
        if let Some(cause) = unusable {
            let mut finding = Finding::of_packet(self.cluster, &packet);
            (finding.detail, finding.details) = ("a packet".to_owned(), Default::default());
            cause.mark(&mut finding);
            self.listing.add(&finding);
        } else {
            self.listing.add_packet(&packet);
            self.report(Some(&packet));
        }
        if let Some(latest) = self.latest.get_mut(packet.channel) {
            *latest = Some(captured);
        }
        Ok(())
    }

    fn infer_channel(&mut self, packet: &Packet<'_>, record: &Record<'_>) -> Result<usize, String> {
        self.warn("it does not keep the channels apart, so they are inferred; pcapng with an interface for each is exact");
        self.analyser.channel_of(packet).or(record.channel).ok_or_else(|| {
            let protocol = self.cluster.protocol();
            format!("classic pcap does not keep the channels, and {protocol} does not show them: save the capture as pcapng")
        })
    }

    /// Lists what the analyser makes of `packet`, or of the end.
    fn report(&mut self, packet: Option<&Packet<'_>>) {
        let mut list = |mut finding: Finding| {
            // The capture may have begun between the two channels' frames of a slot.
            let is_unheard = self.span.is_some_and(|(first, _)| finding.at <= first)
                || finding
                    .channel
                    .zip(self.only_channel)
                    .is_some_and(|(channel, only)| channel != only);
            // A Safe Time message's age counts from the earlier bus's sync message.
            let is_unaged =
                self.only_channel.is_some() && self.cluster.protocol() == Protocol::SafeTime;
            if is_unheard && finding.kind == FindingKind::Missing
                || is_unaged && finding.kind == FindingKind::Late
            {
                Cause::NotRecorded.mark(&mut finding);
            }
            // A message that lacks its end has the time of its start.
            let now = packet.filter(|_| finding.kind == FindingKind::Bad);
            let at = Duration::from(now.map_or(finding.at, |packet| packet.at));
            self.gaps
                .explain(&mut finding, self.origin.unwrap_or_default() + at);
            self.listing.add(&finding);
        };
        match packet {
            Some(packet) => self.analyser.packet(packet, &mut list),
            None => self.analyser.finish(&mut list),
        }
    }

    /// Takes the packets of a file, and returns how it has ended.
    fn read_file(&mut self, source: impl Read) -> Result<End, String> {
        let mut taken = Ok(());
        let end = read(source, |packet| {
            taken = self.take(packet);
            taken.is_ok() && self.listing.is_heard()
        });
        taken.map(|()| end)
    }

    /// The same for a pipe, where no packet waits long for later ones.
    fn read_pipe(&mut self, source: impl Read + Send + 'static) -> Result<End, String> {
        let (sender, packets) = mpsc::sync_channel(4096);
        let reader = std::thread::spawn(move || read(source, |packet| sender.send(packet).is_ok()));
        let (mut waited, mut overdue) = (Duration::ZERO, 0);
        while self.listing.is_heard() {
            let started = Instant::now();
            let next = packets.recv_timeout(PATIENCE - waited);
            waited += started.elapsed();
            match next {
                Ok(packet) => self.take(packet)?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return reader
                        .join()
                        .map_err(|_| "its reader has failed".to_owned());
                }
            }
            if waited >= PATIENCE {
                waited = Duration::ZERO;
                self.release(std::mem::replace(&mut overdue, self.order.taken()))?;
                self.listing.flush();
            }
        }
        Ok(Ok(0))
    }

    /// Takes how the file has ended. Returns the damage, if there is any after the first packet.
    fn conclude(&mut self, end: End) -> Result<Option<String>, String> {
        self.release(u64::MAX)?;
        self.report(None);
        let (protocol, packets) = (self.cluster.protocol(), self.packets);
        match (end, self.foreign) {
            (Ok(_), Some(other)) if packets == 0 => {
                let own = capture::link_type(protocol);
                return Err(format!("its link type is {other}, but that of a {protocol} cluster is {own}"));
            }
            (Ok(_), None) if packets == 0 => return Err("it holds no packets".to_owned()),
            (Err(error), _) if packets == 0 => return Err(error.to_string()),
            (Err(error @ ReadError::CutOff), _) => self.warn(&format!("{error}, after {packets} packets")),
            (Err(error), _) => return Ok(Some(format!("{error}, after {packets} packets"))),
            (Ok(dropped @ 1..), _) => self.warn(&format!(
                "its statistics say that the recorder dropped {dropped} packets, but not when, so a missing frame may have been sent"
            )),
            (Ok(0), _) => {}
        }
        let is_silent = self
            .latest
            .iter()
            .take(self.cluster.channels())
            .any(Option::is_none);
        if is_silent && self.only_channel.is_none() && self.listing.problems() > 0 {
            self.warn("one channel has no packets: it was dead, or a filter has taken them out");
        }
        if self.foreign.is_some() {
            self.warn("packets of another link type were passed over");
        }
        Ok(None)
    }
}

pub(super) fn run(path: &Path, cluster: &dyn Cluster, arguments: &Arguments) -> Outcome {
    let unusable =
        |cause: String| Failure::input(format!("cannot read {}: {cause}", path.display()));
    let source: Box<dyn Read + Send> = if path == "-" {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).map_err(|error| unusable(error.to_string()))?)
    };
    let mut session = Session {
        cluster,
        analyser: cluster.analyser(),
        listing: Listing::new(cluster, arguments),
        precision: cluster.tolerances().precision,
        order: Order::default(),
        gaps: Gaps::default(),
        origin: None,
        span: None,
        latest: [None, None],
        only_channel: None,
        packets: 0,
        foreign: None,
        warnings: BTreeSet::new(),
    };
    let end = if path != "-" && path.is_file() {
        session.read_file(source)
    } else {
        session.read_pipe(source)
    };
    let damage = end
        .and_then(|end| session.conclude(end))
        .map_err(unusable)?;

    let verdict = Verdict::clean_if(session.listing.problems() == 0);
    for warning in &session.warnings {
        console::warning(format_args!("{}: {warning}", path.display()));
    }
    session.warnings.extend(damage.clone());
    let origin = session.origin.unwrap_or_default();
    let printed = session
        .listing
        .finish(session.packets, origin, &session.warnings);
    damage.map_or_else(
        || conclude(printed, verdict),
        |damage| Err(unusable(damage)),
    )
}
