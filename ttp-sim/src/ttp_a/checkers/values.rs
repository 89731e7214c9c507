//! What hosts are shown: the properties `wrong-value`, `membership` and `fusion`.

use ttp_a::Bus;
use ttp_a::data::{Analog, TimeStamp};
use ttp_a::diagnostic::{File, Operation, Reply};
use ttp_medl::rodl::compile::Usage;

use super::{Checkers, Transmission};
use crate::ttp_a::device::{Bytes, Device, physical_name};
use crate::ttp_a::time;
use crate::{Recorder, Time};

impl Checkers<'_> {
    /// Notes that `sender` fills `slot` of the round under way, and returns the byte that belongs there.
    pub(in crate::ttp_a) fn fills_slot(
        &mut self,
        bus: Bus,
        slot: usize,
        sender: &Device<'_>,
        now: Time,
    ) -> Option<u8> {
        let truth = &mut self.buses[bus.index()];
        truth.takes_part(sender, bus, now);
        let round = truth.round?;
        let Usage::Byte { message, byte, .. } =
            *sender.layout(bus).round(round.mode?, bus).get(slot)?
        else {
            return None;
        };
        let transmission = &mut truth.transmissions[message];
        if transmission.is_none_or(|transmission| transmission.round != round.start) {
            let by_master = sender.node == round.master;
            let bytes = if by_master {
                (*self.nodes[sender.node].published[bus.index()].get(message)?)?
            } else {
                sender.value(message)
            };
            // A stamp that is sent again has outlived its round bit.
            let is_new = |at: &Time| transmission.is_none_or(|last| last.round < *at);
            let stamped = self.nodes[sender.node].stamped.filter(is_new);
            *transmission = Some(Transmission {
                round: round.start,
                sender: sender.node,
                bytes,
                delivered: false,
                stamped,
            });
            self.messages[message].sent += 1;
            let node = &mut self.nodes[sender.node];
            node.sent_wrong = node.writes_wrong.then_some(now).or(node.sent_wrong);
        }
        truth.last_sent[sender.node] = Some(now);
        transmission.as_ref()?.bytes.get(usize::from(byte)).copied()
    }

    /// Property `wrong-value`: what a host gets is what the sender's host wrote, whole, in this round.
    pub(in crate::ttp_a) fn received(
        &mut self,
        device: &Device<'_>,
        bus: Bus,
        message: usize,
        bytes: &[u8],
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let node = device.node;
        let (truth, counts) = (&mut self.buses[bus.index()], &mut self.messages[message]);
        truth.takes_part(device, bus, now);
        let fresh = |sent: &&mut Transmission| {
            now - sent.round <= self.period + self.period / 64 && sent.sender != node
        };
        match truth.transmissions[message].as_mut().filter(fresh) {
            Some(sent) if *sent.bytes == *bytes => {
                counts.delivered += u64::from(!std::mem::replace(&mut sent.delivered, true));
                truth.received[message * self.nodes.len() + node] = now;
                if let Some(stamped) = sent.stamped {
                    self.check_stamp(device, message, bytes, (stamped, now), recorder);
                }
            }
            sent => {
                counts.wrong += 1;
                let sent = sent.map_or("nothing".to_owned(), |sent| hex::encode(&*sent.bytes));
                let (name, message) = (self.design.node_names().name(node), &counts.name);
                recorder.violation(
                    now,
                    "wrong-value",
                    format_args!(
                        "{name} got {} as {message}, and {sent} was sent",
                        hex::encode(bytes)
                    ),
                );
            }
        }
    }

    /// Property `wrong-value` for time stamps: a master takes one for the round in which it was made.
    /// A node on two buses has two local times, and its built-in host uses either.
    fn check_stamp(
        &self,
        device: &Device<'_>,
        message: usize,
        bytes: &[u8],
        (stamped, now): (Time, Time),
        recorder: &mut Recorder<'_>,
    ) {
        let of = &self.design.messages()[message];
        if of.data_type.is_time()
            && self.buses.len() == 1
            && let Ok(stamp) = TimeStamp::decode_short([bytes[0]])
            && let Some(shown) = device
                .master(Bus::First)
                .and_then(|master| master.time_of(stamp))
            && let Some(clock) = &self.nodes[device.node].clock
        {
            let off = (now - time(device.rate.duration(clock.reading(now).since(shown))))
                .offset_from(stamped);
            if off.magnitude() > self.period / 2 {
                let (name, message) = (self.name(device.node), &self.messages[message].name);
                recorder.violation(
                    now,
                    "wrong-value",
                    format_args!(
                        "{name} takes the time in {message} to be {off:.1} from the event"
                    ),
                );
            }
        }
    }

    /// Property `wrong-value` for the diagnostic view: a slave's name is its own.
    pub(in crate::ttp_a) fn reply(
        &self,
        master: usize,
        reply: &Reply,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let request = reply.request;
        recorder.reach(if reply.result.is_ok() {
            "reply"
        } else {
            "failed request"
        });
        if let (Operation::Read, File::IDENTIFICATION, 0..2, Ok(record)) = (
            request.operation,
            request.file,
            request.record,
            reply.result,
        ) {
            let slave = self
                .design
                .nodes()
                .iter()
                .position(|node| node.alias == Some(request.alias.get()));
            let name = slave.map(|slave| physical_name(self.design, slave).to_be_bytes());
            if name.is_none_or(|name| name[4 * usize::from(request.record)..][..4] != record) {
                let detail = format_args!(
                    "{} read a wrong name from alias {}",
                    self.name(master),
                    request.alias.get()
                );
                recorder.violation(now, "wrong-value", detail);
            }
        }
    }

    /// Property `membership`: every member has sent in the round.
    pub(in crate::ttp_a) fn round_ended(
        &self,
        device: &Device<'_>,
        bus: Bus,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let Some(master) = device.master(bus) else {
            return;
        };
        for (node, sent) in self.buses[bus.index()].last_sent.iter().enumerate() {
            if master.membership().contains(node as u8)
                && sent.is_none_or(|sent| now - sent > self.period)
            {
                let detail = format_args!(
                    "{} counts {} as a member, which has not sent",
                    self.name(device.node),
                    self.name(node)
                );
                recorder.violation(now, "membership", detail);
            }
        }
        self.check_fusions(device, now, recorder);
    }

    /// Property `fusion`: the agreed value's interval reaches what the sound sensors allow.
    fn check_fusions(&self, master: &Device<'_>, now: Time, recorder: &mut Recorder<'_>) {
        if self.design.fusions().is_empty() {
            return;
        }
        let schedule = self.design.schedule(master.node);
        let read = |handle: ttp_a::Handle| {
            let mut bytes = Bytes::filled(0, handle.bytes());
            master
                .area
                .read(handle, &mut bytes)
                .is_ok_and(|reading| reading.status.is_correct())
                .then_some(bytes)
        };
        for (fusion, of) in schedule.fusions().zip(self.design.fusions()) {
            let interval = |reading: ttp_a::data::Rated<Analog>| {
                let reach = f64::from(of.tolerance.in_256ths())
                    * f64::from(1_u16 << reading.confidence.class()).sqrt()
                    * 1.01
                    + 1.0;
                (
                    f64::from(reading.value.in_256ths()) - reach,
                    f64::from(reading.value.in_256ths()) + reach,
                )
            };
            let sound = of.inputs.iter().filter_map(|input| {
                let message = schedule.message(*input as u8)?;
                let suspect = self.nodes[usize::from(message.sender()?)]
                    .sent_wrong
                    .is_some_and(|at| now - at < self.period * 3);
                Analog::decode(message.data_type(), &read(message.handle())?)
                    .ok()
                    .filter(|_| !suspect)
                    .map(interval)
            });
            let allowed = sound.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
            let fused = read(fusion.handle())
                .and_then(|bytes| Analog::decode_fused((*bytes).try_into().ok()?).ok());
            if let Some(((low, high), fused)) =
                allowed.zip(fused.filter(|fused| fused.confidence.class() < 15))
                && (interval(fused).1 < low || high < interval(fused).0)
            {
                let detail = format_args!(
                    "{} shows a value of {} that no sound sensor allows",
                    self.name(master.node),
                    of.name
                );
                recorder.violation(now, "fusion", detail);
            }
        }
    }
}
