//! Drivers that are late, and input that makes no sense.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ttp_c::*;

use crate::bench::*;

#[test]
fn a_send_has_a_window_of_half_the_precision() {
    for (late, sends) in [(50, true), (51, false), (3000, false)] {
        let mut bench = Bench::active();
        bench.run(6..9, |slot| Script::x(slot, ALL));
        bench.now = Script::x(9, 0).start + late;
        bench.event(Event::Timer);
        assert_eq!(
            (bench.sent.len() == 4, bench.told("SendMissed")),
            (sends, usize::from(!sends))
        );
        // The grid stays where it was.
        bench.run(10..14, |slot| {
            Script::x(slot, if sends { ALL } else { 0b1101 })
        });
        assert_eq!(
            (bench.sent.last().unwrap().at, bench.members()),
            (Script::x(13, 0).start, ALL)
        );
    }
}

#[test]
fn frames_that_waited_in_a_queue_are_judged_in_their_own_slots() {
    let mut bench = Bench::active();
    bench.now = ORIGIN + 9 * SLOT - 1;
    for (slot, channel) in (6..9).flat_map(|slot| Channel::BOTH.map(|channel| (slot, channel))) {
        let script = Script::x(slot, ALL);
        bench.event(
            Activity::frame(
                channel,
                at(script.start),
                at(script.start + 1408),
                &script.bytes(&SCHEDULE, channel),
            )
            .into(),
        );
    }
    bench.finish_slot(9);
    assert!(
        bench
            .slots
            .iter()
            .all(|slot| slot.1 == [FrameStatus::Correct; 2])
    );
    assert_eq!((bench.slots.len(), bench.members()), (8, ALL));
}

#[test]
fn a_call_an_hour_late_is_a_blackout_and_sends_nothing() {
    let mut bench = Bench::active();
    bench.now += 3_600 * 40_000_000;
    bench.event(Event::Timer);
    assert_eq!(
        (
            bench.controller().error(),
            bench.sent.len(),
            bench.told("Overrun(2)")
        ),
        (Some(ProtocolError::Blackout), 2, 1)
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// The bench checks the contract on every call.
    #[test]
    fn the_contract_holds_for_any_order_of_events(steps in vec((0..12_u8, any::<u8>(), -9_000..9_000_i64), 1..60)) {
        let mut bench = Bench::active();
        for ((kind, byte, ticks), slot) in steps.into_iter().zip(6..) {
            let script = Script::x(slot, u64::from(byte) & ALL | 1 << (slot % 4));
            match kind {
                0 => bench.hear(Script::cold_start(slot).late(ticks)),
                1 => bench.hear(script.asking(byte >> 5).late(ticks / 80)),
                2 => bench.event(Event::SwitchOn),
                3 => bench.event(Event::SendFailed(Channel::BOTH[usize::from(byte & 1)])),
                4 => bench.event(Event::SetTimeout(Some(script.c_state.time.wrapping_add(Macroticks::new(byte.into()))))),
                5 => bench.event(Activity::noise(Channel::Zero, at(u64::from(byte) << 56), at(ticks as u64)).into()),
                6 => {
                    bench.now = bench.now.saturating_add_signed(ticks);
                    bench.event(Event::TimerWhileBusy([Some(at(ticks as u64)), Some(at(0))]));
                }
                _ => bench.hear(Script::x(slot, ALL)),
            }
            let controller = bench.controller();
            prop_assert_eq!(controller.deadline().is_none(), controller.state() == State::Freeze);
            prop_assert_eq!(controller.c_state().is_some(), controller.state().is_synchronised());
        }
    }
}

#[test]
fn a_needless_switch_on_restates_an_overdue_deadline_ahead() {
    let mut bench = Bench::listening();
    bench.now = 10 * ROUND;
    bench.event(Event::SwitchOn);
    assert_eq!(bench.controller().deadline(), Some(at(10 * ROUND + 1)));
}

#[test]
fn a_stamp_from_the_future_does_not_move_the_slots_on() {
    let mut bench = Bench::active();
    let slots = bench.slots.len();
    bench.event(Activity::noise(Channel::Zero, at(99 * ROUND), at(100 * ROUND)).into());
    assert_eq!((bench.state(), bench.slots.len()), (State::Active, slots));
}

#[test]
fn a_late_call_is_bounded_even_by_a_medl_without_clique_checks() {
    // Node 1's check is in its own entry, whose CRC starts from FFFFFEh.
    let crc = |bytes: &[u8]| frame::Crc24::default().update(0xFF_FFFE, bytes);
    let image = edited_image(|body| {
        let start = body.windows(21).position(|entry| crc(entry) == 0).unwrap();
        let (fields, rest) = body[start..].split_at_mut(18);
        fields[8] &= !(1 << 3);
        rest[..3].copy_from_slice(&crc(fields).to_be_bytes()[1..]);
    });

    let mut bench = Bench::with(&SCHEDULE, Medl::new(&image).unwrap()).joined();
    bench.now += 100 * ROUND;
    bench.event(Event::Timer);
    // It gives up after more than three rounds.
    assert_eq!(
        (bench.controller().error(), bench.told("Overrun(13)")),
        (Some(ProtocolError::Blackout), 1)
    );
}

#[test]
fn the_channel_with_the_shorter_send_delay_closes_the_window() {
    for (channel, late, missed) in [(0, 10, 0), (0, 11, 1), (1, 10, 0), (1, 11, 1)] {
        // The send delays are the fifth and sixth parameter. One is cut from 100 to 60.
        let image = edited_image(|body| body[16 + 4 * channel] = 60);
        let mut bench = Bench::with(&SCHEDULE, Medl::new(&image).unwrap()).joined();
        bench.run(6..9, |slot| Script::x(slot, ALL));
        bench.now = Script::x(9, 0).start + late;
        bench.event(Event::Timer);
        assert_eq!(bench.told("SendMissed"), missed);
    }
}
