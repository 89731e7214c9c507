//! One node for `ttp node`. A datagram is a packet in the capture layout.

use safe_time_layer::stack::{Action, Actions, Event, SendToken};
use safe_time_layer::{ChannelState, CommandError, DisconnectType, Instant, Report, Step};

use super::host::{Backoff, Order, connection_orders, delivered, outgoing};
use super::packet::Captured;
use super::story;
use super::{BUSES, Design, End, NodeStack, TICK, new_stack};
use crate::report::{Change, Details};
use crate::station::{Input, Output, Station, message_command};
use crate::{Diagnostic, Time};

pub(super) struct Live<'a> {
    stack: NodeStack,
    driver: Driver<'a>,
    started: bool,
}

/// What takes the stack's actions.
struct Driver<'a> {
    design: &'a Design,
    node: usize,
    /// The datagram whose send time the Reference Clock waits for.
    awaited: Option<(Vec<u8>, SendToken)>,
    /// For each port that this node is the master of, when to try to open it.
    attempts: Vec<Option<Time>>,
    backoffs: Vec<Backoff>,
    /// The ports that the host has closed.
    held: Vec<bool>,
}

fn instant(time: Time) -> Instant {
    Instant::from_ticks(time.picos() / TICK.picos())
}

impl Driver<'_> {
    fn plan_attempt(&mut self, port: usize, at: impl Fn(Time) -> Time) {
        let connection = self
            .design
            .mastered_by(End {
                node: self.node,
                port,
            })
            .filter(|_| !self.held[port]);
        self.attempts[port] =
            connection.map(|connection| at(connection.retry).max(self.backoffs[port].until));
    }

    fn open_connections(&mut self, now: Time) {
        (0..self.attempts.len()).for_each(|port| self.plan_attempt(port, |_| now));
    }

    fn carry_out(&mut self, now: Time, step: Step<Actions<'_>>, outputs: &mut Vec<Output>) {
        let design = self.design;
        for action in step.actions {
            match action {
                Action::Transmit {
                    telegram, token, ..
                } => {
                    let bytes = Captured {
                        route: telegram.route(),
                        retry: false,
                        telegram: &telegram.to_bytes(),
                    }
                    .to_bytes();
                    // Late is better than never: a gap closes the connection, and age is checked.
                    let send = |bus| Output::Send {
                        at: now,
                        latest: Time::MAX,
                        channel: bus as usize,
                        bytes: bytes.clone(),
                    };
                    outputs.extend(telegram.copies().map(send));
                    if let Some(token) = token {
                        self.awaited = Some((bytes, token));
                    }
                }
                Action::Deliver(delivery) => {
                    outputs.push(delivered(design, self.node, &delivery));
                }
                Action::Report(report) => {
                    match report {
                        Report::Clock {
                            state: safe_time_layer::ClockState::Synchronised,
                            ..
                        } => self.open_connections(now),
                        Report::Channel { channel, state, .. } => {
                            let (node, port) = (self.node, usize::from(channel.0));
                            self.backoffs[port].follow(design, End { node, port }, now, state);
                            self.attempts[port] = None;
                            if state == ChannelState::Closed {
                                self.plan_attempt(port, |retry| now + retry);
                            }
                        }
                        _ => {}
                    }
                    outputs.extend(story::change(design, self.node, report).map(Output::Change));
                }
                _ => {}
            }
        }
    }
}

impl<'a> Live<'a> {
    pub(super) fn new(design: &'a Design, node: usize, seed: u64) -> Self {
        let ports = design.nodes[node].ports.len();
        Self {
            stack: new_stack(design, node, (seed ^ seed >> 32) as u32),
            driver: Driver {
                design,
                node,
                awaited: None,
                attempts: vec![None; ports],
                backoffs: vec![Backoff::default(); ports],
                held: vec![false; ports],
            },
            started: false,
        }
    }

    fn connect_where_due(&mut self, now: Time, outputs: &mut Vec<Output>) {
        for port in 0..self.driver.attempts.len() {
            if self.driver.attempts[port]
                .take_if(|at| *at <= now)
                .is_some()
            {
                match self.stack.connect(
                    instant(now),
                    End {
                        node: self.driver.node,
                        port,
                    }
                    .channel(),
                ) {
                    Ok(step) => self.driver.carry_out(now, step, outputs),
                    Err(CommandError::Link(_)) => {
                        self.driver.plan_attempt(port, |retry| now + retry);
                    }
                    Err(_) => {}
                }
            }
        }
    }

    fn connection_command(
        &mut self,
        now: Time,
        command: &Details,
        outputs: &mut Vec<Output>,
    ) -> Result<(), Diagnostic> {
        let orders = connection_orders(self.driver.design, self.driver.node, command)?;
        // It is enough that one of several is open.
        let (mut closed, mut refusal) = (false, None);
        for order in orders {
            let (end, kind, text) = match order {
                Order::Disconnect { end, kind, text } => (end, kind, text),
                Order::Connect(end) => {
                    self.driver.held[end.port] = false;
                    self.driver.plan_attempt(end.port, |_| now);
                    continue;
                }
                Order::Send { .. } => continue,
            };
            match self
                .stack
                .disconnect(instant(now), end.channel(), kind, &text)
            {
                Ok(step) => {
                    self.driver.held[end.port] = true;
                    self.driver.carry_out(now, step, outputs);
                    closed = true;
                }
                Err(error) => refusal = Some(error),
            }
        }
        refusal
            .filter(|_| !closed)
            .map_or(Ok(()), |error| Err(Diagnostic::new(error.to_string())))
    }
}

impl Station for Live<'_> {
    fn handle(&mut self, now: Time, input: Input<'_>, outputs: &mut Vec<Output>) {
        if !std::mem::replace(&mut self.started, true) {
            let state = self.stack.clock_state();
            outputs.push(Output::Change(Change::State {
                state: story::state_name(state),
                error: None,
            }));
            if state.has_time() {
                self.driver.open_connections(now);
            }
        }
        let event = match input {
            Input::Datagram { at, channel, bytes } if channel < self.driver.design.bus.channels => {
                Captured::parse(bytes).map(|packet| Event::Received {
                    at: instant(at),
                    bus: BUSES[channel],
                    route: packet.route,
                    bytes: packet.telegram,
                })
            }
            Input::Sent { at, bytes, .. } => {
                let awaited = self.driver.awaited.take_if(|(awaited, _)| awaited == bytes);
                awaited.map(|(_, token)| Event::Sent {
                    token,
                    at: instant(at),
                })
            }
            _ => None,
        };
        self.driver.carry_out(
            now,
            self.stack
                .handle(instant(now), event.unwrap_or(Event::Timer)),
            outputs,
        );
        self.connect_where_due(now, outputs);
    }

    fn command(
        &mut self,
        now: Time,
        command: &Details,
        outputs: &mut Vec<Output>,
    ) -> Result<(), Diagnostic> {
        if command.contains_key("connect") || command.contains_key("disconnect") {
            self.connection_command(now, command, outputs)?;
        } else {
            let (design, (name, data)) = (self.driver.design, message_command(command)?);
            let from = design.messages[outgoing(design, self.driver.node, name, &data)?].from;
            let step = self
                .stack
                .send(instant(now), from.channel(), &data)
                .map_err(|error| Diagnostic::new(error.to_string()))?;
            self.driver.carry_out(now, step, outputs);
        }
        self.connect_where_due(now, outputs);
        Ok(())
    }

    fn stop(&mut self, now: Time, outputs: &mut Vec<Output>) {
        for port in 0..self.driver.held.len() {
            let channel = End {
                node: self.driver.node,
                port,
            }
            .channel();
            // It fails for what is not an open connection.
            if let Ok(step) =
                self.stack
                    .disconnect(instant(now), channel, DisconnectType::NonFinal, b"stopped")
            {
                self.driver.carry_out(now, step, outputs);
            }
        }
    }

    fn deadline(&self) -> Option<Time> {
        let stack = self
            .stack
            .deadline()
            .map(|deadline| TICK * deadline.ticks());
        self.driver
            .attempts
            .iter()
            .copied()
            .chain([stack])
            .flatten()
            .min()
    }
}
