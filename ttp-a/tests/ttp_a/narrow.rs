//! The entry with 32-bit times does what the one with 64 does, also where the 32 wrap.

use std::time::Duration;

use proptest::prelude::*;
use ttp_a::diagnostic::Identity;
use ttp_a::rodl::{Attachment, Oscillator, Record, Slot, Timing, round};
use ttp_a::uart::{PinAction, SoftUart};
use ttp_a::*;

use crate::bench::*;
use crate::contract::{Move, any_move};

const START: u64 = (3 << 32) - 40_000;

#[derive(Clone, Copy)]
struct Sensor<const RC: bool>;

impl<const RC: bool> FixedConfig for Sensor<RC> {
    const CONFIG: &SlaveConfig<'_> = &{
        const RODLS: &[Record] = &[
            round(0, 3),
            Slot::receive(Port::new(1, 0, 1), 0).by_master().record(),
            Slot::send(Port::new(0, 0, 1), 0).record(),
            Slot::receive(Port::new(2, 0, 1), 0).record(),
        ];
        let timing = Timing::new(Profile::Standard, 10_000, Duration::from_millis(20));
        let schedule = Schedule::new(timing.with_sync_every(1), 1)
            .on(Bus::First, Attachment::slave(RODLS))
            .with_oscillator(if RC {
                Oscillator::Rc
            } else {
                Oscillator::Crystal
            });
        match SlaveConfig::new(&schedule, Bus::First, TickRate::MICROSECONDS) {
            Ok(config) => config,
            Err(_) => panic!(),
        }
    };
}

/// An action, with the low 32 bits of its times.
fn shown(action: PinAction<'_>) -> String {
    let low = |at: Instant| at.ticks() as u32;
    match action {
        PinAction::Node(Action::Send {
            character,
            at,
            latest,
            ..
        }) => format!("{character:?} {} {}", low(at), low(latest)),
        PinAction::Transmit(edges) => format!(
            "{:?}",
            Vec::from_iter(edges.map(|(at, level)| (low(at), level)))
        ),
        action => format!("{action:?}"),
    }
}

/// Plays `moves` to both. Each returns its actions and its deadline.
fn compare(
    moves: &[Move],
    mut wide: impl FnMut(Instant, Event) -> (Vec<String>, Option<Instant>),
    mut narrow: impl FnMut(u32, Option<Heard>, &mut dyn FnMut(PinAction<'_>)) -> Option<u32>,
) {
    let mut call = |now: u64, event: Event| {
        let heard = match event {
            Event::Character { character, start } => {
                Some(Heard::Character(character, start.ticks() as u32))
            }
            Event::Edge { level, at } => Some(Heard::Edge(level, at.ticks() as u32)),
            Event::Untimed => Some(Heard::Untimed),
            _ => None,
        };
        let (expected, deadline) = wide(Instant::from_ticks(now), event);
        let mut actions = Vec::new();
        let due = narrow(now as u32, heard, &mut |action| actions.push(shown(action)));
        assert_eq!(
            (actions, due),
            (expected, deadline.map(|due| due.ticks() as u32))
        );
        deadline.map(Instant::ticks)
    };
    let (mut now, mut deadline) = (START, call(START, Event::Timer));
    for next in moves {
        match next {
            Move::Wake(late) => {
                now = deadline.unwrap_or(now) + late % 100_000;
                deadline = call(now, Event::Timer);
            }
            Move::Wild(..) | Move::Jump(_) => deadline = call(now, Event::Untimed),
            Move::Play(characters) => {
                let mut start = now;
                for &(gap, character) in characters {
                    start += gap;
                    let edges = waveform(start as f64, 100.0, &cells(character)).into_iter();
                    let edges = edges.map(|(at, level)| {
                        (
                            at,
                            Event::Edge {
                                level,
                                at: Instant::from_ticks(at),
                            },
                        )
                    });
                    let whole = Event::Character {
                        character,
                        start: Instant::from_ticks(start),
                    };
                    for (at, event) in edges.chain([(start + RECEIVE, whole)]) {
                        while let Some(due) = deadline.filter(|due| *due <= at) {
                            deadline = call(due, Event::Timer);
                        }
                        (now, deadline) = (at, call(at, event));
                    }
                }
            }
        }
    }
}

// The wide side takes its actions one by one, and the narrow side by `for_each`.
fn nodes(moves: &[Move], mut wide: impl Node, mut narrow: impl Node) {
    let wide = |now, event| {
        let mut step = wide.step(now, event);
        let actions = std::iter::from_fn(|| step.actions.next().map(PinAction::Node));
        (actions.map(shown).collect(), step.deadline)
    };
    compare(moves, wide, |now, heard, each| {
        (narrow.step_narrow(now, heard)).for_each(|action| each(PinAction::Node(action)));
        narrow.narrow_deadline()
    });
}

fn pins<const QUEUED: bool>(
    moves: &[Move],
    mut wide: SoftUart<impl Node, QUEUED>,
    mut narrow: SoftUart<impl Node, QUEUED>,
) {
    // A UART gets only the edges.
    let wide = |now, event| {
        let is_whole = matches!(event, Event::Character { .. });
        let mut step = wide.handle(now, if is_whole { Event::Timer } else { event });
        (
            std::iter::from_fn(|| step.actions.next())
                .map(shown)
                .collect(),
            step.deadline,
        )
    };
    compare(moves, wide, |now, heard, each| {
        let heard = heard.filter(|heard| !matches!(heard, Heard::Character(..)));
        narrow.handle_narrow(now, heard).for_each(each);
        narrow.narrow_deadline(now)
    });
}

fn slaves<const RC: bool>(moves: &[Move]) {
    let config = Sensor::<RC>::CONFIG;
    let slave = || Slave::<4>::new(config).unwrap();
    let server = || DiagnosticSlave::<4, 8>::new(config, Identity::new(1)).unwrap();
    nodes(moves, slave(), slave());
    nodes(moves, slave(), FixedSlave::<Sensor<RC>>::new());
    nodes(moves, server(), server());
    pins(
        moves,
        SoftUart::new(slave()),
        SoftUart::<FixedSlave<Sensor<RC>>>::fixed(),
    );
    pins(
        moves,
        SoftUart::queued(slave()),
        SoftUart::<FixedSlave<Sensor<RC>>, true>::fixed(),
    );
}

proptest! {
    #![proptest_config(cases(100))]

    #[test]
    fn every_node_does_the_same_through_either_entry(moves in prop::collection::vec(any_move(), 0..60)) {
        slaves::<false>(&moves);
        slaves::<true>(&moves);
        let cluster = Cluster::new(crate::master::CLUSTER);
        let master = || cluster.master_on("master", Bus::First, cluster.area("master"), START);
        nodes(&moves, master(), master());
        pins(&moves, SoftUart::new(master()), SoftUart::new(master()));
    }
}

#[test]
fn a_fixed_slave_takes_its_host_s_commands() {
    let mut slave = FixedSlave::<Sensor<false>>::new();
    assert_eq!(
        slave.publish(Port::new(1, 0, 1), &[5]),
        Err(CommandError::Port)
    );
    slave.publish(Port::new(0, 0, 1), &[7]).unwrap();
    for (character, start) in [(fireworks(0), 10_000), (data(0), 12_133)] {
        slave.step_narrow(start + 1050, Some(Heard::Character(character, start)));
    }
    // Local time starts 10.5 cells into the parameter byte. Only the low 32 bits count.
    let stamp = slave
        .time_stamp(Instant::from_ticks((5 << 32) + 13_183 + 1850))
        .unwrap();
    assert_eq!((stamp.slot(), stamp.cell()), (1, 2));
    let sent = slave.step_narrow(15_333, None).next().map(Seen::from);
    assert_eq!(sent, Some(Seen::Sent(15_333, data(7))));
}

#[test]
fn a_master_s_long_timeout_takes_several_narrow_deadlines() {
    let cluster = Cluster::new(&crate::master::CLUSTER.replace("20 ms", "8 s"));
    let (schedule, rate) = (
        cluster.schedule("master"),
        TickRate::from_hertz(125_000_000).unwrap(),
    );
    let mut master = Master::new(
        &schedule,
        Bus::First,
        rate,
        cluster.area("master"),
        Instant::ZERO,
    )
    .unwrap();
    let takeover = master.deadline().unwrap().ticks() as u32;
    assert_eq!(master.narrow_deadline(), Some(1 << 30));
    assert_eq!(master.step_narrow(1 << 30, None).count(), 0);
    assert_eq!(master.narrow_deadline(), Some(takeover));
}
