//! The guardian between one node's transmitters and the bus.

use ttp_core::{Instant, Machine, Step, Ticks};
use ttp_frame::{Channel, Flag, FrameKind};
use ttp_medl::medl::Medl;

use super::watch::Watch;
use super::{cold_start_allowance, margin};
use crate::role::Role;
use crate::startup::Traffic;
use crate::{Activity, CommandError, monitor};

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
    /// For hardware with one gate for both channels: at this instant the node began to transmit on
    /// some channel. A transmitter that is stuck on then costs the node both.
    TransmitterOn(Instant),
    /// For such hardware: the node has ceased to transmit on all channels.
    TransmitterOff,
    /// At this instant the node began to transmit on this channel.
    ChannelOn(Channel, Instant),
    /// The node has ceased to transmit on this channel.
    ChannelOff(Channel),
    /// The node sends under this flag from now on. The gates follow at once, which they must: it may
    /// send in this very slot. A role that the guardian's own MEDL does not permit is ignored.
    Role(Option<Flag>),
}

/// What the guardian does with its gates, which start closed. With a gate for each channel, take
/// any action as the sign to set each as [`LocalGuardian::is_open_on`] says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Action {
    /// Connect a transmitter to the bus.
    Open,
    /// Disconnect it.
    Close,
    /// Disconnect it, or keep it so, although the node transmits.
    Block,
}

#[derive(Clone, Copy, Debug)]
struct Gate {
    open: bool,
    transmitting: bool,
    /// When the cold start frame under way must end, and when the next may begin.
    cold_start_ends: Instant,
    next_cold_start: Instant,
}

/// Opens the bus only in its node's slot, up to the end of the transmission phase. Each channel has
/// a gate of its own. In a role that has rivals, the slot is the node's only while it holds the role,
/// or while the role is vacant and it is the node's turn.
///
/// Before there are slots, it lets a node that may cold start send one cold start frame per cold
/// start timeout. Like the node, it first listens for a running cluster, and keeps out of one that it
/// cannot follow. It never opens on a transmission that is already under way, so a transmitter that
/// babbles without pause is off the bus for good.
#[derive(Clone, Debug)]
pub struct LocalGuardian<'m> {
    watch: Watch<'m>,
    role: Option<Flag>,
    gates: [Gate; 2],
    traffic: Traffic,
    /// There are no cold starts before this. `None` until the first event.
    listening_until: Option<Instant>,
    deadline: Option<Instant>,
}

impl<'m> LocalGuardian<'m> {
    /// A guardian with its own copy of its node's MEDL.
    pub const fn new(medl: Medl<'m>) -> Self {
        let gate = Gate {
            open: false,
            transmitting: false,
            cold_start_ends: Instant::ZERO,
            next_cold_start: Instant::ZERO,
        };
        Self {
            role: medl.parameters().flag,
            watch: Watch::new(medl),
            gates: [gate; 2],
            traffic: Traffic::NONE,
            listening_until: None,
            deadline: Some(Instant::ZERO),
        }
    }

    /// Takes one event at `now`, in the guardian's own microticks.
    pub fn handle(&mut self, now: Instant, event: Event<'_>) -> Step<Option<Action>> {
        let parameters = *self.watch.monitor.medl().parameters();
        self.listening_until.get_or_insert_with(|| {
            let timeout = parameters.ratio.ticks(parameters.listen_timeout);
            now + (timeout - margin(&parameters, timeout))
        });
        let mut blocked = false;
        match event {
            Event::Timer if self.deadline.is_none_or(|deadline| now < deadline) => {
                return Step::new(None, self.deadline);
            }
            Event::Timer => self.watch.follow(now, monitor::Event::Timer),
            Event::Activity(activity) => self.hear(now, activity.until(now)),
            Event::TransmitterOn(at) => {
                blocked = self.switch_on(Channel::Zero, at.min(now));
                blocked |= self.switch_on(Channel::One, at.min(now));
            }
            Event::TransmitterOff => self
                .gates
                .iter_mut()
                .for_each(|gate| gate.transmitting = false),
            Event::ChannelOn(channel, at) => blocked = self.switch_on(channel, at.min(now)),
            Event::ChannelOff(channel) => channel.of_mut(&mut self.gates).transmitting = false,
            Event::Role(role) => drop(self.set_role(role)),
        }

        let turn = (parameters.takeover_turn, parameters.takeover_turns);
        let slot = self.watch.slot_for(|flag| Some(flag) == self.role, turn);
        let in_slot = slot.is_some_and(|tdma| now < tdma.due());
        let listening_until = self.listening_until.unwrap_or(now);
        let may_start = self.watch.monitor.tdma().is_none() && parameters.cold_start_slot.is_some();
        let (mut action, mut earliest) = (None, self.watch.monitor.deadline());
        for gate in &mut self.gates {
            let rearmed = gate.next_cold_start.max(listening_until);
            let allowed = in_slot || now < gate.cold_start_ends || may_start && now >= rearmed;
            let open = allowed && (gate.open || !gate.transmitting);
            if core::mem::replace(&mut gate.open, open) != open {
                action = Some(if open { Action::Open } else { Action::Close });
                blocked |= gate.transmitting;
            }
            let coming = [gate.cold_start_ends, rearmed]
                .into_iter()
                .filter(|at| now < *at);
            earliest = coming.chain(earliest).min();
        }
        self.deadline = earliest.map(|deadline| deadline.max(now + Ticks::ONE));
        Step::new(blocked.then_some(Action::Block).or(action), self.deadline)
    }

    /// The deadline of the latest step.
    pub const fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// Whether any gate is open.
    pub const fn is_open(&self) -> bool {
        self.gates[0].open || self.gates[1].open
    }

    /// Whether the gate of `channel` is open.
    pub const fn is_open_on(&self, channel: Channel) -> bool {
        channel.of(&self.gates).open
    }

    /// Follows the node into `role`, from the next event on. [`Event::Role`] acts at once.
    ///
    /// # Errors
    ///
    /// If the guardian's own MEDL does not permit the role.
    pub fn set_role(&mut self, role: Option<Flag>) -> Result<(), CommandError> {
        if !Role::is_permitted(self.watch.monitor.medl().parameters(), role) {
            return Err(CommandError::RoleNotPermitted);
        }
        self.role = role;
        Ok(())
    }

    fn hear(&mut self, now: Instant, activity: Activity<'_>) {
        let monitor = &self.watch.monitor;
        match activity.shape() {
            // A node must not move its slot along by sending cold start frames in it.
            Some(FrameKind::ColdStart) if self.watch.has_admitted() => return,
            None => {}
            Some(shape) => {
                let running_until = self.traffic.hear(monitor.medl(), &activity, shape);
                self.listening_until = self.listening_until.max(Some(running_until));
            }
        }
        self.watch.follow(now, monitor::Event::Activity(activity));
    }

    /// Returns whether a transmission has begun that the gate of `channel` stops.
    fn switch_on(&mut self, channel: Channel, at: Instant) -> bool {
        let (gate, monitor) = (channel.of_mut(&mut self.gates), &self.watch.monitor);
        let (parameters, begins) = (monitor.medl().parameters(), !gate.transmitting);
        gate.transmitting = true;
        if begins && gate.open && monitor.tdma().is_some() {
            self.watch.admitted = parameters.takeover_turn;
        } else if begins && gate.open && at >= gate.cold_start_ends {
            (gate.cold_start_ends, gate.next_cold_start) = cold_start_allowance(parameters, at);
        }
        begins && !gate.open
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
