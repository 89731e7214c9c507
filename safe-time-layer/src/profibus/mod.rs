//! PROFIBUS FDL under a [`Stack`](crate::stack::Stack), on any PHY of the `profirust` crate.
//!
//! `profirust` keeps the token ring and sends requests. This module adds what the STM bus needs
//! beyond that: queues, the retry, and a responder. It has run only on `profirust`'s simulated bus.
//!
//! A node has one [`Fdl`] for each bus. Its driver does this without pause:
//!
//! ```
//! use safe_time_layer::Instant;
//! use safe_time_layer::profibus::{Fdl, profirust::phy::ProfibusPhy};
//! use safe_time_layer::stack::{Action, Event, Port, Stack};
//!
//! fn serve(now: Instant, stack: &mut Stack<[Port; 4]>, buses: &mut [Fdl<impl ProfibusPhy>]) {
//!     buses.iter_mut().for_each(|fdl| fdl.poll(now));
//!     let indication = buses.iter_mut().find_map(Fdl::indication);
//!     let event = indication.as_ref().map_or(Event::Timer, |indication| indication.event());
//!     for action in stack.handle(now, event).actions {
//!         if let Action::Transmit { telegram, token, .. } = action {
//!             buses.iter_mut().for_each(|fdl| fdl.send(now, &telegram, token));
//!         }
//!     }
//! }
//! ```

mod initiator;
mod responder;

use core::time::Duration;

pub use profirust;
use profirust::Baudrate;
use profirust::fdl::{FdlActiveStation, Parameters, ParametersBuilder};
use profirust::phy::ProfibusPhy;
use profirust::time::Instant as BusTime;

use self::initiator::Initiator;
use self::responder::Responder;
use crate::stack::{Bus, Event, Route, SendToken, Transmission, link};
use crate::{Instant, TickRate};

/// The parameters of the STM bus (SUBSET-035 6.1.1.3), for the station at `address`. `None`: that
/// is above 125, where `profirust`'s ring ends.
pub fn stm_parameters(address: u8) -> Option<Parameters> {
    (address <= 125).then(|| {
        ParametersBuilder::new(address, Baudrate::B1500000)
            .min_tsdr(11)
            .slot_bits(300)
            .highest_station_address(126)
            .token_rotation_bits(30_000)
            .gap_wait_rotations(10)
            .max_retry_limit(1)
            .build()
    })
}

/// What has gone wrong on one bus. The safety layers find each loss by themselves, so these are for
/// maintenance. They wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Counters {
    /// Telegrams that were sent again for lack of an acknowledgement.
    pub retries: u32,
    /// Telegrams that were given up: unacknowledged, too old, or without room in the queue.
    pub abandoned: u32,
    /// Frames that came again, and were only acknowledged again.
    pub repeats: u32,
    /// Frames that found the queue of indications full.
    pub refused: u32,
}

fn count(counter: &mut u32) {
    *counter = counter.wrapping_add(1);
}

/// Something that the stack must hear of.
#[derive(Clone, Debug)]
pub struct Indication {
    at: Instant,
    kind: Kind,
}

#[derive(Clone, Debug)]
#[expect(
    clippy::large_enum_variant,
    reason = "there is no allocator to box it with"
)]
enum Kind {
    Received(Bus, Route, heapless::Vec<u8, { link::MAX_TELEGRAM }>),
    Sent(SendToken),
}

impl Indication {
    /// The event for [`Stack::handle`](crate::stack::Stack::handle).
    pub fn event(&self) -> Event<'_> {
        let at = self.at;
        match self.kind {
            Kind::Received(bus, route, ref bytes) => Event::Received {
                at,
                bus,
                route,
                bytes,
            },
            Kind::Sent(token) => Event::Sent { token, at },
        }
    }
}

/// One station on one bus, with room for `N` telegrams each way.
#[derive(Debug)]
pub struct Fdl<P, const N: usize = 8> {
    phy: P,
    station: FdlActiveStation,
    initiator: Initiator<N>,
    responder: Responder<N>,
}

impl<P: ProfibusPhy, const N: usize> Fdl<P, N> {
    /// A station that is about to join the ring on `bus`. Its clock is the stack's, of this `rate`,
    /// and must count microseconds or finer.
    pub fn new(phy: P, bus: Bus, parameters: Parameters, rate: TickRate) -> Self {
        let responder = Responder::new(bus, &parameters);
        let mut station = FdlActiveStation::new(parameters);
        station.set_online();
        Self {
            phy,
            station,
            initiator: Initiator::new(bus, rate),
            responder,
        }
    }

    /// How long a telegram may wait for the token. Default 200 ms. Keep it below the link layer's
    /// straggler time, so that a bus that was down brings nothing stale when it is back.
    #[must_use]
    pub fn with_lifetime(mut self, lifetime: Duration) -> Self {
        self.initiator.lifetime = self.initiator.rate.ticks(lifetime);
        self
    }

    /// Queues the copies of `telegram` that belong on this bus. If there is no room, it is lost as
    /// it could be on the wire. A `token` is answered whatever becomes of the telegram.
    pub fn send(&mut self, now: Instant, telegram: &Transmission<'_>, token: Option<SendToken>) {
        self.initiator
            .push(now, telegram, token, self.station.parameters());
    }

    /// Serves the bus. Call it at least every 40 µs at 1.5 Mbit/s: a frame's time is that of the
    /// call that finds it, and its acknowledgement, which is due within 100 µs, takes the next.
    pub fn poll(&mut self, now: Instant) {
        let now = self.initiator.advance(now);
        let elapsed = self.initiator.rate.duration(now.since(Instant::ZERO));
        let time = BusTime::from_micros(elapsed.as_micros() as i64);
        if let Some(mut tap) = self.responder.tap(&mut self.phy, (now, time)) {
            self.station.poll(time, &mut tap, &mut self.initiator);
        }
    }

    /// Takes the next thing that has happened, up to the latest poll.
    pub fn indication(&mut self) -> Option<Indication> {
        self.initiator
            .send_time()
            .or_else(|| self.responder.inbox.pop_front())
    }

    /// Whether the station takes part in the token ring. It stays out for good if it has heard
    /// another with its address.
    pub fn is_in_ring(&self) -> bool {
        self.station.is_in_ring()
    }

    /// What has gone wrong so far.
    pub fn counters(&self) -> Counters {
        Counters {
            retries: self.initiator.retries,
            abandoned: self.initiator.abandoned,
            repeats: self.responder.repeats,
            refused: self.responder.refused,
        }
    }
}
