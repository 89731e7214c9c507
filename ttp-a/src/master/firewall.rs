//! The temporal firewall: what the host sees in the message area (network paper 2, 3.1 and 6.3).

use ttp_cni::{MessageArea, Reading, Status};

use crate::clock::after;
use crate::data::{self, Analog, Confidence, DataType, ErrorCode, Rated};
use crate::fusion::fuse;
use crate::rodl::{Fusion, MAX_MESSAGE_BYTES, Message};
use crate::{Bus, Handle, Membership, Port, Schedule};

#[derive(Clone, Debug)]
pub(super) struct Firewall<'a> {
    schedule: Schedule<'a>,
    bus: Bus,
    area: MessageArea<'a>,
    pub(super) membership: Membership,
    /// The slaves that have been heard in this round.
    heard: u64,
    /// The slaves in whose slots something has come, in this round and in the round before.
    taken: u64,
    pub(super) taken_before: u64,
    /// The ports that have had their slots, and those whose messages have come.
    seen: Ports,
    seen_before: Ports,
    arrived: Ports,
    arrived_before: Ports,
    /// Whether this round has the bit of the one before, since a new master has not heard that.
    pub(super) repeats_round_bit: bool,
    /// The message that the latest character completed, with its value and stamp until then.
    pub(super) replaced: Option<(Message, [u8; MAX_MESSAGE_BYTES], u32)>,
}

/// One bit for each port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Ports([u32; 8]);

impl Ports {
    fn insert(&mut self, port: Port) {
        if let Some(word) = self.0.get_mut(usize::from(port.number() / 32)) {
            *word |= 1 << (port.number() % 32);
        }
    }

    fn contains(&self, port: Port) -> bool {
        let word = self.0.get(usize::from(port.number() / 32));
        word.is_some_and(|word| word >> (port.number() % 32) & 1 != 0)
    }
}

// Every handle lies inside the area, since `Master::new` has checked that. A read can still be
// overtaken by a writer, which counts as no value.
impl<'a> Firewall<'a> {
    pub(super) fn new(schedule: Schedule<'a>, bus: Bus, area: MessageArea<'a>) -> Self {
        Self {
            schedule,
            bus,
            area,
            membership: Membership(0),
            heard: 0,
            taken: 0,
            taken_before: 0,
            seen: Ports::default(),
            seen_before: Ports::default(),
            arrived: Ports::default(),
            arrived_before: Ports::default(),
            repeats_round_bit: false,
            replaced: None,
        }
    }

    /// Copies the host's messages into the send buffer. One that the host has withdrawn becomes an
    /// error code (network paper 5.1). A free message has none, and keeps its last value.
    pub(super) fn fetch(&self, outgoing: &mut [u8]) {
        for message in self
            .schedule
            .messages()
            .filter(|message| message.sender().is_none())
        {
            let Some((mut bytes, reading)) = self.copy(message.handle()) else {
                continue;
            };
            if !reading.status.is_correct() {
                let code = match reading.status {
                    _ if message.data_type() == DataType::Free => continue,
                    Status::Empty => continue,
                    Status::Missing => ErrorCode::NoMessage,
                    _ => ErrorCode::SensorError,
                };
                data::encode_restricted(Err(code), &mut bytes);
            }
            let place = outgoing.iter_mut().skip(message.port().offset().into());
            place
                .take(message.port().bytes())
                .zip(bytes)
                .for_each(|(to, from)| *to = from);
        }
    }

    /// Why a message that has arrived intact must not reach the host, if there is a reason. `held`
    /// has a bit for each slave that may follow another schedule.
    pub(super) fn screen(&mut self, port: Port, bytes: &[u8], held: u64) -> ErrorCode {
        let Some(message) = self.schedule.message(port.number()) else {
            return ErrorCode::NoError;
        };
        let sender = message.sender().map_or(0, |node| 1 << (node % 64));
        self.taken |= sender;
        self.arrived.insert(port);
        let reported = bytes.first() == Some(&ErrorCode::CodeSpace.in_band());
        match data::check(message.data_type(), bytes) {
            _ if held & sender != 0 => ErrorCode::NoMessage,
            Err(ErrorCode::CodeSpace) if !reported => ErrorCode::CodeSpace,
            // The slave may have missed the round before, and the round bit tells only two apart.
            Ok(())
                if message.data_type().is_time()
                    && sender != 0
                    && (self.repeats_round_bit || !self.arrived_before.contains(port)) =>
            {
                ErrorCode::Time
            }
            _ => ErrorCode::NoError,
        }
    }

    /// Takes back the message that the latest character completed, if any.
    pub(super) fn retract(&mut self) {
        let Some((message, old, stamp)) = self.replaced.take() else {
            return;
        };
        self.heard &= !message.sender().map_or(0, |node| 1 << (node % 64));
        let write = |handle: Handle, bytes: &[u8], status, stamp| {
            let _ = self.area.write(
                handle,
                bytes.get(..handle.bytes()).unwrap_or_default(),
                status,
                stamp,
            );
        };
        for handle in message
            .handle_on(self.bus)
            .into_iter()
            .chain([message.handle()])
        {
            write(handle, &old, Status::Invalid, stamp);
        }
        let mut buffer = [0; MAX_MESSAGE_BYTES];
        let other = message.handle_on(self.bus.other());
        if let Some((bytes, stamp)) = other.and_then(|other| self.read(other, &mut buffer)) {
            write(message.handle(), bytes, Status::Correct, stamp);
        }
        self.schedule
            .fusions()
            .for_each(|fusion| self.fuse(&fusion));
    }

    /// Shows the host what became of a slave's message.
    pub(super) fn present(&mut self, port: Port, outcome: Result<&[u8], ErrorCode>, stamp: u32) {
        let Some(message) = self.schedule.message(port.number()) else {
            return;
        };
        let Some(sender) = message.sender() else {
            return;
        };
        self.seen.insert(port);
        self.taken |= u64::from(outcome != Err(ErrorCode::NoMessage)) << (sender % 64);
        match outcome {
            Ok(bytes) => {
                self.heard |= 1 << (sender % 64);
                self.replaced = (self.copy(message.handle()))
                    .map(|(old, reading)| (message, old, reading.stamp));
                for handle in message
                    .handle_on(self.bus)
                    .into_iter()
                    .chain([message.handle()])
                {
                    let _ = self.area.write(handle, bytes, Status::Correct, stamp);
                }
            }
            Err(error) => self.fail(&message, error.into()),
        }
    }

    /// A message on both buses stands as long as either brings it.
    fn fail(&self, message: &Message, status: Status) {
        if let Some(own) = message.handle_on(self.bus) {
            let _ = self.area.mark(own, status);
        }
        let other = message.handle_on(self.bus.other());
        if other.is_none_or(|other| self.read(other, &mut [0; MAX_MESSAGE_BYTES]).is_none()) {
            let _ = self.area.mark(message.handle(), status);
        }
    }

    /// Ends a round, or the time in which one should have come. Returns a changed membership.
    pub(super) fn end_round(&mut self) -> Option<Membership> {
        let seen = core::mem::take(&mut self.seen);
        let before = core::mem::replace(&mut self.seen_before, seen);
        // What has lost its slot must not go on looking fresh.
        if before != seen {
            let is_gone = |message: &Message| {
                before.contains(message.port()) && !seen.contains(message.port())
            };
            (self.schedule.messages().filter(is_gone))
                .for_each(|message| self.fail(&message, Status::Missing));
        }
        self.arrived_before = core::mem::take(&mut self.arrived);
        self.taken_before = core::mem::take(&mut self.taken);
        self.schedule
            .fusions()
            .for_each(|fusion| self.fuse(&fusion));
        let membership = Membership(core::mem::take(&mut self.heard));
        (core::mem::replace(&mut self.membership, membership) != membership).then_some(membership)
    }

    /// The result has the time stamp of its oldest input.
    fn fuse(&self, fusion: &Fusion) {
        let mut readings = [Rated::new(Analog::MIN, Confidence::NONE); Fusion::MAX_INPUTS];
        let (mut count, mut oldest) = (0, None::<u32>);
        let inputs = fusion.inputs().iter().filter_map(|number| {
            let (message, mut buffer) = (self.schedule.message(*number)?, [0; MAX_MESSAGE_BYTES]);
            let (bytes, stamp) = self.read(message.handle(), &mut buffer)?;
            Some((Analog::decode(message.data_type(), bytes).ok()?, stamp))
        });
        for (place, (reading, stamp)) in readings.iter_mut().zip(inputs) {
            (*place, count) = (reading, count + 1);
            oldest = oldest
                .filter(|oldest| after(stamp, *oldest) >= 0)
                .or(Some(stamp));
        }
        let fused = readings
            .get(..count)
            .and_then(|readings| fuse(readings, fusion.tolerance()));
        let _ = match fused.zip(oldest) {
            Some((fused, stamp)) => self.area.write(
                fusion.handle(),
                &Analog::encode_fused(fused),
                Status::Correct,
                stamp,
            ),
            None => self.area.mark(fusion.handle(), Status::Missing),
        };
    }

    /// An entry, whatever its status.
    fn copy(&self, handle: Handle) -> Option<([u8; MAX_MESSAGE_BYTES], Reading)> {
        let mut buffer = [0; MAX_MESSAGE_BYTES];
        let reading = self
            .area
            .read(handle, buffer.get_mut(..handle.bytes())?)
            .ok()?;
        Some((buffer, reading))
    }

    /// An entry's bytes and time stamp, if it is correct.
    fn read<'b>(
        &self,
        handle: Handle,
        buffer: &'b mut [u8; MAX_MESSAGE_BYTES],
    ) -> Option<(&'b [u8], u32)> {
        let bytes = buffer.get_mut(..handle.bytes())?;
        let reading = self.area.read(handle, bytes).ok()?;
        reading
            .status
            .is_correct()
            .then_some((bytes, reading.stamp))
    }
}
