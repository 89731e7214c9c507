//! What a schedule that fits can still get wrong, told in terms of the cluster file.

use std::format;
use std::prelude::rust_2024::*;

use super::Schedule;
use super::precision::achievable_precision;
use super::timing::{longest_propagation, nearest};
use crate::cluster::{Diagnostic, Time};
use crate::medl::Correction;
use crate::medl::design::{Access, Design};
use crate::medl::verify::{Breach, Rule};

/// AS6003 Table B1.
const MAX_PROPAGATION: Time = Time::from_nanos(25_600);
/// Layouts are found by 24-bit offsets.
const MAX_PLACEMENTS: usize = 700_000;

pub(super) fn check_design(design: &Design) -> Result<(), Diagnostic> {
    if design
        .nodes
        .iter()
        .filter(|node| node.access == Access::Own)
        .count()
        < 2
    {
        return Err(design
            .place
            .error("a cluster needs two nodes with a slot of their own")
            .with_help("add `[[node]]` tables, each with a `name`"));
    }
    Ok(())
}

impl Schedule {
    /// The warnings, or the first error.
    pub(super) fn check(&self) -> Result<Vec<Diagnostic>, Diagnostic> {
        self.check_cables()?;
        self.check_periods()?;
        self.check_correction()?;
        self.check_shadows()?;
        if self
            .cycles
            .iter()
            .flatten()
            .map(|frames| frames.messages.len())
            .sum::<usize>()
            > MAX_PLACEMENTS
        {
            return Err(self
                .design
                .place
                .error(format!(
                    "the modes' cycles hold more than {MAX_PLACEMENTS} transmissions"
                ))
                .with_help("lower `max_rounds`"));
        }
        let mut warnings = Vec::new();
        self.check_startup(&mut warnings)?;
        self.check_modes(&mut warnings)?;
        let masters = self
            .design
            .nodes
            .iter()
            .filter(|node| node.master_clock && node.access == Access::Own)
            .count();
        if masters < 4 {
            let warning = format!(
                "only {masters} slots have a master clock; it takes four to tolerate a faulty one (AS6003 7.2.2)"
            );
            warnings.push(self.design.place.error(warning));
        }
        let needed = achievable_precision(&self.design, self.timing.round());
        if let Some(pin) =
            (self.design.resync_every.as_ref()).filter(|_| needed > self.timing.precision)
        {
            let warning = format!(
                "the precision holds only while master clocks run in every part of the round; \
                 with those of one part alone, as during a slow power-up, the clocks need {needed:.2}"
            );
            warnings.push(pin.place.error(warning));
        }
        Ok(warnings)
    }

    /// The verifier's objection. Timeouts that the file sets by hand are judged there alone.
    pub(super) fn refusal(&self, breach: &Breach) -> Diagnostic {
        let design = &self.design;
        let nodes = || design.node_names.iter().zip(&design.nodes);
        let named = nodes().filter(|(name, _)| breach.detail.contains(&format!("`{name}`")));
        let pin = named
            .chain(nodes())
            .find_map(|(_, node)| node.timeouts().next());
        match (breach.rule, pin) {
            (Rule::StartupTimeouts | Rule::ListenTimeout | Rule::ExplicitCState, Some(pin)) => {
                pin.place.error(&breach.detail).with_help(format!(
                    "startup timeouts must be a cold start frame apart and at most the round, {}; \
                     a listen timeout is usually two rounds more (AS6003 8.1.2.1)",
                    self.timing.round()
                ))
            }
            _ => (design.place).error(format!(
                "the verifier refuses the compiled schedule: {breach}"
            )),
        }
    }

    fn check_cables(&self) -> Result<(), Diagnostic> {
        let (design, longest) = (
            &self.design,
            longest_propagation(&self.design, &self.timing),
        );
        let distance = |node: &usize| {
            design
                .channels
                .iter()
                .map(|channel| design.cable_delay(*node, *channel))
                .max()
                .unwrap_or_default()
        };
        let farthest = (0..design.nodes.len()).max_by_key(distance).unwrap_or(0);
        let longest = longest.max(distance(&farthest));
        if longest > MAX_PROPAGATION {
            let metres = (longest - MAX_PROPAGATION).picos().div_ceil(5_000);
            let error = format!(
                "a signal takes {longest} on the longest path, and AS6003 Table B1 allows {MAX_PROPAGATION}"
            );
            return Err(design.nodes[farthest]
                .place
                .error(error)
                .with_help(format!("shorten that path by {metres} m")));
        }
        Ok(())
    }

    fn check_periods(&self) -> Result<(), Diagnostic> {
        let messages = self.design.messages.iter();
        for (message, &mode) in messages.flat_map(|m| m.modes.iter().map(move |mode| (m, mode))) {
            let every =
                self.assignment.turns[mode][message.senders[0]].map_or(1, |turn| turn.every);
            let gap = self.timing.round() * every as u64;
            let shortest = gap * message.copies.into();
            if let Some(period) = message.periods[mode].filter(|period| *period < shortest) {
                let copies = if message.copies > 1 {
                    format!(" for {} copies", message.copies)
                } else {
                    String::new()
                };
                let error = format!(
                    "{period} is too short a period{copies}: the sender's slot comes every {gap}"
                );
                return Err(message
                    .period_place
                    .error(error)
                    .with_help(nearest(shortest)));
            }
        }
        Ok(())
    }

    /// The largest correction must be used up before the next is due (7.2.3).
    fn check_correction(&self) -> Result<(), Diagnostic> {
        let (design, timing) = (&self.design, &self.timing);
        let Correction::Gradual { free_running } = design.correction.value else {
            return Ok(());
        };
        let steps = (design.finest_period().ticks_in(timing.precision) / 2).max(1);
        let macroticks = timing.resynchronisation_intervals().1.picos() / timing.macrotick.picos();
        if steps * (u64::from(free_running) + 1) <= macroticks {
            return Ok(());
        }
        let error = format!(
            "a gradual correction of {steps} microticks does not end within the {macroticks} macroticks before the next one"
        );
        let help = (macroticks / steps)
            .checked_sub(1)
            .map_or("set `correction = \"at-once\"`".to_owned(), nearest);
        Err(design.correction.place.error(error).with_help(help))
    }

    /// Rivals for a role take turns by the global time, so all turns must fit before it wraps.
    fn check_shadows(&self) -> Result<(), Diagnostic> {
        let rounds = (1 << 16) / self.timing.round_macroticks().get();
        match (0..self.design.nodes.len())
            .find(|node| u32::from(self.takeover_turns[*node][0]) >= rounds)
        {
            Some(node) => Err(self.design.nodes[node]
                .place
                .error(format!(
                    "with so long a round, a role can have only {} shadows",
                    rounds - 1
                ))
                .with_help("raise `macrotick`, or shorten the round")),
            None => Ok(()),
        }
    }

    fn check_startup(&self, warnings: &mut Vec<Diagnostic>) -> Result<(), Diagnostic> {
        let design = &self.design;
        for (number, node) in design.nodes.iter().enumerate() {
            if let Some(pin) = node
                .cold_start
                .as_ref()
                .filter(|pin| pin.value && !self.takes_part_in_startup(number))
            {
                return Err(pin.place.error("only a node with its own slot and no N-frames in the startup mode may cold start (AS6003 8.1.2)"));
            }
        }
        let count = |test: fn(&Self, usize) -> bool| {
            (0..design.nodes.len())
                .filter(|node| test(self, *node))
                .count()
        };
        let (starters, answerers) = (
            count(Self::may_cold_start),
            count(Self::takes_part_in_startup),
        );
        let help = "a node can do both if it has its own slot and `frame = \"x\"`";
        if starters < 1 || answerers < 2 {
            return Err(design.place.error("the cluster cannot start: it takes one node to cold start and another to answer").with_help(help));
        }
        if starters < 2 || answerers < 3 {
            warnings.push(
                design
                    .place
                    .error("the cluster cannot start with any one node dead")
                    .with_help(help),
            );
        }
        if !design.big_bang {
            warnings.push(
                design
                    .place
                    .error("without Big Bang, two cold starters can form cliques (AS6003 8.1.2.2)"),
            );
        }
        Ok(())
    }

    fn check_modes(&self, warnings: &mut Vec<Diagnostic>) -> Result<(), Diagnostic> {
        let design = &self.design;
        for (number, (mode, cycle)) in design.modes.iter().zip(&self.cycles).enumerate() {
            let name = design.mode_names.name(number);
            if !mode.joinable {
                warnings.push(mode.place.error(format!(
                    "mode `{name}` waives the explicit C-state, so no node can count on joining it, \
                     nor a guardian that has restarted or heard nothing for two rounds"
                )));
            } else if let Some(losses) = self.losses_that_lock(number)
                && mode.implicit
                && mode.explicit.is_none()
            {
                let warning = format!(
                    "{losses} simultaneous losses lock mode `{name}`: only that many nodes send an \
                     explicit C-state, and without them no node can join the others again"
                );
                let help = "set the mode's `explicit` to a larger number, or to a list of nodes";
                warnings.push(mode.place.error(warning).with_help(help));
            }
            for channel in design.channels.iter().filter(|_| mode.joinable) {
                // The shortest listen timeout is over two rounds.
                let slots = self.timing.slots.len();
                let explicit: Vec<Option<usize>> = cycle
                    .iter()
                    .map(|frames| {
                        frames
                            .sender
                            .filter(|_| frames.kind(*channel).is_explicit())
                    })
                    .collect();
                let is_thin = |start: usize| {
                    let mut senders = (start..start + 2 * slots)
                        .filter_map(|position| explicit[position % explicit.len()]);
                    senders
                        .next()
                        .is_none_or(|first| senders.all(|sender| sender == first))
                };
                if (0..cycle.len()).any(is_thin) {
                    let error = format!(
                        "in mode `{name}`, channel {} needs two nodes that send an explicit C-state, so that one may be dead",
                        channel.number()
                    );
                    return Err(mode.place.error(error).with_help(
                        match mode.explicit {
 Some(_) => "raise the mode's `explicit` to two nodes, or give it `joinable = false`",
 None => "give two nodes `frame = \"x\"`, or the mode `joinable = false`", },
                    ));
                }
            }
            for (index, node) in design.nodes.iter().enumerate() {
                let may_ask = mode
                    .successors
                    .iter()
                    .any(|next| node.may_request.contains(next));
                if may_ask
                    && node.flag.is_some()
                    && cycle.iter().all(|frames| frames.sender != Some(index))
                {
                    warnings.push(mode.place.error(format!(
                        "`{}` has no turn in mode `{name}`, so it cannot ask to leave it",
                        design.node_names.name(index)
                    )));
                }
            }
            if number > 0
                && !design
                    .modes
                    .iter()
                    .any(|other| other.successors.contains(&number))
            {
                warnings.push(mode.place.error(format!(
                    "mode `{name}` is no mode's successor, so it is never reached"
                )));
            }
        }
        Ok(())
    }
}
