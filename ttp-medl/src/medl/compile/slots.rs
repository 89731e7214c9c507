//! Who sends in which slot of which round (AS6003 3.2.1.1.4, 8.2.2).
//!
//! Every interval is a power of two rounds, so the longest one is the cluster cycle, and shares of
//! a slot pack without gaps.

use std::prelude::rust_2024::*;
use std::{format, vec};

use super::design::{Access, Design, Message};
use crate::cluster::{Diagnostic, Time};

/// A multiplexed node that has no periods to go by sends at least this often.
const DEFAULT_EVERY: usize = 4;

/// The rounds `phase`, `phase + every` and so on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Turn {
    pub(super) every: usize,
    pub(super) phase: usize,
}

impl Turn {
    pub(super) fn includes(self, round: usize) -> bool {
        round % self.every == self.phase
    }
}

/// The slots of a round, each with the nodes that share it.
#[derive(Clone, Debug)]
pub(super) struct Assignment {
    pub(super) slots: Vec<Vec<usize>>,
    /// For each node, its slot and its rounds.
    pub(super) turns: Vec<Option<(usize, Turn)>>,
}

impl Assignment {
    pub(super) fn sender(&self, slot: usize, round: usize) -> Option<usize> {
        let sends = |node: &usize| self.turns[*node].is_some_and(|(_, turn)| turn.includes(round));
        self.slots[slot].iter().copied().find(sends)
    }
}

/// The most rounds that may pass from one transmission of `message` to the next. 0 if even one
/// round is too long; `None` if it has no period.
pub(super) fn interval(message: &Message, round: Time, max_rounds: usize) -> Option<usize> {
    let rounds = message.period?.picos() / u64::from(message.copies) / round.picos().max(1);
    Some(
        rounds
            .min(max_rounds as u64)
            .checked_ilog2()
            .map_or(0, |log| 1 << log),
    )
}

pub(super) fn assign(
    design: &Design,
    round: Time,
    max_rounds: usize,
) -> Result<Assignment, Diagnostic> {
    let mut longest: Vec<Option<usize>> = vec![None; design.nodes.len()];
    for message in &design.messages {
        let interval = interval(message, round, max_rounds).map(|rounds| rounds.max(1));
        for sender in &message.senders {
            longest[*sender] = longest[*sender].into_iter().chain(interval).min();
        }
    }
    let slots = group(design, |node| {
        design.nodes[node]
            .every
            .or(longest[node])
            .unwrap_or(DEFAULT_EVERY.min(max_rounds))
    });
    let mut turns = vec![None; design.nodes.len()];
    for (slot, nodes) in slots.iter().enumerate() {
        let limit = |node: usize| longest[node].unwrap_or(max_rounds);
        for (node, turn) in share(design, nodes, limit, max_rounds)? {
            turns[node] = Some((slot, turn));
        }
    }
    Ok(Assignment { slots, turns })
}

/// A node's part of a slot, in 1,024ths.
fn part(every: usize) -> usize {
    1024 / every
}

/// Puts the nodes into slots. Those that take any slot go into the first that has room for them.
fn group(design: &Design, every: impl Fn(usize) -> usize) -> Vec<Vec<usize>> {
    let unordered = (0..design.nodes.len()).filter(|node| !design.slot_order.contains(node));
    let mut slots: Vec<Vec<usize>> = Vec::new();
    for node in design.slot_order.iter().copied().chain(unordered) {
        let access = &design.nodes[node].access;
        let has_room = |slot: &[usize]| match access {
            Access::Multiplexed(Some(_)) => true,
            Access::Multiplexed(None) => {
                slot.iter()
                    .chain([&node])
                    .map(|node| part(every(*node)))
                    .sum::<usize>()
                    <= part(1)
            }
            Access::Own | Access::Silent => false,
        };
        match slots
            .iter_mut()
            .find(|slot| design.nodes[slot[0]].access == *access && has_room(slot))
        {
            Some(slot) => slot.push(node),
            None if *access == Access::Silent => {}
            None => slots.push(vec![node]),
        }
    }
    slots
}

/// Shares out one slot: equally, except where a node's messages need more.
fn share(
    design: &Design,
    nodes: &[usize],
    limit: impl Fn(usize) -> usize,
    max_rounds: usize,
) -> Result<Vec<(usize, Turn)>, Diagnostic> {
    let pinned = |node: usize| design.nodes[node].every;
    let equal = nodes.len().next_power_of_two();
    let mut shares: Vec<(usize, usize)> = nodes
        .iter()
        .map(|&node| (node, pinned(node).unwrap_or(equal.min(limit(node)))))
        .collect();
    while shares.iter().map(|(_, every)| part(*every)).sum::<usize>() > part(1) {
        let movable = shares
            .iter_mut()
            .filter(|(node, every)| pinned(*node).is_none() && *every < limit(*node));
        let Some((_, every)) = movable.min_by_key(|(_, every)| *every) else {
            let names: Vec<&str> = nodes
                .iter()
                .map(|node| design.node_names.name(*node))
                .collect();
            return Err(design.nodes[nodes[nodes.len() - 1]].place
                .error(format!("{} need more rounds than their one slot has", names.join(", ")))
                .with_help("lengthen their messages' periods, raise `every` or `max_rounds`, or give one of them its own slot"));
        };
        *every *= 2;
    }
    shares.sort_by_key(|(_, every)| *every);
    let mut taken: Vec<(usize, Turn)> = Vec::new();
    for (node, every) in shares {
        if every > max_rounds {
            return Err(design.nodes[node]
                .place
                .error(format!(
                    "`every` is {every}, but a cluster cycle has at most {max_rounds} rounds"
                ))
                .with_help(format!(
                    "the nearest value that works is {max_rounds}; see also `max_rounds`"
                )));
        }
        let free = (0..every).find(|round| !taken.iter().any(|(_, turn)| turn.includes(*round)));
        taken.push((
            node,
            Turn {
                every,
                phase: free.unwrap_or_default(),
            },
        ));
    }
    Ok(taken)
}
