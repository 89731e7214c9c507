//! The guardian between one node's transmitters and the bus.

use ttp_core::{Instant, Machine, Step, Ticks};
use ttp_frame::Flag;
use ttp_medl::medl::Medl;

use super::cold_start_allowance;
use crate::role::Role;
use crate::tdma::Phase;
use crate::{Activity, CommandError, Monitor, monitor};

/// One input to [`LocalGuardian::handle`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event<'a> {
    /// The deadline has come. The first one starts the guardian.
    Timer,
    /// Activity on the bus has ended. The node's own frames count too.
    Activity(Activity<'a>),
    /// At this instant the node began to transmit on some channel.
    TransmitterOn(Instant),
    /// The node has ceased to transmit on all channels.
    TransmitterOff,
}

/// What the guardian does with its gate, which starts closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Action {
    /// Connect the transmitters to the bus.
    Open,
    /// Disconnect them.
    Close,
    /// Disconnect them, or keep them so, although the node transmits.
    Block,
}

/// Opens the bus only in its node's slot, up to the end of the transmission phase.
///
/// Before there are slots, it lets a node that may cold start send one cold start frame per cold
/// start timeout. It never opens on a transmission that is already under way, so a node that
/// babbles without pause is off the bus for good.
#[derive(Clone, Debug)]
pub struct LocalGuardian<'m> {
    monitor: Monitor<'m>,
    role: Option<Flag>,
    open: bool,
    transmitting: bool,
    /// When the cold start frame under way must end.
    cold_start_ends: Option<Instant>,
    next_cold_start: Instant,
    deadline: Option<Instant>,
}

impl<'m> LocalGuardian<'m> {
    /// A guardian with its own copy of its node's MEDL.
    pub const fn new(medl: Medl<'m>) -> Self {
        Self {
            role: medl.parameters().flag,
            monitor: Monitor::new(medl),
            open: false,
            transmitting: false,
            cold_start_ends: None,
            next_cold_start: Instant::ZERO,
            deadline: Some(Instant::ZERO),
        }
    }

    /// Takes one event at `now`, in the guardian's own microticks.
    pub fn handle(&mut self, now: Instant, event: Event<'_>) -> Step<Option<Action>> {
        let mut blocked = false;
        match event {
            Event::Timer if self.deadline.is_none_or(|deadline| now < deadline) => {
                return Step::new(None, self.deadline);
            }
            Event::Timer => drop(self.monitor.handle(now, monitor::Event::Timer)),
            // A node must not move its slot along by sending cold start frames in it.
            Event::Activity(activity)
                if self.open && self.monitor.tdma().is_some() && activity.is_cold_start() => {}
            Event::Activity(activity) => {
                drop(self.monitor.handle(now, monitor::Event::Activity(activity)))
            }
            Event::TransmitterOn(_) if self.transmitting => {}
            Event::TransmitterOn(at) => {
                (self.transmitting, blocked) = (true, !self.open);
                if self.open && self.monitor.tdma().is_none() && self.cold_start_ends.is_none() {
                    let (end, next) =
                        cold_start_allowance(self.monitor.medl().parameters(), at.min(now));
                    (self.cold_start_ends, self.next_cold_start) = (Some(end), next);
                }
            }
            Event::TransmitterOff => self.transmitting = false,
        }
        self.cold_start_ends = self.cold_start_ends.filter(|end| now < *end);
        let open = self.is_allowed(now) && (self.open || !self.transmitting);
        let action = match (core::mem::replace(&mut self.open, open), open) {
            (false, true) => Some(Action::Open),
            (true, false) => Some(if self.transmitting {
                Action::Block
            } else {
                Action::Close
            }),
            _ => blocked.then_some(Action::Block),
        };
        let rearming = Some(self.next_cold_start).filter(|at| now < *at);
        let earliest = [self.monitor.deadline(), self.cold_start_ends, rearming]
            .into_iter()
            .flatten()
            .min();
        self.deadline = earliest.map(|deadline| deadline.max(now + Ticks::ONE));
        Step::new(action, self.deadline)
    }

    /// The deadline of the latest step.
    pub const fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// Whether the gate is open.
    pub const fn is_open(&self) -> bool {
        self.open
    }

    /// Follows the node into `role`, from the next event on.
    ///
    /// # Errors
    ///
    /// If the guardian's own MEDL does not permit the role.
    pub fn set_role(&mut self, role: Option<Flag>) -> Result<(), CommandError> {
        if !Role::is_permitted(self.monitor.medl().parameters(), role) {
            return Err(CommandError::RoleNotPermitted);
        }
        self.role = role;
        Ok(())
    }

    fn is_allowed(&self, now: Instant) -> bool {
        match self.monitor.tdma() {
            _ if self.cold_start_ends.is_some() => true,
            Some(tdma) => {
                tdma.phase == Phase::Transmission
                    && now < tdma.due()
                    && self.role.is_some()
                    && tdma.entry.sender() == self.role
            }
            None => {
                self.monitor.medl().parameters().cold_start_slot.is_some()
                    && now >= self.next_cold_start
            }
        }
    }
}

impl Machine for LocalGuardian<'_> {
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
