//! Exhaustive search on the real controller. Each test prints its figures:
//! `cargo test --release -p ttp-sim --test ttp_c exhaustive -- --include-ignored --nocapture`.
//!
//! The simulator's checkers judge every case. They hold all sound nodes to one true view, from the
//! end of the second round after an asymmetric fault, and to their places in the cluster.

use rayon::prelude::*;
use ttp_sim::world::{Command, Fault, FaultKind, Request};

use crate::*;

const SLOT: Time = Time::from_micros(100);
/// By this round after the cold start, all nodes are active and in the mode under test.
const FIRST_ROUND: u64 = 3;

#[derive(Clone, Copy, Debug)]
enum Frames {
    X,
    N,
}

/// A cluster that runs in a mode of `frames`, whose successor has the same frames.
struct Stage {
    network: Network,
    nodes: usize,
    /// The start of slot 0 of the first round with faults.
    origin: Time,
    setup: Command,
}

/// A frame that is lost or spoilt for a set of receivers: all of them is a send fault, one a
/// receive fault, and any other set an asymmetric fault.
#[derive(Clone, Copy, Debug)]
struct Hit {
    slot: usize,
    kind: FaultKind,
    receivers: u32,
}

#[derive(Default)]
struct Tally {
    cases: u64,
    /// Cases in which a node froze that neither sent the frame nor was the only one to miss it.
    correct_node_froze: u64,
    cluster_stopped: u64,
}

impl Stage {
    fn new(nodes: usize, frames: Frames) -> Self {
        let kind = if matches!(frames, Frames::N) {
            ", frame = 'n', joinable = false"
        } else {
            ""
        };
        let modes = format!(
            "mode = [{{ name = 'start', successors = 'a' }}, {{ name = 'a', successors = 'b'{kind} }}, {{ name = 'b'{kind} }}]"
        );
        let network = plain(
            nodes,
            &format!("round = '{}'\n{modes}", SLOT * nodes as u64),
        );
        let round = SLOT * nodes as u64;
        // Node 0 cold starts after its listen timeout, and again a cold start timeout later.
        let started = round * 3 + SLOT * 2;
        let setup = Command::new(started + round + SLOT / 2, 1, Request::Mode("a".to_owned()));
        Self {
            network,
            nodes,
            origin: started + round * FIRST_ROUND,
            setup,
        }
    }

    fn hits(&self, slots: std::ops::Range<usize>) -> Vec<Hit> {
        let in_slot = |slot: usize| {
            let sets =
                (1..1_u32 << self.nodes).filter(move |set| set >> (slot % self.nodes) & 1 == 0);
            sets.flat_map(move |receivers| {
                [FaultKind::Drop, FaultKind::Corrupt].map(|kind| Hit {
                    slot,
                    kind,
                    receivers,
                })
            })
        };
        slots.flat_map(in_slot).collect()
    }

    /// No request, or one in each slot from a round before the first fault to a round after it.
    fn requests(&self, first: usize) -> impl Iterator<Item = Option<usize>> + use<> {
        (first..=first + 2 * self.nodes).map(Some).chain([None])
    }

    fn run(&self, hits: &[Hit], request: Option<usize>) -> Tally {
        let (nodes, round) = (self.nodes, SLOT * self.nodes as u64);
        let start = |slot: usize| self.origin + round + SLOT * slot as u64;
        let mut world = World::new(nodes, start(hits[hits.len() - 1].slot) + round * 5);
        world.commands.push(self.setup.clone());
        world.commands.extend(request.map(|slot| {
            Command::new(
                start(slot) - round - us(1),
                slot % nodes,
                Request::Mode("b".to_owned()),
            )
        }));
        for hit in hits {
            let fault = Fault::new(hit.kind, start(hit.slot) - us(1))
                .until(start(hit.slot) + us(1))
                .of(hit.slot % nodes);
            world.faults.push(
                fault.for_receivers((0..nodes).filter(|node| hit.receivers >> node & 1 == 1)),
            );
        }
        let report = self.network.run(&world, &mut ());
        assert_eq!(
            report.violations,
            [],
            "{hits:?}, request in slot {request:?}"
        );
        // The search means nothing unless the first fault strikes a running cluster.
        assert!((0..nodes).any(|node| {
            !member_counts(&report, &format!("n{node}"), start(hits[0].slot)).is_empty()
        }));
        assert!(
            report
                .nodes
                .iter()
                .all(|node| node.mode.as_deref() != Some("start"))
        );

        let faulty = |node: usize| {
            hits.iter().any(|hit| {
                if hit.receivers.is_power_of_two() {
                    hit.receivers == 1 << node
                } else {
                    hit.slot % nodes == node
                }
            })
        };
        let frozen = |node: &usize| report.nodes[*node].state == "freeze";
        let correct_node_froze = (0..nodes).filter(frozen).any(|node| !faulty(node));
        // No loss goes untold.
        for node in (0..nodes)
            .filter(frozen)
            .filter(|node| hits.iter().all(|hit| hit.slot % nodes != *node))
        {
            assert!(
                report
                    .losses
                    .iter()
                    .any(|loss| loss.node == format!("n{node}")),
                "{hits:?}"
            );
        }
        if let ([hit], 4..) = (hits, nodes) {
            let symmetric = hit.receivers.count_ones() as usize == nodes - 1;
            assert!(!symmetric || report.losses.is_empty(), "{hit:?}");
            assert!(
                !(correct_node_froze && (symmetric || hit.receivers.is_power_of_two())),
                "{hit:?}, request in slot {request:?}"
            );
        }
        Tally {
            cases: 1,
            correct_node_froze: correct_node_froze.into(),
            cluster_stopped: (0..nodes).all(|node| frozen(&node)).into(),
        }
    }

    fn search(&self, title: &str, cases: Vec<Vec<Hit>>) -> Tally {
        let tallies = cases.par_iter().flat_map_iter(|hits| {
            self.requests(hits[0].slot)
                .map(|request| self.run(hits, request))
        });
        let tally = tallies.reduce(Tally::default, |a, b| Tally {
            cases: a.cases + b.cases,
            correct_node_froze: a.correct_node_froze + b.correct_node_froze,
            cluster_stopped: a.cluster_stopped + b.cluster_stopped,
        });
        println!(
            "{title}: {} cases, a correct node froze in {}, the cluster stopped in {}",
            tally.cases, tally.correct_node_froze, tally.cluster_stopped
        );
        tally
    }
}

#[test]
fn every_single_fault_ends_in_agreement() {
    for (nodes, frames) in [3, 4, 5]
        .into_iter()
        .flat_map(|nodes| [(nodes, Frames::X), (nodes, Frames::N)])
    {
        let stage = Stage::new(nodes, frames);
        let cases = stage
            .hits(0..nodes)
            .into_iter()
            .map(|hit| vec![hit])
            .collect();
        let tally = stage.search(
            &format!("{nodes} nodes, {frames:?}-frames, one fault"),
            cases,
        );
        // Slots × sets of receivers × kinds × requests.
        assert_eq!(
            tally.cases as usize,
            nodes * ((1 << (nodes - 1)) - 1) * 2 * (2 * nodes + 2)
        );
    }
}

#[test]
#[ignore = "a long run"]
fn every_pair_of_faults_among_four_nodes_ends_in_agreement() {
    for frames in [Frames::X, Frames::N] {
        let stage = Stage::new(4, frames);
        // After two rounds the first fault has been resolved, and the second is a single one.
        let pairs = |first: Hit| {
            stage
                .hits(first.slot..first.slot + 9)
                .into_iter()
                .map(move |second| vec![first, second])
        };
        let cases = stage.hits(0..4).into_iter().flat_map(pairs).collect();
        assert_eq!(
            stage
                .search(&format!("4 nodes, {frames:?}-frames, two faults"), cases)
                .cases,
            56 * 126 * 10
        );
    }
}

/// Every way to power `nodes` on, on a grid of half slots, within three rounds: the longest listen
/// timeout.
fn power_on_orders(nodes: usize) {
    let (rounds, round) = (3, SLOT * nodes as u64);
    let network = plain(nodes, &format!("round = '{round}'"));
    let points = 2 * rounds * nodes as u64 + 1;
    let orders = (0..points.pow(nodes as u32))
        .into_par_iter()
        .filter_map(|order| {
            let steps: Vec<u64> = (0..nodes as u32)
                .map(|node| order / points.pow(node) % points)
                .collect();
            // The others are the same order, only later.
            steps.contains(&0).then(|| {
                let mut world = World::new(nodes, round * (rounds + 7));
                world
                    .nodes
                    .iter_mut()
                    .zip(&steps)
                    .for_each(|(node, step)| node.power_on = SLOT / 2 * *step);
                world.expect_recovery = true;
                let report = network.run(&world, &mut ());
                assert!(
                    report.is_clean()
                        && report.losses.is_empty()
                        && !report.reached.contains_key("freeze"),
                    "half slots {steps:?}: {:?}",
                    report.violations
                );
                (1, report.startup.unwrap())
            })
        });
    let (cases, worst) = orders.reduce(|| (0_u64, Time::ZERO), |a, b| (a.0 + b.0, a.1.max(b.1)));
    println!(
        "{nodes} nodes: {cases} power-on orders, the worst startup took {:.2} rounds",
        worst.secs() / round.secs()
    );
    assert_eq!(
        cases,
        points.pow(nodes as u32) - (points - 1).pow(nodes as u32)
    );
}

#[test]
fn every_power_on_order_of_three_nodes_starts() {
    power_on_orders(3);
}

#[test]
#[ignore = "a long run"]
fn every_power_on_order_of_four_nodes_starts() {
    power_on_orders(4);
}

#[test]
#[ignore = "a run of many minutes"]
fn every_power_on_order_of_five_nodes_starts() {
    power_on_orders(5);
}

/// Each of four guarded nodes in turn has each fault, for good from each of `moments` half slots,
/// while the other three get power in every order on a grid of `step` half slots.
fn starts_with_one_faulty_node(step: u64, moments: &[u64]) {
    use FaultKind::*;
    let (round, half) = (SLOT * 4, SLOT / 2);
    let late = ttp_sim::Offset::from_picos(30_000_000);
    let mut faults = Vec::new();
    for at in moments.iter().map(|moment| half * *moment) {
        faults.extend(
            [Crash, HostStall, Drop, Corrupt, Deaf, Babble].map(|kind| Fault::new(kind, at)),
        );
        faults.extend([Drop, Babble].map(|kind| Fault::new(kind, at).on_channel(0)));
        faults.push(Fault::new(Delay, at).by(late));
        let burst = Fault::new(Babble, at).until(at + us(20));
        faults.extend([round, round + SLOT].map(|every| burst.clone().repeated(every, u64::MAX)));
    }
    let points = 24 / step + 1;
    for top in ["guardians = true", "topology = 'star'"] {
        let network = plain(4, &format!("round = '{round}'\n{top}"));
        let cases = (0..4 * points.pow(3))
            .into_par_iter()
            .flat_map_iter(|case| faults.iter().map(move |fault| (case, fault)));
        let results = cases.map(|(case, fault)| {
            let (faulty, mut world) = ((case % 4) as usize, World::new(4, round * 24));
            world.restart = Some(SLOT);
            world.faults.push(fault.clone().of(faulty));
            let sound = Vec::from_iter((0..4).filter(|node| *node != faulty));
            for (node, digit) in sound.iter().zip(0..) {
                world.nodes[*node].power_on = half * step * (case / 4 / points.pow(digit) % points);
            }
            let report = network.run(&world, &mut ());
            assert_eq!(report.violations, [], "{top}: {world:?}");
            let active = sound.iter().map(|node| {
                assert_eq!(report.nodes[*node].state, "active", "{top}: {world:?}");
                *entered(&report, &format!("n{node}"), "active")
                    .last()
                    .unwrap()
            });
            let powered = world.nodes.iter().map(|node| node.power_on).max().unwrap();
            (
                1,
                u64::from(!report.losses.is_empty()),
                active.max().unwrap() - powered,
            )
        });
        let (cases, lossy, worst) = results.reduce(
            || (0_u64, 0, Time::ZERO),
            |a, b| (a.0 + b.0, a.1 + b.1, a.2.max(b.2)),
        );
        let rounds = worst.secs() / round.secs();
        println!(
            "{top}: {cases} cases, a sound node had to restart in {lossy}, the worst took {rounds:.2} rounds"
        );
        assert_eq!(cases, 4 * points.pow(3) * 11 * moments.len() as u64);
    }
}

#[test]
fn three_sound_nodes_start_beside_a_faulty_one() {
    starts_with_one_faulty_node(24, &[0, 29]);
}

#[test]
#[ignore = "a long run"]
fn three_sound_nodes_start_beside_a_faulty_one_in_every_order() {
    starts_with_one_faulty_node(5, &[0, 19, 24, 29, 32, 37, 42]);
}
