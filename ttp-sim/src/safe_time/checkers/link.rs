//! `link`: each end of a connection handles errors as SUBSET-057 asks, and an STM tries again no
//! sooner than SUBSET-035 lets it.

use safe_time_layer::stack::link::{Telegram, TelegramKind};
use safe_time_layer::stack::{Route, Transmission};
use safe_time_layer::{ChannelState, Instant, SafetyLevel};

use crate::Time;
use crate::safe_time::run::{Scene, Tag};
use crate::safe_time::{End, TICK};

/// What the checker remembers of a port, since its node was powered on.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LinkWatch {
    /// When the latest corrupt telegram came, by the node's clock.
    corrupt: Option<Instant>,
    /// The Requests since the port last ran.
    pub(crate) requests: u32,
}

/// What a telegram that is about to arrive must do to its port.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Demand {
    /// It is the second corrupt one (5.2.5.8.4).
    Final(End),
    /// It is a copy of one that was delivered (9.3.1).
    StillRunning(End),
}

impl Scene<'_> {
    /// The port of `node` that is an end of a connection, and sends on `route`.
    fn end_of(&self, node: usize, route: Route) -> Option<End> {
        let mut ports = self.design.nodes[node].ports.iter();
        let port =
            ports.position(|port| port.connection.is_some() && port.outbound == Some(route))?;
        Some(End { node, port })
    }

    fn breach(&mut self, end: End, what: &str) {
        let (name, sap) = (self.design.names.name(end.node), self.design.port(end).sap);
        self.recorder.violation(
            self.now,
            "link",
            format_args!("on SAP {sap:02X}h, {name} {what}"),
        );
    }

    pub(crate) fn check_transmission(&mut self, node: usize, telegram: &Transmission<'_>) {
        let kind = TelegramKind::of(telegram.command());
        if !matches!(kind, TelegramKind::Data | TelegramKind::Idle)
            && let Some(end) = self.end_of(node, telegram.route())
            && let Some(what) = self.fault_in(end, kind, &telegram.to_bytes())
        {
            self.breach(end, what);
        }
    }

    fn fault_in(&mut self, end: End, kind: TelegramKind, bytes: &[u8]) -> Option<&'static str> {
        let (design, now) = (self.design, self.now);
        let port = self.port_mut(end);
        match (kind, bytes) {
            (TelegramKind::ConnectConfirm, _) if design.mastered_by(end).is_some() => {
                Some("is the master, and answers a Connect Request")
            }
            (TelegramKind::ConnectRequest, _) if end.node != design.reference => {
                port.watch.requests += 1;
                (port.watch.requests > 2 && now < port.since + Time::from_secs(10))
                    .then_some("has failed twice, and tries again within 10 s")
            }
            // Of the link layer's own reasons only these are final, and none at SL0 (5.2.5.6 to 5.2.5.8).
            (TelegramKind::Disconnect, &[_, _, new_set_up, reason @ 1..0x20, ..]) => {
                let (is_final, grave) = (new_set_up == 0, matches!(reason, 0x03 | 0x07));
                (is_final != grave || is_final && design.port(end).level == SafetyLevel::Sl0)
                    .then_some("sends a Disconnect whose type does not fit its reason")
            }
            _ => None,
        }
    }

    /// What `bytes` must do in `node`, to which `sent` was addressed. If a timer is `due`, that may
    /// close the connection first.
    pub(crate) fn demand(
        &mut self,
        node: usize,
        (route, sent, tag): (Route, &[u8], Option<&Tag>),
        at: Instant,
        bytes: &[u8],
        due: bool,
    ) -> Option<Demand> {
        let (design, end) = (self.design, self.end_of(node, route.reversed())?);
        let connection = &design.connections[design.port(end).connection?];
        let port = self.port_mut(end);
        if design.bus.channels == 2 {
            // The sequence byte tells a copy from a new telegram, if it is whole and has not wrapped.
            let (tag, (latest, ..)) = tag.zip(port.delivered)?;
            let is_copy = tag.delivered.get()
                && tag.sent > port.since
                && latest < tag.serial + 64
                && bytes[0] == sent[0];
            // Without a CRC, a spoilt command can make a set-up telegram of it.
            let is_plain = connection.level != SafetyLevel::Sl0 || bytes[1] == sent[1];
            return (is_copy && is_plain && !due && port.state == ChannelState::Running)
                .then_some(Demand::StillRunning(end));
        }
        let sample = match connection.level {
            SafetyLevel::Sl0 => return None,
            SafetyLevel::Sl2 => Time::from_millis(5_750),
            SafetyLevel::Sl4 => Time::from_micros(135),
        };
        // One that is intact under another number may be a straggler, for all that the port knows.
        if bytes == sent
            || Telegram::parse(connection.level.into(), bytes)
                .ok()?
                .sequence_by_crc(route)
                .is_some()
        {
            return None;
        }
        let gap = TICK * port.watch.corrupt.replace(at)?.ticks().abs_diff(at.ticks());
        (gap <= connection.bad_telegram_period.unwrap_or(sample)).then_some(Demand::Final(end))
    }

    pub(crate) fn check_demand(&mut self, demand: Option<Demand>) {
        match demand {
            Some(Demand::Final(end)) if self.port(end).state != ChannelState::Final => {
                self.breach(end, "is not final after a second corrupt telegram");
            }
            Some(Demand::StillRunning(end)) if self.port(end).state != ChannelState::Running => {
                self.breach(
                    end,
                    "closes the connection for the copy of a delivered telegram",
                );
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    //! Broken nodes, which no cluster file can describe.

    use super::*;
    use crate::safe_time::run::Run;
    use crate::safe_time::{Network, new_stack};
    use crate::{Cluster, ClusterFile};

    fn network(top: &str, connection: &str) -> Network {
        let text = format!(
            "protocol = 'safe-time'
            node = [{{ name = 'a' }}, {{ name = 'b' }}]
            connection = [{{ master = 'b', slave = 'a', safety_level = 2, {connection} }}]
            message = [{{ name = 'm', sender = 'b', receiver = 'a', period = '100 ms' }}]
            {top}"
        );
        Network::new(&ClusterFile::parse("test", &text).unwrap()).unwrap()
    }

    /// Whether `link` trips if node `a` has the stack of the design `built`.
    fn trips(network: &Network, built: &Network) -> bool {
        let mut trace = ();
        let mut run = Run::new(network, network.world(), vec![None, None], &mut trace);
        run.advance(Time::ZERO);
        run.stacks[0] = new_stack(&built.design, 0, 1);
        run.finish().violates("link")
    }

    #[test]
    fn a_node_that_forgets_a_corrupt_telegram_or_counts_a_copy_trips_the_link_checker() {
        let fault = |kind| {
            format!("sim.fault = [{{ kind = '{kind}', node = 'b', at = '15 s', until = '17 s' }}]")
        };
        let sound = network(&fault("corrupt"), "");
        assert!(!trips(&sound, &sound));
        assert!(trips(&sound, &network("", "bad_telegram_period = '1 ms'")));
        let sound = network(&format!("channels = 2\n{}", fault("duplicate")), "");
        assert!(!trips(&sound, &sound));
        let single = network("sim.duration = '1 s'", "");
        let dead = "{ kind = 'drop', node = 'b', channel = 1 }, { kind = 'duplicate', node = 'b', at = '15 s' }";
        assert!(trips(
            &network(&format!("channels = 2\nsim.fault = [{dead}]"), ""),
            &single
        ));
    }

    #[test]
    fn a_wrong_answer_reason_or_retry_trips_the_link_checker() {
        use TelegramKind::{ConnectConfirm, ConnectRequest, Disconnect};
        let (network, mut trace) = (network("", ""), ());
        let mut scene = Scene::new(&network, network.world(), &mut trace);
        let mut trips = |node, kind, body: [u8; 2]| {
            let bytes = [0, 0, body[0], body[1]];
            scene
                .fault_in(End { node, port: 0 }, kind, &bytes)
                .is_some()
        };
        assert_eq!(
            [0, 1].map(|node| trips(node, ConnectConfirm, [0; 2])),
            [false, true]
        );
        assert_eq!(
            [1; 3].map(|node| trips(node, ConnectRequest, [0; 2])),
            [false, false, true]
        );
        let disconnects = [[0, 0x03], [1, 0x02], [0, 0x22], [0, 0x02], [1, 0x07]];
        assert_eq!(
            disconnects.map(|body| trips(0, Disconnect, body)),
            [false, false, false, true, true]
        );
    }
}
