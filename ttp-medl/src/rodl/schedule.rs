//! All that one node is told at design time.

use super::{Fusion, FusionRecord, Message, MessageRecord, Record, Setup, Timing};

/// One of a cluster's two buses (network paper 6.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub enum Bus {
    /// Bus 0, the only one of most clusters.
    First,
    /// Bus 1.
    Second,
}

impl Bus {
    /// Both, in order.
    pub const BOTH: [Self; 2] = [Self::First, Self::Second];

    /// 0 or 1.
    pub const fn index(self) -> usize {
        self as usize
    }

    /// The other bus.
    #[must_use]
    pub const fn other(self) -> Self {
        match self {
            Self::First => Self::Second,
            Self::Second => Self::First,
        }
    }
}

/// What a node's clock runs on (network paper 4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Oscillator {
    /// Within the cluster's drift of its nominal frequency.
    Crystal,
    /// Within 50 % of its nominal frequency, and moving.
    Rc,
}

/// A master's place in the order in which the masters of a bus take it over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Rank {
    place: u8,
    masters: u8,
}

impl Rank {
    /// The most masters on one bus.
    pub const MAX_MASTERS: u8 = 8;

    /// Number `place`, counted from 0, of `masters`.
    pub const fn new(place: u8, masters: u8) -> Self {
        Self { place, masters }
    }

    /// 0 for the master that normally runs the bus.
    pub const fn place(self) -> u8 {
        self.place
    }

    /// How many masters the bus has, shadows included.
    pub const fn masters(self) -> u8 {
        self.masters
    }
}

/// A node's part on one bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Attachment<'a> {
    pub(super) rodls: &'a [Record],
    pub(super) rank: Option<Rank>,
    pub(super) setups: &'a [Record],
    pub(super) fixed_slaves: &'a [Record],
    pub(super) echo_required: bool,
}

impl<'a> Attachment<'a> {
    /// A slave that follows `rodls`. One that gets them at power-up has none.
    pub const fn slave(rodls: &'a [Record]) -> Self {
        Self {
            rodls,
            rank: None,
            setups: &[],
            fixed_slaves: &[],
            echo_required: false,
        }
    }

    /// A master or shadow master that follows `rodls`, starting with the first.
    pub const fn master(rodls: &'a [Record], rank: Rank) -> Self {
        Self {
            rank: Some(rank),
            ..Self::slave(rodls)
        }
    }

    /// Gives a master the [`Setup`]s that it hands out, one after the other.
    #[must_use]
    pub const fn with_setups(mut self, setups: &'a [Record]) -> Self {
        self.setups = setups;
        self
    }

    /// Tells a master which RODLs the slaves with a fixed alias should have, so that it can check
    /// them. The table has the form of the setups, without physical names and parameters.
    #[must_use]
    pub const fn with_fixed_slaves(mut self, fixed_slaves: &'a [Record]) -> Self {
        self.fixed_slaves = fixed_slaves;
        self
    }

    /// Says whether a master must hear its own characters, and gives way if it does not.
    #[must_use]
    pub const fn with_echo_required(mut self, required: bool) -> Self {
        self.echo_required = required;
        self
    }

    /// Whether a master must hear its own characters.
    pub const fn echo_required(&self) -> bool {
        self.echo_required
    }

    /// The table of RODLs.
    pub const fn rodls(&self) -> &'a [Record] {
        self.rodls
    }

    /// The rank of a master; `None` for a slave.
    pub const fn rank(&self) -> Option<Rank> {
        self.rank
    }

    /// The table of setups.
    pub const fn setup_records(&self) -> &'a [Record] {
        self.setups
    }

    /// What a master hands out at power-up.
    pub fn setups(&self) -> impl Iterator<Item = Setup<'a>> + use<'a> {
        Setup::all(self.setups)
    }

    /// What a master expects of the slaves with a fixed alias.
    pub fn fixed_slaves(&self) -> impl Iterator<Item = Setup<'a>> + use<'a> {
        Setup::all(self.fixed_slaves)
    }
}

/// One node's schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Schedule<'a> {
    pub(super) timing: Timing,
    pub(super) node: u8,
    pub(super) oscillator: Oscillator,
    /// Zero: none.
    pub(super) alias: u8,
    pub(super) buses: [Option<Attachment<'a>>; 2],
    pub(super) messages: &'a [MessageRecord],
    pub(super) fusions: &'a [FusionRecord],
}

impl<'a> Schedule<'a> {
    /// The schedule of node number `node`, which has a crystal and is on no bus yet.
    pub const fn new(timing: Timing, node: u8) -> Self {
        Self {
            timing,
            node,
            oscillator: Oscillator::Crystal,
            alias: 0,
            buses: [None; 2],
            messages: &[],
            fusions: &[],
        }
    }

    /// Puts the node on `bus`.
    #[must_use]
    pub const fn on(mut self, bus: Bus, attachment: Attachment<'a>) -> Self {
        let [first, second] = &mut self.buses;
        match bus {
            Bus::First => *first = Some(attachment),
            Bus::Second => *second = Some(attachment),
        }
        self
    }

    /// Replaces the parameters of the cluster.
    #[must_use]
    pub const fn with_timing(mut self, timing: Timing) -> Self {
        self.timing = timing;
        self
    }

    /// Sets what the node's clock runs on.
    #[must_use]
    pub const fn with_oscillator(mut self, oscillator: Oscillator) -> Self {
        self.oscillator = oscillator;
        self
    }

    /// Gives a slave a fixed alias.
    #[must_use]
    pub const fn with_alias(mut self, alias: u8) -> Self {
        self.alias = alias;
        self
    }

    /// Gives a master its messages, in the order of their ports.
    #[must_use]
    pub const fn with_messages(mut self, messages: &'a [MessageRecord]) -> Self {
        self.messages = messages;
        self
    }

    /// Gives a master its test points.
    #[must_use]
    pub const fn with_fusions(mut self, fusions: &'a [FusionRecord]) -> Self {
        self.fusions = fusions;
        self
    }

    /// The parameters of the cluster.
    pub const fn timing(&self) -> &Timing {
        &self.timing
    }

    /// The node's number, which is its bit in the membership.
    pub const fn node(&self) -> u8 {
        self.node
    }

    /// What the node's clock runs on.
    pub const fn oscillator(&self) -> Oscillator {
        self.oscillator
    }

    /// A slave's fixed alias.
    pub const fn alias(&self) -> Option<u8> {
        if self.alias == 0 {
            None
        } else {
            Some(self.alias)
        }
    }

    /// The node's part on `bus`, if it is on it.
    pub const fn attachment(&self, bus: Bus) -> Option<Attachment<'a>> {
        let [first, second] = self.buses;
        match bus {
            Bus::First => first,
            Bus::Second => second,
        }
    }

    /// A master's message with that port number.
    pub fn message(&self, number: u8) -> Option<Message> {
        Message::from_record(*self.messages.get(usize::from(number))?)
    }

    /// A master's messages.
    pub fn messages(&self) -> impl Iterator<Item = Message> + use<'a> {
        self.messages
            .iter()
            .copied()
            .filter_map(Message::from_record)
    }

    /// A master's test points.
    pub fn fusions(&self) -> impl Iterator<Item = Fusion> + use<'a> {
        self.fusions.iter().copied().map(Fusion::from_record)
    }

    /// How many words a master's message area needs.
    pub fn area_words(&self) -> usize {
        let fusions = self.fusions().map(|fusion| fusion.handle().end());
        let ends = self.messages().map(|message| message.end()).chain(fusions);
        ends.max().unwrap_or(0) as usize
    }
}
