//! The checkers that hold in every run.

use safe_time_layer::stack::link::TelegramKind;
use safe_time_layer::{ClockState, Constant, SafetyLevel, TimeStamp};

use crate::safe_time::End;
use crate::safe_time::run::{Scene, Tag};
use crate::world::{Fault, FaultKind};
use crate::{Offset, Time};

/// Three times are each cut to a millisecond, and the mean is rounded.
const ROUNDING: Time = Time::from_millis(2);

impl Scene<'_> {
    /// `integrity`, `sequence` and `age`: what reaches a host at SL2 or SL4 is what was sent, once,
    /// in order and in time. On an open connection nothing is skipped either.
    pub(crate) fn check_delivery(
        &mut self,
        end: End,
        data: &[u8],
        tag: Option<&Tag>,
        arrived: Time,
    ) {
        let (design, now) = (self.design, self.now);
        let port = design.port(end);
        let (safe, receiver) = (port.level != SafetyLevel::Sl0, design.names.name(end.node));
        let Some(tag) = tag else {
            if safe {
                self.recorder.violation(
                    now,
                    "integrity",
                    format_args!("{receiver} got data that no host sent"),
                );
            }
            return;
        };
        let name = design.message_names.name(tag.message);
        let from = design.messages[tag.message].from;
        let counts = &mut self.recorder.report.messages[tag.message];
        let intact = data == tag.data && port.source == Some(from);
        if intact {
            counts.delivered += u64::from(!tag.delivered.replace(true));
        } else {
            counts.wrong += 1;
        }
        let state = self.port_mut(end);
        let session = state.session;
        let previous = state.delivered.replace((tag.serial, session, now));
        if !safe {
            return;
        }

        if !intact {
            self.recorder.violation(
                now,
                "integrity",
                format_args!("{receiver} got a `{name}` that differs from what was sent"),
            );
        }
        if let Some((serial, earlier_session, _)) = previous {
            let unbroken = port.connection.is_some() && earlier_session == session;
            if tag.serial <= serial || (unbroken && tag.serial != serial + 1) {
                let detail = format_args!(
                    "{receiver} got `{name}` as send {} after send {serial}",
                    tag.serial
                );
                self.recorder.violation(now, "sequence", detail);
            }
        }
        let (age, tolerance) = (
            arrived - tag.sent,
            design.tolerance(from.node, end.node).max,
        );
        if age >= Time::from(tolerance) {
            let limit =
                Time::from(tolerance) + self.proven_error(from.node) + self.proven_error(end.node);
            // The tolerance counts the Reference Clock's milliseconds, which may be long ones.
            let limit = limit
                .scaled(1.0 / (1.0 + self.nodes[design.reference].oscillator.error(now).min(0.0)));
            if age > limit {
                let detail = format_args!(
                    "{receiver} got a `{name}` that was {age:.3} old; STTmax and the clocks allow {limit:.3}"
                );
                self.recorder.violation(now, "age", detail);
            }
        }
    }

    /// `isolation`: a node that isolates itself sends Disconnects in that step, and then nothing.
    pub(crate) fn check_silence(&mut self, node: usize, was_isolated: bool, command: u8) {
        let is_isolated = self.nodes[node].clock.is_some_and(ClockState::is_isolated);
        if was_isolated || (is_isolated && TelegramKind::of(command) != TelegramKind::Disconnect) {
            let detail = format_args!(
                "{} is isolated, and sent command {command:02X}h",
                self.design.names.name(node)
            );
            self.recorder.violation(self.now, "isolation", detail);
        }
    }

    /// `precision`: every clock that gives a time is within its proven error of the Reference
    /// Clock. `times` has what each node gives now.
    pub(crate) fn check_precision(&mut self, times: &[Option<TimeStamp>]) {
        let reference = self.design.reference;
        let truth = TimeStamp((self.reading(reference).ticks() / 1000) as u32);
        let (mut earliest, mut latest) = (i32::MAX, i32::MIN);
        for (node, time) in times.iter().enumerate() {
            let Some(time) =
                time.filter(|_| self.nodes[node].is_on() && !self.is_finding_out(node))
            else {
                continue;
            };
            let ahead = time.since(truth).0;
            (earliest, latest) = (earliest.min(ahead), latest.max(ahead));
            let deviation = Offset::from_picos(i64::from(ahead) * 1_000_000_000);
            self.recorder.trace.deviation(self.now, node, deviation);
            if deviation.magnitude() > ROUNDING && deviation.magnitude() > self.proven_error(node) {
                let (name, limit) = (self.design.names.name(node), self.proven_error(node));
                let detail = format_args!(
                    "{name} is {deviation} from the Reference Clock, and may be {limit:.3}"
                );
                self.recorder.violation(self.now, "precision", detail);
            }
        }
        let skew = Time::from_millis(if earliest < latest {
            latest.abs_diff(earliest).into()
        } else {
            0
        });
        self.recorder.report.max_skew = self.recorder.report.max_skew.max(skew);
    }

    /// Whether the node's clock or the Reference Clock has stepped so recently that the node need
    /// not know yet. A clock that steps back holds up its own timers too.
    fn is_finding_out(&self, node: usize) -> bool {
        let patience = || {
            self.design.constant(Constant::LocalClockMaxReSyncInterval)
                + self.design.sync_interval()
        };
        self.world.faults.iter().any(|fault| {
            let of_reference = fault.node == Some(self.design.reference);
            let stepped = match fault.kind {
                FaultKind::ClockJump if of_reference || fault.node == Some(node) => fault.at,
                FaultKind::Crash if of_reference => fault.end(),
                _ => return false,
            };
            (stepped..=stepped + patience() + fault.by.magnitude()).contains(&self.now)
        })
    }

    /// Whether `fault` can change the pairs of `node`'s Local Clock.
    pub(super) fn touches_clock(&self, fault: &Fault, node: usize) -> bool {
        match fault.kind {
            FaultKind::HostStall | FaultKind::WrongValue => false,
            FaultKind::Noise | FaultKind::Babble => true,
            FaultKind::ClockJump | FaultKind::Deaf if fault.node == Some(node) => true,
            _ => fault.node == Some(self.design.reference),
        }
    }

    /// How long a pair stays in the mean.
    pub(super) fn memory(&self) -> Time {
        self.design.sync_interval() * 17
            + self.design.constant(Constant::LocalClockMaxReSyncInterval)
    }

    /// The largest drift of `node` against the Reference Clock, over the pairs in its mean.
    pub(super) fn relative_drift(&self, node: usize) -> f64 {
        let drift = |at| {
            self.nodes[node].oscillator.error(at)
                - self.nodes[self.design.reference].oscillator.error(at)
        };
        drift(self.now)
            .abs()
            .max(drift(self.now - self.memory()).abs())
    }

    /// How far the node's time can be from the Reference Clock's while it counts as synchronised.
    ///
    /// Undisturbed, that is the drift over the age of its pairs. After a fault only the short-term
    /// check bounds it (SUBSET-056 7.4.3.5), and a pair may be of a later copy.
    fn proven_error(&self, node: usize) -> Time {
        let design = self.design;
        let disturbed = self.world.faults.iter().any(|fault| {
            self.touches_clock(fault, node)
                && (fault.at..=fault.end() + fault.by.magnitude() + self.memory())
                    .contains(&self.now)
        });
        if node == design.reference {
            return ROUNDING
                + Time::from_millis(design.nodes[node].correction.0.unsigned_abs().into());
        }
        let stretch = 1.0
            / (1.0
                + self.nodes[design.reference]
                    .oscillator
                    .error(self.now)
                    .min(0.0));
        let drift = self.memory().scaled(self.relative_drift(node) * stretch);
        let step = design.constant(Constant::MaxClockInaccuracyAfterAdjustFactor)
            + design.bus.token_rotation;
        // On two buses, a node that has just started may have missed the earlier copy for one of
        // its 16 pairs, and late drivers may hand over the later copy first.
        let mut copies = Time::ZERO;
        if design.bus.channels == 2 {
            copies = self.world.nodes[node]
                .lateness
                .max(self.world.nodes[design.reference].lateness)
                .min(design.bus.token_rotation);
            if self.now <= self.nodes[node].started + self.memory() {
                copies += design.bus.token_rotation / 16;
            }
        }
        ROUNDING + drift + copies + if disturbed { step } else { Time::ZERO }
    }
}

#[cfg(test)]
mod tests {
    //! Broken nodes, which no cluster file can describe.

    use super::*;
    use crate::report::Report;
    use crate::safe_time::run::Run;
    use crate::safe_time::{Network, new_stack};
    use crate::{Cluster, ClusterFile};

    fn network(sim: &str) -> Network {
        let text = format!(
            "protocol = 'safe-time'
            node = [{{ name = 'a' }}, {{ name = 'b' }}]
            connection = [{{ master = 'a', slave = 'b' }}]
            message = [{{ name = 'm', sender = 'a', receiver = 'b' }}]
            {sim}"
        );
        Network::new(&ClusterFile::parse("test", &text).unwrap()).unwrap()
    }

    fn play(broken: impl FnOnce(&mut Scene<'_>)) -> Report {
        let (network, mut trace) = (network(""), ());
        let mut scene = Scene::new(&network, network.world(), &mut trace);
        broken(&mut scene);
        scene.into_report()
    }

    #[test]
    fn a_node_that_leaves_isolation_without_a_restart_trips_the_isolation_checker() {
        let network =
            network("sim.fault = [{ kind = 'deaf', node = 'b', at = '15 s', until = '19 s' }]");
        for (broken, violated) in [(false, &[][..]), (true, &["isolation"])] {
            let mut trace = ();
            let mut run = Run::new(&network, network.world(), vec![None, None], &mut trace);
            run.advance(Time::from_secs(20));
            assert_eq!(run.stacks[1].clock_state(), ClockState::Isolated);
            if broken {
                // As if figure 9 had a way back to unSynchronised.
                run.stacks[1] = new_stack(&network.design, 1, 1);
            }
            assert_eq!(run.finish().violated(), violated);
        }
    }

    #[test]
    fn a_repeated_reordered_or_skipped_delivery_trips_the_sequence_checker() {
        for (serials, trips) in [
            ([1, 2], false),
            ([1, 1], true),
            ([2, 1], true),
            ([1, 3], true),
        ] {
            let report = play(|scene| {
                for serial in serials {
                    let tag = Tag {
                        message: 0,
                        serial,
                        sent: Time::ZERO,
                        data: vec![],
                        delivered: false.into(),
                    };
                    scene.check_delivery(End { node: 1, port: 0 }, &[], Some(&tag), Time::ZERO);
                }
            });
            assert_eq!(
                (report.violates("sequence"), report.is_clean()),
                (trips, !trips)
            );
        }
    }

    #[test]
    fn anything_but_the_first_disconnects_trips_the_isolation_checker() {
        for (was_isolated, command, trips) in [
            (false, 0x85, false),
            (false, 0x86, true),
            (true, 0x85, true),
        ] {
            let report = play(|scene| {
                scene.nodes[1].clock = Some(ClockState::Isolated);
                scene.check_silence(1, was_isolated, command);
            });
            assert_eq!(report.violates("isolation"), trips);
        }
    }
}
