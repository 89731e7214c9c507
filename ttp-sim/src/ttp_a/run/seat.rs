//! A system's host in a TTP/A node. A slave's host has an area as `ttp-driver` keeps it.

use ttp_a::data::DataType;
use ttp_a::{Bus, Handle, State, Status};

use super::{Happening, Run};
use crate::Diagnostic;
use crate::system::stage::{Address, Cue};
use crate::ttp_a::device::OwnedAction;
use crate::ttp_a::{Design, time};
use crate::world::FaultKind;

fn handle(design: &Design, node: usize, message: usize) -> Option<Handle> {
    match design.nodes()[node].is_master() {
        true => design.handle(design.message_names().name(message)),
        false => design.port(node, message).map(Handle::from),
    }
}

impl Run<'_, '_, '_> {
    pub(super) fn seat_host(&mut self, node: usize) {
        let design = &self.network.design;
        let Some(device) = self.nodes[node]
            .device
            .as_ref()
            .filter(|_| self.stage.has(node))
        else {
            return;
        };
        let handles =
            (0..design.messages().len()).filter_map(|message| handle(design, node, message));
        let words = handles
            .map(|handle| handle.end() as usize)
            .fold(device.area.words(), usize::max);
        let address = |message| {
            (handle(design, node, message).filter(|_| device.sends(message))).map(Address::Area)
        };
        self.stage
            .power_on(node, words, address, &mut self.recorder);
    }

    pub(super) fn tell_host(&mut self, node: usize, bus: Bus, actions: &[OwnedAction]) {
        let (stalled, mut outputs) = (self.has_fault(node, FaultKind::HostStall), Vec::new());
        for action in actions {
            if !self.network.design.nodes()[node].is_master() {
                self.store(node, action);
            }
            if let Some(device) = self.nodes[node].device.as_mut().filter(|_| !stalled) {
                device.serve(bus, action, &mut outputs);
            }
            if matches!(
                action,
                OwnedAction::RoundEnded | OwnedAction::State(_) | OwnedAction::ControlError
            ) {
                self.stage.wake(node);
            }
        }
        (outputs.into_iter()).for_each(|output| self.recorder.tell(self.now, node, output));
        self.attend(node);
    }

    /// Keeps a slave's area. On two buses, a message that came on either stands for a period.
    fn store(&self, node: usize, action: &OwnedAction) {
        let (design, Some(area), Some(device)) = (
            &self.network.design,
            self.stage.area(node),
            &self.nodes[node].device,
        ) else {
            return;
        };
        let on_both = design.nodes()[node].buses == [true; 2];
        let stamp = if on_both {
            (self.now.nanos() / 1000) as u32
        } else {
            0
        };
        let period = time(design.timing().period()).nanos() / 1000;
        let mark = |message, status| {
            if let Some(handle) = handle(design, node, message).filter(|_| !device.sends(message))
                && let Ok(last) = area.read(handle, &mut [0; 256][..handle.bytes()])
                && (!on_both
                    || u64::from(stamp.wrapping_sub(last.stamp)) >= period
                    || device.state() == State::Unsynchronised)
            {
                _ = area.mark(handle, status);
            }
        };
        match action {
            OwnedAction::Received(message, bytes) => {
                handle(design, node, *message)
                    .map(|handle| area.write(handle, bytes, Status::Correct, stamp));
            }
            OwnedAction::Failed(message, error) => mark(*message, Status::from(*error)),
            OwnedAction::State(State::Unsynchronised) | OwnedAction::ControlError => {
                (0..design.messages().len()).for_each(|message| mark(message, Status::Missing));
            }
            _ => {}
        }
    }

    /// The fault `wrong-value` starts or ends. A user's host may not write again for a long time.
    pub(super) fn rewrite(&mut self, node: usize) {
        let wrong = self.has_fault(node, FaultKind::WrongValue);
        let Some(device) = &mut self.nodes[node].device else {
            return;
        };
        for (message, right) in device.meant.clone().iter().enumerate() {
            if right.is_some_and(|right| device.publish(message, &right, wrong).is_ok()) {
                self.checkers.host_wrote(node, wrong, None);
            }
        }
    }

    /// `message` has arrived somewhere. A slave sends F4h until its host has published a value, and
    /// the type `free` cannot tell that code from data.
    pub(super) fn check_published(&mut self, message: usize) {
        let design = &self.network.design;
        let of = &design.messages()[message];
        if let Some(sender) = of.sender.filter(|sender| self.stage.has(*sender))
            && of.data_type == DataType::Free
            && !self.has_fault(sender, FaultKind::HostStall)
            && (self.nodes[sender].device.as_ref())
                .is_some_and(|device| device.meant[message].is_none())
        {
            let (node, name) = (
                design.node_names().name(sender),
                design.message_names().name(message),
            );
            let detail = format_args!(
                "{node} sends F4h bytes as `{name}`, as its host has never published it"
            );
            self.recorder.violation(self.now, "unpublished", detail);
        }
    }

    pub(super) fn attend(&mut self, node: usize) {
        let (now, wrong) = (self.now, self.has_fault(node, FaultKind::WrongValue));
        while !self.has_fault(node, FaultKind::HostStall)
            && let words = &self.hardware[node][usize::from(self.nodes[node].older)].words
            && let Some(device) = &mut self.nodes[node].device
            && let Some(cue) = self.stage.cue((node, now), words, None, &mut self.recorder)
        {
            let outcome = match cue {
                Cue::Wait(until) => return self.agenda.add(until, Happening::Host(node)),
                Cue::Send(message, data) => {
                    self.checkers.host_wrote(node, wrong, None);
                    device.publish(message, &data, wrong)
                }
                Cue::Withdraw(message, _) => device.withdraw(message).map_err(Diagnostic::new),
                Cue::Command(command) => device.command(&command),
                Cue::AnswerLifeSign => Ok(()),
            };
            self.recorder.commanded(now, node, outcome);
        }
    }
}
