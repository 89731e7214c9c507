//! A good schedule, broken one rule at a time.

use std::prelude::rust_2024::*;

use ttp_frame::{Flag, RoundSlot, Seed};

use super::{Rule, verify};
use crate::cluster::ClusterFile;
use crate::medl::compile::{Schedule, Seat, Tables};
use crate::medl::{Correction, Macroticks, Microticks, Ratio, entry};

/// Slots a, b, c, n and the one of m and k. The node s has none.
const CLUSTER: &str = r#"
protocol = "ttp-c"
macrotick = "5 us"
precision = "2.5 us"
mode = [{ name = "one", successors = ["two"] }, { name = "two" }]
node = [
    { name = "a", may_change_mode = true }, { name = "b", position = "100 m" }, { name = "c", cold_start = false },
    { name = "n", frame = "n" }, { name = "m", slot = "shared" }, { name = "k", slot = "shared" }, { name = "s", shadow_for = "c" },
]
message = [
    { name = "a", sender = "a", bytes = 9 }, { name = "b", sender = "b", bytes = 1 }, { name = "c", sender = "c", bytes = 1 },
    { name = "n", sender = "n", bytes = 4 }, { name = "m", sender = "m", bytes = 1 }, { name = "k", sender = "k", bytes = 1 },
]
"#;

const ALL: &[usize] = &[0, 1, 2, 3, 4, 5, 6];

/// The rule that is broken once `change` is made to the MEDLs of `nodes`.
fn broken(nodes: &[usize], change: impl Fn(&mut Tables)) -> Option<Rule> {
    let schedule = Schedule::compile(&ClusterFile::parse("f.toml", CLUSTER).unwrap()).unwrap();
    let image = |node: &usize| {
        let mut tables = schedule.tables(Seat::Node(*node));
        if nodes.contains(node) {
            change(&mut tables);
        }
        tables.image()
    };
    let images: Vec<Vec<u8>> = ALL.iter().map(image).collect();
    let images: Vec<&[u8]> = images.iter().map(Vec::as_slice).collect();
    verify(schedule.design(), &images)
        .err()
        .map(|breach| breach.rule)
}

type Case = (Rule, &'static [usize], fn(&mut Tables));

fn assert_broken(cases: &[Case]) {
    for (index, (rule, nodes, change)) in cases.iter().enumerate() {
        assert_eq!(broken(nodes, change), Some(*rule), "case {index}");
    }
}

fn clear(tables: &mut Tables, attribute: u8) {
    tables
        .entries
        .iter_mut()
        .for_each(|entry| entry.attributes &= !attribute);
}

#[test]
fn the_unbroken_schedule_passes() {
    assert_eq!(broken(ALL, |_| {}), None);
}

#[test]
fn medls_that_disagree_are_refused() {
    assert_broken(&[
        (Rule::Integrity, &[2], |t| t.layouts[5] ^= 1),
        (Rule::Integrity, &[2], |t| t.entries[1].duration = 0),
        (Rule::Agreement, &[1], |t| {
            t.parameters.seeds[0] = Seed::new(7).unwrap()
        }),
        (Rule::Agreement, &[1], |t| {
            t.parameters.ratio = Ratio::from_bits(201 << 16)
        }),
        (Rule::Agreement, &[1], |t| {
            t.parameters.precision = Microticks::new(90)
        }),
        (Rule::Agreement, &[1], |t| t.parameters.flag = Flag::new(0)),
        (Rule::Agreement, &[1], |t| t.modes[0].immediate = 1),
        (Rule::Agreement, &[3], |t| t.entries[7].data_bytes[1] += 1),
        (Rule::Agreement, &[3], |t| t.entries[2].permitted = 2),
        (Rule::Agreement, &[3], |t| {
            t.entries[0].layout = t.entries[1].layout
        }),
        (Rule::Layout, ALL, |t| t.entries[0].data_bytes[0] -= 1),
        (Rule::Layout, ALL, |t| t.parameters.seeds[1] = Seed::MAX),
        (Rule::Layout, &[3], |t| t.parameters.area_words -= 1),
        (Rule::Layout, &[6], |t| {
            t.parameters.roles = Flag::new(0).into_iter().collect()
        }),
    ]);
}

#[test]
fn each_rule_of_time_is_checked() {
    assert_broken(&[
        (Rule::Ranges, ALL, |t| {
            t.parameters.ratio = Ratio::from_bits(1025 << 16)
        }),
        (Rule::Ranges, ALL, |t| {
            (t.parameters.ratio, t.parameters.precision) =
                (Ratio::from_bits(600 << 16), Microticks::new(511))
        }),
        (Rule::PrecisionBelowMacrotick, ALL, |t| {
            t.parameters.precision = Microticks::new(200)
        }),
        (Rule::PrecisionHolds, ALL, |t| {
            t.parameters.precision = Microticks::new(16)
        }),
        (Rule::ReceiveWindow, &[4], |t| {
            t.parameters.receive_window = Microticks::new(99)
        }),
        (Rule::DelayCorrection, &[0], |t| {
            t.entries[1].delay_correction[1] += 2
        }),
        (Rule::DelayCorrection, &[0], |t| {
            t.parameters.send_delay[0] = Microticks::new(97)
        }),
        (Rule::SlotSequence, ALL, |t| t.entries[6].duration += 1),
        (Rule::SlotSequence, ALL, |t| t.entries[11].duration += 1),
        (Rule::SlotSequence, ALL, |t| {
            t.parameters.round = Macroticks::new(999)
        }),
        (Rule::FrameFits, ALL, |t| {
            t.entries[0].transmission_phase -= 1
        }),
        (Rule::GapFits, ALL, |t| t.entries[0].transmission_phase += 1),
        (Rule::GapFits, ALL, |t| {
            t.entries
                .iter_mut()
                .for_each(|entry| entry.action_time -= 1)
        }),
        (Rule::Resynchronisation, ALL, |t| {
            clear(t, entry::RESYNCHRONISATION)
        }),
        (Rule::Resynchronisation, ALL, |t| clear(t, entry::MASTER)),
        (Rule::Resynchronisation, ALL, |t| {
            t.entries
                .iter_mut()
                .for_each(|entry| entry.attributes |= entry::RESYNCHRONISATION)
        }),
        (Rule::Resynchronisation, &[5], |t| {
            t.parameters.correction = Correction::Gradual { free_running: 1 }
        }),
    ]);
}

#[test]
fn each_rule_of_the_services_is_checked() {
    assert_broken(&[
        (Rule::Seeds, ALL, |t| {
            t.parameters.seeds[1] = t.parameters.seeds[0]
        }),
        (Rule::Takeover, &[6], |t| t.parameters.takeover_turn = 0),
        (Rule::CliqueCheck, &[6], |t| clear(t, entry::CLIQUE_CHECK)),
        (Rule::CliqueCheck, &[4], |t| {
            t.entries[9].attributes &= !entry::CLIQUE_CHECK
        }),
        (Rule::CliqueCheck, &[1], |t| {
            clear(t, entry::CLIQUE_CHECK);
            t.entries
                .iter_mut()
                .step_by(5)
                .for_each(|entry| entry.attributes |= entry::CLIQUE_CHECK);
        }),
        (Rule::ColdStart, &[3], |t| {
            t.parameters.cold_start_integration = true
        }),
        (Rule::ColdStart, &[4], |t| {
            t.parameters.cold_start_slot = RoundSlot::new(4)
        }),
        (Rule::ColdStart, &[6], |t| {
            t.parameters.cold_start_integration = true
        }),
        (Rule::ColdStart, &[0], |t| {
            t.parameters.cold_start_slot = RoundSlot::new(1)
        }),
        (Rule::ColdStart, ALL, |t| {
            t.parameters.cold_start_slot = None
        }),
        (Rule::StartupTimeouts, &[0, 1], |t| {
            t.parameters.startup_timeout = Macroticks::new(20)
        }),
        (Rule::StartupTimeouts, &[1], |t| {
            t.parameters.startup_timeout = Macroticks::new(900)
        }),
        (Rule::ListenTimeout, &[2], |t| {
            t.parameters.listen_timeout = t.parameters.round
        }),
        (Rule::ExplicitCState, ALL, |t| {
            t.entries[10..]
                .iter_mut()
                .filter(|e| e.sender != Flag::new(0))
                .for_each(|e| e.attributes &= !entry::EXPLICIT[1])
        }),
        (Rule::ModePermissions, ALL, |t| {
            t.entries[0].permitted |= 1 << 2
        }),
    ]);
}

#[test]
fn a_schedule_must_fit_the_wire_that_it_is_to_run_on() {
    let compile = |keys: &str| {
        let text = format!("bit_rate = '1 Mbit/s'\njitter = '0 s'\n{keys}{CLUSTER}");
        Schedule::compile(&ClusterFile::parse("f.toml", &text).unwrap()).unwrap()
    };
    let plain = compile("");
    let images: Vec<&[u8]> = ALL.iter().map(|node| plain.image(*node)).collect();
    for (keys, rule) in [
        ("line_code = 'uart'\nturn_round = '0 s'", Rule::FrameFits),
        ("idle_bits = 20", Rule::FrameFits),
        ("turn_round = '20 us'", Rule::GapFits),
    ] {
        assert_eq!(
            verify(compile(keys).design(), &images).unwrap_err().rule,
            rule
        );
    }
}
