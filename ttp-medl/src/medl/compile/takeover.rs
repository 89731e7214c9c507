//! Turns at a vacant role, so that a node and its shadows never take it in the same round.

use std::prelude::rust_2024::*;
use std::vec;

use crate::medl::design::Design;

/// Each node's turn, and how many turns it counts. A role's usual node has turn 0.
pub(super) fn turns(design: &Design) -> Vec<[u8; 2]> {
    let nodes = 0..design.nodes.len();
    let roles = |node: usize| design.nodes[node].shadow_for.iter().copied();
    let are_rivals = |shadow, other| roles(shadow).any(|role| design.can_act_as(other, role));
    let pairs = nodes
        .clone()
        .flat_map(|a| nodes.clone().map(move |b| (a, b)));
    let pairs: Vec<_> = pairs.filter(|&(a, b)| a != b && are_rivals(a, b)).collect();

    let mut turns = vec![[0, 1]; nodes.len()];
    for shadow in nodes {
        let is_taken = |turn: &u8| {
            pairs
                .iter()
                .any(|&(a, b)| a == shadow && turns[b][0] == *turn)
        };
        let turn = (0..u8::MAX).find(|turn| !is_taken(turn)).unwrap_or(0);
        turns[shadow] = [turn, turn + 1];
    }
    // Rivals must count alike, and a shadow of two roles links the rivals for both.
    while let Some(&(a, b)) = pairs.iter().find(|(a, b)| turns[*a][1] != turns[*b][1]) {
        let count = turns[a][1].max(turns[b][1]);
        (turns[a][1], turns[b][1]) = (count, count);
    }
    turns
}
