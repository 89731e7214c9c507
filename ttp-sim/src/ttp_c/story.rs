//! The story of a run, from its events.

use std::collections::BTreeMap;

use super::Network;
use crate::report::{Change, Event, Report};
use crate::{Cluster, Time};

/// The nodes see one change within a round, and it is told once.
struct Teller {
    lines: Vec<(Time, String)>,
    round: Time,
    /// The latest lost member, its line, and the nodes that have dropped it.
    loss: Option<(String, usize, Vec<String>)>,
}

impl Teller {
    /// `node`, one of so many active `others`, has dropped `member`.
    fn dropped(&mut self, at: Time, member: &str, node: &str, others: usize) {
        let same = self
            .loss
            .take()
            .filter(|(lost, line, _)| lost == member && at - self.lines[*line].0 < self.round / 2);
        let (_, line, nodes) = self.loss.insert(same.unwrap_or_else(|| {
            self.lines.push((at, String::new()));
            (member.to_owned(), self.lines.len() - 1, Vec::new())
        }));
        nodes.push(node.to_owned());
        self.lines[*line].1 = match &nodes[..] {
            all if all.len() >= others => format!("the others drop {member}"),
            [one] => format!("only {one} drops {member}"),
            some => format!("only {} drop {member}", some.join(", ")),
        };
    }

    fn once(&mut self, at: Time, line: String) {
        if !self
            .lines
            .iter()
            .rev()
            .take_while(|(then, _)| at - *then < self.round)
            .any(|(_, told)| *told == line)
        {
            self.lines.push((at, line));
        }
    }
}

/// What has been told of a node.
#[derive(Clone, Default)]
struct Told<'a> {
    state: &'a str,
    was_active: bool,
    mode: Option<&'a str>,
    members: &'a [String],
}

pub(super) fn story(network: &Network, report: &Report) -> Vec<(Time, String)> {
    let mut teller = Teller {
        lines: Vec::new(),
        round: network.round(),
        loss: None,
    };
    let mut nodes = vec![Told::default(); network.nodes().len()];
    let (mut bus, mut active, mut units) = (Told::default(), Vec::<&str>::new(), BTreeMap::new());
    for (index, event) in report.events.iter().enumerate() {
        let name = event.node.as_deref().unwrap_or("the bus");
        let told = event
            .node
            .as_ref()
            .and_then(|name| network.nodes().find(name).ok())
            .map_or(&mut bus, |node| &mut nodes[node]);
        let line = match &event.change {
            Change::State { state, error } => {
                active.retain(|node| *node != name);
                active.extend((*state == "active").then_some(name));
                tell_state(name, state, *error, told)
            }
            Change::Mode { mode } => told
                .mode
                .replace(mode)
                .map(|_| format!("the cluster changes to mode {mode}")),
            Change::Membership { membership } => {
                let before = std::mem::replace(&mut told.members, membership);
                if told.state == "active" {
                    let lost = before.iter().filter(|member| !membership.contains(member));
                    for member in lost.filter(|member| *member != name) {
                        let others = active.iter().filter(|node| *node != member).count();
                        teller.dropped(event.at, member, name, others);
                    }
                }
                None
            }
            Change::Fault {
                fault: "crash",
                active,
                ..
            } => Some(format!(
                "{name} {}",
                if *active {
                    "loses power"
                } else {
                    "gets power again"
                }
            )),
            Change::Fault {
                fault: "noise",
                channel,
                active,
            } => Some(tell_noise(
                report,
                &report.events[..index],
                *channel,
                *active,
            )),
            Change::Fault { .. } => Some(format!("{name}: {}", event.change)),
            Change::Other {
                kind: "unit",
                detail,
                details,
            } => {
                let unit = details.get("unit").and_then(|unit| unit.as_str());
                (units.insert(unit, detail) != Some(detail)).then(|| detail.clone())
            }
            Change::Other { detail, .. } => Some(format!("{name} {detail}")),
        };
        line.into_iter()
            .for_each(|line| teller.once(event.at, line));
    }
    if let Some(offset) = report
        .details
        .get("outside_clock")
        .and_then(|clock| clock["max_offset_ns"].as_u64())
    {
        teller.once(
            report.duration,
            format!(
                "the global time has stayed within {:.2} of the outside clock",
                Time::from_nanos(offset)
            ),
        );
    }
    teller.lines
}

fn tell_state<'a>(
    name: &str,
    state: &'a str,
    error: Option<&str>,
    told: &mut Told<'a>,
) -> Option<String> {
    let before = std::mem::replace(&mut told.state, state);
    if matches!(state, "off" | "freeze") {
        (told.mode, told.members) = (None, &[]);
    }
    let cause = error
        .map(|error| {
            format!(" after a {error} error")
                .replace("a a", "an a")
                .replace("a i", "an i")
        })
        .unwrap_or_default();
    match (before, state) {
        (_, "cold-start") => Some(format!("{name} cold starts")),
        (_, "freeze") => Some(format!("{name} freezes{cause}")),
        ("cold-start", "active") if !std::mem::replace(&mut told.was_active, true) => {
            Some(format!("{name} has been answered, and is active"))
        }
        (_, "active") => Some(format!(
            "{name} {}",
            if std::mem::replace(&mut told.was_active, true) {
                "rejoins"
            } else {
                "joins"
            }
        )),
        ("active" | "passive", "passive") => Some(format!("{name} is silent{cause}")),
        _ => None,
    }
}

fn tell_noise(report: &Report, earlier: &[Event], channel: Option<usize>, active: bool) -> String {
    let what = channel.map_or("the whole bus".to_owned(), |channel| {
        format!("channel {channel}")
    });
    if active {
        return format!("{what} fails with noise");
    }
    let during = earlier.iter().rev().take_while(|event| {
        !matches!(
            event.change,
            Change::Fault {
                fault: "noise",
                active: true,
                ..
            }
        )
    });
    let quiet = during
        .filter(|event| {
            matches!(
                event.change,
                Change::Membership { .. } | Change::State { .. }
            )
        })
        .count()
        == 0;
    let running = report.startup.is_some();
    format!(
        "{what} is back{}",
        if quiet && running {
            "; no slot and no member was lost"
        } else {
            ""
        }
    )
}
