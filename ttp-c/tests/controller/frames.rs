//! Frame status, slot status and clock synchronisation (AS6003 5.4, 7.2).

use ttp_c::FrameStatus::*;
use ttp_c::frame::FrameKind;
use ttp_c::*;

use crate::bench::*;

/// The status on channel 0 of slot 7, once the node's acknowledgement is settled.
fn status(play: impl FnOnce(&mut Bench<'_>, Script)) -> FrameStatus {
    let mut bench = Bench::active();
    bench.hear(Script::x(6, ALL));
    play(&mut bench, Script::x(7, ALL));
    bench.finish_slot(7);
    bench.slots.last().unwrap().1[0]
}

fn edited(edit: impl FnOnce(&mut Vec<u8>)) -> FrameStatus {
    status(|bench, script| {
        let mut bytes = script.bytes(&SCHEDULE, Channel::Zero);
        edit(&mut bytes);
        bench.hear_bytes(Channel::Zero, script.start, &bytes);
    })
}

#[test]
fn a_frame_must_start_within_the_receive_window() {
    let offsets = [-101, -100, 0, 100, 101];
    assert_eq!(
        offsets.map(|ticks| status(|bench, script| bench.hear(script.late(ticks)))),
        [Invalid, Correct, Correct, Correct, Invalid]
    );
}

#[test]
fn no_activity_in_the_transmission_phase_is_a_null_frame() {
    assert_eq!(status(|_, _| {}), Null);
    assert_eq!(
        status(|bench, script| bench.noise(Channel::Zero, script.start - 300, script.start - 101)),
        Null
    );
    assert_eq!(
        status(|bench, script| bench.noise(
            Channel::Zero,
            script.start + 1700,
            script.start + 1800
        )),
        Null
    );
    assert_eq!(
        status(|bench, script| bench.hear_on(Channel::One, script)),
        Null
    );
}

#[test]
fn coding_errors_wrong_sizes_and_earlier_activity_are_invalid() {
    assert_eq!(
        status(|bench, script| bench.noise(Channel::Zero, script.start, script.start + 9)),
        Invalid
    );
    assert_eq!(edited(|bytes| bytes.push(0)), Invalid);
    assert_eq!(edited(|bytes| bytes.truncate(21)), Invalid);
    let after_noise = |bench: &mut Bench<'_>, script: Script| {
        bench.noise(Channel::Zero, script.start - 300, script.start - 99);
        bench.hear(script);
    };
    assert_eq!(status(after_noise), Invalid);
    let never_ending = |bench: &mut Bench<'_>, script: Script| {
        bench.wait(script.start + 1700);
        bench.event(Event::TimerWhileBusy([Some(at(script.start)), None]));
    };
    assert_eq!(status(never_ending), Invalid);
}

#[test]
fn activity_after_a_valid_frame_does_not_count() {
    let play = |bench: &mut Bench<'_>, script: Script| {
        bench.hear(script);
        bench.noise(Channel::Zero, script.start + 1500, script.start + 1600);
    };
    assert_eq!(status(play), Correct);
}

#[test]
fn a_wrong_type_bit_crc_or_c_state_is_incorrect() {
    for byte in [0, 5, 14, 16, 17, 21] {
        assert_eq!(edited(|bytes| bytes[byte] ^= 1), Incorrect, "byte {byte}");
    }
    assert_eq!(
        edited(|bytes| *bytes = Script::x(7, ALL).bytes(&SCHEDULE, Channel::One)),
        Incorrect,
        "crossed channels"
    );
    for script in [
        Script::x(7, 0b1110),
        Script::x(7, 0b0111),
        Script::x(7, ALL).pending(1),
        Script::x(11, ALL).late(-(ROUND as i64)),
    ] {
        assert_eq!(status(|bench, _| bench.hear(script)), Incorrect);
    }
}

#[test]
fn the_channels_may_differ_in_frame_type() {
    let schedule = compile("", ", frame = ['n', 'x']");
    let bench = Bench::on(&schedule).joined();
    let frames: Vec<_> = bench
        .sent
        .iter()
        .map(|sent| (sent.frame().kind(), sent.bytes.len()))
        .collect();
    assert_eq!(frames, [(FrameKind::N, 6), (FrameKind::X, 22)]);
}

#[test]
fn an_unconnected_channel_is_neither_used_nor_null() {
    let schedule = compile("channels = 1", "");
    let mut bench = Bench::on(&schedule).joined();
    assert_eq!(
        Vec::from_iter(bench.sent.iter().map(|sent| sent.channel)),
        [Channel::Zero]
    );
    bench.noise(
        Channel::Zero,
        Script::x(6, 0).start,
        Script::x(6, 0).start + 50,
    );
    bench.hear_on(Channel::One, Script::x(6, ALL));
    bench.finish_slot(6);
    assert_eq!(
        (bench.slots.last(), bench.controller().counters().failed),
        (Some(&(Invalid, [Invalid, Null])), 1)
    );
}

/// How late the node sends in slot 9 after these deviations in slots 4, 6 and 7.
fn correction(top: &str, deviations: [[i64; 2]; 3]) -> Result<i64, ProtocolError> {
    let schedule = compile(top, "");
    let mut bench = Bench::on(&schedule);
    (2..4).for_each(|slot| bench.hear(Script::x(slot, 0b1101)));
    for ((slot, members), ticks) in [(4, 0b1101), (6, ALL), (7, ALL)]
        .into_iter()
        .zip(deviations)
    {
        Channel::BOTH
            .into_iter()
            .zip(ticks)
            .for_each(|(channel, ticks)| {
                bench.hear_on(channel, Script::x(slot, members).late(ticks))
            });
    }
    bench.finish_slot(9);
    bench.controller().error().map_or_else(
        || Ok(bench.sent[2].at as i64 - Script::x(9, 0).start as i64),
        Err,
    )
}

#[test]
fn the_clock_follows_the_fault_tolerant_average() {
    // Fig. 19, with the node's own frame as the 0.
    assert_eq!(correction("", [[7; 2], [-4; 2], [-2; 2]]), Ok(-1));
    // The channels are averaged, and an invalid frame is no measurement.
    assert_eq!(correction("", [[10, 30], [-101, 40], [99; 2]]), Ok(30));
}

#[test]
fn a_gradual_correction_is_spread_over_macroticks() {
    // From the end of slot 7's transmission phase to slot 9's action time there are 31 macroticks.
    let deviations = [[40; 2]; 3];
    assert_eq!(correction("correction = 'at-once'", deviations), Ok(40));
    assert_eq!(correction("correction = 'gradual'", deviations), Ok(31));
}

#[test]
fn a_correction_beyond_half_the_precision_is_a_synchronisation_error() {
    assert_eq!(correction("", [[-50; 2]; 3]), Ok(-50));
    assert_eq!(
        correction("", [[-51; 2]; 3]),
        Err(ProtocolError::Synchronisation)
    );
}

#[test]
fn a_reception_tells_its_channel_time_and_deviation() {
    for (late, deviation) in [(-100, Some(-100)), (37, Some(37)), (101, None)] {
        let mut bench = Bench::active();
        bench.hear_on(Channel::One, Script::x(6, ALL).late(late));
        assert_eq!(bench.frames.last(), Some(&(Channel::One, 27, deviation)));
    }
}

#[test]
fn a_frame_must_end_within_the_transmission_phase() {
    let ending_after = |ticks: u64| {
        status(|bench, script| {
            bench.wait(script.start);
            bench.now = script.start + ticks;
            let bytes = script.bytes(&SCHEDULE, Channel::Zero);
            bench.event(
                Activity::frame(Channel::Zero, at(script.start), at(bench.now), &bytes).into(),
            );
        })
    };
    assert_eq!([1700, 1701].map(ending_after), [Correct, Invalid]);
}

#[test]
fn noise_counts_from_the_opening_of_the_window_after_the_cables_delay() {
    let schedule = compile("", ", position = '100 m'");
    for (before, expected) in [(101, Null), (100, Invalid)] {
        let (mut bench, start) = (Bench::on(&schedule).joined(), Script::x(6, ALL).start);
        bench.noise(Channel::Zero, start - 300, start - before);
        bench.finish_slot(6);
        assert_eq!(bench.slots.last().unwrap().1[0], expected);
    }
}

#[test]
fn a_busy_channel_is_invalid_only_if_that_is_its_first_activity_in_the_phase() {
    let busy = |frame: bool, since: u64| {
        status(|bench, script| {
            if frame {
                bench.hear(script);
            }
            bench.wait(script.start + 1700);
            bench.event(Event::TimerWhileBusy([
                Some(at(script.start + since)),
                None,
            ]));
        })
    };
    assert_eq!(
        [busy(true, 1500), busy(false, 1699), busy(false, 1700)],
        [Correct, Invalid, Null]
    );
}
