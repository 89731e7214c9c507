//! The temporal firewall: what the host sees in the message area (network paper 2, 3.1 and 6.3).

use ttp_cni::{MessageArea, Status};

use crate::clock::after;
use crate::data::{self, Analog, Confidence, ErrorCode, Rated};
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
    /// One bit for each port that has had its slot in this round, and in the round before.
    seen: [u32; 8],
    seen_before: [u32; 8],
}

// Every handle lies inside the area, since `Master::new` has checked that. A read can still be
// overtaken by a writer, which counts as no value.
impl<'a> Firewall<'a> {
    pub(super) const fn new(schedule: Schedule<'a>, bus: Bus, area: MessageArea<'a>) -> Self {
        Self {
            schedule,
            bus,
            area,
            membership: Membership(0),
            heard: 0,
            seen: [0; 8],
            seen_before: [0; 8],
        }
    }

    /// Copies the host's messages into the send buffer.
    pub(super) fn fetch(&self, outgoing: &mut [u8]) {
        for message in self
            .schedule
            .messages()
            .filter(|message| message.sender().is_none())
        {
            let mut buffer = [0; MAX_MESSAGE_BYTES];
            if let Some((bytes, _)) = self.read(message.handle(), &mut buffer) {
                let place = outgoing.iter_mut().skip(message.port().offset().into());
                place.zip(bytes).for_each(|(to, from)| *to = *from);
            }
        }
    }

    /// Whether `bytes` is neither a value nor an error code of its message's type.
    pub(super) fn breaks_code_space(&self, port: Port, bytes: &[u8]) -> bool {
        let reported = bytes.first() == Some(&ErrorCode::CodeSpace.in_band());
        let broken =
            |message: Message| data::check(message.data_type(), bytes) == Err(ErrorCode::CodeSpace);
        !reported && self.schedule.message(port.number()).is_some_and(broken)
    }

    /// Shows the host what became of a slave's message.
    pub(super) fn present(&mut self, port: Port, outcome: Result<&[u8], ErrorCode>, stamp: u32) {
        let Some(message) = self.schedule.message(port.number()) else {
            return;
        };
        let Some(sender) = message.sender() else {
            return;
        };
        if let Some(word) = self.seen.get_mut(usize::from(port.number() / 32)) {
            *word |= 1 << (port.number() % 32);
        }
        match outcome {
            Ok(bytes) => {
                self.heard |= 1 << (sender % 64);
                for handle in message
                    .handle_on(self.bus)
                    .into_iter()
                    .chain([message.handle()])
                {
                    let _ = self.area.write(handle, bytes, Status::Correct, stamp);
                }
            }
            Err(ErrorCode::NoMessage) => self.fail(&message, Status::Missing),
            Err(ErrorCode::Time) => self.fail(&message, Status::Invalid),
            Err(_) => self.fail(&message, Status::Incorrect),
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
        for (word, (now, before)) in (0..8_u8).zip(seen.into_iter().zip(before)) {
            let gone = before & !now;
            for bit in (0..32)
                .take_while(|bit| gone >> bit != 0)
                .filter(|bit| gone >> bit & 1 != 0)
            {
                if let Some(message) = self.schedule.message(word * 32 + bit) {
                    self.fail(&message, Status::Missing);
                }
            }
        }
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
