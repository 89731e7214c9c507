//! Your own hosts, the plant that they control and your own properties, on any protocol.
//!
//! A [`System`] is as strict as a board. A host starts afresh at each power-on, nothing is sent
//! that it has not published, and on TTP/C it answers the life-sign itself.
//!
//! ```
//! use ttp_sim::campaign::Campaign;
//! use ttp_sim::system::{Plant, System};
//! use ttp_sim::{ClusterFile, Time};
//!
//! #[derive(Debug)]
//! struct Counter(u8);
//!
//! impl Plant for Counter {
//!     const STEP: Time = Time::from_millis(1);
//!
//!     fn new(_seed: u64) -> Self {
//!         Self(0)
//!     }
//!
//!     fn step(&mut self) {
//!         self.0 = (self.0 + 1) % 100;
//!     }
//! }
//!
//! let file = ClusterFile::parse("bus.toml", r#"
//!     protocol = "ttp-c"
//!     node = [{ name = "a" }, { name = "b" }, { name = "c" }, { name = "d" }]
//!     message = [{ name = "count", sender = "a", bytes = 1 }]
//! "#)?;
//! let system = System::<Counter>::new(&file)?
//!     .host("a", || (), |(), turn, counter| {
//!         turn.publish("count", &[counter.0])?;
//!         turn.answer_life_sign();
//!         Ok(())
//!     })?
//!     .property("below 100", |counter| counter.0 < 100);
//!
//! let (report, _counter) = system.run(system.cluster().world(), &mut ())?;
//! assert!(report.is_clean());
//! Campaign::new(10).assert_clean(&system);
//! # Ok::<(), ttp_sim::Diagnostic>(())
//! ```

mod campaign;
pub(crate) mod stage;
mod turn;

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use crate::report::{Report, Violation};
use crate::trace::Trace;
use crate::world::World;
use crate::{Cluster, ClusterFile, Diagnostic, Names, Time};
use stage::{Cast, Stage};
pub use turn::Turn;

/// What the hosts measure and move. A violation of a property shows it by its `Debug`.
pub trait Plant: fmt::Debug + 'static {
    /// The true time from one [`step`](Self::step) to the next.
    const STEP: Time;

    /// The plant at the start of a run. Whatever it leaves to chance must follow from `seed`.
    fn new(seed: u64) -> Self;

    /// Lets [`STEP`](Self::STEP) pass.
    fn step(&mut self);
}

/// No plant.
impl Plant for () {
    const STEP: Time = Time::MAX;

    fn new(_seed: u64) {}

    fn step(&mut self) {}
}

/// What comes of a host's turn. An error ends the run, as a violation of the property `host`.
pub type Outcome = Result<(), Box<dyn Error>>;

type Host<'a, P> = Box<dyn FnMut(&mut Turn<'_>, &mut P) -> Outcome + 'a>;
type Property<P> = (&'static str, Box<dyn Fn(&P) -> bool + Send + Sync>);
type Adjustment = Box<dyn Fn(&mut World, &Names) + Send + Sync>;

trait Factory<P>: Send + Sync {
    fn start(&self) -> Host<'_, P>;
}

impl<P, H: 'static, N, T> Factory<P> for (N, T)
where
    N: Fn() -> H + Send + Sync,
    T: Fn(&mut H, &mut Turn<'_>, &mut P) -> Outcome + Send + Sync,
{
    fn start(&self) -> Host<'_, P> {
        let mut host = self.0();
        Box::new(move |turn, plant| self.1(&mut host, turn, plant))
    }
}

/// A cluster with hosts, a plant `P` and properties. Nodes without a host run the built-in one.
pub struct System<P = ()> {
    design: Arc<(ClusterFile, Box<dyn Cluster>)>,
    factories: Vec<Option<Box<dyn Factory<P>>>>,
    properties: Vec<Property<P>>,
    adjustments: Vec<Adjustment>,
}

impl<P> fmt::Debug for System<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("System")
            .field("cluster", &self.design.1.name())
            .finish_non_exhaustive()
    }
}

impl<P: Plant> System<P> {
    /// Compiles the cluster in `file`.
    ///
    /// # Errors
    ///
    /// If the file is wrong or its design cannot work.
    pub fn new(file: &ClusterFile) -> Result<Self, Diagnostic> {
        const { assert!(P::STEP.picos() > 0, "a plant's step must take time") };
        let cluster = crate::load(file)?;
        Ok(Self {
            factories: cluster.nodes().iter().map(|_| None).collect(),
            design: Arc::new((file.clone(), cluster)),
            properties: Vec::new(),
            adjustments: Vec::new(),
        })
    }

    /// Gives `node` a host. `new` makes its state at each power-on, and `turn` is its work.
    ///
    /// # Errors
    ///
    /// If there is no such node, or it has a host already.
    pub fn host<H: 'static>(
        mut self,
        node: &str,
        new: impl Fn() -> H + Send + Sync + 'static,
        turn: impl Fn(&mut H, &mut Turn<'_>, &mut P) -> Outcome + Send + Sync + 'static,
    ) -> Result<Self, Diagnostic> {
        let number = self.cluster().nodes().find(node)?;
        match self.factories[number].replace(Box::new((new, turn))) {
            Some(_) => Err(Diagnostic::new(format!("`{node}` is given two hosts"))),
            None => Ok(self),
        }
    }

    /// Adds a property that must hold after each step of the plant, and after each turn.
    #[must_use]
    pub fn property(
        mut self,
        name: &'static str,
        holds: impl Fn(&P) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.properties.push((name, Box::new(holds)));
        self
    }

    /// Changes each world that a campaign draws, given the nodes' names. A protocol tolerates faults
    /// that no host can make up for, such as the loss of the only actuator: take those out here.
    #[must_use]
    pub fn adjust(mut self, change: impl Fn(&mut World, &Names) + Send + Sync + 'static) -> Self {
        self.adjustments.push(Box::new(change));
        self
    }

    /// The compiled cluster, which has the file's [world](Cluster::world).
    pub fn cluster(&self) -> &dyn Cluster {
        &*self.design.1
    }

    /// Simulates the system in `world`, and returns the report and the plant at the end.
    ///
    /// # Errors
    ///
    /// If the world is one that a cluster file could not state.
    pub fn run(&self, world: &World, trace: &mut dyn Trace) -> Result<(Report, P), Diagnostic> {
        self.cluster().check(world)?;
        Ok(self.play(world, trace))
    }

    fn play(&self, world: &World, trace: &mut dyn Trace) -> (Report, P) {
        let mut play = Play {
            system: self,
            hosts: self.factories.iter().map(|_| None).collect(),
            plant: P::new(world.seed),
            next_step: P::STEP,
            broken: vec![false; self.properties.len()],
            violations: Vec::new(),
        };
        let mut report =
            (self.cluster()).run_on(Stage::new(self.cluster(), &mut play), world, trace);
        play.advance(report.duration);
        // Each property counts once, so that the report stays small.
        for violation in play.violations {
            trace.violation(&violation);
            report.violations.push(violation);
            report.violation_count += 1;
        }
        report.violations.sort_by_key(|violation| violation.at);
        (report, play.plant)
    }
}

/// The user's side of one run.
struct Play<'a, P> {
    system: &'a System<P>,
    hosts: Vec<Option<Host<'a, P>>>,
    plant: P,
    next_step: Time,
    /// Which properties have been violated.
    broken: Vec<bool>,
    violations: Vec<Violation>,
}

impl<P: Plant> Play<'_, P> {
    /// The plant catches up only when someone looks at it.
    fn advance(&mut self, now: Time) {
        while self.next_step <= now && self.next_step < Time::MAX {
            self.plant.step();
            self.check(self.next_step);
            self.next_step += P::STEP;
        }
    }

    fn check(&mut self, at: Time) {
        for ((property, holds), broken) in self.system.properties.iter().zip(&mut self.broken) {
            if !*broken && !holds(&self.plant) {
                *broken = true;
                self.violations.push(Violation {
                    at,
                    property,
                    detail: format!("{:?}", self.plant),
                });
            }
        }
    }
}

impl<P: Plant> Cast for Play<'_, P> {
    fn has(&self, node: usize) -> bool {
        self.system.factories[node].is_some()
    }

    fn restart(&mut self, node: usize) {
        self.hosts[node] = None;
    }

    fn turn(&mut self, node: usize, turn: &mut Turn<'_>) -> Outcome {
        self.advance(turn.now());
        if let Some(factory) = &self.system.factories[node] {
            self.hosts[node].get_or_insert_with(|| factory.start())(turn, &mut self.plant)?;
        }
        self.check(turn.now());
        Ok(())
    }
}
