//! The story of a run in a few lines.

use ttp_a::diagnostic::Alias;

use crate::Time;
use crate::report::{Change, Report};

/// A run that flaps has thousands of changes. The JSON keeps them all.
const MAX_LINES: usize = 40;

pub(super) fn stale(alias: Alias) -> Change {
    let detail = format!(
        "alias {} follows another schedule, and is held back",
        alias.get()
    );
    Change::other("stale", detail)
}

pub(super) fn no_echo() -> Change {
    Change::other("no-echo", "does not hear its own characters")
}

pub(super) fn story(
    design: &ttp_medl::rodl::compile::Design,
    report: &Report,
) -> Vec<(Time, String)> {
    let mut lines = Vec::new();
    let (mut masters, mut members) = (Vec::new(), Vec::new());
    for event in &report.events {
        let node = event.node.as_deref().unwrap_or("the bus");
        let was_master = masters.contains(&node);
        if let Change::State { state, .. } = event.change {
            masters.retain(|master| *master != node);
            masters.extend((state == "master").then_some(node));
        }
        let was_synchronised = || {
            report
                .states(node)
                .take_while(|(at, _)| *at < event.at)
                .last()
                .is_some_and(|(_, state)| state == "synchronised")
        };
        let line = match &event.change {
            Change::State {
                state: "master", ..
            } => format!("{node} becomes the master"),
            Change::State {
                state: "shadow", ..
            } if was_master => format!("{node} gives way, and is a shadow"),
            Change::State {
                state: "synchronised",
                ..
            } => format!("{node} is synchronised"),
            Change::State {
                state: "unsynchronised",
                ..
            } if was_synchronised() => format!("{node} has lost the master"),
            Change::State {
                state: "shadow" | "unsynchronised",
                ..
            } if event.at > Time::ZERO => format!("{node} gets power"),
            Change::Membership { membership } if was_master && *membership != members => {
                members.clone_from(membership);
                let heard = if members.is_empty() {
                    "nobody".to_owned()
                } else {
                    members.join(", ")
                };
                format!("{node} hears {heard}")
            }
            Change::Mode { mode } if was_master => format!("{node} changes to mode {mode}"),
            Change::Fault { .. } | Change::Other { .. } => format!("{node}: {}", event.change),
            _ => continue,
        };
        if lines.len() == MAX_LINES {
            lines.push((
                event.at,
                "and more changes, which the JSON lists".to_owned(),
            ));
            break;
        }
        lines.push((event.at, line));
    }
    for fusion in report
        .details
        .get("fusions")
        .and_then(|fusions| fusions.as_array())
        .into_iter()
        .flatten()
    {
        let name = fusion["name"].as_str().unwrap_or_default();
        let of = design.fusions().iter().find(|fusion| fusion.name == name);
        let range = of.and_then(|fusion| design.messages()[fusion.inputs[0]].range);
        let line = match fusion["value"].as_f64() {
            Some(value) => format!(
                "{name} is fused to {}, at confidence {}",
                super::decode::rounded(value, range),
                fusion["confidence"]
            ),
            None => format!("{name} has no fused value"),
        };
        lines.push((report.duration, line));
    }
    lines
}
