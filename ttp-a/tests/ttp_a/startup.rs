//! An RC slave: start-up synchronisation, and keeping time on a clock that is far off.
//!
//! Times are the slave's own ticks. `cell` is how many of them a true bit cell takes.

use ttp_a::data::ErrorCode;
use ttp_a::uart::{BitCell, Receiver};
use ttp_a::*;

use crate::bench::Seen::*;
use crate::bench::*;

/// The master sends in slots 0 and 5, and the sensor in slots 1 to 4 and 6.
const CLUSTER: &str = r#"
round = "30 ms"
node = [{ name = "master", role = "master" }, { name = "sensor", oscillator = "rc" }]
message = [
    { name = "a", sender = "master" },
    { name = "four", sender = "sensor", bytes = 4 },
    { name = "b", sender = "master" },
    { name = "one", sender = "sensor" },
]
"#;

type Sensor = Bench<Slave<'static, 64>>;

fn sensor() -> Sensor {
    Bench::new(Cluster::new(CLUSTER).slave("sensor"))
}

fn wave(start: f64, cell: f64, characters: &[Character]) -> Vec<(u64, uart::Level)> {
    waveform(
        start,
        cell,
        &characters
            .iter()
            .map(|character| cells(*character))
            .collect::<String>(),
    )
}

fn locked(cell: f64) -> Sensor {
    let mut sensor = sensor();
    sensor.edges(&wave(0.0, cell, &[Character::SYNC; 3]));
    sensor.run_until((60.0 * cell) as u64);
    sensor
}

/// A character that starts `cells` true bit cells after `origin`.
fn hear(sensor: &mut Sensor, origin: f64, cell: f64, cells: f64, character: Character) {
    sensor.hear_at(
        (origin + (cells + 10.5) * cell) as u64,
        (origin + cells * cell).round() as u64,
        character,
    );
}

fn open_round(sensor: &mut Sensor, start: f64, cell: f64) {
    hear(sensor, start, cell, 0.0, fireworks(0));
    hear(sensor, start, cell, 64.0 / 3.0, data(0));
}

#[test]
fn a_slave_up_to_half_off_measures_the_bit_cell_on_a_sync_round() {
    for cell in [50, 65, 100, 140, 150] {
        assert_eq!(
            locked(cell.into()).take(),
            [Retune(cell * 256), Became(State::Synchronised)]
        );
    }
}

#[test]
fn a_pattern_outside_the_tolerance_is_refused() {
    for cell in [40.0, 160.0] {
        assert_eq!(locked(cell).take(), []);
    }
}

#[test]
fn start_up_goes_through_the_slave_paper_s_states() {
    let mut sensor = sensor();
    let mut phases = vec![sensor.machine().phase()];
    for edge in wave(1000.0, 140.0, &[Character::SYNC; 3]) {
        assert!(sensor.machine().wants_edges());
        sensor.edges(&[edge]);
        phases.push(sensor.machine().phase());
    }
    sensor.run_until(9000);
    phases.push(sensor.machine().phase());
    phases.dedup();
    assert_eq!(
        phases,
        [
            Phase::StartSynchronisation,
            Phase::CaptureTime,
            Phase::ProcessSyncByte,
            Phase::ProcessFireworks
        ]
    );
    assert!(!sensor.machine().wants_edges());
}

#[test]
fn a_wrong_third_sync_byte_starts_the_measuring_again() {
    for third in [data(0x7C), fireworks(0x3E), data(0x7E)] {
        let mut sensor = sensor();
        sensor.edges(&wave(
            0.0,
            100.0,
            &[Character::SYNC, fireworks(0x7D), third],
        ));
        sensor.edges(&wave(
            9000.0,
            100.0,
            &[Character::SYNC, Character::SYNC, fireworks(0x7F)],
        ));
        sensor.run_until(20_000);
        assert_eq!(sensor.take(), []);
    }
}

#[test]
fn a_slave_that_starts_among_data_bytes_locks_only_on_a_true_sync_round() {
    let bytes = [
        0x7E, 0x7E, 0x55, 0x55, 0xCC, 0xCC, 0x40, 0x40, 0x02, 0x40, 0x7E, 0x77, 0x77, 0xFC, 0xFC,
        0xFC, 0xFC, 0xFC, 0xFC,
    ];
    for cell in [50.0, 100.0, 150.0] {
        let round = wave(0.0, cell, &bytes.map(data));
        for first in 0..round.len() {
            let mut sensor = sensor();
            sensor.edges(&round[first..]);
            sensor.run_until((330.0 * cell) as u64);
            assert_eq!(sensor.take(), [], "from edge {first}");
            sensor.edges(&wave(336.0 * cell, cell, &[Character::SYNC; 3]));
            sensor.run_until((400.0 * cell) as u64);
            assert_eq!(
                sensor.take(),
                [Retune(cell as u32 * 256), Became(State::Synchronised)]
            );
        }
    }
}

#[test]
fn no_run_of_two_data_bytes_locks_a_slave_of_any_rate() {
    let cluster = Cluster::new(CLUSTER);
    let fresh = cluster.slave("sensor");
    for pair in 0..=u16::MAX {
        let [a, b] = pair.to_be_bytes().map(data);
        let edges = wave(0.0, 1.0, &[a, b, a, b, a, b]);
        for cell in [50, 100, 150] {
            let mut slave = fresh.clone();
            for &(at, level) in &edges {
                let at = Instant::from_ticks(at * cell);
                // Only a slave that has taken the pattern sets a timer.
                assert_eq!(
                    slave.handle(at, Event::Edge { level, at }).deadline,
                    None,
                    "{pair:04x}"
                );
            }
        }
    }
}

#[test]
fn a_slave_that_starts_inside_a_sync_round_does_not_take_its_tail_for_fireworks() {
    // A UART that starts at the edge of bit 7 reads 7Eh, 7Eh, FEh, all with even parity.
    let (mut receiver, mut heard) = (Receiver::new(), Vec::new());
    for &(at, level) in &wave(10_000.0, 100.0, &[Character::SYNC; 3])[2..] {
        heard.extend(receiver.edge(
            level,
            Instant::from_ticks(at),
            BitCell::from_256ths(100 << 8),
        ));
    }
    heard.extend(receiver.timer(Instant::MAX));
    let &(tail, start) = heard.last().unwrap();
    assert_eq!(tail, fireworks(0xFE));

    // Not even if it hears nothing else, and a data byte follows where a parameter byte would.
    let mut crystal = Bench::new(Cluster::new(crate::slave::CLUSTER).slave("sensor"));
    crystal.hear(start.ticks(), tail);
    crystal.hear(start.ticks() + 2133, data(0));
    assert_eq!(crystal.take(), []);
}

#[test]
fn every_round_corrects_the_rate() {
    let mut sensor = locked(140.0);
    // The oscillator gains 3 % from round to round.
    for (round, cell) in [(1, 144.0), (2, 147.0), (3, 150.0)] {
        let start = f64::from(round) * 45_000.0;
        sensor.take();
        open_round(&mut sensor, start, cell);
        assert!(sensor.take().contains(&Retune(cell as u32 * 256)));
        hear(&mut sensor, start, cell, 64.0 / 3.0 + 16.0, data(0));
        sensor.run_until((start + 60.0 * cell) as u64);
        assert_eq!(
            sensor.take_sent()[0].0,
            (start + (64.0 / 3.0 + 32.0) * cell) as u64
        );
    }
}

#[test]
fn a_master_byte_resynchronises_state_and_rate() {
    let mut sensor = locked(100.0);
    open_round(&mut sensor, 10_000.0, 100.0);
    sensor.hear(slot(10_000, 0), data(0));
    // Six slots after the parameter byte it has gained 96 ticks, or 1 %.
    sensor.hear(slot(10_000, 5) + 96, data(0));
    let cell = sensor.take().iter().rev().find_map(|seen| {
        if let Retune(cell) = seen {
            Some(*cell)
        } else {
            None
        }
    });
    assert!(cell.unwrap().abs_diff(101 * 256) <= 16, "{cell:?}");
    sensor.run_until(30_000);
    assert!(
        sensor.take_sent()[0]
            .0
            .abs_diff(slot(10_000, 5) + 96 + 1616)
            <= 1
    );
}

#[test]
fn an_rc_slave_that_misses_a_master_byte_leaves_the_round() {
    for master_byte in [None, Some(data(0).with_framing_error(true))] {
        let mut sensor = locked(100.0);
        open_round(&mut sensor, 10_000.0, 100.0);
        sensor.take();
        master_byte
            .into_iter()
            .for_each(|character| sensor.hear(slot(10_000, 0), character));
        sensor.run_until(30_000);
        assert_eq!(
            sensor.take(),
            [
                Failed(2, ErrorCode::Time),
                Failed(3, ErrorCode::Time),
                ControlError,
                Ended
            ]
        );
    }
}

#[test]
fn a_slave_whose_rate_is_lost_goes_back_to_start_synchronisation() {
    let mut sensor = locked(100.0);
    sensor.take();
    for round in 0..3 {
        open_round(&mut sensor, 10_000.0 + f64::from(round) * 33_000.0, 110.0);
    }
    sensor.run_until(100_000);
    assert_eq!(sensor.take(), [Became(State::Unsynchronised)]);
    assert_eq!(sensor.machine().phase(), Phase::StartSynchronisation);
    sensor.edges(&wave(101_000.0, 110.0, &[Character::SYNC; 3]));
    open_round(&mut sensor, 101_000.0 + 64.0 * 110.0, 110.0);
    assert!(sensor.take().contains(&Started(0, 0)));
}

#[test]
fn two_sync_bytes_are_measured_and_the_third_is_checked() {
    let mut sensor = sensor();
    let phases = wave(0.0, 100.0, &[Character::SYNC; 3])
        .into_iter()
        .map(|edge| {
            sensor.edges(&[edge]);
            sensor.machine().phase()
        });
    // A sync byte has four edges, and two periods end with the fifth.
    assert_eq!(
        Vec::from_iter(phases),
        [&[Phase::CaptureTime; 4][..], &[Phase::ProcessSyncByte; 8]].concat()
    );
}

#[test]
fn a_slave_locks_after_eight_idle_cells_and_holds_for_three_periods() {
    let mut sensor = sensor();
    sensor.edges(&wave(0.0, 100.0, &[Character::SYNC; 3]));
    // The last edge is at cell 42. A pulse after it starts the wait again.
    assert_eq!(sensor.deadline(), 5000);
    sensor.edges(&waveform(4900.0, 100.0, "0"));
    assert_eq!(sensor.deadline(), 5800);
    sensor.run_until(5800);
    assert_eq!(
        (sensor.machine().state(), sensor.deadline()),
        (State::Synchronised, 5800 + 90_000)
    );
    open_round(&mut sensor, 5801.0, 100.0);
    assert!(sensor.take().contains(&Started(0, 0)));
}

#[test]
fn the_low_time_of_the_pattern_may_be_a_quarter_of_a_cell_off() {
    for (off, locks) in [(-26, false), (-25, true), (25, true), (26, false)] {
        let (mut sensor, mut edges) = (sensor(), wave(0.0, 100.0, &[Character::SYNC; 3]));
        for (at, _) in edges
            .iter_mut()
            .filter(|(_, level)| *level == uart::Level::High)
        {
            *at = at.strict_add_signed(off);
        }
        sensor.edges(&edges);
        sensor.run_until(6000);
        assert_eq!(
            sensor.machine().state() == State::Synchronised,
            locks,
            "{off}"
        );
    }
}

#[test]
fn the_periods_of_the_pattern_must_be_alike() {
    // Each is low for a quarter of its length.
    for (third, locks) in [(740, false), (760, true), (840, true), (860, false)] {
        let (mut sensor, mut at) = (sensor(), 0);
        for period in [800, 800, third, 800, 800] {
            sensor.edges(&[(at, uart::Level::Low), (at + period / 4, uart::Level::High)]);
            at += period;
        }
        sensor.run_until(6000);
        assert_eq!(
            sensor.machine().state() == State::Synchronised,
            locks,
            "{third}"
        );
    }
}

#[test]
fn the_slip_of_a_master_byte_is_spread_over_the_slots_since_the_last_correction() {
    use rodl::{Attachment, Oscillator, Slot, Timing, round};
    let timing = Timing::new(
        Profile::Standard,
        10_000,
        std::time::Duration::from_millis(300),
    );
    for (slots, slip) in (1..=124).flat_map(|slots| [(slots, 150), (slots, -150)]) {
        let mut table = vec![round(0, slots)];
        table.extend((1..slots).map(|_| Slot::IDLE.record()));
        table.push(Slot::RESYNC.record());
        let schedule = Schedule::new(timing, 1)
            .with_oscillator(Oscillator::Rc)
            .on(Bus::First, Attachment::slave(table.leak()));
        let config = SlaveConfig::new(&schedule, Bus::First, TickRate::MICROSECONDS).unwrap();
        let mut sensor: Sensor = Bench::new(Slave::new(Box::leak(Box::new(config))).unwrap());
        sensor.edges(&wave(0.0, 100.0, &[Character::SYNC; 3]));
        sensor.open_round(10_000, 0);
        let due = slot(10_000, u64::from(slots) - 1);
        sensor.hear(due.strict_add_signed(slip), data(0));

        // In 256ths of a tick for each of a slot's 16 cells. Under four slots are too few to go by,
        // which leaves the rate from the 2133 ticks of the 64/3 cells before the parameter byte.
        let exact = if slots < 4 {
            2133.0 * 12.0 - 25_600.0
        } else {
            slip as f64 * 16.0 / f64::from(slots)
        };
        let correction = f64::from(sensor.machine().bit_cell().in_256ths()) - 25_600.0;
        assert!(
            (correction - exact).abs() <= 1.0 + exact.abs() / 16.0,
            "{correction} for {exact} after {slots} slots"
        );
    }
}

#[test]
fn an_rc_slave_s_windows_are_in_the_cells_that_it_has_measured() {
    // At 60 ticks a cell, slot 0 starts 2240 ticks after the fireworks, and slot 1 another 960.
    for (late, sends) in [(30, true), (31, false)] {
        let mut sensor = locked(60.0);
        open_round(&mut sensor, 10_000.0, 60.0);
        sensor.hear_at(13_000, 12_240 + 120, data(0));
        sensor.call(13_320 + late, Event::Timer);
        assert_eq!(!sensor.take_sent().is_empty(), sends);
    }
    let mut sensor = locked(60.0);
    open_round(&mut sensor, 10_000.0, 60.0);
    sensor.hear_at(13_000, 12_240 + 121, data(0));
    assert!(sensor.take().contains(&ControlError));
}
