//! Properties of a plant, and campaigns.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ttp_sim::Severity;
use ttp_sim::campaign::Campaign;

use crate::*;

#[test]
#[ignore = "a long run"]
fn sound_hosts_pass_a_long_campaign() {
    for text in ALL {
        Campaign::new(3000).assert_clean(&system(text, |_, turn| send(1, turn)));
    }
}

#[test]
fn sound_hosts_pass_a_campaign_that_lasts_as_long_as_the_file_says() {
    for text in ALL {
        let system = system(text, |_, turn| send(1, turn));
        assert_eq!(Campaign::new(40).assert_clean(&system).runs, 40);
        let duration = system.cluster().world().duration;
        let worlds = Vec::from_iter((0..40).map(|seed| system.draw(Severity::Hypothesis, seed)));
        assert!(worlds.iter().all(|world| world.duration >= duration));
        assert!(
            worlds
                .iter()
                .flat_map(|world| &world.faults)
                .any(|fault| fault.at > duration / 3)
        );
    }
}

/// Counts the milliseconds since `a` last had a turn, from its first one on.
#[derive(Debug)]
struct Watchdog(Option<u32>);

impl Plant for Watchdog {
    const STEP: Time = Time::from_millis(1);

    fn new(_seed: u64) -> Self {
        Self(None)
    }

    fn step(&mut self) {
        self.0 = self.0.map(|count| count + 1);
    }
}

fn watched() -> System<Watchdog> {
    let system = System::<Watchdog>::new(&file(TTP_C)).unwrap();
    let system = system.host(
        "a",
        || (),
        |(), turn, watchdog| {
            watchdog.0 = Some(0);
            send(1, turn)
        },
    );
    system
        .unwrap()
        .property("fed", |watchdog| watchdog.0 < Some(40))
}

#[test]
fn a_property_is_checked_when_no_host_runs() {
    let (system, mut world) = (watched(), World::new(4, ms(100)));
    world
        .faults
        .push(Fault::new(FaultKind::Crash, ms(10) + Time::from_micros(900)).of(0));
    let (report, watchdog) = system.run(&world, &mut ()).unwrap();
    let found = Vec::from_iter(
        report
            .violations
            .iter()
            .map(|v| (v.at, v.property, v.detail.as_str())),
    );
    assert_eq!(
        (found, watchdog.0),
        (vec![(ms(50), "fed", "Watchdog(Some(40))")], Some(90))
    );
}

#[test]
fn a_failure_is_shrunk_and_replays_from_one_line() {
    let (system, campaign) = (watched(), Campaign::new(200));
    let summary = campaign.run_system(&system).unwrap();
    let shards = [0, 1].map(|shard| campaign.with_shard(shard, 2).run_system(&system).unwrap());
    assert_eq!(shards[0].failures + shards[1].failures, summary.failures);

    let first = &summary.cases[0];
    assert_eq!(
        (first.violation.property, first.world.faults.len()),
        ("fed", 1)
    );
    assert_eq!(
        system.run(&first.world, &mut ()).unwrap().0.violations[0],
        first.violation
    );
    let replay = AssertUnwindSafe(|| {
        Campaign::new(1)
            .with_first_seed(first.seed)
            .assert_clean(&system)
    });
    let message = *catch_unwind(replay)
        .unwrap_err()
        .downcast::<String>()
        .unwrap();
    let line = format!(
        "Campaign::new(1).with_first_seed({}).assert_clean(&system());",
        first.seed
    );
    assert!(
        message.ends_with(&line) && message.contains("[[sim.fault]]\nkind"),
        "{message}"
    );

    let spared = watched()
        .adjust(|world, nodes| world.faults.retain(|fault| fault.node != nodes.number("a")));
    campaign.assert_clean(&spared);
}
