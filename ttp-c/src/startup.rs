//! Finding the cluster, or that there is none (AS6003 8.1, 9.2.4).

use ttp_core::{Instant, Ticks};
use ttp_frame::{
    CState, Channel, Flag, Frame, FrameKind, GlobalTime, Membership, Mode, ModeRequest, RoundSlot,
};
use ttp_medl::image::ImageError;
use ttp_medl::medl::{Entry, Macroticks, Medl};

use crate::status::Verdict;
use crate::tdma::Tdma;
use crate::{Activity, modes};

/// The instant `span` after `from`, by the nominal clock.
#[inline(never)] // One copy of the 64-bit arithmetic serves all of startup.
fn after(medl: &Medl<'_>, from: Instant, span: Macroticks) -> Instant {
    from + medl.parameters().ratio.ticks(span)
}

fn quarter_rounds(medl: &Medl<'_>, count: u32) -> Macroticks {
    Macroticks::new(medl.parameters().round.get().saturating_mul(count) / 4)
}

/// A suitable frame, and the slot that it shows the cluster to be in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sighting<'m> {
    pub(crate) c_state: CState,
    pub(crate) entry: Entry<'m>,
    pub(crate) action_time: Instant,
    /// The end of its transmission phase.
    ends: Instant,
    pub(crate) cold_start: bool,
    /// Whether the two channels' frames had different C-states.
    pub(crate) conflict: bool,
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
            ends: after(medl, action_time, entry.transmission_phase()),
            cold_start,
            conflict: false,
            frames,
        }))
    }

    /// The end of its round. Another cold start frame before that is no retry, but a rival's, who
    /// had begun before it could hear this one, or is deaf. To follow the rival would split the
    /// cluster, since nodes that have had their Big Bang follow this one.
    pub(crate) fn round_ends(&self, medl: &Medl<'_>) -> Instant {
        after(medl, self.action_time, medl.parameters().round)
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
        after(medl, now, entry.action_time()),
    ))
}

/// Tells a running cluster from one faulty node, by frames that cannot be integrated on.
///
/// A cluster has two frames within half a round, and a guardian keeps a lone node's a round apart.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traffic {
    /// For each channel, until when the next frame would follow closely, and a cluster may run.
    closely: [Instant; 2],
    running: [Instant; 2],
}

impl Traffic {
    pub(crate) const NONE: Self = Self {
        closely: [Instant::ZERO; 2],
        running: [Instant::ZERO; 2],
    };

    /// Takes a frame of that `shape`. Returns until when a cluster must be taken to run, which needs
    /// every connected channel: one bad channel must not prevent startup.
    pub(crate) fn hear(
        &mut self,
        medl: &Medl<'_>,
        activity: &Activity<'_>,
        shape: FrameKind,
    ) -> Instant {
        let (channel, at) = (activity.channel, activity.start);
        let closely = after(medl, at, quarter_rounds(medl, 3));
        // A cold start frame and its answer are a cluster, but two cold start frames are none.
        if at < core::mem::replace(channel.of_mut(&mut self.closely), closely)
            && shape != FrameKind::ColdStart
        {
            *channel.of_mut(&mut self.running) = after(medl, at, quarter_rounds(medl, 6));
        }
        match (medl.parameters().channels, self.running) {
            ([true, true], [zero, one]) => zero.min(one),
            _ => *channel.of(&self.running),
        }
    }
}

/// Waits for a listen or startup timeout, or for the end of a sighted frame's transmission phase.
#[derive(Clone, Debug)]
pub(crate) struct Listener<'m> {
    timeout: Instant,
    /// Whether the timeout has started again. It does so once, or one node could hold up all.
    restarted: bool,
    /// The channels that have shown something other than a suitable frame.
    disturbed: [bool; 2],
    traffic: Traffic,
    /// The end of the round of the cold start frame that it has discarded.
    pub(crate) round_ends: Instant,
    pub(crate) sighting: Option<Sighting<'m>>,
}

impl<'m> Listener<'m> {
    #[inline(never)]
    pub(crate) fn new(medl: &Medl<'_>, from: Instant, timeout: Macroticks) -> Self {
        Self {
            timeout: after(medl, from, timeout),
            restarted: false,
            disturbed: [false; 2],
            traffic: Traffic::NONE,
            round_ends: Instant::ZERO,
            sighting: None,
        }
    }

    /// A fresh listen timeout (8.1.2.1.2).
    pub(crate) fn listening(medl: &Medl<'_>, now: Instant) -> Self {
        Self::new(medl, now, medl.parameters().listen_timeout)
    }

    pub(crate) fn due(&self) -> Instant {
        self.sighting
            .as_ref()
            .map_or(self.timeout, |sighting| sighting.ends)
    }

    /// Leaves the senders of a collision time to try again (Fig. 24), unless it has done so before.
    /// One more try is enough for the sender of a clean frame with the `shape` of a cold start frame.
    pub(crate) fn restart(&mut self, medl: &Medl<'_>, now: Instant, shape: Option<FrameKind>) {
        let (from, pause) = match shape {
            Some(FrameKind::ColdStart) => (self.timeout, medl.parameters().cold_start_timeout()),
            _ => (now, medl.parameters().listen_timeout),
        };
        if !core::mem::replace(&mut self.restarted, true) {
            self.put_off(after(medl, from, pause));
        }
    }

    /// Every channel has been busy `since` then. No guardian allows a round of that, so its end is
    /// a new beginning for all nodes.
    pub(crate) fn wait_for_quiet(&mut self, medl: &Medl<'_>, now: Instant, since: Instant) {
        if now > after(medl, since, medl.parameters().round) && self.sighting.is_none() {
            *self = Self::listening(medl, now);
        }
        self.put_off(now + medl.parameters().cold_start_frame.ticks());
    }

    #[inline(never)]
    fn put_off(&mut self, until: Instant) {
        self.timeout = self.timeout.max(until);
    }

    /// Takes a suitable frame on `channel`. Only a channel's first in the transmission phase counts.
    pub(crate) fn sight(&mut self, medl: &Medl<'_>, channel: Channel, seen: Sighting<'m>) {
        if seen.cold_start && seen.action_time < self.round_ends {
            return;
        }
        let first = self.sighting.get_or_insert(seen);
        if channel.of(&first.frames).status.is_valid() {
            return;
        }
        first.conflict |= (first.c_state, first.cold_start) != (seen.c_state, seen.cold_start);
        // Either channel may be the one that is off, so they count alike, as they do later (7.2.1).
        let apart = seen.action_time.since(first.action_time);
        if apart <= medl.parameters().precision.ticks() {
            first.action_time += Ticks::new(apart.get() / 2);
        }
        // A cold start frame among the rejected ones is a Big Bang all the same.
        first.cold_start |= seen.cold_start;
        *channel.of_mut(&mut first.frames) = *channel.of(&seen.frames);
    }

    /// Takes a frame that it cannot integrate on, and keeps out of a cluster that sends such.
    pub(crate) fn overhear(&mut self, medl: &Medl<'_>, activity: &Activity<'_>, shape: FrameKind) {
        let until = self.traffic.hear(medl, activity, shape);
        self.put_off(until);
    }

    /// Takes other activity on `channel`. Returns whether every connected channel has shown some.
    pub(crate) fn is_disturbed_by(&mut self, medl: &Medl<'_>, channel: Channel) -> bool {
        *channel.of_mut(&mut self.disturbed) = true;
        let shown = |channel: &Channel| {
            *channel.of(&self.disturbed) || !*channel.of(&medl.parameters().channels)
        };
        self.sighting.is_none() && Channel::BOTH.iter().all(shown)
    }
}
