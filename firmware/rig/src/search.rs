//! Draws buses for `ttp-c-node` to hear, and picks those that between them have every kind of slot.
//!
//! A controller on the workstation hears each bus first. The next frames are drawn from its C-state,
//! so that any of them can be right, and it tells what the firmware must send.

use std::collections::BTreeSet;
use std::ops::Range;

use anyhow::{Context, Result};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg32;
use recording::HOLD;
use ttp_c::compile::Schedule;
use ttp_c::frame::RoundSlot;
use ttp_c::*;

use crate::record::{Recording, Transmission, actuator};

/// The buses that are drawn for each that may be picked, and the slots of each.
const DRAWN: u64 = 30;
const SLOTS: usize = 42;

/// What sets a slot's path through the firmware: its place in the schedule, its status, how many
/// channels brought a valid frame and how many data, and what it has led to.
type Kind = Vec<String>;

struct Bus<'a> {
    schedule: &'a Schedule,
    node: usize,
    controller: Controller<'a>,
    cni: Cni<'a>,
    random: Pcg32,
    recording: Recording,
    /// The first successor that has disputed the node's frame.
    disputer: Option<Flag>,
    kinds: Vec<Kind>,
}

impl Bus<'_> {
    fn handle(&mut self, now: Instant, event: Event<'_>) -> Result<()> {
        let kind = self.kinds.last_mut().context("no slot has begun")?;
        for action in self.controller.handle(now, event).actions {
            self.cni.update(&action)?;
            match action {
                Action::Slot(slot) => {
                    let count = |is: fn(FrameStatus) -> bool| {
                        slot.frames.into_iter().filter(|frame| is(*frame)).count()
                    };
                    let counts = [FrameStatus::is_valid, FrameStatus::has_data].map(count);
                    let CState {
                        mode, round_slot, ..
                    } = slot.c_state;
                    kind.push(format!("{:?}", (mode, round_slot, slot.status, counts)));
                    kind.extend(self.disputer.map(|_| "disputed".into()));
                    self.disputer = match slot.status {
                        FrameStatus::Tentative => slot.entry.sender(),
                        FrameStatus::Correct => None,
                        _ => self.disputer,
                    };
                }
                Action::Send(send) => {
                    for frame in self.cni.assemble(&send, &mut [[0; MAX_FRAME_BYTES]; 2])? {
                        let sent = record(frame.channel, frame.at..frame.at, frame.bytes);
                        self.recording.sent.push(sent);
                    }
                }
                Action::Membership(_) => kind.push("membership".into()),
                Action::Frame(_) | Action::LifeSign(_) => {}
                other => kind.push(format!("{other:?}")),
            }
        }
        self.recording.end = now.ticks() as u32 + 5_000;
        self.host()
    }

    /// What the firmware's host does.
    fn host(&mut self) -> Result<()> {
        let (names, area) = (
            &self.schedule.design().message_names,
            &self.schedule.areas()[self.node],
        );
        let command = area.receive(names.find("command")?);
        let position = area.send(names.find("position")?);
        let (command, position) = command.zip(position).context("the node lacks a message")?;
        let mut bytes = [0; 16];
        self.cni.area().read(command, &mut bytes)?;
        self.cni
            .area()
            .publish(position, &actuator::position(bytes))?;
        (self.controller).set_host_life_sign(self.controller.life_sign().answer());
        Ok(())
    }

    /// The frames of a slot whose action time is `at`. Unless it `is_calm`, each channel may have none,
    /// noise, a damaged or mistimed one, one that disputes the node's frame, or a mode change request.
    fn frames(&mut self, mut c_state: CState, at: Instant, is_calm: bool) -> Result<()> {
        let medl = *self.controller.medl();
        let entry = medl
            .entry(c_state.mode, c_state.round_slot)?
            .context("no such slot")?;
        let (own, sender) = (self.controller.role().zip(entry.sender())).context("no sender")?;
        if own == sender {
            return Ok(());
        }
        let members = c_state.membership.with(sender);
        let agreeing = self.disputer.map_or(members, |b| members.without(b));
        let disputing = self
            .disputer
            .map_or(members, |b| members.with(b))
            .without(own);
        let (window, random) = (medl.parameters().receive_window.get(), &mut self.random);
        let mut one_in = |n| !is_calm && random.random_ratio(1, n);
        // Only the node's successors have a say.
        let disputes = one_in(if sender > own || self.disputer.is_some() {
            2
        } else {
            16
        });
        let (asks, all_fail, is_split) = (one_in(6), one_in(8), one_in(8));
        let faults = [(); 2].map(|()| all_fail || one_in(5));
        let request = ModeRequest::new(u8::from(asks) * [1, 1, 1, 2, 4][random.random_range(0..5)]);
        let mut heard = Vec::new();
        for (channel, fails) in Channel::BOTH.into_iter().zip(faults) {
            let disputes = disputes != (is_split && channel == Channel::One);
            c_state.membership = if disputes { disputing } else { agreeing };
            let data = vec![random.random(); entry.data_bytes(channel)];
            let buffer = &mut [0; MAX_FRAME_BYTES];
            let (kind, request) = (entry.frame_kind(channel), request.unwrap_or_default());
            let mut bytes = (medl
                .codec(channel)
                .encode(kind, request, &c_state, &data, buffer)?)
            .to_vec();
            let into = random.random_range(window * 3 / 4..=window * 5 / 4);
            let mut start = at + entry.delay_correction(channel).ticks() + into.into();
            let time = self.schedule.design().frame_duration(bytes.len());
            match fails.then(|| random.random_range(0..5)) {
                None => {}
                Some(0) => continue,
                Some(1) => bytes.clear(),
                Some(2) => start = start - (2 * window).into(),
                Some(_) => *bytes.last_mut().context("an empty frame")? ^= 1,
            }
            let ticks = time.picos() / u64::from(medl.parameters().microtick.get());
            heard.push((start + Ticks::new(ticks), channel, start, bytes));
        }
        heard.sort();
        for (end, channel, start, bytes) in heard {
            let activity = match bytes[..] {
                [] => Activity::noise(channel, start, end),
                _ => Activity::frame(channel, start, end, &bytes),
            };
            self.handle(end, activity.into())?;
            self.recording
                .heard
                .push(record(channel, start..end, &bytes));
        }
        Ok(())
    }
}

fn record(channel: Channel, time: Range<Instant>, bytes: &[u8]) -> Transmission {
    Transmission {
        channel: channel.number() as u8,
        start: time.start.ticks() as u32,
        end: time.end.ticks() as u32,
        bytes: bytes.into(),
    }
}

/// A bus of so many `slots`, or until the node freezes. The first `calm` ones have no fault.
fn draw(
    schedule: &Schedule,
    seed: u64,
    calm: usize,
    slots: usize,
) -> Result<(Recording, Vec<Kind>)> {
    let node = schedule.design().node_names.find("actuator")?;
    let medl = Medl::new(schedule.image(node))?;
    let words = Vec::from_iter((0..medl.parameters().area_words).map(|_| Word::new(0)));
    let mut bus = Bus {
        schedule,
        node,
        controller: Controller::new(medl),
        cni: Cni::new(&medl, MessageArea::new(&words))?,
        random: Pcg32::seed_from_u64(seed),
        recording: Recording::default(),
        disputer: None,
        kinds: vec![Kind::new()],
    };
    bus.handle(Instant::ZERO, Event::SwitchOn)?;
    let first = CState {
        time: GlobalTime::new(bus.random.random()),
        dmc: None,
        mode: Mode::STARTUP,
        round_slot: RoundSlot::FIRST,
        membership: Membership::from_bits(0b11_0111),
    };
    bus.frames(first, Instant::from_ticks(50_000), true)?;
    // The timer's events take turns: one ends a transmission phase, and the next begins a slot.
    for call in 0..2 * slots - 1 {
        let Some(now) = bus.controller.deadline() else {
            break;
        };
        let begins = call % 2 == 1;
        bus.kinds.extend(begins.then(Kind::new));
        bus.handle(now, Event::Timer)?;
        if let (true, Some(&c_state), Some(end)) =
            (begins, bus.controller.c_state(), bus.controller.deadline())
        {
            let entry = medl
                .entry(c_state.mode, c_state.round_slot)?
                .context("no such slot")?;
            let at = end - medl.parameters().ratio.ticks(entry.transmission_phase());
            bus.frames(c_state, at, call < 2 * calm)?;
        }
    }
    Ok((bus.recording, bus.kinds.split_off(1)))
}

/// Up to `most` buses, each with as many new kinds of slot as there are to be had, and with its number
/// of slots.
pub fn buses(schedule: &Schedule, most: usize) -> Result<Vec<(Recording, usize)>> {
    let drawn = (0..DRAWN * most as u64).map(|seed| draw(schedule, seed, 0, SLOTS));
    let mut drawn = drawn.collect::<Result<Vec<_>>>()?;
    drawn.retain(|(recording, _)| !recording.sent.is_empty());
    let mut left = BTreeSet::from_iter(drawn.iter().flat_map(|(_, kinds)| kinds.clone()));
    let (all, mut picked) = (left.len(), Vec::new());
    while !left.is_empty() && picked.len() < most {
        let news = |bus: &usize| {
            let kinds =
                BTreeSet::from_iter(drawn[*bus].1.iter().filter(|kind| left.contains(*kind)));
            // The more a slot has led to, the likelier it is the worst.
            kinds.iter().map(|kind| 1 << (2 * kind.len())).sum::<u64>()
        };
        let best = (0..drawn.len())
            .max_by_key(news)
            .context("no bus is left")?;
        let (recording, kinds) = drawn.swap_remove(best);
        kinds.iter().for_each(|kind| _ = left.remove(kind));
        picked.push((recording, kinds.len()));
    }
    println!(
        "ttp-c-node: {} buses have {} of the {all} kinds of slot that were drawn",
        picked.len(),
        all - left.len()
    );
    Ok(picked)
}

/// Buses on which the node's interrupts are held off for `ticks`, from each slot of a round on.
/// The frames wait in its receivers meanwhile.
pub fn late(schedule: &Schedule, ticks: u32) -> Result<Vec<Recording>> {
    let bus = |slot: usize| {
        let start = draw(schedule, 0, SLOTS, 6 + slot)?.0.end;
        let (mut recording, end) = (draw(schedule, 0, SLOTS, SLOTS)?.0, start + ticks);
        recording.heard.retain(|frame| frame.end < end);
        recording.heard.push(Transmission {
            channel: HOLD,
            start,
            end,
            bytes: Vec::new(),
        });
        // A node that freezes restarts after this.
        recording.end = end + 20_000;
        Ok(recording)
    };
    (0..6).map(bus).collect()
}
