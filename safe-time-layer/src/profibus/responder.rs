//! Receives and acknowledges. `profirust` has no responder, so this one sits between its station
//! and the PHY, and sees each frame that the station takes.

use core::num::NonZeroU32;

use heapless::Deque;
use profirust::fdl::{
    DataTelegram, FunctionCode, Parameters, RequestType, ResponseState, ResponseStatus, Telegram,
    TelegramTx,
};
use profirust::phy::ProfibusPhy;
use profirust::time::{Duration, Instant as BusTime};

use super::{Indication, Kind, count};
use crate::Instant;
use crate::stack::{Bus, Route};

#[derive(Clone, Copy, Debug)]
struct Reply {
    to: u8,
    accepted: bool,
    earliest: BusTime,
    latest: BusTime,
}

#[derive(Debug)]
pub(super) struct Responder<const N: usize> {
    bus: Bus,
    address: u8,
    /// The least and the most time from a request to its reply: min and max TSDR.
    delays: [Duration; 2],
    pub(super) inbox: Deque<Indication, N>,
    /// For each station, a digest of the request that was taken last.
    taken: [Option<NonZeroU32>; 128],
    reply: Option<Reply>,
    /// The bytes that wait in the PHY, when the latest came, and a moment before it did.
    waiting: usize,
    last_byte: [BusTime; 2],
    last_poll: BusTime,
    /// The bytes that were no frame, since the last that was.
    skipped: usize,
    /// The station that has just been passed the token, until the bus shows life.
    successor: Option<u8>,
    pub(super) repeats: u32,
    pub(super) refused: u32,
}

impl<const N: usize> Responder<N> {
    pub(super) fn new(bus: Bus, parameters: &Parameters) -> Self {
        Self {
            bus,
            address: parameters.address,
            delays: [parameters.min_tsdr_time(), parameters.slot_time() / 2],
            inbox: Deque::new(),
            taken: [None; 128],
            reply: None,
            waiting: 0,
            last_byte: [BusTime::ZERO; 2],
            last_poll: BusTime::ZERO,
            skipped: 0,
            successor: None,
            repeats: 0,
            refused: 0,
        }
    }

    /// Sends a reply that is due. Unless one is pending, gives the PHY for the station to use.
    pub(super) fn tap<'a, P: ProfibusPhy>(
        &'a mut self,
        phy: &'a mut P,
        (now, time): (Instant, BusTime),
    ) -> Option<Tap<'a, P, N>> {
        let before = core::mem::replace(&mut self.last_poll, time);
        if !phy.poll_transmission(time) {
            phy.receive_data(time, |bytes| (self.watch(bytes, before, time), ()));
        }
        // A reply that is late, or that follows other bytes, would collide.
        let Some(reply) = self
            .reply
            .take()
            .filter(|reply| time <= reply.latest && self.waiting == 0)
        else {
            return Some(Tap {
                responder: self,
                phy,
                now,
            });
        };
        if time <= reply.earliest {
            self.reply = Some(reply);
            return None;
        }
        phy.transmit_telegram(time, |tx| {
            Some(if reply.accepted {
                tx.send_short_confirmation()
            } else {
                tx.send_fdl_status_response(
                    reply.to,
                    self.address,
                    ResponseState::MasterInRing,
                    ResponseStatus::NoResources,
                )
            })
        });
        None
    }

    /// Notes when bytes come. Gives how many to drop: a frame that was cut off would swallow the next.
    fn watch(&mut self, bytes: &[u8], before: BusTime, time: BusTime) -> usize {
        if core::mem::replace(&mut self.waiting, bytes.len()) < bytes.len() {
            self.last_byte = [before, time];
        } else if time > self.last_byte[1] + self.delays[1]
            && Telegram::deserialize(bytes).is_none()
        {
            self.skipped = self.skipped.saturating_add(bytes.len());
            return core::mem::take(&mut self.waiting);
        }
        0
    }

    fn receive(&mut self, at: Instant, DataTelegram { h, pdu }: DataTelegram<'_>) -> Option<()> {
        use RequestType::{SdaHigh, SdaLow, SdnHigh, SdnLow};
        let route = Route::new(h.sa, h.da, h.ssap?).with_dsap(h.dsap?);
        let kind = Kind::Received(self.bus, route, pdu.try_into().ok()?);
        let mut accept = || {
            let accepted = self
                .inbox
                .push_back(Indication {
                    at,
                    kind: kind.clone(),
                })
                .is_ok();
            self.refused = self.refused.wrapping_add((!accepted).into());
            accepted
        };
        match h.fc {
            FunctionCode::Request {
                req: SdnLow | SdnHigh,
                ..
            } if route.is_multicast() => drop(accept()),
            FunctionCode::Request {
                req: SdaLow | SdaHigh,
                fcb,
            } if h.da == self.address => {
                // The frame count bit alone cannot tell the retry of a first request from another
                // first one, so all of the request goes into the digest (FNV-1a).
                let head = [fcb.fcb().into(), route.dsap, route.ssap];
                let digest = head.iter().chain(pdu).fold(0x811C_9DC5, |sum, &byte| {
                    (sum ^ u32::from(byte)).wrapping_mul(0x0100_0193)
                });
                let mark = Some(NonZeroU32::MIN | digest);
                let taken = self.taken.get_mut(usize::from(h.sa))?;
                if *taken == mark {
                    count(&mut self.repeats);
                } else {
                    *taken = mark.filter(|_| accept());
                }
                self.reply = Some(Reply {
                    to: h.sa,
                    accepted: taken.is_some(),
                    earliest: self.last_byte[1] + self.delays[0],
                    latest: self.last_byte[0] + self.delays[1],
                });
            }
            _ => {}
        }
        Some(())
    }
}

/// The PHY as the station sees it during one poll.
pub(super) struct Tap<'a, P, const N: usize> {
    responder: &'a mut Responder<N>,
    phy: &'a mut P,
    now: Instant,
}

impl<P: ProfibusPhy, const N: usize> ProfibusPhy for Tap<'_, P, N> {
    fn poll_transmission(&mut self, now: BusTime) -> bool {
        self.phy.poll_transmission(now)
    }

    fn transmit_data<F: FnOnce(&mut [u8]) -> (usize, R), R>(
        &mut self,
        now: BusTime,
        write: F,
    ) -> R {
        let responder = &mut *self.responder;
        self.phy.transmit_data(now, |buffer| {
            let (length, result) = write(buffer);
            responder.successor = match buffer.get(..length).and_then(Telegram::deserialize) {
                Some(Ok((Telegram::Token(token), _))) if token.da != token.sa => Some(token.da),
                _ => None,
            };
            (length, result)
        })
    }

    fn receive_data<F: FnOnce(&[u8]) -> (usize, R), R>(&mut self, now: BusTime, read: F) -> R {
        let responder = &mut *self.responder;
        self.phy.receive_data(now, |bytes| {
            // Any byte shows that the token has been taken. The station believes only a whole frame,
            // and after a spoilt one would send a second token. So it is shown one that asks nothing.
            if let Some(successor) = responder.successor.take_if(|_| !bytes.is_empty()) {
                let mut frame = [0; 6];
                TelegramTx::new(&mut frame).send_fdl_status_request(successor, successor);
                return (0, read(&frame).1);
            }
            let (used, result) = read(bytes);
            responder.waiting = bytes.len().saturating_sub(used);
            responder.skipped = responder.skipped.saturating_add(used);
            if let Some(Ok((telegram, _))) = bytes.get(..used).and_then(Telegram::deserialize) {
                (responder.skipped, responder.reply) = (0, None);
                if let Telegram::Data(frame) = telegram {
                    responder.receive(self.now, frame);
                }
                responder.reply = responder.reply.filter(|_| responder.waiting == 0);
            }
            (used, result)
        })
    }

    // The station takes the bus for busy while this grows, and starts from 0 only after a frame.
    fn poll_pending_received_bytes(&mut self, _: BusTime) -> usize {
        self.responder
            .skipped
            .saturating_add(self.responder.waiting)
    }
}
