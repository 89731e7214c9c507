//! A TTP/A node whose host is in another task or on another core.

use ttp_a::{Action, Master, Port, Slave, Status};

use super::{Driver, Uart};
use crate::{Host, Timer};

/// The ports of a slave whose host has an [`Interface`](crate::Interface).
#[derive(Clone, Copy, Debug)]
pub struct Ports<'a> {
    sent: &'a [Port],
    received: &'a [Port],
}

impl<'a> Ports<'a> {
    /// The messages that the slave sends, and those that it receives.
    pub const fn new(sent: &'a [Port], received: &'a [Port]) -> Self {
        Self { sent, received }
    }

    /// The words that the interface needs. A message is at its port's [`handle`](Port::handle).
    pub const fn area_words(&self) -> usize {
        let (mut words, mut lists) = (0, (self.sent, self.received));
        while let ([port, rest @ ..], later) | (later, [port, rest @ ..]) = lists {
            let end = port.handle().end() as usize;
            (words, lists) = (if end > words { end } else { words }, (rest, later));
        }
        words
    }
}

/// Ends the waits that `action` concerns.
fn signal(host: &Host<'_>, action: &Action<'_>) {
    match action {
        Action::RoundEnded | Action::State(_) | Action::ControlError => host.signals.turn(),
        Action::Received { .. } | Action::Failed { .. } => host.signals.wake(),
        _ => {}
    }
}

impl<T: Timer, U: Uart> Driver<Master<'_>, T, U> {
    /// As [`poll`](Self::poll), for a `host` whose area the master was made with.
    pub fn serve(&mut self, host: &Host<'_>, mut observe: impl FnMut(Action<'_>)) {
        self.poll(|action| {
            signal(host, &action);
            observe(action);
        });
    }
}

impl<const N: usize, T: Timer, U: Uart> Driver<Slave<'_, N>, T, U> {
    /// As [`poll`](Self::poll). The slave sends what `host` has published, and what it receives goes
    /// to the host's area, with no time stamp. Once it loses the bus, all of that is marked missing.
    pub fn serve(
        &mut self,
        host: &Host<'_>,
        ports: Ports<'_>,
        mut observe: impl FnMut(Action<'_>),
    ) {
        let (area, mut buffer) = (host.area(), [0; N]);
        // A port that does not fit fails the host's own calls, where there is someone to tell.
        for port in ports.sent {
            if let Some(bytes) = buffer.get_mut(..port.bytes())
                && let Ok(reading) = area.read(port.handle(), bytes)
                && reading.status.is_correct()
            {
                _ = self.node().publish(*port, bytes);
            }
        }
        self.poll(|action| {
            let mark = |port: Port, status| _ = area.mark(port.handle(), status);
            match action {
                Action::Received { port, bytes, .. } => _ = area.publish(port.handle(), bytes),
                Action::Failed { port, error, .. } => mark(port, error.into()),
                Action::State(ttp_a::State::Unsynchronised) | Action::ControlError => {
                    (ports.received.iter()).for_each(|port| mark(*port, Status::Missing));
                }
                _ => {}
            }
            signal(host, &action);
            observe(action);
        });
    }
}
