//! The Safe Time Layer of one node, over any link layer.

use core::fmt;

use crate::layer::{Context, Layer, Outputs, Slot, slot};
use crate::{
    Channel, ChannelId, ClockState, Closure, CommandError, Config, ConfigError, ConfigurationData,
    Delivery, DisconnectType, Instant, LostSync, Machine, Report, Request, Status, Step,
    SyncMessage, TimeStamp,
};

/// What can happen to a [`Node`]. Timers that have run out are served first.
///
/// The link layer passes up only what is intact, in order and from the right sender. The `at` of
/// sync messages must name the same edge of the telegram in every node, such as its last bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event<'a> {
    /// The deadline has come.
    Timer,
    /// The link layer has opened a connection.
    Established {
        /// Which.
        channel: ChannelId,
        /// The configuration data in the peer's Connect Request or Confirm.
        configuration: &'a [u8],
    },
    /// A data telegram or a multicast has come.
    Received {
        /// On which channel.
        channel: ChannelId,
        /// When it was received.
        at: Instant,
        /// Its command number.
        command: u8,
        /// Its net data.
        data: &'a [u8],
    },
    /// The link layer or the peer has closed a connection, or it could not be opened.
    Closed {
        /// Which.
        channel: ChannelId,
        /// How.
        closure: Closure,
        /// The text that went with it.
        text: &'a [u8],
    },
    /// A multicast has come on the SAP of the Reference Time.
    SyncReceived {
        /// When it was on the bus.
        at: Instant,
        /// The address of its sender.
        sender: u8,
        /// Its command number.
        command: u8,
        /// Its net data.
        data: &'a [u8],
    },
    /// The message of an [`Action::Sync`] has been sent (6.3.1.6).
    SyncSent {
        /// Its number.
        number: u32,
        /// When it was on the bus.
        at: Instant,
    },
    /// The host has found the node faulty. It isolates itself (7.3.1.7.2.3).
    Failure,
}

/// What a [`Node`] asks of its link layer and tells its application.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Action<'a> {
    /// A request to the link layer.
    Link {
        /// For which channel.
        channel: ChannelId,
        /// What to do.
        request: Request<'a>,
    },
    /// Multicast this on the SAP of the Reference Time, and answer with [`Event::SyncSent`].
    Sync(SyncMessage),
    /// Data for the application.
    Deliver(Delivery<'a>),
    /// News for the application.
    Report(Report),
}

impl From<Report> for Action<'_> {
    fn from(report: Report) -> Self {
        Self::Report(report)
    }
}

/// The actions of one call, in order.
pub struct Actions<'a>(Outputs<'a, Channel>);

impl<'a> Iterator for Actions<'a> {
    type Item = Action<'a>;

    fn next(&mut self) -> Option<Action<'a>> {
        self.0.next()
    }
}

impl fmt::Debug for Actions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Actions").finish_non_exhaustive()
    }
}

impl Slot for Channel {
    type Action<'a> = Action<'a>;

    fn channel(&self) -> &Channel {
        self
    }

    fn channel_mut(&mut self) -> &mut Channel {
        self
    }

    fn deadline(&self) -> Option<Instant> {
        Self::deadline(self)
    }

    fn expire(&mut self, cx: &Context<'_>) {
        Self::expire(self, cx);
    }

    fn isolate(&mut self, _: Instant) {
        Self::isolate(self);
    }

    fn request<'a>(&self, position: usize) -> Option<Action<'a>> {
        Some(Action::Link {
            channel: self.id(),
            request: *self.requests.get(position)?,
        })
    }

    fn clear(&mut self) {
        self.requests.clear();
        self.reports.clear();
    }
}

/// One clock and any number of channels, in storage `S`: an array, a slice or a vector.
///
/// It offers the services of appendix 10:
///
/// | Service | Here |
/// |---|---|
/// | Connect | [`Node::connect`] |
/// | Get Data | [`Action::Deliver`] |
/// | Send Data | [`Node::send`] |
/// | Disconnect | [`Node::disconnect`] |
/// | Logical connection active | [`Node::status`] |
/// | Get time | [`Node::time`] |
#[derive(Clone, Debug)]
pub struct Node<S> {
    layer: Layer,
    channels: S,
}

impl<S: AsRef<[Channel]> + AsMut<[Channel]>> Node<S> {
    /// A node that has just been powered on. If it has something to send at once, its deadline has
    /// already come.
    ///
    /// # Errors
    ///
    /// What is wrong with the configuration.
    pub fn new(config: &Config, mut channels: S) -> Result<Self, ConfigError> {
        Ok(Self {
            layer: Layer::new(config, channels.as_mut())?,
            channels,
        })
    }

    /// Takes one event. One for a channel that the node does not have is ignored.
    pub fn handle<'a>(&'a mut self, now: Instant, event: Event<'a>) -> Step<Actions<'a>> {
        let (layer, channels) = (&mut self.layer, self.channels.as_mut());
        let mut delivery = None;
        match event {
            Event::Timer => layer.begin_event(now, channels),
            Event::Established {
                channel,
                configuration,
            } => {
                if let Some(channel) = layer.channel_event(now, channels, channel) {
                    channel.established(&layer.context(now), configuration);
                }
            }
            Event::Received {
                channel,
                at,
                command,
                data,
            } => {
                if let Some(channel) = layer.channel_event(now, channels, channel) {
                    delivery = channel.receive(&layer.context(now), at, command, data);
                }
            }
            Event::Closed {
                channel,
                closure,
                text,
            } => {
                if let Some(channel) = layer.channel_event(now, channels, channel) {
                    channel.closed(closure, text);
                }
            }
            Event::SyncReceived {
                at,
                sender,
                command,
                data,
            } => {
                layer.clock_event(now, channels, |clock| {
                    clock.sync_received(now, at, sender, command, data);
                });
            }
            Event::SyncSent { number, at } => {
                layer.clock_event(now, channels, |clock| clock.sync_sent(now, number, at));
            }
            Event::Failure => {
                layer.clock_event(now, channels, |clock| clock.fail(LostSync::Failure));
            }
        }
        self.finish(None, delivery.map(Action::Deliver))
    }

    fn finish<'a>(
        &'a mut self,
        first: Option<Action<'a>>,
        last: Option<Action<'a>>,
    ) -> Step<Actions<'a>> {
        let sync = self.layer.clock.outbox.sync.map(Action::Sync);
        let mut step = self.layer.finish(self.channels.as_ref());
        (step.actions.first, step.actions.sync, step.actions.last) = (first, sync, last);
        Step::new(Actions(step.actions), step.deadline)
    }

    /// Carries out a command that has been accepted, and then the timers.
    fn command<'a>(
        &'a mut self,
        now: Instant,
        channel: ChannelId,
        work: impl FnOnce(&mut Channel, &Context<'_>) -> Option<Request<'a>>,
    ) -> Step<Actions<'a>> {
        let (layer, channels) = (&mut self.layer, self.channels.as_mut());
        layer.begin(channels);
        let request = layer
            .touch(channels, channel)
            .and_then(|slot| work(slot, &layer.context(now)));
        layer.expire(now, channels);
        self.finish(
            request.map(|request| Action::Link { channel, request }),
            None,
        )
    }

    /// Opens a connection as its master, or starts a multicast channel again after a disconnect.
    ///
    /// # Errors
    ///
    /// The channel is a slave or is not closed, or the clock is not synchronised.
    pub fn connect(
        &mut self,
        now: Instant,
        channel: ChannelId,
    ) -> Result<Step<Actions<'_>>, CommandError> {
        slot(self.channels.as_ref(), channel)?.may_connect(&self.layer.context(now))?;
        Ok(self.command(now, channel, |slot, cx| {
            slot.connect(cx);
            None
        }))
    }

    /// Sends `data` with the time stamp [`Node::time`] gives for `now`. Read `now` as late as you
    /// can (4.1.1.6).
    ///
    /// # Errors
    ///
    /// The channel is not running, or is a multicast receiver.
    pub fn send<'a>(
        &'a mut self,
        now: Instant,
        channel: ChannelId,
        data: &'a [u8],
    ) -> Result<Step<Actions<'a>>, CommandError> {
        let request =
            slot(self.channels.as_ref(), channel)?.send(&self.layer.context(now), data)?;
        Ok(self.command(now, channel, |_, _| Some(request)))
    }

    /// Closes a channel with reason 40h.
    ///
    /// # Errors
    ///
    /// It is closed already, or the text is too long.
    pub fn disconnect<'a>(
        &'a mut self,
        now: Instant,
        channel: ChannelId,
        kind: DisconnectType,
        text: &'a [u8],
    ) -> Result<Step<Actions<'a>>, CommandError> {
        slot(self.channels.as_ref(), channel)?.may_disconnect(text)?;
        Ok(self.command(now, channel, |slot, _| slot.disconnect(kind, text)))
    }

    /// How a channel stands, if the node has it.
    pub fn status(&self, channel: ChannelId) -> Option<Status<'_>> {
        slot(self.channels.as_ref(), channel)
            .ok()
            .map(Channel::status)
    }

    /// What the link layer must put in a slave's Connect Confirm (5.2.1.1).
    pub fn configuration_data(&self, channel: ChannelId) -> Option<ConfigurationData> {
        Some(
            slot(self.channels.as_ref(), channel)
                .ok()?
                .configuration_data(&self.layer.config),
        )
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

impl<S: AsRef<[Channel]> + AsMut<[Channel]> + Clone + Send> Machine for Node<S> {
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
