//! `ttp decode CAPTURE`: feeds a capture file to the cluster's analyser.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;
use std::time::Duration;

use ttp_sim::analysis::Analyser;
use ttp_sim::capture::{self, ReadError, Reader, Record};
use ttp_sim::trace::Packet;
use ttp_sim::{Cluster, Time};

use super::Arguments;
use super::listing::Listing;
use crate::console;
use crate::outcome::{Failure, Outcome, Verdict, conclude};

/// A [`Time`] reaches 213 days. A capture that starts later than this has dates for its times.
const SPAN: Duration = Duration::from_secs(100 * 86_400);

struct Session<'a> {
    cluster: &'a dyn Cluster,
    analyser: Box<dyn Analyser + 'a>,
    listing: Listing<'a>,
    /// What the findings' times count from.
    origin: Option<Duration>,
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

    fn take(&mut self, record: &Record<'_>) -> Result<(), String> {
        let protocol = self.cluster.protocol();
        if record.link_type != capture::link_type(protocol) {
            self.foreign = Some(record.link_type);
            return Ok(());
        }
        let origin = *self.origin.get_or_insert(if record.timestamp < SPAN {
            Duration::ZERO
        } else {
            // The other channel may have a packet from just before.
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
        if record.truncated {
            self.warn("the snapshot length cut packets short, so they count as bad");
        }
        let step = Time::from_nanos(record.resolution.as_nanos() as u64);
        if step * 2 > self.cluster.tolerances().precision {
            self.warn("its times are too coarse for the cluster's precision, so good frames may count as late");
        }

        let mut packet = Packet::new(Time::from_nanos(at.as_nanos() as u64), 0, record.bytes);
        packet.garbled = record.garbled;
        packet.channel = match record.channel {
            Some(channel) => channel,
            None if self.cluster.channels() == 1 => 0,
            None => {
                self.warn("classic pcap does not keep the channels, so they are inferred; pcapng is exact");
                self.analyser.channel_of(&packet).ok_or_else(|| {
                    format!("classic pcap does not keep the channels, and {protocol} does not show them: save the capture as pcapng")
                })?
            }
        };
        self.packets += 1;
        self.listing.add_packet(&packet);
        self.analyser
            .packet(&packet, &mut |finding| self.listing.add(&finding));
        Ok(())
    }

    /// Takes every packet up to the end of the file, or up to where it is damaged.
    fn read(&mut self, source: impl Read) -> Result<(), String> {
        let mut reader = Reader::new(source).map_err(|error| error.to_string())?;
        while self.listing.is_heard() {
            match reader.next_record() {
                Ok(Some(record)) => self.take(&record)?,
                Ok(None) => break,
                Err(error) if self.packets > 0 || matches!(error, ReadError::CutOff) => {
                    self.warn(&format!("{error}, after {} packets", self.packets));
                    break;
                }
                Err(error) => return Err(error.to_string()),
            }
        }
        let protocol = self.cluster.protocol();
        match (self.packets, self.foreign) {
            (0, Some(other)) => {
                let own = capture::link_type(protocol);
                return Err(format!(
                    "its link type is {other}, but that of a {protocol} cluster is {own}"
                ));
            }
            (0, None) => self.warn("it holds no packets"),
            (_, Some(_)) => self.warn("packets of another link type were passed over"),
            (_, None) => {}
        }
        self.analyser
            .finish(&mut |finding| self.listing.add(&finding));
        Ok(())
    }
}

pub(super) fn run(path: &Path, cluster: &dyn Cluster, arguments: &Arguments) -> Outcome {
    let unusable =
        |cause: String| Failure::input(format!("cannot read {}: {cause}", path.display()));
    let source: Box<dyn Read> = if path == "-" {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).map_err(|error| unusable(error.to_string()))?)
    };
    let mut session = Session {
        cluster,
        analyser: cluster.analyser(),
        listing: Listing::new(cluster, arguments),
        origin: None,
        packets: 0,
        foreign: None,
        warnings: BTreeSet::new(),
    };
    session
        .read(BufReader::with_capacity(1 << 16, source))
        .map_err(unusable)?;

    let verdict = Verdict::clean_if(session.listing.problems() == 0);
    let origin = session.origin.unwrap_or_default();
    let printed = session
        .listing
        .finish(session.packets, origin, &session.warnings);
    for warning in &session.warnings {
        console::warning(format_args!("{}: {warning}", path.display()));
    }
    conclude(printed, verdict)
}
