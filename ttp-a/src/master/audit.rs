//! Which slaves are known to follow the master's schedule.
//!
//! A slave may have kept its power, or its firmware, while the master got a new image. Its bytes
//! would then pass for other messages. The master judges by the replies in client-server rounds,
//! whether they are its own or, as a shadow, another master's.

use crate::diagnostic::{Alias, File, Operation, Request, check};
use crate::rodl::{Attachment, Record, Setup};

pub(super) const fn bit(setup: &Setup<'_>) -> u64 {
    1 << (setup.node % 64)
}

pub(super) fn all<'a>(setups: impl Iterator<Item = Setup<'a>>) -> u64 {
    setups.fold(0, |all, setup| all | bit(&setup))
}

pub(super) fn alias(setup: &Setup<'_>) -> Alias {
    Alias::new(setup.alias).unwrap_or(Alias::NOBODY)
}

pub(super) fn setup_check(setup: &Setup<'_>) -> [u8; 2] {
    check(&[setup.rodls.as_flattened(), setup.parameters.as_flattened()])
}

/// The two requests that give a slave its alias. The reply to the second is its status.
pub(super) const fn baptism(setup: &Setup<'_>) -> [Request; 2] {
    let [a, b, c, d, e, f, g, h] = setup.physical_name.to_be_bytes();
    [
        Request::execute(Alias::ALL, File::SELECT, setup.alias, [a, b, c, d]),
        Request::execute(Alias::ALL, File::ASSIGN, setup.alias, [e, f, g, h]),
    ]
}

/// The sets have a bit for each node.
#[derive(Clone, Debug)]
pub(super) struct Audit<'a> {
    pub(super) attachment: Attachment<'a>,
    /// The slaves whose messages the host does not get.
    pub(super) held: u64,
    /// Those of them that are known to follow other RODLs.
    stale: u64,
    /// Those of these that have a fixed schedule, and still answer.
    at_large: u64,
    /// The latest request, and the latest first half of a baptism.
    pub(super) request: Option<Request>,
    select: Option<Request>,
    /// How many records in a row have been read back right from the start of a slave's RODLs.
    pub(super) agreed: usize,
}

impl<'a> Audit<'a> {
    pub(super) fn new(attachment: Attachment<'a>) -> Self {
        Self {
            attachment,
            held: all(attachment.setups()),
            stale: 0,
            at_large: 0,
            request: None,
            select: None,
            agreed: 0,
        }
    }

    /// The slaves whose slots cannot be believed. A stale slave with a fixed schedule cannot be
    /// stopped, and may send in any.
    pub(super) const fn doubted(&self) -> u64 {
        if self.at_large == 0 {
            self.held
        } else {
            u64::MAX
        }
    }

    /// The bus has changed hands, and each master sets the slaves with a physical name up in its own way.
    pub(super) fn hold_named(&mut self) {
        self.held |= all(self.attachment.setups());
    }

    /// The latest request has had no reply at all.
    pub(super) fn silence(&mut self) {
        let asked = |setup: &Setup<'_>| {
            self.request
                .is_some_and(|request| request.alias == alias(setup))
        };
        self.at_large &= !all(self.attachment.fixed_slaves().filter(asked));
    }

    pub(super) fn has_slaves(&self) -> bool {
        self.attachment
            .setups()
            .chain(self.attachment.fixed_slaves())
            .next()
            .is_some()
    }

    pub(super) fn request(&mut self, request: Request) {
        self.request = Some(request);
        if request.file == File::SELECT {
            self.select = Some(request);
        }
        // Another master may give a slave another alias, and then other RODLs under that.
        if let Some(select) = self
            .select
            .filter(|select| (request.file, request.record) == (File::ASSIGN, select.record))
        {
            let is_named = |setup: &Setup<'_>| {
                baptism(setup).map(|half| half.data) == [select.data, request.data]
            };
            let renamed = |setup: &Setup<'_>| is_named(setup) != (setup.alias == request.record);
            self.held |= all(self.attachment.setups().filter(renamed));
        }
        if (request.file, request.operation) == (File::RODLS, Operation::Write) {
            self.held |= all(self
                .attachment
                .setups()
                .filter(|setup| alias(setup) == request.alias));
        }
    }

    /// Takes the reply to the latest request. Returns the slave, if this shows it to be stale.
    pub(super) fn reply(&mut self, record: Record) -> Option<Alias> {
        let (request, select) = (self.request?, self.select);
        let is_named = |setup: &Setup<'_>| baptism(setup).map(Some) == [select, Some(request)];
        if let Some(setup) = self.attachment.setups().find(is_named) {
            return self.status(&setup, record);
        }
        let setup = (self.attachment.fixed_slaves()).find(|setup| alias(setup) == request.alias)?;
        let index = usize::from(request.record);
        match (request.operation, request.file, index, record) {
            // The first release gives no check over a slave's own RODLs, which must be read back.
            (Operation::Read, File::IDENTIFICATION, 3, [_, 1, 0, 0]) => None,
            (Operation::Read, File::IDENTIFICATION, 3, _) => self.status(&setup, record),
            (Operation::Read, File::RODLS, ..) if *setup.rodls.get(index)? != record => {
                self.agreed = 0;
                self.condemn(&setup)
            }
            (Operation::Read, File::RODLS, ..) => {
                self.agreed = if index == 0 || index == self.agreed {
                    index + 1
                } else {
                    0
                };
                if self.agreed == setup.rodls.len() {
                    self.trust(&setup);
                }
                None
            }
            _ => None,
        }
    }

    fn status(&mut self, setup: &Setup<'_>, [_, has_rodls, high, low]: Record) -> Option<Alias> {
        if has_rodls == 0 {
            self.held |= bit(setup);
        } else if [high, low] == setup_check(setup) {
            self.trust(setup);
        } else {
            return self.condemn(setup);
        }
        None
    }

    pub(super) const fn trust(&mut self, setup: &Setup<'_>) {
        self.held &= !bit(setup);
        self.stale &= !bit(setup);
        self.at_large &= !bit(setup);
    }

    fn condemn(&mut self, setup: &Setup<'_>) -> Option<Alias> {
        let is_news = self.stale & bit(setup) == 0;
        self.held |= bit(setup);
        self.stale |= bit(setup);
        self.at_large |= bit(setup) & all(self.attachment.fixed_slaves());
        is_news.then(|| alias(setup))
    }
}
