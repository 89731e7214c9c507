//! The status and control data of the host interface.

use ttp_c::*;

use crate::bench::*;

#[test]
fn a_stale_life_sign_stops_sending_but_not_receiving() {
    let mut bench = Bench::active();
    bench.host_alive = false;
    bench.run(6..14, |slot| Script::x(slot, ALL));
    assert_eq!(
        (bench.state(), bench.sent.len(), bench.members()),
        (State::Passive, 4, 0b1101)
    );
    bench.run(14..18, |slot| Script::x(slot, 0b1101));
    bench.host_alive = true;
    bench.run(18..22, |slot| Script::x(slot, 0b1101));
    assert_eq!(
        (&bench.transitions[4..], bench.sent.len(), bench.members()),
        (&[8, 9][..], 6, ALL)
    );
}

#[test]
fn the_global_time_runs_through_its_wrap() {
    let mut bench = Bench::listening();
    assert_eq!(bench.controller().global_time(at(0)), None);
    bench.run(2..5, |slot| Script::x(slot, 0b1101));
    // Slot 4 starts at 65,520, and 16 macroticks later the time is 0.
    let wrap = ORIGIN + 4 * SLOT + 3200;
    let time = |ticks| bench.controller().global_time(at(ticks)).unwrap().get();
    assert_eq!([wrap - 1, wrap, wrap + 200].map(time), [65_535, 0, 1]);
}

#[test]
fn the_hosts_timeout_comes_at_its_global_time() {
    // Slot 6 starts at global time 24. These are in its phases, at their ends, and slots later.
    for time in [24, 25, 36, 40, 44, 71] {
        let mut bench = Bench::active();
        bench.event(Event::SetTimeout(Some(GlobalTime::new(time))));
        let due = ORIGIN + 6 * SLOT + 200 * (u64::from(time) - 24);
        bench.wait(due);
        assert_eq!(
            (bench.told("Timeout"), bench.controller().deadline()),
            (0, Some(at(due)))
        );
        bench.finish_slot(8);
        assert_eq!(bench.told("Timeout"), 1);
    }
    let mut bench = Bench::active();
    bench.event(Event::SetTimeout(Some(GlobalTime::new(30))));
    bench.event(Event::SetTimeout(None));
    bench.finish_slot(8);
    assert_eq!(bench.told("Timeout"), 0);
}

#[test]
fn a_timeout_that_is_just_past_comes_after_the_wrap() {
    // Global time 28 is in the transmission phase of slot 6.
    let due = ORIGIN + 6 * SLOT + 200 * 4;
    for (now, time) in [(due, 28), (due + 1, 28), (due + 500, 25)] {
        let mut bench = Bench::active();
        bench.wait(now);
        bench.event(Event::SetTimeout(Some(GlobalTime::new(time))));
        // The wrap takes 3,276.8 slots.
        bench.run(6..3282, |slot| Script::x(slot, ALL));
        assert_eq!(bench.told("Timeout"), 0);
        bench.run(3282..3285, |slot| Script::x(slot, ALL));
        assert_eq!(bench.told("Timeout"), 1);
    }
}

#[test]
fn the_life_sign_of_a_node_without_a_slot_changes_every_round() {
    let mut bench = Bench::with(&SCHEDULE, Medl::new(SCHEDULE.image(4)).unwrap());
    let life_sign = |bench: &Bench<'_>| bench.controller().life_sign().get();
    bench.hear(Script::x(0, ALL));
    bench.finish_slot(0);
    let first = life_sign(&bench);
    (1..21).for_each(|slot| bench.hear(Script::x(slot, ALL)));
    assert_eq!(life_sign(&bench) - first, 5);

    // While it listens, it changes with each listen timeout, of eleven slots.
    let mut bench = Bench::with(&SCHEDULE, Medl::new(SCHEDULE.image(4)).unwrap());
    let first = life_sign(&bench);
    bench.wait(34 * SLOT);
    assert_eq!(life_sign(&bench) - first, 3);
}

#[test]
fn the_rate_correction_is_bounded_and_acts_from_the_next_resynchronisation() {
    let schedule = compile("max_rate_correction_ppm = 500\nprecision = '2.5 us'", "");
    let mut bench = Bench::on(&schedule).joined();
    assert_eq!(
        bench
            .contract
            .command(|controller| controller.set_rate_correction(Ppm::new(-501))),
        Err(CommandError::RateBeyond(Ppm::new(500)))
    );
    assert_eq!(
        bench
            .contract
            .command(|controller| controller.set_rate_correction(Ppm::new(-500))),
        Ok(())
    );
    bench.run(6..10, |slot| Script::x(slot, ALL));
    // 500 ppm of the 31 macroticks since slot 7's transmission phase are 3.1 microticks.
    assert_eq!(bench.sent[2].at, Script::x(9, 0).start + 3);
}

#[test]
fn a_shadow_takes_a_permitted_role_once_it_is_vacant() {
    let mut bench = Bench::with(&SCHEDULE, Medl::new(SCHEDULE.image(4)).unwrap());
    let request = |bench: &mut Bench<'_>, flag| {
        bench
            .contract
            .command(|controller| controller.request_role(Flag::new(flag)))
    };
    assert_eq!(request(&mut bench, 2), Err(CommandError::NotSynchronised));
    (0..4).for_each(|slot| bench.hear(Script::x(slot, ALL)));
    assert_eq!(
        [3, 2].map(|flag| request(&mut bench, flag)),
        [Err(CommandError::RoleNotPermitted), Ok(())]
    );
    (4..14).for_each(|slot| bench.hear(Script::x(slot, ALL)));
    assert_eq!(
        (bench.controller().role(), bench.state(), bench.sent.len()),
        (Flag::new(2), State::Passive, 0)
    );
    assert_eq!(news(&bench, "Role"), ["(Some(Flag(2)))"]);

    // Slot 14 is empty. Slot 18 has global time 267, in round 3 of 80 macroticks: the shadow's turn.
    (15..18).for_each(|slot| bench.hear(Script::x(slot, 0b1011)));
    bench.finish_slot(18);
    assert_eq!(
        bench.sent[0].frame().c_state(),
        Some(Script::x(18, ALL).c_state)
    );
}

#[test]
fn a_gateway_pulls_the_rate_against_the_lead_within_its_bound() {
    let schedule = compile("max_rate_correction_ppm = 50", "");
    let mut gateway = TimeGateway::new(&Medl::new(schedule.image(0)).unwrap());
    // The cluster gains 30 ticks in every million, and starts 2,000 ahead.
    let (mut lead, mut ppm) = (2_000, 0);
    for _ in 0..1_000 {
        lead += 30 + i64::from(ppm);
        ppm = gateway.correction(lead, Ticks::new(1_000_000)).get();
        assert!(ppm.abs() <= 50);
    }
    assert!(
        lead.abs() < 20 && (-32..=-28).contains(&ppm),
        "lead {lead} at {ppm} ppm"
    );
    assert_eq!(
        [i64::MIN, i64::MAX].map(|lead| gateway.correction(lead, Ticks::ONE).get()),
        [50, -50]
    );
}

#[test]
fn a_far_timeout_leaves_the_deadline_at_the_end_of_the_phase() {
    let mut bench = Bench::active();
    bench.event(Event::SetTimeout(Some(GlobalTime::new(71))));
    assert_eq!(bench.controller().deadline(), Some(at(ORIGIN + 6 * SLOT)));
}

/// The news that starts with `kind`.
fn news<'a>(bench: &'a Bench<'_>, kind: &str) -> Vec<&'a str> {
    Vec::from_iter(bench.news.iter().filter_map(|news| news.strip_prefix(kind)))
}

#[test]
fn the_host_hears_of_each_change_once() {
    let mut bench = Bench::active();
    bench.run(6..10, |slot| Script::x(slot, ALL));
    bench.finish_slot(10);
    assert_eq!(
        news(&bench, "Membership"),
        ["({0, 2, 3})", "({0, 1, 2, 3})", "({0, 1, 3})"]
    );
    assert_eq!(news(&bench, "Mode"), ["(Mode(1))"]);
    // At Init, at integration, and before each of its two slots.
    assert_eq!(
        news(&bench, "LifeSign"),
        [1, 2, 3, 4].map(|sign| format!("({:?})", LifeSign::new(sign)))
    );
    assert_eq!(LifeSign::new(0x1234).answer().get(), 0xEDCB);
    assert_eq!(bench.controller().life_sign().get(), 4);

    // After a restart all is news again.
    bench.news.clear();
    bench.event(Event::SwitchOff);
    bench.event(Event::SwitchOn);
    bench.run(11..12, |slot| Script::x(slot, 0b1011));
    assert_eq!(
        [news(&bench, "Membership"), news(&bench, "Mode")],
        [["({0, 1, 3})"], ["(Mode(1))"]]
    );
}

#[test]
fn a_call_that_ends_in_a_freeze_tells_no_membership_or_mode() {
    let mut bench = Bench::active();
    bench.hear(Script::x(6, ALL));
    bench.hear(Script::x(7, ALL).asking(2));
    bench.event(Event::SetTimeout(Some(Script::x(8, ALL).c_state.time)));
    bench.news.clear();
    bench.now += 3 * ROUND;
    bench.event(Event::Timer);
    assert_eq!(news(&bench, "Error"), ["(Blackout)"]);
    assert_eq!(bench.transitions.last(), Some(&4));
    assert_eq!((news(&bench, "M").len(), bench.told("Timeout")), (0, 1));
}

#[test]
fn a_new_mode_is_told_as_its_first_slot_begins() {
    let mut bench = Bench::active();
    bench.run(6..8, |slot| {
        Script::x(slot, ALL).asking(if slot == 7 { 2 } else { 0 })
    });
    bench.wait(ORIGIN + 8 * SLOT + 1);
    assert_eq!(news(&bench, "Mode"), ["(Mode(1))", "(Mode(3))"]);
}

#[test]
fn a_gateways_first_correction_is_an_eighth_and_a_256th_of_the_lead() {
    let schedule = compile("max_rate_correction_ppm = 500\nprecision = '2.5 us'", "");
    let mut gateway = TimeGateway::new(&Medl::new(schedule.image(0)).unwrap());
    assert_eq!(
        gateway.correction(1_024, Ticks::new(1_000_000)),
        Ppm::new(-128 - 4)
    );
}
