//! Drives a monitor or a guardian on the scripted bus.

use ttp_c::*;
use ttp_core::contract::Contract;

use crate::bench::*;

/// A machine under the contract suite, and its actions with their times.
pub(crate) struct Driver<M: Machine + 'static, A> {
    pub(crate) contract: Contract<M>,
    pub(crate) log: Vec<(u64, A)>,
    pub(crate) keep: for<'a> fn(<M::Actions<'a> as IntoIterator>::Item) -> Option<A>,
}

impl<M: Machine + 'static, A> Driver<M, A> {
    /// Gives the timer events up to `now`, and then the event that `make` makes of `bytes`.
    pub(crate) fn give(
        &mut self,
        now: u64,
        bytes: &[u8],
        make: impl for<'i> Fn(&'i [u8]) -> M::Event<'i>,
    ) {
        while let Some(deadline) = self
            .contract
            .machine()
            .deadline()
            .filter(|deadline| deadline.ticks() < now)
        {
            let actions = self.contract.timer(deadline).unwrap().actions;
            self.log.extend(
                actions
                    .into_iter()
                    .filter_map(self.keep)
                    .map(|action| (deadline.ticks(), action)),
            );
        }
        let actions = self.contract.handle(at(now), bytes, make).unwrap().actions;
        self.log.extend(
            actions
                .into_iter()
                .filter_map(self.keep)
                .map(|action| (now, action)),
        );
        self.contract.probe(at(now)).unwrap();
    }

    pub(crate) fn wait(&mut self, now: u64) {
        self.give(now, &[], |_| M::timer());
    }
}

pub(crate) fn activity(script: Script, bytes: &[u8]) -> Activity<'_> {
    Activity::frame(
        Channel::Zero,
        at(script.start),
        at(script.start + 1408),
        bytes,
    )
}
