//! Reading and writing `[sim]`.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ttp_sim::campaign::Trial;
use ttp_sim::world::{Fault, FaultKind, World};
use ttp_sim::{ClusterFile, Diagnostic, Offset, Protocol, Severity, Time};

/// The world in `text`, and the file that it is written back as.
fn read_file(text: &str) -> Result<(World, String), Diagnostic> {
    let file = ClusterFile::parse("f.toml", text)?;
    let cluster = ttp_sim::load(&file)?;
    let written = cluster.world().to_cluster_file(&file, cluster.nodes())?;
    Ok((cluster.world().clone(), written))
}

fn read(sim: &str) -> Result<(World, String), Diagnostic> {
    let design = "protocol = 'ttp-c'\nnode = [{ name = 'left wheel' }, { name = 'right' }]";
    read_file(&format!("{design}\n{sim}"))
}

#[test]
fn a_written_world_reads_back_the_same() {
    let (world, written) = read(
        "[Sim]\nseed = 7\nrestart = '1.000000001 ms'\nexpect_recovery = true
         node.'left wheel' = { drift_ppm = -0.1, power_on = '3 us', lateness = '5 ns', time_startup = 4, guardian_drift_ppm = 9 }
         command = [{ at = '1 s', node = 'right', role = 'left wheel' }, { at = '2 s', node = 'right', clear_mode = true },
                    { at = '3 s', node = 'right', switch = 'off' }]
         fault = [{ kind = 'Delay', node = 'right', by = '-2 us', receivers = ['left wheel'], probability = 0.5 },
                  { kind = 'noise', at = '1 ms', until = '2 ms', channel = 0, every = '3 ms', times = 4 }]",
    )
    .unwrap();
    let delay = Fault::new(FaultKind::Delay, Time::ZERO)
        .of(1)
        .by(Offset::from_picos(-2_000_000));
    assert_eq!(
        world.faults[0],
        delay.for_receivers([0]).with_probability(0.5)
    );
    assert_eq!(world.nodes[0].drift_ppm, -0.1);
    assert!(written.contains("time_startup = 4"));
    assert_eq!(read_file(&written).unwrap().0, world);
}

#[test]
fn mistakes_are_named() {
    let cases = [
        ("sim.node.rihgt = {}", "did you mean `right`?"),
        (
            "sim.node.right.drift_ppm = 600_000",
            "nearest value that works is 500000",
        ),
        ("sim.fault = [{ kind = 'crsh' }]", "did you mean `crash`?"),
        ("sim.fault = [{ kind = 'crash' }]", "`node` is missing"),
        (
            "sim.fault = [{ kind = 'noise', node = 'right' }]",
            "takes no `node`",
        ),
        (
            "sim.fault = [{ kind = 'noise', channel = 2 }]",
            "from 0 to 1",
        ),
        (
            "sim.fault = [{ kind = 'noise', at = '2 s', until = '1 s' }]",
            "later than `at`",
        ),
        (
            "sim.fault = [{ kind = 'noise', every = '1 ms' }]",
            "must end before it comes again",
        ),
        (
            "sim.fault = [{ kind = 'noise', times = 2 }]",
            "needs `every`",
        ),
        (
            "sim.fault = [{ kind = 'noise', until = '1 ps', every = '2 ps' }]",
            "more than a million",
        ),
        (
            "sim.command = [{ at = '1 s', node = 'right' }]",
            "takes one of",
        ),
    ];
    for (line, cause) in cases {
        let error = read(line).unwrap_err();
        assert!(
            error.line() == Some(3) && error.to_string().contains(cause),
            "{error}"
        );
    }
}

#[test]
fn a_fault_repeats_in_every_protocol() {
    let ms = Time::from_millis;
    for &protocol in Protocol::ALL {
        let trial = Trial::varied(protocol, Severity::Hypothesis, 0).unwrap();
        let starts = |times| {
            let mut world = World::new(trial.world().nodes.len(), ms(11));
            let crash = Fault::new(FaultKind::Crash, ms(1)).until(ms(2)).of(1);
            world.faults.push(crash.repeated(ms(3), times));
            let events = trial.cluster().run(&world, &mut ()).events.into_iter();
            let starts = events.filter(|event| event.change.to_string() == "crash starts");
            starts.map(|event| event.at).collect::<Vec<_>>()
        };
        assert_eq!(starts(2), [1, 4].map(ms), "{protocol}");
        assert_eq!(starts(u64::MAX), [1, 4, 7, 10].map(ms), "{protocol}");
    }
}

#[test]
fn every_protocol_refuses_to_run_a_fault_of_a_node_that_is_not_there() {
    for &protocol in Protocol::ALL {
        let trial = Trial::varied(protocol, Severity::Hypothesis, 0).unwrap();
        let mut world = trial.world().clone();
        let stranger = Fault::new(FaultKind::Drop, Time::ZERO).of(world.nodes.len());
        world.faults.push(stranger);
        let run = AssertUnwindSafe(|| trial.cluster().run(&world, &mut ()));
        let panic = catch_unwind(run).unwrap_err();
        assert!(panic.downcast_ref::<&str>().unwrap().contains("not there"));
    }
}
