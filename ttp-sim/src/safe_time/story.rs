//! The layer's reports as changes, for a run and for a live node, and a run's story.

use std::collections::BTreeMap;

use safe_time_layer::{ChannelState, ClockState, LostSync, Origin};

use super::{Design, End};
use crate::Time;
use crate::report::{Change, Report, details};

pub(super) fn state_name(state: ClockState) -> &'static str {
    match state {
        ClockState::Unsynchronised => "unsynchronised",
        ClockState::Synchronised => "synchronised",
        ClockState::ReferenceSynchronise | ClockState::ReferenceRunning => "reference",
        ClockState::Isolated | ClockState::ReferenceFailure => "isolated",
    }
}

pub(super) fn cause_name(cause: LostSync) -> &'static str {
    match cause {
        LostSync::ReferenceTimeNotIncreasing => "reference-time",
        LostSync::LocalTimeNotIncreasing => "local-time",
        LostSync::ShortTermDrift => "short-term-drift",
        LostSync::TooFewMessages => "message-count",
        LostSync::LongTermDrift => "long-term-drift",
        LostSync::ResynchronisationTimeout => "resynchronisation",
        LostSync::SendTimeMissing => "send-time",
        LostSync::SyncNumberExhausted => "sync-number",
        _ => "failure",
    }
}

/// What a report of `node` changes, if anything.
pub(super) fn change(
    design: &Design,
    node: usize,
    report: safe_time_layer::Report,
) -> Option<Change> {
    use safe_time_layer::Report::{
        Channel, Clock, Prefix, Rejected, SendTimeMissing, SynchronisationRestarted,
        UnexpectedReference,
    };
    let label = |channel: safe_time_layer::ChannelId| {
        let port = design.port(End {
            node,
            port: channel.0.into(),
        });
        let peer = port.source.map(|source| design.names.name(source.node));
        let (kind, words) = match (port.connection, peer) {
            (Some(_), Some(peer)) => ("connection", format!("connection with {peer}")),
            (_, Some(peer)) => ("multicast", format!("multicast from {peer}")),
            (_, None) => ("multicast", "multicast".to_owned()),
        };
        (
            kind,
            format!("{words} on SAP {:02X}h", port.sap),
            details([("peer", peer.into()), ("sap", port.sap.into())]),
        )
    };
    Some(match report {
        Clock {
            state: ClockState::ReferenceRunning,
            ..
        } => Change::other("clock", "the start-up of the Reference Clock ends"),
        Clock { state, cause, .. } => Change::State {
            state: state_name(state),
            error: cause.map(cause_name),
        },
        SynchronisationRestarted(cause) => {
            Change::other("clock", format!("synchronisation starts again: {cause}"))
        }
        SendTimeMissing => Change::other(
            "clock",
            "a sync message waits for the send time of the last",
        ),
        Channel {
            channel,
            state,
            closure,
            ..
        } => {
            let (kind, label, mut values) = label(channel);
            values.extend(details([
                ("state", state.name().into()),
                ("reason", closure.map(|closure| closure.reason.0).into()),
            ]));
            let why = closure.map(|closure| {
                format!(
                    ": {}{}",
                    if closure.origin == Origin::Peer {
                        "the peer says "
                    } else {
                        ""
                    },
                    closure.reason
                )
            });
            Change::Other {
                kind,
                detail: format!("{label} is {state}{}", why.unwrap_or_default()),
                details: values,
            }
        }
        Rejected { channel, why, .. } => {
            let (_, label, details) = label(channel);
            Change::Other {
                kind: "rejected",
                detail: format!("{label} refuses a message: {why}"),
                details,
            }
        }
        Prefix {
            channel,
            prefix: [x, y, z],
            ..
        } => {
            let whose =
                channel.map_or("the Reference Clock".to_owned(), |channel| label(channel).1);
            Change::other("prefix", format!("{whose} announces version {x}.{y}.{z}"))
        }
        UnexpectedReference {
            sender, expected, ..
        } => Change::other(
            "clock",
            format!(
                "sync messages come from address {sender}, and the Reference Clock is expected at {expected}"
            ),
        ),
        _ => return None,
    })
}

/// Clock states, faults and connections that open or close. What repeats is told once.
pub(super) fn story(report: &Report) -> Vec<(Time, String)> {
    const MOST: usize = 40;
    let mut lines: Vec<(Time, String, usize)> = Vec::new();
    let mut told: BTreeMap<String, usize> = BTreeMap::new();
    for event in &report.events {
        let repeats = match &event.change {
            Change::State {
                state: "unsynchronised",
                ..
            } if event.at == Time::ZERO => continue,
            Change::State { .. } | Change::Fault { .. } => false,
            Change::Other {
                kind: "connection",
                details,
                ..
            } if details["state"] != ChannelState::Connecting.name() => {
                details["state"] != ChannelState::Running.name()
            }
            _ => continue,
        };
        let line = format!(
            "{}: {}",
            event.node.as_deref().unwrap_or("bus"),
            event.change
        );
        match told.get(&line).filter(|_| repeats) {
            Some(&earlier) => lines[earlier].2 += 1,
            None => {
                told.insert(line.clone(), lines.len());
                lines.push((event.at, line, 1));
            }
        }
    }
    let mut story: Vec<(Time, String)> = lines
        .into_iter()
        .map(|(at, line, times)| {
            (
                at,
                if times > 1 {
                    format!("{line} ({times} times)")
                } else {
                    line
                },
            )
        })
        .collect();
    if story.len() > MOST {
        let skipped = MOST / 2..story.len() - MOST / 2;
        let note = (
            story[skipped.start].0,
            format!("... {} more changes", skipped.len()),
        );
        story.splice(skipped, [note]);
    }
    story
}
