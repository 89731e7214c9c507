//! Finding the cluster, or that there is none (AS6003 8.1, 9.2.4).

use ttp_core::Instant;
use ttp_frame::{
    CState, Channel, Flag, Frame, GlobalTime, Membership, Mode, ModeRequest, RoundSlot,
};
use ttp_medl::image::ImageError;
use ttp_medl::medl::{Entry, Macroticks, Medl};

use crate::status::Verdict;
use crate::tdma::Tdma;
use crate::{Activity, modes};

/// A suitable frame, and the slot that it shows the cluster to be in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sighting<'m> {
    pub(crate) c_state: CState,
    pub(crate) entry: Entry<'m>,
    action_time: Instant,
    pub(crate) cold_start: bool,
    /// The verdict on each channel's suitable frame.
    pub(crate) frames: [Verdict; 2],
}

impl<'m> Sighting<'m> {
    /// What `activity` shows, if it is a suitable frame (9.2.4).
    pub(crate) fn of(medl: &Medl<'m>, activity: &Activity<'_>) -> Result<Option<Self>, ImageError> {
        let (channel, parameters) = (activity.channel, medl.parameters());
        let Some(frame) = activity.frame.and_then(|bytes| Frame::parse(bytes).ok()) else {
            return Ok(None);
        };
        let Some(mut c_state) = medl.codec(channel).explicit_c_state(&frame) else {
            return Ok(None);
        };
        let request = frame.header().mode_request;
        let cold_start = c_state.mode == Mode::COLD_START;
        if cold_start {
            c_state.mode = Mode::STARTUP;
        }
        let entry = medl.entry(c_state.mode, c_state.round_slot)?;
        let Some((entry, sender)) = entry.and_then(|entry| Some((entry, entry.sender()?))) else {
            return Ok(None);
        };
        let suitable = if cold_start {
            c_state.membership = Membership::EMPTY.with(sender);
            c_state.dmc.is_none() && request == ModeRequest::NONE && frame.data().is_empty()
        } else {
            c_state.membership.contains(sender) && modes::is_permitted(medl, entry, request)
        };
        // Equation 11, solved for the action time.
        let delay = entry.delay_correction(channel).ticks() + parameters.receive_window.ticks();
        // A clock that has only just started cannot express it. The next frame will do.
        let Some(action_time) = activity
            .start
            .ticks()
            .checked_sub(delay.get())
            .map(Instant::from_ticks)
        else {
            return Ok(None);
        };
        let mut frames = [Verdict::default(); 2];
        *channel.of_mut(&mut frames) = Verdict::correct(request);
        Ok(suitable.then_some(Self {
            c_state,
            entry,
            action_time,
            cold_start,
            frames,
        }))
    }

    /// Its slot, before any frame.
    #[inline]
    pub(crate) fn slot(&self, medl: &Medl<'m>) -> Tdma<'m> {
        Tdma::new(medl, self.c_state, self.entry, self.action_time)
    }
}

/// The slot in which a node sends its cold start frame, starting `now` (9.2.5).
pub(crate) fn cold_start_slot<'m>(
    medl: &Medl<'m>,
    (flag, round_slot): (Flag, RoundSlot),
    time: GlobalTime,
    now: Instant,
) -> Result<Tdma<'m>, ImageError> {
    let c_state = CState {
        time,
        dmc: None,
        mode: Mode::STARTUP,
        round_slot,
        membership: Membership::EMPTY.with(flag),
    };
    let entry = Tdma::entry_of(medl, &c_state)?;
    Ok(Tdma::new(
        medl,
        c_state,
        entry,
        now + medl.parameters().ratio.ticks(entry.action_time()),
    ))
}

/// Waits for a listen or startup timeout, or for the end of a sighted frame's transmission phase.
#[derive(Clone, Debug)]
pub(crate) struct Listener<'m> {
    due: Instant,
    /// The channels that have shown something other than a suitable frame.
    traffic: [bool; 2],
    pub(crate) sighting: Option<Sighting<'m>>,
    /// Whether the two channels' frames had different C-states.
    pub(crate) conflict: bool,
}

impl<'m> Listener<'m> {
    pub(crate) fn new(medl: &Medl<'_>, from: Instant, timeout: Macroticks) -> Self {
        Self {
            due: from + medl.parameters().ratio.ticks(timeout),
            traffic: [false; 2],
            sighting: None,
            conflict: false,
        }
    }

    /// A fresh listen timeout (8.1.2.1.2).
    pub(crate) fn listening(medl: &Medl<'_>, now: Instant) -> Self {
        Self::new(medl, now, medl.parameters().listen_timeout)
    }

    pub(crate) const fn due(&self) -> Instant {
        self.due
    }

    /// Takes a suitable frame on `channel`. Only a channel's first in the transmission phase counts.
    pub(crate) fn sight(&mut self, medl: &Medl<'_>, channel: Channel, seen: Sighting<'m>) {
        let Some(first) = &mut self.sighting else {
            let phase = medl
                .parameters()
                .ratio
                .ticks(seen.entry.transmission_phase());
            (self.due, self.sighting) = (seen.action_time + phase, Some(seen));
            return;
        };
        if channel.of(&first.frames).status.is_valid() {
            return;
        }
        self.conflict |= (first.c_state, first.cold_start) != (seen.c_state, seen.cold_start);
        // A cold start frame among the rejected ones is a Big Bang all the same.
        first.cold_start |= seen.cold_start;
        *channel.of_mut(&mut first.frames) = *channel.of(&seen.frames);
    }

    /// Takes other activity on `channel`. Returns whether the timeout should start again, which is
    /// when every connected channel has shown some: one bad channel must not prevent startup.
    pub(crate) fn is_disturbed_by(&mut self, medl: &Medl<'_>, channel: Channel) -> bool {
        *channel.of_mut(&mut self.traffic) = true;
        let shown = |channel: &Channel| {
            *channel.of(&self.traffic) || !*channel.of(&medl.parameters().channels)
        };
        self.sighting.is_none() && Channel::BOTH.iter().all(shown)
    }
}
