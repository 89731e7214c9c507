//! Many runs in random worlds, on all cores.
//!
//! Each run follows from its seed alone, and the summary is made of sums and maxima, so the result
//! does not depend on the number of threads or on how the seeds are sharded.
//!
//! ```
//! use ttp_sim::ClusterFile;
//! use ttp_sim::campaign::{Campaign, Subject};
//!
//! let file = ClusterFile::parse("bus.toml", r#"
//!     protocol = "safe-time"
//!     node = [{ name = "onboard" }, { name = "stm" }]
//!     connection = [{ master = "stm", slave = "onboard" }]
//! "#)?;
//! let summary = Campaign::new(20).run(Subject::File(&file), || ())?;
//! assert_eq!((summary.runs, summary.failures), (20, 0));
//! # Ok::<(), ttp_sim::Diagnostic>(())
//! ```
//!
//! That uses the built-in hosts. For your own, see [`system`](crate::system).

mod shrink;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::SeedableRng;
use rayon::prelude::*;
use serde::Serialize;

use crate::report::{Report, Violation, nanos, optional_nanos};
use crate::trace::Trace;
use crate::world::World;
use crate::{
    Cluster, ClusterFile, Diagnostic, Protocol, Random, Severity, Time, safe_time, ttp_a, ttp_c,
};
use shrink::{BUDGET, Shrinker};

/// This many failures, those with the lowest seeds, are shrunk and kept.
const KEPT: usize = 10;

/// Simulates a cluster in a world.
type Simulate<'a> = dyn Fn(&dyn Cluster, &World, &mut dyn Trace) -> Report + Sync + 'a;

/// What a campaign runs on.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Subject<'a> {
    /// The design in this file. Its `[sim]` faults and commands are replaced.
    File(&'a ClusterFile),
    /// Another random design of this protocol for each seed.
    Varied(Protocol),
}

/// The design and the world of one seed.
#[derive(Clone, Debug)]
pub struct Trial {
    /// A file, and the cluster that it compiles to.
    pub(crate) design: Arc<(ClusterFile, Box<dyn Cluster>)>,
    pub(crate) world: World,
}

impl Trial {
    /// What a campaign on [`Subject::Varied`] runs for `seed`.
    ///
    /// # Errors
    ///
    /// If the simulator cannot draw designs of this protocol.
    pub fn varied(protocol: Protocol, severity: Severity, seed: u64) -> Result<Self, Diagnostic> {
        let mut random = Random::seed_from_u64(seed);
        let text = match protocol {
            Protocol::TtpA => ttp_a::random_cluster(&mut random),
            Protocol::TtpC => ttp_c::random_cluster(&mut random),
            Protocol::SafeTime => safe_time::random_cluster(&mut random),
            other => return Err(Diagnostic::new(format!("cannot simulate {other}"))),
        };
        let file = ClusterFile::parse("random.toml", &text)?;
        let cluster = crate::load(&file)?;
        let world = World {
            seed,
            ..cluster.draw_from(severity, &mut random)
        };
        let design = Arc::new((file, cluster));
        Ok(Self { design, world })
    }

    /// The design's file. It does not have the world.
    pub fn file(&self) -> &ClusterFile {
        &self.design.0
    }

    /// The compiled design.
    pub fn cluster(&self) -> &dyn Cluster {
        &*self.design.1
    }

    /// The drawn world.
    pub fn world(&self) -> &World {
        &self.world
    }
}

/// What a campaign has just done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// It has run one seed.
    Seed,
    /// It has run all seeds, and will take at most this many more runs to shrink the failures.
    Shrinking(u64),
    /// It has made or spared this many of those runs.
    Shrunk(u64),
}

/// A range of seeds to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Campaign {
    runs: u64,
    first_seed: u64,
    shard: (u64, u64),
    pub(crate) severity: Severity,
}

/// What a campaign found. Serialised, it is the output of `ttp campaign --json`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// How many seeds were run.
    pub runs: u64,
    /// Whether it was stopped before it had run and shrunk all.
    pub interrupted: bool,
    /// How many of them violated a property.
    pub failures: u64,
    /// How many runs failed on each property first.
    pub failures_by_property: BTreeMap<&'static str, u64>,
    /// How many runs lost a sound node under each limit of the protocol.
    pub losses_by_limit: BTreeMap<&'static str, u64>,
    /// The first few failures.
    pub cases: Vec<Failure>,
    /// How many faults of each kind were injected.
    pub faults: BTreeMap<&'static str, u64>,
    /// How often each state, transition and other point of interest was reached.
    pub reached: BTreeMap<&'static str, u64>,
    /// The longest startup.
    #[serde(rename = "worst_startup_ns", serialize_with = "optional_nanos")]
    pub worst_startup: Option<Time>,
    /// The longest time to detect a failed node.
    #[serde(rename = "worst_detection_ns", serialize_with = "optional_nanos")]
    pub worst_detection: Option<Time>,
    /// The largest skew.
    #[serde(rename = "worst_skew_ns", serialize_with = "nanos")]
    pub worst_skew: Time,
    /// The largest skew as a share of its cluster's limit.
    pub worst_skew_share: Option<f64>,
}

/// A run that violated a property, shrunk to what it takes.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// Its seed.
    pub seed: u64,
    /// The first violation of the shrunk run. A panic is the property `panic`.
    #[serde(flatten)]
    pub violation: Violation,
    /// A cluster file that replays it.
    #[serde(skip)]
    pub cluster_file: String,
    /// The shrunk world, as in that file.
    #[serde(skip)]
    pub world: World,
}

impl Campaign {
    /// `runs` seeds from 0 on, within the fault hypothesis.
    pub const fn new(runs: u64) -> Self {
        Self {
            runs,
            first_seed: 0,
            shard: (0, 1),
            severity: Severity::Hypothesis,
        }
    }

    /// Starts at `seed`.
    #[must_use]
    pub const fn with_first_seed(self, seed: u64) -> Self {
        Self {
            first_seed: seed,
            ..self
        }
    }

    /// Runs only every `count`th seed, from the one at `index` on, which counts from 0.
    #[must_use]
    pub fn with_shard(self, index: u64, count: u64) -> Self {
        Self {
            shard: (index, count.max(1)),
            ..self
        }
    }

    /// Sets how bad the worlds may be.
    #[must_use]
    pub const fn with_severity(self, severity: Severity) -> Self {
        Self { severity, ..self }
    }

    /// How many seeds it runs.
    pub const fn runs(&self) -> u64 {
        self.runs
            .saturating_sub(self.shard.0)
            .div_ceil(self.shard.1)
    }

    /// Runs the seeds, and calls `progress` after each.
    ///
    /// # Errors
    ///
    /// If the subject's file does not compile, or the seeds go beyond 2^63, which a cluster file
    /// could not replay.
    pub fn run(
        &self,
        subject: Subject<'_>,
        progress: impl Fn() + Sync,
    ) -> Result<Summary, Diagnostic> {
        self.run_until(subject, &AtomicBool::new(false), |done| {
            if done == Progress::Seed {
                progress();
            }
        })
    }

    /// As [`run`](Self::run), but it ends soon after `stop` is set, with what it has found until then.
    ///
    /// # Errors
    ///
    /// As [`run`](Self::run).
    pub fn run_until(
        &self,
        subject: Subject<'_>,
        stop: &AtomicBool,
        progress: impl Fn(Progress) + Sync,
    ) -> Result<Summary, Diagnostic> {
        let severity = self.severity;
        let trial: Box<dyn Fn(u64) -> Result<Trial, Diagnostic> + Sync> = match subject {
            Subject::File(file) => {
                let design = Arc::new((file.clone(), crate::load(file)?));
                Box::new(move |seed| {
                    let (world, design) = (design.1.draw(severity, seed), Arc::clone(&design));
                    Ok(Trial { design, world })
                })
            }
            Subject::Varied(protocol) => {
                Box::new(move |seed| Trial::varied(protocol, severity, seed))
            }
        };
        self.run_trials(
            &trial,
            &|cluster, world, trace| cluster.run(world, trace),
            stop,
            &progress,
        )
    }

    pub(crate) fn run_trials(
        &self,
        trial: &(dyn Fn(u64) -> Result<Trial, Diagnostic> + Sync),
        simulate: &Simulate<'_>,
        stop: &AtomicBool,
        progress: &(dyn Fn(Progress) + Sync),
    ) -> Result<Summary, Diagnostic> {
        if self
            .first_seed
            .checked_add(self.runs)
            .is_none_or(|end| end > 1 << 63)
        {
            return Err(Diagnostic::new("a campaign's seeds must stay below 2^63"));
        }
        let goes_on = || !stop.load(Ordering::Relaxed);
        let one = |mut summary: Summary, index: u64| {
            let seed = self.first_seed + self.shard.0 + index * self.shard.1;
            let trial = trial(seed)?;
            let report = attempt(simulate, trial.cluster(), trial.world(), stop);
            // A host's error interrupts a run too.
            if !report.interrupted || goes_on() {
                summary.add(trial.world(), &report);
                progress(Progress::Seed);
            }
            Ok::<_, Diagnostic>(summary)
        };
        let summaries = (0..self.runs())
            .into_par_iter()
            .take_any_while(|_| goes_on())
            .try_fold(Summary::default, one);
        let mut summary = summaries.try_reduce(Summary::default, |a, b| Ok(a.merge(b)))?;
        progress(Progress::Shrinking(BUDGET * summary.cases.len() as u64));
        summary.cases.par_iter_mut().try_for_each(|failure| {
            let Trial { design, world } = trial(failure.seed)?;
            let (file, cluster) = &*design;
            let attempt = |world: &World| {
                progress(Progress::Shrunk(1));
                goes_on()
                    .then(|| attempt(simulate, &**cluster, world, stop))?
                    .violations
                    .into_iter()
                    .next()
            };
            let mut shrinker = Shrinker {
                world,
                violation: failure.violation.clone(),
                budget: BUDGET,
                attempt,
            };
            shrinker.shrink();
            progress(Progress::Shrunk(shrinker.budget));
            failure.violation = shrinker.violation;
            failure.cluster_file = shrinker.world.to_cluster_file(file, cluster.nodes())?;
            failure.world = shrinker.world;
            Ok::<_, Diagnostic>(())
        })?;
        summary.interrupted = !goes_on();
        Ok(summary)
    }
}

/// One run, with a panic as one more violation.
fn attempt(
    simulate: &Simulate<'_>,
    cluster: &dyn Cluster,
    world: &World,
    mut stop: &AtomicBool,
) -> Report {
    catch_unwind(AssertUnwindSafe(|| simulate(cluster, world, &mut stop))).unwrap_or_else(|panic| {
        let detail = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        let violation = Violation {
            at: world.duration,
            property: "panic",
            detail: detail.unwrap_or_default().to_owned(),
        };
        Report {
            violations: vec![violation],
            violation_count: 1,
            ..Report::default()
        }
    })
}

fn count(
    counts: &mut BTreeMap<&'static str, u64>,
    more: impl IntoIterator<Item = (&'static str, u64)>,
) {
    for (key, number) in more {
        *counts.entry(key).or_default() += number;
    }
}

impl Summary {
    fn add(&mut self, world: &World, report: &Report) {
        let violation = report.violations.first();
        let mut one = Self {
            runs: 1,
            interrupted: false,
            failures: violation.is_some().into(),
            failures_by_property: violation
                .map(|violation| (violation.property, 1))
                .into_iter()
                .collect(),
            losses_by_limit: report.losses.iter().map(|loss| (loss.limit, 1)).collect(),
            cases: violation
                .map(|violation| Failure {
                    seed: world.seed,
                    violation: violation.clone(),
                    cluster_file: String::new(),
                    world: world.clone(),
                })
                .into_iter()
                .collect(),
            faults: BTreeMap::new(),
            reached: report.reached.clone(),
            worst_startup: report.startup,
            worst_detection: report.detection,
            worst_skew: report.max_skew,
            worst_skew_share: report
                .skew_limit
                .map(|limit| report.max_skew.secs() / limit.secs()),
        };
        count(
            &mut one.faults,
            world.faults.iter().map(|fault| (fault.kind.name(), 1)),
        );
        *self = std::mem::take(self).merge(one);
    }

    fn merge(mut self, other: Self) -> Self {
        self.runs += other.runs;
        self.failures += other.failures;
        count(&mut self.failures_by_property, other.failures_by_property);
        count(&mut self.losses_by_limit, other.losses_by_limit);
        count(&mut self.faults, other.faults);
        count(&mut self.reached, other.reached);
        self.cases.extend(other.cases);
        self.cases.sort_by_key(|failure| failure.seed);
        self.cases.truncate(KEPT);
        self.worst_startup = self.worst_startup.max(other.worst_startup);
        self.worst_detection = self.worst_detection.max(other.worst_detection);
        self.worst_skew = self.worst_skew.max(other.worst_skew);
        self.worst_skew_share = self
            .worst_skew_share
            .into_iter()
            .chain(other.worst_skew_share)
            .reduce(f64::max);
        self
    }
}
