//! Acknowledgement, membership and cliques (AS6003 8.2 to 8.4). The node is A, with flag 1; B has
//! flag 2 and C flag 3.

use ttp_c::FrameStatus::*;
use ttp_c::*;

use crate::bench::*;

const WITHOUT_A: u64 = 0b1101;
const WITHOUT_B: u64 = 0b1011;
/// A view that fits no scenario.
const GARBAGE: u64 = 0b1_1111;

/// A node that has just sent in slot 9, in the mode of X-frames or of N-frames.
fn after_sending(mode: u8) -> Bench<'static> {
    let mut bench = Bench::active();
    bench.hear(Script::x(6, ALL));
    bench.hear(Script::x(7, ALL).asking(mode - 1));
    bench.run(8..10, |slot| Script::x(slot, ALL).in_mode(mode));
    assert_eq!(bench.sent[2].frame().kind().is_explicit(), mode == 1);
    bench.news.clear();
    bench
}

#[test]
fn every_row_of_table_2_with_x_frames_and_n_frames() {
    // What B and C send; their slots' status; then membership, agreed, failed and the verdict.
    type Row = (
        &'static [u64],
        &'static [FrameStatus],
        (u64, u8, u8),
        Option<bool>,
    );
    let rows: [Row; 5] = [
        (&[ALL], &[Correct], (ALL, 1, 0), Some(true)),
        (&[GARBAGE], &[Incorrect], (WITHOUT_B, 0, 1), None),
        (
            &[WITHOUT_A, WITHOUT_B],
            &[Tentative, Correct],
            (WITHOUT_B, 1, 1),
            Some(true),
        ),
        (
            &[WITHOUT_A, WITHOUT_A],
            &[Tentative, Correct],
            (WITHOUT_A, 1, 1),
            Some(false),
        ),
        (
            &[WITHOUT_A, GARBAGE],
            &[Tentative, Incorrect],
            (0b0011, 0, 1),
            None,
        ),
    ];
    for (mode, (views, statuses, counts, verdict)) in [1, 2]
        .into_iter()
        .flat_map(|mode| rows.map(|row| (mode, row)))
    {
        let mut bench = after_sending(mode);
        bench.slots.clear();
        bench.run(10..10 + views.len() as u64, |slot| {
            Script::x(slot, views[slot as usize - 10]).in_mode(mode)
        });
        assert_eq!(
            Vec::from_iter(bench.slots.iter().map(|slot| slot.0)),
            statuses
        );
        // The agreed counter holds the node's own slot too.
        let counters = bench.controller().counters();
        assert_eq!(
            (bench.members(), counters.agreed - 1, counters.failed),
            counts,
            "mode {mode}, {views:?}"
        );
        for outcome in [true, false] {
            assert_eq!(
                bench.told(&format!("Acknowledged({outcome})")),
                usize::from(verdict == Some(outcome))
            );
        }
        assert_eq!(
            bench.state(),
            if verdict == Some(false) {
                State::Passive
            } else {
                State::Active
            }
        );
    }
}

#[test]
fn checks_go_on_with_the_next_successor() {
    let mut bench = after_sending(1);
    bench.run(10..12, |slot| {
        Script::x(slot, if slot == 10 { GARBAGE } else { WITHOUT_B })
    });
    assert_eq!(bench.told("Acknowledged(true)"), 1);

    let mut bench = after_sending(1);
    bench.hear(Script::x(10, WITHOUT_A));
    bench.run(12..13, |slot| Script::x(slot, 0b0101));
    assert_eq!(
        (bench.told("Acknowledged(false)"), bench.members()),
        (1, 0b0101)
    );
}

#[test]
fn noise_on_one_channel_and_silence_on_the_other_is_not_counted() {
    for (channels, failed) in [(&Channel::BOTH[..1], 0), (&Channel::BOTH[..], 1)] {
        let (mut bench, start) = (after_sending(1), Script::x(10, 0).start);
        channels
            .iter()
            .for_each(|channel| bench.noise(*channel, start, start + 99));
        bench.finish_slot(10);
        assert_eq!(
            (bench.members(), bench.controller().counters().failed),
            (WITHOUT_B, failed)
        );
    }
}

#[test]
fn successive_failures_freeze_and_a_success_resets_the_count() {
    let mut bench = Bench::active();
    for (round, acknowledged, failures) in [
        (1, false, 1),
        (2, false, 2),
        (3, true, 0),
        (4, false, 1),
        (5, false, 2),
    ] {
        bench.run(4 * round + 2..4 * round + 6, |slot| {
            Script::x(slot, if acknowledged { ALL } else { WITHOUT_A })
        });
        assert_eq!(
            (
                bench.state(),
                bench.controller().counters().acknowledgement_failures
            ),
            (State::Active, failures)
        );
    }
    bench.run(26..28, |slot| Script::x(slot, WITHOUT_A));
    assert_eq!(bench.transitions[4..], [8, 9, 8, 9, 8, 9, 8, 9, 4]);
    assert_eq!(
        bench.controller().error(),
        Some(ProtocolError::Acknowledgement)
    );
}

#[test]
fn a_tentative_slot_fails_before_the_clique_check() {
    let mut bench = Bench::active();
    bench.hear(Script::x(6, WITHOUT_A));
    bench.finish_slot(9);
    assert_eq!(
        (bench.controller().error(), bench.sent.len()),
        (Some(ProtocolError::Clique), 2)
    );
}

#[test]
fn a_tie_is_a_clique_error_and_silence_a_blackout() {
    let mut bench = Bench::active();
    bench.run(6..10, |slot| {
        Script::x(slot, if slot == 6 { ALL } else { GARBAGE })
    });
    assert_eq!(
        (bench.controller().error(), bench.transitions.last()),
        (Some(ProtocolError::Clique), Some(&4))
    );

    let mut bench = Bench::active();
    bench.finish_slot(8);
    assert_eq!((bench.state(), bench.members()), (State::Active, 0b0010));
    bench.finish_slot(9);
    assert_eq!(
        (bench.controller().error(), bench.sent.len()),
        (Some(ProtocolError::Blackout), 2)
    );
    bench.event(Event::SwitchOn);
    assert_eq!(
        (bench.state(), bench.controller().error()),
        (State::Listen, None)
    );
}

#[test]
fn a_frame_that_the_driver_could_not_send_costs_the_membership() {
    for (failed, members) in [(&Channel::BOTH[..1], ALL), (&Channel::BOTH[..], WITHOUT_A)] {
        let mut bench = Bench::active();
        bench.run(6..9, |slot| Script::x(slot, ALL));
        bench.wait(Script::x(9, 0).start);
        failed
            .iter()
            .for_each(|channel| bench.event(Event::SendFailed(*channel)));
        bench.finish_slot(9);
        assert_eq!(
            (bench.members(), bench.state() == State::Active),
            (members, members == ALL)
        );
        assert_eq!(bench.slots.last().unwrap().1[0], Invalid);
    }
}
