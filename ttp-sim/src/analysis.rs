//! Making sense of captured packets.

use serde::Serialize;

use crate::report::{Details, details, nanos};
use crate::trace::Packet;
use crate::{Cluster, Time};

/// Follows a bus through its packets. Its memory does not grow with their number.
pub trait Analyser {
    /// Takes the next packet, whatever it holds, and passes on what can now be said.
    fn packet(&mut self, packet: &Packet<'_>, findings: &mut dyn FnMut(Finding));

    /// The likeliest channel of the next packet, for a capture that has not kept it. `None`: the
    /// protocol gives no clue.
    fn channel_of(&mut self, _packet: &Packet<'_>) -> Option<usize> {
        None
    }

    /// The channel that these bytes prove to be theirs, whatever came before.
    fn channel_shown_by(&self, _bytes: &[u8]) -> Option<usize> {
        None
    }

    /// Passes on what is still open at the end of the capture.
    fn finish(&mut self, _findings: &mut dyn FnMut(Finding)) {}
}

/// One line of an analysis.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// When, in the capture's time.
    #[serde(rename = "at_ns", serialize_with = "nanos")]
    pub at: Time,
    /// What it is about.
    pub kind: FindingKind,
    /// The channel, if it is about one.
    pub channel: Option<usize>,
    /// The node that sent, or should have.
    pub node: Option<String>,
    /// A few words for people.
    pub detail: String,
    /// Values for programs, such as `messages`.
    #[serde(flatten)]
    pub details: Details,
    /// The messages that came whole, each with its number. Their signals are decoded on demand.
    #[serde(skip)]
    pub(crate) payloads: Vec<(usize, Vec<u8>)>,
}

impl Finding {
    /// What `packet` holds, unjudged: its `bytes`, `garbled` and `fields`.
    pub fn of_packet(cluster: &dyn Cluster, packet: &Packet<'_>) -> Self {
        let fields = cluster.fields(packet);
        let words = fields.iter().map(|(name, value)| match value.as_str() {
            Some(digits) => format!("{name}={digits}"),
            None => format!("{name}={value}"),
        });
        let mut finding = Self::new(
            packet.at,
            FindingKind::Packet,
            words.collect::<Vec<_>>().join(" "),
        );
        finding.channel = Some(packet.channel);
        finding.details = details([
            ("bytes", hex::encode(packet.bytes).into()),
            ("garbled", packet.garbled.into()),
            ("fields", fields.into()),
        ]);
        finding
    }

    /// The same finding with the signals of its messages, in words and as `signals`; `None` if
    /// they have none.
    pub fn with_signals(&self, cluster: &dyn Cluster) -> Option<Self> {
        let (mut words, mut messages) = (Vec::new(), Details::new());
        for (message, bytes) in &self.payloads {
            let (name, layout) = (
                cluster.messages().name(*message),
                &cluster.layouts()[*message],
            );
            let texts = layout.signals().iter();
            let texts =
                texts.map(|signal| format!("{} = {}", signal.name, signal.text(signal.raw(bytes))));
            if !layout.signals().is_empty() {
                words.push(format!("; {name}: {}", Vec::from_iter(texts).join(", ")));
                messages.insert(
                    name.to_owned(),
                    crate::signals::decode(layout, bytes).into(),
                );
            }
        }
        (!words.is_empty()).then(|| {
            let mut finding = self.clone();
            finding.detail.extend(words);
            finding
                .details
                .insert("signals".to_owned(), messages.into());
            finding
        })
    }

    pub(crate) fn new(at: Time, kind: FindingKind, detail: impl Into<String>) -> Self {
        Self {
            at,
            kind,
            channel: None,
            node: None,
            detail: detail.into(),
            details: Details::new(),
            payloads: Vec::new(),
        }
    }
}

/// What a finding is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum FindingKind {
    /// A good frame.
    Frame,
    /// A frame that cannot be checked yet.
    Unchecked,
    /// An expected frame did not come.
    Missing,
    /// A frame came outside its window, early or late.
    Late,
    /// A frame failed a check.
    Bad,
    /// The members have changed.
    Membership,
    /// The mode has changed.
    Mode,
    /// The analyser has found or lost the schedule, or a connection has opened or closed.
    State,
    /// A packet as it was captured. No analyser reports it; see [`Finding::of_packet`].
    Packet,
}

impl FindingKind {
    /// The kind's name in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Frame => "frame",
            Self::Unchecked => "unchecked",
            Self::Missing => "missing",
            Self::Late => "late",
            Self::Bad => "bad",
            Self::Membership => "membership",
            Self::Mode => "mode",
            Self::State => "state",
            Self::Packet => "packet",
        }
    }

    /// Whether something was wrong on the bus.
    pub const fn is_problem(self) -> bool {
        matches!(self, Self::Missing | Self::Late | Self::Bad)
    }
}

impl Serialize for FindingKind {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
