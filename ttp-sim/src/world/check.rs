//! Whether a world that a program has built is one that a cluster file could state.

use super::{Dialect, Fault, Request, World};
use crate::{Diagnostic, Offset};

impl World {
    /// The first thing in this world that would have no effect, or no meaning.
    pub(crate) fn check(&self, dialect: &Dialect<'_>) -> Result<(), Diagnostic> {
        let (count, refuse) = (dialect.nodes.len(), |error| Err(Diagnostic::new(error)));
        if self.nodes.len() != count {
            let own = self.nodes.len();
            return refuse(format!(
                "the world has {own} nodes, and the cluster {count}"
            ));
        }
        for (node, name) in self.nodes.iter().zip(dialect.nodes.iter()) {
            let drifts = [node.drift_ppm, node.guardian_drift_ppm];
            if !(drifts.iter().all(|ppm| ppm.abs() <= 5e5) && node.ramp_ppm_per_s.abs() <= 1e7) {
                return refuse(format!(
                    "`{name}` must drift by at most 500,000 ppm, and ramp by at most 10,000,000 ppm/s"
                ));
            }
        }
        for command in &self.commands {
            let error = match (&command.request, dialect.modes) {
                _ if command.node >= count => format!("there is no node {}", command.node),
                (Request::Mode(mode), Some(modes)) => match modes.find(mode) {
                    Ok(_) => continue,
                    Err(error) => error.to_string(),
                },
                (request, _) if !dialect.reconfigurable => {
                    format!("this protocol has no {request:?}")
                }
                (Request::Role(role), _) if dialect.nodes.find(role).is_err() => {
                    format!("there is no node `{role}`")
                }
                _ => continue,
            };
            return refuse(format!("the command at {}: {error}", command.at));
        }
        match (self.faults.iter()).find_map(|fault| Some((fault, fault.flaw(dialect)?))) {
            Some((fault, (_, error))) => Err(fault.refusal(&error)),
            None => Ok(()),
        }
    }
}

impl Fault {
    pub(crate) fn refusal(&self, error: &str) -> Diagnostic {
        let kind = self.kind.name();
        Diagnostic::new(format!("the `{kind}` fault at {}: {error}", self.at))
    }

    /// The key that is wrong, and why.
    pub(super) fn flaw(&self, dialect: &Dialect<'_>) -> Option<(&'static str, String)> {
        let (keys, name) = (self.kind.keys(), self.kind.name());
        if let Some((_, reason)) = dialect.refused.iter().find(|(kind, _)| *kind == self.kind) {
            return Some((
                "kind",
                format!("`{name}` cannot be simulated here: {reason}"),
            ));
        }
        let given = [
            ("until", self.until.is_some()),
            ("node", self.node.is_some()),
            ("channel", self.channel.is_some()),
            ("receivers", self.receivers.is_some()),
            ("by", self.by != Offset::ZERO),
            ("probability", self.probability != 1.0),
        ];
        let mut nodes = self.node.iter().chain(self.receivers.iter().flatten());
        let (key, error) = if let Some((key, _)) =
            (given.iter()).find(|(key, is_given)| *is_given && !keys.contains(key))
        {
            (*key, format!("it takes no `{key}`"))
        } else if keys.contains(&"node") && self.node.is_none() {
            ("node", "it needs a `node`".to_owned())
        } else if let Some(node) = nodes.find(|node| **node >= dialect.nodes.len()) {
            ("node", format!("there is no node {node}"))
        } else if let Some(channel) = self.channel.filter(|channel| *channel >= dialect.channels) {
            ("channel", format!("there is no channel {channel}"))
        } else if !(0.0..=1.0).contains(&self.probability) {
            ("probability", "`probability` is from 0 to 1".to_owned())
        } else if self.until.is_some_and(|until| until <= self.at) {
            ("until", "`until` must be later than `at`".to_owned())
        } else if self
            .every
            .is_some_and(|every| self.at + every <= self.end())
        {
            let error = "a fault must end before it comes again: `until` must be less than `every` after `at`";
            ("every", error.to_owned())
        } else if self.times.is_some() && self.every.is_none() {
            ("times", "`times` needs `every`".to_owned())
        } else if self.times == Some(0) {
            ("times", "`times` must be 1 or more".to_owned())
        } else {
            return None;
        };
        Some((key, error))
    }
}
