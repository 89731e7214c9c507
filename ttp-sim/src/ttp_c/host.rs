//! The user's own host code in a simulated node.

use std::fmt;

use ttp_c::{
    AccessError, CState, CommandError, Controller, FrameStatus, GlobalTime, Handle, MessageArea,
    Reading,
};
use ttp_medl::medl::compile::Area;

use super::Network;
use crate::report::Details;
use crate::station::message_command;
use crate::{Diagnostic, Time};

/// The application on one node. The simulator still answers the life-sign, restarts the controller
/// and carries out the world's commands. It calls none of these while the host is stalled.
///
/// For campaigns, and for a simulator as strict as a board, use a [`System`](crate::system::System).
pub trait Host {
    /// The node has got power, and has lost all it knew. Its messages start as zeros.
    fn power_on(&mut self, _interface: &mut HostInterface<'_, '_>) {}

    /// A slot is over, and its messages are in the message area.
    fn after_slot(&mut self, interface: &mut HostInterface<'_, '_>, slot: &SlotEnd);

    /// The global time of [`HostInterface::set_timeout`] has come.
    fn timeout(&mut self, _interface: &mut HostInterface<'_, '_>) {}
}

/// A slot that is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SlotEnd {
    /// The C-state after it.
    pub c_state: CState,
    /// The number of the node whose slot it was.
    pub sender: Option<usize>,
    /// The slot status.
    pub status: FrameStatus,
    /// Whether this node sent in it.
    pub sent: bool,
}

/// Why a host's call failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HostError {
    /// The name is unknown, or is of a message that this node does not send or receive.
    Name(Diagnostic),
    /// The buffer does not fit the message.
    Access(AccessError),
    /// The controller refuses the command.
    Command(CommandError),
}

impl fmt::Display for HostError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(error) => error.fmt(f),
            Self::Access(error) => error.fmt(f),
            Self::Command(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for HostError {}

/// A node's communication network interface, with names in place of handles.
#[derive(Debug)]
pub struct HostInterface<'a, 'm> {
    pub(super) network: &'a Network,
    pub(super) node: usize,
    pub(super) now: Time,
    pub(super) controller: &'a mut Controller<'m>,
    pub(super) area: MessageArea<'a>,
    pub(super) timeout: Option<GlobalTime>,
}

impl<'m> HostInterface<'_, 'm> {
    /// The true time, which a real host would not know.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The controller, for its status.
    pub fn controller(&self) -> &Controller<'m> {
        self.controller
    }

    /// The message area, for code that has the compiler's handles.
    pub fn area(&self) -> MessageArea<'_> {
        self.area
    }

    /// Stores the message that the node sends from now on.
    ///
    /// # Errors
    ///
    /// If the node does not send it, or `data` has another length.
    pub fn publish(&mut self, message: &str, data: &[u8]) -> Result<(), HostError> {
        self.area
            .publish(self.handle(message, Area::send, "send")?, data)
            .map_err(HostError::Access)
    }

    /// Copies a message into `data`.
    ///
    /// # Errors
    ///
    /// If the node does not receive it, or `data` has another length.
    pub fn read(&self, message: &str, data: &mut [u8]) -> Result<Reading, HostError> {
        self.area
            .read(self.handle(message, Area::receive, "receive")?, data)
            .map_err(HostError::Access)
    }

    /// Asks for a mode change.
    ///
    /// # Errors
    ///
    /// If the mode is no successor of the present one.
    pub fn request_mode(&mut self, mode: &str) -> Result<(), HostError> {
        let mode = self.network.find_mode(mode).map_err(HostError::Name)?;
        self.controller
            .request_mode(mode)
            .map_err(HostError::Command)
    }

    /// Asks to clear the pending mode change.
    pub fn clear_mode(&mut self) {
        self.controller.set_mode_request(ttp_c::ModeRequest::CLEAR);
    }

    /// Asks for the role of the node with that name. The node's own name gives a role up.
    ///
    /// # Errors
    ///
    /// If the MEDL does not permit it.
    pub fn request_role(&mut self, node: &str) -> Result<(), HostError> {
        let design = self.network.design();
        let number = design.node_names.find(node).map_err(HostError::Name)?;
        let flag = design.nodes[number].flag;
        if flag.is_none() && number != self.node {
            return Err(HostError::Command(CommandError::RoleNotPermitted));
        }
        self.controller
            .request_role(flag)
            .map_err(HostError::Command)
    }

    /// Asks for [`Host::timeout`] when the global time next reads `time`.
    pub fn set_timeout(&mut self, time: GlobalTime) {
        self.timeout = Some(time);
    }

    /// Carries out a command in a live node's form.
    pub(super) fn command(&mut self, command: &Details) -> Result<(), Diagnostic> {
        let only = command
            .iter()
            .next()
            .filter(|_| command.len() == 1)
            .map(|(key, value)| (key.as_str(), value.as_str(), value));
        match only {
            Some(("mode", Some(mode), _)) => self.request_mode(mode),
            Some(("role", Some(role), _)) => self.request_role(role),
            Some(("clear_mode", _, value)) if *value == true => {
                self.clear_mode();
                Ok(())
            }
            _ if command.contains_key("message") => {
                message_command(command).map(|(message, data)| self.publish(message, &data))?
            }
            _ => {
                return Err(Diagnostic::new(
                    "a command has `message` and `data`, or one of `mode`, `clear_mode` and `role`",
                ));
            }
        }
        .map_err(|error| match error {
            HostError::Name(error) => error,
            other => Diagnostic::new(other.to_string()),
        })
    }

    fn handle(
        &self,
        message: &str,
        find: fn(&Area, usize) -> Option<Handle>,
        verb: &str,
    ) -> Result<Handle, HostError> {
        let number = self
            .network
            .design()
            .message_names
            .find(message)
            .map_err(HostError::Name)?;
        find(&self.network.schedule.areas()[self.node], number).ok_or_else(|| {
            HostError::Name(Diagnostic::new(format!(
                "this node does not {verb} `{message}`"
            )))
        })
    }
}
