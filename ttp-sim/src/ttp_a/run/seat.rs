//! A system's host in a TTP/A node. A slave's host has an area as `ttp-driver` keeps it.

use ttp_a::{Bus, Handle, State, Status};

use super::{Happening, Run};
use crate::Diagnostic;
use crate::system::stage::{Address, Cue};
use crate::ttp_a::device::OwnedAction;
use crate::ttp_a::host::spoil;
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

    pub(super) fn attend(&mut self, node: usize) {
        let (now, wrong) = (self.now, self.has_fault(node, FaultKind::WrongValue));
        while !self.has_fault(node, FaultKind::HostStall)
            && let words = &self.hardware[node][usize::from(self.nodes[node].older)].words
            && let Some(device) = &mut self.nodes[node].device
            && let Some(cue) = self.stage.cue((node, now), words, None, &mut self.recorder)
        {
            let outcome = match cue {
                Cue::Wait(until) => return self.agenda.add(until, Happening::Host(node)),
                Cue::Send(message, mut data) => {
                    if wrong {
                        spoil(device.design.messages()[message].data_type, &mut data);
                    }
                    self.checkers.host_wrote(node, wrong, None);
                    device.write(message, &data).map_err(Diagnostic::new)
                }
                Cue::Withdraw(message, _) => device.withdraw(message).map_err(Diagnostic::new),
                Cue::Command(command) => device.command(&command),
                Cue::AnswerLifeSign => Ok(()),
            };
            self.recorder.commanded(now, node, outcome);
        }
    }
}
