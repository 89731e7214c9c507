//! Giving slaves their alias, parameters and RODLs at power-up (network paper 3).
//!
//! The master goes round the slaves that it has a setup for and does not hear from. It asks each for
//! its status, and sets it up if it does not answer or holds something else. So a slave may be
//! powered up, or replaced by one of the same name, at any time.

use crate::diagnostic::{Alias, Failure, File, Reply, Request, check};
use crate::rodl::{Record, Setup};
use crate::{Action, Membership};

/// How often a request to a slave that has taken its alias may go unanswered.
const RETRIES: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Status,
    Select,
    Assign,
    /// The parameters and then the RODLs, record by record, and last the command to start.
    Transfer(usize),
}

#[derive(Clone, Debug)]
pub(super) struct Configurator<'a> {
    all: &'a [Record],
    /// The setups from the present one on.
    rest: &'a [Record],
    stage: Stage,
    retries: u8,
}

fn setup_check(setup: &Setup<'_>) -> [u8; 2] {
    check(&[setup.rodls.as_flattened(), setup.parameters.as_flattened()])
}

impl<'a> Configurator<'a> {
    pub(super) const fn new(setups: &'a [Record]) -> Self {
        Self {
            all: setups,
            rest: setups,
            stage: Stage::Status,
            retries: 0,
        }
    }

    /// What to ask next, if any slave is not known to be running.
    pub(super) fn request(&mut self, membership: Membership) -> Option<Request> {
        let from = self.rest.len();
        let mut setup = Setup::split(self.rest)?.0;
        while self.stage == Stage::Status && membership.contains(setup.node) {
            self.next_slave();
            if self.rest.len() == from {
                return None;
            }
            setup = Setup::split(self.rest)?.0;
        }
        let alias = Alias::new(setup.alias)?;
        let [a, b, c, d, e, f, g, h] = setup.physical_name.to_be_bytes();
        Some(match self.stage {
            Stage::Status => Request::read(alias, File::IDENTIFICATION, 3),
            Stage::Select => Request::execute(Alias::ALL, File::SELECT, setup.alias, [a, b, c, d]),
            Stage::Assign => Request::execute(Alias::ALL, File::ASSIGN, setup.alias, [e, f, g, h]),
            Stage::Transfer(index) => {
                let later = index.wrapping_sub(setup.parameters.len());
                if let Some(parameter) = setup.parameters.get(index) {
                    Request::write(alias, File::PARAMETERS, index as u8, *parameter)
                } else if let Some(record) = setup.rodls.get(later) {
                    Request::write(alias, File::RODLS, later as u8, *record)
                } else {
                    let [high, low] = setup_check(&setup);
                    let counts = [
                        setup.rodls.len() as u8,
                        setup.parameters.len() as u8,
                        high,
                        low,
                    ];
                    Request::execute(alias, File::RODLS, 0, counts)
                }
            }
        })
    }

    /// Takes the outcome of its request. The host hears of a success, and of a refusal.
    pub(super) fn reply(&mut self, reply: Reply) -> Option<Action<'static>> {
        let setup = Setup::split(self.rest)?.0;
        let records = setup.parameters.len() + setup.rodls.len();
        let retries = core::mem::take(&mut self.retries);
        match (self.stage, reply.result) {
            (Stage::Status, Ok([_, 1, high, low])) if [high, low] == setup_check(&setup) => {
                self.next_slave();
            }
            (Stage::Status, _) => self.stage = Stage::Select,
            (Stage::Select, _) => self.stage = Stage::Assign,
            (Stage::Assign, Ok(_)) => self.stage = Stage::Transfer(0),
            (Stage::Transfer(index), Ok(_)) if index < records => {
                self.stage = Stage::Transfer(index + 1);
            }
            (Stage::Transfer(_), Ok(_)) => {
                self.next_slave();
                return Some(Action::Configured(reply.request.alias));
            }
            (_, Err(Failure::Refused(_))) => {
                self.next_slave();
                return Some(Action::Reply(reply));
            }
            (Stage::Transfer(_), Err(_)) if retries < RETRIES => self.retries = retries + 1,
            (_, Err(_)) => self.next_slave(),
        }
        None
    }

    /// Starts on the present slave again.
    pub(super) const fn restart(&mut self) {
        (self.stage, self.retries) = (Stage::Status, 0);
    }

    fn next_slave(&mut self) {
        self.rest = Setup::split(self.rest)
            .map(|(_, rest)| rest)
            .filter(|rest| !rest.is_empty())
            .unwrap_or(self.all);
        self.restart();
    }
}
