//! A system's host in a TTP/C node, and the life-sign.

use ttp_c::State;

use super::{Happening, Run};
use crate::report::Change;
use crate::system::stage::{Address, Cue};
use crate::world::FaultKind;
use crate::{Cluster, Time};

/// How a system's host has dealt with the life-sign since its power-on.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pulse {
    /// Whether it has answered the present life-sign, and whether any.
    is_answered: bool,
    has_answered: bool,
    /// The first of the checks that it has failed since its latest answer.
    missed: Option<Time>,
    was_active: bool,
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
                    let pulse = &mut self.nodes[number].pulse;
                    (pulse.is_answered, pulse.has_answered, pulse.missed) = (true, true, None);
                    self.checker.host_silent(number, self.nodes[number].unsent);
                }
            }
        }
    }

    /// The controller of a system's host has checked the life-sign, in `state`. A host may keep its
    /// node silent on purpose, but not by being late.
    pub(super) fn check_pulse(&mut self, node: usize, state: State) {
        let pulse = &mut self.nodes[node].pulse;
        pulse.was_active |= state == State::Active;
        if std::mem::take(&mut pulse.is_answered) {
            return;
        }
        pulse.missed.get_or_insert(self.now);
        self.checker.host_silent(node, true);
        if state != State::Active {
            return;
        }
        let name = self.network.nodes().name(node);
        if self.stage.is_about_to_answer(node) {
            let detail = format_args!("{name} loses its slot, as its host answers too late");
            self.recorder.violation(self.now, "life-sign", detail);
        } else {
            let change = Change::other("life-sign", "its host has not answered the life-sign");
            self.recorder.change(self.now, Some(node), change);
        }
    }

    /// Explains each node that its host has kept silent for the last ten rounds of the run.
    pub(super) fn check_hosts(&mut self) {
        let (end, patience) = (self.recorder.report.duration, self.network.round() * 10);
        for (number, node) in self.nodes.iter().enumerate() {
            let is_running = node.powered && !self.suffers(number, FaultKind::HostStall);
            let Some(since) =
                (node.pulse.missed).filter(|since| is_running && *since + patience < end)
            else {
                continue;
            };
            let (name, recorder) = (self.network.nodes().name(number), &mut self.recorder);
            let mut violation = |cause| {
                recorder.violation(
                    since,
                    "life-sign",
                    format_args!("{name} is silent, as its host {cause}"),
                )
            };
            match (
                node.pulse.has_answered,
                self.stage.is_about_to_answer(number),
            ) {
                (false, false) => violation("never answers the life-sign"),
                (true, true) => violation("is in a turn that lasts to the end"),
                (false, true) => recorder.warn(number, "is still starting at the end of the run"),
                (true, false) if node.pulse.was_active => {}
                (true, false) => recorder.warn(
                    number,
                    "stops answering the life-sign before its node has joined",
                ),
            }
        }
    }
}
