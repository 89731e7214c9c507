//! The rules of time: AS6003 clauses 5.1 and 7, and Table B1. The nodes are known to agree.

use std::prelude::rust_2024::*;

use ttp_frame::line::Parity;
use ttp_frame::{Channel, FrameKind};

use super::{Breach, View, require};
use crate::medl::design::{Design, Topology};
use crate::medl::{Correction, Entry, Macroticks};

/// Forgives the rounding of floating point and of the 16-bit fraction of a ratio.
const SLACK: f64 = 1e-11;

/// The physical facts, in seconds.
pub(super) struct Physics<'a> {
    design: &'a Design,
    pub(super) macrotick: f64,
    /// Each MEDL holds it rounded down, so the largest is the nearest.
    precision: f64,
    /// The coarsest one.
    microtick: f64,
    drift: f64,
}

impl<'a> Physics<'a> {
    pub(super) fn new(design: &'a Design, views: &[View<'_>]) -> Self {
        let largest = |of: fn(&View<'_>) -> f64| views.iter().map(of).fold(0.0, f64::max);
        Self {
            design,
            macrotick: views[0].macrotick(),
            precision: largest(|view| view.seconds(view.medl.parameters().precision)),
            microtick: largest(|view| view.microtick()),
            drift: (design.max_drift_ppm
                + f64::from(views[0].medl.parameters().max_rate_correction.get()))
                / 1e6,
        }
    }

    fn cable(&self, node: usize, channel: Channel) -> f64 {
        channel.of(&self.design.nodes[node].position).millimetres() as f64 / 1e3 / 2e8
    }

    /// A central guardian holds a frame for one precision.
    pub(super) fn propagation(&self, from: usize, to: usize, channel: Channel) -> f64 {
        match self.design.topology {
            Topology::Bus => (self.cable(from, channel) - self.cable(to, channel)).abs(),
            Topology::Star => self.cable(from, channel) + self.cable(to, channel) + self.precision,
        }
    }

    pub(super) fn frame(&self, bytes: usize) -> f64 {
        let (design, bytes) = (self.design, bytes as f64);
        let bits = match design.line_codes.and_then(|[codec, _]| codec.character()) {
            Some((parity, stop_bits)) => {
                let parity = f64::from(parity != Parity::None);
                bytes * (1.0 + 8.0 + parity + f64::from(stop_bits as u8))
            }
            None => bytes * 8.0 - 4.0 + f64::from(design.start_of_frame_bits),
        };
        (bits + f64::from(design.idle_bits)) / design.bit_rate.bits_per_second() as f64
            + design.turn_round.secs()
    }

    fn seconds(&self, macroticks: Macroticks) -> f64 {
        f64::from(macroticks.get()) * self.macrotick
    }
}

pub(super) fn check(design: &Design, views: &[View<'_>]) -> Result<(), Breach> {
    let (physics, first) = (Physics::new(design, views), &views[0]);
    let Physics {
        macrotick,
        precision,
        ..
    } = physics;
    require!(
        macrotick >= 0.5e-6 - SLACK && (macrotick <= 25.6e-6 + SLACK || design.beyond_table_b1),
        Ranges,
        "the macrotick is {macrotick:e} s"
    );
    require!(
        precision <= 12.75e-6 + SLACK || design.beyond_table_b1,
        Ranges,
        "the precision is {precision:e} s"
    );
    require!(
        precision < macrotick - SLACK,
        PrecisionBelowMacrotick,
        "the precision is {precision:e} s"
    );
    check_slot_sequence(first)?;
    check_resynchronisation(&physics, views)?;
    let mut senders = [None; 64];
    for view in views {
        if let Some(flag) = view.medl.parameters().flag {
            senders[usize::from(flag.get())] = Some(view);
        }
    }
    views
        .iter()
        .try_for_each(|view| check_receiver(&physics, view, &senders))
}

fn check_slot_sequence(view: &View<'_>) -> Result<(), Breach> {
    let shape = |entry: &Entry<'_>| {
        (
            entry.duration(),
            entry.action_time(),
            entry.has_resynchronisation(),
        )
    };
    for cycle in &view.cycles {
        let same = cycle.chunks(view.slots()).all(|round| {
            round.len() == view.slots()
                && round.iter().map(shape).eq(view.round().iter().map(shape))
        });
        require!(
            same,
            SlotSequence,
            "a round's slots differ from the first round's"
        );
    }
    let round: u32 = view
        .round()
        .iter()
        .map(|entry| entry.duration().get())
        .sum();
    require!(
        round == view.medl.parameters().round.get(),
        SlotSequence,
        "the slots add up to {round} macroticks, not to the round"
    );
    Ok(())
}

fn check_resynchronisation(physics: &Physics<'_>, views: &[View<'_>]) -> Result<(), Breach> {
    let (design, first) = (physics.design, &views[0]);
    let (mut start, mut points) = (0, Vec::new());
    for entry in first.round() {
        if entry.has_resynchronisation() {
            points.push(start + entry.action_time().get() + entry.transmission_phase().get());
        }
        start += entry.duration().get();
    }
    require!(
        !points.is_empty(),
        Resynchronisation,
        "a round has no clock correction"
    );
    points.push(points[0] + start);
    let intervals = points.windows(2).map(|pair| pair[1] - pair[0]);
    let (shortest, longest) = (
        intervals.clone().min().unwrap_or(0),
        intervals.max().unwrap_or(0),
    );

    // One correction a round makes do with any masters. More need four fresh measurements each.
    let wanted = if points.len() > 2 { 4 } else { 1 };
    for cycle in &first.cycles {
        let after_first = cycle
            .iter()
            .chain(cycle)
            .skip_while(|entry| !entry.has_resynchronisation())
            .skip(1);
        let mut masters = 0;
        for entry in after_first {
            masters += usize::from(entry.is_master() && entry.sender().is_some());
            if entry.has_resynchronisation() {
                require!(
                    masters >= wanted,
                    Resynchronisation,
                    "a correction has only {masters} master clocks to go by"
                );
                masters = 0;
            }
        }
    }

    let mut displacement: f64 = 0.0;
    for view in views {
        let parameters = view.medl.parameters();
        if let Correction::Gradual { free_running } = parameters.correction {
            let macroticks = parameters.precision.get() / 2 * (u32::from(free_running) + 1);
            require!(
                macroticks <= shortest,
                Resynchronisation,
                "`{}` takes {macroticks} macroticks to correct its clock",
                view.name
            );
        }
        for role in parameters
            .roles
            .iter()
            .filter_map(|flag| design.node_of(flag))
        {
            let apart = view.channels().map(|channel| {
                (physics.cable(role, channel) - physics.cable(view.number, channel)).abs()
            });
            displacement = apart.fold(displacement, f64::max);
        }
    }
    let reading_error = 2.0 * physics.microtick + design.jitter.secs() + displacement;
    let needed =
        4.0 * (reading_error + 2.0 * physics.drift * physics.seconds(Macroticks::new(longest)));
    let finest = views.iter().map(View::microtick).fold(f64::MAX, f64::min);
    require!(
        needed < physics.precision + finest + SLACK,
        PrecisionHolds,
        "the clocks need a precision of {needed:e} s"
    );
    Ok(())
}

fn check_receiver(
    physics: &Physics<'_>,
    view: &View<'_>,
    senders: &[Option<&View<'_>>; 64],
) -> Result<(), Breach> {
    let (design, parameters, name) = (physics.design, view.medl.parameters(), view.name);
    require!(
        parameters.receive_window.get()
            >= parameters.precision.get()
                * if design.topology == Topology::Star {
                    2
                } else {
                    1
                },
        ReceiveWindow,
        "`{name}` has too narrow a receive window"
    );
    let window = view.seconds(parameters.receive_window);
    // What a correction can take away from a phase.
    let usable =
        |macroticks| physics.seconds(macroticks) * (1.0 + 1e-5) - physics.precision / 2.0 + SLACK;
    for entry in view.entries() {
        let rest =
            entry.duration().get() - entry.action_time().get() - entry.transmission_phase().get();
        let fits = |macroticks, microticks: u32, more: f64| {
            f64::from(microticks) * view.microtick() + more <= usable(macroticks)
        };
        let gaps_fit = fits(
            entry.action_time(),
            design.pre_send_microticks,
            design.turn_round.secs(),
        ) && fits(Macroticks::new(rest), design.post_receive_microticks, 0.0);
        require!(
            gaps_fit,
            GapFits,
            "`{name}` has too little time before or after a transmission phase"
        );

        let Some(flag) = entry.sender() else { continue };
        let sender = senders[usize::from(flag.get())];
        require!(
            sender.is_some(),
            Agreement,
            "no node has flag {}",
            flag.get()
        );
        for (sender, channel) in sender
            .into_iter()
            .flat_map(|sender| view.channels().map(move |channel| (sender, channel)))
        {
            let (kind, data) = (entry.frame_kind(channel), entry.data_bytes(channel));
            require!(
                data <= 240 && (kind != FrameKind::N || data > 0),
                Ranges,
                "a frame has {data} bytes of data"
            );
            let propagation = physics.propagation(sender.number, view.number, channel);
            require!(
                propagation <= 25.6e-6 + SLACK || design.beyond_table_b1,
                Ranges,
                "a signal takes {propagation:e} s to `{name}`"
            );

            let correction = view.seconds(entry.delay_correction(channel));
            let send_delay = sender.seconds(*channel.of(&sender.medl.parameters().send_delay));
            // Three of the terms are rounded to a microtick, and a star's latency is known to one.
            let rounding = view.microtick()
                + sender.microtick() / 2.0
                + if design.topology == Topology::Star {
                    physics.microtick
                } else {
                    0.0
                };
            let error = propagation + send_delay - correction - window;
            require!(
                error.abs() <= rounding + SLACK,
                DelayCorrection,
                "`{name}` expects `{}` {error:e} s off",
                sender.name
            );

            let cold_start = if sender.medl.parameters().cold_start_slot.is_some() {
                16
            } else {
                0
            };
            let frame = physics.frame(entry.frame_bytes(channel).max(cold_start))
                * (1.0 + 2.0 * physics.drift);
            let end = correction + 2.0 * window + frame;
            require!(
                end <= usable(entry.transmission_phase()),
                FrameFits,
                "`{name}` stops receiving before a frame of `{}` ends",
                sender.name
            );
        }
    }
    Ok(())
}
