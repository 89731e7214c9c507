//! Listening to another master.

use super::active::in_dialogue;
use super::common::Common;
use super::rivals::Watch;
use crate::diagnostic::Alias;
use crate::follower::{Follower, FollowerConfig, Rules};
use crate::report::due;
use crate::{Character, Event, Fireworks, Instant, Ticks};

/// What an event has brought from the bus.
#[derive(Clone, Copy)]
pub(super) enum Heard {
    Nothing,
    Character(Character, Instant),
    Untimed,
    /// A character with the start of the one before, or nearly. Neither time can be true.
    Batch,
}

/// A shadow follows the rounds as a slave does, and receives every message. Returns whether it is
/// time to claim the bus.
pub(super) fn listen(
    follower: &mut Follower,
    watch: &mut Watch,
    common: &mut Common<'_>,
    now: Instant,
    event: &Event,
    heard: Heard,
) -> bool {
    let is_called = match heard {
        Heard::Character(character, _) if follower.awaits_alias() => {
            common.addressed = character.byte();
            common.addressed != Alias::NOBODY.get() && common.configurator.audit.has_slaves()
        }
        _ => false,
    };
    let (round, rules) = (common.config, Rules::of(&common.config.base));
    if is_called || follower.in_client_server_round() {
        let round = in_dialogue(&round);
        follower.handle(
            &FollowerConfig { round, rules },
            &mut common.dialogue,
            now,
            event,
        );
        follower.round.report.due &= !due::SLOTS;
        common.overhear(&follower.round.report);
    } else {
        follower.handle(
            &FollowerConfig { round, rules },
            &mut common.buffers,
            now,
            event,
        );
    }
    let report = &mut follower.round.report;
    report.due &= !due::STATE;
    if matches!(heard, Heard::Untimed | Heard::Batch) && common.has_rivals() {
        // The character may be part of a sound round.
        watch.restart(now);
    } else if let Heard::Character(_, start) = heard {
        watch.heard_character(start);
        if report.has(due::STARTED | due::STARTED_NEXT)
            && let Some(fireworks) = Fireworks::from_byte(report.fireworks)
        {
            // After a takeover it carries on where the other left off.
            watch.heard_round(now);
            common.untimed = None;
            common.start_round(fireworks, start);
            if let Some(rodl) = fireworks.rodl().filter(|rodl| *rodl != common.rodl) {
                let _ = common.select(rodl);
            }
        }
    }
    let takeover = watch.takeover(&common.timeouts);
    if now < takeover {
        return false;
    }
    if common.cannot_time() {
        watch.restart(now);
    } else if !matches!(heard, Heard::Nothing)
        || now.since(takeover) > Ticks::new(common.timeouts.step)
    {
        // One that was not called in time does not know that the bus was silent.
        *watch = Watch::new(now, false);
    } else {
        return true;
    }
    false
}
