//! Users' own hosts, plants and properties, on all three protocols.

mod campaigns;
mod turns;

use ttp_sim::report::Report;
use ttp_sim::station::Output;
use ttp_sim::system::{Outcome, Plant, System, Turn};
use ttp_sim::world::{Fault, FaultKind, World};
use ttp_sim::{ClusterFile, Time};

/// In each, node 0 is `a` and sends one byte to `b`.
const TTP_C: &str = r#"
    protocol = "ttp-c"
    round = "1 ms"
    node = [{ name = "a" }, { name = "b" }, { name = "c" }, { name = "d" }]
    message = [{ name = "m", sender = "a", bytes = 1 }]
    sim.duration = "100 ms""#;
const TTP_A: &str = r#"
    protocol = "ttp-a"
    round = "20 ms"
    node = [{ name = "a" }, { name = "b", role = "master" }]
    message = [{ name = "m", sender = "a", bytes = 1, redundant = true }, { name = "back", sender = "b", bytes = 1, redundant = true }]
    sim.duration = "3 s""#;
const SAFE_TIME: &str = r#"
    protocol = "safe-time"
    node = [{ name = "a" }, { name = "b", reference_clock = true }]
    connection = [{ master = "a", slave = "b" }]
    message = [{ name = "m", sender = "a", receiver = "b", bytes = 1, period = "100 ms" }]
    sim.duration = "100 s""#;
const ALL: [&str; 3] = [TTP_C, TTP_A, SAFE_TIME];

/// What `b` has been given, and when.
#[derive(Debug)]
struct Log(Vec<(Time, u8)>);

impl Plant for Log {
    const STEP: Time = Time::MAX;

    fn new(_seed: u64) -> Self {
        Self(Vec::new())
    }

    fn step(&mut self) {}
}

impl Log {
    fn values(&self) -> Vec<u8> {
        let mut values = Vec::from_iter(self.0.iter().map(|(_, value)| *value));
        values.dedup();
        values
    }
}

fn file(text: &str) -> ClusterFile {
    ClusterFile::parse("bus.toml", text).unwrap()
}

fn ms(milliseconds: u64) -> Time {
    Time::from_millis(milliseconds)
}

/// `a` has this turn, and a count of its turns since power-on. `b` keeps the log.
fn system(
    text: &str,
    a: impl Fn(u32, &mut Turn<'_>) -> Outcome + Send + Sync + 'static,
) -> System<Log> {
    let a = move |count: &mut u32, turn: &mut Turn<'_>, _: &mut Log| {
        *count += 1;
        a(*count, turn)
    };
    let b = |(): &mut (), turn: &mut Turn<'_>, log: &mut Log| {
        for (at, output) in turn.news() {
            if let Output::Deliver { data, .. } = output {
                log.0.push((at, data[0]));
            }
        }
        turn.answer_life_sign();
        Ok(())
    };
    let system = System::new(&file(text)).unwrap();
    system
        .host("a", || 0, a)
        .unwrap()
        .host("b", || (), b)
        .unwrap()
}

fn send(value: u8, turn: &mut Turn<'_>) -> Outcome {
    turn.answer_life_sign();
    Ok(turn.publish("m", &[value])?)
}

fn run<P: Plant>(system: &System<P>) -> (Report, P) {
    system.run(system.cluster().world(), &mut ()).unwrap()
}

/// The run in which `a` has a fault from 40 % to 60 % of the time.
fn run_with(system: &System<Log>, kind: FaultKind) -> (Report, Log) {
    let mut world = system.cluster().world().clone();
    let fifth = world.duration / 5;
    world
        .faults
        .push(Fault::new(kind, fifth * 2).until(fifth * 3).of(0));
    system.run(&world, &mut ()).unwrap()
}
