//! What configuration and host commands can be refused for.

use core::fmt;

use crate::rodl::ScheduleError;

/// Why a node cannot be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ConfigError {
    /// The schedule is invalid.
    Schedule(ScheduleError),
    /// A master's schedule is given to a slave, or a slave's to a master.
    Role,
    /// The clock's ticks are longer than the cluster's granularity.
    ClockTooSlow,
    /// A slot has more than 2^19 ticks, or the period more than 2^30.
    ClockTooFast,
    /// The slave's buffers must have this many bytes.
    Buffer(u16),
    /// The message area must have this many words.
    Area(u32),
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Schedule(error) => error.fmt(f),
            Self::Role => f.write_str("the schedule is for the other role: use this node's own"),
            Self::ClockTooSlow => f.write_str(
                "the clock ticks too slowly: use a faster one, or raise the cluster's `granularity`",
            ),
            Self::ClockTooFast => f.write_str("the clock ticks too fast: use its prescaler"),
            Self::Buffer(bytes) => write!(f, "give the slave buffers of {bytes} bytes"),
            Self::Area(words) => write!(f, "give the message area {words} words"),
        }
    }
}

impl core::error::Error for ConfigError {}

/// Why a host's command is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum CommandError {
    /// The data is not as long as the port's message, or the node does not send at that port.
    Port,
    /// The master has no RODL of that name.
    UnknownRodl,
    /// Only the active master starts client-server rounds.
    NotActive,
    /// An earlier request has not had its reply.
    RequestPending,
    /// No client-server round fits between two periodic rounds.
    NoRoom,
    /// No request is waiting for a response, or its turn has passed.
    NoRequest,
    /// The external clock's rate is more than 1000 ppm from the master's.
    ExternalClock,
}

impl fmt::Display for CommandError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Port => "use a port that this node sends at, with data of the message's length",
            Self::UnknownRodl => "the schedule has no RODL of that name: use a mode of the cluster",
            Self::NotActive => "this master is a shadow: ask the active one",
            Self::RequestPending => "wait for the reply to the earlier request",
            Self::NoRoom => {
                "the cluster has no room for client-server rounds: set `diagnostics = true`"
            }
            Self::NoRequest => "respond within one slot of the request",
            Self::ExternalClock => {
                "the external clock is over 1000 ppm from the master's: check its readings"
            }
        })
    }
}

impl core::error::Error for CommandError {}
