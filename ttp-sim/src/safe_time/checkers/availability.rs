//! The checkers of a world with `expect_recovery`: nothing closes without a cause, and in the end
//! all runs again that the standards let run.

use safe_time_layer::{ChannelState, ClockState, Closure, Constant, LostSync, Reason};

use crate::Time;
use crate::safe_time::run::Scene;
use crate::world::{Fault, FaultKind};
use safe_time_layer::compile::{Connection, End};

/// A clock that drifts more against the Reference Clock is faulty. The long-term check allows
/// 0.1 %, less what rounding takes.
const SOUND_DRIFT: f64 = 900e-6;
/// So is one that steps by more. The long-term check allows 30 ms, less the drift.
const SOUND_JUMP: Time = Time::from_millis(10);
const MARGIN: Time = Time::from_secs(1);

impl Scene<'_> {
    fn has_faulty_clock(&self, node: usize) -> bool {
        let stepped = |fault: &Fault| {
            fault.kind == FaultKind::ClockJump
                && fault.node == Some(node)
                && fault.at <= self.now
                && fault.by.magnitude() > SOUND_JUMP
        };
        self.relative_drift(node) > SOUND_DRIFT || self.world.faults.iter().any(stepped)
    }

    /// `availability`: only a node with a faulty clock isolates itself.
    pub(crate) fn check_isolation(&mut self, node: usize, cause: LostSync) {
        if self.world.expect_recovery && !self.has_faulty_clock(node) {
            let detail = format_args!(
                "{} has a sound clock, and isolated itself: {cause}",
                self.design.names.name(node)
            );
            self.recorder.violation(self.now, "availability", detail);
        }
    }

    /// Whether the other bus makes up for all that `fault` takes.
    fn is_masked(&self, fault: &Fault) -> bool {
        let loses = matches!(
            fault.kind,
            FaultKind::Drop | FaultKind::Noise | FaultKind::Babble | FaultKind::Deaf
        );
        let near = |other: &Fault| {
            other.at <= fault.end() + MARGIN
                && fault.at <= other.end() + other.by.magnitude() + MARGIN
        };
        loses
            && self.design.bus.channels == 2
            && fault.channel.is_some()
            && !self
                .world
                .faults
                .iter()
                .any(|other| other.channel != fault.channel && near(other))
    }

    /// Whether something has happened that can close `connection` now, for this reason.
    fn has_cause(&self, connection: &Connection, reason: Reason) -> bool {
        let ends = [connection.master, connection.slave];
        // The longest that either layer takes to notice a loss.
        let slowest = match connection.idle_timeout {
            Time::ZERO => Time::MAX,
            // At SL0 a Run can be spoilt into a telegram that is ignored, with no gap in the numbers.
            _ if reason == Reason::MASTER_TIMEOUT || reason == Reason::SLAVE_TIMEOUT => {
                self.design.constant(Constant::ConnectionSetupTimeLimit) + MARGIN
            }
            idle => idle.max(connection.acknowledgement_timeout) + connection.retry + MARGIN,
        };
        let unready = |end: &End| {
            let node = &self.nodes[end.node];
            !node.clock.is_some_and(ClockState::has_time)
                || (reason == Reason::NOT_SYNCHRONISED && self.now <= node.since + MARGIN)
                || (self.now <= node.started + slowest && node.started > Time::ZERO)
                || self.port(*end).state == ChannelState::Final
                || self.has_faulty_clock(end.node)
        };
        let by_age = reason == Reason::STT_MIN || reason == Reason::STT_MAX;
        let explains = |fault: &Fault| {
            let lasts =
                |after| (fault.at..=fault.end() + fault.by.magnitude() + after).contains(&self.now);
            let on_link = match fault.kind {
                FaultKind::HostStall | FaultKind::WrongValue | FaultKind::ClockJump => false,
                FaultKind::Noise | FaultKind::Babble => true,
                _ => ends.iter().any(|end| fault.node == Some(end.node)),
            };
            (on_link && lasts(slowest) && !self.is_masked(fault))
                || (by_age
                    && ends.iter().any(|end| self.touches_clock(fault, end.node))
                    && lasts(self.memory()))
        };
        reason == Reason::APPLICATION
            || ends.iter().any(unready)
            || self.world.faults.iter().any(explains)
    }

    /// `availability`: no false disconnect.
    pub(crate) fn check_closure(&mut self, end: End, closure: Closure) {
        let design = self.design;
        if self.world.expect_recovery
            && let Some(connection) = design
                .port(end)
                .connection
                .map(|number| &design.connections[number])
            && !self.has_cause(connection, closure.reason)
        {
            let [master, slave] =
                [connection.master, connection.slave].map(|end| design.names.name(end.node));
            let detail = format_args!(
                "no fault explains why the connection of {master} and {slave} closed with {}",
                closure.reason
            );
            self.recorder.violation(self.now, "availability", detail);
        }
    }

    /// Whether the standards let the channel from `from` to `to` come back.
    fn can_recover(&self, from: End, to: End) -> bool {
        let sound = |end: End| {
            let port = self.port(end);
            self.nodes[end.node].is_on()
                && !self.has_faulty_clock(end.node)
                && port.state != ChannelState::Final
                && !port.held
        };
        let supervised = match self.design.port(from).connection {
            // Without idle supervision, an end can wait for ever for a peer that has gone.
            Some(number) => {
                self.design.connections[number].idle_timeout > Time::ZERO
                    || self.world.faults.is_empty()
            }
            // A sender that restarts counts from 0, and receivers wait for its old number.
            None => {
                self.nodes[from.node].life == 0
                    || self.nodes[to.node].started >= self.nodes[from.node].started
            }
        };
        sound(from) && sound(to) && supervised
    }

    /// `recovery`: at the end every sound clock has the time, and messages flow on every channel
    /// that can recover.
    pub(crate) fn check_recovery(&mut self) {
        if !self.world.expect_recovery {
            return;
        }
        let (design, now) = (self.design, self.now);
        for (node, name) in design.names.iter().enumerate() {
            if self.nodes[node]
                .clock
                .is_some_and(|clock| !clock.has_time())
                && !self.has_faulty_clock(node)
            {
                self.recorder.violation(
                    now,
                    "recovery",
                    format_args!("{name} has no Reference Time at the end"),
                );
            }
        }

        for from in design.ends() {
            let period = design
                .port(from)
                .messages
                .iter()
                .map(|&message| design.messages[message].period)
                .min();
            for &to in design
                .port(from)
                .listeners
                .iter()
                .filter(|&&to| self.can_recover(from, to))
                .collect::<Vec<_>>()
            {
                let (sending, receiving) = (self.port(from), self.port(to));
                let last = receiving
                    .delivered
                    .map_or(Time::ZERO, |(.., at)| at)
                    .max(receiving.since)
                    .max(sending.since);
                let problem = if receiving.state != ChannelState::Running {
                    "is not running"
                } else if period.is_some_and(|period| last + period + MARGIN < now) {
                    "delivers nothing"
                } else {
                    continue;
                };
                let [sender, receiver] = [from, to].map(|end| design.names.name(end.node));
                self.recorder.violation(
                    now,
                    "recovery",
                    format_args!("the channel from {sender} to {receiver} {problem} at the end"),
                );
            }
        }
    }
}
