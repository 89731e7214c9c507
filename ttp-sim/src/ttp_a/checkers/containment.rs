//! The property `containment`: a sound master keeps the bus, and sound nodes' messages keep coming.
//!
//! Where the protocol cannot keep a fault from a sound node, that is a loss and no violation.

use ttp_a::{Bus, Profile};

use super::{Checkers, messages_in};
use crate::ttp_a::device::Device;
use crate::ttp_a::time;
use crate::world::{Fault, FaultKind};
use crate::{Recorder, Time};

impl<'a> Checkers<'a> {
    pub(in crate::ttp_a) fn fault_begins(&mut self, fault: &'a Fault) {
        // Two masters may be active together for twelve periods before one gives way.
        self.recent
            .retain(|other| other.end() >= fault.at - self.period * 20);
        self.recent.push(fault);
    }

    /// The faults that have touched the characters on `bus` since `from`.
    fn faults(&self, bus: Bus, from: Time) -> impl Iterator<Item = &Fault> + Clone {
        self.recent.iter().copied().filter(move |fault| {
            !matches!(fault.kind, FaultKind::HostStall | FaultKind::WrongValue)
                && fault.affects_channel(bus.index())
                && fault.end() >= from
        })
    }

    fn is_of_master(&self, fault: &Fault) -> bool {
        fault
            .node
            .is_some_and(|node| self.design.nodes()[node].is_master())
    }

    /// Whether `fault` puts characters outside their windows.
    fn is_out_of_turn(&self, fault: &Fault) -> bool {
        let half_cell = time(self.design.timing().bit_cells(1)) / 2;
        fault.kind == FaultKind::Babble || fault.by.magnitude() > half_cell
    }

    /// Whether `fault` may have a master claim a bus that is in use.
    fn misleads_master(&self, fault: &Fault) -> bool {
        matches!(fault.kind, FaultKind::Deaf | FaultKind::Drop) && self.is_of_master(fault)
    }

    /// Whether a master's buffered UART keeps it from hearing of a round in time.
    fn has_slow_master(&self) -> bool {
        let nodes = self.equipment.iter().zip(self.design.nodes());
        let longest = time(self.design.timing().slot()) * 2;
        nodes
            .filter(|(_, node)| node.is_master())
            .any(|(of, _)| of.batch > Some(longest))
    }

    /// The active master `node` gives way.
    pub(super) fn check_gave_way(
        &self,
        node: usize,
        bus: Bus,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let since = self.buses[bus.index()].crowded_since.unwrap_or(now);
        let faults = self.faults(bus, since - self.period * 5);
        let own = |fault: &Fault| fault.node == Some(node);
        // A flipped bit now and then leaves a master fit to run the bus.
        let unfit = |fault: &Fault| {
            own(fault) && !matches!(fault.kind, FaultKind::Corrupt | FaultKind::Crash)
        };
        if faults.clone().any(unfit) || self.equipment[node].batch.is_some() {
            return;
        }
        let garbling = self
            .faults(bus, now - self.period * 3)
            .filter(|fault| match fault.kind {
                FaultKind::Corrupt => self.is_of_master(fault),
                kind => {
                    kind == FaultKind::Noise
                        || self.is_out_of_turn(fault)
                        || self.misleads_master(fault)
                }
            });
        let first = garbling.clone().map(|fault| fault.at).min();
        let lasted = |first| {
            garbling
                .clone()
                .any(|fault| fault.end().min(now) - first >= self.period)
        };
        let name = self.name(node);
        let is_blind = |fault: &Fault| self.misleads_master(fault);
        // An echo cannot tell a master that it was deaf until just now.
        let unaware = |fault: &Fault| {
            is_blind(fault)
                && (!self.design.echo_required()
                    || fault.kind == FaultKind::Deaf && fault.end() <= now)
        };
        if faults.clone().any(unaware) || !self.design.echo_required() && self.has_slow_master() {
            let detail = format_args!(
                "{name} gives way to a master that did not know that it was deaf or mute"
            );
            recorder.loss(now, node, "deaf-master", detail);
        } else if first.is_some_and(lasted) && !garbling.clone().all(is_blind) {
            if !garbling.clone().all(own) {
                let detail = format_args!(
                    "{name} gives way, since the bus has been garbled for three periods"
                );
                recorder.loss(now, node, "garbled-bus", detail);
            }
        } else {
            let detail = format_args!("{name} is sound, and gives up bus {}", bus.index());
            recorder.violation(now, "containment", detail);
        }
    }

    /// `master` opens a periodic round. Its last one was a period ago, and brought every message
    /// that the one before did.
    pub(super) fn check_flow(
        &self,
        master: &Device<'_>,
        bus: Bus,
        now: Time,
        recorder: &mut Recorder<'_>,
    ) {
        let truth = &self.buses[bus.index()];
        let Some(last) = truth.periodic.filter(|last| {
            last.master == master.node && self.equipment[last.master].batch.is_none()
        }) else {
            return;
        };
        let faults = self.faults(bus, last.start - self.period * 2);
        // In the compact profile lateness adds up over the bytes that sender or receiver do not hear.
        let compact = self.design.timing().profile() == Profile::Compact;
        let strays = |fault: &Fault| {
            self.is_out_of_turn(fault)
                || self.misleads_master(fault)
                || compact && matches!(fault.kind, FaultKind::Drop | FaultKind::Deaf)
        };
        let skipped = now - last.start > self.period + self.period / 2;
        for message in messages_in(master.layout(bus).round(last.mode.unwrap_or(0), bus)) {
            let sender = self.design.messages()[message]
                .sender
                .unwrap_or(master.node);
            let received = &truth.received[message * self.nodes.len()..][..self.nodes.len()];
            for (receiver, at) in received.iter().enumerate() {
                let stopped = *at > last.start - self.period && (*at < last.start || skipped);
                let on_the_way = |fault: &Fault| {
                    fault
                        .node
                        .is_none_or(|node| [master.node, sender, receiver].contains(&node))
                };
                // The master stops a stale slave, to configure it again.
                let is_stale =
                    |node: usize| truth.stale[node].is_some_and(|at| at > last.start - self.period);
                if !stopped
                    || is_stale(sender)
                    || is_stale(receiver)
                    || faults.clone().any(on_the_way)
                {
                    continue;
                }
                let message = &self.messages[message].name;
                if faults.clone().any(strays) || self.has_slow_master() {
                    let name = self.name(sender);
                    let detail =
                        format_args!("{name} loses {message} to a node that sends out of turn");
                    recorder.loss(now, sender, "out-of-turn", detail);
                } else if (0..self.nodes.len()).any(is_stale) {
                    let name = self.name(sender);
                    let detail = format_args!(
                        "{name} loses {message} to a slave that follows another schedule"
                    );
                    recorder.loss(now, sender, "stale-slave", detail);
                } else {
                    let name = self.name(receiver);
                    recorder.violation(
                        now,
                        "containment",
                        format_args!("{name} misses {message}, with no fault on its way"),
                    );
                }
            }
        }
    }
}
