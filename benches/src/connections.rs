//! Safe Time's cost as its connections grow.

use std::collections::VecDeque;
use std::hint::black_box;

use safe_time_layer::stack::{
    Action, Actions, Bus, Event, Port, Route, Stack, Station, TelegramBytes,
};
use safe_time_layer::{
    ChannelId, ChannelState, Config, Instant, SafetyLevel, Step, TickRate, Ticks,
};

use crate::Workload;

/// Two stations, and a bus that takes no time.
struct Pair {
    stacks: [Stack<Vec<Port>>; 2],
    wire: VecDeque<(usize, Route, TelegramBytes, Option<Event<'static>>)>,
    now: Instant,
    delivered: usize,
}

impl Pair {
    /// Makes one call of `station`, and all that follow from it.
    fn call(
        &mut self,
        station: usize,
        call: impl FnOnce(&mut Stack<Vec<Port>>, Instant) -> Step<Actions<'_>>,
    ) {
        let Self {
            stacks,
            wire,
            now,
            delivered,
        } = self;
        let at = *now;
        let mut carry_out = |from: usize, step: Step<Actions<'_>>, wire: &mut VecDeque<_>| {
            for action in step.actions {
                match action {
                    Action::Transmit {
                        telegram, token, ..
                    } => {
                        let sent = token.map(|token| Event::Sent { token, at });
                        wire.push_back((from, telegram.route(), telegram.to_bytes(), sent));
                    }
                    Action::Deliver(_) => *delivered += 1,
                    _ => {}
                }
            }
        };
        carry_out(station, call(&mut stacks[station], at), wire);
        while let Some((from, route, bytes, sent)) = wire.pop_front() {
            if let Some(sent) = sent {
                carry_out(from, stacks[from].handle(at, sent), wire);
            }
            let received = Event::Received {
                at,
                bus: Bus::A,
                route,
                bytes: &bytes,
            };
            carry_out(1 - from, stacks[1 - from].handle(at, received), wire);
        }
    }

    /// Lets `ticks` pass, and serves the timers that are due.
    fn wait(&mut self, ticks: u64) {
        self.now += Ticks::new(ticks);
        for station in 0..2 {
            if self.stacks[station]
                .deadline()
                .is_some_and(|due| due <= self.now)
            {
                self.call(station, |stack, now| stack.handle(now, Event::Timer));
            }
        }
    }
}

/// A second in which each end of `count` connections at SL4 sends 12 bytes ten times, each at a time
/// of its own. A shorter run would mostly measure how the caches fill.
pub(crate) fn workload(count: u16) -> Workload {
    let saps = || (0..count).map(|n| (0x21 + (n % 10) as u8, 0x21 + (n / 10) as u8));
    let slaves =
        saps().map(|(own, peer)| Port::slave(79, own, SafetyLevel::Sl4).with_peer_sap(peer));
    let masters =
        saps().map(|(peer, own)| Port::master(2, own, SafetyLevel::Sl4).with_peer_sap(peer));
    let rate = TickRate::MICROSECONDS;
    let stacks = [
        Stack::new(
            &Config::reference_clock(rate),
            Station::new(2, 1),
            Vec::from_iter(slaves),
        ),
        Stack::new(
            &Config::local_clock(rate, 2),
            Station::new(79, 2),
            Vec::from_iter(masters),
        ),
    ];
    let mut pair = Pair {
        stacks: stacks.map(Result::unwrap),
        wire: VecDeque::new(),
        now: Instant::ZERO,
        delivered: 0,
    };
    while pair.stacks[1].time(pair.now).is_none() {
        pair.wait(1_000);
    }
    for channel in (0..count).map(ChannelId) {
        pair.call(1, |stack, now| stack.connect(now, channel).unwrap());
        assert_eq!(
            pair.stacks[1].status(channel).unwrap().state,
            ChannelState::Running
        );
    }
    Workload::new(format!("safe-time/connections/{count}"), move || {
        pair.delivered = 0;
        let channels = (0..10).flat_map(|_| 0..count).map(ChannelId);
        for (station, channel) in channels.flat_map(|channel| [(0, channel), (1, channel)]) {
            pair.wait(50_000 / u64::from(count));
            pair.call(station, |stack, now| {
                stack.send(now, channel, black_box(&[0x5A; 12])).unwrap()
            });
        }
        assert_eq!(pair.delivered, 20 * usize::from(count));
    })
}
