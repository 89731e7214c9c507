//! The services Connect, Send Data and Disconnect (appendix 10). Each is checked before it changes
//! anything, so that a refused command leaves its node as it was.

use super::{Channel, Role, State};
use crate::layer::Context;
use crate::{Carrier, CommandError, DisconnectType, MAX_TEXT, Message, Reason, Request, put};

impl Channel {
    /// Whether the service Connect would be accepted.
    pub(crate) fn may_connect(&self, cx: &Context<'_>) -> Result<(), CommandError> {
        match (self.role, self.state) {
            (Role::Slave(_), _) => Err(CommandError::Role),
            // 7.6.1.2.
            (Role::Master(_), State::Closed) => cx.time().map(drop),
            (_, State::Closed) => Ok(()),
            _ => Err(CommandError::State(self.state())),
        }
    }

    pub(crate) fn connect(&mut self, cx: &Context<'_>) {
        if self.carrier() == Carrier::Multicast {
            self.start_multicast(cx.config);
            self.enter(State::Starting);
        } else {
            let request = Request::Connect(self.configuration_data(cx.config));
            put(&mut self.requests, request);
            self.enter(State::WaitForLink);
        }
    }

    /// 4.1.1.5, 6.5.1.3, 6.5.1.4, 6.6.1.2.1 and 6.6.1.2.2.
    pub(crate) fn send<'a>(
        &self,
        cx: &Context<'_>,
        data: &'a [u8],
    ) -> Result<Request<'a>, CommandError> {
        match (self.role, self.state) {
            (Role::MulticastReceiver, _) => Err(CommandError::Role),
            (_, State::Running) => Ok(self.request_to_send(Message::ApplicationData {
                data,
                stamp: cx.time()?,
            })),
            _ => Err(CommandError::State(self.state())),
        }
    }

    /// Gives what the link layer must do about it.
    pub(crate) fn disconnect<'a>(
        &mut self,
        kind: DisconnectType,
        text: &'a [u8],
    ) -> Result<Option<Request<'a>>, CommandError> {
        if !self.is_open() {
            Err(CommandError::State(self.state()))
        } else if text.len() > MAX_TEXT {
            Err(CommandError::TooLong { max: MAX_TEXT })
        } else {
            Ok(self.close(kind, Reason::APPLICATION, text))
        }
    }
}
