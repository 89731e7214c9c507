//! Sorts received telegrams before the state table sees them: by CRC and sequence number (5.1.2),
//! copies from the other bus (clause 9), and stragglers of a closed connection.

use super::Discard;
use crate::settings::Resolved;
use crate::{Bus, Instant, Route, Telegram};

pub(super) enum Verdict {
    /// Intact, and either next in sequence or a Request or Confirm with a number of its own.
    Good,
    /// A wrong CRC or sequence number.
    Bad,
    /// No sequence number is expected, so the CRC cannot be checked.
    Unverifiable,
    Discard(Discard),
}

/// The peer's numbering on the present connection.
#[derive(Clone, Copy, Debug)]
struct Numbering {
    random: u32,
    next: u32,
    dual_bus: bool,
    /// The latest number on bus A and on bus B.
    latest: (Option<u32>, Option<u32>),
    /// Until then, a bus that has carried nothing of this connection may still carry the last one.
    settled: Instant,
}

impl Numbering {
    fn latest_on(&mut self, bus: Bus) -> &mut Option<u32> {
        match bus {
            Bus::A => &mut self.latest.0,
            Bus::B => &mut self.latest.1,
        }
    }

    /// Whether a bus whose latest number is `latest` has carried `sequence` or a later one.
    fn reached(latest: Option<u32>, sequence: u32) -> bool {
        latest.is_some_and(|latest| latest.wrapping_sub(sequence) < 256)
    }

    /// How many buses have skipped the number that is due.
    fn buses_ahead(&self) -> u8 {
        u8::from(Self::reached(self.latest.0, self.next))
            + u8::from(Self::reached(self.latest.1, self.next))
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Screen {
    numbering: Option<Numbering>,
    /// The random numbers of the last two set-up telegrams that were acted on.
    spent: [Option<u32>; 2],
    /// Until then, telegrams of the closed connection may still arrive.
    stragglers_until: Instant,
    /// One bus has skipped a telegram, and the other has until then to bring it.
    pub(super) gap_deadline: Option<Instant>,
}

impl Screen {
    /// Starts to follow the peer's numbers, from its Request or Confirm.
    pub(super) fn open(
        &mut self,
        now: Instant,
        bus: Bus,
        random: u32,
        dual_bus: bool,
        settings: &Resolved,
    ) {
        let mut numbering = Numbering {
            random,
            next: random.wrapping_add(1),
            dual_bus: dual_bus && settings.dual_bus,
            latest: (None, None),
            settled: now + settings.straggler_time,
        };
        *numbering.latest_on(bus) = Some(random);
        self.numbering = Some(numbering);
    }

    pub(super) fn close(&mut self, now: Instant, settings: &Resolved) {
        self.numbering = None;
        self.gap_deadline = None;
        self.stragglers_until = now + settings.straggler_time;
    }

    /// Notes a Request or Confirm, so that its copy cannot open a connection after this one closes.
    pub(super) fn spend(&mut self, random: u32) {
        self.spent = [Some(random), self.spent[0]];
    }

    /// Whether a slower bus may still carry set-up telegrams that `spent` could forget.
    pub(super) fn is_settling(&self, now: Instant) -> bool {
        now < self.stragglers_until
    }

    pub(super) fn is_open(&self) -> bool {
        self.numbering.is_some()
    }

    pub(super) fn judge(
        &mut self,
        now: Instant,
        bus: Bus,
        telegram: &Telegram<'_>,
        route: Route,
        settings: &Resolved,
    ) -> Verdict {
        const STRAGGLER: Verdict = Verdict::Discard(Discard::Straggler);
        let own = telegram.own_sequence();
        let Some(numbering) = &mut self.numbering else {
            let just_closed = now < self.stragglers_until;
            return match own {
                Some(random) if !telegram.verify(route, random) => Verdict::Bad,
                Some(_) if just_closed && self.spent.contains(&own) => STRAGGLER,
                Some(_) => Verdict::Good,
                None if just_closed => STRAGGLER,
                None => Verdict::Unverifiable,
            };
        };

        let sequence = own.unwrap_or(telegram.sequence_near(numbering.next));
        let intact = telegram.verify(route, sequence);
        let latest = *numbering.latest_on(bus);
        if intact && own == Some(numbering.random) && latest.is_none() {
            *numbering.latest_on(bus) = own;
            return Verdict::Discard(Discard::Copy);
        }
        let due = intact && own.is_none() && sequence == numbering.next;
        // Each bus keeps its own order, so nothing old follows the first telegram that is new.
        if !due && latest.is_none() && now < numbering.settled {
            return STRAGGLER;
        }
        // A repeated set-up telegram has a wrong sequence number, like any other repeat.
        if !intact || own == Some(numbering.random) {
            return Verdict::Bad;
        }
        if own.is_some() {
            return Verdict::Good;
        }
        if !due && (!numbering.dual_bus || Numbering::reached(latest, sequence)) {
            return Verdict::Bad;
        }

        *numbering.latest_on(bus) = Some(sequence);
        let patience = now + settings.straggler_time;
        if due {
            numbering.next = sequence.wrapping_add(1);
            self.gap_deadline = (numbering.buses_ahead() > 0).then_some(patience);
            Verdict::Good
        } else if sequence.wrapping_sub(numbering.next).cast_signed() < 0 {
            Verdict::Discard(Discard::Copy)
        } else if numbering.buses_ahead() < 2 {
            self.gap_deadline.get_or_insert(patience);
            Verdict::Discard(Discard::Early)
        } else {
            Verdict::Bad
        }
    }
}
