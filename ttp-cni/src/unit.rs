//! Fault-tolerant units: one message from those of several replicas.

use crate::{AccessError, Handle, MessageArea, Status};

/// How a unit masks the failure of one replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Strategy {
    /// Two replicas that send the right value or none. Either one is enough.
    FailSilent,
    /// Three replicas, of which one may send a wrong value. Two must agree bit for bit.
    Voting,
}

/// The replicas of one message, and the entry in which the host finds the agreed value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Unit {
    output: Handle,
    replicas: [Option<Handle>; 3],
}

/// The outcome of a vote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Verdict {
    /// The status that the output got. The unit is a member while this is `Correct`.
    pub status: Status,
    /// For each replica, whether it supplied the agreed value.
    pub agreed: [bool; 3],
}

impl Unit {
    /// A pair of fail-silent replicas.
    pub const fn fail_silent(output: Handle, [a, b]: [Handle; 2]) -> Self {
        Self {
            output,
            replicas: [Some(a), Some(b), None],
        }
    }

    /// Three replicas that are voted on (triple modular redundancy).
    pub const fn voting(output: Handle, [a, b, c]: [Handle; 3]) -> Self {
        Self {
            output,
            replicas: [Some(a), Some(b), Some(c)],
        }
    }

    /// How the unit decides.
    pub const fn strategy(&self) -> Strategy {
        match self.replicas {
            [_, _, None] => Strategy::FailSilent,
            _ => Strategy::Voting,
        }
    }

    /// The entry with the agreed value.
    pub const fn output(&self) -> Handle {
        self.output
    }

    /// Votes, and writes the output.
    ///
    /// Call it after the last replica's slot. Only then is the value permanent: no message that
    /// belongs to it is still to come. Without agreement the output keeps its old data. A
    /// fail-silent pair that shows two values has broken its promise, and is `Disputed`.
    ///
    /// # Errors
    ///
    /// If a handle is outside the area, or the replicas differ in length from the output.
    pub fn vote(&self, area: &MessageArea<'_>) -> Result<Verdict, AccessError> {
        let mut buffers = [[0; u8::MAX as usize]; 3];
        let mut values = [None; 3];
        for ((replica, buffer), value) in self.replicas.iter().zip(&mut buffers).zip(&mut values) {
            if let (Some(replica), Some(data)) = (replica, buffer.get_mut(..self.output.bytes())) {
                let reading = area.read(*replica, data)?;
                *value = reading
                    .status
                    .is_correct()
                    .then_some((&*data, reading.stamp));
            }
        }
        let present = values.iter().flatten().count();
        let quorum = match self.strategy() {
            Strategy::FailSilent => present,
            Strategy::Voting => 2,
        };
        let supporters = |data| values.map(|value| value.is_some_and(|(other, _)| other == data));
        for (data, stamp) in values.into_iter().flatten() {
            let agreed = supporters(data);
            if agreed.iter().filter(|agrees| **agrees).count() >= quorum {
                area.write(self.output, data, Status::Correct, stamp)?;
                return Ok(Verdict {
                    status: Status::Correct,
                    agreed,
                });
            }
        }
        let status = if present >= 2 {
            Status::Disputed
        } else {
            Status::Missing
        };
        area.mark(self.output, status)?;
        Ok(Verdict {
            status,
            agreed: [false; 3],
        })
    }
}
