//! Frame status and slot status (AS6003 5.4, Fig. 13).

use ttp_frame::{CState, Channel, Flag, Frame, ModeRequest};
use ttp_medl::medl::{Entry, Medl};

use crate::modes;

/// What a channel carried in one slot. The better status is the greater (5.4.8).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum FrameStatus {
    /// Activity, but no frame of the right length that started in the receive window (5.4.3).
    Invalid,
    /// No activity (5.4.1).
    #[default]
    Null,
    /// A valid frame with the wrong type bit, CRC or C-state (5.4.4).
    Incorrect,
    /// A good frame with a mode change request that is not permitted (5.4.7).
    ModeViolation,
    /// A good frame from a first successor that did not receive this node's (5.4.5).
    Tentative,
    /// A good frame (5.4.6).
    Correct,
}

impl FrameStatus {
    /// Whether the frame's data is handed to the host.
    #[inline]
    pub const fn has_data(self) -> bool {
        matches!(self, Self::Correct | Self::Tentative)
    }

    /// Whether a valid frame came (5.4.2).
    #[inline]
    pub const fn is_valid(self) -> bool {
        !matches!(self, Self::Invalid | Self::Null)
    }
}

/// The C-states that a good frame may have been sent with (8.3).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(align(4))] // It then moves by words.
pub(crate) struct Scenarios {
    /// The sender agrees with this node. It is in byte form, to serve both channels as it is.
    pub(crate) a: [u8; CState::BYTES],
    /// The sender did not receive this node's frame: this node's flag is the other way round, and
    /// for a second successor the first successor's too.
    pub(crate) b: Option<(Flag, Option<Flag>)>,
}

/// The verdict on one channel's frame, or on a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(align(4))] // It then moves by words.
pub(crate) struct Verdict {
    pub(crate) status: FrameStatus,
    /// Whether it was scenario a that matched.
    pub(crate) agrees: bool,
    pub(crate) request: ModeRequest,
}

impl Verdict {
    pub(crate) const fn of(status: FrameStatus) -> Self {
        Self {
            status,
            agrees: false,
            request: ModeRequest::NONE,
        }
    }

    pub(crate) const fn correct(request: ModeRequest) -> Self {
        Self {
            status: FrameStatus::Correct,
            agrees: true,
            request,
        }
    }

    /// The slot's verdict (5.4.8). Scenario a on one channel overrules b on the other (8.3.4), and
    /// between equals channel 0 has precedence for its mode change request (8.6.2).
    #[inline]
    pub(crate) fn of_slot([zero, one]: [Self; 2], connected: [bool; 2]) -> Self {
        let rank = |verdict: Self| 2 * verdict.status as u8 + u8::from(verdict.agrees);
        match connected {
            [true, true] if rank(zero) >= rank(one) => zero,
            [true, false] => zero,
            _ => one,
        }
    }
}

/// Judges `bytes`, which started within the receive window, and returns their data.
#[inline]
pub(crate) fn judge<'a>(
    medl: &Medl<'_>,
    entry: Entry<'_>,
    channel: Channel,
    scenarios: &Scenarios,
    bytes: &'a [u8],
) -> (Verdict, &'a [u8]) {
    let kind = entry.frame_kind(channel);
    if entry.sender().is_none() || bytes.len() != kind.frame_bytes(entry.data_bytes(channel)) {
        return (Verdict::of(FrameStatus::Invalid), &[]);
    }
    let incorrect = (Verdict::of(FrameStatus::Incorrect), &[][..]);
    let Some(frame) = Frame::parse(bytes)
        .ok()
        .filter(|frame| frame.header().explicit == kind.is_explicit())
    else {
        return incorrect;
    };
    let comparison = medl.codec(channel).check(&frame).compare(&scenarios.a);
    let request = frame.header().mode_request;
    let disagrees = |status| Verdict {
        status,
        agrees: false,
        request,
    };
    let verdict = match scenarios.b {
        _ if comparison.is_equal() => Verdict::correct(request),
        Some((a, b)) => {
            let missed = comparison.flipped(a);
            match b {
                None if missed.is_equal() => disagrees(FrameStatus::Tentative),
                Some(b) if missed.flipped(b).is_equal() => disagrees(FrameStatus::Correct),
                _ => return incorrect,
            }
        }
        None => return incorrect,
    };
    if !modes::is_permitted(medl, entry, request) {
        return (Verdict::of(FrameStatus::ModeViolation), &[]);
    }
    (verdict, frame.data())
}

#[cfg(test)]
mod tests {
    use super::FrameStatus::*;
    use super::*;

    #[test]
    fn the_slot_status_is_the_better_frame_status() {
        let order = [Correct, Tentative, ModeViolation, Incorrect, Null, Invalid];
        for (i, zero) in order.into_iter().enumerate() {
            for (j, one) in order.into_iter().enumerate() {
                let frames = [zero, one].map(Verdict::of);
                assert_eq!(Verdict::of_slot(frames, [true; 2]).status, order[i.min(j)]);
                assert_eq!(Verdict::of_slot(frames, [true, false]).status, zero);
                assert_eq!(Verdict::of_slot(frames, [false, true]).status, one);
            }
        }
    }

    #[test]
    fn scenario_a_on_either_channel_overrules_scenario_b() {
        let (a, b) = (Verdict::correct(ModeRequest::NONE), Verdict::of(Correct));
        assert_eq!(Verdict::of_slot([b, a], [true; 2]), a);
        assert_eq!(Verdict::of_slot([a, b], [true; 2]), a);
    }
}
