//! The monitor and the two guardians, on the scripted bus.

use ttp_c::guardian::central::{self, Port};
use ttp_c::guardian::local::{self, Action::*};
use ttp_c::guardian::{CentralGuardian, LocalGuardian};
use ttp_c::*;
use ttp_core::contract::Contract;

use crate::bench::*;

/// A machine under the contract suite, and its actions with their times.
struct Driver<M: Machine + 'static, A> {
    contract: Contract<M>,
    log: Vec<(u64, A)>,
    keep: for<'a> fn(<M::Actions<'a> as IntoIterator>::Item) -> Option<A>,
}

impl<M: Machine + 'static, A> Driver<M, A> {
    /// Gives the timer events up to `now`, and then the event that `make` makes of `bytes`.
    fn give(&mut self, now: u64, bytes: &[u8], make: impl for<'i> Fn(&'i [u8]) -> M::Event<'i>) {
        while let Some(deadline) = self
            .contract
            .machine()
            .deadline()
            .filter(|deadline| deadline.ticks() < now)
        {
            let actions = self.contract.timer(deadline).unwrap().actions;
            self.log.extend(
                actions
                    .into_iter()
                    .filter_map(self.keep)
                    .map(|action| (deadline.ticks(), action)),
            );
        }
        let actions = self.contract.handle(at(now), bytes, make).unwrap().actions;
        self.log.extend(
            actions
                .into_iter()
                .filter_map(self.keep)
                .map(|action| (now, action)),
        );
        self.contract.probe(at(now)).unwrap();
    }

    fn wait(&mut self, now: u64) {
        self.give(now, &[], |_| M::timer());
    }
}

fn activity(script: Script, bytes: &[u8]) -> Activity<'_> {
    Activity::frame(
        Channel::Zero,
        at(script.start),
        at(script.start + 1408),
        bytes,
    )
}

type Local = Driver<LocalGuardian<'static>, local::Action>;

impl Local {
    fn of(node: usize) -> Self {
        let guardian = LocalGuardian::new(Medl::new(SCHEDULE.image(node)).unwrap());
        Self {
            contract: Contract::new(guardian),
            log: Vec::new(),
            keep: |action| Some(action),
        }
    }

    fn hear(&mut self, script: Script) {
        self.give(
            script.start + 1408,
            &script.bytes(&SCHEDULE, Channel::Zero),
            |bytes| local::Event::Activity(activity(script, bytes)),
        );
    }

    fn transmit(&mut self, start: u64, end: u64) {
        self.give(start, &[], |_| local::Event::TransmitterOn(at(start)));
        self.give(end, &[], |_| local::Event::TransmitterOff);
    }
}

#[test]
fn a_local_guardian_opens_only_in_its_nodes_slot() {
    let mut guardian = Local::of(1);
    (2..12).for_each(|slot| guardian.hear(Script::x(slot, ALL)));
    // From the start of the slot to the end of its transmission phase.
    let slot = |slot| {
        [
            (ORIGIN + slot * SLOT, Open),
            (ORIGIN + slot * SLOT + 2400, Close),
        ]
    };
    assert_eq!(
        guardian.log,
        [
            [(0, Open), (Script::x(2, 0).start + 1408, Close)],
            slot(5),
            slot(9)
        ]
        .concat()
    );
}

#[test]
fn a_local_guardian_never_opens_on_a_babbler() {
    let mut guardian = Local::of(1);
    (2..5).for_each(|slot| guardian.hear(Script::x(slot, ALL)));
    let start = Script::x(5, 0).start;
    guardian.give(start, &[], |_| local::Event::TransmitterOn(at(start)));
    (6..16)
        .filter(|slot| slot % 4 != 1)
        .for_each(|slot| guardian.hear(Script::x(slot, 0b1101)));
    guardian.wait(20 * ROUND);
    assert_eq!(
        guardian.log[2..],
        [(ORIGIN + 5 * SLOT, Open), (ORIGIN + 5 * SLOT + 2400, Block)]
    );
}

#[test]
fn before_there_are_slots_it_allows_one_cold_start_frame_per_timeout() {
    let mut guardian = Local::of(1);
    guardian.transmit(1_000, 2_024);
    guardian.transmit(9_000, 10_024);
    guardian.transmit(1_000 + ROUND + 2 * SLOT, 40_000);
    // A frame takes 1,024 microticks and the timeout 24,000; the margins are a 64th and ε.
    let (frame, timeout) = (1_024 + 16 + 100, 24_000 - 375 - 100);
    assert_eq!(
        guardian.log,
        [
            (0, Open),
            (1_000 + frame, Close),
            (9_000, Block),
            (1_000 + timeout, Open),
            (25_000 + frame, Block)
        ]
    );
}

#[test]
fn a_shadows_guardian_opens_once_it_follows_a_permitted_role() {
    let mut guardian = Local::of(4);
    (0..8).for_each(|slot| guardian.hear(Script::x(slot, ALL)));
    assert_eq!(
        guardian
            .contract
            .command(|guardian| guardian.set_role(Flag::new(1))),
        Err(CommandError::RoleNotPermitted)
    );
    assert_eq!(
        guardian
            .contract
            .command(|guardian| guardian.set_role(Flag::new(2))),
        Ok(())
    );
    (8..12).for_each(|slot| guardian.hear(Script::x(slot, ALL)));
    assert_eq!(
        guardian.log,
        [
            (ORIGIN + 10 * SLOT, Open),
            (ORIGIN + 10 * SLOT + 2400, Close)
        ]
    );
}

/// When the start of each of these transmissions leaves a central guardian.
fn forwarded(running: bool, starts: &[(u8, u64)]) -> Vec<Option<u64>> {
    let star = Box::leak(Box::new(compile("topology = 'star'", "")));
    let guardian = CentralGuardian::new(
        Medl::new(star.central_guardian_image(Channel::Zero).unwrap()).unwrap(),
    );
    let keep = |action| {
        Some(if let central::Action::Forward { at, .. } = action {
            Some(at.ticks())
        } else {
            None
        })
    };
    let mut driver = Driver::<CentralGuardian<'_>, _> {
        contract: Contract::new(guardian),
        log: Vec::new(),
        keep,
    };
    if running {
        let script = Script::x(0, ALL);
        driver.give(
            script.start + 1408,
            &script.bytes(star, Channel::Zero),
            |bytes| central::Event::Activity(Port::new(0), activity(script, bytes)),
        );
    }
    for &(port, start) in starts {
        driver.give(start, &[], |_| {
            central::Event::Start(Port::new(port), at(start))
        });
    }
    driver.log.into_iter().map(|(_, action)| action).collect()
}

#[test]
fn a_central_guardian_retimes_or_blocks_a_marginal_frame() {
    // It holds a frame for Π = 100 microticks, and on a star ε is 200.
    let punctual = Script::x(1, 0).start;
    for (late, out) in [
        (-201, None),
        (-200, Some(0)),
        (-100, Some(0)),
        (-30, Some(70)),
        (100, Some(200)),
        (200, Some(200)),
        (201, None),
    ] {
        assert_eq!(
            forwarded(true, &[(1, punctual.strict_add_signed(late))]),
            [out.map(|out| punctual + out)],
            "{late} late"
        );
    }
}

#[test]
fn a_central_guardian_forwards_one_frame_from_the_slots_owner_or_shadow() {
    let start = Script::x(2, 0).start;
    let starts = [(1, start), (200, start), (4, start), (2, start + 1)];
    assert_eq!(
        forwarded(true, &starts),
        [None, None, Some(start + 100), None]
    );
}

#[test]
fn a_central_guardian_lets_one_cold_start_frame_through_at_a_time() {
    // The shortest cold start timeout is five slots.
    let starts = [
        (0, 1_000),
        (1, 1_500),
        (1, 5_000),
        (0, 9_000),
        (0, 1_000 + 5 * SLOT),
    ];
    assert_eq!(
        forwarded(false, &starts),
        [Some(1_100), None, Some(5_100), None, Some(1_100 + 5 * SLOT)]
    );
}

/// The status of each slot that a monitor follows, and `None` when it loses the cluster.
fn monitored(scripts: &[Script]) -> Vec<Option<FrameStatus>> {
    let keep = |action: Action<'_>| match action {
        Action::Slot(slot) => Some(Some(slot.status)),
        Action::Error(_) => Some(None),
        _ => None,
    };
    let monitor = Monitor::new(Medl::new(SCHEDULE.image(4)).unwrap());
    let mut driver = Driver::<Monitor<'_>, _> {
        contract: Contract::new(monitor),
        log: Vec::new(),
        keep,
    };
    for script in scripts {
        driver.give(
            script.start + 1408,
            &script.bytes(&SCHEDULE, Channel::Zero),
            |bytes| monitor::Event::Activity(activity(*script, bytes)),
        );
    }
    driver.wait(20 * ROUND);
    driver.log.into_iter().map(|(_, status)| status).collect()
}

#[test]
fn a_monitor_comes_round_to_the_clusters_view() {
    use FrameStatus::*;
    let log = monitored(&[
        Script::x(0, ALL),
        Script::x(2, ALL),
        Script::x(3, ALL),
        Script::x(4, ALL).in_mode(3),
    ]);
    assert_eq!(
        log[..5],
        [Correct, Null, Incorrect, Correct, Incorrect].map(Some)
    );
    // Two rounds after the last correct slot, it lets go.
    assert_eq!((log.len(), log.last()), (4 + 8 + 1, Some(&None)));
}

#[test]
fn a_monitor_lets_an_unanswered_cold_start_go_before_the_next_try() {
    let (correct, null) = (Some(FrameStatus::Correct), Some(FrameStatus::Null));
    let log = monitored(&[
        Script::cold_start(0),
        Script::cold_start(0).late(5 * SLOT as i64),
        Script::x(1, 0b0011).late(5 * SLOT as i64),
    ]);
    assert_eq!(
        log[..7],
        [correct, null, null, null, None, correct, correct]
    );
    assert_eq!(log.len(), 7 + 8 + 1);
}

#[test]
fn repeated_cold_start_frames_do_not_hold_a_local_guardian_open() {
    let mut guardian = Local::of(1);
    for repeat in 0..8 {
        let script = Script::cold_start(1).late(repeat * 1100);
        let bytes = script.bytes(&SCHEDULE, Channel::Zero);
        guardian.transmit(script.start, script.start + 400);
        guardian.give(script.start + 400, &bytes, |bytes| {
            local::Event::Activity(Activity::frame(
                Channel::Zero,
                at(script.start),
                at(script.start + 400),
                bytes,
            ))
        });
        // A monitor hears only what gets past the gate.
        if !guardian.contract.machine().is_open() {
            break;
        }
    }
    assert_eq!(
        guardian.log[..2],
        [(0, Open), (ORIGIN + SLOT + 2400, Close)]
    );
}

/// A monitor's members, once it has heard `scripts` on `channels`.
fn members_after(scripts: &[(Channel, Script)]) -> Option<u64> {
    let mut monitor = Monitor::new(Medl::new(SCHEDULE.image(4)).unwrap());
    for (channel, script) in scripts {
        let (bytes, end) = (script.bytes(&SCHEDULE, *channel), at(script.start + 1408));
        let activity = Activity::frame(*channel, at(script.start), end, &bytes);
        _ = monitor.handle(end, monitor::Event::Activity(activity));
    }
    monitor.c_state().map(|c_state| c_state.membership.bits())
}

#[test]
fn a_doubting_monitor_adopts_only_a_c_state_that_fits_its_time() {
    let other_view = Script::x(2, 0b0110);
    let mut other_time = other_view;
    other_time.c_state.time = GlobalTime::new(7);
    for (stranger, members) in [
        (other_view, 0b0110),
        (other_time, 0b1101),
        (other_view.late(101), 0b1101),
        (Script::cold_start(2), 0b1101),
    ] {
        // Slot 1 is incorrect, which makes it doubt.
        let scripts = [Script::x(0, ALL), Script::x(1, 0b0010), stranger];
        assert_eq!(
            members_after(&scripts.map(|script| (Channel::Zero, script))),
            Some(members)
        );
    }
}

#[test]
fn a_monitor_judges_the_answer_to_a_cold_start_but_follows_another_cold_starter() {
    let first = (Channel::Zero, Script::cold_start(0));
    assert_eq!(members_after(&[]), None);
    assert_eq!(
        members_after(&[first, (Channel::Zero, Script::x(1, ALL))]),
        Some(0b0001)
    );
    let mut rival = Script::cold_start(2).late(-2 * SLOT as i64);
    rival.c_state.time = first.1.c_state.time;
    assert_eq!(members_after(&[first, (Channel::One, rival)]), Some(0b0100));
}
