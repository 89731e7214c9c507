//! Reading and writing `[sim]`.

use ttp_sim::world::{Dialect, Fault, FaultKind, World};
use ttp_sim::{ClusterFile, Diagnostic, Names, Offset, Time};

fn read(sim: &str) -> Result<(World, String), Diagnostic> {
    let file = ClusterFile::parse("f.toml", &format!("protocol = 'ttp-c'\n{sim}"))?;
    let mut nodes = Names::new("node");
    for name in ["left wheel", "right"] {
        nodes.define_text(name, &file.root().place())?;
    }
    let mut dialect = Dialect::new(&nodes, Time::from_secs(1));
    (dialect.modes, dialect.reconfigurable, dialect.node_keys) = (Some(&nodes), true, &["own"]);
    let world = World::read(&file, &dialect)?;
    let written = world.to_cluster_file(&file, &nodes)?;
    Ok((world, written.replace("protocol = \"ttp-c\"", "")))
}

#[test]
fn a_written_world_reads_back_the_same() {
    let (world, written) = read(
        "[Sim]\nseed = 7\nrestart = '1.000000001 ms'\nexpect_recovery = true
         node.'left wheel' = { drift_ppm = -0.1, power_on = '3 us', lateness = '5 ns', own = 4 }
         command = [{ at = '1 s', node = 'right', role = 'left wheel' }, { at = '2 s', node = 'right', clear_mode = true }]
         fault = [{ kind = 'Delay', node = 'right', by = '-2 us', receivers = ['left wheel'], probability = 0.5 },
                  { kind = 'noise', at = '1 ms', until = '2 ms', channel = 0 }]",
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
    assert!(written.contains("own = 4"));
    assert_eq!(read(&written).unwrap().0, world);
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
            "sim.fault = [{ kind = 'noise', channel = 1 }]",
            "from 0 to 0",
        ),
        (
            "sim.fault = [{ kind = 'noise', at = '2 s', until = '1 s' }]",
            "later than `at`",
        ),
        (
            "sim.command = [{ at = '1 s', node = 'right' }]",
            "takes one of",
        ),
    ];
    for (line, cause) in cases {
        let error = read(line).unwrap_err();
        assert!(
            error.line() == Some(2) && error.to_string().contains(cause),
            "{error}"
        );
    }
}
