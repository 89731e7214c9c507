//! Who sends in which slot of which round (AS6003 3.2.1.1.4, 8.2.2).
//!
//! Every interval is a power of two rounds, so the longest one is the cluster cycle, and shares of
//! a slot pack without gaps.

use std::prelude::rust_2024::*;
use std::{format, vec};

use crate::cluster::{Diagnostic, Time};
use crate::medl::design::{Access, Design, Message};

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
    pub(super) slot_of: Vec<Option<usize>>,
    /// For each mode and node, its rounds.
    pub(super) turns: Vec<Vec<Option<Turn>>>,
}

/// Whether the modes may share out a multiplexed slot differently (8.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sharing {
    Alike,
    ByMode,
}

impl Assignment {
    pub(super) fn sender(&self, mode: usize, slot: usize, round: usize) -> Option<usize> {
        let sends = |node: &usize| self.turns[mode][*node].is_some_and(|turn| turn.includes(round));
        self.slots[slot].iter().copied().find(sends)
    }
}

/// The most rounds that may pass from one transmission of `message` to the next. 0 if even one
/// round is too long; `None` if it has no period in `mode`.
pub(super) fn interval(
    message: &Message,
    mode: usize,
    round: Time,
    max_rounds: usize,
) -> Option<usize> {
    let rounds = message.periods[mode]?.picos() / u64::from(message.copies) / round.picos().max(1);
    Some(
        rounds
            .min(max_rounds as u64)
            .checked_ilog2()
            .map_or(0, |log| 1 << log),
    )
}

pub(super) fn assign(
    design: &Design,
    sharing: Sharing,
    round: Time,
    max_rounds: usize,
) -> Result<Assignment, Diagnostic> {
    let (modes, count) = (0..design.modes.len(), design.nodes.len());
    // For each mode and node, whether it has messages, and the longest interval that they allow.
    let mut needs = vec![vec![(false, None); count]; modes.len()];
    for message in &design.messages {
        for &mode in &message.modes {
            let interval = interval(message, mode, round, max_rounds).map(|rounds| rounds.max(1));
            for sender in &message.senders {
                let need = &mut needs[mode][*sender];
                *need = (true, need.1.into_iter().chain(interval).min());
            }
        }
    }
    let longest = |node: usize| needs.iter().filter_map(|needs| needs[node].1).min();
    let slots = group(design, |node| {
        let wanted = design.nodes[node].every.or(longest(node));
        wanted.unwrap_or(DEFAULT_EVERY.min(max_rounds))
    });
    let (mut slot_of, mut turns) = (vec![None; count], vec![vec![None; count]; modes.len()]);
    for (slot, nodes) in slots.iter().enumerate() {
        nodes.iter().for_each(|node| slot_of[*node] = Some(slot));
        for mode in modes.clone() {
            let limit = |node: usize| match sharing {
                Sharing::Alike => longest(node).unwrap_or(max_rounds),
                Sharing::ByMode => needs[mode][node].1.unwrap_or(max_rounds),
            };
            let mut shares = share(design, nodes, limit, max_rounds);
            if shares.is_err() && sharing == Sharing::ByMode {
                // A node whose messages are all for other modes gives way.
                let mut busy = nodes.clone();
                busy.retain(|node| needs[mode][*node].0 || needs.iter().all(|n| !n[*node].0));
                shares = share(design, &busy, limit, max_rounds);
            }
            for (node, turn) in shares? {
                turns[mode][node] = Some(turn);
            }
        }
    }
    Ok(Assignment {
        slots,
        slot_of,
        turns,
    })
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
