//! The lecture chapter's wire form.

use ttp_a::data::ErrorCode;
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::{Bench, Cluster};

/// A window is 5 + 3 + 0.96 microseconds, a slot 1100 + 8.96 + 50, and the first slot starts four
/// windows later still.
const CLUSTER: &str = r#"
profile = "compact"
round = "10 ms"
node = [{ name = "master", role = "master" }, { name = "peer" }, { name = "sensor" }]
message = [
    { name = "a", sender = "peer", receivers = "sensor" },
    { name = "b", sender = "peer", receivers = "sensor" },
    { name = "own", sender = "sensor" },
]
"#;
const FIRST: u64 = 1195;
const SLOT: u64 = 1159;

fn data(byte: u8) -> Character {
    Character::new(byte, Parity::Even)
}

fn fireworks(byte: u8) -> Character {
    Character::new(byte, Parity::Odd)
}

/// A sensor that has followed one round, and heard the next fireworks at 20,000.
fn in_round() -> Bench<Slave<'static, 64>> {
    let mut sensor = Bench::new(Cluster::new(CLUSTER).slave("sensor"));
    sensor.hear(10_000, fireworks(0));
    sensor.hear(10_000 + FIRST, data(1));
    sensor.run_until(19_000);
    assert_eq!(sensor.take(), [], "it takes no part in its first round");
    sensor.hear(20_000, fireworks(1));
    assert_eq!(sensor.take(), [Became(State::Synchronised), Started(1, 0)]);
    sensor
}

#[test]
fn the_compact_master_sends_an_odd_fireworks_byte_and_no_parameter_byte() {
    let (mut master, _) = Cluster::new(CLUSTER).master("master");
    master.run_until(55_000);
    let sent = master.take_sent();
    let start = sent[3].0;
    assert_eq!(
        sent[3..],
        [
            (start, fireworks(1)),
            (start + 10_000, fireworks(0)),
            (start + 20_000, fireworks(1))
        ]
    );
}

#[test]
fn each_received_byte_restarts_the_timeouts() {
    let mut sensor = in_round();
    sensor.hear(20_000 + FIRST + 8, data(1));
    sensor.hear(20_000 + FIRST + SLOT + 16, data(2));
    sensor.run_until(29_000);
    assert_eq!(
        sensor.take(),
        [
            Got(1, vec![1]),
            Got(2, vec![2]),
            Sent(20_000 + FIRST + 2 * SLOT + 16, data(0xF4)),
            Ended
        ]
    );
}

#[test]
fn a_timeout_carries_on_past_a_dead_sender() {
    let mut sensor = in_round();
    sensor.run_until(29_000);
    let none = |port| Failed(port, ErrorCode::NoMessage);
    assert_eq!(
        sensor.take(),
        [
            none(1),
            Sent(20_000 + FIRST + 2 * SLOT, data(0xF4)),
            none(2),
            Ended
        ]
    );
}

#[test]
fn a_control_error_costs_only_its_own_round() {
    let mut sensor = in_round();
    sensor.hear(20_000 + FIRST + 10, data(1));
    sensor.hear(20_000 + FIRST + SLOT + 10, data(2));
    sensor.run_until(29_000);
    assert_eq!(
        sensor.take(),
        [
            Failed(1, ErrorCode::Time),
            Failed(2, ErrorCode::Time),
            ControlError,
            Ended
        ]
    );
    sensor.hear(30_000, fireworks(0));
    assert_eq!(sensor.take(), [Started(0, 0)]);
}

#[test]
fn a_new_node_is_not_led_astray_by_a_byte_that_always_has_a_flipped_bit() {
    let mut sensor = Bench::new(Cluster::new(CLUSTER).slave("sensor"));
    sensor.hear(10_000 + FIRST, fireworks(0));
    sensor.hear(10_000 + FIRST + SLOT, data(2));
    for round in [20_000, 30_000] {
        sensor.hear(round, fireworks(0));
        sensor.hear(round + FIRST, fireworks(0));
        sensor.hear(round + FIRST + SLOT, data(2));
    }
    sensor.run_until(39_000);
    let own = Sent(30_000 + FIRST + 2 * SLOT, data(0xF4));
    assert_eq!(
        sensor.take(),
        [
            Became(State::Synchronised),
            Started(0, 0),
            Failed(1, ErrorCode::Parity),
            Got(2, vec![2]),
            own,
            Ended
        ]
    );
}

#[test]
fn a_late_data_byte_that_looks_like_a_signature_is_data() {
    let nodes =
        "node = [{ name = 'm', role = 'master' }, { name = 'n', role = 'shadow' }, { name = 's' }]";
    let cluster = Cluster::new(&format!(
        "profile = 'compact'\n{nodes}\nmessage = [{{ name = 'v', sender = 's', bytes = 10 }}]"
    ));
    let (mut master, _) = cluster.master("m");
    let start = master.next_round() + 2133;
    let timing = cluster.0.timing();
    // Every byte is as late as it may be, and that adds up.
    for number in 0..10 {
        master.hear(
            start + timing.slot_start(number).as_micros() as u64 + 5 * u64::from(number + 1),
            data(0xA1),
        );
    }
    assert_eq!(
        (master.take_messages(), master.machine().state()),
        (vec![Got(0, vec![0xA1; 10])], State::Master)
    );
}

#[test]
fn a_fireworks_byte_straight_after_noise_is_not_trusted() {
    // The noise's last pulse has merged with the start bit, so its time and its bits may be wrong.
    for (noise, starts) in [(28_700, false), (25_000, true)] {
        let mut sensor = in_round();
        sensor.hear(noise, data(0).with_framing_error(true));
        sensor.take();
        sensor.hear(29_960, fireworks(0));
        sensor.run_until(39_000);
        assert_eq!(!sensor.take_sent().is_empty(), starts);
    }
}

#[test]
fn the_compact_master_reports_no_parameter_and_follows_late_bytes() {
    let (mut master, _) = Cluster::new(CLUSTER).master("master");
    master.node.command(|master| master.set_parameter(0x77));
    let start = master.next_round() + 2133 + 10_000;
    master.run_until(start - 1);
    master.take();
    // Together they are later than any one window allows.
    for (number, late) in [(0, 8), (1, 16), (2, 24)] {
        master.hear(start + FIRST + number * SLOT + late, data(7));
    }
    let got = |port| Got(port, vec![7]);
    assert_eq!(
        master.take()[..5],
        [
            Sent(start, fireworks(0)),
            Started(0, 0),
            got(0),
            got(1),
            got(2)
        ]
    );
}

#[test]
fn after_a_broken_round_a_fireworks_byte_must_be_within_a_quarter_slot_of_the_period() {
    for (at, starts) in [
        (29_710, false),
        (29_711, true),
        (30_289, true),
        (30_290, false),
    ] {
        let mut sensor = in_round();
        sensor.hear(20_000 + FIRST + 500, data(1));
        sensor.take();
        sensor.hear(at, fireworks(0));
        assert_eq!(sensor.take() == [Started(0, 0)], starts, "{at}");
    }
}

#[test]
fn noise_over_a_slave_s_own_byte_is_noise_before_the_fireworks() {
    let mut sensor = in_round();
    sensor.hear(20_000 + FIRST + 2 * SLOT, Character::BREAK);
    sensor.take();
    sensor.hear(20_000 + FIRST + 3 * SLOT + 500, fireworks(0));
    assert_eq!(sensor.take(), []);
}

#[test]
fn a_master_whose_uart_is_out_of_step_leaves_the_line_idle_for_the_rest_of_the_round() {
    let cluster = CLUSTER.replace(r#"sender = "peer""#, r#"sender = "master""#);
    for (offset, characters) in [(0, 2), (300, 1)] {
        let (mut master, _) = Cluster::new(&cluster).master("master");
        let start = master.next_round() + 2133;
        master.hear(start + FIRST - offset, data(0xF4));
        master.run_until(start + 9_000);
        assert_eq!(master.take_sent().len(), characters);
    }
}

#[test]
fn a_shadow_that_noise_has_made_impatient_lets_another_s_claim_take_its_course() {
    let cluster = CLUSTER.replace("node = [", "node = [{ name = 'backup', role = 'shadow' }, ");
    for (last, waits) in [(data(0x7E), false), (fireworks(0x7E), true)] {
        let (mut shadow, _) = Cluster::new(&cluster).master("backup");
        // Eight timeouts are 234 ms.
        (0..250).for_each(|number| shadow.hear(number * SLOT, Character::BREAK));
        shadow.hear(250 * SLOT, last);
        shadow.run_until(250 * SLOT + 20_000);
        assert_eq!(shadow.take_sent().is_empty(), waits);
    }
}

#[test]
fn what_a_uart_that_is_still_out_of_step_reads_is_no_rival_s_round() {
    let cluster = CLUSTER.replace("10 ms", "30 ms");
    let cluster = cluster.replace("node = [", "node = [{ name = 'backup', role = 'shadow' }, ");
    for (first, state) in [(Character::BREAK, State::Master), (data(0), State::Shadow)] {
        let (mut master, _) = Cluster::new(&cluster).master("master");
        let start = master.next_round() + 2133 + 10_000;
        master.hear(start, first);
        (1..6).for_each(|number| master.hear(start + number * SLOT, data(0x2C)));
        master.hear(start + 6 * SLOT, fireworks(0x99));
        master.hear(start + 6 * SLOT + FIRST, data(0x56));
        assert_eq!(master.machine().state(), state);
    }
}
