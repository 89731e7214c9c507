//! What a host can see and do.

use ttp_c::CState;
use ttp_cni::MessageArea;
use ttp_core::signal::{Incoming, Outgoing, Payload};

use super::stage::{Address, Cue, Seat};
use crate::report::Details;
use crate::safe_time::layer::ChannelId;
use crate::station::{Output, message_command, text_of};
use crate::{Cluster, Diagnostic, Time, signals};

/// One turn of a host. The first comes at power-on, and the others when a board would wake it.
///
/// | Protocol | A turn comes | Messages go through |
/// |---|---|---|
/// | TTP/C | After each slot, change of state and new life-sign | [`area`](Self::area) |
/// | TTP/A | After each round and change of state | [`area`](Self::area) |
/// | Safe Time | Once in the node's [cycle](Cluster::cycle) | [`send`](Self::send) and [`received`](Self::received) |
///
/// The host sees its node as it was at the start of the turn. What it does takes effect at the end.
#[derive(Debug)]
pub struct Turn<'a> {
    pub(super) cluster: &'a dyn Cluster,
    pub(super) node: usize,
    pub(super) now: Time,
    pub(super) c_state: Option<CState>,
    pub(super) news: &'a [(Time, Output)],
    pub(super) area: MessageArea<'a>,
    pub(super) seat: &'a mut Seat,
}

impl<'a> Turn<'a> {
    /// The true time, which a real host would not know.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The node's name.
    pub fn node(&self) -> &'a str {
        self.cluster.nodes().name(self.node)
    }

    /// The node's protocol state, by its name in a report.
    pub fn state(&self) -> &'static str {
        self.seat.state
    }

    /// The global time, the mode and the membership of a synchronised TTP/C node.
    pub fn c_state(&self) -> Option<CState> {
        self.c_state
    }

    /// The message area of a TTP/C or TTP/A node, for the generated handles.
    pub fn area(&self) -> MessageArea<'a> {
        self.area
    }

    /// The deliveries and changes since the last turn, as a live node gives them.
    pub fn news(&self) -> impl Iterator<Item = (Time, Output)> {
        self.news.iter().cloned().map(|(at, mut output)| {
            signals::explain(self.cluster, &mut output);
            (at, output)
        })
    }

    /// Lets the turn take that much longer. The slots or rounds that end meanwhile make one more turn.
    pub fn take(&mut self, time: Time) {
        self.seat.busy_until += time;
    }

    /// Shows a TTP/C controller that its host is alive (AS6003 8.5). A node whose host has not done
    /// so since its last slot is silent. The other protocols have no life-sign.
    pub fn answer_life_sign(&mut self) {
        self.seat.answers = true;
    }

    /// Sends a message by its name. Safe Time sends it once, and the others until the next value.
    ///
    /// # Errors
    ///
    /// If the node does not send it, or `data` has another length.
    pub fn publish(&mut self, message: &str, data: &[u8]) -> Result<(), Diagnostic> {
        let number = self.cluster.messages().find(message)?;
        let bytes = self.cluster.layouts()[number].bytes();
        let Some(sent) = self
            .seat
            .sent
            .iter_mut()
            .find(|sent| sent.message == number)
        else {
            let error = format!("`{}` does not send `{message}`", self.node());
            return Err(Diagnostic::new(error));
        };
        if data.len() != bytes {
            let error = format!("`{message}` has {bytes} bytes, not {}", data.len());
            return Err(Diagnostic::new(error));
        }
        sent.latest = data.to_vec();
        match sent.address {
            Address::Area(handle) => (self.area.publish(handle, data))
                .map_err(|error| Diagnostic::new(error.to_string()))?,
            Address::Channel(_) => self.seat.cues.push_back(Cue::Send(number, data.to_vec())),
        }
        Ok(())
    }

    /// Sends a Safe Time message. While its channel is not running, that ends as an `error` in the
    /// [`news`](Self::news).
    ///
    /// # Errors
    ///
    /// If the handle is not one of this node's.
    pub fn send<M: Payload>(
        &mut self,
        handle: Outgoing<M, ChannelId>,
        message: &M,
    ) -> Result<(), Diagnostic> {
        let (channel, data) = handle.encode(message);
        let sent = (self.seat.sent.iter())
            .find(|sent| {
                sent.address == Address::Channel(channel) && sent.latest.len() == data.len()
            })
            .ok_or_else(|| Diagnostic::new("the handle is another node's"))?;
        self.publish(self.cluster.messages().name(sent.message), data)
    }

    /// Each delivery of a Safe Time message since the last turn.
    pub fn received<M: Payload>(
        &self,
        handle: Incoming<M, ChannelId>,
    ) -> impl Iterator<Item = M> + use<'a, M> {
        self.news
            .iter()
            .filter_map(move |(_, output)| match output {
                Output::Deliver { data, details, .. } => {
                    let channel = details.get("channel")?.as_u64()?.try_into().ok()?;
                    handle.decode(ChannelId(channel), data)
                }
                _ => None,
            })
    }

    /// Gives a command as a live node takes it, such as `{"mode": "driving"}`. One that the node
    /// then refuses ends as an `error` in the [`news`](Self::news), and as a warning in the report.
    ///
    /// # Errors
    ///
    /// If it is no command of this protocol, or a message that [`publish`](Self::publish) refuses.
    pub fn command(&mut self, command: &Details) -> Result<(), Diagnostic> {
        let verbs = self.cluster.verbs();
        if verbs.iter().any(|verb| command.contains_key(*verb)) {
            self.seat.cues.push_back(Cue::Command(command.clone()));
            return Ok(());
        }
        if !command.contains_key("message") {
            let error = format!("a command has one of `message`, `{}`", verbs.join("`, `"));
            return Err(Diagnostic::new(error));
        }
        let name = text_of(command, "message")?;
        if !command.contains_key("signals") {
            return self.publish(name, &message_command(command)?.1);
        }
        let number = self.cluster.messages().find(name)?;
        let layout = &self.cluster.layouts()[number];
        let sent = self.seat.sent.iter().find(|sent| sent.message == number);
        let latest = sent.map_or_else(|| layout.initial(), |sent| sent.latest.clone());
        self.publish(name, &signals::encode(layout, latest, command)?)
    }
}
