//! One node on two buses (network paper 6.1 and 6.2).

use crate::{Bus, Instant, Machine, Step};

/// Two independent machines, one for each bus, behind one deadline.
///
/// Events and actions carry their bus. Two slaves make a sensor that survives the loss of a bus.
/// Two masters on one message area make a node that runs one bus, listens on the other, and shows
/// its host one value for each message.
#[derive(Clone, Debug)]
pub struct Replicated<M> {
    machines: [M; 2],
}

/// The actions of one step of a [`Replicated`] node, each with its bus.
#[derive(Clone, Debug)]
pub struct ReplicatedActions<A> {
    actions: [Option<A>; 2],
}

impl<A: Iterator> Iterator for ReplicatedActions<A> {
    type Item = (Bus, A::Item);

    fn next(&mut self) -> Option<Self::Item> {
        (Bus::BOTH.into_iter().zip(&mut self.actions))
            .find_map(|(bus, actions)| Some((bus, actions.as_mut()?.next()?)))
    }
}

impl<M: Machine> Replicated<M> {
    /// Joins the machines of the first and the second bus.
    pub const fn new(first: M, second: M) -> Self {
        Self {
            machines: [first, second],
        }
    }

    /// The machine on `bus`.
    pub const fn on(&self, bus: Bus) -> &M {
        let [first, second] = &self.machines;
        match bus {
            Bus::First => first,
            Bus::Second => second,
        }
    }

    /// The machine on `bus`, for host commands.
    pub const fn on_mut(&mut self, bus: Bus) -> &mut M {
        let [first, second] = &mut self.machines;
        match bus {
            Bus::First => first,
            Bus::Second => second,
        }
    }

    /// Both machines, for a host command that goes to each.
    pub const fn both_mut(&mut self) -> &mut [M; 2] {
        &mut self.machines
    }

    /// The deadline of the latest step.
    pub fn deadline(&self) -> Option<Instant> {
        self.machines.iter().filter_map(M::deadline).min()
    }

    /// Takes one event from one bus, or with `None` the timer event. A machine whose deadline has
    /// come gets its timer event either way.
    pub fn handle<'e>(
        &'e mut self,
        now: Instant,
        mut event: Option<(Bus, M::Event<'e>)>,
    ) -> Step<ReplicatedActions<<M::Actions<'e> as IntoIterator>::IntoIter>> {
        let mut step = |bus, machine: &'e mut M| {
            let deadline = machine.deadline();
            let due = deadline.is_some_and(|deadline| deadline <= now);
            let own = event
                .take_if(|(from, _)| *from == bus)
                .map(|(_, event)| event);
            match own.or_else(|| due.then(M::timer)) {
                Some(event) => {
                    let step = machine.handle(now, event);
                    (Some(step.actions.into_iter()), step.deadline)
                }
                None => (None, deadline),
            }
        };
        let [first, second] = &mut self.machines;
        let (first, second) = (step(Bus::First, first), step(Bus::Second, second));
        let deadline = first.1.into_iter().chain(second.1).min();
        Step::new(
            ReplicatedActions {
                actions: [first.0, second.0],
            },
            deadline,
        )
    }
}

impl<M: Machine> Machine for Replicated<M> {
    type Event<'e> = Option<(Bus, M::Event<'e>)>;
    type Actions<'e>
        = ReplicatedActions<<M::Actions<'e> as IntoIterator>::IntoIter>
    where
        Self: 'e;

    fn timer<'e>() -> Self::Event<'e> {
        None
    }

    fn handle<'e>(&'e mut self, now: Instant, event: Self::Event<'e>) -> Step<Self::Actions<'e>> {
        self.handle(now, event)
    }

    fn deadline(&self) -> Option<Instant> {
        self.deadline()
    }
}
