//! The two guardians, on the scripted bus.

use std::sync::LazyLock;

use ttp_c::compile::Schedule;
use ttp_c::guardian::central::{self, Port};
use ttp_c::guardian::local::{self, Action::*};
use ttp_c::guardian::{CentralGuardian, LocalGuardian};
use ttp_c::*;
use ttp_core::contract::Contract;

use crate::bench::*;
use crate::driver::*;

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
    assert_eq!(guardian.log, [slot(5), slot(9)].concat());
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
        guardian.log,
        [(ORIGIN + 5 * SLOT, Open), (ORIGIN + 5 * SLOT + 2400, Block)]
    );
}

#[test]
fn before_there_are_slots_it_allows_one_cold_start_frame_per_timeout() {
    let mut guardian = Local::of(1);
    // Its node's listen timeout is 40,000 microticks, a frame takes 1,024 and the cold start timeout
    // 24,000. The margins are a 64th and ε.
    let (listening, frame, timeout) = (40_000 - 625 - 100, 1_024 + 16 + 100, 24_000 - 375 - 100);
    for start in [1_000, 41_000, 49_000] {
        guardian.transmit(start, start + 1_024);
    }
    guardian.transmit(65_000, 80_000);
    assert_eq!(
        guardian.log,
        [
            (1_000, Block),
            (listening, Open),
            (41_000 + frame, Close),
            (49_000, Block),
            (41_000 + timeout, Open),
            (65_000 + frame, Block)
        ]
    );
}

#[test]
fn a_local_guardian_stays_closed_beside_a_cluster_that_it_cannot_follow() {
    let mut guardian = Local::of(1);
    for script in (0..40)
        .step_by(2)
        .map(|slot| Script::x(slot, ALL).in_mode(2))
    {
        for channel in Channel::BOTH {
            let (start, end) = (at(script.start), at(script.start + 400));
            guardian.give(end.ticks(), &script.bytes(&SCHEDULE, channel), |bytes| {
                local::Event::Activity(Activity::frame(channel, start, end, bytes))
            });
        }
    }
    assert_eq!(guardian.log, []);
    guardian.wait(ORIGIN + 46 * SLOT);
    assert!(guardian.contract.machine().is_open());
}

#[test]
fn each_channel_has_a_gate_of_its_own() {
    let mut guardian = Local::of(1);
    (2..5).for_each(|slot| guardian.hear(Script::x(slot, ALL)));
    let stuck = ORIGIN + 5 * SLOT - 100;
    guardian.give(stuck, &[], |_| {
        local::Event::ChannelOn(Channel::Zero, at(stuck))
    });
    guardian.wait(Script::x(5, 0).start);
    let gates = Channel::BOTH.map(|channel| guardian.contract.machine().is_open_on(channel));
    assert_eq!(gates, [false, true]);
}

#[test]
fn a_shadows_guardian_opens_once_it_follows_a_permitted_role() {
    let mut guardian = Local::of(4);
    let mut set_role = |flag| {
        guardian
            .contract
            .command(|guardian| guardian.set_role(Flag::new(flag)))
    };
    assert_eq!(
        [1, 2].map(&mut set_role),
        [Err(CommandError::RoleNotPermitted), Ok(())]
    );
    // The usual node sends up to slot 6. The shadow has the odd rounds of the global time, which
    // wraps in slot 4: slot 14 is in round 2, and slot 18 in round 3.
    (0..10).for_each(|slot| guardian.hear(Script::x(slot, ALL)));
    (11..20)
        .filter(|slot| slot % 4 != 2)
        .for_each(|slot| guardian.hear(Script::x(slot, 0b1011)));
    assert_eq!(
        guardian.log,
        [
            (ORIGIN + 18 * SLOT, Open),
            (ORIGIN + 18 * SLOT + 2400, Close)
        ]
    );
}

static STAR: LazyLock<Schedule> = LazyLock::new(|| compile("topology = 'star'", ""));

/// It logs when each transmission starts to leave and when it is cut off, or `None`.
type Central = Driver<CentralGuardian<'static>, Option<(u64, u64)>>;

impl Central {
    fn new() -> Self {
        let medl = Medl::new(STAR.central_guardian_image(Channel::Zero).unwrap()).unwrap();
        let keep = |action| match action {
            central::Action::Forward { at, until, .. } => Some(Some((at.ticks(), until.ticks()))),
            _ => Some(None),
        };
        Self {
            contract: Contract::new(CentralGuardian::new(medl)),
            log: Vec::new(),
            keep,
        }
    }

    fn start(&mut self, port: u8, start: u64) {
        self.give(start, &[], |_| {
            central::Event::Start(Port::new(port), at(start))
        });
    }

    fn hear(&mut self, port: u8, script: Script) {
        self.give(
            script.start + 1408,
            &script.bytes(&STAR, Channel::Zero),
            |bytes| central::Event::Activity(Port::new(port), activity(script, bytes)),
        );
    }

    fn follows_slots(&self) -> bool {
        self.contract.machine().deadline().is_some()
    }
}

/// When the start of each of these transmissions leaves a central guardian.
fn forwarded(running: bool, starts: &[(u8, u64)]) -> Vec<Option<u64>> {
    let mut guardian = Central::new();
    if running {
        guardian.hear(0, Script::x(0, ALL));
    }
    for &(port, start) in starts {
        guardian.start(port, start);
    }
    Vec::from_iter(
        guardian
            .log
            .iter()
            .map(|(_, grant)| grant.map(|(at, _)| at)),
    )
}

#[test]
fn a_central_guardian_keeps_time_only_by_what_it_has_forwarded() {
    // The port that starts in a slot, and the one whose frame ends in it.
    type Ports = fn(u8) -> (Option<u8>, u8);
    let cases: [(Ports, bool); 3] = [
        (|slot| (Some(slot % 4), slot % 4), true),
        (|slot| (Some(slot % 4), (slot + 1) % 4), false),
        (|slot| ((slot == 1).then_some(1), 1), false),
    ];
    for (ports, follows) in cases {
        let mut guardian = Central::new();
        guardian.hear(0, Script::x(0, ALL));
        // Two rounds without a correct slot are a blackout.
        let mut lost = false;
        for slot in 1..12 {
            let ((starts, ends), script) = (ports(slot), Script::x(slot.into(), ALL));
            guardian.wait(script.start - 1);
            lost |= !guardian.follows_slots();
            starts
                .into_iter()
                .for_each(|port| guardian.start(port, script.start));
            guardian.hear(ends, script);
        }
        assert_eq!(!lost, follows);
    }
}

#[test]
fn a_central_guardian_follows_only_a_cold_start_frame_that_it_has_forwarded() {
    let (mut guardian, script) = (Central::new(), Script::cold_start(0));
    guardian.hear(0, script);
    assert!(!guardian.follows_slots());

    let script = script.late(SLOT as i64);
    guardian.start(0, script.start);
    // The frame takes 1,024 microticks, the margins are a 64th and ε, and it is held for Π.
    assert_eq!(
        guardian.log[0].1,
        Some((script.start + 100, script.start + 1_024 + 16 + 200 + 100))
    );
    guardian.hear(0, script);
    assert!(guardian.follows_slots());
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
fn a_central_guardian_forwards_one_frame_from_the_holder_of_the_slots_role() {
    let mut guardian = Central::new();
    let first = Script::cold_start(0);
    guardian.start(0, first.start);
    guardian.hear(0, first);
    // Another node, no node, the role's shadow, its usual node, and that again.
    let start = Script::x(2, 0).start;
    [1, 200, 4, 2, 2]
        .into_iter()
        .for_each(|port| guardian.start(port, start));
    let forwarded = Vec::from_iter(guardian.log[1..].iter().map(|(_, grant)| grant.is_some()));
    assert_eq!(forwarded, [false, false, false, true, false]);
}

#[test]
fn one_port_alone_cannot_keep_a_central_guardian_from_a_cold_start() {
    let mut guardian = Central::new();
    guardian.hear(3, Script::x(0, ALL));
    assert!(
        !guardian.follows_slots(),
        "the frame claims another node's slot"
    );
    let followed = (1..10).map(|round| {
        let script = Script::x(4 * round, 0b0001);
        guardian.start(0, script.start);
        guardian.hear(0, script);
        guardian.wait(script.start + 2 * SLOT);
        guardian.follows_slots()
    });
    assert_eq!(
        Vec::from_iter(followed),
        [[true; 2].as_slice(), &[false; 7]].concat()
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

#[test]
fn repeated_cold_start_frames_do_not_hold_a_local_guardian_open() {
    let mut guardian = Local::of(1);
    for repeat in 0..8 {
        let script = Script::cold_start(9).late(repeat * 1100);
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
        [(39_275, Open), (ORIGIN + 9 * SLOT + 2400, Close)]
    );
}

#[test]
fn a_local_guardian_closes_on_any_event_once_the_slot_is_over() {
    let mut guardian = Local::of(1);
    (2..5).for_each(|slot| guardian.hear(Script::x(slot, ALL)));
    let (start, end) = (Script::x(5, 0).start, ORIGIN + 5 * SLOT + 2400);
    guardian.transmit(start, end);
    assert_eq!(guardian.log.last(), Some(&(end, Close)));
    assert!(!guardian.contract.machine().is_open());

    // A transmission that it blocks is reported once.
    guardian.log.clear();
    for now in [end + 10, end + 20] {
        guardian.give(now, &[], |_| local::Event::TransmitterOn(at(now)));
    }
    assert_eq!(guardian.log, [(end + 10, Block)]);
}
