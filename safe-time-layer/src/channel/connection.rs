//! The Logical Connection Master (7.6) and Slave (7.7).

use super::{Channel, Role, State};
use crate::Constant::ConnectionSetupTimeLimit;
use crate::layer::Context;
use crate::{ConfigurationData, Delivery, Instant, Message, MessageError, Reason, Rejection};

impl Channel {
    /// The link layer has opened the connection, and the peer sent this configuration data.
    pub(crate) fn established(&mut self, cx: &Context<'_>, configuration: &[u8]) {
        match (self.role, self.state) {
            // 7.7.1.2.2: an isolated node says nothing.
            (_, State::Final) | (Role::MulticastSender | Role::MulticastReceiver, _) => return,
            (Role::Master(_), State::WaitForLink) | (Role::Slave(_), State::Closed) => {}
            _ => return self.fail(Reason::OTHER),
        }
        // 7.7.1.2.1.
        let Ok(time) = cx.time() else {
            return self.fail(Reason::NOT_SYNCHRONISED);
        };
        match ConfigurationData::parse(configuration) {
            Ok(peer) => self.adopt(cx.config, peer),
            Err(error) => {
                self.reject(Rejection::Malformed(error));
                return self.fail(Reason::OTHER);
            }
        }
        if matches!(self.role, Role::Slave(_)) {
            self.transmit(Message::ReadyToRun(time));
        }
        let until = cx.now
            + cx.config
                .constants
                .ticks(ConnectionSetupTimeLimit, cx.config.rate);
        match self.state {
            // To the application the master has been connecting all along.
            State::WaitForLink => self.state = State::WaitForPeer { until },
            _ => self.enter(State::WaitForPeer { until }),
        }
    }

    /// The error is the reason for a non-final disconnect.
    pub(super) fn receive_on_connection<'a>(
        &mut self,
        cx: &Context<'_>,
        at: Instant,
        message: Result<Message<'a>, MessageError>,
    ) -> Result<Option<Delivery<'a>>, Reason> {
        match (self.role, self.state, message) {
            (_, State::WaitForLink, _) => Ok(None),
            (_, State::Running, Ok(Message::ApplicationData { data, stamp })) => {
                let received = self.validate(cx, at, stamp)?;
                Ok(Some(Delivery {
                    channel: self.id,
                    data,
                    sent: stamp,
                    received,
                }))
            }
            (Role::Master(_), State::WaitForPeer { .. }, Ok(Message::ReadyToRun(stamp))) => {
                self.validate(cx, at, stamp)?;
                self.transmit(Message::Run(cx.time().or(Err(Reason::OTHER))?));
                self.enter(State::Running);
                Ok(None)
            }
            (Role::Slave(_), State::WaitForPeer { .. }, Ok(Message::Run(stamp))) => {
                self.validate(cx, at, stamp)?;
                self.enter(State::Running);
                Ok(None)
            }
            (_, _, message) => {
                self.reject(message.map_or_else(Rejection::Malformed, |_| Rejection::OutOfTurn));
                Err(Reason::OTHER)
            }
        }
    }
}
