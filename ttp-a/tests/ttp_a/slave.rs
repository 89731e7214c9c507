//! A slave's rounds in the standard profile.

use ttp_a::data::{ErrorCode, TimeStamp};
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;

/// The sensor sends in slots 0 and 4, and receives in 1, 2 and 3.
pub(crate) const CLUSTER: &str = r#"
round = "20 ms"
node = [{ name = "master", role = "master" }, { name = "sensor" }, { name = "peer" }]
message = [
    { name = "first", sender = "sensor" },
    { name = "near", sender = "peer", receivers = "sensor" },
    { name = "pair", sender = "peer", bytes = 2, receivers = "sensor" },
    { name = "last", sender = "sensor" },
]
mode = [{ name = "all" }, { name = "few", messages = ["last"] }]
"#;
const NEAR: u8 = 2;
const PAIR: u8 = 3;
const R: u64 = 10_000;

type Sensor = Bench<Slave<'static, 64>>;

fn sensor() -> Sensor {
    let cluster = Cluster::new(CLUSTER);
    let mut slave = cluster.slave("sensor");
    slave
        .publish(cluster.port("sensor", "first"), &[0x11])
        .unwrap();
    slave
        .publish(cluster.port("sensor", "last"), &[0x44])
        .unwrap();
    Bench::new(slave)
}

fn in_round() -> Sensor {
    let mut sensor = sensor();
    sensor.open_round(R, 0);
    sensor.take();
    sensor
}

/// The sensor of a cluster with that one `message`, after a round has begun.
fn with_message(message: &str) -> (Cluster, Sensor) {
    let nodes =
        "node = [{ name = 'master', role = 'master' }, { name = 'sensor' }, { name = 'peer' }]";
    let cluster = Cluster::new(&format!("{nodes}\nmessage = [{{ name = 'm', {message} }}]"));
    let mut sensor = Bench::new(cluster.slave("sensor"));
    sensor.open_round(R, 0);
    sensor.take();
    (cluster, sensor)
}

#[test]
fn a_round_is_fireworks_parameter_and_slots_of_sixteen_cells() {
    let mut sensor = sensor();
    assert_eq!(
        (sensor.machine().phase(), sensor.machine().deadline()),
        (Phase::ProcessFireworks, None)
    );
    sensor.hear(R, fireworks(1));
    assert_eq!(sensor.machine().phase(), Phase::ProcessParameter);
    sensor.hear(R + 2133, data(0x5A));
    assert_eq!(sensor.machine().phase(), Phase::TransmitData);
    for (number, byte) in [(1, 0xFF), (2, 0x00), (3, 0x7E)] {
        sensor.hear(slot(R, number), data(byte));
    }
    sensor.run_until(R + 20_000);
    let expected = [
        Became(State::Synchronised),
        Started(1, 0x5A),
        Sent(13_733, data(0x11)),
        Got(NEAR, vec![0xFF]),
        Got(PAIR, vec![0x00, 0x7E]),
        Sent(20_133, data(0x44)),
        Ended,
    ];
    assert_eq!(sensor.take(), expected);
}

#[test]
fn any_round_can_name_another_rodl() {
    let mut sensor = sensor();
    for (round, (byte, slots)) in [(0, vec![0, 4]), (3, vec![0]), (0, vec![0, 4]), (80, vec![])]
        .into_iter()
        .enumerate()
    {
        let start = R + 20_000 * round as u64;
        sensor.open_round(start, byte);
        sensor.run_until(start + 19_000);
        let sent: Vec<u64> = sensor.take_sent().iter().map(|(at, _)| *at).collect();
        assert_eq!(
            sent,
            slots
                .iter()
                .map(|number| slot(start, *number))
                .collect::<Vec<_>>()
        );
    }
}

#[test]
fn a_slave_s_echo_may_be_present_absent_or_a_slot_late() {
    let round = |echo: Option<u64>| {
        let mut sensor = in_round();
        if let Some(late) = echo {
            sensor.hear_at(slot(R, 0) + RECEIVE + late, slot(R, 0), data(0x11));
        }
        sensor.hear(slot(R, 2), data(1));
        sensor.hear(slot(R, 3), data(2));
        if let Some(late) = echo {
            sensor.hear_at(slot(R, 4) + RECEIVE + late, slot(R, 4), data(0x44));
        }
        sensor.open_round(slot(R, 6), 1);
        sensor.take()
    };
    let without = round(None);
    assert!(
        without.contains(&Failed(NEAR, ErrorCode::NoMessage))
            && without.contains(&Got(PAIR, vec![1, 2]))
    );
    assert_eq!(without.last(), Some(&Started(1, 0)));
    assert_eq!(
        (round(Some(0)), round(Some(SLOT))),
        (without.clone(), without)
    );
}

#[test]
fn the_receive_window_is_two_cells_either_way() {
    for (offset, accepted) in [(-201, false), (-200, true), (200, true), (201, false)] {
        let mut sensor = in_round();
        sensor.hear(slot(R, 1).strict_add_signed(offset), data(9));
        assert_eq!(
            sensor.take_messages()[0],
            if accepted {
                Got(NEAR, vec![9])
            } else {
                Failed(NEAR, ErrorCode::Time)
            }
        );
    }
}

#[test]
fn a_slave_woken_late_stays_silent_and_keeps_the_grid() {
    let mut sensor = in_round();
    sensor.call(slot(R, 0) + 5 * SLOT / 2, Event::Timer);
    assert_eq!(sensor.take(), [Missed, Failed(NEAR, ErrorCode::NoMessage)]);
    sensor.run_until(R + 20_000);
    assert_eq!(sensor.take_sent(), [(slot(R, 4), data(0x44))]);
}

#[test]
fn a_slave_may_send_half_a_cell_late_and_no_later() {
    for (late, seen) in [(50, Sent(slot(R, 0), data(0x11))), (51, Missed)] {
        let mut sensor = in_round();
        sensor.call(slot(R, 0) + late, Event::Timer);
        assert_eq!(sensor.take(), [seen]);
    }
}

#[test]
fn a_stray_character_ends_the_round_with_a_time_error() {
    let mut sensor = in_round();
    sensor.hear(slot(R, 1), data(7));
    sensor.take();
    sensor.hear(slot(R, 1) + 1150, data(0x99));
    sensor.hear(slot(R, 3), data(2));
    sensor.run_until(R + 19_000);
    assert_eq!(
        sensor.take(),
        [Failed(PAIR, ErrorCode::Time), ControlError, Ended]
    );

    sensor.open_round(R + 20_000, 1);
    sensor.hear(slot(R + 20_000, 1), data(8));
    assert_eq!(sensor.take_messages(), [Got(NEAR, vec![8])]);
}

#[test]
fn a_data_byte_with_the_fireworks_parity_is_a_parity_error_and_no_round() {
    // Also after an empty slot, and also to a slave that has just been powered up.
    for mut sensor in [in_round(), sensor()] {
        let listening = sensor.machine().state() == State::Synchronised;
        sensor.hear(slot(R, 2), fireworks(0x02));
        sensor.hear(slot(R, 3), data(0));
        sensor.run_until(R + 19_000);
        let seen = sensor.take();
        assert_eq!(seen.contains(&Failed(PAIR, ErrorCode::Parity)), listening);
        assert_eq!(seen.contains(&Sent(slot(R, 4), data(0x44))), listening);
        assert!(
            !seen
                .iter()
                .any(|seen| matches!(seen, Started(..) | ControlError))
        );
    }
}

#[test]
fn a_fireworks_byte_needs_a_long_gap_before_it_and_its_interval_after_it() {
    // The gap must have 23 cells. The interval may be off by 3.9 %, which of 2133.3 is 83.3.
    for (before, after, starts) in [
        (2667, 2133, true),
        (2133, 2133, false),
        (2667, 2060, true),
        (2667, 2040, false),
        (2667, 2230, false),
        (2300, 2133, true),
        (2299, 2133, false),
        (2667, 2051, true),
        (2667, 2049, false),
        (2667, 2216, true),
        (2667, 2218, false),
    ] {
        let mut sensor = sensor();
        sensor.hear(R - before, data(0));
        sensor.hear(R, fireworks(0));
        sensor.hear(R + after, data(0));
        assert_eq!(
            sensor.take().contains(&Started(0, 0)),
            starts,
            "{before} {after}"
        );
    }
}

#[test]
fn a_message_may_have_62_bytes_and_is_never_torn() {
    let (cluster, mut sensor) = with_message("sender = 'sensor', bytes = 62");
    let (port, bytes) = (cluster.port("sensor", "m"), Vec::from_iter(1..=62));
    sensor
        .node
        .command(|slave| slave.publish(port, &bytes))
        .unwrap();
    sensor.run_until(slot(R, 30));
    sensor
        .node
        .command(|slave| slave.publish(port, &[0; 62]))
        .unwrap();
    sensor.run_until(slot(R, 62));
    assert_eq!(
        sensor.take_sent(),
        Vec::from_iter((0..62).map(|number| (slot(R, number), data(number as u8 + 1))))
    );
    assert_eq!(
        sensor.node.command(|slave| slave.publish(port, &[0; 61])),
        Err(CommandError::Port)
    );
}

#[test]
fn an_unwritten_message_says_no_sensor_signal() {
    let (_, mut sensor) = with_message("sender = 'sensor', type = 'short-analog'");
    sensor.run_until(slot(R, 1));
    assert_eq!(sensor.take_sent(), [(slot(R, 0), data(0b1111_0100))]);
}

#[test]
fn a_time_redundant_message_survives_the_loss_of_either_copy() {
    let (good, flipped) = (|byte| Some(data(byte)), |byte| Some(fireworks(byte)));
    let got = Got(0, vec![1, 2]);
    for (slots, outcome) in [
        ([good(1), good(1), good(2), good(2)], got.clone()),
        ([None, good(1), good(2), flipped(3)], got.clone()),
        ([flipped(0), good(1), good(2), None], got),
        (
            [good(1), good(1), None, None],
            Failed(0, ErrorCode::NoMessage),
        ),
        (
            [good(1), good(7), good(2), good(2)],
            Failed(0, ErrorCode::Parity),
        ),
    ] {
        let (_, mut sensor) =
            with_message("sender = 'peer', bytes = 2, redundant = true, receivers = 'sensor'");
        for (number, character) in (0..).zip(slots) {
            character
                .into_iter()
                .for_each(|character| sensor.hear(slot(R, number), character));
        }
        sensor.run_until(slot(R, 5));
        assert_eq!(sensor.take_messages(), [outcome]);
    }
}

#[test]
fn local_time_starts_at_the_parameter_byte_and_ends_in_a_time_error() {
    let mut sensor = Bench::new(Cluster::new(&CLUSTER.replace("20 ms", "300 ms")).slave("sensor"));
    let stamp = |sensor: &Sensor, at| sensor.machine().time_stamp(Instant::from_ticks(at));
    assert_eq!(stamp(&sensor, R), Err(ErrorCode::Time));
    sensor.open_round(R, 1);
    let epoch = R + 2133 + RECEIVE;
    assert_eq!(stamp(&sensor, epoch - 1), Err(ErrorCode::Time));
    assert_eq!(stamp(&sensor, epoch), TimeStamp::new(0, 0, true));
    assert_eq!(
        stamp(&sensor, epoch + 3 * SLOT + 599),
        TimeStamp::new(3, 5, true)
    );

    // A client-server round does not restart it.
    sensor.open_round(R + 50_000, 0xFD);
    assert_eq!(
        stamp(&sensor, epoch + 120 * SLOT - 1),
        Ok(TimeStamp::new(119, 15, true).unwrap())
    );
    assert_eq!(stamp(&sensor, epoch + 120 * SLOT), Err(ErrorCode::Time));
    assert_eq!(stamp(&sensor, epoch + (1 << 32)), Err(ErrorCode::Time));
}

#[test]
fn a_slave_without_a_master_says_so_and_reintegrates_on_the_next_fireworks() {
    let mut sensor = in_round();
    sensor.run_until(R + 100_000);
    assert_eq!(sensor.take().last(), Some(&Became(State::Unsynchronised)));
    sensor.open_round(5_000_000_000, 0);
    sensor.run_until(5_000_005_000);
    assert_eq!(
        sensor.take(),
        [
            Became(State::Synchronised),
            Started(0, 0),
            Sent(5_000_003_733, data(0x11))
        ]
    );
}

#[test]
fn a_configuration_that_cannot_work_is_refused_with_its_cause() {
    let cluster = Cluster::new(CLUSTER);
    let config = |node, bus, hertz| {
        SlaveConfig::new(
            &cluster.schedule(node),
            bus,
            TickRate::from_hertz(hertz).unwrap(),
        )
        .err()
    };
    assert_eq!(
        config("master", Bus::First, 1_000_000),
        Some(ConfigError::Role)
    );
    assert_eq!(
        config("sensor", Bus::Second, 1_000_000),
        Some(ConfigError::Schedule(rodl::ScheduleError::Node))
    );
    assert_eq!(
        config("sensor", Bus::First, 500_000),
        Some(ConfigError::ClockTooSlow)
    );
    assert_eq!(
        config("sensor", Bus::First, 400_000_000),
        Some(ConfigError::ClockTooFast)
    );
    assert_eq!(
        Slave::<1>::new(cluster.config("sensor", Bus::First)).err(),
        Some(ConfigError::Buffer(2))
    );
}

#[test]
fn a_basic_slave_is_small() {
    // Its one pointer is four bytes shorter on a microcontroller.
    assert!(size_of::<Slave>() <= 96, "{} bytes", size_of::<Slave>());
}

#[test]
fn a_port_that_the_slave_receives_at_cannot_be_published() {
    // `near` is as long as `first`, and has the same offset.
    let (mut sensor, near) = (sensor(), Cluster::new(CLUSTER).port("sensor", "near"));
    assert_eq!(
        sensor.node.command(|slave| slave.publish(near, &[0x99])),
        Err(CommandError::Port)
    );
    sensor.open_round(R, 0);
    sensor.run_until(slot(R, 0));
    assert_eq!(sensor.take_sent(), [(slot(R, 0), data(0x11))]);
}

#[test]
fn a_schedule_may_number_its_ports_in_any_order() {
    use rodl::{Attachment, Slot, Timing, round};
    let (heard, sent) = (Port::new(0, 0, 1), Port::new(1, 0, 1));
    let table = [
        round(0, 2),
        Slot::receive(heard, 0).record(),
        Slot::send(sent, 0).record(),
    ];
    let timing = Timing::new(
        Profile::Standard,
        10_000,
        std::time::Duration::from_millis(20),
    );
    let schedule = Schedule::new(timing, 1).on(Bus::First, Attachment::slave(&table));
    let config = SlaveConfig::new(&schedule, Bus::First, TickRate::MICROSECONDS).unwrap();
    assert_eq!(
        Slave::<1>::new(&config).unwrap().publish(sent, &[1]),
        Ok(())
    );
}

#[test]
fn a_call_beyond_the_horizon_ends_the_round_and_the_synchronisation() {
    let mut sensor = in_round();
    // In 32 bits this would be the time of its own slot.
    sensor.call(slot(R, 0) + (1 << 32), Event::Timer);
    assert_eq!(
        sensor.take(),
        [
            Became(State::Unsynchronised),
            Failed(NEAR, ErrorCode::Time),
            Failed(PAIR, ErrorCode::Time),
            ControlError,
            Ended
        ]
    );
    assert_eq!(sensor.machine().deadline(), None);
}

#[test]
fn a_character_from_beyond_the_horizon_is_forgotten() {
    let mut sensor = sensor();
    sensor.hear(R + (1 << 32), fireworks(0));
    sensor.hear_at(R + (1 << 32) + 2133 + RECEIVE, R + 2133, data(0));
    assert_eq!(sensor.take(), []);
}

#[test]
fn a_slave_is_silent_at_the_end_of_time() {
    let mut sensor = sensor();
    sensor.open_round(u64::MAX - 3750, 0);
    assert_eq!(sensor.machine().deadline(), None);
    assert_eq!(sensor.machine().state(), State::Unsynchronised);
}

#[test]
fn local_time_has_its_round_s_bit_and_moves_with_a_master_byte() {
    let (_, mut sensor) = with_message("sender = 'master', bytes = 3");
    sensor.hear(slot(R, 2) + 150, data(0));
    let epoch = R + 2133 + RECEIVE + 150;
    let stamp = |at| sensor.machine().time_stamp(Instant::from_ticks(at));
    assert_eq!(stamp(epoch + 4 * SLOT - 1), TimeStamp::new(3, 15, false));
    assert_eq!(stamp(epoch + 4 * SLOT), TimeStamp::new(4, 0, false));
}

#[test]
fn another_slave_s_byte_does_not_move_the_slots() {
    let (_, mut sensor) = with_message("sender = 'peer', receivers = 'sensor', bytes = 3");
    sensor.hear(slot(R, 2) + 40, data(0));
    let epoch = R + 2133 + RECEIVE;
    let stamp = |at| sensor.machine().time_stamp(Instant::from_ticks(at));
    assert_eq!(stamp(epoch + 4 * SLOT), TimeStamp::new(4, 0, false));
}

#[test]
fn a_slave_stays_synchronised_for_three_periods_after_a_round_s_last_slot() {
    let mut sensor = in_round();
    sensor.run_until(slot(R, 5));
    assert_eq!(sensor.deadline(), slot(R, 4) + 60_000);
}

#[test]
fn local_time_ends_with_the_period_though_the_slave_misses_the_next_rounds() {
    let mut sensor = in_round();
    sensor.run_until(R + 45_000);
    // The master would count a stamp with this round's bit from the round at 40 ms.
    let stamp = |after| {
        sensor
            .machine()
            .time_stamp(Instant::from_ticks(R + 2133 + RECEIVE + after))
    };
    assert_eq!(stamp(19_999).map(TimeStamp::slot), Ok(12));
    assert_eq!([stamp(21_000), stamp(41_000)], [Err(ErrorCode::Time); 2]);
}
