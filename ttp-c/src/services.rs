//! The services that a firmware can leave out.

use ttp_cni::MessageArea;
use ttp_medl::medl::Medl;

use crate::cni::{self, Voter};
use crate::controller::{self, ColdStarter};
use crate::{Cni, CniError, Controller};

/// The services that not every node's MEDL uses. The code of those that a firmware does not name is
/// not linked.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Services {
    cold_starter: Option<ColdStarter>,
    voter: Option<Voter>,
}

impl Services {
    /// Only what every node needs.
    pub const BASIC: Self = Self {
        cold_starter: None,
        voter: None,
    };
    /// What [`Controller::new`] and [`Cni::new`] link.
    pub const ALL: Self = Self::BASIC.with_cold_start().with_votes();

    /// Also sending cold start frames (AS6003 9.2.5).
    pub const fn with_cold_start(mut self) -> Self {
        self.cold_starter = Some(controller::COLD_STARTER);
        self
    }

    /// Also voting on the messages of a fault-tolerant unit's replicas.
    pub const fn with_votes(mut self) -> Self {
        self.voter = Some(cni::vote);
        self
    }

    /// The controller of `medl`, and its side of the message `area`.
    ///
    /// # Errors
    ///
    /// If `medl` uses a service that is left out, or `area` is too small.
    #[inline(always)]
    pub fn node<'a>(
        self,
        medl: Medl<'a>,
        area: MessageArea<'a>,
    ) -> Result<(Controller<'a>, Cni<'a>), CniError> {
        if self.cold_starter.is_none() && medl.parameters().cold_start_slot.is_some() {
            return Err(CniError::LeftOut("with_cold_start"));
        }
        if self.voter.is_none() && medl.has_votes() {
            return Err(CniError::LeftOut("with_votes"));
        }
        let cni = Cni::with(&medl, area, self.voter)?;
        Ok((Controller::with(medl, self.cold_starter), cni))
    }
}
