//! A channel on its link: requests go down, and indications come up.

use safe_link_layer as link;
use safe_link_layer::{
    Bus, Connection, Disconnect, MulticastReceiver, MulticastSender, Payload, Route, Settings,
    Transmission,
};

use super::routes::Chain;
use super::{Action, Station};
use crate::channel::Role;
use crate::layer::{Context, Slot};
use crate::{
    Channel, ChannelState, Closure, CommandError, Config, Delivery, DisconnectType, Instant,
    Reason, Request, SafetyLevel, TransferTimes, put,
};

#[derive(Clone, Debug)]
#[expect(
    clippy::large_enum_variant,
    reason = "there is no allocator to box it with"
)]
enum Link {
    /// The port is not yet part of a stack.
    Detached,
    Connection(Connection),
    Sender(MulticastSender),
    Receiver(MulticastReceiver),
}

/// A [`Channel`] with its place on the bus. A [`Stack`](super::Stack) keeps each in the user's
/// storage, and its [`ChannelId`](crate::ChannelId) is its position there.
#[derive(Clone, Debug)]
#[must_use]
pub struct Port {
    channel: Channel,
    peer: u8,
    sap: u8,
    peer_sap: u8,
    /// The highest level of a slave that serves the lower ones too.
    highest_level: Option<SafetyLevel>,
    pub(super) is_free: bool,
    settings: Settings,
    link: Link,
    /// The route of the frames that belong here.
    pub(super) inbound: Route,
    pub(super) chain: Chain,
    /// One from a timer, and from an event one of each layer.
    transmissions: heapless::Vec<Transmission<'static>, 3>,
}

impl Port {
    const fn new(channel: Channel, peer: u8, sap: u8) -> Self {
        Self {
            channel,
            peer,
            sap,
            peer_sap: sap,
            highest_level: None,
            is_free: false,
            settings: Settings::new(),
            link: Link::Detached,
            inbound: Route::multicast(peer, sap),
            chain: Chain::EMPTY,
            transmissions: heapless::Vec::new(),
        }
    }

    /// The master of a connection to the station `peer`, on `sap`.
    pub const fn master(peer: u8, sap: u8, level: SafetyLevel) -> Self {
        Self::new(Channel::master(level), peer, sap)
    }

    /// The slave of a connection from the station `peer`, on `sap`.
    pub const fn slave(peer: u8, sap: u8, level: SafetyLevel) -> Self {
        Self::new(Channel::slave(level), peer, sap)
    }

    /// A slave that serves whichever level its master asks for, up to `level` (SUBSET-035 6.2.1.3).
    /// Trust what it delivers only as far as [`Status::level`](crate::Status::level) says.
    pub const fn slave_up_to(peer: u8, sap: u8, level: SafetyLevel) -> Self {
        let mut port = Self::slave(peer, sap, level);
        port.highest_level = Some(level);
        port
    }

    /// Room for a port that [`Stack::open`](super::Stack::open) gives later.
    pub const fn free() -> Self {
        // No frame has this address and SAP.
        let mut port = Self::slave(u8::MAX, u8::MAX, SafetyLevel::Sl0);
        port.is_free = true;
        port
    }

    /// The sender of a multicast on `sap`.
    pub const fn multicast_sender(sap: u8) -> Self {
        Self::new(Channel::multicast_sender(), link::MULTICAST_ADDRESS, sap)
    }

    /// A receiver of what the station `sender` multicasts on `sap`.
    pub const fn multicast_receiver(sender: u8, sap: u8) -> Self {
        Self::new(Channel::multicast_receiver(), sender, sap)
    }

    /// The peer's SAP, for a connection whose ends have different ones.
    pub fn with_peer_sap(self, peer_sap: u8) -> Self {
        Self { peer_sap, ..self }
    }

    /// The link layer's settings for a connection. Whether it uses both buses is the station's.
    pub const fn with_settings(mut self, settings: Settings) -> Self {
        self.settings = settings;
        self
    }

    /// See [`Channel::with_sender_times`].
    pub fn with_sender_times(self, times: TransferTimes) -> Self {
        Self {
            channel: self.channel.with_sender_times(times),
            ..self
        }
    }

    /// See [`Channel::with_receiver_times`].
    pub fn with_receiver_times(self, times: TransferTimes) -> Self {
        Self {
            channel: self.channel.with_receiver_times(times),
            ..self
        }
    }

    /// Whether another port may take its place. None may undo a final disconnect, cut short the
    /// link's waits, or start a multicast's numbers again.
    pub(super) fn may_replace(&self, now: Instant) -> Result<(), CommandError> {
        match (&self.link, self.channel.state()) {
            (Link::Sender(_), _) => Err(CommandError::Role),
            (Link::Connection(link), ChannelState::Closed) => {
                link.may_replace(now).map_err(CommandError::Link)
            }
            (_, ChannelState::Closed) => Ok(()),
            (_, state) => Err(CommandError::State(state)),
        }
    }

    pub(super) fn attach(
        &mut self,
        config: &Config,
        station: &Station,
    ) -> Result<(), link::ConfigError> {
        self.transmissions.clear();
        self.link = match self.channel.role {
            _ if self.is_free => Link::Detached,
            Role::Master(level) | Role::Slave(level) => {
                let level = self.highest_level.unwrap_or(level);
                let route =
                    Route::new(station.address, self.peer, self.sap).with_dsap(self.peer_sap);
                let settings = self.settings.with_dual_bus(station.dual_bus);
                let random = station.random_for(self.channel.id());
                self.inbound = route.reversed();
                let configuration = self.channel.configuration_data(config).to_bytes();
                let mut connection =
                    Connection::new(route, level.into(), &settings, config.rate, random)?
                        .with_configuration(&configuration)?;
                connection.set_master_only(matches!(self.channel.role, Role::Master(_)));
                connection.set_lower_levels(self.highest_level.is_some());
                Link::Connection(connection)
            }
            Role::MulticastSender => {
                self.inbound = Route::multicast(station.address, self.sap);
                let sender = MulticastSender::new(station.address, self.sap)?;
                Link::Sender(sender.with_dual_bus(station.dual_bus))
            }
            Role::MulticastReceiver if self.peer == station.address => {
                return Err(link::ConfigError::OwnAddress(self.peer));
            }
            Role::MulticastReceiver => Link::Receiver(MulticastReceiver::new(
                self.peer,
                self.sap,
                station.level.into(),
            )?),
        };
        Ok(())
    }

    pub(super) fn may_connect(&self, now: Instant) -> Result<(), CommandError> {
        match &self.link {
            Link::Connection(link) => link.may_connect(now).map_err(CommandError::Link),
            _ => Ok(()),
        }
    }

    /// Passes a request down, and gives its telegram.
    pub(super) fn pass_down<'a>(
        &mut self,
        now: Instant,
        request: Request<'a>,
    ) -> Result<Option<Transmission<'a>>, link::CommandError> {
        let payload = |message: crate::Message<'a>| {
            let (data, trailer) = message.to_parts();
            Payload::new(data).with_trailer(&trailer)
        };
        let step = match (&mut self.link, request) {
            (Link::Sender(sender), Request::Send { command, message }) => {
                return sender.send(command, payload(message)?).map(Some);
            }
            (Link::Connection(link), Request::Connect(_)) => link.connect(now)?,
            (Link::Connection(link), Request::Send { command, message }) => {
                link.send(now, command, payload(message)?)?
            }
            (Link::Connection(link), Request::Disconnect { kind, reason, text }) => {
                let disconnect = Disconnect::new(kind.into(), reason.into());
                link.disconnect(now, disconnect.with_text(text))?
            }
            _ => return Ok(None),
        };
        Ok(step.actions.first().and_then(|action| match action {
            link::Action::Transmit(transmission) => Some(*transmission),
            _ => None,
        }))
    }

    /// Passes down what the channel has asked for.
    pub(super) fn flush(&mut self, now: Instant) {
        if self.channel.requests.is_empty() {
            return;
        }
        for request in core::mem::take(&mut self.channel.requests) {
            // Only a multicast sender that has run out of numbers refuses, and it is to stop.
            if let Ok(Some(transmission)) = self.pass_down(now, request) {
                put(&mut self.transmissions, transmission);
            }
        }
    }

    /// Gives the connection an event, and the channel what comes of it.
    fn drive<'a>(
        &mut self,
        cx: &Context<'_>,
        at: Instant,
        event: link::Event<'a>,
    ) -> Option<Delivery<'a>> {
        let Link::Connection(connection) = &mut self.link else {
            return None;
        };
        let mut delivery = None;
        for action in &connection.handle(cx.now, event).actions {
            match *action {
                link::Action::Transmit(transmission) => {
                    if let Some(transmission) = transmission.to_static() {
                        put(&mut self.transmissions, transmission);
                    }
                }
                link::Action::Established => {
                    if let Role::Slave(level) = &mut self.channel.role {
                        *level = connection.level().into();
                    }
                    self.channel
                        .established(cx, connection.peer_configuration());
                }
                link::Action::Deliver { command, data, .. } => {
                    delivery = self.channel.receive(cx, at, command, data);
                }
                link::Action::Closed {
                    origin, disconnect, ..
                } => {
                    let (kind, reason) = (disconnect.kind.into(), disconnect.reason.into());
                    let closure = Closure::new(origin.into(), kind, reason);
                    self.channel.closed(closure, disconnect.text);
                }
                _ => {}
            }
        }
        self.flush(cx.now);
        delivery
    }

    pub(super) fn receive<'a>(
        &mut self,
        cx: &Context<'_>,
        at: Instant,
        bus: Bus,
        bytes: &'a [u8],
    ) -> Option<Delivery<'a>> {
        if let Link::Receiver(receiver) = &mut self.link {
            let telegram = receiver.receive(bytes).ok()?;
            return self
                .channel
                .receive(cx, at, telegram.command(), telegram.data());
        }
        self.drive(cx, at, link::Event::Received { at, bus, bytes })
    }
}

impl Slot for Port {
    type Action<'a> = Action<'a>;

    fn channel(&self) -> &Channel {
        &self.channel
    }

    fn channel_mut(&mut self) -> &mut Channel {
        &mut self.channel
    }

    #[inline(never)]
    fn deadline(&self) -> Instant {
        let own = Slot::deadline(&self.channel);
        match &self.link {
            Link::Connection(connection) => connection.deadline().map_or(own, |link| link.min(own)),
            _ => own,
        }
    }

    fn expire(&mut self, cx: &Context<'_>) {
        self.channel.expire(cx);
        self.flush(cx.now);
        self.drive(cx, cx.now, link::Event::Timer);
    }

    fn isolate(&mut self, now: Instant) {
        if self.is_free {
            return;
        }
        self.channel.isolate();
        // A link that is still authenticating is open too, although its channel has yet to hear.
        self.channel.requests.clear();
        let (kind, reason) = (DisconnectType::Final, Reason::LOST_SYNCHRONISATION);
        if let Ok(Some(transmission)) = self.pass_down(
            now,
            Request::Disconnect {
                kind,
                reason,
                text: &[],
            },
        ) {
            put(&mut self.transmissions, transmission);
        }
        self.link = Link::Detached;
    }

    fn request<'a>(&self, position: usize) -> Option<Action<'a>> {
        Some(Action::Transmit {
            telegram: *self.transmissions.get(position)?,
            token: None,
        })
    }

    fn clear(&mut self) {
        self.transmissions.clear();
        self.channel.reports.clear();
    }
}
