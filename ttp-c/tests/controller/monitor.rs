//! The monitor, on the scripted bus.

use ttp_c::*;
use ttp_core::contract::Contract;

use crate::bench::*;
use crate::driver::*;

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
