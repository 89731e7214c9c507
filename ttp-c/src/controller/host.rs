//! The status and control data of the host interface (AS6003 clause 4, Table 1).
//!
//! Control fields that can move the deadline are [`Event`](crate::Event)s. These here cannot.

use core::fmt;

use ttp_core::Instant;
use ttp_frame::{CState, Flag, GlobalTime, Mode, ModeRequest};
use ttp_medl::medl::{Medl, Ppm, Ratio};

use super::{Controller, Occupation};
use crate::modes::Wish;
use crate::role::Role;
use crate::tdma::Tdma;
use crate::{HostLifeSign, LifeSign, ProtocolError, State};

/// The protocol version of Table 1: the issue of the standard that this crate follows.
pub const PROTOCOL_VERSION: &str = "SAE AS6003, proposed draft 2010-12-21";

/// Why a host's command is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum CommandError {
    /// The controller is neither Active nor Passive.
    NotSynchronised,
    /// The mode is no successor of the present one.
    NoSuccessor,
    /// The MEDL does not permit the role.
    RoleNotPermitted,
    /// The rate correction is beyond the MEDL's bound, which is this.
    RateBeyond(Ppm),
}

impl fmt::Display for CommandError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotSynchronised => {
                f.write_str("the controller is not synchronised: wait for Active or Passive")
            }
            Self::NoSuccessor => {
                f.write_str("that mode is not among the present mode's `successors`")
            }
            Self::RoleNotPermitted => f.write_str("that role is not in the node's `shadow_for`"),
            Self::RateBeyond(bound) => write!(
                f,
                "the rate correction must be within `max_rate_correction_ppm`, which is {}",
                bound.get()
            ),
        }
    }
}

impl core::error::Error for CommandError {}

/// The counters among the protocol variables (9.2.1), for diagnosis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct SlotCounters {
    /// Agreed slots since the last clique check.
    pub agreed: u8,
    /// Failed slots since the last clique check.
    pub failed: u8,
    /// Correct slots since integration, up to the threshold.
    pub integration: u8,
    /// Own slots in a row that were not acknowledged.
    pub acknowledgement_failures: u8,
    /// Cold start frames since the controller was switched on.
    pub cold_starts: u8,
}

/// Status data.
impl<'m> Controller<'m> {
    /// The protocol state. The Controller On flag is set in all but Freeze.
    #[inline]
    pub const fn state(&self) -> State {
        self.node.outbox.state()
    }

    /// The latest error since the controller was switched on.
    pub const fn error(&self) -> Option<ProtocolError> {
        self.node.outbox.error()
    }

    /// The C-state, while it is valid: the present slot's time, position and membership.
    pub fn c_state(&self) -> Option<&CState> {
        self.synchronised().map(|tdma| &tdma.c_state)
    }

    /// The global time at `now`, while the C-state is valid.
    pub fn global_time(&self, now: Instant) -> Option<GlobalTime> {
        self.synchronised().map(|tdma| {
            tdma.clock
                .time_at(now, self.node.medl.parameters().correction)
        })
    }

    /// The controller's life-sign (8.5).
    #[inline]
    pub const fn life_sign(&self) -> LifeSign {
        self.node.life_signs.controller
    }

    /// The flag that the node sends under.
    pub const fn role(&self) -> Option<Flag> {
        self.node.role.current
    }

    /// The counters.
    pub const fn counters(&self) -> SlotCounters {
        let variables = &self.node.variables;
        SlotCounters {
            agreed: variables.statistics.agreed,
            failed: variables.statistics.failed,
            integration: variables.integration_count,
            acknowledgement_failures: variables.acknowledgement_failures,
            cold_starts: variables.cold_starts,
        }
    }

    /// The configuration data.
    pub const fn medl(&self) -> &Medl<'m> {
        &self.node.medl
    }

    #[inline]
    pub(super) fn synchronised(&self) -> Option<&Tdma<'m>> {
        match &self.occupation {
            Occupation::Following(tdma) if self.state().is_synchronised() => Some(tdma),
            _ => None,
        }
    }
}

/// Control data. Switching on resets all of it but the Time Startup field and the timeout.
impl Controller<'_> {
    /// Sets the host's life-sign. Without [the right one](LifeSign::answer), the node neither
    /// sends nor cold starts.
    #[inline]
    pub fn set_host_life_sign(&mut self, life_sign: HostLifeSign) {
        self.node.life_signs.host = Some(life_sign);
    }

    /// Sets the Time Startup field: the global time in the node's cold start frames (9.2.5).
    pub fn set_time_startup(&mut self, time: GlobalTime) {
        self.node.time_startup = time;
    }

    /// Sets the mode change request, which the node's next frame carries (8.6.1). If the MEDL does
    /// not permit it there, the node reports a mode violation and is silent in that slot.
    pub fn set_mode_request(&mut self, request: ModeRequest) {
        self.node.mode_request = Wish::Field(request);
    }

    /// Asks for `mode` in the node's next frame. If the mode changes before that, the request is
    /// dropped if it has come true, and is a mode violation if `mode` is no successor any more.
    ///
    /// # Errors
    ///
    /// If there is no present mode, or no such successor.
    pub fn request_mode(&mut self, mode: Mode) -> Result<(), CommandError> {
        let from = self.c_state().ok_or(CommandError::NotSynchronised)?.mode;
        let wish = Wish::Change { from, to: mode };
        wish.request(&self.node.medl, from)
            .ok_or(CommandError::NoSuccessor)?;
        self.node.mode_request = wish;
        Ok(())
    }

    /// The reconfiguration request: asks to send under `role`, or with the MEDL's own flag (for a
    /// shadow, `None`) to give a role up. It takes effect at the next clique check, and the node
    /// then takes the role's slot once that is vacant. Tell its guardian too.
    ///
    /// # Errors
    ///
    /// If the MEDL does not permit the role, or the controller is not synchronised.
    pub fn request_role(&mut self, role: Option<Flag>) -> Result<(), CommandError> {
        if !Role::is_permitted(self.node.medl.parameters(), role) {
            return Err(CommandError::RoleNotPermitted);
        }
        self.c_state().ok_or(CommandError::NotSynchronised)?;
        self.node.role.requested = role;
        Ok(())
    }

    /// The external rate correction: makes the global time run faster or slower, from the next clock
    /// correction on. Every node's host must set the same; see [`TimeGateway`](crate::TimeGateway).
    ///
    /// # Errors
    ///
    /// If it is beyond the MEDL's bound.
    pub fn set_rate_correction(&mut self, correction: Ppm) -> Result<(), CommandError> {
        let (parameters, ppm) = (self.node.medl.parameters(), correction.get());
        if ppm.unsigned_abs() > parameters.max_rate_correction.get().unsigned_abs() {
            return Err(CommandError::RateBeyond(parameters.max_rate_correction));
        }
        // A millionth is 4,295 / 2^32, which saves a 64-bit division.
        let nominal = i64::from(parameters.ratio.bits());
        let corrected = nominal - ((nominal * i64::from(ppm) * 4_295) >> 32);
        self.node.ratio = Ratio::from_bits(corrected.min(i32::MAX.into()) as u32);
        Ok(())
    }
}
