//! A node whose ticks are milliseconds, and a Reference Clock to play against it.

use safe_time_layer::*;
use ttp_core::contract::Contract;

pub(crate) const RATE: TickRate = TickRate::MILLISECONDS;
pub(crate) const FIRST: ChannelId = ChannelId(0);

/// Eleven bytes: the prefix 3.0.0 and two words.
pub(crate) fn words(first: u32, second: u32) -> Vec<u8> {
    [&[3, 0, 0][..], &first.to_le_bytes(), &second.to_le_bytes()].concat()
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Seen {
    pub(crate) connects: Vec<Vec<u8>>,
    pub(crate) sent: Vec<(u8, Vec<u8>)>,
    pub(crate) disconnects: Vec<(DisconnectType, u8)>,
    pub(crate) syncs: Vec<(u32, u32)>,
    pub(crate) delivered: Vec<(Vec<u8>, u32)>,
    pub(crate) reports: Vec<Report>,
}

impl Seen {
    pub(crate) fn of(step: Step<Actions<'_>>) -> Self {
        let mut seen = Self::default();
        for action in step.actions {
            match action {
                Action::Link {
                    request: Request::Connect(data),
                    ..
                } => seen.connects.push(data.to_bytes().into()),
                Action::Link {
                    request:
                        Request::Send {
                            command, message, ..
                        },
                    ..
                } => {
                    let (data, own) = message.to_parts();
                    seen.sent.push((command, [data, &own].concat()));
                }
                Action::Link {
                    request: Request::Disconnect { kind, reason, .. },
                    ..
                } => {
                    seen.disconnects.push((kind, reason.0));
                }
                Action::Sync(sync) => seen.syncs.push((sync.number, sync.previous_time.0)),
                Action::Deliver(delivery) => seen
                    .delivered
                    .push((delivery.data.into(), delivery.received.0)),
                Action::Report(report) => seen.reports.push(report),
                other => panic!("{other:?}"),
            }
        }
        seen
    }

    /// The one report, if there was nothing else.
    pub(crate) fn only_report(mut self) -> Report {
        let report = self.reports.pop().unwrap();
        assert_eq!(self, Self::default());
        report
    }

    pub(crate) fn lost(&self) -> Option<LostSync> {
        self.reports.iter().find_map(|report| match report {
            Report::Clock { cause, .. } => *cause,
            _ => None,
        })
    }
}

pub(crate) struct Bench {
    pub(crate) node: Contract<Node<Vec<Channel>>>,
    /// The node's own clock.
    pub(crate) now: u64,
    /// Reference Time minus that.
    pub(crate) offset: u32,
    pub(crate) number: u32,
    pub(crate) previous_time: u32,
}

impl Bench {
    pub(crate) fn with(config: Config, channels: &[Channel]) -> Self {
        let node = Contract::new(Node::new(&config, channels.to_vec()).unwrap());
        Self {
            node,
            now: 0,
            offset: 70_000,
            number: 0,
            previous_time: 0,
        }
    }

    pub(crate) fn new(channels: &[Channel]) -> Self {
        Self::with(Config::local_clock(RATE, 2), channels)
    }

    /// Messages 0 to 16, the last of them now.
    pub(crate) fn synchronised(mut self) -> Self {
        self.syncs(17);
        assert_eq!(self.clock(), ClockState::Synchronised);
        self
    }

    pub(crate) fn at(&self) -> Instant {
        Instant::from_ticks(self.now)
    }

    pub(crate) fn reference_time(&self) -> u32 {
        (self.now as u32).wrapping_add(self.offset)
    }

    pub(crate) fn time(&self) -> Option<u32> {
        self.node.machine().time(self.at()).map(|time| time.0)
    }

    pub(crate) fn clock(&self) -> ClockState {
        self.node.machine().clock_state()
    }

    pub(crate) fn state(&self) -> ChannelState {
        self.node.machine().status(FIRST).unwrap().state
    }

    pub(crate) fn event(
        &mut self,
        bytes: &[u8],
        event: impl for<'i> Fn(&'i [u8]) -> Event<'i>,
    ) -> Seen {
        let now = self.at();
        let seen = Seen::of(self.node.handle(now, bytes, event).unwrap());
        self.node.probe(now).unwrap();
        seen
    }

    pub(crate) fn after(&mut self, ms: u64) -> Seen {
        self.now += ms;
        self.event(&[], |_| Event::Timer)
    }

    /// The Reference Clock sends its next message `ms` from now.
    pub(crate) fn make_sync(&mut self, ms: u64) -> Vec<u8> {
        self.now += ms;
        let message = words(self.number, self.previous_time);
        (self.number, self.previous_time) = (self.number + 1, self.reference_time());
        message
    }

    pub(crate) fn hear(&mut self, sender: u8, command: u8, message: &[u8]) -> Seen {
        let at = self.at();
        self.event(message, |data| Event::SyncReceived {
            at,
            sender,
            command,
            data,
        })
    }

    pub(crate) fn sync_after(&mut self, ms: u64) -> Seen {
        let message = self.make_sync(ms);
        self.hear(2, 0xA1, &message)
    }

    /// So many messages, 500 ms apart. Gives why the clock was lost, if it was.
    pub(crate) fn syncs(&mut self, count: u32) -> Option<LostSync> {
        (0..count).fold(None, |lost, _| lost.or(self.sync_after(500).lost()))
    }

    pub(crate) fn lose_sync(&mut self) {
        self.make_sync(500);
    }

    /// The link opens, to a peer whose sender times are 0 and 20 ms.
    pub(crate) fn establish(&mut self, channel: ChannelId) -> Seen {
        self.event(&words(20, 0), |configuration| Event::Established {
            channel,
            configuration,
        })
    }

    pub(crate) fn receive(&mut self, command: u8, bytes: &[u8]) -> Seen {
        let at = self.at();
        self.event(bytes, |data| Event::Received {
            channel: FIRST,
            at,
            command,
            data,
        })
    }

    /// `data` with a time stamp that is `age` old.
    pub(crate) fn stamped(&self, data: &[u8], age: i32) -> Vec<u8> {
        [
            data,
            &self
                .reference_time()
                .wrapping_add_signed(-age)
                .to_le_bytes(),
        ]
        .concat()
    }

    pub(crate) fn aged(&mut self, command: u8, data: &[u8], age: i32) -> Seen {
        self.receive(command, &self.stamped(data, age))
    }

    pub(crate) fn connect(&mut self, channel: ChannelId) -> Result<Seen, CommandError> {
        let now = self.at();
        self.node
            .command(|node| node.connect(now, channel).map(Seen::of))
    }

    pub(crate) fn send(&mut self, data: &[u8]) -> Result<Seen, CommandError> {
        let now = self.at();
        self.node
            .command(|node| node.send(now, FIRST, data).map(Seen::of))
    }

    pub(crate) fn disconnect(
        &mut self,
        kind: DisconnectType,
        text: &[u8],
    ) -> Result<Seen, CommandError> {
        let now = self.at();
        self.node
            .command(|node| node.disconnect(now, FIRST, kind, text).map(Seen::of))
    }
}
