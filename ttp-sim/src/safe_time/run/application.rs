//! The built-in host, which opens connections and sends messages, and the calls to a user's.

use std::cell::Cell;

use rand::Rng;
use safe_time_layer::{ChannelState, stack};

use super::{Event, Run, Scene, Tag};
use crate::Time;
use crate::safe_time::End;
use crate::safe_time::host::{Host, HostInterface, Order, pattern};
use crate::world::FaultKind;

impl Scene<'_> {
    pub(super) fn open_connections(&mut self, node: usize) {
        for connection in self
            .design
            .connections
            .iter()
            .filter(|connection| connection.master.node == node)
        {
            let end = connection.master;
            self.agenda.add(
                self.now,
                Event::Connect {
                    end,
                    session: self.port(end).session,
                },
            );
        }
    }

    pub(super) fn retry(&mut self, end: End) {
        if let Some(connection) = self.design.mastered_by(end) {
            self.agenda.add(
                (self.now + connection.retry).max(self.port(end).backoff.until),
                Event::Connect {
                    end,
                    session: self.port(end).session,
                },
            );
        }
    }

    pub(super) fn start_messages(&mut self, end: End) {
        for &message in &self.design.port(end).messages {
            let phase = self
                .random
                .random_range(0..self.design.messages[message].period.picos());
            self.agenda.add(
                self.now + Time::from_picos(phase),
                Event::Due {
                    message,
                    session: self.port(end).session,
                },
            );
        }
    }
}

impl Run<'_, '_> {
    pub(super) fn due(&mut self, message: usize, session: u32) {
        let (design, now) = (self.scene.design, self.scene.now);
        let node = design.messages[message].from.node;
        self.scene.agenda.add(
            now + design.messages[message].period,
            Event::Due { message, session },
        );
        if self.hosts[node].is_some() {
            self.call_host(node, |host, interface| {
                host.due(interface, design.message_names.name(message));
            });
        } else if !self.stage.has(node) && !self.scene.suffers(node, FaultKind::HostStall) {
            self.send(message, pattern(design, message, now));
        }
        self.serve_host(node);
    }

    fn send(&mut self, message: usize, data: Vec<u8>) {
        let scene = &mut self.scene;
        let end = scene.design.messages[message].from;
        let mut buffer = [0; stack::link::MAX_TELEGRAM];
        let handed = &mut buffer[..data.len()];
        handed.copy_from_slice(&data);
        if scene.suffers(end.node, FaultKind::WrongValue) {
            handed.iter_mut().for_each(|byte| *byte = !*byte);
        }
        // A refusal means that the channel is closing, which the host is about to hear.
        if let Ok(step) = self.stacks[end.node].send(scene.reading(end.node), end.channel(), handed)
        {
            scene.port_mut(end).sends += 1;
            scene.recorder.report.messages[message].sent += 1;
            let tag = Tag {
                message,
                serial: scene.port(end).sends,
                sent: scene.now,
                data,
                delivered: Cell::new(false),
            };
            scene.carry_out(end.node, step, Some(tag));
        }
    }

    pub(super) fn connect(&mut self, end: End) {
        self.try_to_connect(end);
        self.serve_host(end.node);
    }

    fn try_to_connect(&mut self, end: End) {
        let scene = &mut self.scene;
        if scene.port(end).held || scene.port(end).state != ChannelState::Closed {
            return;
        }
        if !scene.suffers(end.node, FaultKind::HostStall)
            && let Ok(step) = self.stacks[end.node].connect(scene.reading(end.node), end.channel())
        {
            scene.carry_out(end.node, step, None);
        } else {
            scene.retry(end);
        }
    }

    pub(super) fn call_host(
        &mut self,
        node: usize,
        call: impl FnOnce(&mut dyn Host, &mut HostInterface<'_>),
    ) {
        let scene = &self.scene;
        if let Some(host) = self.hosts[node]
            .as_deref_mut()
            .filter(|_| !scene.suffers(node, FaultKind::HostStall))
        {
            let stack = &self.stacks[node];
            let time = stack.time(scene.reading(node));
            call(
                host,
                &mut HostInterface {
                    design: scene.design,
                    node,
                    now: scene.now,
                    time,
                    stack,
                    orders: &mut self.orders,
                },
            );
        }
    }

    /// Carries out the host's orders and tells it the news, until neither leads to more.
    #[inline]
    pub(super) fn serve_host(&mut self, node: usize) {
        if self.hosts[node].is_none() {
            return self.scene.news.clear();
        }
        loop {
            for order in std::mem::take(&mut self.orders) {
                self.obey(node, order);
            }
            let Some(report) = self.scene.news.pop_front() else {
                return;
            };
            self.call_host(node, |host, interface| host.report(interface, report));
        }
    }

    pub(super) fn obey(&mut self, node: usize, order: Order) {
        let scene = &mut self.scene;
        match order {
            Order::Send { message, data } => self.send(message, data),
            Order::Connect(end) => {
                if std::mem::take(&mut scene.port_mut(end).held) {
                    scene.retry(end);
                }
            }
            Order::Disconnect { end, kind, text } => {
                scene.port_mut(end).held = scene.design.mastered_by(end).is_some();
                if let Ok(step) =
                    self.stacks[node].disconnect(scene.reading(node), end.channel(), kind, &text)
                {
                    scene.carry_out(node, step, None);
                }
            }
        }
    }
}
