//! The host that a node runs unless the user gives it another.
//!
//! It writes a new, valid value for each of its messages after every round. Sensors at one test point
//! see the same slow signal. A master also reads one slave's physical name every few rounds.

use rand::Rng;
use ttp_a::data::{Analog, Confidence, DataType, Rated, TimeStamp};
use ttp_a::diagnostic::{Alias, File, Refusal, Request};

use crate::ttp_a::device::Bytes;
use crate::ttp_a::{HostEvent, HostInterface};
use crate::{Random, signals};

/// Rounds from one diagnostic request to the next.
const POLL_EVERY: usize = 5;

#[derive(Clone, Debug)]
pub(super) struct BuiltIn {
    rounds: usize,
    withdraw_every: Option<usize>,
}

impl BuiltIn {
    pub(super) const fn new(withdraw_every: Option<usize>) -> Self {
        Self {
            rounds: 0,
            withdraw_every,
        }
    }

    pub(super) fn handle(
        &mut self,
        event: HostEvent<'_>,
        node: &mut HostInterface<'_, '_>,
        random: &mut Random,
    ) {
        match event {
            HostEvent::PowerOn | HostEvent::RoundEnded => {
                let withdraws = self
                    .withdraw_every
                    .is_some_and(|every| self.rounds.is_multiple_of(every));
                for message in 0..node.device.design.messages().len() {
                    if node.device.sends(message)
                        && !(withdraws && node.device.withdraw(message).is_ok())
                    {
                        let bytes = value(message, node, random);
                        node.device
                            .write(message, &bytes)
                            .expect("the node sends this message");
                    }
                }
                self.rounds += 1;
                if self.rounds.is_multiple_of(POLL_EVERY) {
                    self.poll(node);
                }
            }
            HostEvent::Request(_) => drop(node.respond(Err(Refusal::NoSuchFile))),
            _ => {}
        }
    }

    fn poll(&self, node: &mut HostInterface<'_, '_>) {
        let aliases = || {
            node.device
                .design
                .nodes()
                .iter()
                .filter_map(|slave| Alias::new(slave.alias?))
        };
        let turn = (self.rounds / POLL_EVERY).checked_rem(aliases().count());
        if let Some(alias) = turn.and_then(|turn| aliases().nth(turn)) {
            // A slave or a shadow is refused, and so is a master that still waits for a reply.
            let _ = node.request(Request::read(alias, File::IDENTIFICATION, 1));
        }
    }
}

fn value(message: usize, node: &HostInterface<'_, '_>, random: &mut Random) -> Bytes {
    let design = node.device.design;
    let of = &design.messages()[message];
    let mut bytes = Bytes::filled(0, of.bytes.into());
    let mut fill = |range: std::ops::RangeInclusive<u8>| {
        bytes.fill_with(|| random.random_range(range.clone()));
    };
    let confidence = Confidence::new(4 + message as u8 % 3);
    let analog = || {
        let fusion = design
            .fusions()
            .iter()
            .find(|fusion| fusion.inputs.contains(&message));
        let point = fusion.map_or(message, |fusion| fusion.inputs[0]);
        // A triangle wave that takes ten seconds from end to end.
        let phase = node.now().secs() / 10.0 + 0.3 + 0.17 * point as f64;
        let share = 1.0 - (phase % 2.0 - 1.0).abs();
        let share = if node.wrong {
            (share + 0.5) % 1.0
        } else {
            share
        };
        Analog::from_256ths((share * f64::from(Analog::MAX.in_256ths())) as u16)
    };
    match of.data_type {
        DataType::ShortAnalog => return Bytes::new(&Analog::encode_short(analog())),
        DataType::StandardAnalog => {
            return Bytes::new(&Analog::encode_standard(
                analog().map(|value| Rated::new(value, confidence)),
            ));
        }
        DataType::HighPrecisionAnalog => {
            return Bytes::new(&Analog::encode_high_precision(analog()));
        }
        DataType::ShortTime => return Bytes::new(&TimeStamp::encode_short(node.time_stamp())),
        DataType::StandardTime => {
            return Bytes::new(&TimeStamp::encode_standard(
                node.time_stamp().map(|time| Rated::new(time, confidence)),
            ));
        }
        DataType::Digital => fill(0..=0x3F),
        DataType::Text => fill(b' '..=b'~'),
        DataType::Restricted => fill(0..=0xEF),
        DataType::Unrestricted => {
            fill(0..=0xFF);
            bytes[0] = confidence.class() << 4;
        }
        _ => fill(0..=0xFF),
    }
    signals::sweep(
        &design.layouts()[message],
        message,
        node.now().secs() / 2.0,
        &mut bytes,
    );
    bytes
}
