//! The properties `containment` and `startup`: a sound node gets the cluster's service, and keeps it.

use std::fmt;

use ttp_c::{Controller, SlotReport, State};

use super::{Checker, Limit, Sent};
use crate::ttp_c::{Network, mode_number};
use crate::{Cluster, Recorder, Time};

/// The longest that a sound node may take to serve, once the cluster can start or be joined.
///
/// A try takes a listen timeout, which noise can restart once, and the cold start's round. It takes
/// three: one that collides, one for the Big Bang, and one that is answered. Then a node waits up to
/// two rounds for an explicit C-state, counts its correct slots, and waits for its turn.
pub(crate) fn startup_bound(network: &Network) -> Time {
    let (timing, round) = (network.schedule.timing(), network.round());
    let longest = |of: fn(&ttp_c::medl::Parameters) -> u32| {
        let nodes = 0..network.nodes().len();
        let each =
            nodes.map(|node| of(super::super::checked(network.schedule.image(node)).parameters()));
        u64::from(each.max().unwrap_or(0))
    };
    let cycles = (0..network.design().modes.len()).map(|mode| network.schedule.cycle(mode).len());
    let shared = timing.slots.iter().any(|slot| slot.nodes.len() > 1);
    let turn = cycles
        .max()
        .filter(|_| shared)
        .map_or(1, |slots| slots / timing.slots.len());
    let one_try = timing.macrotick * longest(|p| p.listen_timeout.get()) * 2 + round;
    let counting = longest(|p| p.min_integration_count.into()).div_ceil(2);
    // The global time's wrap can cost a rival one turn.
    let rivals = 2 * (longest(|p| p.takeover_turns.into()) - 1);
    one_try * 3 + round * (2 + counting + rivals + turn as u64)
}

#[derive(Clone, Copy, Debug, Default)]
struct Starter {
    /// Since when it has been owed a place in the cluster, and has had none for long.
    waiting: Option<Time>,
    /// Since when it has had one.
    served: Option<Time>,
    /// When it got power, until it has first been active.
    powered: Option<Time>,
    started: bool,
}

pub(super) struct Startup {
    bound: Time,
    /// It comes once a round, and whenever a node may have dropped out.
    pub(super) next_check: Time,
    nodes: Vec<Starter>,
    /// Since when two nodes that can start the cluster have had power.
    startable: Option<Time>,
    /// Since when faults have left no such pair, and no cluster.
    stranded: Option<Time>,
    /// The report's `startup`.
    pub(super) longest: Option<Time>,
}

impl Startup {
    pub(super) fn new(network: &Network) -> Self {
        Self {
            bound: startup_bound(network),
            next_check: Time::ZERO,
            nodes: vec![Starter::default(); network.nodes().len()],
            startable: None,
            stranded: None,
            longest: None,
        }
    }
}

impl Checker<'_> {
    fn harm(
        property: &'static str,
        at: Time,
        node: usize,
        limit: Option<Limit>,
        detail: fmt::Arguments<'_>,
        recorder: &mut Recorder<'_>,
    ) {
        match limit {
            Some(limit) => recorder.loss(at, node, limit.name(), detail),
            None => recorder.violation(at, property, detail),
        }
    }

    /// `node` has frozen with `error`, or ceased to send, and its host did not ask for that.
    pub(crate) fn stopped(
        &self,
        now: Time,
        node: usize,
        error: Option<&str>,
        recorder: &mut Recorder<'_>,
    ) {
        if self.truth.is_sound(node, now) {
            let how = error.map_or("loses its slot".to_owned(), |error| {
                format!("freezes ({error} error)")
            });
            let detail = format_args!("{} {how} through no fault of its own", self.name(node));
            Self::harm(
                "containment",
                now,
                node,
                self.truth.limit_for(node, now),
                detail,
                recorder,
            );
        }
    }

    /// Whether every trusted node must get the frame.
    pub(super) fn is_due(&self, sent: Sent, at: Time) -> bool {
        // A cold start frame is only for nodes that listen.
        sent.intact
            && !sent.cut
            && !sent.cold_start
            && self.truth.is_trusted(sent.node, at)
            && at >= self.truth.nodes[sent.node].mistimed
    }

    /// Judges a slot that `node` has not received, or in which its host was not shown `message`.
    pub(crate) fn check_arrival(
        &self,
        node: usize,
        at: Time,
        report: &SlotReport<'_>,
        message: Option<(usize, [bool; 2])>,
        recorder: &mut Recorder<'_>,
    ) {
        let owed = |node| self.truth.is_sound(node, at) && self.truth.is_trusted(node, at);
        let Some(sent) = self
            .sent_in(report, at)
            .filter(|sent| self.is_due(*sent, at))
        else {
            return;
        };
        let synchronised = self.truth.nodes[node]
            .state
            .is_some_and(State::is_synchronised);
        // Whoever loses a dispute over a whole frame stops, and is reported then.
        let disputed = self.truth.is_disturbed(at) && !report.status.has_data();
        if !synchronised || !owed(node) || !owed(sent.node) || disputed {
            return;
        }
        let (what, limit) = match message {
            Some((message, carried)) => {
                let cut_off =
                    (0..2).all(|channel| !carried[channel] || self.truth.is_at_fault(channel, at));
                (
                    self.network.design().message_names.name(message),
                    cut_off.then_some(Limit::OneChannel),
                )
            }
            None if report.status.has_data() => return,
            None => ("the frame", None),
        };
        let detail = format_args!(
            "{what} of {} does not reach {}",
            self.name(sent.node),
            self.name(node)
        );
        let of_the_bus = || {
            self.truth
                .limit_since(at)
                .filter(|_| self.truth.is_disturbed(at))
        };
        Self::harm(
            "containment",
            at,
            sent.node,
            limit.or_else(of_the_bus),
            detail,
            recorder,
        );
    }

    /// Whether `nodes` has one that cold starts and another that answers.
    fn can_start(&self, nodes: impl Iterator<Item = usize> + Clone) -> bool {
        let schedule = &self.network.schedule;
        let mut able = nodes.filter(|node| schedule.takes_part_in_startup(*node));
        able.clone().nth(1).is_some() && able.any(|node| schedule.may_cold_start(node))
    }

    pub(super) fn start_timing_startup(&mut self, now: Time, node: usize) {
        let starter = &mut self.startup.nodes[node];
        (starter.powered, starter.waiting) = ((!starter.started).then_some(now), None);
        let powered =
            (0..self.truth.nodes.len()).filter(|node| self.truth.nodes[*node].state.is_some());
        self.startup.startable = self
            .startup
            .startable
            .or_else(|| self.can_start(powered).then_some(now));
    }

    pub(super) fn stop_timing_startup(&mut self, now: Time, node: usize) {
        let (startup, has_slot) = (
            &mut self.startup,
            self.network.design().nodes[node].flag.is_some(),
        );
        let starter = &mut startup.nodes[node];
        starter.started = true;
        if let Some((powered, startable)) = starter
            .powered
            .take()
            .filter(|_| has_slot)
            .zip(startup.startable)
        {
            startup.longest = startup.longest.max(Some(now - powered.max(startable)));
        }
    }

    /// Whether it is time for [`check_service`](Self::check_service).
    #[inline]
    pub(crate) fn is_check_due(&self, now: Time) -> bool {
        now >= self.startup.next_check
    }

    /// Looks for sound nodes that have waited too long for their place. `wanted` says whose host has
    /// its controller on, or is about to restart it.
    pub(crate) fn check_service(
        &mut self,
        now: Time,
        controllers: &[&Controller<'_>],
        wanted: &[bool],
        recorder: &mut Recorder<'_>,
    ) {
        self.startup.next_check = now + self.truth.round;
        self.note_absent_masters(now);
        let willing =
            (0..wanted.len()).filter(|node| wanted[*node] && self.truth.is_able(*node, now));
        let running = self
            .truth
            .senders(now)
            .filter(|sent| !sent.cold_start)
            .count()
            >= 2;
        let possible = running || self.can_start(willing);
        let meant =
            (0..wanted.len()).filter(|node| wanted[*node] || !self.truth.is_sound(*node, now));
        let stranded =
            (!possible && self.can_start(meant)).then(|| self.startup.stranded.unwrap_or(now));
        self.startup.stranded = stranded.filter(|since| now - *since <= self.startup.bound);
        for (node, controller) in controllers.iter().enumerate() {
            let is_listening =
                controller.c_state().is_none() && wanted[node] && self.truth.is_sound(node, now);
            if stranded != self.startup.stranded && is_listening {
                let detail =
                    format_args!("{} has no node to start the cluster with", self.name(node));
                recorder.loss(now, node, Limit::NoStarter.name(), detail);
            }
            let mut starter = self.startup.nodes[node];
            let owed = possible && wanted[node] && self.truth.is_sound(node, now);
            starter.served = self
                .is_served(now, controller)
                .then(|| starter.served.unwrap_or(now));
            // A cluster that falls apart at its first clique check has not started.
            let settled = starter
                .served
                .is_some_and(|since| now - since >= self.truth.round * 2);
            starter.waiting = (owed && !settled).then(|| starter.waiting.unwrap_or(now));
            if let Some(since) = starter.waiting.filter(|_| starter.served.is_none()) {
                // No wait would mend these, so they are told at once.
                let hopeless = self
                    .hopeless(now, since, controllers)
                    .filter(|_| !controller.state().is_synchronised());
                // Each of the tries may end in a freeze, which the host ends in its own time.
                let bound = self.startup.bound + self.world.restart.unwrap_or_default() * 3;
                if now - since > bound || hopeless.is_some() {
                    let (name, state) = (self.name(node), controller.state().name());
                    let detail =
                        format_args!("{name} is still in {state} after {:.3}", now - since);
                    Self::harm(
                        "startup",
                        now,
                        node,
                        hopeless.or(self.truth.limit_since(since)),
                        detail,
                        recorder,
                    );
                    starter.waiting = None;
                }
            }
            self.startup.nodes[node] = starter;
        }
    }

    /// Whether a node is active, or is synchronised and has no slot to take.
    fn is_served(&self, now: Time, controller: &Controller<'_>) -> bool {
        let vacant = |mode, flag: ttp_c::Flag| {
            let mut sent = self.truth.sent_under(flag).filter(|sent| !sent.cold_start);
            self.network.has_turn(flag, mode)
                && sent.all(|sent| sent.start + self.truth.round * 2 < now)
        };
        controller.c_state().is_some_and(|c_state| {
            controller.state() == State::Active
                || !controller
                    .role()
                    .is_some_and(|flag| vacant(c_state.mode, flag))
        })
    }

    /// Why no node that has waited `since` can get in any more.
    fn hopeless(&self, now: Time, since: Time, controllers: &[&Controller<'_>]) -> Option<Limit> {
        let (network, round) = (self.network, self.truth.round);
        if now - since < round * 3 {
            return None;
        }
        let mut active = self
            .truth
            .senders(now)
            .filter_map(|sent| controllers[sent.node].c_state());
        let Some(c_state) = active.next() else {
            let spent = |(node, controller): (usize, &&Controller<'_>)| {
                !self.truth.is_able(node, now)
                    || !network.schedule.may_cold_start(node)
                    || controller.counters().cold_starts
                        >= controller.medl().parameters().max_cold_starts
            };
            let silent = self.truth.sent().all(|sent| sent.start + round * 3 < now);
            return (silent && controllers.iter().enumerate().all(spent))
                .then_some(Limit::ColdStartsSpent);
        };
        let cycle = network.schedule.cycle(mode_number(c_state.mode));
        let length = round * (cycle.len() / network.schedule.timing().slots.len() + 1) as u64;
        let shows_c_state = |frames: &ttp_medl::medl::compile::Frames| {
            let flag = frames
                .sender
                .and_then(|sender| network.design().nodes[sender].flag);
            let mut sent = flag
                .into_iter()
                .flat_map(|flag| self.truth.sent_under(flag));
            let mut channels = network.design().channels.iter();
            sent.any(|sent| sent.start + length > now && self.truth.is_trusted(sent.node, now))
                && channels.any(|c| {
                    frames.kind(*c).is_explicit() && !self.truth.is_at_fault(c.number(), now)
                })
        };
        (!cycle.iter().any(shows_c_state)).then_some(Limit::NoExplicitCState)
    }

    /// A precision that counts on several corrections a round needs master clocks for each.
    fn note_absent_masters(&mut self, now: Time) {
        let (design, timing) = (self.network.design(), self.network.schedule.timing());
        let drift = 2e-6 * (design.max_drift_ppm + f64::from(design.max_rate_correction.get()));
        let masters = design.nodes.iter().filter(|node| node.master_clock).count();
        if self.truth.round.scaled(4.0 * drift) > timing.precision
            && (1..masters - 1).contains(&self.truth.running_masters(now).count())
        {
            self.truth.apply(Limit::FewMasterClocks, now);
        }
    }
}
