//! The guardian at the centre of one channel's star.

use ttp_core::{Instant, Machine, Step};
use ttp_frame::Channel;
use ttp_medl::medl::Medl;

use super::cold_start_allowance;
use super::watch::Watch;
use crate::startup::Sighting;
use crate::{Activity, monitor};

const PORTS: usize = 128;

/// The number of a node's link to the guardian: its position in the cluster file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Port(u8);

impl Port {
    /// The port with that number.
    pub const fn new(number: u8) -> Self {
        Self(number)
    }

    /// Its number.
    pub const fn get(self) -> u8 {
        self.0
    }
}

/// One input to [`CentralGuardian::handle`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event<'a> {
    /// The deadline has come.
    Timer,
    /// At this instant a port began to transmit.
    Start(Port, Instant),
    /// A port's transmission has ended, whether it was forwarded or not.
    Activity(Port, Activity<'a>),
}

/// What becomes of a transmission that has just begun.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Action {
    /// Repeat it to all ports.
    #[non_exhaustive]
    Forward {
        /// When its start goes out.
        at: Instant,
        /// When to cut it off.
        until: Instant,
    },
    /// No port gets any of it.
    Block,
}

/// Forwards one transmission a slot, from the slot's owner, to all receivers alike.
///
/// It holds a punctual frame for Π. One that is off by more than Π is retimed to be off by just Π,
/// and one that is off by more than ε is blocked. On a star ε is at least 2Π, and no receiver's
/// clock is more than Π from the guardian's, so what it forwards is inside every receive window.
/// Of a role's rivals it forwards the holder, and while the role is vacant the one whose turn it is.
/// Before there are slots, it forwards one cold start frame at a time, and for each port one per
/// cold start timeout.
#[derive(Clone, Debug)]
pub struct CentralGuardian<'m> {
    watch: Watch<'m>,
    /// The port that was forwarded last, and until when it has the channel.
    granted: Option<(Port, Instant)>,
    /// The port whose C-state it last took for that of a running cluster.
    leader: Option<Port>,
    next_cold_start: [Instant; PORTS],
}

impl<'m> CentralGuardian<'m> {
    /// The guardian of the one channel that `medl` has.
    pub const fn new(medl: Medl<'m>) -> Self {
        Self {
            watch: Watch::new(medl),
            granted: None,
            leader: None,
            next_cold_start: [Instant::ZERO; PORTS],
        }
    }

    /// Takes one event at `now`, in the guardian's own microticks.
    pub fn handle(&mut self, now: Instant, event: Event<'_>) -> Step<Option<Action>> {
        let heard = match event {
            Event::Activity(port, activity) if self.believes(port, &activity) => {
                monitor::Event::Activity(activity)
            }
            _ => monitor::Event::Timer,
        };
        self.watch.follow(now, heard);
        let Event::Start(port, at) = event else {
            return Step::new(None, self.deadline());
        };
        let grant = self.grant(port, at.min(now));
        self.granted = grant.map(|(_, until)| (port, until)).or(self.granted);
        let action = grant.map_or(Action::Block, |(at, until)| Action::Forward { at, until });
        Step::new(Some(action), self.deadline())
    }

    /// The deadline of the latest step.
    pub fn deadline(&self) -> Option<Instant> {
        self.watch.monitor.deadline()
    }

    /// It goes by what the nodes get too. Only to find a running cluster does it listen to all.
    fn believes(&mut self, port: Port, activity: &Activity<'_>) -> bool {
        let forwarded = self
            .granted
            .is_some_and(|(granted, until)| granted == port && activity.start < until);
        let medl = self.watch.monitor.medl();
        let flags = medl.port(port.0).unwrap_or_default();
        if self.watch.monitor.tdma().is_some() {
            // After joining a running cluster, it learns a role's holder from a frame that it blocks.
            let (turn, turns) = medl.port_turn(port.0);
            let claims = |flag| turns > 1 && flags.contains(flag) && activity.shape().is_some();
            let learns = self.watch.unknown_holder().is_some_and(claims);
            if learns {
                self.watch.admitted = turn;
            }
            // A port must not move the slots along by sending cold start frames in its own.
            return (forwarded || learns) && !activity.is_cold_start();
        }
        let own = |seen: &Sighting<'_>| {
            seen.entry
                .sender()
                .is_some_and(|sender| flags.contains(sender))
        };
        match Sighting::of(medl, activity).ok().flatten().filter(own) {
            Some(seen) if seen.cold_start => forwarded,
            // A cluster has other ports too. One alone could keep it from every cold start.
            Some(_) => self.leader.replace(port) != Some(port),
            None => false,
        }
    }

    fn grant(&mut self, port: Port, start: Instant) -> Option<(Instant, Instant)> {
        let medl = self.watch.monitor.medl();
        let (parameters, flags) = (medl.parameters(), medl.port(port.0)?);
        if flags.is_empty() || self.granted.is_some_and(|(_, until)| start < until) {
            return None;
        }
        let latency = parameters.precision.ticks();
        if self.watch.monitor.tdma().is_none() {
            let allowed = self
                .next_cold_start
                .get_mut(usize::from(port.0))
                .filter(|allowed| start >= **allowed)?;
            let (end, next) = cold_start_allowance(parameters, start);
            *allowed = next;
            return Some((start + latency, end + latency));
        }
        let channel = Channel::BOTH
            .into_iter()
            .find(|channel| *channel.of(&parameters.channels))?;
        let turn = medl.port_turn(port.0);
        let tdma = self.watch.slot_for(|flag| flags.contains(flag), turn)?;
        let (deviation, bound) = (
            tdma.deviation(medl, channel, start)?,
            parameters.precision.get() as i32,
        );
        let shift = deviation.min(bound).max(-bound) - deviation;
        let grant = (
            (start + latency).offset_by(shift.into()).max(start),
            tdma.due(),
        );
        self.watch.admitted = turn.0;
        Some(grant)
    }
}

impl Machine for CentralGuardian<'_> {
    type Event<'a> = Event<'a>;
    type Actions<'a>
        = Option<Action>
    where
        Self: 'a;

    fn timer<'a>() -> Event<'a> {
        Event::Timer
    }

    fn handle(&mut self, now: Instant, event: Event<'_>) -> Step<Option<Action>> {
        self.handle(now, event)
    }

    fn deadline(&self) -> Option<Instant> {
        self.deadline()
    }
}
