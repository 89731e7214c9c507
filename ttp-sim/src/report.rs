//! The outcome of a run. Serialised, it is the output of `ttp sim --json`.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Serialize, Serializer};
use serde_json::Map;
pub use serde_json::Value;

use crate::Time;

pub(crate) const UNRECORDED: &str = "unrecorded_events";

/// Values that only one protocol has. In JSON they stand beside the common ones.
pub type Details = Map<String, Value>;

pub(crate) fn details<const N: usize>(entries: [(&str, Value); N]) -> Details {
    entries
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value))
        .collect()
}

pub(crate) fn nanos<S: Serializer>(time: &Time, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_u64(time.nanos())
}

pub(crate) fn optional_nanos<S: Serializer>(
    time: &Option<Time>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    time.map(Time::nanos).serialize(serializer)
}

/// What happened in one run. All times are true times.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The protocol's name.
    pub protocol: &'static str,
    /// The cluster's name.
    pub name: String,
    /// How long the run was.
    #[serde(rename = "duration_ns", serialize_with = "nanos")]
    pub duration: Time,
    /// Whether its trace or a host's error ended it early. What is checked at the end of a run is then unchecked.
    pub interrupted: bool,
    /// The run's seed.
    pub seed: u64,
    /// The first few violations of each property.
    pub violations: Vec<Violation>,
    /// How many violations there were in all.
    pub violation_count: u64,
    /// The sound nodes that were harmed where the protocol promises nothing, once for each limit.
    pub losses: Vec<Loss>,
    /// What is no violation, but is likely a mistake in a host or in the world.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The largest difference between two synchronised clocks.
    #[serde(rename = "max_skew_ns", serialize_with = "nanos")]
    pub max_skew: Time,
    /// How large the skew may be.
    #[serde(rename = "skew_limit_ns", serialize_with = "optional_nanos")]
    pub skew_limit: Option<Time>,
    /// How long the cluster took to start, as the protocol's guide defines it.
    #[serde(rename = "startup_ns", serialize_with = "optional_nanos")]
    pub startup: Option<Time>,
    /// The longest time from a node's failure until the others knew of it.
    #[serde(rename = "detection_ns", serialize_with = "optional_nanos")]
    pub detection: Option<Time>,
    /// Each node at the end of the run.
    pub nodes: Vec<NodeReport>,
    /// What became of each message.
    pub messages: Vec<MessageReport>,
    /// The changes, in order, up to [a limit](Self::unrecorded_events).
    pub events: Vec<Event>,
    /// How often each state, transition and other point of interest was reached.
    pub reached: BTreeMap<&'static str, u64>,
    /// The protocol's own results, such as `connections`.
    #[serde(flatten)]
    pub details: Details,
}

impl Report {
    /// Whether no property was violated. There may be [`losses`](Self::losses) all the same.
    pub fn is_clean(&self) -> bool {
        self.violation_count == 0
    }

    /// How many changes [`events`](Self::events) has no room for. It takes 100,000, where a
    /// membership counts once more for every four members, and then as many more changes of state.
    pub fn unrecorded_events(&self) -> u64 {
        self.details
            .get(UNRECORDED)
            .and_then(Value::as_u64)
            .unwrap_or(0)
    }

    /// Whether `property` was violated.
    pub fn violates(&self, property: &str) -> bool {
        self.violations
            .iter()
            .any(|violation| violation.property == property)
    }

    /// The properties that were violated, each once, in alphabetical order.
    pub fn violated(&self) -> Vec<&'static str> {
        let properties = self.violations.iter().map(|violation| violation.property);
        BTreeSet::from_iter(properties).into_iter().collect()
    }

    /// The node called `name`.
    pub fn node(&self, name: &str) -> Option<&NodeReport> {
        self.nodes.iter().find(|node| node.name == name)
    }

    /// The message called `name`.
    pub fn message(&self, name: &str) -> Option<&MessageReport> {
        self.messages.iter().find(|message| message.name == name)
    }

    /// The states that the node called `name` entered, and when.
    pub fn states<'a>(&'a self, name: &'a str) -> impl Iterator<Item = (Time, &'static str)> + 'a {
        self.events
            .iter()
            .filter_map(move |event| match event.change {
                Change::State { state, .. } if event.node.as_deref() == Some(name) => {
                    Some((event.at, state))
                }
                _ => None,
            })
    }
}

/// A promise of the protocol that did not hold.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Violation {
    /// When the checker saw it.
    #[serde(rename = "at_ns", serialize_with = "nanos")]
    pub at: Time,
    /// The checker's name.
    pub property: &'static str,
    /// What it saw.
    pub detail: String,
}

/// Harm to a sound node that a limit of the protocol explains.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Loss {
    /// When it first happened.
    #[serde(rename = "at_ns", serialize_with = "nanos")]
    pub at: Time,
    /// The node's name.
    pub node: String,
    /// The limit's name. The protocol's guide explains it.
    pub limit: &'static str,
    /// What happened to the node.
    pub detail: String,
}

/// A node at the end of a run.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct NodeReport {
    /// Its name.
    pub name: String,
    /// Its protocol state, or `off`.
    pub state: &'static str,
    /// The error that it shows its host.
    pub error: Option<&'static str>,
    /// The mode that it is in.
    pub mode: Option<String>,
    /// The nodes that it takes for members.
    pub membership: Vec<String>,
    /// The protocol's own values.
    #[serde(flatten)]
    pub details: Details,
}

/// What became of one message.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct MessageReport {
    /// Its name.
    pub name: String,
    /// Transmissions.
    pub sent: u64,
    /// Transmissions that reached at least one other host intact.
    pub delivered: u64,
    /// Deliveries marked good that differ from what was sent.
    pub wrong: u64,
}

/// One change.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// When.
    #[serde(rename = "at_ns", serialize_with = "nanos")]
    pub at: Time,
    /// Where. `None` is the bus.
    pub node: Option<String>,
    /// What.
    #[serde(flatten)]
    pub change: Change,
}

/// What can change.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Change {
    /// The node's protocol state.
    #[non_exhaustive]
    State {
        /// The new state, or `off`.
        state: &'static str,
        /// The error that led to it.
        error: Option<&'static str>,
    },
    /// Whom the node takes for members.
    #[non_exhaustive]
    Membership {
        /// Their names.
        membership: Vec<String>,
    },
    /// The node's mode.
    #[non_exhaustive]
    Mode {
        /// Its name.
        mode: String,
    },
    /// A fault of the world starts or ends.
    #[non_exhaustive]
    Fault {
        /// Its kind.
        fault: &'static str,
        /// The one channel that it affects.
        channel: Option<usize>,
        /// Whether it starts.
        active: bool,
    },
    /// A change that only one protocol knows.
    #[serde(untagged)]
    #[non_exhaustive]
    Other {
        /// A word for it.
        kind: &'static str,
        /// A few words for people.
        detail: String,
        /// Values for programs.
        #[serde(flatten)]
        details: Details,
    },
}

impl Change {
    pub(crate) fn other(kind: &'static str, detail: impl Into<String>) -> Self {
        Self::Other {
            kind,
            detail: detail.into(),
            details: Details::new(),
        }
    }
}

impl std::fmt::Display for Change {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::State { state, error: None } => f.write_str(state),
            Self::State {
                state,
                error: Some(error),
            } => write!(f, "{state} ({error} error)"),
            Self::Membership { membership } => write!(f, "members: {}", membership.join(", ")),
            Self::Mode { mode } => write!(f, "mode {mode}"),
            Self::Fault {
                fault,
                channel,
                active,
            } => {
                let channel = channel
                    .map(|channel| format!(" on channel {channel}"))
                    .unwrap_or_default();
                write!(
                    f,
                    "{fault}{channel} {}",
                    if *active { "starts" } else { "ends" }
                )
            }
            Self::Other { detail, .. } => f.write_str(detail),
        }
    }
}
