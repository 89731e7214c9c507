//! Checks a schedule, wherever it came from.

use core::fmt;

use super::{
    Attachment, Bus, Flags, Fusion, MAX_ALIAS, MAX_MESSAGE_BYTES, MAX_NODES, MAX_SLOTS, Message,
    Oscillator, Profile, Rank, Record, Rodl, RodlName, Schedule, Setup, Slot, Timing,
};

const CARRIES: Flags = Flags::SEND.union(Flags::RECEIVE);

/// Why a schedule is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ScheduleError {
    /// The bit rate or the period is out of range.
    Rate,
    /// Latency, granularity, processing or drift leave no room in a slot.
    Tolerances,
    /// The compact profile is asked for something that needs the standard one.
    NeedsStandardProfile,
    /// The node is on no bus, or its number, alias, rank or oscillator does not fit its role.
    Node,
    /// The record at this position of a table of RODLs is out of place.
    Rodl(u16),
    /// A RODL is longer than the timing allows for.
    RoundTooLong,
    /// The message with this port number is invalid, or not as the RODLs have it.
    Message(u8),
    /// A test point has too few or too many inputs, or one that is not analog.
    Fusion,
    /// The table of setups is cut off or invalid.
    Setup,
}

impl fmt::Display for ScheduleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rate => f.write_str("choose 300 bit/s to 1 Mbit/s, and a period of at most 10 s"),
            Self::Tolerances => f.write_str(
                "latency, granularity, processing time or drift is too large for the bit rate: \
                 lower one, or the bit rate",
            ),
            Self::NeedsStandardProfile => f.write_str(
                "RC slaves, sync rounds, aliases and time formats need the standard profile",
            ),
            Self::Node => f.write_str(
                "put the node on a bus, with a number below 64, an alias up to 250 and, for a \
                 master, a crystal, a RODL and a rank among at most 8",
            ),
            Self::Rodl(at) => write!(
                f,
                "record {at} of the RODLs is out of place: each RODL needs a name of its own, up \
                 to 124 slots, and whole messages with their bytes in order"
            ),
            Self::RoundTooLong => {
                f.write_str("a RODL does not fit the period: shorten it, or lengthen the period")
            }
            Self::Message(port) => write!(
                f,
                "message {port} needs a length that suits its type, an entry of its own, and the \
                 same port in every RODL"
            ),
            Self::Fusion => f.write_str(
                "a fusion needs 2 to 8 analog messages from slaves, and an entry of its own",
            ),
            Self::Setup => f.write_str("a setup is cut off or invalid: compile the cluster again"),
        }
    }
}

impl core::error::Error for ScheduleError {}

/// Checks a table of RODLs: names, lengths, and that each message is whole and in order.
///
/// # Errors
///
/// The first record that is out of place.
pub const fn verify_rodls(table: &[Record]) -> Result<(), ScheduleError> {
    let (mut position, mut names) = (0, 0_u128);
    while position < table.len() {
        let Some(rodl) = Rodl::at(table, position) else {
            return Err(ScheduleError::Rodl(position as u16));
        };
        if RodlName::new(rodl.name).is_none()
            || rodl.slots.len() > MAX_SLOTS
            || names >> rodl.name & 1 != 0
        {
            return Err(ScheduleError::Rodl(position as u16));
        }
        names |= 1 << rodl.name;
        let mut open: Option<Slot> = None;
        let mut rest = rodl.slots;
        while let [record, later @ ..] = rest {
            let slot = Slot::from_record(record);
            if slot.is(CARRIES) && follows(open, slot) {
                open = if slot.is(Flags::LAST) {
                    None
                } else {
                    Some(slot)
                };
            } else if slot.is(CARRIES) {
                return Err(ScheduleError::Rodl((rodl.end() - rest.len()) as u16));
            }
            rest = later;
        }
        position = rodl.end();
        if open.is_some() {
            return Err(ScheduleError::Rodl(position as u16 - 1));
        }
    }
    Ok(())
}

/// Whether `slot` can come next, when `open` is the latest slot of an unfinished message.
const fn follows(open: Option<Slot>, slot: Slot) -> bool {
    let ends_early = slot.is(Flags::TWICE) && slot.is(Flags::LAST.union(Flags::REPEAT));
    let two_roles = slot.is(Flags::SEND) && slot.is(Flags::RECEIVE);
    let end = slot.port().offset() as usize + slot.byte();
    if ends_early
        || two_roles
        || slot.is(Flags::SIGNATURE)
        || slot.byte() >= MAX_MESSAGE_BYTES
        || end > 255
    {
        return false;
    }
    let Some(open) = open else {
        return slot.is(Flags::FIRST) && slot.byte() == 0 && !slot.is(Flags::REPEAT);
    };
    let repeats = open.is(Flags::TWICE);
    !slot.is(Flags::FIRST)
        && slot.is(Flags::SEND) == open.is(Flags::SEND)
        && slot.port().number() == open.port().number()
        && slot.port().offset() == open.port().offset()
        && slot.is(Flags::REPEAT) == repeats
        && slot.byte() == open.byte() + !repeats as usize
}

/// How many bytes a node's buffers need to follow `table`: the more of all that it sends and the
/// longest message that it receives.
pub const fn buffer_bytes(table: &[Record]) -> usize {
    let (mut position, mut bytes) = (0, 0);
    while let Some(rodl) = Rodl::at(table, position) {
        let mut rest = rodl.slots;
        while let [record, later @ ..] = rest {
            let slot = Slot::from_record(record);
            let end = slot.port().offset() as usize + slot.byte() + 1;
            if slot.is(CARRIES) && end > bytes {
                bytes = end;
            }
            rest = later;
        }
        position = rodl.end();
    }
    bytes
}

impl Timing {
    /// Checks that the parameters are in range and leave room in a slot.
    ///
    /// # Errors
    ///
    /// What is out of range.
    pub const fn verify(&self) -> Result<(), ScheduleError> {
        if !matches!(self.bit_rate, 300..=1_000_000) || !matches!(self.period, 1..=10_000_000_000) {
            return Err(ScheduleError::Rate);
        }
        let cell = self.bit_cells(1).as_nanos() as u32;
        // In the standard profile, a character that is two cells late leaves three for processing.
        let (latency, processing) = match self.profile {
            Profile::Standard => (cell / 4, 3 * cell),
            Profile::Compact => (2 * cell, 16 * cell),
        };
        if self.latency > latency
            || self.processing > processing
            || self.granularity == 0
            || self.granularity > cell / 16
            || self.drift_ppm > 2_000
            || self.longest_round as usize > MAX_SLOTS
            || self.window().as_nanos() > 4 * cell as u128
        {
            return Err(ScheduleError::Tolerances);
        }
        if matches!(self.profile, Profile::Compact)
            && (self.sync_every != 0 || self.longest_idle != 0)
        {
            return Err(ScheduleError::NeedsStandardProfile);
        }
        Ok(())
    }
}

impl Schedule<'_> {
    /// Checks the timing, the node and its RODLs on `bus`: all that a slave uses.
    ///
    /// # Errors
    ///
    /// The first thing that is wrong.
    pub const fn verify_on(&self, bus: Bus) -> Result<(), ScheduleError> {
        if let Err(error) = self.timing.verify() {
            return Err(error);
        }
        let Some(Attachment {
            rodls,
            rank,
            setups,
            fixed_slaves,
            echo_required,
        }) = self.attachment(bus)
        else {
            return Err(ScheduleError::Node);
        };
        let rc = matches!(self.oscillator, Oscillator::Rc);
        let role_fits = match rank {
            Some(rank) => {
                !rc && !rodls.is_empty()
                    && rank.place() < rank.masters()
                    && rank.masters() <= Rank::MAX_MASTERS
            }
            None => setups.is_empty() && fixed_slaves.is_empty() && !echo_required,
        };
        if !role_fits || self.node as usize >= MAX_NODES || self.alias > MAX_ALIAS {
            return Err(ScheduleError::Node);
        }
        if matches!(self.timing.profile, Profile::Compact)
            && (rc || self.alias != 0 || !setups.is_empty() || !fixed_slaves.is_empty())
        {
            return Err(ScheduleError::NeedsStandardProfile);
        }
        let mut position = 0;
        while let Some(rodl) = Rodl::at(rodls, position) {
            let slots = rodl.slots.len() as u8;
            if slots > self.timing.longest_round
                || self.timing.round(slots).as_nanos() > self.timing.period as u128
            {
                return Err(ScheduleError::RoundTooLong);
            }
            position = rodl.end();
        }
        verify_rodls(rodls)
    }

    /// Checks all of the schedule.
    ///
    /// # Errors
    ///
    /// The first thing that is wrong.
    pub fn verify(&self) -> Result<(), ScheduleError> {
        if self.buses == [None; 2] {
            return Err(ScheduleError::Node);
        }
        self.verify_entries()?;
        for bus in Bus::BOTH {
            let Some(attachment) = self.attachment(bus) else {
                continue;
            };
            self.verify_on(bus)?;
            verify_setups(attachment.setups)?;
            verify_setups(attachment.fixed_slaves)?;
            if attachment.rank.is_some() {
                self.verify_ports(attachment.rodls, bus)?;
            }
        }
        Ok(())
    }

    /// Messages and fusions lie in the area one after the other.
    fn verify_entries(&self) -> Result<(), ScheduleError> {
        let mut free = 0;
        for (number, record) in self.messages.iter().enumerate() {
            let error = ScheduleError::Message(number as u8);
            let message = Message::from_record(*record).ok_or(error)?;
            let (port, data_type) = (message.port(), message.data_type());
            if usize::from(port.number()) != number
                || !(1..=MAX_MESSAGE_BYTES).contains(&port.bytes())
                || data_type
                    .bytes()
                    .is_some_and(|bytes| usize::from(bytes) != port.bytes())
                || message
                    .sender()
                    .is_some_and(|node| usize::from(node) >= MAX_NODES)
                || message.handle().word() < free
            {
                return Err(error);
            }
            if data_type.is_time() && self.timing.profile == Profile::Compact {
                return Err(ScheduleError::NeedsStandardProfile);
            }
            free = message.end();
        }
        let is_sensor = |number: &u8| {
            self.message(*number)
                .is_some_and(|input| input.data_type().is_analog() && input.sender().is_some())
        };
        for fusion in self.fusions() {
            if !(2..=Fusion::MAX_INPUTS).contains(&fusion.inputs().len())
                || !fusion.inputs().iter().all(is_sensor)
                || fusion.handle().word() < free
            {
                return Err(ScheduleError::Fusion);
            }
            free = fusion.handle().end();
        }
        Ok(())
    }

    /// A master's RODLs agree with its messages.
    fn verify_ports(&self, table: &[Record], bus: Bus) -> Result<(), ScheduleError> {
        let slots = Rodl::all(table).flat_map(|rodl| rodl.slots.iter().map(Slot::from_record));
        for slot in slots.filter(|slot| slot.is(CARRIES) && slot.is(Flags::LAST)) {
            let fits = |message: Message| {
                let own = message.sender().is_none();
                message.port() == slot.port()
                    && message.is_on(bus)
                    && own == slot.is(Flags::SEND)
                    && own == slot.is(Flags::MASTER)
            };
            if !self.message(slot.port().number()).is_some_and(fits) {
                return Err(ScheduleError::Message(slot.port().number()));
            }
        }
        Ok(())
    }
}

fn verify_setups(mut table: &[Record]) -> Result<(), ScheduleError> {
    while !table.is_empty() {
        let (setup, rest) = Setup::split(table).ok_or(ScheduleError::Setup)?;
        if !(1..=MAX_ALIAS).contains(&setup.alias)
            || usize::from(setup.node) >= MAX_NODES
            || setup.parameters.len() > Setup::MAX_PARAMETERS
            || verify_rodls(setup.rodls).is_err()
        {
            return Err(ScheduleError::Setup);
        }
        table = rest;
    }
    Ok(())
}
