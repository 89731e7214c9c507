//! A system's host in a TTP/C node, and the life-sign.

use ttp_c::State;

use super::{Happening, Run};
use crate::report::Change;
use crate::system::stage::{Address, Cue};
use crate::world::FaultKind;
use crate::{Cluster, Time};

/// How a system's host has dealt with the life-sign since its power-on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Pulse {
    #[default]
    NeverAnswered,
    Answered,
    Asked,
    Missed,
}

impl Run<'_, '_> {
    pub(super) fn seat_host(&mut self, node: usize) {
        let area = &self.network.schedule.areas()[node];
        let address = |message| area.send(message).map(Address::Area);
        let words = self.nodes[node].words.len();
        self.stage
            .power_on(node, words, address, &mut self.recorder);
        self.attend(node);
    }

    /// The simulator answers the life-sign for every host but a system's.
    pub(super) fn wake_host(&mut self, node: usize) {
        if !self.stage.has(node) {
            return self.answer_life_sign(node);
        }
        self.stage.wake(node);
        self.attend(node);
    }

    fn answer_life_sign(&mut self, node: usize) {
        let controller = &mut self.nodes[node].controller;
        controller.set_host_life_sign(controller.life_sign().answer());
    }

    pub(super) fn attend(&mut self, number: usize) {
        let now = self.now;
        while let node = &mut self.nodes[number]
            && node.powered
            && let (words, c_state) = (node.words, node.controller.c_state().copied())
            && !self.suffers(number, FaultKind::HostStall)
            && let Some(cue) = self
                .stage
                .cue((number, now), words, c_state, &mut self.recorder)
        {
            match cue {
                Cue::Wait(until) => self.agenda.add(until, Happening::Host(number)),
                // A controller sends a message whatever its status.
                Cue::Send(message, data) | Cue::Withdraw(message, data) => {
                    let handle = self.network.schedule.areas()[number].send(message);
                    handle.map(|handle| self.nodes[number].cni.area().publish(handle, &data));
                }
                Cue::Command(command) => {
                    let outcome = self.with_interface(number, |_, host| host.command(&command));
                    self.recorder
                        .commanded(now, number, outcome.unwrap_or(Ok(())));
                }
                Cue::AnswerLifeSign => {
                    self.answer_life_sign(number);
                    self.nodes[number].pulse = Pulse::Answered;
                    self.checker.host_silent(number, self.nodes[number].unsent);
                }
            }
        }
    }

    /// The controller of a system's host has checked the life-sign, in `state`. A host may keep its
    /// node silent on purpose, but not by being late.
    pub(super) fn check_pulse(&mut self, node: usize, state: State) {
        let pulse = &mut self.nodes[node].pulse;
        if *pulse == Pulse::Answered {
            return *pulse = Pulse::Asked;
        }
        let is_first = *pulse == Pulse::Asked;
        if is_first {
            *pulse = Pulse::Missed;
        }
        self.checker.host_silent(node, true);
        if state != State::Active {
            return;
        }
        let name = self.network.nodes().name(node);
        if self.stage.is_about_to_answer(node) {
            let detail = format_args!("{name} loses its slot, as its host answers too late");
            self.recorder.violation(self.now, "life-sign", detail);
        } else if is_first {
            let change = Change::other("life-sign", "its host has not answered the life-sign");
            self.recorder.change(self.now, Some(node), change);
        }
    }

    /// A host that has had time to start must have answered once.
    pub(super) fn check_hosts(&mut self) {
        let (end, patience): (Time, _) = (self.recorder.report.duration, self.network.round() * 10);
        for (number, node) in self.nodes.iter().enumerate() {
            if self.stage.has(number)
                && (node.powered, node.pulse) == (true, Pulse::NeverAnswered)
                && node.powered_since + patience < end
                && !self.suffers(number, FaultKind::HostStall)
            {
                let name = self.network.nodes().name(number);
                let detail =
                    format_args!("{name} is silent, as its host never answers the life-sign");
                self.recorder
                    .violation(node.powered_since, "life-sign", detail);
            }
        }
    }
}
