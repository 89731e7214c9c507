//! A controller, a monitor and both guardians under the contract suite. Frames have valid CRCs and
//! by default the C-state that the controller expects, so that the deep states are reached.
#![no_main]

use std::sync::LazyLock;

use arbitrary::Arbitrary;
use ttp_c::compile::{ClusterFile, Schedule};
use ttp_c::frame::{FrameKind, RoundSlot};
use ttp_c::guardian::{CentralGuardian, LocalGuardian, central, local};
use ttp_c::*;
use ttp_core::contract::Contract;
use ttp_fuzz::Pause;

static SCHEDULE: LazyLock<Schedule> = LazyLock::new(|| {
    let text = r#"protocol = "ttp-c"
        topology = "star"
        round = "1 ms"
        free_running_macroticks = 1
        max_rate_correction_ppm = 50
        max_cold_starts = 2
        mode = [{ name = "x", successors = ["n"] }, { name = "n", frame = "n", joinable = false, successors = "x", immediate = "x" }]
        node = [{ name = "a", may_change_mode = true }, { name = "b", may_change_mode = true }, { name = "c" }, { name = "d", slot = "s" }, { name = "e", slot = "s" }, { name = "f", shadow_for = "c" }]
        unit = [{ name = "u", nodes = ["a", "b", "c"] }]
        message = [{ name = "u", sender = "u", bytes = 1 }, { name = "d", sender = "d", bytes = 3, channel = 1 }]"#;
    Schedule::compile(&ClusterFile::parse("fuzz", text).unwrap()).unwrap()
});

#[derive(Arbitrary, Debug)]
enum Move<'a> {
    /// Timer events up to the next slot, and then its frames.
    Slot {
        flip_flags: Option<u8>,
        request: Option<ModeRequest>,
        late: i8,
        only: Option<Channel>,
        cold_start: bool,
    },
    Event(Pause, Event<'a>),
    Transmitter(bool),
    Request(ModeRequest),
    Role(Option<Flag>),
    Rate(i8),
    Stall,
}

struct Rig<'a> {
    now: Instant,
    alive: bool,
    cni: Cni<'a>,
    controller: Contract<Controller<'a>>,
    monitor: Contract<Monitor<'a>>,
    local: Contract<LocalGuardian<'a>>,
    central: Contract<CentralGuardian<'a>>,
    /// The slot that has just ended.
    last: Option<(CState, Instant)>,
}

impl Rig<'_> {
    fn handle(&mut self, event: Event<'_>) {
        let (now, own) = (
            self.now,
            self.controller
                .machine()
                .medl()
                .parameters()
                .flag
                .or(Flag::new(2)),
        );
        let mut sent = false;
        for action in self
            .controller
            .handle(now, &event, |event| *event)
            .unwrap()
            .actions
        {
            self.cni.update(&action).unwrap();
            match action {
                Action::Slot(slot) => self.last = Some((slot.c_state, slot.action_time)),
                Action::Send(send) => {
                    sent = true;
                    assert_eq!(send.entry().sender(), own, "a frame in another node's slot");
                    assert!(
                        self.cni
                            .assemble(&send, &mut [[0; 30]; 2])
                            .unwrap()
                            .all(|frame| now <= frame.latest || now == Instant::MAX)
                    );
                }
                _ => {}
            }
        }
        assert!(
            !sent
                || matches!(
                    self.controller.machine().state(),
                    State::Active | State::ColdStart
                )
        );
        if self.alive {
            self.controller.command(|controller| {
                controller.set_host_life_sign(controller.life_sign().answer())
            });
        }
        let heard = if let Event::Activity(activity) = event {
            Some(activity)
        } else {
            None
        };
        drop(
            self.monitor
                .handle(now, &heard, |heard| {
                    heard.map_or(monitor::Event::Timer, monitor::Event::Activity)
                })
                .unwrap(),
        );
        drop(
            self.local
                .handle(now, &heard, |heard| {
                    heard.map_or(local::Event::Timer, local::Event::Activity)
                })
                .unwrap(),
        );
        let port = |heard: &Option<Activity<'_>>| central::Port::new(heard.is_some().into());
        drop(
            self.central
                .handle(now, &heard, |heard| {
                    heard.map_or(central::Event::Timer, |activity| {
                        central::Event::Activity(port(heard), activity)
                    })
                })
                .unwrap(),
        );
    }

    fn wait(&mut self, until: Instant) {
        for _ in 0..4 {
            let Some(deadline) = self
                .controller
                .machine()
                .deadline()
                .filter(|deadline| *deadline < until)
            else {
                break;
            };
            self.now = deadline;
            self.handle(Event::Timer);
        }
        self.now = until;
    }

    /// The C-state and the action time of the slot after the present one.
    fn next_slot(&mut self) -> (CState, Instant) {
        let medl = *self.controller.machine().medl();
        let fresh = CState {
            mode: Mode::STARTUP,
            membership: Membership::from_bits(1),
            ..CState::default()
        };
        if matches!(
            self.controller.machine().state(),
            State::Freeze | State::Listen
        ) {
            self.wait(self.now + Ticks::new(4_000));
        }
        let Some((mut c_state, at)) = self.last.take() else {
            return (fresh, self.now + Ticks::new(1_000));
        };
        let duration = medl
            .entry(c_state.mode, c_state.round_slot)
            .unwrap()
            .unwrap()
            .duration();
        let at = at + medl.parameters().ratio.ticks(duration);
        self.wait(at);
        c_state.time = c_state.time.wrapping_add(duration);
        c_state.round_slot = RoundSlot::new((c_state.round_slot.get() + 1) % 8).unwrap();
        (
            self.controller
                .machine()
                .c_state()
                .copied()
                .unwrap_or(c_state),
            at,
        )
    }

    fn play(&mut self, step: Move<'_>) {
        match step {
            Move::Slot {
                flip_flags,
                request,
                late,
                only,
                cold_start,
            } => {
                let (mut c_state, at) = self.next_slot();
                let medl = *self.controller.machine().medl();
                let entry = medl
                    .entry(c_state.mode, c_state.round_slot)
                    .unwrap()
                    .unwrap();
                c_state.membership = Membership::from_bits(
                    c_state.membership.with(entry.sender().unwrap()).bits()
                        ^ u64::from(flip_flags.unwrap_or(0)),
                );
                c_state.mode = if cold_start {
                    Mode::COLD_START
                } else {
                    c_state.mode
                };
                for channel in Channel::BOTH
                    .into_iter()
                    .filter(|channel| only.is_none_or(|only| only == *channel))
                {
                    let kind = if cold_start {
                        FrameKind::ColdStart
                    } else {
                        entry.frame_kind(channel)
                    };
                    let (data, mut buffer) = ([late as u8; 4], [0; 30]);
                    let data = &data[..if cold_start {
                        0
                    } else {
                        entry.data_bytes(channel)
                    }];
                    let bytes = medl
                        .codec(channel)
                        .encode(
                            kind,
                            request.unwrap_or_default(),
                            &c_state,
                            data,
                            &mut buffer,
                        )
                        .unwrap();
                    let start = (at
                        + entry.delay_correction(channel).ticks()
                        + medl.parameters().receive_window.ticks())
                    .offset_by(2 * i64::from(late));
                    let port = central::Port::new(entry.sender().unwrap().get());
                    drop(
                        self.central
                            .handle(start, &(), |()| central::Event::Start(port, start))
                            .unwrap(),
                    );
                    self.now = start + Ticks::new(1_000);
                    self.handle(Activity::frame(channel, start, self.now, bytes).into());
                }
                self.wait(at + Ticks::new(4_000));
            }
            Move::Event(pause, event) => {
                self.now = pause.after(self.now, self.controller.machine().deadline());
                self.handle(event);
            }
            Move::Transmitter(on) => {
                let event = if on {
                    local::Event::TransmitterOn(self.now)
                } else {
                    local::Event::TransmitterOff
                };
                drop(self.local.handle(self.now, &event, |event| *event).unwrap());
            }
            Move::Request(request) => self
                .controller
                .command(|controller| controller.set_mode_request(request)),
            Move::Role(role) => {
                _ = self
                    .controller
                    .command(|controller| controller.request_role(role))
            }
            Move::Rate(ppm) => {
                _ = self.controller.command(|controller| {
                    controller.set_rate_correction(ttp_c::Ppm::new(ppm.into()))
                })
            }
            Move::Stall => self.alive ^= true,
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Move<'_>>)| {
    let node = [1, 2, 3, 5][usize::from(input.0 % 4)];
    let (medl, words) = (
        Medl::new(SCHEDULE.image(node)).unwrap(),
        [const { Word::new(0) }; 64],
    );
    let hub = Medl::new(SCHEDULE.central_guardian_image(Channel::Zero).unwrap()).unwrap();
    let mut rig = Rig {
        now: Instant::ZERO,
        alive: true,
        cni: Cni::new(&medl, MessageArea::new(&words)).unwrap(),
        controller: Contract::new(Controller::new(medl)),
        monitor: Contract::new(Monitor::new(medl)),
        local: Contract::new(LocalGuardian::new(medl)),
        central: Contract::new(CentralGuardian::new(hub)),
        last: None,
    };
    for handle in [0, 1]
        .into_iter()
        .filter_map(|message| SCHEDULE.areas()[node].send(message))
    {
        rig.cni
            .area()
            .publish(handle, &[0; 3][..handle.bytes()])
            .unwrap();
    }
    rig.handle(Event::SwitchOn);
    input.1.into_iter().for_each(|step| rig.play(step));
    rig.controller
        .probe(rig.now)
        .and(rig.monitor.probe(rig.now))
        .and(rig.local.probe(rig.now))
        .and(rig.central.probe(rig.now))
        .unwrap();
});
