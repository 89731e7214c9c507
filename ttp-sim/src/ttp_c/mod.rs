//! TTP/C clusters: real controllers and guardians on a bus or star with delays and collisions.
//!
//! The TTP/C guide defines the properties that a run is held to.
//!
//! | Entry | Job |
//! |---|---|
//! | `host` | Users' own host code |
//! | `run/` | One run: the event loop, the nodes' and guardians' drivers, the bus, the built-in host |
//! | `checkers/` | What judges a run |
//! | `random/` | The designs and worlds of a campaign |
//! | `plan`, `story` | The text of `ttp check` and of `ttp sim` |
//! | `packet`, `analyser` | A captured frame's fields, and following a capture |
//! | `station` | One live node |

mod analyser;
mod checkers;
mod host;
mod packet;
mod plan;
mod random;
mod run;
mod station;
mod story;

use std::sync::Once;

use ttp_c::{Flag, GlobalTime, ImageError, Medl, Membership, MessageArea, Mode};
use ttp_medl::medl::compile::{Design, Schedule};
use ttp_medl::output::OutputFile;

use crate::analysis::Analyser;
use crate::cluster::{Draw, by_node};
use crate::plan::Plan;
use crate::report::{Details, Report};
use crate::signals::{self, Layout};
use crate::station::{Station, Tolerances};
use crate::system::stage::Stage;
use crate::trace::{Packet, Trace};
use crate::world::{Dialect, FaultKind, World};
use crate::{Cluster, ClusterFile, Diagnostic, Names, Protocol, Random, Severity, Time};

pub use host::{Host, HostError, HostInterface, SlotEnd};
pub(crate) use random::random_cluster;

/// A compiled TTP/C cluster, and the world that its file describes.
#[derive(Clone, Debug)]
pub struct Network {
    schedule: Schedule,
    world: World,
    fittings: Vec<Fitting>,
    /// The node that has each flag.
    owners: Vec<usize>,
    wiring: run::Wiring,
    central_guardian_drift_ppm: [f64; 2],
}

/// How one node is really built, which may not be as designed.
#[derive(Clone, Debug, Default)]
struct Fitting {
    time_startup: GlobalTime,
    crossed_channels: bool,
    image: Option<Vec<u8>>,
}

impl Network {
    /// Compiles the cluster in `file`.
    ///
    /// # Errors
    ///
    /// If the file is wrong or its design cannot work.
    pub fn new(file: &ClusterFile) -> Result<Self, Diagnostic> {
        let schedule = Schedule::compile(file)?;
        let design = schedule.design();
        let world = World::read(file, &dialect(&schedule))?;
        let mut central_guardian_drift_ppm = [0.0; 2];
        if let Some(value) = file
            .root()
            .table("sim")?
            .value("central_guardian_drift_ppm")
        {
            let drifts = match &value.items()[..] {
                [both] => [*both; 2],
                [zero, one] => [*zero, *one],
                _ => return Err(value.error("it takes one value, or one for each channel")),
            };
            for (drift, value) in central_guardian_drift_ppm.iter_mut().zip(drifts) {
                *drift = value.within(-500_000.0..=500_000.0)?;
            }
        }

        let mut fittings = vec![Fitting::default(); design.nodes.len()];
        for value in file.root().table("sim")?.table("node")?.values() {
            let table = value.table()?;
            fittings[design.node_names.find(value.key())?] = Fitting {
                time_startup: GlobalTime::new(table.get("time_startup")?.unwrap_or(0)),
                crossed_channels: table.get("crossed_channels")?.unwrap_or(false),
                image: None,
            };
        }
        let owners = (0..design.nodes.len())
            .filter(|node| design.nodes[*node].flag.is_some())
            .collect();
        Ok(Self {
            wiring: run::Wiring::new(design),
            schedule,
            world,
            fittings,
            owners,
            central_guardian_drift_ppm,
        })
    }

    /// The compiled schedule.
    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    /// Gives the controller of `node` another MEDL than its own, as a wrong or decayed flash would.
    ///
    /// # Errors
    ///
    /// If `image` is not even shaped like a MEDL. A wrong checksum is for the controller to find.
    ///
    /// # Panics
    ///
    /// If there is no such node.
    pub fn replace_image(&mut self, node: usize, image: Vec<u8>) -> Result<(), ImageError> {
        Medl::unverified(&image)?;
        self.fittings[node].image = Some(image);
        Ok(())
    }

    /// Simulates the cluster in `world`. The named nodes run the given hosts, and the others the
    /// built-in one.
    ///
    /// It is kinder than a board: a message that a host has never published is sent with its initial
    /// value. That gives a [warning](Report::warnings), and the first in a process also goes to
    /// standard error. A [`System`](crate::system::System) is strict.
    ///
    /// # Errors
    ///
    /// If there is no node of one of the names, or a cluster file could not state the world.
    pub fn run_with_hosts(
        &self,
        world: &World,
        hosts: &mut [(&str, &mut dyn Host)],
        trace: &mut dyn Trace,
    ) -> Result<Report, Diagnostic> {
        self.check(world)?;
        let hosts = hosts
            .iter_mut()
            .map(|(name, host)| (*name, &mut **host as &mut dyn Host));
        static WARNED: Once = Once::new();
        let hosts = by_node(self.nodes(), hosts)?;
        let report = run::run(self, world, hosts, Stage::default(), trace);
        if let Some(warning) = report.warnings.first() {
            WARNED.call_once(|| eprintln!("warning: {warning}"));
        }
        Ok(report)
    }

    fn design(&self) -> &Design {
        self.schedule.design()
    }

    fn round(&self) -> Time {
        self.schedule.timing().round()
    }

    fn medl(&self, node: usize) -> Medl<'_> {
        checked(
            self.fittings[node]
                .image
                .as_deref()
                .unwrap_or(self.schedule.image(node)),
        )
    }

    /// Gives every message of `node` its initial value, as its host must before it starts. For a
    /// `strict` one, that is only the time gateway's, which the simulator always sends.
    fn publish_initial(&self, node: usize, area: MessageArea<'_>, strict: bool) {
        let reserved = self.design().time_gateway.map(|gateway| gateway.message);
        for (message, layout) in self.layouts().iter().enumerate() {
            if let Some(handle) = self.schedule.areas()[node].send(message)
                && (!strict || Some(message) == reserved)
            {
                // It fails only for a node with another design's MEDL.
                let _ = area.publish(handle, &layout.initial());
            }
        }
    }

    fn owner(&self, flag: Flag) -> Option<usize> {
        self.owners.get(usize::from(flag.get())).copied()
    }

    /// Whether `flag` has a slot in the cycle of `mode`.
    fn has_turn(&self, flag: Flag, mode: Mode) -> bool {
        let cycle = self.schedule.cycle(mode_number(mode));
        cycle.iter().any(|frames| frames.sender == self.owner(flag))
    }

    fn member_names(&self, membership: Membership) -> Vec<String> {
        let nodes = membership.iter().filter_map(|flag| self.owner(flag));
        nodes
            .map(|node| self.nodes().name(node).to_owned())
            .collect()
    }

    fn mode_name(&self, mode: Mode) -> String {
        self.design().mode_names.name(mode_number(mode)).to_owned()
    }

    fn find_mode(&self, name: &str) -> Result<Mode, Diagnostic> {
        Ok(Mode::new(self.design().mode_names.find(name)? as u8 + 1).unwrap_or_default())
    }

    /// The global time at which the round of `c_state` began.
    fn round_time(&self, c_state: &ttp_c::CState) -> u16 {
        let slots = &self.schedule.timing().slots;
        let slot = &slots[usize::from(c_state.round_slot.get()) % slots.len()];
        let since = slot.start.get() + slot.action_time.get();
        c_state.time.get().wrapping_sub(since as u16)
    }

    /// What is sent in the slot of `c_state`.
    fn frames(&self, c_state: &ttp_c::CState) -> Option<&ttp_medl::medl::compile::Frames> {
        self.schedule
            .cycle(mode_number(c_state.mode))
            .get(usize::from(c_state.round_slot.get()))
    }
}

fn dialect(schedule: &Schedule) -> Dialect<'_> {
    let design = schedule.design();
    let mut dialect = Dialect::new(&design.node_names, schedule.timing().round() * 200);
    dialect.channels = channel_count(design);
    dialect.modes = Some(&design.mode_names);
    dialect.reconfigurable = true;
    dialect.refused = &[(
        FaultKind::Duplicate,
        "TTP/C has no retries; `babble` sends out of turn",
    )];
    dialect.node_keys = &["time_startup", "crossed_channels", "guardian_drift_ppm"];
    dialect.sim_keys = &["central_guardian_drift_ppm"];
    dialect
}

/// The mode's number in the design. The cold start ID has none, and gets one that is out of range.
fn mode_number(mode: Mode) -> usize {
    usize::from(mode.get()).wrapping_sub(1)
}

/// The tools number the channels from 0, so a cluster on channel 1 alone has an idle channel 0.
fn channel_count(design: &Design) -> usize {
    design.channels.last().map_or(0, |last| last.number() + 1)
}

fn checked(image: &[u8]) -> Medl<'_> {
    Medl::unverified(image).expect("the image was opened when it was compiled or replaced")
}

impl Draw for Network {
    fn draw_from(&self, severity: Severity, random: &mut Random) -> World {
        random::random_world(self, severity, random)
    }

    fn check(&self, world: &World) -> Result<(), Diagnostic> {
        world.check(&dialect(&self.schedule))
    }

    fn run_on(&self, stage: Stage<'_>, world: &World, trace: &mut dyn Trace) -> Report {
        let hosts = self.nodes().iter().map(|_| None).collect();
        run::run(self, world, hosts, stage, trace)
    }

    fn verbs(&self) -> &'static [&'static str] {
        &["mode", "clear_mode", "role"]
    }
}

impl Cluster for Network {
    fn protocol(&self) -> Protocol {
        Protocol::TtpC
    }

    fn name(&self) -> &str {
        &self.design().name
    }

    fn nodes(&self) -> &Names {
        &self.design().node_names
    }

    fn messages(&self) -> &Names {
        &self.design().message_names
    }

    fn layouts(&self) -> &[Layout] {
        &self.design().layouts
    }

    fn channels(&self) -> usize {
        channel_count(self.design())
    }

    fn world(&self) -> &World {
        &self.world
    }

    fn plan(&self) -> Plan {
        signals::add_to_plan(self, plan::plan(self), plan::places(self))
    }

    fn outputs(&self) -> Vec<OutputFile> {
        self.schedule.outputs()
    }

    fn account(&self, report: &Report) -> Vec<(Time, String)> {
        story::story(self, report)
    }

    fn fields(&self, packet: &Packet<'_>) -> Details {
        packet::fields(packet)
    }

    fn analyser(&self) -> Box<dyn Analyser + '_> {
        Box::new(analyser::BusAnalyser::new(self))
    }

    fn has_line_code(&self) -> bool {
        self.design().line_codes.is_some()
    }

    fn tolerances(&self) -> Tolerances {
        station::tolerances(self)
    }

    fn cycle(&self, _node: usize) -> Time {
        self.round()
    }

    fn station(&self, node: usize, _seed: u64) -> Box<dyn Station + '_> {
        signals::with_signals(self, station::Live::new(self, node))
    }
}
