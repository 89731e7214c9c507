//! Characters and the software UART.

use ttp_a::uart::{BitCell, Level, Receiver, Transmitter};
use ttp_a::*;

use crate::bench::*;

const CELL: BitCell = BitCell::from_256ths(100 << 8);

fn every_character() -> impl Iterator<Item = Character> {
    (0..=255).flat_map(|byte| [data(byte), fireworks(byte)])
}

fn sent(character: Character, start: u64, cell: BitCell) -> Vec<(u64, Level)> {
    Transmitter::new(character, Instant::from_ticks(start), cell)
        .map(|(at, level)| (at.ticks(), level))
        .collect()
}

fn received(edges: &[(u64, Level)]) -> Vec<(Character, u64)> {
    let (mut receiver, mut heard) = (Receiver::new(), Vec::new());
    for &(at, level) in edges {
        heard.extend(receiver.edge(level, Instant::from_ticks(at), CELL));
    }
    heard.extend(receiver.timer(Instant::MAX));
    heard
        .into_iter()
        .map(|(character, start)| (character, start.ticks()))
        .collect()
}

#[test]
fn a_character_is_start_bit_low_bit_first_parity_and_stop_bit() {
    for character in every_character() {
        let edges = waveform(500.0, 100.0, &cells(character));
        assert_eq!(sent(character, 500, CELL), edges);
        assert_eq!(received(&edges), [(character, 500)]);
    }
}

#[test]
fn the_sync_byte_has_falling_edges_eight_cells_apart() {
    use Level::{High, Low};
    assert_eq!(
        sent(Character::SYNC, 0, CELL),
        [(0, Low), (200, High), (800, Low), (1000, High)]
    );
}

#[test]
fn the_two_profiles_have_opposite_parities() {
    assert_eq!(
        (
            Character::fireworks(Profile::Standard, 1),
            Character::data(Profile::Standard, 1)
        ),
        (fireworks(1), data(1))
    );
    assert_eq!(
        (
            Character::fireworks(Profile::Compact, 1),
            Character::data(Profile::Compact, 1)
        ),
        (data(1), fireworks(1))
    );
}

#[test]
fn four_fireworks_bytes_are_reserved() {
    let reserved: Vec<u8> = (0..=255)
        .filter(|byte| Fireworks::from_byte(*byte).is_none())
        .collect();
    assert_eq!(reserved, [0x7E, 0x7F, 0xFE, 0xFF]);
    let fireworks = Fireworks::periodic(RodlName::new(5).unwrap(), true);
    assert_eq!(
        (fireworks.byte(), fireworks.round_bit()),
        (0b0000_1011, true)
    );
    assert_eq!(Fireworks::client_server(false).rodl(), None);
}

#[test]
fn fractional_cells_average_out_to_within_a_tick() {
    // 55h changes level in every cell. Cut to whole ticks, its last edge would be 7 ticks early.
    let edges = sent(data(0x55), 0, BitCell::from_256ths(10 * 256 + 192));
    let times: Vec<u64> = edges.iter().map(|(at, _)| *at).collect();
    assert_eq!(times, [0, 11, 22, 32, 43, 54, 65, 75, 86, 97]);
}

#[test]
fn a_rate_error_of_four_per_cent_is_read_right() {
    for character in every_character() {
        for cell in [96.0, 104.0] {
            assert_eq!(
                received(&waveform(0.0, cell, &cells(character))),
                [(character, 0)]
            );
        }
    }
}

#[test]
fn a_ten_microsecond_glitch_is_no_character() {
    let mut edges = vec![(100, Level::Low), (110, Level::High)];
    assert_eq!(received(&edges), []);
    edges.extend(waveform(140.0, 100.0, &cells(data(0xA5))));
    assert_eq!(received(&edges), [(data(0xA5), 140)]);
}

#[test]
fn a_glitch_inside_a_character_marks_it() {
    // Two glitches over sampling points leave the parity right.
    let mut edges = waveform(0.0, 100.0, &cells(data(0xFF)));
    edges.extend([
        (245, Level::Low),
        (255, Level::High),
        (445, Level::Low),
        (455, Level::High),
    ]);
    assert_eq!(received(&edges), [(data(0xF5).with_framing_error(true), 0)]);
}

#[test]
fn a_gap_in_noise_is_no_stop_bit() {
    // Noise pulls bit 5 and the parity bit of 3Ch low, and lets go around the stop bit's middle.
    let mut edges = waveform(0.0, 100.0, "0 00111");
    edges.extend([(1030, Level::High), (1070, Level::Low)]);
    edges.insert(2, (600, Level::Low));
    assert_eq!(
        received(&edges)[0],
        (data(0x1C).with_framing_error(true), 0)
    );
    // Without that last edge it is a sound character from a slow sender.
    assert_eq!(received(&edges[..4]), [(data(0x1C), 0)]);
}

#[test]
fn a_line_held_low_is_one_framing_error_and_no_fireworks() {
    let heard = received(&[(0, Level::Low), (5000, Level::High)]);
    assert_eq!(heard, [(fireworks(0).with_framing_error(true), 0)]);

    let mut slave = Bench::new(Cluster::new(crate::slave::CLUSTER).slave("sensor"));
    slave.hear(10_000, heard[0].0);
    slave.hear(12_133, data(0));
    slave.run_until(40_000);
    assert_eq!(slave.take(), []);
}

#[test]
fn a_character_that_is_cut_off_can_pass_its_parity_check() {
    // The limit behind the fault hypothesis: the sender lets go after bit 3 of 00h.
    assert_eq!(received(&waveform(0.0, 100.0, "0 0000")), [(data(0xF0), 0)]);
}

#[test]
fn a_sixteen_bit_counter_may_wrap_in_any_cell() {
    for character in [data(0x00), data(0xFF), Character::SYNC] {
        for wrap_at in (0..=1100).step_by(25) {
            let start = 0x1_0000 - wrap_at;
            let mut clock = Extender::new(CounterWidth::Bits16, start as u32 - 5);
            let mut receiver = Receiver::new();
            let mut transmitter =
                Transmitter::new(character, clock.extend(start as u32 & 0xFFFF), CELL);
            for (at, level) in waveform(start as f64, 100.0, &cells(character)) {
                let due = transmitter.deadline().filter(|due| *due > clock.now());
                assert!(
                    due.is_none_or(|due| u64::from(clock.compare_value(Some(due))) == at & 0xFFFF)
                );
                // The interrupt comes 3 ticks after the edge was captured.
                clock.extend((at as u32 + 3) & 0xFFFF);
                let captured = clock.captured(at as u32 & 0xFFFF);
                assert_eq!(transmitter.next(), Some((captured, level)));
                assert_eq!(receiver.edge(level, captured, CELL), None);
            }
            let now = clock.extend(clock.compare_value(receiver.deadline()));
            assert_eq!(
                receiver.timer(now),
                Some((character, Instant::from_ticks(start)))
            );
        }
    }
}

#[test]
fn a_clock_that_steps_back_costs_only_the_character_under_way() {
    let mut edges = waveform(1_000_000.0, 100.0, "0 1111");
    edges.extend(waveform(500.0, 100.0, &cells(data(0xA5))));
    let heard = received(&edges);
    assert!(heard[0].0.has_framing_error());
    assert_eq!(heard[1..], [(data(0xA5), 500)]);
}

#[test]
fn the_longest_bit_cell_is_read_right() {
    let cell = BitCell::from_256ths(u32::MAX);
    let (edges, mut receiver) = (
        waveform(0.0, 1_048_576.0, &cells(data(0x01))),
        Receiver::new(),
    );
    assert_eq!(sent(data(0x01), 0, cell), edges);
    for (at, level) in edges {
        assert_eq!(receiver.edge(level, Instant::from_ticks(at), cell), None);
    }
    assert_eq!(
        receiver.timer(Instant::MAX),
        Some((data(0x01), Instant::ZERO))
    );
}

#[test]
fn a_character_is_complete_just_after_the_middle_of_its_stop_bit() {
    let (mut receiver, at) = (Receiver::new(), Instant::from_ticks);
    receiver.edge(Level::Low, at(500), CELL);
    receiver.edge(Level::High, at(600), CELL);
    assert_eq!(receiver.deadline(), Some(at(1551)));
    assert_eq!(receiver.timer(at(1550)), None);
    assert_eq!(receiver.timer(at(1551)), Some((data(0xFF), at(500))));
    assert_eq!(receiver.deadline(), None);
}
