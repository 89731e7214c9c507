//! A node's driver: it makes the stack's events, and carries out its actions.

use rand::Rng;
use safe_time_layer::stack::{self, Action, Actions, SendToken};
use safe_time_layer::{ChannelState, ClockState, Delivery, Instant, Report, Step};

use super::bus::{Arrival, Tag};
use super::{Event, Run, Scene};
use crate::safe_time::host::{cycle, delivered};
use crate::safe_time::story;
use crate::safe_time::{BUSES, End, TICK, new_stack};
use crate::world::FaultKind;
use crate::{Oscillator, Time};

impl Scene<'_> {
    pub(crate) fn reading(&self, node: usize) -> Instant {
        self.nodes[node].oscillator.reading(self.now)
    }

    /// Sees to it that a timer event comes no later than the deadline. One that is too early only
    /// sets the next, which saves an event for every deadline that is put off.
    pub(super) fn arm(&mut self, node: usize) {
        let state = &self.nodes[node];
        let Some(deadline) = state
            .deadline
            .filter(|&deadline| state.armed.is_none_or(|armed| deadline < armed))
        else {
            return;
        };
        let at = state.oscillator.time_of(deadline).max(self.now) + self.lateness(node);
        let state = &mut self.nodes[node];
        state.armed = Some(deadline);
        state.generation = state.generation.wrapping_add(1);
        self.agenda.add(
            at,
            Event::Timer {
                node: node as u8,
                generation: state.generation,
            },
        );
    }

    pub(super) fn power_off(&mut self, node: usize) {
        let state = &mut self.nodes[node];
        (state.clock, state.error, state.since) = (None, None, self.now);
        (state.deadline, state.armed) = (None, None);
        state.life = state.life.wrapping_add(1);
        state.generation = state.generation.wrapping_add(1);
        state.queues.iter_mut().for_each(Vec::clear);
        for port in &mut state.ports {
            (port.state, port.closure, port.held) = (ChannelState::Closed, None, false);
            (port.backoff, port.watch) = Default::default();
            port.session += 1;
        }
        self.recorder.state(self.now, node, "off", None);
    }

    /// Carries out a step. `tag` goes with its first telegram; a delivery is handed back.
    #[inline]
    pub(super) fn carry_out<'s>(
        &mut self,
        node: usize,
        step: Step<Actions<'s>>,
        mut tag: Option<Tag>,
    ) -> Option<Delivery<'s>> {
        let was_isolated = self.nodes[node].clock.is_some_and(ClockState::is_isolated);
        let mut delivery = None;
        for action in step.actions {
            match action {
                Action::Transmit {
                    telegram, token, ..
                } => {
                    self.check_silence(node, was_isolated, telegram.command());
                    self.check_transmission(node, &telegram);
                    self.enqueue(node, &telegram, token, tag.take());
                }
                Action::Deliver(delivered) => delivery = Some(delivered),
                Action::Report(report) => self.follow(node, report),
                _ => {}
            }
        }
        self.nodes[node].deadline = step.deadline;
        self.arm(node);
        delivery
    }

    fn follow(&mut self, node: usize, report: Report) {
        self.news.push_back(report);
        self.cover(node, report);
        // Refused multicasts come with every frame, and change nothing.
        if !matches!(report, Report::Rejected { .. })
            && let Some(change) = story::change(self.design, node, report)
        {
            self.recorder.change(self.now, Some(node), change);
        }
        match report {
            Report::Clock {
                state: ClockState::ReferenceRunning,
                ..
            } => {}
            Report::Clock { state, cause, .. } => {
                let own = &mut self.nodes[node];
                (own.clock, own.since, own.error) =
                    (Some(state), self.now, cause.map(story::cause_name));
                match cause {
                    Some(cause) => {
                        let restart = Event::Restart {
                            node: node as u8,
                            life: own.life,
                        };
                        self.agenda
                            .add(self.now + self.world.restart.unwrap_or(Time::MAX), restart);
                        self.check_isolation(node, cause);
                    }
                    None => self.open_connections(node),
                }
            }
            Report::Channel {
                channel,
                state,
                closure,
                ..
            } => {
                let end = End {
                    node,
                    port: channel.0.into(),
                };
                if let Some(closure) = closure {
                    self.measure_detection(end);
                    self.check_closure(end, closure);
                }
                let (design, now) = (self.design, self.now);
                let port = self.port_mut(end);
                (port.state, port.since, port.closure) = (state, now, closure.or(port.closure));
                port.backoff.follow(design, end, now, state);
                port.session += 1;
                match state {
                    ChannelState::Running => {
                        port.watch.requests = 0;
                        self.start_messages(end);
                    }
                    ChannelState::Closed => self.retry(end),
                    _ => {}
                }
            }
            _ => return,
        }
        self.measure_startup();
    }
}

impl Run<'_, '_> {
    pub(super) fn power_on(&mut self, node: usize) {
        let scene = &mut self.scene;
        if scene.nodes[node].is_on() || scene.suffers(node, FaultKind::Crash) {
            return;
        }
        self.seat_host(node);
        let scene = &mut self.scene;
        let stack = new_stack(scene.design, node, scene.random.random());
        let state = &mut scene.nodes[node];
        state.oscillator = Oscillator::new(TICK, &scene.world.nodes[node], scene.now);
        (state.clock, state.since, state.started) =
            (Some(stack.clock_state()), scene.now, scene.now);
        state.deadline = stack.deadline();
        scene.recorder.state(
            scene.now,
            node,
            story::state_name(stack.clock_state()),
            None,
        );
        scene.arm(node);
        if stack.clock_state().has_time() {
            scene.open_connections(node);
        }
        self.stacks[node] = stack;
        self.call_host(node, |host, interface| host.power_on(interface));
        if self.stage.has(node) {
            self.cycle(node, cycle(self.scene.design, node));
        }
        self.serve_host(node);
    }

    pub(super) fn timer(&mut self, node: usize) {
        let now = self.scene.reading(node);
        self.scene.nodes[node].armed = None;
        if self.scene.nodes[node]
            .deadline
            .is_none_or(|deadline| now < deadline)
        {
            return self.scene.arm(node);
        }
        self.scene.carry_out(
            node,
            self.stacks[node].handle(now, stack::Event::Timer),
            None,
        );
        self.serve_host(node);
    }

    pub(super) fn sent(&mut self, node: usize, token: SendToken, at: Time) {
        let event = stack::Event::Sent {
            token,
            at: self.scene.nodes[node].oscillator.reading(at),
        };
        let now = self.scene.reading(node);
        self.scene
            .carry_out(node, self.stacks[node].handle(now, event), None);
        self.serve_host(node);
        let scene = &self.scene;
        let times = self
            .stacks
            .iter()
            .enumerate()
            .map(|(node, stack)| stack.time(scene.reading(node)));
        let times: Vec<_> = times.collect();
        self.scene.check_precision(&times);
    }

    pub(super) fn receive(&mut self, node: usize, arrival: &Arrival) {
        let (scene, frame) = (&mut self.scene, &*arrival.frame);
        let corrupted = arrival.corruption.map(|seed| frame.corrupted(seed));
        let (at, bytes) = (
            scene.nodes[node].oscillator.reading(arrival.at),
            corrupted.as_ref().unwrap_or(&frame.bytes),
        );
        let due = scene.nodes[node]
            .deadline
            .is_some_and(|due| due <= scene.reading(node));
        let demand = scene.demand(
            node,
            (frame.route, &frame.bytes, frame.tag.as_ref()),
            at,
            bytes,
            due,
        );
        let event = stack::Event::Received {
            at,
            bus: BUSES[usize::from(arrival.bus)],
            route: frame.route,
            bytes,
        };
        if let Some(delivery) = scene.carry_out(
            node,
            self.stacks[node].handle(scene.reading(node), event),
            None,
        ) {
            let end = End {
                node,
                port: delivery.channel.0.into(),
            };
            scene.check_delivery(end, delivery.data, frame.tag.as_ref(), arrival.at);
            if self.stage.has(node) && !scene.suffers(node, FaultKind::HostStall) {
                let output = delivered(scene.design, node, &delivery);
                scene.recorder.tell(scene.now, node, output);
            }
            if self.hosts[node].is_some() {
                let design = scene.design;
                let name = frame
                    .tag
                    .as_ref()
                    .map_or("", |tag| design.message_names.name(tag.message));
                // The delivery borrows the stack, which the host may look at.
                let data = delivery.data.to_vec();
                let owned = delivery.with_data(&data);
                self.call_host(node, |host, interface| {
                    host.deliver(interface, name, &owned)
                });
            }
        }
        self.scene.check_demand(demand);
        self.serve_host(node);
    }
}
