//! The application in a simulated node.

use safe_time_layer::{
    ChannelId, ChannelState, Delivery, DisconnectType, MAX_TEXT, Report, Status, TimeStamp,
};

use super::{Design, End, NodeStack};
use crate::report::{Details, Value, details};
use crate::station::{Output, allow_keys, text_of};
use crate::{Diagnostic, Time};

/// A node's application. The default methods are the built-in host: it sends each of its messages
/// in its period. For every host, the simulator opens the connections that the node is master of,
/// and keeps trying until they are final or the host closes them. For campaigns, use a
/// [`System`](crate::system::System).
///
/// ```
/// use ttp_sim::safe_time::layer::Delivery;
/// use ttp_sim::safe_time::{Host, Network, HostInterface};
/// use ttp_sim::{Cluster, ClusterFile};
///
/// /// Answers each question with its first byte plus one.
/// struct Responder;
///
/// impl Host for Responder {
///     fn due(&mut self, _: &mut HostInterface<'_>, _message: &str) {}
///
///     fn deliver(&mut self, node: &mut HostInterface<'_>, _message: &str, delivery: &Delivery<'_>) {
///         node.send("answer", &[delivery.data[0].wrapping_add(1)]).unwrap();
///     }
/// }
///
/// let network = Network::new(&ClusterFile::parse("bus.toml", r#"
///     protocol = "safe-time"
///     node = [{ name = "onboard" }, { name = "stm" }]
///     connection = [{ master = "stm", slave = "onboard" }]
///     message = [
///         { name = "question", sender = "onboard", receiver = "stm" },
///         { name = "answer", sender = "stm", receiver = "onboard", bytes = 1 },
///     ]
/// "#)?)?;
/// let report = network.run_with_hosts(network.world(), &mut [("stm", &mut Responder)], &mut ())?;
/// assert_eq!(report.message("answer").unwrap().sent, report.message("question").unwrap().delivered);
/// # Ok::<(), ttp_sim::Diagnostic>(())
/// ```
pub trait Host {
    /// The node has been powered on, for the first time or after a crash.
    fn power_on(&mut self, _node: &mut HostInterface<'_>) {}

    /// The period of one of this node's messages has come round, and its channel is running.
    fn due(&mut self, node: &mut HostInterface<'_>, message: &str) {
        node.send_pattern(message);
    }

    /// A message has passed both layers.
    fn deliver(&mut self, _node: &mut HostInterface<'_>, _message: &str, _delivery: &Delivery<'_>) {
    }

    /// The layer has news. Channels are numbered as in the file: connections, then multicasts.
    fn report(&mut self, _node: &mut HostInterface<'_>, _report: Report) {}
}

#[derive(Clone, Debug)]
pub(super) enum Order {
    Send {
        message: usize,
        data: Vec<u8>,
    },
    Connect(End),
    Disconnect {
        end: End,
        kind: DisconnectType,
        text: Vec<u8>,
    },
}

/// What a [`Host`] can ask of its node. Commands take effect in order, when its method returns.
#[derive(Debug)]
pub struct HostInterface<'a> {
    pub(super) design: &'a Design,
    pub(super) node: usize,
    pub(super) now: Time,
    pub(super) time: Option<TimeStamp>,
    pub(super) stack: &'a NodeStack,
    pub(super) orders: &'a mut Vec<Order>,
}

/// Bytes that differ from one transmission to the next.
pub(super) fn pattern(design: &Design, message: usize, now: Time) -> Vec<u8> {
    let word = now
        .picos()
        .wrapping_mul(0x9E37_79B9_7F4A_7C15)
        .to_be_bytes();
    let layout = &design.layouts[message];
    let mut bytes = Vec::from_iter(word.into_iter().cycle().take(layout.bytes()));
    crate::signals::sweep(layout, message, now.secs() / 20.0, &mut bytes);
    bytes
}

impl HostInterface<'_> {
    /// True time, which a real node does not know.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The node's Local_Reference_Time, if it has one.
    pub fn time(&self) -> Option<TimeStamp> {
        self.time
    }

    /// How one of the node's channels stands.
    pub fn status(&self, channel: ChannelId) -> Option<Status<'_>> {
        self.stack.status(channel)
    }

    /// Sends one of this node's messages.
    ///
    /// # Errors
    ///
    /// The node has no such message, the length is not the message's, or its channel is not running.
    pub fn send(&mut self, message: &str, data: &[u8]) -> Result<(), Diagnostic> {
        let number = outgoing(self.design, self.node, message, data)?;
        match self
            .status(self.design.messages[number].from.channel())
            .map(|status| status.state)
        {
            Some(ChannelState::Running) => {}
            _ => {
                return Err(Diagnostic::new(format!(
                    "the channel of `{message}` is not running"
                )));
            }
        }
        self.orders.push(Order::Send {
            message: number,
            data: data.to_vec(),
        });
        Ok(())
    }

    fn send_pattern(&mut self, message: &str) {
        if let Ok(message) = self.design.message_names.find(message) {
            self.orders.push(Order::Send {
                message,
                data: pattern(self.design, message, self.now),
            });
        }
    }

    /// Closes the connections with the node called `peer`. A master leaves them closed until
    /// [`HostInterface::connect`].
    ///
    /// # Errors
    ///
    /// There is no such connection, or the text is above 40 bytes.
    pub fn disconnect(
        &mut self,
        peer: &str,
        kind: DisconnectType,
        text: &str,
    ) -> Result<(), Diagnostic> {
        let ends = connections_with(self.design, self.node, peer)?;
        self.orders.extend(disconnections(ends, kind, text)?);
        Ok(())
    }

    /// Lets this node open its connections with the node called `peer` again.
    ///
    /// # Errors
    ///
    /// There is no such connection.
    pub fn connect(&mut self, peer: &str) -> Result<(), Diagnostic> {
        self.orders.extend(
            connections_with(self.design, self.node, peer)?
                .into_iter()
                .map(Order::Connect),
        );
        Ok(())
    }
}

/// The message that a port's data of this length is. A telegram has no other mark of it.
pub(super) fn message_of(design: &Design, from: End, bytes: usize) -> Option<usize> {
    match design.port(from).messages[..] {
        [only] => Some(only),
        ref several => several
            .iter()
            .copied()
            .find(|&message| design.messages[message].bytes == bytes),
    }
}

/// See [`Cluster::cycle`](crate::Cluster::cycle).
pub(super) fn cycle(design: &Design, node: usize) -> Time {
    let messages = design.messages.iter();
    let shortest = messages
        .map(|message| (message.from.node != node, message.period))
        .min();
    shortest.map_or(Time::from_millis(100), |(_, period)| period)
}

/// A delivery at `node`, as a live node's host is told it.
pub(super) fn delivered(design: &Design, node: usize, delivery: &Delivery<'_>) -> Output {
    let port = delivery.channel.0.into();
    let source = design.port(End { node, port }).source;
    let message = source.and_then(|from| message_of(design, from, delivery.data.len()));
    Output::Deliver {
        message: message
            .map_or("", |message| design.message_names.name(message))
            .to_owned(),
        data: delivery.data.to_vec(),
        details: details([
            (
                "sender",
                source.map(|from| design.names.name(from.node)).into(),
            ),
            ("channel", port.into()),
            ("stamp_ms", delivery.sent.0.into()),
            ("age_ms", delivery.received.since(delivery.sent).0.into()),
        ]),
    }
}

/// Reads `{"connect": PEER}`, or `{"disconnect": PEER}` with optional `final` and `text`.
pub(super) fn connection_orders(
    design: &Design,
    node: usize,
    command: &Details,
) -> Result<Vec<Order>, Diagnostic> {
    let closing = command.contains_key("disconnect");
    let keys: &[&str] = if closing {
        &["disconnect", "final", "text"]
    } else {
        &["connect"]
    };
    allow_keys(command, keys)?;
    let ends = connections_with(design, node, text_of(command, keys[0])?)?;
    if !closing {
        if ends.iter().all(|&end| design.mastered_by(end).is_none()) {
            return Err(Diagnostic::new("only a connection's master can open it"));
        }
        return Ok(ends.into_iter().map(Order::Connect).collect());
    }
    let kind = match command.get("final").map_or(Some(false), Value::as_bool) {
        Some(true) => DisconnectType::Final,
        Some(false) => DisconnectType::NonFinal,
        None => return Err(Diagnostic::new("`final` must be true or false")),
    };
    let text = command
        .get("text")
        .map_or(Ok(""), |_| text_of(command, "text"))?;
    disconnections(ends, kind, text)
}

fn disconnections(
    ends: Vec<End>,
    kind: DisconnectType,
    text: &str,
) -> Result<Vec<Order>, Diagnostic> {
    if text.len() > MAX_TEXT {
        return Err(Diagnostic::new(format!(
            "the text has at most {MAX_TEXT} bytes"
        )));
    }
    let order = |end| Order::Disconnect {
        end,
        kind,
        text: text.into(),
    };
    Ok(ends.into_iter().map(order).collect())
}

/// The message with this name, if `node` may send `data` as it.
pub(super) fn outgoing(
    design: &Design,
    node: usize,
    name: &str,
    data: &[u8],
) -> Result<usize, Diagnostic> {
    let number = design.message_names.find(name)?;
    let message = &design.messages[number];
    if message.from.node != node {
        Err(Diagnostic::new(format!(
            "`{name}` is sent by `{}`",
            design.names.name(message.from.node)
        )))
    } else if data.len() != message.bytes {
        Err(Diagnostic::new(format!(
            "`{name}` has {} bytes, not {}",
            message.bytes,
            data.len()
        )))
    } else {
        Ok(number)
    }
}

/// The ports of `node`'s connections with the node called `peer`.
pub(super) fn connections_with(
    design: &Design,
    node: usize,
    peer: &str,
) -> Result<Vec<End>, Diagnostic> {
    let other = design.names.find(peer)?;
    let joins = |end: &End| {
        let port = design.port(*end);
        end.node == node
            && port.connection.is_some()
            && port.source.is_some_and(|source| source.node == other)
    };
    let ends: Vec<End> = design.ends().filter(joins).collect();
    if ends.is_empty() {
        return Err(Diagnostic::new(format!(
            "`{}` has no connection with `{peer}`",
            design.names.name(node)
        )));
    }
    Ok(ends)
}

/// An STM that has failed twice to open a connection waits 10 s each time (SUBSET-035 7.1.1.3).
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Backoff {
    connecting: bool,
    failed: bool,
    /// No attempt comes before then.
    pub(super) until: Time,
}

impl Backoff {
    pub(super) const WAIT: Time = Time::from_secs(10);

    /// Follows the state of the port `end`. The Reference Clock node is no STM.
    pub(super) fn follow(&mut self, design: &Design, end: End, now: Time, state: ChannelState) {
        let was_connecting =
            std::mem::replace(&mut self.connecting, state == ChannelState::Connecting);
        if state == ChannelState::Running || end.node == design.reference {
            *self = Self::default();
        } else if was_connecting && std::mem::replace(&mut self.failed, true) {
            self.until = now + Self::WAIT;
        }
    }
}
