//! The example clusters.

use ttp_sim::{Cluster, Time};

use crate::*;

#[test]
fn the_engine_example_runs_with_no_wrong_value() {
    let report = run(ENGINE);
    assert_eq!(report.violations, []);
    let states: Vec<_> = report.nodes.iter().map(|node| node.state).collect();
    assert_eq!(
        states,
        [
            "off",
            "master",
            "synchronised",
            "synchronised",
            "synchronised",
            "synchronised"
        ]
    );
    assert_eq!(
        report.node("backup").unwrap().membership,
        ["coolant_a", "coolant_b", "oil"]
    );
    // Of 200 periods, start-up and takeover take under six, and coolant_b is off for 24.
    for (message, least) in [
        ("coolant_a", 194),
        ("coolant_b", 171),
        ("oil_pressure", 194),
        ("fan_speed", 194),
    ] {
        let counts = report.message(message).unwrap();
        assert!(
            counts.sent >= least && counts.delivered == counts.sent && counts.wrong == 0,
            "{counts:?}"
        );
    }
    let (took_over, _) = report
        .states("backup")
        .find(|(_, state)| *state == "master")
        .unwrap();
    assert!((Time::from_millis(5_050)..Time::from_millis(5_130)).contains(&took_over));
    assert!(report.max_skew > Time::ZERO && report.max_skew < Time::from_micros(50));
    assert!(report.details["fusions"][0]["value"].is_f64());
    let account = network(ENGINE).account(&report);
    assert!(
        account.contains(&(took_over, "backup becomes the master".to_owned())),
        "{account:?}"
    );
}

#[test]
fn the_chapter_s_ten_senders_take_about_13_ms_on_the_wire() {
    let network = network(DOORS);
    let (capture, report) = Capture::of(&network);
    assert_eq!(report.violations, []);
    let is_fireworks =
        |bytes: &[u8]| (bytes[0].count_ones() + u32::from(bytes[1] & 1)) % 2 == 1 && bytes[0] < 2;
    let rounds: Vec<usize> = (0..capture.packets.len())
        .filter(|at| is_fireworks(&capture.packets[*at].2))
        .collect();
    let full: Vec<Time> = (rounds.windows(2).filter(|pair| pair[1] - pair[0] == 11))
        .map(|pair| capture.packets[pair[1]].0 - capture.packets[pair[0]].0)
        .collect();
    assert!(full.len() > 80);
    // 80 bits in 13.3 ms at 10 kbit/s are just over 60 %.
    assert!(
        full.iter()
            .all(|round| (Time::from_micros(12_700)..=Time::from_micros(13_300)).contains(round))
    );
    assert!(network.plan().details["data_efficiency"].as_f64().unwrap() > 0.6);
}

#[test]
fn the_fault_tolerant_example_outlives_a_wild_sensor_a_bus_and_a_master() {
    let report = run(HYDRAULICS);
    assert_eq!(report.violations, []);
    assert_eq!(
        report.node("left").unwrap().details["buses"],
        serde_json::json!(["master", "master"])
    );
    assert_eq!(
        report.node("left").unwrap().membership,
        ["gauge_a", "gauge_b", "gauge_c"]
    );
}

#[test]
fn the_plug_and_play_example_configures_each_seat_and_changes_mode() {
    let report = run(SEATS);
    assert_eq!(
        (&*report.violations, report.reached["configured"]),
        (&[][..], 3)
    );
    assert!(
        report
            .nodes
            .iter()
            .all(|node| node.mode.as_deref() == Some("parked"))
    );
}

#[test]
fn the_traced_levels_spell_the_traced_characters() {
    let (capture, report) = Capture::of(&network(ENGINE));
    assert_eq!(report, run(ENGINE), "watching changes nothing");
    assert!(
        capture
            .levels
            .windows(2)
            .all(|pair| pair[0].0 <= pair[1].0 && pair[0].1 != pair[1].1)
    );
    let level =
        |at: Time| capture.levels[capture.levels.partition_point(|(then, _)| *then <= at) - 1].1;
    assert!(capture.packets.len() > 2000);
    for (start, _, bytes, sender) in &capture.packets {
        let cells = (0..11).fold(0_u16, |cells, cell| {
            cells | u16::from(level(*start + Time::from_micros(50 + 100 * cell))) << cell
        });
        // The flags are the parity bit and a framing error, which is a low stop bit.
        assert_eq!(
            cells,
            u16::from(bytes[0]) << 1 | u16::from(bytes[1] ^ 2) << 9
        );
        assert!(sender.is_some());
    }
}

#[test]
fn the_plan_has_the_schedule_latencies_and_load() {
    let plan = network(ENGINE).plan();
    let details = serde_json::to_value(&plan).unwrap();
    // Six bytes and a signature: 4/3 + 1 + 7 + 1 slots of 1.6 ms.
    assert_eq!(
        (&details["round_ns"], &details["longest_rodl_ns"]),
        (&50_000_000.into(), &16_533_333.into())
    );
    assert_eq!(details["rounds"][0]["slots"][4]["message"], "oil_pressure");
    // A period, the slot between its two bytes, a character and a window.
    assert_eq!(details["messages"][0]["worst_latency_ns"], 52_900_000);
    assert_eq!(plan.picture[0].blocks.len(), 9);
    assert!(plan.tables.iter().all(|table| {
        table
            .rows
            .iter()
            .all(|row| row.len() == table.columns.len())
    }));
}

#[test]
fn a_calm_run_records_no_more_for_being_longer() {
    assert_eq!(
        run(&SMALL.replace("\"2 s\"", "\"20 s\"")).events,
        run(SMALL).events
    );
}

#[test]
fn a_mute_master_is_active_beside_the_shadow_until_it_hears_its_first_round() {
    let report = run(include_str!("../../../examples/limit-mute-master.toml"));
    assert_eq!(
        (&report.violations[..], report.reached["two masters"]),
        (&[][..], 1)
    );
    let [_, (_, "master"), (gave_way, "shadow")] = Vec::from_iter(report.states("main"))[..] else {
        panic!("the mute master does not give way");
    };
    let (took_over, state) = report.states("backup").last().unwrap();
    // The parameter byte is read 2133 + 1050 microseconds after the fireworks has started.
    assert_eq!(state, "master");
    assert!(gave_way - took_over < ttp_sim::Time::from_micros(3500));
}
