//! TTP/A and the railway layers.

use std::hint::black_box;
use std::time::Duration;

use ttp_a::{Instant, TickRate};

use crate::{Workload, connections};

pub(crate) fn all() -> Vec<Workload> {
    let [resynchronisation, age_check] = safe_time();
    vec![
        sensor_slot(),
        fusion(),
        resynchronisation,
        age_check,
        sl4_telegram(),
        connections::workload(10),
        connections::workload(100),
    ]
}

fn sensor_slot() -> Workload {
    use ttp_a::rodl::{Attachment, Record, Schedule, Slot, Timing, round};
    use ttp_a::{Action, Bus, Character, Event, Port, Profile, Slave, SlaveConfig};

    const LEVEL: Port = Port::new(0, 0, 1);
    const RODLS: &[Record] = &[round(0, 1), Slot::send(LEVEL, 0).record()];
    const SCHEDULE: Schedule = Schedule::new(
        Timing::new(Profile::Standard, 10_000, Duration::from_millis(20)),
        1,
    )
    .on(Bus::First, Attachment::slave(RODLS));
    let config = Box::leak(Box::new(
        SlaveConfig::new(&SCHEDULE, Bus::First, TickRate::MICROSECONDS).unwrap(),
    ));
    let mut slave: Slave = Slave::new(config).unwrap();
    for (start, character) in [
        (10_000, Character::fireworks(Profile::Standard, 0)),
        (12_133, Character::data(Profile::Standard, 0)),
    ] {
        let _ = slave.handle(
            Instant::from_ticks(start + 1_050),
            Event::Character {
                character,
                start: Instant::from_ticks(start),
            },
        );
    }
    let due = slave.deadline().unwrap();
    Workload::on_copies("ttp-a/send-slot", slave, move |slave| {
        let sends = slave
            .handle(black_box(due), Event::Timer)
            .actions
            .filter(|action| matches!(black_box(action), Action::Send { .. }));
        assert_eq!(sends.count(), 1);
    })
}

fn fusion() -> Workload {
    let readings = [[100, 0x12], [101, 0x83], [160, 0x01]]
        .map(|bytes| ttp_a::data::Analog::decode_standard(bytes).unwrap());
    Workload::new("ttp-a/fuse-three", move || {
        let tolerance = ttp_a::fusion::Tolerance::from_256ths(512);
        ttp_a::fusion::fuse(black_box(&readings), black_box(tolerance)).unwrap()
    })
}

fn safe_time() -> [Workload; 2] {
    use safe_time_layer::*;

    fn sync(node: &mut Node<[Channel; 1]>, number: u32) -> usize {
        let at = Instant::from_ticks(500 * u64::from(number));
        let mut data = [3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        data[3..7].copy_from_slice(&number.to_le_bytes());
        data[7..].copy_from_slice(&(500 * number.saturating_sub(1)).to_le_bytes());
        node.handle(
            at,
            Event::SyncReceived {
                at,
                sender: 2,
                command: SyncMessage::COMMAND,
                data: black_box(&data),
            },
        )
        .actions
        .count()
    }

    let mut node = Node::new(
        &Config::local_clock(TickRate::MILLISECONDS, 2),
        [Channel::multicast_receiver()],
    )
    .unwrap();
    (0..20).for_each(|number| _ = sync(&mut node, number));
    let (at, channel) = (Instant::from_ticks(9_500) + Ticks::new(10), ChannelId(0));
    let startup = [3, 0, 0, 20, 0, 0, 0, 0, 0, 0, 0];
    let _ = node.handle(
        at,
        Event::Received {
            channel,
            at,
            command: 0xA4,
            data: &startup,
        },
    );
    let data = [&[0x5A; 24][..], &9_500_u32.to_le_bytes()].concat();
    let age_check = move |node: &mut Node<_>| {
        let mut actions = node
            .handle(
                at,
                Event::Received {
                    channel,
                    at,
                    command: 0x8D,
                    data: black_box(&data),
                },
            )
            .actions;
        assert!(matches!(actions.next(), Some(Action::Deliver(_))));
    };
    [
        Workload::on_copies("safe-time/resynchronisation", node.clone(), |node| {
            assert_eq!(sync(node, black_box(20)), 0)
        }),
        Workload::on_copies("safe-time/age-check", node, age_check),
    ]
}

/// From one end's `send` to the other's delivery.
fn sl4_telegram() -> Workload {
    use safe_link_layer::*;

    fn on_the_wire(step: Step<Actions<'_>>) -> Option<TelegramBytes> {
        step.actions.into_iter().find_map(|action| {
            if let Action::Transmit(telegram) = action {
                Some(telegram.to_bytes())
            } else {
                None
            }
        })
    }
    fn receive<'a>(end: &mut Connection, bytes: &'a [u8]) -> Step<Actions<'a>> {
        end.handle(
            Instant::ZERO,
            Event::Received {
                at: Instant::ZERO,
                bus: Bus::A,
                bytes,
            },
        )
    }

    let route = Route::new(79, 2, 0x21);
    let mut ends = [route, route.reversed()].map(|route| {
        Connection::new(
            route,
            SafetyLevel::Sl4,
            &Settings::new(),
            TickRate::MILLISECONDS,
            7,
        )
        .unwrap()
    });
    let mut wire = on_the_wire(ends[0].connect(Instant::ZERO).unwrap());
    while let Some(bytes) = wire {
        ends.reverse();
        wire = on_the_wire(receive(&mut ends[0], &bytes));
    }
    Workload::new("safe-link/sl4-telegram-32", move || {
        let bytes = on_the_wire(
            ends[0]
                .send(Instant::ZERO, 0x89, Payload::new(black_box(&[0x5A; 32])))
                .unwrap(),
        )
        .unwrap();
        assert!(matches!(
            receive(&mut ends[1], &bytes).actions[..],
            [Action::Deliver { .. }]
        ));
    })
}
