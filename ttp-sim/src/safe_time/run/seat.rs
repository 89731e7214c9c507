//! A system's host in a Safe Time node.

use safe_time_layer::ChannelState;

use super::{Event, Run};
use crate::Time;
use crate::safe_time::host::{Order, connection_orders};
use crate::system::stage::{Address, Cue};
use crate::world::FaultKind;

impl Run<'_, '_> {
    pub(super) fn seat_host(&mut self, node: usize) {
        let messages = &self.scene.design.messages;
        let address = |message: usize| {
            let from = messages[message].from;
            (from.node == node).then(|| Address::Channel(from.channel()))
        };
        self.stage
            .power_on(node, 0, address, &mut self.scene.recorder);
    }

    pub(super) fn cycle(&mut self, node: usize, period: Time) {
        let scene = &mut self.scene;
        let next = Event::Cycle {
            node: node as u8,
            life: scene.nodes[node].life,
            period,
        };
        scene.agenda.add(scene.now + period, next);
        self.stage.wake(node);
        self.attend(node);
    }

    pub(super) fn attend(&mut self, node: usize) {
        let (design, now) = (self.scene.design, self.scene.now);
        while self.scene.nodes[node].is_on()
            && !self.scene.suffers(node, FaultKind::HostStall)
            && let Some(cue) = self
                .stage
                .cue((node, now), &[], None, &mut self.scene.recorder)
        {
            match cue {
                Cue::Wait(until) => self.scene.agenda.add(until, Event::Host(node)),
                Cue::Send(message, data) => {
                    if self.scene.port(design.messages[message].from).state == ChannelState::Running
                    {
                        self.obey(node, Order::Send { message, data });
                    } else {
                        let name = design.message_names.name(message);
                        let error = format_args!("the channel of `{name}` is not running");
                        self.scene.recorder.refuse(now, node, error);
                    }
                }
                Cue::Command(command) => {
                    let orders = connection_orders(design, node, &command);
                    let outcome = orders
                        .map(|orders| orders.into_iter().for_each(|order| self.obey(node, order)));
                    self.scene.recorder.commanded(now, node, outcome);
                }
                Cue::Withdraw(..) | Cue::AnswerLifeSign => {}
            }
        }
        self.serve_host(node);
    }
}
