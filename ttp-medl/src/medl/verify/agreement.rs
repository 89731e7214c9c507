//! The nodes' MEDLs describe one cluster.

use std::collections::HashSet;
use std::prelude::rust_2024::*;

use ttp_frame::{CState, Channel, MAX_FRAME_BYTES, Mode, ModeRequest};

use super::{Breach, Rule, View, require};
use crate::medl::design::Design;
use crate::medl::{Entry, Layout, Mirror};

pub(super) fn check(design: &Design, views: &[View<'_>]) -> Result<(), Breach> {
    let first = &views[0];
    require!(
        first.cycles.len() == design.modes.len(),
        Agreement,
        "`{}` has another number of modes than the design",
        first.name
    );
    let [seed_0, seed_1] = first.medl.parameters().seeds;
    require!(
        seed_0 != seed_1,
        Seeds,
        "both channels have the seed {:#x}",
        seed_0.get()
    );
    for view in views {
        check_parameters(design, first, view)?;
        let rival = views[..view.number]
            .iter()
            .find(|other| other.medl.parameters().flag == view.medl.parameters().flag);
        require!(
            view.medl.parameters().flag.is_none() || rival.is_none(),
            Agreement,
            "`{}` has another node's flag",
            view.name
        );

        let mut checked = HashSet::new();
        for (index, (ours, theirs)) in view.entries().zip(first.entries()).enumerate() {
            require!(
                common(ours) == common(theirs),
                Agreement,
                "`{}` and `{}` differ in entry {index}",
                view.name,
                first.name
            );
            if checked.insert((
                ours.layout_offset(),
                theirs.layout_offset(),
                ours.sender(),
                Channel::BOTH.map(|c| ours.data_bytes(c)),
            )) {
                check_layout(view, ours, layout(first, theirs)?)?;
            }
        }
    }
    Ok(())
}

fn check_parameters(design: &Design, first: &View<'_>, view: &View<'_>) -> Result<(), Breach> {
    let shared = |view: &View<'_>| {
        let p = view.medl.parameters();
        let modes: Vec<_> = (1..8)
            .filter_map(Mode::new)
            .map(|mode| view.medl.mode(mode).copied())
            .collect();
        (
            p.round,
            p.slots_per_round,
            p.channels,
            p.polynomial,
            p.seeds,
            p.mode_lock,
            p.max_rate_correction,
            modes,
        )
    };
    let (ours, theirs) = (view.medl.parameters(), first.medl.parameters());
    let close = |a, b| {
        (view.seconds(a) - first.seconds(b)).abs() <= view.microtick().max(first.microtick())
    };
    // Each ratio is rounded to 16 binary places.
    let same_macrotick = (view.macrotick() - first.macrotick()).abs()
        <= (view.microtick() + first.microtick()) / 65_536.0;
    require!(
        shared(view) == shared(first) && same_macrotick && close(ours.precision, theirs.precision),
        Agreement,
        "`{}` and `{}` differ in the cluster's parameters",
        view.name,
        first.name
    );
    let node = &design.nodes[view.number];
    require!(
        u64::from(ours.microtick.get()) == node.microtick.picos()
            && ours.flag == node.flag
            && view.channels().eq(design.channels.iter().copied()),
        Agreement,
        "`{}` has another microtick, flag or channel than the design",
        view.name
    );
    Ok(())
}

/// All of an entry that does not depend on whose it is.
fn common(entry: Entry<'_>) -> impl PartialEq {
    let permitted = [1, 2, 3, 4]
        .map(|value| ModeRequest::new(value).is_some_and(|request| entry.permits(request)));
    let frames =
        Channel::BOTH.map(|channel| (entry.frame_kind(channel), entry.data_bytes(channel)));
    let phases = (
        entry.duration(),
        entry.action_time(),
        entry.transmission_phase(),
    );
    (
        phases,
        entry.sender(),
        frames,
        permitted,
        entry.is_master(),
        entry.has_resynchronisation(),
    )
}

fn layout<'a>(view: &View<'a>, entry: Entry<'a>) -> Result<Layout<'a>, Breach> {
    let damaged = |error| Breach {
        rule: Rule::Integrity,
        detail: std::format!("`{}`: {error}", view.name),
    };
    view.medl.layouts().of(entry).map_err(damaged)
}

fn check_layout<'a>(view: &View<'a>, entry: Entry<'a>, theirs: Layout<'_>) -> Result<(), Breach> {
    let (ours, parameters, name) = (layout(view, entry)?, view.medl.parameters(), view.name);
    let sends = entry
        .sender()
        .is_some_and(|sender| parameters.flag == Some(sender) || parameters.roles.contains(sender));
    let (mut theirs, mut ends) = (theirs.placements(), [0; 2]);
    for placement in ours.placements() {
        let ranges = Channel::BOTH.map(|channel| placement.range(channel));
        let agreed = theirs
            .next()
            .is_some_and(|other| Channel::BOTH.map(|channel| other.range(channel)) == ranges);
        require!(
            agreed,
            Agreement,
            "`{name}` cuts a frame into other messages than the first node"
        );
        require!(
            placement.send.is_some() == sends,
            Layout,
            "`{name}` lacks a message that it sends, or has another's"
        );
        let inside = [placement.receive, placement.send]
            .iter()
            .flatten()
            .all(|handle| handle.end() <= parameters.area_words);
        require!(inside, Layout, "`{name}` has a message outside its area");
        require!(
            !entry.is_mirrored() || ranges[0] == ranges[1],
            Layout,
            "`{name}` takes unlike frames for mirrored"
        );
        for (end, range) in ends.iter_mut().zip(ranges) {
            *end = range.map_or(*end, |range| range.end);
        }
    }
    require!(
        ends == Channel::BOTH.map(|channel| entry.data_bytes(channel)),
        Layout,
        "`{name}` has messages that do not fill their frame"
    );
    require!(
        entry.has_votes() || ours.votes().next().is_none(),
        Layout,
        "`{name}` has a vote that is never taken"
    );
    require!(
        ours.mirror()
            .is_none_or(|mirror| entry.is_mirrored() && is_true(view, entry, mirror)),
        Layout,
        "`{name}` would make a wrong frame for channel 1 from that for channel 0"
    );
    Ok(())
}

/// Whether `mirror` gives what channel 1's own codec does.
fn is_true(view: &View<'_>, entry: Entry<'_>, mirror: Mirror) -> bool {
    let c_state = CState::from_bytes(b"any C-state!");
    let [zero, one] = Channel::BOTH.map(|channel| {
        let (data, mut buffer) = (
            std::vec![0xA7; entry.data_bytes(channel)],
            [0; MAX_FRAME_BYTES],
        );
        let (codec, kind) = (view.medl.codec(channel), entry.frame_kind(channel));
        codec
            .encode(kind, ModeRequest::CLEAR, &c_state, &data, &mut buffer)
            .map(<[u8]>::to_vec)
    });
    matches!((zero, one), (Ok(zero), Ok(one)) if mirror.of(&zero, &mut [0; MAX_FRAME_BYTES]) == Some(&one))
}
