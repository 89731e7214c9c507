//! Sorts received telegrams before the state table sees them: by CRC and sequence number (5.1.2),
//! copies as the redundancy supervisor does (9.3.1), and stragglers of a closed connection.

use super::Discard;
use crate::settings::Resolved;
use crate::{Bus, Instant, Route, SafetyLevel, Telegram};

pub(super) enum Verdict<'a> {
    /// Intact, and either next in sequence or a Request or Confirm with a number of its own.
    Good(Telegram<'a>),
    /// A wrong CRC or sequence number.
    Bad,
    /// No sequence number is expected, and the CRC is right for one.
    Unnumbered(Telegram<'a>),
    Discard(Discard),
}

const COPY: Verdict<'static> = Verdict::Discard(Discard::Copy);
const STRAGGLER: Verdict<'static> = Verdict::Discard(Discard::Straggler);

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

    fn judge<'a>(
        &mut self,
        now: Instant,
        bus: Bus,
        sequence_byte: u8,
        telegram: Option<Telegram<'a>>,
        route: Route,
    ) -> Verdict<'a> {
        let ahead = sequence_byte.wrapping_sub(self.next as u8).cast_signed();
        let own = telegram.and_then(|telegram| telegram.own_sequence());
        let sequence = own.unwrap_or(self.next.wrapping_add_signed(ahead.into()));
        let intact = telegram.filter(|telegram| telegram.verify(route, sequence));
        let (latest, repeats_set_up) = (*self.latest_on(bus), own == Some(self.random));
        if intact.is_some() && repeats_set_up && (self.dual_bus || latest.is_none()) {
            self.latest_on(bus).get_or_insert(sequence);
            return COPY;
        }
        let due = own.is_none() && ahead == 0;
        // Each bus keeps its own order, so nothing old follows the first telegram that is new.
        if !(due && intact.is_some()) && latest.is_none() && now < self.settled {
            return STRAGGLER;
        }
        let Some(telegram) = intact else {
            // A copy is known by its number (9.3.1.2) or, if that is spoilt, by a bus that owes one.
            let owes_copy = !Self::reached(latest, self.next.wrapping_sub(1));
            let is_copy = self.dual_bus && (ahead < 0 || ahead > 0 && owes_copy);
            return if is_copy { COPY } else { Verdict::Bad };
        };
        if own.is_some() && !repeats_set_up {
            return Verdict::Good(telegram);
        }
        // A single bus has no supervisor, so a repeat is a wrong sequence number (5.2.5.7.3).
        if !due && !self.dual_bus {
            return Verdict::Bad;
        }
        if !Self::reached(latest, sequence) {
            *self.latest_on(bus) = Some(sequence);
        }
        if due {
            self.next = sequence.wrapping_add(1);
            Verdict::Good(telegram)
        } else if ahead < 0 {
            COPY
        } else if self.buses_ahead() < 2 {
            Verdict::Discard(Discard::Early)
        } else {
            Verdict::Bad
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Screen {
    numbering: Option<Numbering>,
    /// The copies that bus A and bus B have yet to bring, and until when they may.
    owed: (u8, u8),
    owed_until: Instant,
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

    pub(super) fn judge<'a>(
        &mut self,
        now: Instant,
        bus: Bus,
        bytes: &'a [u8],
        (route, level): (Route, SafetyLevel),
        settings: &Resolved,
    ) -> Verdict<'a> {
        let telegram = Telegram::parse(level, bytes).ok();
        let sequence_byte = bytes.first().copied().unwrap_or_default();
        let patience = now + settings.straggler_time;
        if now > self.owed_until {
            self.owed = (0, 0);
        }
        let (own, _) = self.owed_by(bus);
        let owed = core::mem::replace(own, own.saturating_sub(1));
        let verdict = match (&mut self.numbering, telegram) {
            (Some(numbering), _) => {
                // At SL0 no CRC guards the peer's word that it has one bus, and a second refutes it.
                let other = if bus == Bus::A { Bus::B } else { Bus::A };
                numbering.dual_bus |= level == SafetyLevel::Sl0
                    && settings.dual_bus
                    && numbering.latest_on(other).is_some();
                let (due, verdict) = (
                    numbering.next,
                    numbering.judge(now, bus, sequence_byte, telegram, route),
                );
                let waiting = self.gap_deadline.filter(|_| numbering.next == due);
                self.gap_deadline =
                    (numbering.buses_ahead() > 0).then_some(waiting.unwrap_or(patience));
                verdict
            }
            // It has no CRC that could have passed by chance, so it adds nothing to the hazard rate.
            (None, None) => return Verdict::Discard(Discard::Unexpected),
            // No number is expected, so a spoilt copy is known only by a bus that owes one. One
            // fault at the sender spoils both copies, and is still one fault.
            (None, Some(telegram)) => match self.judge_unconnected(now, telegram, route) {
                Verdict::Bad if owed > 0 => COPY,
                verdict => verdict,
            },
        };
        if !matches!(verdict, Verdict::Discard(Discard::Copy)) {
            let (_, other) = self.owed_by(bus);
            *other = other.saturating_add(1);
            self.owed_until = patience;
        }
        verdict
    }

    /// What `bus` owes, and what the other does.
    const fn owed_by(&mut self, bus: Bus) -> (&mut u8, &mut u8) {
        let (a, b) = &mut self.owed;
        match bus {
            Bus::A => (a, b),
            Bus::B => (b, a),
        }
    }

    fn judge_unconnected<'a>(
        &self,
        now: Instant,
        telegram: Telegram<'a>,
        route: Route,
    ) -> Verdict<'a> {
        let (own, just_closed) = (telegram.own_sequence(), self.is_settling(now));
        match own {
            Some(random) if !telegram.verify(route, random) => Verdict::Bad,
            Some(_) if just_closed && self.spent.contains(&own) => STRAGGLER,
            Some(_) => Verdict::Good(telegram),
            None if telegram.sequence_by_crc(route).is_none() => Verdict::Bad,
            None if just_closed => STRAGGLER,
            None => Verdict::Unnumbered(telegram),
        }
    }
}
