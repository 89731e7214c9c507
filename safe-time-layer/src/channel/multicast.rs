//! Multicast senders and receivers (6.6). A bad message is dropped, and closes nothing.

use super::{Channel, Role, State};
use crate::layer::Context;
use crate::{Delivery, Instant, Message, MessageError, Rejection};

impl Channel {
    /// Starts to run once there is a time (6.6.1.2.1) and a Startup message has passed (6.6.1.2.2).
    pub(crate) fn run_if_ready(&mut self, cx: &Context<'_>) {
        let announced =
            self.tolerance.is_some() || self.startups.is_some_and(|cycle| cycle.has_started());
        if matches!(self.state, State::Starting) && announced && cx.clock.state().has_time() {
            self.enter(State::Running);
        }
    }

    pub(super) fn send_startup(&mut self, cx: &Context<'_>) {
        if let Some(cycle) = &mut self.startups {
            cycle.end_startup(cx.now);
            cycle.advance(cx.now);
            self.transmit(Message::Startup(self.configuration_data(cx.config)));
            self.run_if_ready(cx);
        }
    }

    pub(super) fn receive_multicast<'a>(
        &mut self,
        cx: &Context<'_>,
        at: Instant,
        message: Result<Message<'a>, MessageError>,
    ) -> Option<Delivery<'a>> {
        match (self.role, self.state, message) {
            (Role::MulticastSender, ..) => {}
            (_, _, Ok(Message::Startup(sender))) => {
                self.adopt(cx.config, sender);
                self.run_if_ready(cx);
            }
            (_, State::Running, Ok(Message::ApplicationData { data, stamp })) => {
                let received = self.validate(cx, at, stamp).ok()?;
                return Some(Delivery {
                    channel: self.id,
                    data,
                    sent: stamp,
                    received,
                });
            }
            // A receiver that starts after its sender always sees these.
            (_, _, Ok(Message::ApplicationData { .. })) => {}
            (_, _, Ok(_)) => self.reject(Rejection::OutOfTurn),
            (_, _, Err(error)) => self.reject(Rejection::Malformed(error)),
        }
        None
    }
}
