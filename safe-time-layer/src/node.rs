//! The Safe Time Layer of one node, over any link layer.

use crate::layer::{Context, Layer, Slot};
use crate::timers::NEVER;
use crate::{
    Action, Actions, Channel, ChannelId, ClockState, CommandError, Config, ConfigError,
    ConfigurationData, DisconnectType, Event, Instant, LostSync, Machine, Request, Status, Step,
    TimeStamp,
};

impl Slot for Channel {
    type Action<'a> = Action<'a>;

    fn channel(&self) -> &Channel {
        self
    }

    fn channel_mut(&mut self) -> &mut Channel {
        self
    }

    fn deadline(&self) -> Instant {
        Self::deadline(self).unwrap_or(NEVER)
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
        let mut layer = Layer::new(config, channels.as_mut())?;
        layer.start(channels.as_mut());
        Ok(Self { layer, channels })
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
        let mut step = self.layer.finish(self.channels.as_mut());
        (step.actions.first, step.actions.sync, step.actions.last) = (first, sync, last);
        Step::new(Actions(step.actions), step.deadline)
    }

    /// Ends a command with the timers.
    fn end<'a>(
        &'a mut self,
        now: Instant,
        channel: ChannelId,
        request: Option<Request<'a>>,
    ) -> Step<Actions<'a>> {
        self.layer.expire(now, self.channels.as_mut());
        let first = request.map(|request| Action::Link { channel, request });
        self.finish(first, None)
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
        let slot = self.layer.command(self.channels.as_mut(), channel)?;
        let cx = self.layer.context(now);
        slot.may_connect(&cx)?;
        slot.connect(&cx);
        Ok(self.end(now, channel, None))
    }

    /// Sends `data` with the time stamp [`Node::time`] gives for `now`. Read `now` as late as you
    /// can (4.1.1.6).
    ///
    /// # Errors
    ///
    /// The channel is not running or is a multicast receiver, or the timer event that isolates the
    /// node is overdue.
    pub fn send<'a>(
        &'a mut self,
        now: Instant,
        channel: ChannelId,
        data: &'a [u8],
    ) -> Result<Step<Actions<'a>>, CommandError> {
        let slot = self.layer.command(self.channels.as_mut(), channel)?;
        let request = slot.send(&self.layer.context(now), data)?;
        Ok(self.end(now, channel, Some(request)))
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
        let slot = self.layer.command(self.channels.as_mut(), channel)?;
        let request = slot.disconnect(kind, text)?;
        Ok(self.end(now, channel, request))
    }

    /// How a channel stands, if the node has it.
    pub fn status(&self, channel: ChannelId) -> Option<Status<'_>> {
        self.channels
            .as_ref()
            .get(usize::from(channel.0))
            .map(Channel::status)
    }

    /// What the link layer must put in a slave's Connect Confirm (5.2.1.1).
    pub fn configuration_data(&self, channel: ChannelId) -> Option<ConfigurationData> {
        let channel = self.channels.as_ref().get(usize::from(channel.0))?;
        Some(channel.configuration_data(&self.layer.config))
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
