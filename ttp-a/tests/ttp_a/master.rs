//! An active master, and what its host sees.

use std::time::Duration;

use ttp_a::data::{Analog, ErrorCode, TimeStamp};
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;

/// Slot 0 is the master's, 1 and 2 are a's, 3 and 4 are b's, and 5 is the signature.
pub(crate) const CLUSTER: &str = r#"
round = "20 ms"
node = [{ name = "master", role = "master" }, { name = "backup", role = "shadow" }, { name = "a" }, { name = "b" }]
message = [
    { name = "order", sender = "master" },
    { name = "a", sender = "a", type = "standard-analog" },
    { name = "b", sender = "b", type = "standard-analog" },
]
fusion = [{ name = "both", inputs = ["a", "b"] }]
mode = [{ name = "all" }, { name = "few", messages = ["b"] }]
"#;

type Active = Bench<Master<'static>>;

fn active() -> (Cluster, Active, MessageArea<'static>) {
    let cluster = Cluster::new(CLUSTER);
    let (master, area) = cluster.master("master");
    (cluster, master, area)
}

/// One round in which the slaves' four slots hold these bytes.
fn round(master: &mut Active, bytes: [Option<u8>; 4]) -> u64 {
    let start = master.next_round();
    for (number, byte) in (1..).zip(bytes) {
        byte.into_iter()
            .for_each(|byte| master.hear(slot(start, number), data(byte)));
    }
    master.run_until(start + 19_000);
    start
}

fn fireworks_of(sent: Vec<(u64, Character)>) -> Vec<(u64, u8)> {
    let periodic = sent
        .into_iter()
        .filter(|(_, character)| character.parity() == Parity::Even && character.byte() < 0x7E);
    periodic
        .map(|(at, character)| (at, character.byte()))
        .collect()
}

#[test]
fn a_master_listens_then_claims_the_bus_then_alternates_the_round_bit() {
    let (cluster, mut master, area) = active();
    area.publish(cluster.0.handle("order").unwrap(), &[0x33])
        .unwrap();
    master.node.command(|master| master.set_parameter(0x77));
    master.run_until(78_000);
    // Two periods and one step of four slots and 12 microseconds.
    let (claim, start) = (46_412, 46_412 + 4 * SLOT);
    let mut expected =
        Vec::from_iter((0..3).map(|number| (claim + number * SLOT, Character::SYNC)));
    for (at, byte) in [(start, 1), (start + 20_000, 0)] {
        expected.extend([
            (at, fireworks(byte)),
            (at + 2133, data(0x77)),
            (slot(at, 0), data(0x33)),
        ]);
    }
    assert_eq!(master.take_sent(), expected);
    assert_eq!(master.machine().state(), State::Master);
}

#[test]
fn periodic_rounds_stay_on_an_exact_grid() {
    // 20.0003 ms is no whole number of ticks, and the driver is always as late as it may be.
    let (mut master, _) = Cluster::new(&CLUSTER.replace("20 ms", "20000.3 us")).master("master");
    while master.now < 10_100_000 {
        master.call(master.deadline() + 5, Event::Timer);
    }
    let rounds = fireworks_of(master.take_sent());
    assert_eq!(rounds[500].0 - rounds[0].0, 10_000_150);
}

#[test]
fn a_late_master_skips_rounds_and_keeps_the_grid() {
    let (mut master, _) = Cluster::new(crate::slave::CLUSTER).master("master");
    let start = round(&mut master, [None; 4]);
    master.take();
    master.call(start + 20_007, Event::Timer);
    assert_eq!(master.take(), [Missed]);
    master.call(start + 3_600_010_000, Event::Timer);
    assert_eq!(master.take(), [Missed]);
    assert_eq!(master.next_round(), start + 3_600_020_000);
}

#[test]
fn sync_rounds_come_between_periodic_ones_with_over_five_thirds_of_a_slot_between() {
    let text = "sync_every = 2\nnode = [{ name = 'm', role = 'master' }, { name = 's', oscillator = 'rc' }]\nmessage = [{ name = 'v', sender = 'm' }]";
    let (mut master, _) = Cluster::new(text).master("m");
    master.run_until(200_000);
    let sent = master.take_sent();
    let letter = |(_, character): &(u64, Character)| match character.parity() {
        Parity::Odd => 'd',
        Parity::Even => {
            if *character == Character::SYNC {
                'S'
            } else {
                'F'
            }
        }
    };
    assert!(
        sent.iter()
            .map(letter)
            .collect::<String>()
            .starts_with("SSSFddFddSSSFddFddSSSFdd")
    );
    for pair in sent.windows(2) {
        let gap = pair[1].0 - pair[0].0;
        match (letter(&pair[0]), letter(&pair[1])) {
            ('F', _) => assert_eq!(gap, 2133),
            ('S', 'S') | ('d', 'd') => assert_eq!(gap, SLOT),
            _ => assert!(gap > 5 * SLOT / 3),
        }
    }
}

#[test]
fn a_long_period_is_filled_with_empty_rounds_for_rc_slaves() {
    let (mut master, _) = Cluster::new("round = '1 s'\nnode = [{ name = 'm', role = 'master' }, { name = 's', oscillator = 'rc' }]").master("m");
    master.run_until(5_000_000);
    let starts: Vec<u64> = master
        .take_sent()
        .iter()
        .filter(|(_, sent)| sent.parity() == Parity::Even && *sent != Character::SYNC)
        .map(|(at, _)| *at)
        .collect();
    // At half its nominal rate, a slave moves 3.9 % in 195 ms.
    assert!(
        starts.len() < 40 && starts.windows(2).all(|pair| pair[1] - pair[0] < 195_000),
        "{starts:?}"
    );
}

#[test]
fn the_host_sees_values_statuses_and_the_fused_value() {
    let (cluster, mut master, area) = active();
    let start = round(&mut master, [71, 0x05, 71, 0x06].map(Some));
    assert_eq!(cluster.read(area, "a"), (Status::Correct, vec![71, 0x05]));
    assert_eq!(
        cluster.read(area, "both"),
        (Status::Correct, vec![0x40, 71, 0])
    );
    let stamp = area
        .read(cluster.0.handle("both").unwrap(), &mut [0; 3])
        .unwrap()
        .stamp;
    assert_eq!(u64::from(stamp), slot(start, 2));

    // A sensor's own error code reaches the host, and takes the sensor out of the fusion.
    round(&mut master, [0xF5, 0x0F, 90, 0x06].map(Some));
    assert_eq!(cluster.read(area, "a"), (Status::Correct, vec![0xF5, 0x0F]));
    assert_eq!(
        Analog::decode_fused([0x60, 90, 0]),
        Analog::decode_standard([90, 0x06])
    );
    assert_eq!(
        cluster.read(area, "both"),
        (Status::Correct, vec![0x60, 90, 0])
    );

    round(&mut master, [None; 4]);
    assert_eq!(
        cluster.read(area, "both"),
        (Status::Missing, vec![0x60, 90, 0])
    );
}

#[test]
fn a_sender_that_dies_inside_a_message_leaves_the_old_value_and_an_error() {
    let (cluster, mut master, area) = active();
    round(&mut master, [10, 0x20, 30, 0x40].map(Some));
    round(&mut master, [Some(11), None, Some(31), Some(0x40)]);
    assert_eq!(
        master.take_messages(),
        [Failed(1, ErrorCode::NoMessage), Got(2, vec![31, 0x40])]
    );
    assert_eq!(cluster.read(area, "a"), (Status::Missing, vec![10, 0x20]));
}

#[test]
fn errors_in_value_and_in_time_reach_the_host() {
    let (cluster, mut master, area) = active();
    let start = master.next_round();
    for (number, character) in (1..).zip([data(200), data(0), fireworks(3), data(0)]) {
        master.hear(slot(start, number), character);
    }
    assert_eq!(
        master.take_messages(),
        [
            Failed(1, ErrorCode::CodeSpace),
            Failed(2, ErrorCode::Parity)
        ]
    );
    assert_eq!(
        [cluster.read(area, "a").0, cluster.read(area, "b").0],
        [Status::Incorrect; 2]
    );

    let start = master.next_round();
    master.hear(slot(start, 1) - 400, data(1));
    assert_eq!(
        master.take_messages(),
        [
            Failed(1, ErrorCode::Time),
            Failed(2, ErrorCode::Time),
            ControlError
        ]
    );
    assert_eq!(cluster.read(area, "a").0, Status::Invalid);
    assert_eq!(master.next_round(), start + 20_000);
}

#[test]
fn membership_is_who_was_heard_in_the_latest_round() {
    let (_, mut master, _) = active();
    for (bytes, members) in [
        ([Some(1); 4], Some(0b1100)),
        ([Some(1); 4], None),
        ([None, None, Some(1), Some(1)], Some(0b1000)),
    ] {
        round(&mut master, bytes);
        assert_eq!(
            master
                .take()
                .into_iter()
                .find(|seen| matches!(seen, Members(_))),
            members.map(Members)
        );
    }
    assert!(
        master.machine().membership().contains(3) && !master.machine().membership().contains(2)
    );
}

#[test]
fn the_host_changes_the_rodl_for_the_next_round() {
    let (cluster, mut master, area) = active();
    let start = round(&mut master, [Some(1); 4]);
    assert_eq!(
        master
            .node
            .command(|master| master.select(RodlName::of_mode(2))),
        Err(CommandError::UnknownRodl)
    );
    master
        .node
        .command(|master| master.select(RodlName::of_mode(1)))
        .unwrap();
    master.take();
    master.run_until(start + 39_000);
    assert_eq!(fireworks_of(master.take_sent()), [(start + 20_000, 0b10)]);
    assert_eq!(
        cluster.read(area, "a").0,
        Status::Missing,
        "a message without a slot is not fresh"
    );
}

#[test]
fn a_master_s_echo_may_be_present_absent_or_a_slot_late() {
    let run = |echo: Option<u64>| {
        let (_, mut master, _) = active();
        let (mut all, mut due) = (Vec::new(), std::collections::VecDeque::new());
        while master.now < 250_000 {
            match due.pop_front_if(|(at, _, _)| *at < master.deadline()) {
                Some((at, start, character)) => master.hear_at(at, start, character),
                None => master.call(master.deadline(), Event::Timer),
            }
            for seen in master.take() {
                if let (Sent(at, character), Some(late)) = (&seen, echo) {
                    due.push_back((at + RECEIVE + late, *at, *character));
                }
                all.push(seen);
            }
        }
        all.truncate(70);
        all
    };
    let without = run(None);
    assert!(
        without.contains(&Failed(1, ErrorCode::NoMessage))
            && !without.contains(&Became(State::Shadow))
    );
    assert_eq!((run(Some(0)), run(Some(SLOT))), (without.clone(), without));
}

#[test]
fn an_external_clock_corrects_the_rate_of_the_rounds() {
    let (_, mut master, _) = active();
    let follow = |master: &mut Active, local, external| {
        master.node.command(|master| {
            master.follow_clock(Instant::from_ticks(local), Duration::from_micros(external))
        })
    };
    // The master's clock is 200 ppm fast.
    follow(&mut master, 0, 7_000_000).unwrap();
    follow(&mut master, 1_000_200, 8_000_000).unwrap();
    assert_eq!(
        follow(&mut master, 2_002_000, 9_000_000),
        Err(CommandError::ExternalClock)
    );
    assert_eq!(
        follow(&mut master, 3_000_000, 1),
        Err(CommandError::ExternalClock)
    );
    master.run_until(1_100_000);
    let rounds = fireworks_of(master.take_sent());
    assert_eq!(rounds[50].0 - rounds[0].0, 1_000_200);
}

#[test]
fn a_time_stamp_of_this_round_or_the_last_converts_to_the_master_s_time() {
    let (_, mut master, _) = active();
    let time_of = |master: &Active, bit| {
        master
            .machine()
            .time_of(TimeStamp::new(3, 5, bit).unwrap())
            .map(Instant::ticks)
    };
    let first = master.next_round();
    let offset = 2133 + RECEIVE + 3 * SLOT + 500;
    assert_eq!(
        (time_of(&master, true), time_of(&master, false)),
        (Some(first + offset), None)
    );
    let second = master.next_round();
    assert_eq!(
        (time_of(&master, true), time_of(&master, false)),
        (Some(first + offset), Some(second + offset))
    );
}

#[test]
fn a_master_needs_its_own_schedule_and_a_large_enough_area() {
    let cluster = Cluster::new(CLUSTER);
    let new = |node, area| {
        Master::new(
            &cluster.schedule(node),
            Bus::First,
            TickRate::MICROSECONDS,
            area,
            Instant::ZERO,
        )
        .err()
    };
    assert_eq!(new("a", cluster.area("master")), Some(ConfigError::Role));
    // Four entries, each a counter and two copies of three words.
    assert_eq!(
        new("master", cluster.area("a")),
        Some(ConfigError::Area(28))
    );
}

#[test]
fn a_master_that_sleeps_into_the_next_period_ends_its_round_and_says_what_it_missed() {
    // It may start a fireworks byte its latency and a tick late, and no later.
    for (late, next) in [(6, 20_000), (7, 40_000), (20_006, 40_000), (20_007, 60_000)] {
        let (mut master, _) = Cluster::new(crate::slave::CLUSTER).master("master");
        let start = master.next_round();
        master.call(start + 20_000 + late, Event::Timer);
        let seen = master.take();
        assert!(seen.contains(&Ended));
        assert_eq!(seen.contains(&Missed), late > 6, "{late} late");
        assert_eq!(master.next_round(), start + next, "{late} late");
    }
}

#[test]
fn a_character_closes_the_slots_that_a_late_timer_has_not() {
    let (_, mut master, _) = active();
    let start = master.next_round();
    master.run_until(slot(start, 0));
    for (number, byte) in [(3, 50), (4, 0)] {
        let (character, at) = (data(byte), slot(start, number));
        let start = Instant::from_ticks(at);
        master.call(at + RECEIVE, Event::Character { character, start });
    }
    assert_eq!(
        master.take_messages(),
        [Failed(1, ErrorCode::NoMessage), Got(2, vec![50, 0])]
    );
}

#[test]
fn a_fused_value_has_the_stamp_of_its_oldest_input() {
    for messages in ["'a', 'b'", "'b', 'a'"] {
        let cluster = Cluster::new(&CLUSTER.replace(
            r#"{ name = "all" }"#,
            &format!("{{ name = 'all', messages = ['order', {messages}] }}"),
        ));
        let (mut master, area) = cluster.master("master");
        let start = round(&mut master, [Some(50), Some(0), Some(50), Some(0)]);
        let reading = area.read(cluster.0.handle("both").unwrap(), &mut [0; 3]);
        assert_eq!(u64::from(reading.unwrap().stamp), slot(start, 2));
    }
}

#[test]
fn every_one_of_many_messages_goes_missing_when_it_loses_its_slot() {
    let messages: String = (0..70)
        .map(|number| format!("{{ name = 'v{number}', sender = 's' }},"))
        .collect();
    let cluster = Cluster::new(&format!(
        "node = [{{ name = 'm', role = 'master' }}, {{ name = 's' }}]
         message = [{messages}]
         mode = [{{ name = 'all' }}, {{ name = 'one', messages = ['v37'] }}]"
    ));
    let (mut master, area) = cluster.master("m");
    let start = master.next_round();
    let one = RodlName::of_mode(1);
    master.node.command(|master| master.select(one)).unwrap();
    (0..70).for_each(|number| master.hear(slot(start, number), data(1)));
    let start = master.next_round();
    master.hear(slot(start, 0), data(2));
    let correct = |number: &u8| cluster.read(area, &format!("v{number}")).0 == Status::Correct;
    assert_eq!(Vec::from_iter((0..70).filter(correct)), [37]);
}

#[test]
fn an_external_clock_counts_over_a_period_or_more_and_up_to_1000_ppm() {
    let follow = |readings: &[(u64, u64)]| {
        let (_, master, _) = active();
        let mut master = master.machine().clone();
        readings.iter().try_for_each(|&(local, external)| {
            master.follow_clock(Instant::from_ticks(local), Duration::from_micros(external))
        })
    };
    let refused = Err(CommandError::ExternalClock);
    assert_eq!(
        follow(&[(0, 0), (25_000, 19_999), (40_000, 40_000)]),
        Ok(())
    );
    assert_eq!(follow(&[(0, 0), (25_000, 20_000)]), refused);
    assert_eq!(follow(&[(0, 0), (1_000_999, 1_000_000)]), Ok(()));
    assert_eq!(follow(&[(0, 0), (1_001_001, 1_000_000)]), refused);
    assert_eq!(follow(&[(0, 0), (998_999, 1_000_000)]), refused);
}

#[test]
fn a_standard_master_keeps_its_own_grid_however_late_the_slaves_are() {
    let (_, mut master, _) = active();
    let start = master.next_round();
    master.hear(slot(start, 1) + 200, data(50));
    master.hear(slot(start, 2) + 400, data(0));
    assert_eq!(master.take_messages().last(), Some(&ControlError));
}

#[test]
fn a_master_that_sends_ahead_wakes_two_cells_before_each_character() {
    let (_, master, _) = active();
    let mut master = master.machine().clone();
    master.send_ahead();
    let (mut master, mut sent) = (Bench::new(master), 0);
    while sent < 12 {
        master.call(master.deadline(), Event::Timer);
        for (at, _) in master.take_sent() {
            assert_eq!(at, master.now + 200);
            sent += 1;
        }
    }
}

#[test]
fn whatever_fills_a_period_keeps_the_grid_and_the_gaps_between_rounds() {
    let request = diagnostic::Request::read(diagnostic::Alias::ALL, diagnostic::File::TEXT, 0);
    for (period, asks) in (39..200)
        .step_by(4)
        .flat_map(|period| [(period, false), (period, true)])
    {
        let (mut master, _) = Cluster::new(&format!(
            "round = '{period} ms'
             node = [{{ name = 'm', role = 'master' }}, {{ name = 's', oscillator = 'rc', alias = 7 }}]
             message = [{{ name = 'v', sender = 'm' }}]"
        ))
        .master("m");
        let first = master.next_round();
        while master.now < first + 5000 * period {
            if asks {
                let _ = master.node.command(|master| master.request(request));
            }
            master.call(master.deadline(), Event::Timer);
        }
        let sent = master.take_sent();
        for pair in sent.windows(2) {
            let opens = pair[1].1.parity() == Parity::Even && pair[0].1 != pair[1].1;
            assert!(
                !opens || pair[1].0 - pair[0].0 > 5 * SLOT / 3,
                "{period} ms: {pair:?}"
            );
        }
        assert!(
            sent.iter()
                .any(|(_, character)| *character == Character::SYNC)
        );
        assert_eq!(
            Vec::from_iter(fireworks_of(sent).iter().map(|(at, _)| at - first)),
            Vec::from_iter((1..=5).map(|round| round * 1000 * period))
        );
    }
}

#[test]
fn a_withdrawn_value_is_sent_as_an_error_code_where_its_type_has_one() {
    for (kind, status, expected) in [
        ("type = 'standard-analog'", Status::Missing, [0xF1, 0]),
        ("type = 'unrestricted'", Status::Invalid, [0xF6, 0]),
        ("bytes = 2", Status::Missing, [0x30, 0x40]),
    ] {
        let cluster = Cluster::new(&CLUSTER.replace(
            r#"sender = "master""#,
            &format!("sender = 'master', {kind}"),
        ));
        let ((mut master, area), order) =
            (cluster.master("master"), cluster.0.handle("order").unwrap());
        let mut sent = || {
            let start = master.next_round();
            master.run_until(slot(start, 1));
            Vec::from_iter(
                master
                    .take_sent()
                    .iter()
                    .map(|(_, character)| character.byte()),
            )
        };
        area.publish(order, &[0x30, 0x40]).unwrap();
        assert_eq!(sent(), [0x30, 0x40]);
        area.mark(order, status).unwrap();
        assert_eq!(sent(), expected, "{kind}");
        area.publish(order, &[0x50, 0x60]).unwrap();
        assert_eq!(sent(), [0x50, 0x60]);
    }
}

#[test]
fn a_time_stamp_after_a_gap_may_be_two_rounds_old_and_is_a_time_error() {
    let cluster = Cluster::new(
        &CLUSTER
            .replace("standard-analog", "standard-time")
            .replace("fusion", "#"),
    );
    let (mut master, area) = cluster.master("master");
    let statuses = [Some(8), Some(8), None, Some(8), Some(8), None, Some(0xF7)].map(|byte| {
        round(&mut master, [byte, byte.and(Some(0)), None, None]);
        cluster.read(area, "a").0
    });
    use Status::{Correct, Invalid, Missing};
    assert_eq!(
        statuses,
        [
            Invalid, Correct, Missing, Invalid, Correct, Missing, Correct
        ]
    );
}
