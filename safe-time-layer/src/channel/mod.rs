//! A logical connection or one end of a multicast, and what the two have in common.

mod connection;
mod multicast;
mod services;
mod status;

pub use self::status::{ChannelId, ChannelState, Status};
use crate::Constant::{
    SafeTimeLayerReStartInterval, SafeTimeLayerStartupInterval, StartupSynchronisationTimeLimit,
};
use crate::cycle::Cycle;
use crate::layer::Context;
use crate::{
    Carrier, Closure, Config, ConfigurationData, Delivery, DisconnectType, Instant, MAX_TEXT,
    Message, MessageError, Origin, PREFIX, Reason, Rejection, Report, Request, SafetyLevel,
    TimeStamp, Tolerance, TransferTimes, put, timers,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    Master(SafetyLevel),
    Slave(SafetyLevel),
    MulticastSender,
    MulticastReceiver,
}

/// The states of figures 11 and 12, and those of a multicast.
#[derive(Clone, Copy, Debug)]
enum State {
    Closed,
    /// The master has asked the link layer for the connection.
    WaitForLink,
    /// WaitForConnectionSlave or WaitForConnectionMaster, with the ConnectionSetupTimer.
    WaitForPeer {
        until: Instant,
    },
    /// A multicast waits for the clock, or for a Startup message to be sent or received.
    Starting,
    Running,
    Final,
}

/// One logical connection, or one end of a multicast. A node keeps each in the user's storage.
#[derive(Clone, Debug)]
pub struct Channel {
    id: ChannelId,
    pub(crate) role: Role,
    sender_times: Option<TransferTimes>,
    receiver_times: Option<TransferTimes>,
    state: State,
    peer_prefix: [u8; 3],
    tolerance: Option<Tolerance>,
    /// A multicast sender's Startup messages.
    startups: Option<Cycle>,
    closure: Option<Closure>,
    text: heapless::Vec<u8, MAX_TEXT>,
    /// One from the timer, and one from the event or the loss of the clock.
    pub(crate) requests: heapless::Vec<Request<'static>, 2>,
    /// One from the timer, and at most three from the event.
    pub(crate) reports: heapless::Vec<Report, 4>,
    /// Its part of the node's [`timers`].
    pub(crate) earliest: Instant,
}

impl Channel {
    const fn new(role: Role) -> Self {
        Self {
            id: ChannelId(0),
            role,
            sender_times: None,
            receiver_times: None,
            state: State::Closed,
            peer_prefix: PREFIX,
            tolerance: None,
            startups: None,
            closure: None,
            text: heapless::Vec::new(),
            requests: heapless::Vec::new(),
            reports: heapless::Vec::new(),
            earliest: timers::NEVER,
        }
    }

    /// The end of a connection that opens it (7.6).
    pub const fn master(level: SafetyLevel) -> Self {
        Self::new(Role::Master(level))
    }

    /// The end of a connection that waits for its master (7.7).
    pub const fn slave(level: SafetyLevel) -> Self {
        Self::new(Role::Slave(level))
    }

    /// The sender of a multicast (6.6). It starts with its node.
    pub const fn multicast_sender() -> Self {
        Self::new(Role::MulticastSender)
    }

    /// A receiver of one sender's multicast. It starts with its node.
    pub const fn multicast_receiver() -> Self {
        Self::new(Role::MulticastReceiver)
    }

    /// Announces these times instead of the node's.
    #[must_use]
    pub const fn with_sender_times(mut self, times: TransferTimes) -> Self {
        self.sender_times = Some(times);
        self
    }

    /// Checks ages with these times instead of the node's (7.8.1.6).
    #[must_use]
    pub const fn with_receiver_times(mut self, times: TransferTimes) -> Self {
        self.receiver_times = Some(times);
        self
    }

    /// Makes this a fresh channel of a node, whatever it was before.
    pub(crate) fn attach(&mut self, id: ChannelId, config: &Config) {
        let (sender_times, receiver_times) = (self.sender_times, self.receiver_times);
        *self = Self {
            id,
            sender_times,
            receiver_times,
            ..Self::new(self.role)
        };
        if self.carrier() == Carrier::Multicast {
            self.start_multicast(config);
        }
    }

    fn start_multicast(&mut self, config: &Config) {
        let ticks = |constant| config.constants.ticks(constant, config.rate);
        self.state = State::Starting;
        self.tolerance = None;
        self.startups = (self.role == Role::MulticastSender).then(|| {
            Cycle::new(
                ticks(SafeTimeLayerStartupInterval),
                ticks(SafeTimeLayerReStartInterval),
                ticks(StartupSynchronisationTimeLimit),
            )
        });
    }

    pub(crate) const fn id(&self) -> ChannelId {
        self.id
    }

    pub(crate) const fn carrier(&self) -> Carrier {
        match self.role {
            Role::Master(level) | Role::Slave(level) => Carrier::Connection(level),
            Role::MulticastSender | Role::MulticastReceiver => Carrier::Multicast,
        }
    }

    pub(crate) const fn state(&self) -> ChannelState {
        match self.state {
            State::Closed => ChannelState::Closed,
            State::WaitForLink | State::WaitForPeer { .. } | State::Starting => {
                ChannelState::Connecting
            }
            State::Running => ChannelState::Running,
            State::Final => ChannelState::Final,
        }
    }

    const fn is_open(&self) -> bool {
        !matches!(self.state, State::Closed | State::Final)
    }

    pub(crate) fn status(&self) -> Status<'_> {
        Status {
            state: self.state(),
            closure: self.closure,
            text: &self.text,
            tolerance: self.tolerance,
            level: match self.carrier() {
                Carrier::Connection(level) => Some(level),
                Carrier::Multicast => None,
            },
        }
    }

    pub(crate) fn configuration_data(&self, config: &Config) -> ConfigurationData {
        ConfigurationData {
            prefix: PREFIX,
            sender: self.sender_times.unwrap_or(config.sender),
        }
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::WaitForPeer { until } => Some(until),
            _ => self.startups.as_ref().map(Cycle::due),
        }
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        let closure = self.closure.filter(|_| !self.is_open());
        let report = Report::Channel {
            channel: self.id,
            state: self.state(),
            closure,
        };
        put(&mut self.reports, report);
    }

    fn reject(&mut self, why: Rejection) {
        put(
            &mut self.reports,
            Report::Rejected {
                channel: self.id,
                why,
            },
        );
    }

    fn request_to_send<'a>(&self, message: Message<'a>) -> Request<'a> {
        Request::Send {
            command: message.command(self.carrier()),
            message,
        }
    }

    fn transmit(&mut self, message: Message<'static>) {
        let request = self.request_to_send(message);
        put(&mut self.requests, request);
    }

    /// Takes on the peer's times (7.8.1.13).
    fn adopt(&mut self, config: &Config, peer: ConfigurationData) {
        if core::mem::replace(&mut self.peer_prefix, peer.prefix) != peer.prefix
            && peer.prefix != PREFIX
        {
            put(
                &mut self.reports,
                Report::Prefix {
                    channel: Some(self.id),
                    prefix: peer.prefix,
                },
            );
        }
        let receiver = self.receiver_times.unwrap_or(config.receiver);
        self.tolerance = Some(Tolerance::new(
            peer.sender,
            config.bus,
            receiver,
            config.inaccuracy,
        ));
    }

    /// The age check (7.8). Gives the time of reception, or the reason to disconnect.
    fn validate(
        &mut self,
        cx: &Context<'_>,
        at: Instant,
        stamp: TimeStamp,
    ) -> Result<TimeStamp, Reason> {
        let (received, tolerance) = cx.clock.time(at).zip(self.tolerance).ok_or(Reason::OTHER)?;
        let age = received.since(stamp);
        tolerance
            .check(age)
            .inspect_err(|_| self.reject(Rejection::Age(age)))?;
        Ok(received)
    }

    /// The link layer, or the peer through it, has closed the connection or failed to open it.
    pub(crate) fn closed(&mut self, closure: Closure, text: &[u8]) {
        if matches!(self.state, State::Final) {
            return;
        }
        self.closure = Some(closure);
        self.text =
            heapless::Vec::from_slice(text.get(..MAX_TEXT).unwrap_or(text)).unwrap_or_default();
        (self.tolerance, self.startups) = (None, None);
        self.enter(match closure.kind {
            DisconnectType::Final => State::Final,
            DisconnectType::NonFinal => State::Closed,
        });
    }

    /// Closes from this end, and gives what the link layer must do about it.
    fn close<'a>(
        &mut self,
        kind: DisconnectType,
        reason: Reason,
        text: &'a [u8],
    ) -> Option<Request<'a>> {
        self.closed(Closure::new(Origin::Local, kind, reason), text);
        (self.carrier() != Carrier::Multicast).then_some(Request::Disconnect { kind, reason, text })
    }

    /// 5.3.1.1.
    fn fail(&mut self, reason: Reason) {
        if let Some(request) = self.close(DisconnectType::NonFinal, reason, &[]) {
            put(&mut self.requests, request);
        }
    }

    /// 7.4.1.7.4.4.
    pub(crate) fn isolate(&mut self) {
        let open = self.is_open();
        let request = self.close(DisconnectType::Final, Reason::LOST_SYNCHRONISATION, &[]);
        if let Some(request) = request.filter(|_| open) {
            put(&mut self.requests, request);
        }
    }

    pub(crate) fn expire(&mut self, cx: &Context<'_>) {
        if self.deadline().is_some_and(|deadline| deadline <= cx.now) {
            match self.role {
                Role::Master(_) => self.fail(Reason::MASTER_TIMEOUT),
                Role::Slave(_) => self.fail(Reason::SLAVE_TIMEOUT),
                Role::MulticastSender | Role::MulticastReceiver => self.send_startup(cx),
            }
        }
    }

    pub(crate) fn receive<'a>(
        &mut self,
        cx: &Context<'_>,
        at: Instant,
        command: u8,
        bytes: &'a [u8],
    ) -> Option<Delivery<'a>> {
        let message = Message::parse(self.carrier(), command, bytes);
        // 6.1.1.6, and what was on its way when the channel closed.
        if matches!(message, Err(MessageError::Reserved(_))) || !self.is_open() {
            return None;
        }
        match self.carrier() {
            Carrier::Multicast => self.receive_multicast(cx, at, message),
            Carrier::Connection(_) => {
                self.receive_on_connection(cx, at, message)
                    .unwrap_or_else(|reason| {
                        self.fail(reason);
                        None
                    })
            }
        }
    }
}
