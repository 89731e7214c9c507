//! Listening to another master.

use super::active::in_dialogue;
use super::common::Common;
use super::rivals::{Watch, is_sync};
use crate::diagnostic::Alias;
use crate::follower::{Follower, FollowerConfig, Rules};
use crate::node::Call;
use crate::report::due;
use crate::{Character, Event, Fireworks, Instant, Ticks};

/// What an event has brought from the bus.
#[derive(Clone, Copy)]
pub(super) enum Arrival {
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
    heard: Arrival,
) -> bool {
    let is_called = match heard {
        Arrival::Character(character, _) if follower.awaits_alias() => {
            common.addressed = character.byte();
            common.addressed != Alias::NOBODY.get() && common.configurator.audit.has_slaves()
        }
        _ => false,
    };
    let (round, rules) = (common.config, Rules::of(&common.config.base));
    let call = Call::Wide(now, event);
    if is_called || follower.in_client_server_round() {
        let round = in_dialogue(&round);
        follower.handle(&FollowerConfig { round, rules }, &mut common.dialogue, call);
        follower.round.report.due &= !due::SLOTS;
        common.overhear(&follower.round.report);
    } else {
        follower.handle(&FollowerConfig { round, rules }, &mut common.buffers, call);
    }
    let report = &mut follower.round.report;
    report.due &= !due::STATE;
    if matches!(heard, Arrival::Untimed | Arrival::Batch) && common.has_rivals() {
        // The character may be part of a sound round.
        watch.restart(now);
    } else if let Arrival::Character(character, start) = heard {
        watch.heard_character(start);
        // It will not trust the first round after this claim, and must not lose patience meanwhile.
        if common.config.base.compact && is_sync(character, &common.config.base) {
            watch.restart(start);
        }
        if report.has(due::STARTED | due::STARTED_NEXT)
            && let Some(fireworks) = Fireworks::from_byte(report.fireworks)
        {
            // After a takeover it carries on where the other left off.
            watch.heard_round(now);
            common.untimed = None;
            common.start_round(fireworks, start);
            // After so long a gap the round may be a new master's, with another image.
            let gap = start.since(core::mem::replace(&mut common.last_round, start));
            if gap.get() > 2 * u64::from(common.config.base.period) + common.timeouts.step {
                common.configurator.audit.hold_named();
            }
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
    } else if !matches!(heard, Arrival::Nothing)
        || now.since(takeover) > Ticks::new(common.timeouts.step)
    {
        // One that was not called in time does not know that the bus was silent.
        *watch = Watch::new(now, false);
    } else {
        return true;
    }
    false
}
