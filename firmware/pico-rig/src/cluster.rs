//! What the rig needs to know of a cluster file. Times are nanoseconds.

use std::path::Path;

use anyhow::{Result, anyhow, bail};
use ttp_medl::cluster::source::file_stems;
use ttp_medl::medl::compile::Schedule;
use ttp_medl::rodl::compile::Design;
use ttp_sim::{ClusterFile, Protocol};

pub enum Bus {
    TtpC(Box<Schedule>),
    TtpA(Box<Design>),
}

pub struct Cluster {
    pub whole: Box<dyn ttp_sim::Cluster>,
    pub bus: Bus,
}

/// A message, as the firmware's application fills it.
pub struct Message {
    pub name: String,
    pub sender: usize,
    /// Whether it is sent in every round of every mode. No other is judged.
    pub is_steady: bool,
    /// The messages whose first bytes follow its own.
    pub echoes: Vec<usize>,
}

impl Cluster {
    pub fn open(path: &Path) -> Result<Self> {
        let plain = |error: ttp_sim::Diagnostic| anyhow!("{error}");
        let file = ClusterFile::open(path).map_err(plain)?;
        let bus = match file.protocol() {
            Protocol::TtpC => Bus::TtpC(Schedule::compile(&file).map_err(plain)?.into()),
            Protocol::TtpA => Bus::TtpA(Design::compile(&file).map_err(plain)?.into()),
            other => bail!("a Pico runs TTP/C or TTP/A, and this cluster is {other}"),
        };
        let whole = ttp_sim::load(&file).map_err(plain)?;
        Ok(Self { whole, bus })
    }

    /// The name of each node's UF2 file.
    pub fn files(&self) -> Vec<String> {
        let stems = file_stems(self.whole.nodes().iter());
        stems.into_iter().map(|stem| stem + ".uf2").collect()
    }

    pub fn nodes(&self) -> usize {
        self.whole.nodes().len()
    }

    /// The clock that the firmware must set.
    pub fn megahertz(&self) -> u64 {
        match &self.bus {
            Bus::TtpC(_) => 200,
            Bus::TtpA(_) => 120,
        }
    }

    pub fn round(&self) -> u64 {
        match &self.bus {
            Bus::TtpC(schedule) => schedule.timing().round().nanos(),
            Bus::TtpA(design) => design.timing().period().as_nanos() as u64,
        }
    }

    pub fn shortest_slot(&self) -> u64 {
        match &self.bus {
            Bus::TtpC(schedule) => {
                let timing = schedule.timing();
                let slots = timing
                    .slots
                    .iter()
                    .map(|slot| timing.time(slot.duration).nanos());
                slots.min().unwrap_or(0)
            }
            Bus::TtpA(design) => design.timing().slot().as_nanos() as u64,
        }
    }

    pub fn bit_rate(&self) -> u64 {
        match &self.bus {
            Bus::TtpC(schedule) => schedule.design().bit_rate.bits_per_second(),
            Bus::TtpA(design) => design.timing().bit_rate().into(),
        }
    }

    pub fn messages(&self) -> Vec<Message> {
        let (names, senders): (_, Vec<usize>) = match &self.bus {
            Bus::TtpC(schedule) => {
                let design = schedule.design();
                let senders = design.messages.iter().map(|message| message.senders[0]);
                (&design.message_names, senders.collect())
            }
            Bus::TtpA(design) => {
                let master = design.nodes().iter().position(|node| node.is_master());
                let senders = design.messages().iter().filter_map(|m| m.sender.or(master));
                (design.message_names(), senders.collect())
            }
        };
        let receives = |node: usize, message: usize| match &self.bus {
            _ if senders[message] == node => false,
            Bus::TtpC(schedule) => schedule.areas()[node].receive(message).is_some(),
            Bus::TtpA(design) => design.port(node, message).is_some(),
        };
        let is_steady = |message: usize| match &self.bus {
            Bus::TtpC(schedule) => {
                let (design, message) = (schedule.design(), &schedule.design().messages[message]);
                message.period.is_none() && message.modes.len() == design.modes.len()
            }
            Bus::TtpA(_) => true,
        };
        let message = |(number, (name, &sender)): (usize, (&str, &usize))| Message {
            is_steady: is_steady(number),
            name: name.to_owned(),
            sender,
            echoes: (0..senders.len())
                .filter(|m| receives(sender, *m))
                .collect(),
        };
        names
            .iter()
            .zip(&senders)
            .enumerate()
            .map(message)
            .collect()
    }
}
