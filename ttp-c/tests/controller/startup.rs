//! Init, Listen and Cold Start (AS6003 8.1, 9.2.2 to 9.2.5).

use ttp_c::frame::{FrameKind, RoundSlot};
use ttp_c::*;
use ttp_medl::image::{self, Kind};

use crate::bench::*;

/// Equations 8 to 10 for the second of four slots.
const STARTUP_TIMEOUT: u64 = 2 * SLOT;
const LISTEN_TIMEOUT: u64 = 2 * ROUND + STARTUP_TIMEOUT;
const FIRST_FRAME: u64 = LISTEN_TIMEOUT + ACTION_TIME + EPSILON;

fn starts(bench: &Bench<'_>) -> Vec<u64> {
    bench
        .sent
        .iter()
        .filter(|sent| sent.channel == Channel::Zero)
        .map(|sent| sent.at)
        .collect()
}

/// A cold starter whose round is that of the script's slots 9 to 12.
fn cold_starter() -> Bench<'static> {
    let mut bench = Bench::listening();
    bench.event(Event::SwitchOff);
    bench.now = ORIGIN + 9 * SLOT - LISTEN_TIMEOUT;
    bench
        .contract
        .command(|controller| controller.set_time_startup(Script::x(9, 0).c_state.time));
    bench.event(Event::SwitchOn);
    bench.finish_slot(9);
    assert_eq!(bench.transitions.drain(..).as_slice(), [10, 1, 5, 10, 1, 3]);
    bench
}

#[test]
fn a_new_controller_is_frozen_until_switched_on() {
    let mut controller = Controller::new(Medl::new(SCHEDULE.image(1)).unwrap());
    let step = controller.handle(at(5), Event::Timer);
    assert_eq!((step.actions.count(), step.deadline), (0, None));
    assert_eq!(
        (controller.state(), controller.c_state()),
        (State::Freeze, None)
    );
    let mut bench = Bench::listening();
    bench.event(Event::SwitchOn);
    assert_eq!(
        (bench.state(), &bench.transitions[..]),
        (State::Listen, &[10, 1][..])
    );
}

#[test]
fn switching_off_freezes_every_state() {
    let mut passive = Bench::listening();
    passive.run(2..3, |slot| Script::x(slot, ALL));
    for mut bench in [Bench::listening(), cold_starter(), passive, Bench::active()] {
        bench.event(Event::SwitchOff);
        assert_eq!(
            (bench.transitions.last(), bench.controller().error()),
            (Some(&5), None)
        );
        assert_eq!(
            (bench.state(), bench.controller().deadline()),
            (State::Freeze, None)
        );
    }
}

#[test]
fn a_damaged_medl_is_an_initialisation_error() {
    let mut image = SCHEDULE.image(1).to_vec();
    image[150] ^= 1;
    assert_eq!(Medl::new(&image).unwrap_err(), ImageError::Damaged);
    let bench = Bench::with(&SCHEDULE, Medl::unverified(&image).unwrap());
    assert_eq!(bench.transitions, [10, 5]);
    assert_eq!(
        bench.controller().error(),
        Some(ProtocolError::Initialisation(ImageError::Damaged))
    );
}

/// Node 1's image with a good checksum over a damaged entry, as if it had decayed after Init.
fn decayed(slot: u16) -> Vec<u8> {
    let body = image::open(SCHEDULE.image(1), Kind::Medl).unwrap();
    let damaged = |offset: usize| edited_image(|body| body[offset] ^= 0x10);
    let hit = |image: &Vec<u8>| {
        Medl::new(image).is_ok_and(|medl| {
            medl.entry(Mode::STARTUP, RoundSlot::new(slot).unwrap())
                .is_err()
        })
    };
    (0..body.len()).rev().map(damaged).find(hit).unwrap()
}

#[test]
fn each_entry_is_checked_as_it_is_used() {
    // While integrating, while cold starting, and before a slot.
    for (slot, frames, transitions) in [
        (2, 2..3, &[10, 1, 5][..]),
        (1, 0..0, &[10, 1, 3, 5]),
        (3, 2..3, &[10, 1, 2, 4]),
    ] {
        let image = decayed(slot);
        let mut bench = Bench::with(&SCHEDULE, Medl::new(&image).unwrap());
        frames.for_each(|slot| bench.hear(Script::x(slot, ALL)));
        bench.wait(10 * ROUND);
        assert_eq!(bench.transitions, transitions);
        assert_eq!(
            bench.controller().error().map(ProtocolError::name),
            Some("initialisation")
        );
        assert!(bench.sent.is_empty());
    }
}

#[test]
fn the_cold_start_frame_is_as_figure_11() {
    let bench = cold_starter();
    for (sent, channel) in bench.sent.iter().zip(Channel::BOTH) {
        assert_eq!(
            (sent.at, &sent.bytes),
            (
                Script::x(9, 0).start,
                &Script::cold_start(9).bytes(&SCHEDULE, channel)
            )
        );
    }
    assert_eq!((bench.sent.len(), bench.controller().c_state()), (2, None));
}

#[test]
fn cold_start_frames_are_a_cold_start_timeout_apart_until_the_tries_run_out() {
    let schedule = compile("max_cold_starts = 3", "");
    let mut bench = Bench::on(&schedule);
    bench.wait(20 * ROUND);
    assert_eq!(
        starts(&bench),
        [0, 1, 2].map(|n| FIRST_FRAME + n * (ROUND + STARTUP_TIMEOUT))
    );
    assert_eq!(
        (
            &bench.transitions[..],
            bench.controller().counters().cold_starts
        ),
        (&[10, 1, 3, 7][..], 3)
    );
}

#[test]
fn a_cold_start_needs_permission_and_a_fresh_life_sign() {
    let schedule = compile("", ", cold_start = false");
    let mut forbidden = Bench::on(&schedule);
    forbidden.wait(10 * ROUND);
    assert_eq!(
        (starts(&forbidden), &forbidden.transitions[..]),
        (vec![], &[10, 1][..])
    );

    // The host has answered once, which is good for one frame.
    let mut stalled = Bench::listening();
    stalled.host_alive = false;
    stalled.wait(10 * ROUND);
    assert_eq!(
        (starts(&stalled), &stalled.transitions[..]),
        (vec![FIRST_FRAME], &[10, 1, 3, 7][..])
    );
}

#[test]
fn an_answered_cold_starter_becomes_active_or_passive() {
    for (alive, request, transition, state) in [
        (true, 0, 6, State::Active),
        (false, 0, 11, State::Passive),
        (true, 3, 11, State::Passive),
    ] {
        let mut bench = cold_starter();
        bench.host_alive = alive;
        bench.contract.command(|controller| {
            controller.set_host_life_sign(if alive {
                controller.life_sign().answer()
            } else {
                HostLifeSign::new(0)
            });
            controller.set_mode_request(ModeRequest::new(request).unwrap());
        });
        bench.hear(Script::x(10, 0b0110));
        bench.finish_slot(13);
        assert_eq!(
            (&bench.transitions[..], bench.state()),
            (&[transition][..], state)
        );
    }
}

#[test]
fn a_cold_starter_in_the_minority_listens_again() {
    let mut bench = cold_starter();
    bench.hear(Script::x(10, 0b1100));
    bench.finish_slot(13);
    assert_eq!(
        (&bench.transitions[..], bench.controller().error()),
        (&[7][..], None)
    );
}

#[test]
fn a_waiting_cold_starter_integrates_on_the_first_cold_start_frame() {
    let mut bench = cold_starter();
    bench.hear(Script::cold_start(14).late(-1234));
    bench.finish_slot(14);
    assert_eq!(
        (&bench.transitions[..], bench.members()),
        (&[7, 2][..], 0b0100)
    );
}

#[test]
fn traffic_during_the_startup_timeout_ends_the_cold_start() {
    let (mut bench, start) = (cold_starter(), ORIGIN + 14 * SLOT);
    bench.noise(Channel::One, start, start + 50);
    assert_eq!(bench.state(), State::ColdStart);
    bench.noise(Channel::Zero, start, start + 60);
    assert_eq!(
        (&bench.transitions[..], bench.controller().deadline()),
        (&[7][..], Some(at(start + 60 + LISTEN_TIMEOUT)))
    );
}

#[test]
fn the_first_cold_start_frame_is_the_big_bang() {
    let mut bench = Bench::listening();
    bench.hear(Script::cold_start(0));
    bench.finish_slot(0);
    // The transmission phase has 9 macroticks.
    let restarted = ORIGIN + ACTION_TIME + 1800;
    assert_eq!(
        (bench.state(), bench.controller().deadline()),
        (State::Listen, Some(at(restarted + LISTEN_TIMEOUT)))
    );
    bench.hear(Script::cold_start(4));
    bench.finish_slot(5);
    assert_eq!(bench.transitions, [10, 1, 2, 9]);
    assert_eq!(
        (bench.sent[0].at, bench.sent[0].frame().c_state()),
        (Script::x(5, 0).start, Some(Script::x(5, 0b0011).c_state))
    );
}

#[test]
fn the_free_shot_is_one_slot_without_a_life_sign() {
    let mut bench = Bench::listening();
    bench.host_alive = false;
    bench.hear(Script::cold_start(0));
    bench.hear(Script::cold_start(4));
    bench.hear(Script::x(8, 0b0011));
    bench.finish_slot(9);
    assert_eq!(
        (starts(&bench), &bench.transitions[..]),
        (vec![Script::x(5, 0).start], &[10, 1, 2, 9, 8][..])
    );

    // There is none after integration on any other frame, and the life-sign from before is void.
    let mut bench = Bench::listening();
    bench.host_alive = false;
    bench.run(2..10, |slot| Script::x(slot, 0b1101));
    assert_eq!((bench.state(), bench.sent.len()), (State::Passive, 0));
}

#[test]
fn a_node_with_n_frames_does_not_integrate_on_cold_start_frames() {
    let schedule = compile("", ", frame = 'n'");
    let mut bench = Bench::on(&schedule);
    [0, 4, 8]
        .into_iter()
        .for_each(|slot| bench.hear(Script::cold_start(slot)));
    bench.wait(10 * ROUND);
    assert_eq!(bench.transitions, [10, 1]);
}

#[test]
fn integration_adopts_the_c_state_and_waits_for_the_integration_count() {
    let mut bench = Bench::listening();
    let first = Script::x(0, 0b1101).pending(2);
    bench.hear_on(Channel::One, first);
    bench.finish_slot(0);
    assert_eq!(bench.controller().c_state(), Some(&first.c_state));
    let counters = bench.controller().counters();
    assert_eq!(
        (counters.agreed, counters.failed, counters.integration),
        (2, 0, 1)
    );
    assert_eq!(
        bench.slots,
        [(
            FrameStatus::Correct,
            [FrameStatus::Null, FrameStatus::Correct]
        )]
    );

    bench.finish_slot(1);
    assert_eq!(
        (bench.state(), bench.told("Integrated")),
        (State::Passive, 0)
    );
    bench.run(2..4, |slot| Script::x(slot, 0b1101).pending(2));
    bench.run(4..6, |slot| Script::x(slot, 0b1101).in_mode(3));
    assert_eq!(
        (bench.state(), bench.told("Integrated")),
        (State::Active, 1)
    );
}

#[test]
fn the_own_flag_stays_as_adopted_until_the_own_slot_passes() {
    let mut bench = Bench::listening();
    bench.run(0..1, |slot| Script::x(slot, ALL));
    assert_eq!(bench.members(), ALL);
    bench.finish_slot(1);
    assert_eq!(bench.members(), 0b1101);
}

#[test]
fn unsuitable_frames_are_not_integrated_on() {
    let good = Script::x(2, ALL);
    let mut beyond_the_cycle = good;
    beyond_the_cycle.c_state.round_slot = RoundSlot::new(4).unwrap();
    let scripts = [
        Script {
            kind: FrameKind::N,
            ..good
        },
        good.in_mode(4),
        beyond_the_cycle,
        good.asking(1),
        Script::x(2, 0b1011),
        Script::cold_start(2).pending(1),
        Script::cold_start(0).asking(1),
    ];
    for (case, script) in scripts.into_iter().enumerate() {
        let mut bench = Bench::listening();
        bench.hear(script);
        bench.hear(script.late(ROUND as i64));
        bench.finish_slot(7);
        assert_eq!(bench.state(), State::Listen, "case {case}");
    }
}

#[test]
fn frames_with_different_c_states_are_both_rejected() {
    let mut bench = Bench::listening();
    bench.hear_on(Channel::Zero, Script::x(2, ALL));
    bench.hear_on(Channel::One, Script::x(2, 0b1101));
    bench.finish_slot(2);
    assert_eq!(bench.state(), State::Listen);
    bench.run(3..4, |slot| Script::x(slot, ALL));
    assert_eq!(bench.state(), State::Passive);
}

#[test]
fn a_frame_whose_action_time_is_before_the_clocks_origin_is_passed_over() {
    let mut bench = Bench::listening();
    bench.hear(Script {
        start: EPSILON - 1,
        ..Script::x(2, ALL)
    });
    bench.wait(SLOT);
    assert_eq!(bench.state(), State::Listen);
}

#[test]
fn noise_restarts_the_listen_timeout_only_if_every_channel_shows_it() {
    let mut bench = Bench::listening();
    bench.noise(Channel::Zero, 100, 200);
    bench.noise(Channel::Zero, 300, 400);
    assert_eq!(bench.controller().deadline(), Some(at(LISTEN_TIMEOUT)));
    bench.noise(Channel::One, 300, 500);
    assert_eq!(
        bench.controller().deadline(),
        Some(at(500 + LISTEN_TIMEOUT))
    );

    bench.now = 500 + LISTEN_TIMEOUT;
    bench.event(Event::TimerWhileBusy([Some(at(600)); 2]));
    assert_eq!(bench.state(), State::Listen);
    bench.now += LISTEN_TIMEOUT;
    bench.event(Event::TimerWhileBusy([None, Some(at(600))]));
    assert_eq!(bench.state(), State::ColdStart);
}

#[test]
fn noise_and_conflicting_frames_restart_the_listen_timeout_only_once() {
    let (mut noisy, mut torn) = (Bench::listening(), Bench::listening());
    for round in 0..3 {
        for channel in Channel::BOTH {
            noisy.noise(
                channel,
                ORIGIN + round * ROUND,
                ORIGIN + round * ROUND + 2400,
            );
            torn.hear_on(channel, Script::x(4 * round, ALL >> channel.number()));
        }
    }
    // The transmission phase ends 2,400 microticks into the slot.
    for mut bench in [noisy, torn] {
        bench.wait(4 * ROUND);
        assert_eq!(starts(&bench), [ORIGIN + 2400 + FIRST_FRAME]);
    }
}

#[test]
fn a_listener_keeps_out_of_two_nodes_frames_but_not_out_of_one_nodes() {
    for (senders, cold_starts) in [(&[0, 3][..], false), (&[0], true)] {
        let mut bench = Bench::listening();
        for slot in (0..80).filter(|slot| senders.contains(&(slot % 4))) {
            bench.hear(Script::x(slot, ALL).in_mode(2));
        }
        assert_eq!(bench.transitions.contains(&3), cold_starts);
    }
}

#[test]
fn no_try_is_spent_on_a_jammed_bus() {
    let mut bench = Bench::listening();
    while bench.now < 500 * ROUND {
        bench.now = bench.controller().deadline().unwrap().ticks();
        bench.event(Event::TimerWhileBusy([Some(at(600)); 2]));
    }
    assert_eq!(bench.controller().counters().cold_starts, 0);
    bench.wait(bench.now + LISTEN_TIMEOUT + 1);
    assert_eq!(bench.state(), State::ColdStart);
}

#[test]
fn the_answer_to_a_discarded_cold_start_frame_completes_the_integration() {
    for (answer, state) in [(3, State::Active), (7, State::Passive)] {
        let mut bench = Bench::listening();
        bench.hear(Script::cold_start(2));
        bench.hear(Script::x(answer, 0b1100));
        bench.finish_slot(answer + 2);
        assert_eq!(bench.state(), state);
    }
}

#[test]
fn a_rivals_cold_start_frame_belongs_to_the_big_bang() {
    let mut bench = Bench::listening();
    bench.hear(Script::cold_start(0));
    bench.hear(Script::cold_start(2).late(-(SLOT as i64)));
    bench.finish_slot(3);
    assert_eq!(bench.state(), State::Listen);

    // A cold starter that hears one between its slots does not try again into the rival's cluster.
    let mut bench = cold_starter();
    bench.hear(Script::cold_start(11).late(-1700));
    bench.finish_slot(13);
    assert_eq!(bench.transitions, [7]);
}

#[test]
fn a_late_driver_does_not_cold_start_into_traffic() {
    // The activity is handed over before the timer event that was due earlier.
    let mut bench = Bench::listening();
    bench.now = LISTEN_TIMEOUT + 20;
    bench.event(Activity::noise(Channel::Zero, at(bench.now - 10), at(bench.now)).into());
    assert_eq!(bench.state(), State::Listen);

    // Channel 0 alone restarts the timeout here, as channel 1 has shown traffic before.
    bench.now += 1;
    bench.event(Event::TimerWhileBusy([Some(at(600)); 2]));
    bench.noise(Channel::One, bench.now + 100, bench.now + 200);
    bench.now += LISTEN_TIMEOUT;
    bench.event(Event::TimerWhileBusy([Some(at(bench.now - 5)); 2]));
    assert_eq!((bench.state(), bench.sent.len()), (State::Listen, 0));
}

#[test]
fn a_rejected_cold_start_frame_is_the_big_bang_too() {
    for channel in Channel::BOTH {
        let mut bench = Bench::listening();
        for heard in Channel::BOTH {
            let script = if heard == channel {
                Script::cold_start(0)
            } else {
                Script::x(0, ALL)
            };
            bench.hear_on(heard, script);
        }
        bench.hear(Script::cold_start(4));
        bench.finish_slot(4);
        assert_eq!(bench.transitions, [10, 1, 2]);
    }
}

#[test]
fn the_last_try_ends_in_listen_without_a_startup_timeout() {
    let schedule = compile("max_cold_starts = 2", "");
    let mut bench = Bench::on(&schedule);
    let end = LISTEN_TIMEOUT + 2 * ROUND + STARTUP_TIMEOUT;
    bench.wait(end + 1);
    assert_eq!(
        (bench.state(), bench.controller().deadline()),
        (State::Listen, Some(at(end + LISTEN_TIMEOUT)))
    );
}

#[test]
fn the_counters_outlast_a_cold_start_and_integration() {
    let counters = |bench: &Bench<'_>| {
        let counters = bench.controller().counters();
        (counters.cold_starts, counters.integration)
    };
    let mut bench = cold_starter();
    assert_eq!(counters(&bench), (1, 2));
    bench.run(14..15, |slot| Script::x(slot, 0b1101));
    assert_eq!(counters(&bench), (1, 1));
    bench.run(15..17, |slot| Script::x(slot, 0b1101));
    assert_eq!(counters(&bench), (1, 2));
}

#[test]
fn a_big_bang_is_not_forgotten_over_a_cold_start() {
    let mut bench = Bench::listening();
    bench.hear(Script::cold_start(0));
    // It cold starts in slot 10. A spoilt slot puts it in the minority, so that it listens again.
    for channel in Channel::BOTH {
        bench.noise(channel, ORIGIN + 12 * SLOT - 1000, ORIGIN + 12 * SLOT - 500);
    }
    bench.finish_slot(15);
    assert_eq!(bench.state(), State::Listen);
    bench.hear(Script::cold_start(16));
    bench.finish_slot(16);
    assert_eq!(bench.transitions, [10, 1, 3, 7, 2]);
}
