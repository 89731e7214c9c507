//! 7.4.

use safe_time_layer::ClockState::{Isolated, Synchronised, Unsynchronised};
use safe_time_layer::*;

use crate::bench::*;

#[test]
fn there_is_no_time_before_the_16th_pair() {
    let mut bench = Bench::new(&[]);
    bench.syncs(16);
    assert_eq!((bench.clock(), bench.time()), (Unsynchronised, None));
    assert!(matches!(
        bench.sync_after(500).only_report(),
        Report::Clock {
            state: Synchronised,
            cause: None,
            ..
        }
    ));
    assert_eq!(bench.time(), Some(17 * 500 + 70_000));
}

#[test]
fn the_adjustment_factor_is_the_running_mean_of_16() {
    let mut bench = Bench::new(&[]).synchronised();
    bench.offset += 16;
    bench.syncs(1);
    for pairs in 1..=20 {
        bench.syncs(1);
        assert_eq!(
            bench.time(),
            Some(bench.now as u32 + 70_000 + pairs.min(16))
        );
    }
}

#[test]
fn a_lost_message_costs_two_pairs_and_no_synchronisation() {
    let mut bench = Bench::new(&[]).synchronised();
    bench.syncs(24);
    assert_eq!(bench.number, 41);
    let deadline = |bench: &Bench| bench.node.machine().deadline().unwrap().ticks();
    let after_40 = deadline(&bench);
    bench.lose_sync();
    bench.syncs(1);
    assert_eq!(deadline(&bench), after_40, "42 forms no pair");
    bench.syncs(1);
    assert_eq!(deadline(&bench), bench.now + 3_000, "43 does");
    assert_eq!(bench.time(), Some(bench.reference_time()));
}

#[test]
fn losing_every_second_message_isolates_after_3_s() {
    let mut bench = Bench::new(&[]).synchronised();
    for _ in 0..2 {
        bench.lose_sync();
        assert_eq!(bench.syncs(1), None);
    }
    bench.lose_sync();
    assert_eq!(bench.syncs(1), Some(LostSync::ResynchronisationTimeout));
}

#[test]
fn silence_right_after_the_16th_pair_isolates_from_the_timer_alone() {
    let mut bench = Bench::new(&[]).synchronised();
    assert_eq!(bench.after(2_999), Seen::default());
    // The time is gone even before the driver calls.
    assert_eq!(bench.node.machine().time(bench.at() + Ticks::ONE), None);
    assert_eq!(
        bench.after(1).lost(),
        Some(LostSync::ResynchronisationTimeout)
    );
    bench.syncs(40);
    assert_eq!(
        (bench.clock(), bench.time(), bench.node.machine().deadline()),
        (Isolated, None, None)
    );
}

#[test]
fn a_step_of_100_ms_isolates_and_one_of_99_passes() {
    for step in [100, -100, 99, -99_i32] {
        let mut bench = Bench::new(&[]).synchronised();
        bench.offset = bench.offset.wrapping_add_signed(step);
        assert_eq!(
            bench.syncs(2),
            (step.abs() == 100).then_some(LostSync::ShortTermDrift)
        );
    }
}

#[test]
fn the_mean_is_right_where_the_offsets_wrap() {
    for low in [0xFFFF_FFFF_u32, 0x7FFF_FFFF] {
        let mut bench = Bench::new(&[]);
        for n in 0..100 {
            bench.offset = low.wrapping_add(n % 2);
            assert_eq!(bench.syncs(1), None);
            if n >= 16 {
                let factor = bench.time().unwrap().wrapping_sub(bench.now as u32);
                assert!(factor.wrapping_sub(low) <= 1, "{factor:X}");
            }
        }
    }
}

#[test]
fn either_clock_may_wrap_at_any_point() {
    for before_wrap in [1, 500, 4_000, 8_500, 20_000, 38_500] {
        let near_wrap = (1 << 32) - before_wrap;
        for (now, offset) in [(near_wrap, 12_345), (0, near_wrap as u32), (near_wrap, 0)] {
            let mut bench = Bench {
                now,
                offset,
                ..Bench::new(&[])
            }
            .synchronised();
            assert_eq!(bench.syncs(70), None);
            assert_eq!(bench.time(), Some(bench.reference_time()));
        }
    }
}

#[test]
fn the_time_in_message_0_is_unused_and_a_later_true_0_is_valid() {
    // Message 1 carries a time "before" message 0's zero, and message 5 a true zero.
    let mut bench = Bench {
        offset: 0_u32.wrapping_sub(2_500),
        ..Bench::new(&[])
    };
    bench.syncs(5);
    assert_eq!(bench.previous_time, 0);
    bench.syncs(12);
    assert_eq!(bench.time(), Some(6_000));
}

#[test]
fn a_reference_time_that_does_not_increase_isolates() {
    let mut bench = Bench::new(&[]).synchronised();
    bench.previous_time -= 500;
    assert_eq!(bench.syncs(1), Some(LostSync::ReferenceTimeNotIncreasing));
}

#[test]
fn a_local_time_that_does_not_increase_isolates() {
    for back in [0, 1, 5_000] {
        let mut bench = Bench::new(&[]).synchronised();
        bench.now -= back;
        assert_eq!(
            bench.sync_after(0).lost(),
            Some(LostSync::LocalTimeNotIncreasing)
        );
    }
}

#[test]
fn a_failed_check_before_synchronisation_discards_the_pairs() {
    for cause in [
        LostSync::ReferenceTimeNotIncreasing,
        LostSync::LocalTimeNotIncreasing,
    ] {
        let mut bench = Bench::new(&[]);
        bench.syncs(10);
        let seen = if cause == LostSync::LocalTimeNotIncreasing {
            bench.offset += 1;
            bench.sync_after(0)
        } else {
            bench.previous_time -= 500;
            bench.sync_after(500)
        };
        assert_eq!(seen.reports, [Report::SynchronisationRestarted(cause)]);
        bench.syncs(15);
        assert_eq!(bench.clock(), Unsynchronised);
        bench.syncs(1);
        assert_eq!(bench.clock(), Synchronised);
    }
}

#[test]
fn stale_pairs_and_pairs_across_a_step_give_no_first_time() {
    let mut stale = Bench::new(&[]);
    stale.syncs(16);
    (0..6).for_each(|_| stale.lose_sync());
    let mut stepped = Bench::new(&[]);
    stepped.syncs(10);
    stepped.offset += 5_000;
    for mut bench in [stale, stepped] {
        bench.syncs(16);
        assert_eq!(bench.time(), None);
        bench.syncs(1);
        assert_eq!(bench.time(), Some(bench.reference_time()));
    }
}

#[test]
fn a_frame_needs_18_messages() {
    for (period, lost) in [(1_666, None), (1_667, Some(LostSync::TooFewMessages))] {
        let mut bench = Bench::new(&[]).synchronised();
        let end = bench.now + 30_000;
        while bench.now + period < end {
            assert_eq!(bench.sync_after(period).lost(), None);
        }
        assert_eq!(bench.after(end - bench.now).lost(), lost);
    }
}

#[test]
fn the_long_term_drift_may_be_30_ms_in_a_frame() {
    for drift in [30, -30, 31, -31_i32] {
        let mut bench = Bench::new(&[]).synchronised();
        bench.offset = bench.offset.wrapping_add_signed(drift);
        assert_eq!(bench.syncs(59), None);
        assert_eq!(
            bench.after(500).lost(),
            (drift.abs() > 30).then_some(LostSync::LongTermDrift)
        );
    }
}

#[test]
fn the_frame_does_not_float() {
    // 60 ms within 15 s, but half of it on each side of the frame's end, which is served late.
    let mut bench = Bench::new(&[]).synchronised();
    let start = bench.now;
    bench.syncs(40);
    bench.offset += 30;
    bench.syncs(19);
    bench.offset += 30;
    assert_eq!(bench.sync_after(900).lost(), None);
    assert_eq!(bench.syncs(58), None);
    assert_eq!(
        bench.node.machine().deadline(),
        Some(Instant::from_ticks(start + 60_000))
    );
    assert_eq!(bench.syncs(5), None);
}

#[test]
fn only_new_sync_messages_from_the_reference_clock_count() {
    let mut bench = Bench::new(&[]).synchronised();
    let deadline = bench.node.machine().deadline();
    let next = bench.make_sync(500);
    assert_eq!(bench.hear(3, 0xA1, &next), Seen::default());
    assert_eq!(bench.hear(2, 0xA5, &next), Seen::default());
    assert_eq!(bench.hear(2, 0xA1, &next[..10]), Seen::default());
    assert_eq!(bench.hear(2, 0xA1, &words(16, 1)), Seen::default());
    assert_eq!(bench.hear(2, 0xA1, &words(0, 0)), Seen::default());
    assert_eq!(bench.node.machine().deadline(), deadline);
}

#[test]
fn another_prefix_in_sync_messages_is_reported_once_and_served() {
    let mut bench = Bench::new(&[]);
    let mut reports = vec![];
    for _ in 0..17 {
        let mut message = bench.make_sync(500);
        message[1] = 1;
        reports.extend(bench.hear(2, 0xA1, &message).reports);
    }
    assert!(matches!(
        reports[..],
        [
            Report::Prefix {
                channel: None,
                prefix: [3, 1, 0],
                ..
            },
            Report::Clock {
                state: Synchronised,
                cause: None,
                ..
            }
        ]
    ));
}

/// Hands over, at `now`, the sync messages that arrived 500 ms apart.
fn backlog(bench: &mut Bench, count: usize, now: u64) {
    let queued: Vec<_> = (0..count)
        .map(|_| (bench.make_sync(500), bench.at()))
        .collect();
    bench.now = now;
    for (message, at) in queued {
        bench.event(&message, |data| Event::SyncReceived {
            at,
            sender: 2,
            command: 0xA1,
            data,
        });
    }
}

#[test]
fn a_late_driver_does_not_stretch_the_resynchronisation_interval() {
    let mut bench = Bench::new(&[]).synchronised();
    let start = bench.now;
    backlog(&mut bench, 1, start + 2_900);
    assert_eq!(bench.after(599).lost(), None);
    assert_eq!(
        bench.after(1).lost(),
        Some(LostSync::ResynchronisationTimeout)
    );
}

#[test]
fn an_old_backlog_does_not_synchronise_the_clock() {
    // The 16th pair comes with the message at 8.5 s, and lasts 3 s.
    for (now, state) in [
        (11_499, Synchronised),
        (11_500, Unsynchronised),
        (60_000, Unsynchronised),
    ] {
        let mut bench = Bench::new(&[]);
        backlog(&mut bench, 17, now);
        assert_eq!(bench.clock(), state);
    }
}

#[test]
fn a_long_term_drift_is_found_within_two_frames_wherever_it_starts() {
    // 7.4.3.7.2.1. One millisecond in each 500 is twice the limit.
    for calm in 0..60 {
        let mut bench = Bench::new(&[]).synchronised();
        bench.syncs(calm);
        let lost = (0..120).find_map(|_| {
            bench.offset += 1;
            bench.syncs(1)
        });
        assert_eq!(lost, Some(LostSync::LongTermDrift));
    }
}

#[test]
fn the_mean_is_rounded_to_the_nearest_millisecond() {
    // One pair of the 16 is off by this much.
    for (off, mean) in [(7, 0), (9, 1), (-7, 0), (-9, -1)] {
        let mut bench = Bench::new(&[]).synchronised();
        bench.syncs(3);
        bench.previous_time = bench.previous_time.wrapping_add_signed(off);
        bench.syncs(1);
        assert_eq!(
            bench.time(),
            Some(bench.reference_time().wrapping_add_signed(mean))
        );
    }
}

#[test]
fn the_first_time_needs_every_pair_less_than_100_ms_from_the_mean() {
    // A pair that is 106 or 107 ms off moves the mean by 7.
    for (off, state) in [(106, Synchronised), (107, Unsynchronised)] {
        let mut bench = Bench::new(&[]);
        bench.syncs(5);
        bench.previous_time += off;
        bench.syncs(12);
        assert_eq!(bench.clock(), state);
    }
}

#[test]
fn an_unsynchronised_clock_starts_again_with_a_reference_clock_that_does() {
    let mut bench = Bench::new(&[]);
    bench.syncs(10);
    // Message 0 has no time, so only its number shows the restart.
    (bench.number, bench.previous_time, bench.offset) = (0, 0, 5);
    let restarted = Report::SynchronisationRestarted(LostSync::ReferenceTimeNotIncreasing);
    assert_eq!(bench.sync_after(500).only_report(), restarted);
    bench.syncs(16);
    assert_eq!(bench.time(), Some(bench.reference_time()));
}
