//! The contract suite passes a sound machine and catches each kind of broken one.

use std::iter::{RepeatN, repeat_n};
use ttp_core::contract::{Breach, Contract};
use ttp_core::{Instant, Machine, Step, Ticks};

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    StaleDeadline,
    ForgetsToRestate,
    StatesAnotherDeadline,
    FiresEarly,
    FiresOneTickEarly,
    CountsEarlyTimers,
    CatchesUp,
}

/// Beats every 100 ticks.
#[derive(Clone)]
struct Metronome {
    flaw: Flaw,
    next: Instant,
    count: u64,
}

impl Machine for Metronome {
    type Event<'a> = ();
    type Actions<'a> = RepeatN<u64>;

    fn timer<'a>() -> Self::Event<'a> {}

    fn handle(&mut self, now: Instant, (): ()) -> Step<RepeatN<u64>> {
        if now < self.next {
            self.count += u64::from(self.flaw == Flaw::CountsEarlyTimers);
            let just_before = self.flaw == Flaw::FiresOneTickEarly && now + Ticks::ONE == self.next;
            let beats = usize::from(self.flaw == Flaw::FiresEarly || just_before);
            let deadline = Some(self.next).filter(|_| self.flaw != Flaw::ForgetsToRestate);
            return Step::new(repeat_n(self.count, beats), deadline);
        }
        let lost = now.since(self.next).get() / 100;
        self.next += Ticks::new(100);
        if self.flaw != Flaw::StaleDeadline {
            self.next += Ticks::new(lost * 100);
        }
        let made_up = if self.flaw == Flaw::CatchesUp {
            lost
        } else {
            0
        };
        self.count += 1;
        let stated = self.next + Ticks::new((self.flaw == Flaw::StatesAnotherDeadline).into());
        Step::new(repeat_n(self.count, 1 + made_up as usize), Some(stated))
    }

    fn deadline(&self) -> Option<Instant> {
        Some(self.next)
    }
}

fn run(flaw: Flaw) -> Result<Vec<u64>, Breach> {
    let next = Instant::from_ticks(100);
    let mut contract = Contract::new(Metronome {
        flaw,
        next,
        count: 0,
    });
    let mut beats = Vec::new();
    for now in [100, 200, 300].map(Instant::from_ticks) {
        beats.extend(contract.timer(now)?.actions);
        contract.probe(now)?;
    }
    Ok(beats)
}

#[test]
fn a_sound_machine_passes() {
    assert_eq!(run(Flaw::None), Ok(vec![1, 2, 3]));
}

#[test]
fn each_flaw_is_caught() {
    assert_eq!(run(Flaw::StaleDeadline), Err(Breach::DeadlineNotAhead));
    assert_eq!(
        run(Flaw::ForgetsToRestate),
        Err(Breach::DeadlineNotRestated)
    );
    assert_eq!(
        run(Flaw::StatesAnotherDeadline),
        Err(Breach::DeadlineNotRestated)
    );
    assert_eq!(run(Flaw::FiresEarly), Err(Breach::IdleTimerActed));
    assert_eq!(run(Flaw::FiresOneTickEarly), Err(Breach::IdleTimerActed));
    assert_eq!(run(Flaw::CountsEarlyTimers), Err(Breach::Diverged));
    assert_eq!(run(Flaw::CatchesUp), Err(Breach::CatchUpBurst));
}
