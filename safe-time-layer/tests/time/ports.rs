//! What a station and its ports are told reaches the link layer.

use std::collections::BTreeSet;
use std::time::Duration;

use safe_time_layer::SafetyLevel::{Sl0, Sl2, Sl4};
use safe_time_layer::stack::link::{self, MulticastSender, Payload};
use safe_time_layer::stack::*;
use safe_time_layer::{
    ChannelId, ChannelState, CommandError, Config, ConfigError, DisconnectType, Instant, Millis,
    Report, Step, TimeStamp, Tolerance, TransferTimes,
};

use crate::bench::{FIRST, RATE, words};

const NOW: Instant = Instant::ZERO;

/// A Reference Clock node, which has the time at once.
fn stack(station: Station, ports: &[Port]) -> Stack<Vec<Port>> {
    Stack::new(&Config::reference_clock(RATE), station, ports.to_vec()).unwrap()
}

fn telegrams(step: Step<Actions<'_>>) -> impl Iterator<Item = Transmission<'_>> {
    step.actions.filter_map(|action| match action {
        Action::Transmit { telegram, .. } => Some(telegram),
        _ => None,
    })
}

fn request(stack: &mut Stack<Vec<Port>>, channel: ChannelId) -> Transmission<'_> {
    let mut sent = telegrams(stack.connect(NOW, channel).unwrap());
    sent.find(|telegram| telegram.service() == Service::Sda)
        .unwrap()
}

/// Gives the stack a Startup message of station 9, with times of 0 and 20 ms, after `spoil`.
fn hear_startup(stack: &mut Stack<Vec<Port>>, spoil: impl FnOnce(&mut [u8])) {
    let (mut sender, startup) = (MulticastSender::new(9, 0x27).unwrap(), words(20, 0));
    let telegram = sender.send(0xA4, Payload::new(&startup)).unwrap();
    let (route, mut bytes) = (telegram.route(), telegram.to_bytes());
    spoil(&mut bytes);
    let _ = stack.handle(
        NOW,
        Event::Received {
            at: NOW,
            bus: Bus::A,
            route,
            bytes: &bytes,
        },
    );
}

#[test]
fn a_station_on_two_buses_sends_everything_on_both() {
    let ports = [Port::master(9, 0x21, Sl4), Port::multicast_sender(0x27)];
    for dual_bus in [false, true] {
        let mut stack = stack(Station::new(2, 0).with_dual_bus(dual_bus), &ports);
        // The sync message, the Request and the Startup message.
        let on_b: Vec<_> = telegrams(stack.connect(NOW, FIRST).unwrap())
            .map(|telegram| telegram.copies().any(|bus| bus == Bus::B))
            .collect();
        assert_eq!(on_b, [dual_bus; 3]);
    }
}

#[test]
fn a_request_has_its_ports_settings_and_times() {
    let port = Port::master(9, 0x21, Sl0)
        .with_settings(Settings::new().with_idle_timeout(Duration::from_millis(200)))
        .with_sender_times(TransferTimes::new(Millis(3), Millis(7)));
    let bytes = request(&mut stack(Station::new(2, 0), &[port]), FIRST).to_bytes();
    assert_eq!(
        (&bytes[6..8], &bytes[12..]),
        (&[200, 0][..], &words(7, 3)[..])
    );
}

#[test]
fn a_port_checks_ages_with_its_own_receiver_times() {
    let times = TransferTimes::new(Millis(2), Millis(5));
    let port = Port::multicast_receiver(9, 0x27).with_receiver_times(times);
    let mut stack = stack(Station::new(2, 0), &[port]);
    hear_startup(&mut stack, |_| ());
    // 2 - 10, and 2 + (20 + 24 + 5) + 10.
    let (min, max) = (Millis(-8), Millis(61));
    assert_eq!(
        stack.status(FIRST).unwrap().tolerance,
        Some(Tolerance { min, max })
    );
    assert_eq!(stack.time(Instant::from_ticks(77)), Some(TimeStamp(77)));
}

#[test]
fn only_a_station_at_sl4_sees_an_error_that_is_a_multiple_of_sl2s_polynomial() {
    for (level, state) in [
        (Sl2, ChannelState::Running),
        (Sl4, ChannelState::Connecting),
    ] {
        let station = Station::new(2, 0).with_multicast_level(level);
        let mut stack = stack(station, &[Port::multicast_receiver(9, 0x27)]);
        hear_startup(&mut stack, |bytes| {
            let error = [0x01, 0x4A, 0x50, 0x3D, 0xF1];
            for (byte, flips) in bytes[12..].iter_mut().zip(error) {
                *byte ^= flips;
            }
        });
        assert_eq!(stack.status(FIRST).unwrap().state, state);
    }
}

#[test]
fn no_two_seeds_stations_or_ports_start_with_the_same_random_number() {
    let ports = [0x21, 0x22, 0x23].map(|sap| Port::master(9, sap, Sl4));
    let mut numbers = BTreeSet::new();
    for (address, seed) in [(1, 0), (2, 0), (3, 0), (2, 1)] {
        let mut stack = stack(Station::new(address, seed), &ports);
        numbers.extend((0..3).map(|port| request(&mut stack, ChannelId(port)).sequence()));
    }
    assert_eq!(numbers.len(), 12);
}

#[test]
fn a_connect_that_the_link_refuses_leaves_the_channel_closed() {
    let mut stack = stack(Station::new(2, 0), &[Port::master(9, 0x21, Sl4)]);
    request(&mut stack, FIRST);
    let _ = stack.disconnect(NOW, FIRST, DisconnectType::NonFinal, b"");
    let too_soon = CommandError::Link(link::CommandError::TooSoon);
    assert_eq!(stack.connect(NOW, FIRST).err(), Some(too_soon));
    assert_eq!(stack.status(FIRST).unwrap().state, ChannelState::Closed);
}

#[test]
fn a_station_does_not_listen_to_itself() {
    let error = |reference, sender| {
        let ports = [
            Port::multicast_sender(1),
            Port::multicast_receiver(sender, 0x27),
        ];
        Stack::new(
            &Config::local_clock(RATE, reference),
            Station::new(9, 0),
            ports,
        )
        .err()
    };
    let own = link::ConfigError::OwnAddress(9);
    assert_eq!(error(9, 2), Some(ConfigError::Station(own)));
    assert_eq!(error(2, 9), Some(ConfigError::Port(ChannelId(1), own)));
}

#[test]
fn a_master_port_answers_no_request() {
    let mut other = stack(Station::new(9, 0), &[Port::master(2, 0x21, Sl4)]);
    let asked = request(&mut other, FIRST);
    let (at, bus, route, bytes) = (NOW, Bus::A, asked.route(), &asked.to_bytes());
    for (port, answers) in [
        (Port::slave(9, 0x21, Sl4), 1),
        (Port::master(9, 0x21, Sl4), 0),
    ] {
        let mut stack = stack(Station::new(2, 0), &[port]);
        let sent = telegrams(stack.handle(
            NOW,
            Event::Received {
                at,
                bus,
                route,
                bytes,
            },
        ));
        assert_eq!(
            sent.filter(|sent| sent.service() == Service::Sda).count(),
            answers
        );
    }
}

#[test]
fn a_running_stack_opens_retargets_and_frees_a_port() {
    let mut stack = stack(Station::new(2, 0), &[Port::free(), Port::free()]);
    let mut numbers = BTreeSet::new();
    for (second, peer) in [(0, 9), (1, 7), (2, 9)] {
        let now = Instant::from_ticks(second * 1000);
        let _ = stack
            .open(now, FIRST, Port::master(peer, 0x25, Sl2))
            .unwrap();
        let request = request(&mut stack, FIRST);
        assert_eq!(
            (request.route(), request.command()),
            (Route::new(2, peer, 0x25), 0x00)
        );
        numbers.insert(request.sequence());
        let free = |stack: &mut Stack<Vec<Port>>| stack.open(now, FIRST, Port::free()).err();
        assert_eq!(
            free(&mut stack),
            Some(CommandError::State(ChannelState::Connecting))
        );
        let _ = stack.disconnect(now, FIRST, DisconnectType::NonFinal, b"");
        assert_eq!(
            free(&mut stack),
            Some(CommandError::Link(link::CommandError::TooSoon))
        );
    }
    assert_eq!(numbers.len(), 3);
    let later = Instant::from_ticks(2_500);
    let _ = stack.open(later, FIRST, Port::free()).unwrap();
    assert_eq!(stack.status(FIRST), None);

    let _ = stack
        .open(later, FIRST, Port::multicast_receiver(9, 0x27))
        .unwrap();
    hear_startup(&mut stack, |_| ());
    assert_eq!(stack.status(FIRST).unwrap().state, ChannelState::Running);
}

#[test]
fn a_new_port_undoes_no_safety_rule() {
    let ports = [
        Port::master(9, 0x21, Sl4),
        Port::slave(9, 0x25, Sl2),
        Port::multicast_sender(0x27),
        Port::free(),
    ];
    let mut stack = stack(Station::new(2, 0), &ports);
    request(&mut stack, FIRST);
    let _ = stack.disconnect(NOW, FIRST, DisconnectType::Final, b"");
    // A Request at SL2 with a wrong CRC.
    let (at, bus, route, bytes) = (NOW, Bus::A, Route::new(9, 2, 0x25), &[0; 16]);
    let _ = stack.handle(
        NOW,
        Event::Received {
            at,
            bus,
            route,
            bytes,
        },
    );

    let spare = ChannelId(3);
    let config = CommandError::Config;
    for (channel, port, error) in [
        (0, Port::free(), CommandError::State(ChannelState::Final)),
        (
            1,
            Port::free(),
            CommandError::Link(link::CommandError::BadTelegramPeriod),
        ),
        (2, Port::free(), CommandError::Role),
        (
            3,
            Port::master(9, 0x21, Sl2),
            config(ConfigError::NotUnique(spare)),
        ),
        (
            3,
            Port::multicast_sender(0x20),
            config(ConfigError::ReferenceTimeSap(spare)),
        ),
        (
            3,
            Port::slave(200, 1, Sl4),
            config(ConfigError::Port(spare, link::ConfigError::Address(200))),
        ),
        (4, Port::free(), CommandError::NoSuchChannel(ChannelId(4))),
    ] {
        assert_eq!(stack.open(NOW, ChannelId(channel), port).err(), Some(error));
        assert_eq!(stack.status(spare), None);
    }
    let _ = stack.handle(NOW, Event::Failure);
    let refusal = stack.open(NOW, spare, Port::slave(7, 0x21, Sl4)).err();
    assert_eq!(refusal, Some(CommandError::NoTime(stack.clock_state())));
}

/// Plays 10 s of sync messages from each of `senders`. Gives the time, and who is reported.
fn listen(config: &Config, senders: &[u8]) -> (Option<TimeStamp>, Vec<(u8, u8)>) {
    let mut stack = Stack::new(config, Station::new(79, 0), []).unwrap();
    let mut reported = vec![];
    for number in 0..20 {
        let at = Instant::from_ticks(500 * u64::from(number));
        for &sender in senders {
            // Each has a time of its own: 1000 ms for each step of its address, at the start.
            let time = (1000 * u32::from(sender) + 500 * number) - 500;
            let sync = [&[3, 0, 0][..], &number.to_le_bytes(), &time.to_le_bytes()].concat();
            let mut link = MulticastSender::new(sender, 0x20)
                .unwrap()
                .with_first_sequence(number);
            let telegram = link.send(0xA1, Payload::new(&sync)).unwrap();
            let (bus, route, mut bytes) = (Bus::A, telegram.route(), telegram.to_bytes());
            bytes[9] ^= u8::from(sender == 66);
            let bytes = &bytes;
            for action in stack
                .handle(
                    at,
                    Event::Received {
                        at,
                        bus,
                        route,
                        bytes,
                    },
                )
                .actions
            {
                if let Action::Report(Report::UnexpectedReference {
                    sender, expected, ..
                }) = action
                {
                    reported.push((sender, expected));
                }
            }
        }
    }
    (stack.time(Instant::from_ticks(10_000)), reported)
}

#[test]
fn a_local_clock_may_latch_the_first_valid_sender() {
    // The messages of 66 are corrupt, and 79 is the station itself.
    let (time, _) = listen(&Config::latching_local_clock(RATE), &[66, 79, 5, 3]);
    assert_eq!(time, Some(TimeStamp(15_000)));
}

#[test]
fn sync_messages_from_an_unexpected_address_are_reported_once() {
    assert_eq!(
        listen(&Config::local_clock(RATE, 2), &[66, 5]),
        (None, vec![(5, 2)])
    );
    assert_eq!(
        listen(&Config::local_clock(RATE, 2), &[2]),
        (Some(TimeStamp(12_000)), vec![])
    );
}

/// Serves the timers, and returns to whom a telegram went, and when. Sync messages are only confirmed.
fn run_until(hub: &mut Stack<Vec<Port>>, end: Instant) -> Vec<(u8, Instant)> {
    let mut sent = Vec::new();
    while let Some(now) = hub.deadline().filter(|due| *due < end) {
        let mut tokens = Vec::new();
        for action in hub.handle(now, Event::Timer).actions {
            match action {
                Action::Transmit {
                    token: Some(token), ..
                } => tokens.push(token),
                Action::Transmit { telegram, .. } => sent.push((telegram.route().receiver, now)),
                _ => {}
            }
        }
        tokens
            .into_iter()
            .for_each(|token| _ = hub.handle(now, Event::Sent { token, at: now }));
    }
    sent
}

#[test]
fn among_many_ports_each_frame_finds_its_own_and_each_timer_runs_out_in_its_time() {
    const COUNT: u8 = 45;
    let (peer, at) = (|n: u8| 10 + n, |ms: u64| Instant::from_ticks(ms));
    let mut hub = stack(Station::new(2, 7), &vec![Port::free(); COUNT.into()]);
    run_until(&mut hub, at(1));
    // The order of opening, and so of the timeouts, is not that of the ports.
    let order = Vec::from_iter((0..COUNT).map(|n| (u16::from(n) * 7 % 45) as u8));
    for (&n, ms) in order.iter().zip(1..) {
        let id = ChannelId(n.into());
        let _ = hub
            .open(at(ms), id, Port::slave(peer(n), 0x21, Sl4))
            .unwrap();
        let mut other = stack(Station::new(peer(n), 7), &[Port::master(2, 0x21, Sl4)]);
        let telegram = request(&mut other, FIRST);
        let (route, bytes) = (telegram.route(), telegram.to_bytes());
        let event = Event::Received {
            at: at(ms),
            bus: Bus::A,
            route,
            bytes: &bytes,
        };
        let answers = telegrams(hub.handle(at(ms), event)).map(|sent| sent.route());
        assert_eq!(
            Vec::from_iter(answers.filter(|route| !route.is_multicast())),
            [route.reversed()]
        );
    }
    // No Authentication comes, so each gives up 5 s after its Request (SUBSET-057 7.2).
    let closed = run_until(&mut hub, at(6_000));
    let expected = order.iter().zip(5_001..).map(|(&n, ms)| (peer(n), at(ms)));
    assert_eq!(closed, Vec::from_iter(expected));
}
