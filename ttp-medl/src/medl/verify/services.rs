//! What startup, clique detection and mode changes need: AS6003 clause 8. The nodes are known to
//! agree, and the rounds to be alike.

use std::prelude::rust_2024::*;

use ttp_frame::{Mode, Successor};

use super::timing::Physics;
use super::{Breach, View, require};
use crate::medl::design::Design;

pub(super) fn check(design: &Design, views: &[View<'_>]) -> Result<(), Breach> {
    let first = &views[0];
    views.iter().try_for_each(check_node)?;
    check_timeouts(design, views)?;
    check_takeover(views)?;
    let listen_timeout = views
        .iter()
        .map(|view| view.medl.parameters().listen_timeout.get())
        .min()
        .unwrap_or(0);
    for ((cycle, wish), mode) in first
        .cycles
        .iter()
        .zip(&design.modes)
        .zip((1..).map_while(Mode::new))
    {
        if wish.joinable {
            check_explicit(first, mode, listen_timeout)?;
        }
        let missing = Successor::ALL.into_iter().filter(|successor| {
            first
                .medl
                .mode(mode)
                .and_then(|mode| mode.successor(*successor))
                .is_none()
        });
        for successor in missing {
            let permitted = cycle.iter().any(|entry| entry.permits(successor.into()));
            require!(
                !permitted,
                ModePermissions,
                "mode {} permits a change to a successor that it lacks",
                mode.get()
            );
        }
    }
    Ok(())
}

fn check_node(view: &View<'_>) -> Result<(), Breach> {
    let (parameters, name) = (view.medl.parameters(), view.name);
    let is_own = |entry: &crate::medl::Entry<'_>| {
        parameters.flag.is_some() && entry.sender() == parameters.flag
    };
    let home = view
        .round()
        .iter()
        .position(|entry| entry.has_clique_check());
    require!(home.is_some(), CliqueCheck, "`{name}` has no clique check");
    for cycle in &view.cycles {
        for (position, entry) in cycle.iter().enumerate() {
            let at_home = Some(position % view.slots()) == home;
            require!(
                entry.has_clique_check() == at_home,
                CliqueCheck,
                "`{name}` does not have one clique check a round"
            );
            require!(
                at_home || !is_own(entry),
                CliqueCheck,
                "`{name}` sends in a slot without a clique check"
            );
        }
    }
    if parameters.cold_start_slot.is_some() || parameters.cold_start_integration {
        let every_round = view.cycles.iter().all(|cycle| {
            cycle
                .chunks(view.slots())
                .all(|round| round.iter().any(is_own))
        });
        let mut own = view.cycles[0].iter().filter(|entry| is_own(entry));
        let explicit = own.all(|entry| {
            view.channels()
                .all(|channel| entry.frame_kind(channel).is_explicit())
        });
        require!(
            every_round && explicit,
            ColdStart,
            "`{name}` is multiplexed, has no slot or sends N-frames, and takes part in cold starts"
        );
    }
    let slot = parameters
        .cold_start_slot
        .map(|slot| usize::from(slot.get()));
    require!(
        slot.is_none() || slot == home,
        ColdStart,
        "`{name}` cold starts in another node's slot"
    );
    Ok(())
}

fn check_takeover(views: &[View<'_>]) -> Result<(), Breach> {
    let flags =
        |p: &crate::medl::Parameters| p.flag.map_or(p.roles, |flag| p.roles.with(flag)).bits();
    for view in views {
        for other in &views[..view.number] {
            let (ours, theirs) = (view.medl.parameters(), other.medl.parameters());
            let apart = ours.takeover_turns == theirs.takeover_turns
                && ours.takeover_turn != theirs.takeover_turn;
            require!(
                flags(ours) & flags(theirs) == 0 || apart,
                Takeover,
                "`{}` and `{}` can take one role in the same round",
                view.name,
                other.name
            );
        }
    }
    Ok(())
}

fn check_timeouts(design: &Design, views: &[View<'_>]) -> Result<(), Breach> {
    let physics = Physics::new(design, views);
    let starters: Vec<&View<'_>> = views
        .iter()
        .filter(|view| view.medl.parameters().cold_start_slot.is_some())
        .collect();
    let answered = |starter: &&View<'_>| {
        views.iter().any(|view| {
            view.number != starter.number && view.medl.parameters().cold_start_integration
        })
    };
    require!(
        starters.iter().any(answered),
        ColdStart,
        "no cold starter has a node to answer it"
    );
    for starter in &starters {
        let (ours, name) = (starter.medl.parameters(), starter.name);
        let timeout = ours.startup_timeout.get();
        require!(
            (1..=ours.round.get()).contains(&timeout),
            StartupTimeouts,
            "the startup timeout of `{name}` is not within a round"
        );
        for other in starters
            .iter()
            .filter(|other| other.number != starter.number)
        {
            let apart = f64::from(timeout.abs_diff(other.medl.parameters().startup_timeout.get()))
                * physics.macrotick;
            let clear = starter.channels().all(|channel| {
                apart
                    > physics.frame(16) + physics.propagation(starter.number, other.number, channel)
            });
            require!(
                clear,
                StartupTimeouts,
                "`{name}` and `{}` would collide again after a collision",
                other.name
            );
        }
        for listener in views {
            let outlasts =
                listener.medl.parameters().listen_timeout.get() > ours.round.get() + timeout;
            require!(
                outlasts,
                ListenTimeout,
                "`{}` stops listening between two cold start frames of `{name}`",
                listener.name
            );
        }
    }
    Ok(())
}

/// After each explicit frame, two different nodes must send one within the listen timeout.
fn check_explicit(view: &View<'_>, mode: Mode, listen_timeout: u32) -> Result<(), Breach> {
    let cycle = &view.cycles[usize::from(mode.get()) - 1];
    for channel in view.channels() {
        for start in 0..cycle.len() {
            let (mut waited, mut first) = (0, None);
            let second = (start..)
                .map(|position| cycle[position % cycle.len()])
                .find_map(|entry| {
                    waited += entry.duration().get();
                    let sender = entry
                        .sender()
                        .filter(|_| entry.frame_kind(channel).is_explicit());
                    let differs = sender.is_some() && *first.get_or_insert(sender) != sender;
                    (differs || waited > listen_timeout).then_some(waited <= listen_timeout)
                });
            require!(
                second == Some(true),
                ExplicitCState,
                "mode {} has too few explicit frames on channel {}",
                mode.get(),
                channel.number()
            );
        }
    }
    Ok(())
}
