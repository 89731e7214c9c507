//! Cluster modes (AS6003 8.6).

use ttp_c::*;

use crate::bench::*;

fn position(bench: &Bench<'_>) -> (u8, u8) {
    let c_state = bench.controller().c_state().unwrap();
    (c_state.mode.get(), c_state.dmc.map_or(0, Successor::number))
}

/// Mode and pending change at the end of the round whose slots 8 and 11 make these requests, and
/// in the slot after it.
fn requested(first: u8, second: u8) -> [(u8, u8); 2] {
    let mut bench = Bench::active();
    bench.run(6..9, |slot| {
        Script::x(slot, ALL).asking(if slot == 8 { first } else { 0 })
    });
    bench.run(10..12, |slot| {
        Script::x(slot, ALL)
            .pending(first)
            .asking(if slot == 11 { second } else { 0 })
    });
    assert_eq!(bench.members(), ALL);
    let before = position(&bench);
    bench.finish_slot(12);
    [before, position(&bench)]
}

#[test]
fn a_change_is_deferred_to_the_next_cluster_cycle() {
    assert_eq!(requested(1, 0), [(1, 1), (2, 0)]);
    assert_eq!(requested(0, 2), [(1, 2), (3, 0)]);
}

#[test]
fn a_request_is_overwritten_or_cleared_by_a_later_one() {
    assert_eq!(requested(1, 2), [(1, 2), (3, 0)]);
    assert_eq!(requested(1, 4), [(1, 0), (1, 0)]);
}

#[test]
fn the_hosts_request_is_sent_once_and_counts_as_received() {
    let mut bench = Bench::active();
    assert_eq!(
        bench
            .contract
            .command(|controller| controller.request_mode(Mode::new(3).unwrap())),
        Ok(())
    );
    bench.run(6..10, |slot| Script::x(slot, ALL));
    bench.run(10..12, |slot| Script::x(slot, ALL).pending(2));
    bench.run(12..14, |slot| Script::x(slot, ALL).in_mode(3));
    assert_eq!(
        Vec::from_iter(
            bench
                .sent
                .iter()
                .map(|sent| sent.frame().header().mode_request.get())
        ),
        [0, 0, 2, 2, 0, 0]
    );
    assert_eq!(
        (
            position(&bench),
            bench.members(),
            bench.told("Mode(Mode(3))")
        ),
        ((3, 0), ALL, 1)
    );
    assert_eq!(
        bench
            .contract
            .command(|controller| controller.request_mode(Mode::STARTUP)),
        Err(CommandError::NoSuccessor)
    );
}

#[test]
fn a_lost_request_leaves_its_sender_in_the_minority() {
    let mut bench = Bench::active();
    bench
        .contract
        .command(|controller| controller.set_mode_request(Successor::First.into()));
    bench.run(6..10, |slot| Script::x(slot, ALL));
    bench.run(10..14, |slot| Script::x(slot, 0b1101));
    assert_eq!(bench.controller().error(), Some(ProtocolError::Clique));
}

#[test]
fn a_hosts_forbidden_request_silences_one_slot() {
    let locked = compile("lock_modes = true", "");
    for (schedule, request) in [
        (&*SCHEDULE, 3),
        (&*SCHEDULE, 5),
        (&*SCHEDULE, 7),
        (&locked, 1),
    ] {
        let mut bench = Bench::on(schedule).joined();
        bench
            .contract
            .command(|controller| controller.set_mode_request(ModeRequest::new(request).unwrap()));
        bench.run(6..10, |slot| Script::x(slot, ALL));
        assert_eq!(
            (
                bench.state(),
                bench.sent.len(),
                bench.told("Error(ModeViolation)")
            ),
            (State::Passive, 2, 1)
        );
        bench.run(10..14, |slot| Script::x(slot, 0b1101));
        assert_eq!(
            (bench.state(), bench.controller().error()),
            (State::Active, Some(ProtocolError::ModeViolation))
        );
    }
}

#[test]
fn a_received_forbidden_request_is_a_failed_slot() {
    // Node 2 may ask for nothing, and node 3 for two successors.
    for (slot, request) in [(6, 1), (6, 4), (7, 3), (7, 6)] {
        let mut bench = Bench::active();
        bench.run(6..slot + 1, |each| {
            Script::x(each, ALL).asking(if each == slot { request } else { 0 })
        });
        assert_eq!(
            (
                bench.slots.last().unwrap().0,
                bench.controller().counters().failed
            ),
            (FrameStatus::ModeViolation, 1)
        );
        assert_eq!(
            (bench.members(), position(&bench)),
            (ALL & !(1 << (slot % 4)), (1, 0))
        );
    }
}

#[test]
fn channel_0_has_precedence_if_its_frame_is_correct() {
    for (members_on_0, pending) in [(ALL, 1), (0b1000, 2)] {
        let mut bench = Bench::active();
        bench.hear(Script::x(6, ALL));
        bench.hear_on(Channel::One, Script::x(7, ALL).asking(2));
        bench.hear_on(Channel::Zero, Script::x(7, members_on_0).asking(1));
        bench.finish_slot(7);
        assert_eq!(position(&bench), (1, pending));
    }
}

#[test]
fn an_immediate_change_takes_effect_in_the_next_slot() {
    let mut bench = Bench::active();
    bench.run(6..8, |slot| {
        Script::x(slot, ALL).asking(u8::from(slot == 7))
    });
    bench.hear(Script::x(8, ALL).in_mode(2).asking(1));
    bench.finish_slot(9);
    assert_eq!(
        bench.sent[2].frame().c_state(),
        Some(Script::x(9, ALL).c_state)
    );
}

#[test]
fn a_waiting_request_keeps_its_meaning_across_a_mode_change() {
    // The first successor of mode 1 is mode 2, and that of mode 2 is mode 1.
    for (wanted, sent, error) in [(2, 4, None), (3, 2, Some(ProtocolError::ModeViolation))] {
        let mut bench = Bench::active();
        bench
            .contract
            .command(|controller| controller.request_mode(Mode::new(wanted).unwrap()))
            .unwrap();
        bench.run(6..8, |slot| {
            Script::x(slot, ALL).asking(u8::from(slot == 7))
        });
        bench.run(8..10, |slot| Script::x(slot, ALL).in_mode(2));
        assert_eq!(
            (
                position(&bench),
                bench.sent.len(),
                bench.controller().error()
            ),
            ((2, 0), sent, error)
        );
    }
}
