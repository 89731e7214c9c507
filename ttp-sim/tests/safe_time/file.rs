//! The cluster file, and `ttp check`.

use serde_json::json;

use crate::*;

#[test]
fn the_plan_shows_each_connections_tolerance() {
    let plan = network(EXAMPLE).plan();
    // 1 + 0 + 0 - 10, and 1 + 20 + 24 + 10. The on-board unit has the default times, 0 and 20 ms.
    assert_eq!(
        plan.details["connections"][0]["to_slave"],
        json!({"stt_min_ms": -9, "stt_max_ms": 55})
    );
    assert_eq!(
        plan.details["connections"][0]["to_master"],
        json!({"stt_min_ms": -10, "stt_max_ms": 54})
    );
    assert!(
        plan.tables[0].rows.contains(
            &["stm_a", "onboard", "21h", "SL4", "-9 ms", "55 ms"]
                .map(String::from)
                .to_vec()
        )
    );
    assert_eq!(plan.warnings, []);
}

#[test]
fn the_bus_transfer_times_follow_from_the_bit_rate() {
    // 231 and 2,838 bits at 93.75 kbit/s are 2.5 and 30.3 ms.
    let plan = network(&pair(
        "bit_rate = '93.75 kbit/s'\ntoken_rotation = '50 ms'",
        "",
        "",
    ))
    .plan();
    assert_eq!(
        (
            &plan.details["bus_static_transfer_ms"],
            &plan.details["bus_dynamic_transfer_ms"]
        ),
        (&json!(2), &json!(111))
    );
}

#[test]
fn two_named_nodes_are_enough() {
    let report =
        run("protocol = 'safe-time'\nnode = [{ name = 'a' }, { name = 'b', address = 1 }]");
    assert_eq!(
        report
            .nodes
            .iter()
            .map(|node| node.state)
            .collect::<Vec<_>>(),
        ["reference", "synchronised"]
    );
    assert_eq!(report.nodes[0].details["address"], 2);
}

#[test]
fn each_mistake_gets_its_line_and_its_cause() {
    for (from, to, cause) in [
        (
            "address = 90",
            "address = 79",
            "`stm_a` has this address already",
        ),
        ("address = 90", "address = 127", "126"),
        ("address = 90", "adress = 90", "did you mean `address`?"),
        (
            "address = 90",
            "reference_clock = true",
            "one Reference Clock",
        ),
        (
            "address = 90",
            "reference_correction = '1 ms'",
            "only the Reference Clock",
        ),
        (
            "address = 90",
            "clock_inaccuracy = '-1 ms'",
            "must not be negative",
        ),
        (
            "address = 90",
            "static_transfer = '1.5 ms'",
            "whole milliseconds",
        ),
        ("safety_level = 2", "safety_level = 3", "0, 2 or 4"),
        ("safety_level = 2", "safety_level = 'SL3'", "0, 2 or 4"),
        (
            "safety_level = 2",
            "idle_timeout = '150 ms'",
            "steps of 100 ms",
        ),
        ("safety_level = 2", "straggler_time = '0 s'", "above 0"),
        (
            "master = \"stm_b\"",
            "master = 'stm_c'",
            "no node named `stm_c`",
        ),
        (
            "receiver = \"onboard\"",
            "receiver = 'stm_b'",
            "no connection",
        ),
        ("bytes = 12", "bytes = 233", "232"),
        ("bytes = 24", "bytes = 227", "226"),
        ("sap = 0x27", "sap = 0x20", "Reference Time"),
        ("period = \"100 ms\"", "period = '0 ms'", "1 ms"),
        (
            "name = \"etcs-stm\"",
            "constants.connection_setup_time_limit = '9 s'",
            "ConnectionSetupTimeLimit is outside SUBSET-059",
        ),
    ] {
        let error = try_network(&EXAMPLE.replace(from, to)).unwrap_err();
        let line = EXAMPLE
            .lines()
            .position(|line| line.starts_with(from))
            .unwrap()
            + 1;
        assert!(
            error.to_string().contains(cause) && error.line() == Some(line),
            "{to}: {error}"
        );
    }
    for (from, to, cause) in [
        (
            "master = \"stm_b\"",
            "master = 'stm_a'",
            "connection on SAP 0x21 already",
        ),
        (
            "master = \"stm_b\"",
            "master = 'onboard'",
            "two different nodes",
        ),
        ("sap = 0x27", "", "a multicast needs a `sap`"),
        (
            "name = \"etcs-stm\"",
            "bit_rate = '9.6 kbit/s'",
            "% of the bus",
        ),
    ] {
        let error = try_network(&EXAMPLE.replace(from, to)).unwrap_err();
        assert!(error.message().contains(cause), "{to}: {error}");
    }
}

#[test]
fn constants_outside_subset_059_need_the_opt_out_and_then_apply() {
    let constants =
        "constants = { outside_subset_059 = true, local_clock_max_resync_interval = '6 s' }";
    let report = run(&pair(
        constants,
        "",
        "fault = [{ kind = 'noise', at = '15 s', until = '19 s' }]",
    ));
    assert_eq!(report.node("stm").unwrap().state, "synchronised");
}

#[test]
fn unwise_designs_get_warnings() {
    for (from, to, warning) in [
        (
            "name = \"etcs-stm\"",
            "constants.sync_and_ref_time_run_interval = '1.2 s'",
            "one lost Sync",
        ),
        (
            "name = \"etcs-stm\"",
            "channels = 2\ntoken_rotation = '100 ms'",
            "loss of one bus",
        ),
        (
            "static_transfer = \"1 ms\"",
            "static_transfer = '15 ms'",
            "STTmin is 5 ms",
        ),
        (
            "dynamic_transfer = \"20 ms\"",
            "dynamic_transfer = '-20 ms'",
            "STTmax is 15 ms",
        ),
        (
            "[sim]\n",
            "[[message]]\nname = 'twin'\nsender = 'onboard'\nsap = 0x27\nbytes = 24\n[sim]\n",
            "cannot tell",
        ),
    ] {
        let warnings = network(&EXAMPLE.replace(from, to)).plan().warnings;
        assert!(
            warnings.len() == 1 && warnings[0].message().contains(warning),
            "{to}: {warnings:?}"
        );
    }
}

#[test]
fn a_safety_level_may_be_spelt_as_check_shows_it() {
    let level = |value| {
        let plan = network(&pair("", &format!("safety_level = {value}"), "")).plan();
        plan.details["connections"][0]["safety_level"].as_u64()
    };
    assert_eq!(
        ["'SL0'", "'sl 2'", "'SL-4'"].map(level),
        [0, 2, 4].map(Some)
    );
}

#[test]
fn a_design_outside_the_rules_of_the_stm_bus_gets_a_warning_for_each() {
    let connection = |keys: &str| {
        format!(
            "[[connection]]\nmaster = 'stm_b'\nslave = 'onboard'\nsafety_level = 2\n{keys}\n[sim]\n"
        )
    };
    let message = |keys: &str| format!("[[message]]\nname = 'more'\n{keys}\n[sim]\n");
    for (from, to, warning) in [
        (
            "address = 2\n",
            "address = 7\n".to_owned(),
            "`onboard` has address 7",
        ),
        (
            "address = 79",
            "address = 49".to_owned(),
            "`stm_a` has address 49",
        ),
        (
            "[sim]\n",
            "[[node]]\nname = 'tiu'\naddress = 20\n".to_owned()
                + &connection("sap = 0x25").replace("onboard", "tiu"),
            "`tiu` has address 20",
        ),
        (
            "address = 79",
            "address = 79\nsafety_level = 2".to_owned(),
            "`stm_a` has SL2, and this connection SL4",
        ),
        (
            "[sim]\n",
            "[[node]]\nname = 'low'\nsafety_level = 2\n".to_owned()
                + &message("sender = 'low'\nsap = 0x28"),
            "`low` has SL2, and sends multicasts",
        ),
        (
            "[sim]\n",
            connection("sap = 63"),
            "SAP 63 is reserved for PROFIBUS",
        ),
        ("[sim]\n", connection("sap = 0x22"), "SAP 34 is reserved"),
        (
            "[sim]\n",
            connection("sap = 0x27"),
            "which is a multicast's",
        ),
        (
            "[sim]\n",
            connection("sap = 0x20"),
            "which is a multicast's",
        ),
        (
            "[sim]\n",
            message("sender = 'onboard'\nsap = 0x26"),
            "which is for connections",
        ),
        (
            "[sim]\n",
            message("sender = 'stm_a'\nsap = 0x27"),
            "both send on the odometer's SAP",
        ),
        // Twice 42 bytes at 20 Hz, and twice 25 bytes at 2 Hz and at 0.5 Hz.
        (
            "period = \"100 ms\"",
            "period = '50 ms'".to_owned(),
            "the odometer is 14.4 kbit/s",
        ),
        // 24 bytes at 4 Hz, and 244 at 10 Hz.
        (
            "[sim]\n",
            message("sender = 'onboard'\nreceiver = 'stm_a'\nbytes = 232\nperiod = '100 ms'"),
            "on-board functions is 20.3 kbit/s",
        ),
    ] {
        let warnings = network(&EXAMPLE.replace(from, &to)).plan().warnings;
        assert!(
            warnings.len() == 1 && warnings[0].message().contains(warning),
            "{to}: {warnings:?}"
        );
    }
}
