//! Sends the queued telegrams while the station has the token: SDN for a multicast, and SDA with
//! its retry for the rest (SUBSET-057 4.1.1.3, 4.1.1.4).

use core::time::Duration;

use heapless::Deque;
use profirust::fdl::{
    DataTelegramHeader, FdlActiveStation, FdlApplication, FrameCountBit, FunctionCode, Parameters,
    RequestType, ResponseStatus, Telegram, TelegramTx, TelegramTxResponse,
};
use profirust::time::Instant as BusTime;

use super::{Indication, Kind, count};
use crate::stack::{Bus, Route, SendToken, TelegramBytes, Transmission};
use crate::{Instant, TickRate, Ticks};

#[derive(Debug)]
struct Queued {
    route: Route,
    bytes: TelegramBytes,
    token: Option<SendToken>,
    expires: Instant,
    /// How often it has gone out, and may: a multicast's copies, or a request and its retries.
    sent: u8,
    most: u8,
}

#[derive(Debug)]
pub(super) struct Initiator<const N: usize> {
    bus: Bus,
    pub(super) rate: TickRate,
    pub(super) lifetime: Ticks,
    now: Instant,
    queue: Deque<Queued, N>,
    /// For each station, the frame count bit of the next request.
    frame_count: [FrameCountBit; 128],
    /// The latest token, and the end of its first frame or else of its lifetime.
    send_time: Option<(SendToken, Instant)>,
    awaits_reply: bool,
    /// The responder had no room, and gets a token rotation to make some.
    was_refused: bool,
    pub(super) retries: u32,
    pub(super) abandoned: u32,
}

impl<const N: usize> Initiator<N> {
    pub(super) fn new(bus: Bus, rate: TickRate) -> Self {
        Self {
            bus,
            rate,
            lifetime: rate.ticks(Duration::from_millis(200)),
            now: Instant::ZERO,
            queue: Deque::new(),
            frame_count: [FrameCountBit::First; 128],
            send_time: None,
            awaits_reply: false,
            was_refused: false,
            retries: 0,
            abandoned: 0,
        }
    }

    pub(super) fn push(
        &mut self,
        now: Instant,
        telegram: &Transmission<'_>,
        token: Option<SendToken>,
        parameters: &Parameters,
    ) {
        let (route, expires) = (telegram.route(), now + self.lifetime);
        let most = match telegram.copies().filter(|&bus| bus == self.bus).count() {
            0 => return,
            copies if route.is_multicast() => copies as u8,
            _ => parameters.max_retry_limit.saturating_add(1),
        };
        // The Reference Clock would wait for ever. If no bus has sent the message by then, no node
        // pairs with this time; if one has, that report came first and counts.
        self.send_time = token.map(|token| (token, expires)).or(self.send_time);
        let queued = Queued {
            route,
            bytes: telegram.to_bytes(),
            token,
            expires,
            sent: 0,
            most,
        };
        if self.queue.push_back(queued).is_err() {
            count(&mut self.abandoned);
        }
    }

    /// Moves on to `now`, but never back, and gives up what has waited too long.
    pub(super) fn advance(&mut self, now: Instant) -> Instant {
        self.now = self.now.max(now);
        while !self.awaits_reply
            && self
                .queue
                .front()
                .is_some_and(|next| next.expires <= self.now)
        {
            self.abandon();
        }
        self.now
    }

    pub(super) fn send_time(&mut self) -> Option<Indication> {
        let (token, at) = self.send_time.take_if(|(_, at)| *at <= self.now)?;
        Some(Indication {
            at,
            kind: Kind::Sent(token),
        })
    }

    fn abandon(&mut self) {
        count(&mut self.abandoned);
        // Nobody knows which bit the responder saw last.
        if let Some(next) = self.queue.pop_front()
            && let Some(bit) = self.frame_count.get_mut(usize::from(next.route.receiver))
        {
            bit.reset();
        }
    }
}

impl<const N: usize> FdlApplication for Initiator<N> {
    // All goes at high priority, so that a late token still carries one telegram.
    fn transmit_telegram(
        &mut self,
        _: BusTime,
        station: &FdlActiveStation,
        tx: TelegramTx<'_>,
        _: bool,
    ) -> Option<TelegramTxResponse> {
        // A stray frame ends the wait for a reply with no call of the two methods below.
        self.awaits_reply = false;
        while self
            .queue
            .front()
            .is_some_and(|next| next.sent == next.most || next.expires <= self.now)
        {
            self.abandon();
        }
        if core::mem::take(&mut self.was_refused) {
            return None;
        }
        let next = self.queue.front_mut()?;
        let Route {
            sender,
            receiver,
            ssap,
            dsap,
            ..
        } = next.route;
        let (fcb, req) = if next.route.is_multicast() {
            (FrameCountBit::Inactive, RequestType::SdnHigh)
        } else {
            (
                *self.frame_count.get(usize::from(receiver))?,
                RequestType::SdaHigh,
            )
        };
        let header = DataTelegramHeader {
            da: receiver,
            sa: sender,
            dsap: Some(dsap),
            ssap: Some(ssap),
            fc: FunctionCode::Request { fcb, req },
        };
        let frame = tx.send_data_telegram(header, next.bytes.len(), |pdu| {
            pdu.copy_from_slice(&next.bytes)
        });
        if let Some((_, at)) = self
            .send_time
            .as_mut()
            .filter(|(token, _)| next.token == Some(*token))
        {
            let micros = station
                .parameters()
                .bits_to_time(11 * frame.bytes_sent() as u32)
                .total_micros();
            *at = (self.now + self.rate.ticks(Duration::from_micros(micros))).min(*at);
        }
        next.sent += 1;
        self.awaits_reply = frame.expects_reply().is_some();
        if self.awaits_reply && next.sent > 1 {
            count(&mut self.retries);
        } else if !self.awaits_reply && next.sent == next.most {
            self.queue.pop_front();
        }
        Some(frame)
    }

    fn receive_reply(
        &mut self,
        _: BusTime,
        _: &FdlActiveStation,
        address: u8,
        reply: Telegram<'_>,
    ) {
        self.awaits_reply = false;
        if let Some(bit) = self.frame_count.get_mut(usize::from(address)) {
            bit.cycle();
        }
        match reply {
            Telegram::Data(reply) if reply.is_response() != Some(ResponseStatus::Ok) => {
                self.was_refused = true
            }
            _ => drop(self.queue.pop_front()),
        }
    }

    fn handle_timeout(&mut self, _: BusTime, _: &FdlActiveStation, _: u8) {
        self.awaits_reply = false;
    }
}
