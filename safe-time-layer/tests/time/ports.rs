//! What a station and its ports are told reaches the link layer.

use std::collections::BTreeSet;
use std::time::Duration;

use safe_time_layer::SafetyLevel::{Sl0, Sl2, Sl4};
use safe_time_layer::stack::link::{self, MulticastSender, Payload};
use safe_time_layer::stack::*;
use safe_time_layer::{
    ChannelId, ChannelState, CommandError, Config, ConfigError, DisconnectType, Instant, Millis,
    Step, TimeStamp, Tolerance, TransferTimes,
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
