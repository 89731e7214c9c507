//! The driver of one simulated controller.

use rand::Rng;
use ttp_c::guardian::local;
use ttp_c::{
    Action, Channel, Cni, CniError, Controller, Event, Instant, MAX_FRAME_BYTES, MessageArea,
    State, Word,
};

use super::application::{Application, Sending};
use super::bus::Signal;
use super::guardians::Guard;
use super::seat::Pulse;
use super::{Alarm, Happening, Run};
use crate::report::Change;
use crate::ttp_c::station::deliver;
use crate::ttp_c::{Network, SlotEnd};
use crate::world::{FaultKind, World};
use crate::{Cluster, Oscillator, Time};

const TRANSITIONS: [&str; 11] = [
    "transition 1",
    "transition 2",
    "transition 3",
    "transition 4",
    "transition 5",
    "transition 6",
    "transition 7",
    "transition 8",
    "transition 9",
    "transition 10",
    "transition 11",
];

pub(super) struct Node<'a> {
    number: usize,
    pub(super) powered: bool,
    pub(super) powered_since: Time,
    /// Its host has switched its controller off.
    pub(super) switched_off: bool,
    /// Counts its losses of power.
    pub(super) life: u32,
    pub(super) oscillator: Oscillator,
    pub(super) controller: Controller<'a>,
    pub(super) words: &'a [Word],
    pub(super) cni: Cni<'a>,
    pub(super) alarm: Alarm,
    pub(super) application: Application,
    pub(super) guard: Option<Guard<'a>>,
    pub(super) pulse: Pulse,
    /// Its latest frame was not sent, for want of a message.
    pub(super) unsent: bool,
    crossed: bool,
}

impl<'a> Node<'a> {
    pub(super) fn new(
        network: &'a Network,
        world: &World,
        number: usize,
        words: &'a [Word],
    ) -> Self {
        let (medl, fitting) = (network.medl(number), &network.fittings[number]);
        let mut controller = Controller::new(medl);
        controller.set_time_startup(fitting.time_startup);
        Self {
            number,
            powered: false,
            powered_since: Time::ZERO,
            switched_off: false,
            life: 0,
            oscillator: Oscillator::new(
                network.design().nodes[number].period,
                &world.nodes[number],
                Time::ZERO,
            ),
            controller,
            words,
            cni: Cni::new(&medl, MessageArea::new(words))
                .expect("the area was sized from the MEDL"),
            alarm: Alarm::default(),
            application: Application::new(network, world, number),
            guard: None,
            pulse: Pulse::default(),
            unsent: false,
            crossed: fitting.crossed_channels,
        }
    }

    pub(super) fn power_on(&mut self, network: &'a Network, world: &World, now: Time) {
        self.words
            .iter()
            .for_each(|word| word.store(0, std::sync::atomic::Ordering::Relaxed));
        let oscillator = Oscillator::new(
            network.design().nodes[self.number].period,
            &world.nodes[self.number],
            now,
        );
        *self = Self {
            powered: true,
            powered_since: now,
            life: self.life,
            alarm: self.alarm,
            oscillator,
            ..Self::new(network, world, self.number, self.words)
        };
    }

    pub(super) fn power_off(&mut self) {
        (self.powered, self.life, self.guard) = (false, self.life + 1, None);
        self.alarm.set(None);
    }

    /// Between the controller's channels and the cables, in either direction.
    #[inline]
    pub(super) fn plug(&self, channel: Channel) -> Channel {
        if self.crossed {
            channel.other()
        } else {
            channel
        }
    }
}

impl Run<'_, '_> {
    pub(super) fn timer(&mut self, number: usize) {
        if self.bus.is_quiet(self.now) {
            return self.handle(number, Event::Timer);
        }
        let node = &self.nodes[number];
        let busy = Channel::BOTH.map(|channel| {
            let since = self.bus.busy_since(node.plug(channel), number, self.now)?;
            (!self.is_deaf(number, node.plug(channel))).then(|| node.oscillator.reading(since))
        });
        self.handle(
            number,
            if busy == [None; 2] {
                Event::Timer
            } else {
                Event::TimerWhileBusy(busy)
            },
        );
    }

    pub(super) fn is_deaf(&self, node: usize, channel: Channel) -> bool {
        self.faults_of(node, FaultKind::Deaf)
            .any(|fault| fault.affects_channel(channel.number()))
    }

    #[inline]
    pub(super) fn set_alarm(&mut self, node: usize, deadline: Option<Instant>) {
        if let Some((deadline, ticket)) = self.nodes[node].alarm.set(deadline) {
            let mut at = self.nodes[node].oscillator.time_of(deadline).max(self.now);
            let lateness = self.world.nodes[node].lateness;
            // A driver that finds work overdue is awake, and has been late already.
            if lateness > Time::ZERO && at > self.now + self.network.design().nodes[node].microtick
            {
                at += Time::from_picos(self.random.random_range(0..=lateness.picos()));
            }
            self.agenda.add(at, Happening::Timer { node, ticket });
        }
    }

    /// Gives `event` to a controller and carries out its actions.
    pub(super) fn handle(&mut self, number: usize, event: Event<'_>) {
        let (now, network) = (self.now, self.network);
        let node = &mut self.nodes[number];
        let (crossed, mut state) = (node.crossed, node.controller.state());
        let step = node.controller.handle(node.oscillator.reading(now), event);
        let (mut actions, deadline, mut failed) = (step.actions, step.deadline, false);
        let mut next = actions.next();
        if let Some(frame @ Action::Frame(_)) = &next {
            failed = node.cni.update(frame).is_err();
            next = actions.next();
        }
        // Two calls in three bring no more than that.
        if next.is_none() && !failed {
            return self.set_alarm(number, deadline);
        }
        let suffers = |kind| {
            (self.faults.iter()).any(|fault| fault.kind == kind && fault.node == Some(number))
        };
        let (stalled, wrong) = (
            suffers(FaultKind::HostStall),
            suffers(FaultKind::WrongValue),
        );
        let (seated, hosted) = (self.stage.has(number), self.hosts[number].is_some());
        let (before, mut unsent) = (state, false);
        let (mut slot, mut frames, mut error) = (None, [None, None], None);
        let (mut froze, mut stopped) = (false, None);
        let (mut life_sign, mut timeout, mut role) = (false, false, None);
        while let Some(action) = next {
            next = actions.next();
            failed |= node.cni.update(&action).is_err();
            let recorder = &mut self.recorder;
            match action {
                Action::Frame(_) => {}
                Action::Slot(report) => {
                    let action_time = node.oscillator.time_of(report.action_time);
                    self.checker
                        .slot(now, number, action_time, report, recorder);
                    if self.checker.is_current(number, now)
                        && let missing @ Some(_) = self.ledger.received(
                            now,
                            (number, state),
                            report,
                            node.cni.area(),
                            recorder,
                        )
                    {
                        self.checker
                            .check_arrival(number, action_time, report, missing, recorder);
                    }
                    if seated && !stalled {
                        let mut outputs = Vec::new();
                        deliver(network, number, report, node.cni.area(), &mut outputs);
                        (outputs.into_iter()).for_each(|output| recorder.tell(now, number, output));
                    }
                    if hosted || seated || node.application.is_watchful() {
                        let sender = report.entry.sender().and_then(|flag| network.owner(flag));
                        slot = Some((
                            SlotEnd {
                                c_state: report.c_state,
                                sender,
                                status: report.status,
                                sent: report.sent,
                            },
                            action_time,
                        ));
                    }
                }
                Action::Send(transmission) => {
                    let sending = Sending {
                        network,
                        node: number,
                        c_state: transmission.c_state(),
                        area: node.cni.area(),
                    };
                    if hosted {
                        sending.warn_of_unpublished(recorder);
                    }
                    let right = if wrong && (hosted || seated) {
                        sending.spoil()
                    } else {
                        Vec::new()
                    };
                    if !(hosted || seated || stalled) {
                        Application::publish(
                            network,
                            number,
                            transmission.c_state(),
                            wrong,
                            node.cni.area(),
                        );
                    }
                    let mut buffers = [[0; MAX_FRAME_BYTES]; 2];
                    let assembled = node.cni.assemble(&transmission, &mut buffers);
                    match assembled {
                        Ok(_) => self.ledger.sent(
                            now,
                            number,
                            transmission.c_state(),
                            wrong,
                            node.cni.area(),
                        ),
                        Err(CniError::Unpublished(handle)) if seated => {
                            // A host that is stalled from the start has had no chance.
                            if !stalled {
                                sending.report_unpublished(now, handle, recorder);
                            }
                            unsent = true;
                        }
                        Err(_) => failed = true,
                    }
                    sending.restore(right);
                    node.unsent = unsent;
                    for frame in assembled.into_iter().flatten() {
                        let start = node.oscillator.time_of(frame.at).max(now);
                        let length = network
                            .design()
                            .frame_duration(frame.bytes.len())
                            .scaled(1.0 / (1.0 + node.oscillator.error(now)));
                        frames[frame.channel.number()] = Some(Signal {
                            channel: if crossed {
                                frame.channel.other()
                            } else {
                                frame.channel
                            },
                            origin: Some(number),
                            place: network.wiring.place(network.design(), number),
                            start,
                            end: start + length,
                            lag: Time::ZERO,
                            audience: !0,
                            uplink: false,
                            bytes: self.bus.buffer(frame.bytes),
                            levels: Vec::new(),
                            garbled: false,
                        });
                        if let Some(flag) = transmission.entry().sender() {
                            self.checker
                                .sent(now, number, flag, start..start + length, recorder);
                        }
                    }
                }
                Action::LifeSign(_) => life_sign = true,
                Action::Timeout => timeout = true,
                Action::Error(raised) => {
                    error = Some(raised.name());
                    recorder.reach(raised.name());
                }
                Action::State(transition) => {
                    (state, froze) = (transition.to, transition.to == State::Freeze);
                    // Transition 8 with an error follows a request that the host should not have made.
                    if transition.number == 4 || transition.number == 8 && error.is_none() {
                        stopped = Some(error);
                    }
                    recorder.reach(TRANSITIONS[usize::from(transition.number) - 1]);
                    recorder.state(now, number, state.name(), error.take());
                    self.checker.entered(now, number, state);
                }
                Action::Membership(membership) => {
                    recorder.change(
                        now,
                        Some(number),
                        Change::Membership {
                            membership: network.member_names(membership),
                        },
                    );
                }
                Action::Mode(mode) => recorder.change(
                    now,
                    Some(number),
                    Change::Mode {
                        mode: network.mode_name(mode),
                    },
                ),
                Action::Role(flag) => {
                    role = Some(flag);
                    let owner = flag
                        .and_then(|flag| network.owner(flag))
                        .filter(|owner| *owner != number);
                    let detail = owner.map_or("gives up its role".to_owned(), |owner| {
                        format!("stands in for {}", network.nodes().name(owner))
                    });
                    recorder.reach("role change");
                    recorder.change(now, Some(number), Change::other("role", detail));
                }
                Action::SendMissed => recorder.reach("send missed"),
                Action::Acknowledged(false) => recorder.reach("not acknowledged"),
                _ => {}
            }
        }
        if life_sign && seated && !stalled {
            self.check_pulse(number, before);
        }
        if let Some(error) = stopped.filter(|_| role.is_none()) {
            self.checker.stopped(now, number, error, &mut self.recorder);
        }
        // A mode violation in Passive changes no state, but the host must hear of it.
        if error.is_some() {
            self.recorder.change(
                now,
                Some(number),
                Change::State {
                    state: state.name(),
                    error,
                },
            );
        }
        self.set_alarm(number, deadline);
        if let Some(role) = role {
            self.guardian(number, local::Event::Role(role));
        }
        if frames.iter().any(Option::is_some) {
            self.transmit(number, frames);
        }
        if unsent {
            self.checker.host_silent(number, true);
            (Channel::BOTH.into_iter())
                .for_each(|channel| self.handle(number, Event::SendFailed(channel)));
        }
        if let Some((end, action_time)) = slot.filter(|_| !stalled) {
            self.after_slot(number, &end, action_time);
        }
        if !stalled && (life_sign || seated && (slot.is_some() || state != before)) {
            self.wake_host(number);
        }
        if timeout {
            self.call_host(number, |host, interface| host.timeout(interface));
        }
        if failed {
            self.handle(number, Event::SwitchOff);
        } else if let Some(restart) = self.world.restart.filter(|_| froze) {
            // A controller that freezes at once must not stop the simulated time.
            let at = now + restart.max(network.schedule.timing().macrotick);
            self.agenda.add(
                at,
                Happening::Restart {
                    node: number,
                    ticket: self.nodes[number].alarm.ticket,
                },
            );
        }
    }
}
