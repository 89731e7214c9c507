//! Giving slaves their alias, parameters and RODLs at power-up (network paper 3).
//!
//! The master works in cycles, so a slave may be powered up, or replaced by one of the same name, at
//! any time. A cycle has three parts:
//!
//! 1. It asks each slave that it is not sure of for its status, and stops those with other RODLs.
//! 2. If several need their RODLs, it sends the records that they share to all at once.
//! 3. It gives each its parameters and the records that it still lacks, and starts it.
//!
//! A slave that does not answer may be stale, and back soon to send in another's slots. So a new
//! master repeats the first part for a while before it goes on without one.

use super::audit::{Audit, alias, all, baptism, bit, setup_check};
use crate::data::ErrorCode;
use crate::diagnostic::{Alias, Failure, File, Refusal, Reply, Request};
use crate::rodl::{Attachment, Record, Setup, Slot};
use crate::{Action, Membership};

/// How often a request to a slave that has taken its alias may go unanswered.
const RETRIES: u8 = 3;
/// The periods for which an RC slave at half its frequency keeps a wrong rate, one for a sync round
/// that waits for a request, and one in which the slave is heard.
const RELOCK_PERIODS: u16 = 8;
/// What a table holds at power-up.
const IDLE: Record = Slot::IDLE.record();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Select,
    Assign,
    Stop,
    /// Of a slave with a fixed schedule, as the next is.
    Status,
    ReadBack(usize),
    Clear,
    Share(usize),
    Parameter(usize),
    Record(Lack, usize),
    Start(Lack),
}

/// Which slaves lack a record. One that refuses to start is sent the next kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Lack {
    All,
    /// Those that have missed the shared records, or are of the first release and ignore them.
    Unshared,
    /// Those that have an older record where this one is idle.
    Uncleared,
}

/// The record at `index` that two of the first three setups agree on.
fn shared(attachment: &Attachment<'_>, index: usize) -> Record {
    let mut records = (attachment.setups()).map(|setup| setup.rodls.get(index).copied());
    match [(); 3].map(|()| records.next().flatten()) {
        [Some(a), b, c] if b == Some(a) || c == Some(a) => a,
        [_, Some(b), Some(c)] if b == c => b,
        _ => IDLE,
    }
}

/// The positions from `from` on that have a shared record.
fn shared_from<'a>(
    attachment: &'a Attachment<'_>,
    from: usize,
) -> impl Iterator<Item = usize> + 'a {
    let records = attachment
        .setups()
        .next()
        .map_or(0, |setup| setup.rodls.len());
    (from..records).filter(|index| shared(attachment, *index) != IDLE)
}

/// The sets have a bit for each node.
#[derive(Clone, Debug)]
pub(super) struct Configurator<'a> {
    pub(super) audit: Audit<'a>,
    task: Option<(Setup<'a>, Stage)>,
    retries: u8,
    /// What is left of the cycle, and whether its second part has been.
    to_ask: u64,
    to_set_up: u64,
    has_shared: bool,
    /// The slaves with a fixed schedule that have answered since they last left the membership.
    checked: u64,
    members: u64,
    /// The slaves that are still to be asked again, so that shadows can hear their status.
    to_show: u64,
    /// The slaves that have not told this master their status, and how many more rounds it waits for them.
    silent: u64,
    patience: u16,
}

impl<'a> Configurator<'a> {
    pub(super) fn new(attachment: Attachment<'a>) -> Self {
        Self {
            audit: Audit::new(attachment),
            task: None,
            retries: 0,
            to_ask: 0,
            to_set_up: 0,
            has_shared: false,
            checked: 0,
            members: 0,
            to_show: 0,
            silent: all(attachment.setups()),
            patience: 0,
        }
    }

    /// The master has taken the bus, and will send a sync round once in `sync_every` periods.
    pub(super) fn restart(&mut self, sync_every: u8) {
        self.audit.hold_named();
        *self = Self {
            audit: self.audit.clone(),
            patience: RELOCK_PERIODS + u16::from(sync_every),
            ..Self::new(self.audit.attachment)
        };
    }

    /// A periodic round begins. It counts once a slave has answered, and so has shown the bus to work.
    pub(super) fn count_round(&mut self) {
        if self.silent != all(self.audit.attachment.setups()) {
            self.patience = self.patience.saturating_sub(1);
        }
    }

    /// How many requests it takes until all slaves run, if they are powered up together.
    pub(super) fn rounds(mut self) -> usize {
        let attachment = self.audit.attachment;
        self.has_shared = attachment.setups().count() > 1;
        let own = attachment.setups().map(|setup| {
            // Two requests for the alias, and one to start.
            3 + setup.parameters.len() + self.lacking(setup, Lack::All, 0).count()
        });
        let shared = usize::from(self.has_shared) + shared_from(&attachment, 0).count();
        own.sum::<usize>() + shared + attachment.fixed_slaves().count()
    }

    /// What to ask next, if anything. `taken` are the slaves in whose slots something is sent.
    pub(super) fn request(&mut self, members: Membership, taken: u64) -> Option<Request> {
        self.checked &= members.bits() | !core::mem::replace(&mut self.members, members.bits());
        // A stale slave that could not be stopped would collide with this one.
        self.task
            .take_if(|(setup, stage)| matches!(stage, Stage::Start(_)) && taken & bit(setup) != 0);
        if self.task.is_none() {
            self.task = self.next_task();
        }
        let (setup, stage) = self.task?;
        let (slave, [select, assign]) = (alias(&setup), baptism(&setup));
        let write =
            |alias, file, index: usize, record| Request::write(alias, file, index as u8, record);
        Some(match stage {
            Stage::Select => select,
            Stage::Assign => assign,
            Stage::Stop => write(slave, File::RODLS, 0, IDLE),
            Stage::Status => Request::read(slave, File::IDENTIFICATION, 3),
            Stage::ReadBack(index) => Request::read(slave, File::RODLS, index as u8),
            Stage::Clear => Request::execute(Alias::ALL, File::RODLS, 0, [0; 4]),
            Stage::Share(index) => write(
                Alias::ALL,
                File::RODLS,
                index,
                shared(&self.audit.attachment, index),
            ),
            Stage::Parameter(index) => write(
                slave,
                File::PARAMETERS,
                index,
                *setup.parameters.get(index)?,
            ),
            Stage::Record(_, index) => write(slave, File::RODLS, index, *setup.rodls.get(index)?),
            Stage::Start(_) => {
                let [high, low] = setup_check(&setup);
                let (records, parameters) = (setup.rodls.len() as u8, setup.parameters.len() as u8);
                Request::execute(slave, File::RODLS, 0, [records, parameters, high, low])
            }
        })
    }

    fn next_task(&mut self) -> Option<(Setup<'a>, Stage)> {
        let attachment = self.audit.attachment;
        let waits = self.silent != 0 && self.patience > 0;
        if self.to_ask == 0 && (self.to_set_up == 0 || waits) {
            let (named, fixed) = (all(attachment.setups()), all(attachment.fixed_slaves()));
            if self.to_show == 0 && attachment.rank().is_some_and(|rank| rank.masters() > 1) {
                self.to_show = named | fixed;
            }
            self.to_ask = self.audit.held | named & !self.members | fixed & !self.checked;
            self.to_show &= !self.to_ask;
            // Half of the requests are for the shadows, which hold a slave back until they have heard it.
            for _ in 0..self.to_ask.count_ones().max(1) {
                let shown = self.to_show & self.to_show.wrapping_neg();
                (self.to_ask, self.to_show) = (self.to_ask | shown, self.to_show ^ shown);
            }
            (self.to_set_up, self.has_shared) = (0, false);
        }
        self.retries = 0;
        // A fixed slave's messages are not held back until it is asked, so it comes first.
        let fixed = attachment
            .fixed_slaves()
            .map(|setup| (setup, Stage::Status));
        let mut asks = fixed.chain(attachment.setups().map(|setup| (setup, Stage::Select)));
        if let Some(task @ (setup, _)) = asks.find(|(setup, _)| self.to_ask & bit(setup) != 0) {
            self.to_ask &= !bit(&setup);
            return Some(task);
        }
        let setup = attachment
            .setups()
            .find(|setup| self.to_set_up & bit(setup) != 0)?;
        if !self.has_shared && self.to_set_up != bit(&setup) {
            self.has_shared = true;
            return Some((setup, Stage::Clear));
        }
        self.to_set_up &= !bit(&setup);
        Some((setup, self.parameters_from(setup, 0)))
    }

    /// Takes the reply to its request, which the audit has had. The host hears of a success, and of
    /// a refusal.
    pub(super) fn reply(&mut self, reply: Reply) -> Option<Action<'static>> {
        let (setup, stage) = self.task.take()?;
        let (retries, is_held) = (
            core::mem::take(&mut self.retries),
            self.audit.held & bit(&setup) != 0,
        );
        let share = |from| {
            shared_from(&self.audit.attachment, from)
                .next()
                .map(Stage::Share)
        };
        if stage == Stage::Assign && reply.result.is_ok() {
            self.silent &= !bit(&setup);
        }
        let invalid = Err(Failure::Refused(Refusal::InvalidData));
        let next = match (stage, reply.result) {
            (Stage::Select, _) => Some(Stage::Assign),
            (Stage::Clear, _) => share(0),
            (Stage::Share(index), _) => share(index + 1),
            (Stage::Assign, Ok([_, has_rodls, ..])) if is_held => {
                self.to_set_up |= bit(&setup);
                (has_rodls != 0).then_some(Stage::Stop)
            }
            (Stage::Status, Ok([_, 1, high, low])) if is_held || [high, low] == [0, 0] => {
                Some(Stage::ReadBack(0))
            }
            (Stage::ReadBack(index), Ok(_))
                if self.audit.agreed > index && index + 1 < setup.rodls.len() =>
            {
                Some(Stage::ReadBack(index + 1))
            }
            (Stage::Status | Stage::ReadBack(_), Ok(_) | Err(Failure::Refused(_))) => {
                self.checked |= bit(&setup);
                None
            }
            (Stage::Assign | Stage::Stop, Ok(_)) => None,
            (Stage::Parameter(index), Ok(_)) => Some(self.parameters_from(setup, index + 1)),
            (Stage::Record(lack, index), Ok(_)) => Some(self.records_from(setup, lack, index + 1)),
            (Stage::Start(_), Ok(_)) => {
                self.audit.trust(&setup);
                return Some(Action::Configured(reply.request.alias));
            }
            (Stage::Start(Lack::All), result) if result == invalid && self.has_shared => {
                Some(self.records_from(setup, Lack::Unshared, 0))
            }
            (Stage::Start(Lack::All | Lack::Unshared), result) if result == invalid => {
                Some(self.records_from(setup, Lack::Uncleared, 0))
            }
            (_, Err(Failure::Refused(_))) => return Some(Action::Reply(reply)),
            // Nobody is there. A garbled reply may be a stale slave's, and is worth another try.
            (Stage::Assign | Stage::Status, Err(Failure::Lost(ErrorCode::NoMessage))) => None,
            (_, Err(_)) => {
                self.retries = retries + 1;
                (retries < RETRIES).then_some(stage)
            }
        };
        self.task = next.map(|stage| (setup, stage));
        None
    }

    fn parameters_from(&self, setup: Setup<'_>, index: usize) -> Stage {
        if index < setup.parameters.len() {
            Stage::Parameter(index)
        } else {
            self.records_from(setup, Lack::All, 0)
        }
    }

    fn records_from(&self, setup: Setup<'_>, lack: Lack, from: usize) -> Stage {
        let next = self.lacking(setup, lack, from).next();
        next.map_or(Stage::Start(lack), |index| Stage::Record(lack, index))
    }

    /// The positions from `from` on of the records of that kind.
    fn lacking(&self, setup: Setup<'_>, lack: Lack, from: usize) -> impl Iterator<Item = usize> {
        let kind = move |index, record| {
            let has = if self.has_shared {
                shared(&self.audit.attachment, index)
            } else {
                IDLE
            };
            match record {
                _ if record != has => Lack::All,
                IDLE => Lack::Uncleared,
                _ => Lack::Unshared,
            }
        };
        let records = setup.rodls.iter().copied().enumerate().skip(from);
        records.filter_map(move |(index, record)| (kind(index, record) == lack).then_some(index))
    }
}
