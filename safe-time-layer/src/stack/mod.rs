//! This layer on the Safe Link Layer, as one machine whose lower edge is FDL's SDA and SDN.
//!
//! # Example
//!
//! An STM connects to the on-board unit and sends its status. The bus here takes no time.
//!
//! ```
//! use safe_time_layer::stack::{Action, Actions, Event, Port, Stack, Station};
//! use safe_time_layer::{ChannelId, ChannelState, Config, Instant, SafetyLevel, Step, TickRate};
//! use std::collections::VecDeque;
//!
//! let (rate, level) = (TickRate::MILLISECONDS, SafetyLevel::Sl4);
//! let mut nodes = [
//!     Stack::new(&Config::reference_clock(rate), Station::new(2, 0x5EED), [Port::slave(79, 0x21, level)])?,
//!     Stack::new(&Config::local_clock(rate, 2), Station::new(79, 0xFACE), [Port::master(2, 0x21, level)])?,
//! ];
//!
//! let (mut wire, mut delivered) = (VecDeque::new(), Vec::new());
//! let mut carry_out = |step: Step<Actions<'_>>, wire: &mut VecDeque<_>| {
//!     for action in step.actions {
//!         match action {
//!             Action::Transmit { telegram, token, .. } => {
//!                 for bus in telegram.copies() {
//!                     wire.push_back((bus, telegram.route(), telegram.to_bytes(), token));
//!                 }
//!             }
//!             Action::Deliver(delivery) => delivered.push(delivery.data.to_vec()),
//!             _ => {}
//!         }
//!     }
//! };
//!
//! let control = ChannelId(0);
//! for now in (0..=8_200).step_by(100).map(Instant::from_ticks) {
//!     for node in &mut nodes {
//!         carry_out(node.handle(now, Event::Timer), &mut wire);
//!     }
//!     let stm = &mut nodes[1];
//!     match stm.status(control).unwrap().state {
//!         ChannelState::Closed if stm.time(now).is_some() => carry_out(stm.connect(now, control)?, &mut wire),
//!         ChannelState::Running => carry_out(stm.send(now, control, b"status")?, &mut wire),
//!         _ => {}
//!     }
//!     while let Some((bus, route, bytes, token)) = wire.pop_front() {
//!         if let Some(token) = token {
//!             carry_out(nodes[0].handle(now, Event::Sent { token, at: now }), &mut wire);
//!         }
//!         for node in &mut nodes {
//!             carry_out(node.handle(now, Event::Received { at: now, bus, route, bytes: &bytes }), &mut wire);
//!         }
//!     }
//! }
//! assert_eq!(delivered, [b"status"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod convert;
mod event;
mod port;
mod routes;
mod station;

pub use event::{Action, Actions, Event, SendToken};
pub use port::Port;
pub use safe_link_layer as link;
pub use safe_link_layer::{Bus, Route, Service, Settings, TelegramBytes, Transmission};
use safe_link_layer::{MulticastReceiver, MulticastSender, Payload};
pub use station::Station;

use crate::config::Function;
use crate::layer::{Layer, Slot};
use crate::{
    ChannelId, ClockState, CommandError, Config, ConfigError, Delivery, DisconnectType, Instant,
    LostSync, Machine, Status, Step, SyncMessage, TimeStamp,
};

/// The SAP of the Sync and Reference Time messages (SUBSET-035).
pub const REFERENCE_TIME_SAP: u8 = 0x20;

/// The multicast that carries the Reference Time.
#[derive(Clone, Debug)]
enum TimeLink {
    Sender(MulticastSender),
    Receiver(MulticastReceiver),
}

impl TimeLink {
    fn new(config: &Config, station: &Station) -> Result<Self, link::ConfigError> {
        // It checks the station's own address, whether or not it is needed.
        let sender = MulticastSender::new(station.address, REFERENCE_TIME_SAP)?;
        match config.function {
            Function::ReferenceClock(_) => Ok(Self::Sender(sender.with_dual_bus(station.dual_bus))),
            Function::LocalClock(Some(reference)) if reference == station.address => {
                Err(link::ConfigError::OwnAddress(reference))
            }
            Function::LocalClock(reference) => {
                // Until it latches, it has a receiver for the one address that it will never hear.
                Self::receiver(reference.unwrap_or(station.address), station).map(Self::Receiver)
            }
        }
    }

    fn receiver(sender: u8, station: &Station) -> Result<MulticastReceiver, link::ConfigError> {
        MulticastReceiver::new(sender, REFERENCE_TIME_SAP, station.level.into())
    }

    /// A receiver for a frame on `route`, if that is any other station's Reference Time.
    fn receiver_for(&self, route: Route, station: &Station) -> Option<MulticastReceiver> {
        match self {
            _ if route.sender == station.address
                || route != Route::multicast(route.sender, REFERENCE_TIME_SAP) =>
            {
                None
            }
            Self::Receiver(receiver) if receiver.route() == route => Some(receiver.clone()),
            Self::Receiver(_) => Self::receiver(route.sender, station).ok(),
            Self::Sender(_) => None,
        }
    }
}

/// Whether `port` may stand beside the `others` (7.5.1.2).
fn check_route<'a>(
    port: &Port,
    mut others: impl Iterator<Item = &'a Port>,
) -> Result<(), ConfigError> {
    let (id, route) = (port.channel().id(), port.inbound);
    if route.is_multicast() && route.dsap == REFERENCE_TIME_SAP {
        Err(ConfigError::ReferenceTimeSap(id))
    } else if !port.is_free && others.any(|other| other.inbound == route) {
        Err(ConfigError::NotUnique(id))
    } else {
        Ok(())
    }
}

/// Both layers of one node, with its ports in storage `S`: an array, a slice or a vector.
///
/// Its services are those of [`Node`](crate::Node).
#[derive(Clone, Debug)]
pub struct Stack<S> {
    layer: Layer,
    station: Station,
    time_link: TimeLink,
    ports: S,
}

impl<S: AsRef<[Port]> + AsMut<[Port]>> Stack<S> {
    /// A node that has just been powered on. If it has something to send at once, its deadline has
    /// already come.
    ///
    /// # Errors
    ///
    /// What is wrong with the configuration, the station or a port.
    pub fn new(config: &Config, station: Station, mut ports: S) -> Result<Self, ConfigError> {
        let mut layer = Layer::new(config, ports.as_mut())?;
        let time_link = TimeLink::new(config, &station).map_err(ConfigError::Station)?;
        for port in ports.as_mut() {
            let id = port.channel().id();
            port.attach(config, &station)
                .map_err(|error| ConfigError::Port(id, error))?;
        }
        for (position, port) in ports.as_ref().iter().enumerate() {
            check_route(port, ports.as_ref().iter().take(position))?;
        }
        routes::index(ports.as_mut());
        layer.start(ports.as_mut());
        Ok(Self {
            layer,
            station,
            time_link,
            ports,
        })
    }

    /// Takes one event.
    pub fn handle<'a>(&'a mut self, now: Instant, event: Event<'a>) -> Step<Actions<'a>> {
        let (layer, ports) = (&mut self.layer, self.ports.as_mut());
        let mut delivery = None;
        match event {
            Event::Timer => layer.begin_event(now, ports),
            Event::Received {
                at,
                bus,
                route,
                bytes,
            } => {
                if let Some(mut receiver) = self.time_link.receiver_for(route, &self.station)
                    && let Ok(sync) = receiver.receive(bytes)
                {
                    layer.clock_event(now, ports, |clock| {
                        clock.sync_received(now, at, route.sender, sync.command(), sync.data());
                    });
                    if layer.clock.has_reference(route.sender) {
                        self.time_link = TimeLink::Receiver(receiver);
                    }
                } else if let Some(port) = routes::find(ports, route) {
                    let id = port.channel().id();
                    if let Some(port) = layer.channel_event(now, ports, id) {
                        delivery = port.receive(&layer.context(now), at, bus, bytes);
                    }
                } else {
                    layer.begin_event(now, ports);
                }
            }
            Event::Sent { token, at } => {
                layer.clock_event(now, ports, |clock| clock.sync_sent(now, token.0, at));
            }
            Event::Failure => {
                layer.clock_event(now, ports, |clock| clock.fail(LostSync::Failure));
            }
        }
        self.finish(None, delivery)
    }

    #[inline]
    fn finish<'a>(
        &'a mut self,
        first: Option<Transmission<'a>>,
        last: Option<Delivery<'a>>,
    ) -> Step<Actions<'a>> {
        let sync = match (&mut self.time_link, self.layer.clock.outbox.sync) {
            // Both layers count from 0 and stop at the same number, so the link never refuses.
            (TimeLink::Sender(sender), Some(sync)) => Payload::default()
                .with_trailer(&sync.to_bytes())
                .and_then(|payload| sender.send(SyncMessage::COMMAND, payload))
                .ok()
                .map(|telegram| Action::Transmit {
                    telegram,
                    token: Some(SendToken(sync.number)),
                }),
            _ => None,
        };
        let mut step = self.layer.finish(self.ports.as_mut());
        step.actions.first = first.map(|telegram| Action::Transmit {
            telegram,
            token: None,
        });
        step.actions.sync = sync;
        step.actions.last = last.map(Action::Deliver);
        Step::new(Actions(step.actions), step.deadline)
    }

    /// Ends a command with the timers.
    fn end<'a>(&'a mut self, now: Instant, first: Option<Transmission<'a>>) -> Step<Actions<'a>> {
        self.layer.expire(now, self.ports.as_mut());
        self.finish(first, None)
    }

    /// Puts `port` in the place of a [free](Port::free) or closed one, as an STM does when it has
    /// learnt a function's address and level (SUBSET-035 8.2.1.5). A master then needs
    /// [`Stack::connect`]. `Port::free()` frees the place.
    ///
    /// # Errors
    ///
    /// The node is isolated, or `port` cannot work. Or the old port is not closed, is final, is a
    /// multicast sender, or closed less than the straggler time ago: see
    /// [`link::Connection::may_replace`].
    pub fn open(
        &mut self,
        now: Instant,
        channel: ChannelId,
        mut port: Port,
    ) -> Result<Step<Actions<'_>>, CommandError> {
        let (ports, clock) = (self.ports.as_mut(), self.layer.clock.state());
        if clock.is_isolated() {
            return Err(CommandError::NoTime(clock));
        }
        self.layer.command(ports, channel)?.may_replace(now)?;
        let (config, mut station) = (&self.layer.config, self.station);
        station.reseed();
        port.channel_mut().attach(channel, config);
        port.attach(config, &station)
            .map_err(|error| ConfigError::Port(channel, error))
            .and_then(|()| {
                check_route(
                    &port,
                    ports.iter().filter(|other| other.channel().id() != channel),
                )
            })
            .map_err(CommandError::Config)?;
        *self.layer.command(ports, channel)? = port;
        routes::index(ports);
        self.station = station;
        Ok(self.end(now, None))
    }

    /// Opens a connection as its master, or starts a multicast port again after a disconnect.
    ///
    /// # Errors
    ///
    /// The port is a slave or is not closed, the clock is not synchronised, or the link is not
    /// ready: see [`link::Connection::may_connect`].
    pub fn connect(
        &mut self,
        now: Instant,
        channel: ChannelId,
    ) -> Result<Step<Actions<'_>>, CommandError> {
        let port = self.layer.command(self.ports.as_mut(), channel)?;
        let cx = self.layer.context(now);
        port.channel().may_connect(&cx)?;
        port.may_connect(now)?;
        port.channel_mut().connect(&cx);
        port.flush(now);
        Ok(self.end(now, None))
    }

    /// Sends `data` with the time stamp that [`Stack::time`] gives for `now`. Read `now` as late as
    /// you can (4.1.1.6).
    ///
    /// # Errors
    ///
    /// The port is not running or is a multicast receiver, a timer event that would end that is
    /// overdue, or the data does not fit a telegram: at most
    /// 232 bytes at SL4, 234 at SL2, 238 at SL0 and 226 in a multicast.
    pub fn send<'a>(
        &'a mut self,
        now: Instant,
        channel: ChannelId,
        data: &'a [u8],
    ) -> Result<Step<Actions<'a>>, CommandError> {
        let port = self.layer.command(self.ports.as_mut(), channel)?;
        let request = port.channel().send(&self.layer.context(now), data)?;
        let telegram = port.pass_down(now, request).map_err(|error| match error {
            link::CommandError::TooLong { max } => CommandError::TooLong {
                max: max.saturating_sub(size_of::<TimeStamp>()),
            },
            other => CommandError::Link(other),
        })?;
        Ok(self.end(now, telegram))
    }

    /// Closes a port with reason 40h.
    ///
    /// # Errors
    ///
    /// The port is closed already, or the text is too long.
    pub fn disconnect<'a>(
        &'a mut self,
        now: Instant,
        channel: ChannelId,
        kind: DisconnectType,
        text: &'a [u8],
    ) -> Result<Step<Actions<'a>>, CommandError> {
        let port = self.layer.command(self.ports.as_mut(), channel)?;
        let request = port.channel_mut().disconnect(kind, text)?;
        // An open channel has an open link, which takes any text that the channel does.
        let telegram = request.and_then(|request| port.pass_down(now, request).ok().flatten());
        Ok(self.end(now, telegram))
    }

    /// How a port stands, unless the stack lacks it or it is free.
    pub fn status(&self, channel: ChannelId) -> Option<Status<'_>> {
        let port = self.ports.as_ref().get(usize::from(channel.0))?;
        (!port.is_free).then(|| port.channel().status())
    }

    /// The Local_Reference_Time at `now`, unless the clock is unsynchronised or isolated (7.4.1.1).
    pub fn time(&self, now: Instant) -> Option<TimeStamp> {
        self.layer.clock.time(now)
    }

    /// The state of the clock.
    pub fn clock_state(&self) -> ClockState {
        self.layer.clock.state()
    }

    /// The deadline of the latest step.
    pub fn deadline(&self) -> Option<Instant> {
        self.layer.deadline
    }
}

impl<S: AsRef<[Port]> + AsMut<[Port]> + Clone + Send> Machine for Stack<S> {
    type Event<'a> = Event<'a>;
    type Actions<'a>
        = Actions<'a>
    where
        S: 'a;

    fn timer<'a>() -> Event<'a> {
        Event::Timer
    }

    fn handle<'a>(&'a mut self, now: Instant, event: Event<'a>) -> Step<Actions<'a>> {
        Self::handle(self, now, event)
    }

    fn deadline(&self) -> Option<Instant> {
        Self::deadline(self)
    }
}
