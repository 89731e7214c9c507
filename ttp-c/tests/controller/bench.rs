//! The scripted bus. It works out times and C-states by its own arithmetic.
//!
//! Four nodes have slots of 20 macroticks of 200 microticks. The action time is 3 macroticks into
//! the slot, and Π and ε are 100 microticks. The controller under test is node 1.

use std::sync::LazyLock;

use ttp_c::compile::{ClusterFile, Schedule};
use ttp_c::frame::{Codec, Frame, FrameKind, RoundSlot};
use ttp_c::*;
use ttp_core::contract::Contract;
use ttp_medl::image::{self, Kind};

pub(crate) const SLOT: u64 = 4000;
pub(crate) const ROUND: u64 = 4 * SLOT;
pub(crate) const ACTION_TIME: u64 = 600;
pub(crate) const EPSILON: u64 = 100;
/// When slot 0 of the script starts, and its global time. The time wraps in the second round.
pub(crate) const ORIGIN: u64 = 10_000;
const FIRST_TIME: u16 = 65_440;
pub(crate) const ALL: u64 = 0b1111;

pub(crate) fn compile(top: &str, node_1: &str) -> Schedule {
    compile_edited(top, node_1, |text| text)
}

pub(crate) fn compile_edited(top: &str, node_1: &str, edit: fn(String) -> String) -> Schedule {
    let text = format!(
        r#"protocol = "ttp-c"
        round = "400 us"
        {top}
        mode = [
            {{ name = "x", successors = ["n", "third"] }},
            {{ name = "n", frame = "n", joinable = false, successors = ["x"], immediate = ["x"] }},
            {{ name = "third" }},
        ]
        node = [
            {{ name = "0", may_change_mode = true }}, {{ name = "1", may_change_mode = true {node_1} }},
            {{ name = "2" }}, {{ name = "3", may_change_mode = true }}, {{ name = "shadow", shadow_for = "2" }},
        ]
        message = [
            {{ name = "0", sender = "0", bytes = 2 }}, {{ name = "1", sender = "1", bytes = 2 }},
            {{ name = "2", sender = "2", bytes = 2 }}, {{ name = "3", sender = "3", bytes = 2 }},
        ]"#
    );
    Schedule::compile(&ClusterFile::parse("bench.toml", &edit(text)).unwrap()).unwrap()
}

pub(crate) static SCHEDULE: LazyLock<Schedule> = LazyLock::new(|| compile("", ""));

/// Node 1's image with a good checksum over a changed body.
pub(crate) fn edited_image(edit: impl FnOnce(&mut [u8])) -> Vec<u8> {
    let mut body = image::open(SCHEDULE.image(1), Kind::Medl).unwrap().to_vec();
    edit(&mut body);
    image::seal(Kind::Medl, &body)
}

pub(crate) fn at(ticks: u64) -> Instant {
    Instant::from_ticks(ticks)
}

/// A frame as another node would send it.
#[derive(Clone, Copy)]
pub(crate) struct Script {
    pub(crate) kind: FrameKind,
    pub(crate) request: ModeRequest,
    pub(crate) c_state: CState,
    pub(crate) start: u64,
    pub(crate) data: [u8; 2],
}

impl Script {
    /// The X-frame of the script's slot `slot`, in the startup mode.
    pub(crate) fn x(slot: u64, members: u64) -> Self {
        let c_state = CState {
            time: GlobalTime::new(FIRST_TIME.wrapping_add((20 * slot + 3) as u16)),
            dmc: None,
            mode: Mode::STARTUP,
            round_slot: RoundSlot::new(slot as u16 % 4).unwrap(),
            membership: Membership::from_bits(members),
        };
        Self {
            kind: FrameKind::X,
            request: ModeRequest::NONE,
            c_state,
            start: ORIGIN + slot * SLOT + ACTION_TIME + EPSILON,
            data: [0xD0, slot as u8 % 4],
        }
    }

    pub(crate) fn cold_start(slot: u64) -> Self {
        Self {
            kind: FrameKind::ColdStart,
            ..Self::x(slot, 1 << (slot % 4))
        }
        .in_mode(0)
    }

    pub(crate) fn in_mode(mut self, mode: u8) -> Self {
        self.c_state.mode = Mode::new(mode).unwrap();
        self.kind = if mode == 2 { FrameKind::N } else { self.kind };
        self
    }

    pub(crate) fn asking(self, request: u8) -> Self {
        Self {
            request: ModeRequest::new(request).unwrap(),
            ..self
        }
    }

    pub(crate) fn pending(mut self, dmc: u8) -> Self {
        self.c_state.dmc = Successor::new(dmc);
        self
    }

    pub(crate) fn carrying(self, data: [u8; 2]) -> Self {
        Self { data, ..self }
    }

    pub(crate) fn late(self, ticks: i64) -> Self {
        Self {
            start: self.start.strict_add_signed(ticks),
            ..self
        }
    }

    pub(crate) fn bytes(&self, schedule: &Schedule, channel: Channel) -> Vec<u8> {
        let data: &[u8] = if self.kind.has_data() {
            &self.data
        } else {
            &[]
        };
        let codec = Codec::new(*channel.of(&schedule.seeds()));
        codec
            .encode(self.kind, self.request, &self.c_state, data, &mut [0; 30])
            .unwrap()
            .to_vec()
    }
}

/// A frame of the controller under test.
#[derive(Debug)]
pub(crate) struct Sent {
    pub(crate) channel: Channel,
    pub(crate) at: u64,
    pub(crate) bytes: Vec<u8>,
}

impl Sent {
    pub(crate) fn frame(&self) -> Frame<'_> {
        Frame::parse(&self.bytes).unwrap()
    }
}

pub(crate) struct Bench<'a> {
    pub(crate) schedule: &'a Schedule,
    pub(crate) contract: Contract<Controller<'a>>,
    pub(crate) cni: Cni<'a>,
    pub(crate) now: u64,
    pub(crate) host_alive: bool,
    pub(crate) transitions: Vec<u8>,
    pub(crate) sent: Vec<Sent>,
    /// Each slot's status and frame statuses.
    pub(crate) slots: Vec<(FrameStatus, [FrameStatus; 2])>,
    /// Each judged frame's channel, global time and deviation.
    pub(crate) frames: Vec<(Channel, u16, Option<i32>)>,
    /// The other actions, as text.
    pub(crate) news: Vec<String>,
}

impl<'a> Bench<'a> {
    /// The controller of `medl`, switched on at time 0.
    pub(crate) fn with(schedule: &'a Schedule, medl: Medl<'a>) -> Self {
        let words = Vec::from_iter((0..medl.parameters().area_words).map(|_| Word::new(0))).leak();
        let mut bench = Self {
            schedule,
            contract: Contract::new(Controller::new(medl)),
            cni: Cni::new(&medl, MessageArea::new(words)).unwrap(),
            now: 0,
            host_alive: true,
            transitions: Vec::new(),
            sent: Vec::new(),
            slots: Vec::new(),
            frames: Vec::new(),
            news: Vec::new(),
        };
        let node = medl.parameters().flag.map_or(4, |flag| flag.get().into());
        for handle in (0..4).filter_map(|message| schedule.areas()[node].send(message)) {
            bench.cni.area().publish(handle, &[0; 2]).unwrap();
        }
        bench.event(Event::SwitchOn);
        bench
    }

    pub(crate) fn on(schedule: &'a Schedule) -> Self {
        Self::with(schedule, Medl::new(schedule.image(1)).unwrap())
    }

    pub(crate) fn listening() -> Self {
        Self::on(&SCHEDULE)
    }

    /// Lets it integrate in slot 2, and take its own slot 5.
    pub(crate) fn joined(mut self) -> Self {
        (2..5).for_each(|slot| self.hear(Script::x(slot, 0b1101)));
        self.finish_slot(5);
        assert_eq!(self.state(), State::Active);
        self
    }

    pub(crate) fn active() -> Self {
        Self::listening().joined()
    }

    pub(crate) fn controller(&self) -> &Controller<'a> {
        self.contract.machine()
    }

    pub(crate) fn state(&self) -> State {
        self.controller().state()
    }

    pub(crate) fn members(&self) -> u64 {
        self.controller().c_state().unwrap().membership.bits()
    }

    pub(crate) fn told(&self, news: &str) -> usize {
        self.news.iter().filter(|told| *told == news).count()
    }

    pub(crate) fn event(&mut self, event: Event<'_>) {
        let step = self
            .contract
            .handle(at(self.now), &event, |event| *event)
            .unwrap();
        for action in step.actions {
            self.cni.update(&action).unwrap();
            match action {
                Action::State(transition) => self.transitions.push(transition.number),
                Action::Slot(slot) => self.slots.push((slot.status, slot.frames)),
                Action::Frame(frame) => self.frames.push((
                    frame.channel(),
                    frame.time().get(),
                    frame.deviation().map(Deviation::microticks),
                )),
                Action::Send(transmission) => {
                    let buffers = &mut [[0; 30]; 2];
                    let frames = self.cni.assemble(&transmission, buffers).unwrap();
                    self.sent.extend(frames.map(|frame| Sent {
                        channel: frame.channel,
                        at: frame.at.ticks(),
                        bytes: frame.bytes.to_vec(),
                    }));
                }
                other => self.news.push(format!("{other:?}")),
            }
        }
        if self.host_alive {
            self.contract.command(|controller| {
                controller.set_host_life_sign(controller.life_sign().answer())
            });
        }
        self.contract.probe(at(self.now)).unwrap();
    }

    /// Gives every timer event before `ticks`, on time.
    pub(crate) fn wait(&mut self, ticks: u64) {
        while let Some(deadline) = self
            .controller()
            .deadline()
            .filter(|deadline| deadline.ticks() < ticks)
        {
            self.now = deadline.ticks();
            self.event(Event::Timer);
        }
        self.now = self.now.max(ticks);
    }

    /// Waits until the idle phase of `slot`.
    pub(crate) fn finish_slot(&mut self, slot: u64) {
        self.wait(ORIGIN + (slot + 1) * SLOT - 300);
    }

    /// A byte takes 64 microticks.
    pub(crate) fn hear_bytes(&mut self, channel: Channel, start: u64, bytes: &[u8]) {
        let end = start + 64 * bytes.len() as u64;
        self.wait(end);
        self.event(Activity::frame(channel, at(start), at(end), bytes).into());
    }

    pub(crate) fn hear_on(&mut self, channel: Channel, script: Script) {
        self.hear_bytes(channel, script.start, &script.bytes(self.schedule, channel));
    }

    pub(crate) fn hear(&mut self, script: Script) {
        Channel::BOTH
            .into_iter()
            .for_each(|channel| self.hear_on(channel, script));
    }

    pub(crate) fn noise(&mut self, channel: Channel, start: u64, end: u64) {
        self.wait(end);
        self.event(Activity::noise(channel, at(start), at(end)).into());
    }

    /// The frames of `slots`, but for its own, and the end of the last.
    pub(crate) fn run(&mut self, slots: std::ops::Range<u64>, script: impl Fn(u64) -> Script) {
        slots
            .clone()
            .filter(|slot| slot % 4 != 1)
            .for_each(|slot| self.hear(script(slot)));
        self.finish_slot(slots.end - 1);
    }
}
