//! A slave that answers client-server rounds.

use super::{Alias, File, Identity, Operation, REQUEST, Refusal, Request, check, dialogue};
use crate::config::first_received;
use crate::data::{ErrorCode, TimeStamp};
use crate::node::{Call, Sealed, handles_events};
use crate::redundancy::take_copy;
use crate::report::due;
use crate::rodl::{Flags, Record, ScheduleError, Setup, buffer_bytes, verify_rodls};
use crate::round::{Buffers, SendAhead};
use crate::uart::BitCell;
use crate::{
    Action, Actions, CommandError, ConfigError, Event, Instant, Machine, Node, Phase, Port, Slave,
    SlaveConfig, State, Step,
};

static DIALOGUE: [Record; 17] = dialogue(false);

/// The slot of a client-server round in which the slave works.
const TURNAROUND: u8 = 8;

/// A slave that also has the [diagnostic view](crate::diagnostic).
///
/// It serves the standard files itself, and passes requests for the application's files on as
/// [`Action::Request`]. If its schedule has no alias and no RODLs, the master finds it by its
/// physical name and gives it both, so that equal firmware serves everywhere.
///
/// `N` is as for [`Slave`]. `R` is how many records of RODLs it can be given: one for each RODL and
/// one for each slot.
#[derive(Clone, Debug)]
pub struct DiagnosticSlave<'a, const N: usize = 4, const R: usize = 32> {
    slave: Slave<'a, N>,
    identity: Identity<'a>,
    alias: Option<Alias>,
    /// The alias on offer to a slave whose name starts like this one's.
    selected: Option<Alias>,
    parameters: [Record; Setup::MAX_PARAMETERS],
    table: [Record; R],
    rodls: Rodls,
    /// The check over its schedule's RODLs, which would take too long within a round.
    own_check: [u8; 2],
    dialogue: Buffers<REQUEST>,
    /// The parameter byte of the client-server round under way.
    addressed: u8,
    /// The request that the host may still respond to.
    open: Option<Request>,
    notices: [Option<Action<'static>>; 1],
}

/// Which RODLs the slave follows.
#[derive(Clone, Copy, Debug)]
enum Rodls {
    /// Those of its schedule.
    Own,
    /// None, since the master is writing new ones.
    Arriving,
    /// The first records of its table, which had this check.
    Given { records: u8, check: [u8; 2] },
}

impl Rodls {
    fn of<'t>(self, own: &'t [Record], given: &'t [Record]) -> &'t [Record] {
        match self {
            Self::Own => own,
            Self::Arriving => &[],
            Self::Given { records, .. } => given.get(..usize::from(records)).unwrap_or_default(),
        }
    }
}

impl<'a, const N: usize, const R: usize> DiagnosticSlave<'a, N, R> {
    /// A slave that has just been powered up.
    ///
    /// # Errors
    ///
    /// If `N` is too small, or the profile is the compact one.
    pub fn new(config: &'a SlaveConfig<'a>, identity: Identity<'a>) -> Result<Self, ConfigError> {
        if config.follower.round.base.compact {
            return Err(ConfigError::Schedule(ScheduleError::NeedsStandardProfile));
        }
        Ok(Self {
            slave: Slave::new(config)?,
            identity,
            alias: config.alias.and_then(Alias::new),
            selected: None,
            parameters: [[0; 4]; Setup::MAX_PARAMETERS],
            table: [[0; 4]; R],
            rodls: Rodls::Own,
            own_check: check(&[config.follower.round.table.as_flattened()]),
            dialogue: Buffers::new(),
            addressed: 0,
            open: None,
            notices: [None],
        })
    }

    /// Takes one event. `now` is the time of the call.
    pub fn handle(&mut self, now: Instant, event: Event) -> Step<Actions<'_>> {
        self.step(now, event)
    }

    /// The deadline of the latest step.
    pub fn deadline(&self) -> Option<Instant> {
        self.slave.deadline()
    }

    /// Answers the latest [`Action::Request`]. Without this the reply is [`Refusal::Busy`].
    ///
    /// # Errors
    ///
    /// If there is no such request, or the reply has already begun.
    pub fn respond(&mut self, answer: Result<Record, Refusal>) -> Result<(), CommandError> {
        let request = self.open.take().ok_or(CommandError::NoRequest)?;
        self.reply(&request, answer);
        Ok(())
    }

    /// As [`Slave::publish`].
    ///
    /// # Errors
    ///
    /// If `bytes` is not as long as the message, or `port` is not one that the slave sends.
    pub fn publish(&mut self, port: Port, bytes: &[u8]) -> Result<(), CommandError> {
        if port.number() >= first_received(self.rodls()) {
            return Err(CommandError::Port);
        }
        self.slave.publish(port, bytes)
    }

    /// As [`Slave::time_stamp`].
    ///
    /// # Errors
    ///
    /// A time error if `at` is outside local time.
    pub fn time_stamp(&self, at: Instant) -> Result<TimeStamp, ErrorCode> {
        self.slave.time_stamp(at)
    }

    /// Whether it is synchronised.
    pub const fn state(&self) -> State {
        self.slave.state()
    }

    /// As [`Slave::phase`].
    pub fn phase(&self) -> Phase {
        self.slave.phase()
    }

    /// As [`Slave::bit_cell`].
    pub const fn bit_cell(&self) -> BitCell {
        self.slave.bit_cell()
    }

    /// As [`Slave::wants_edges`].
    pub const fn wants_edges(&self) -> bool {
        self.slave.wants_edges()
    }

    /// Its alias, once it has one.
    pub const fn alias(&self) -> Option<Alias> {
        self.alias
    }

    /// Its parameter file. Records that no master has written are zero.
    pub const fn parameters(&self) -> &[Record] {
        &self.parameters
    }

    /// The RODLs that it follows; none until it is configured.
    pub fn rodls(&self) -> &[Record] {
        self.rodls
            .of(self.slave.config.follower.round.table, &self.table)
    }

    /// Follows a periodic round, or a client-server round that is meant for it.
    fn follow(&mut self, call: Call<'_>) {
        self.notices = [None];
        let Slave {
            config,
            follower,
            buffers,
        } = &mut self.slave;
        let called = match call.character() {
            Some(character) if follower.awaits_alias() => {
                self.addressed = character.byte();
                [Some(Alias::ALL), self.alias].contains(&Some(Alias(self.addressed)))
            }
            _ => false,
        };
        let mut own = config.follower;
        if called || follower.in_client_server_round() {
            // It stays silent until it has a request to answer.
            (own.round.table, own.round.sends) = (&DIALOGUE, Flags::NONE);
            follower.handle(&own, &mut self.dialogue, call);
            follower.round.report.due &= !due::SLOTS;
            let in_time = follower.in_client_server_round() && follower.round.closed == TURNAROUND;
            if !in_time {
                self.open = None;
            } else if matches!(follower.round.report.heard(), Some((_, ErrorCode::NoError))) {
                self.answer();
            }
        } else {
            // The RODLs that it is given may have anything in them.
            own.round.table = self.rodls.of(own.round.table, &self.table);
            own.round.redundancy = Some(take_copy);
            follower.handle(&own, buffers, call);
        }
    }

    fn answer(&mut self) {
        let Some(request) = Request::decode(self.addressed, self.dialogue.receiving) else {
            return;
        };
        let answer = if request.alias == Alias::ALL {
            self.take_shared(&request);
            let Some(answer) = self.baptise(&request) else {
                return;
            };
            Ok(answer)
        } else if File::application(request.file.get()).is_some() {
            (self.open, self.notices) = (Some(request), [Some(Action::Request(request))]);
            Err(Refusal::Busy)
        } else {
            self.serve(&request)
        };
        self.reply(&request, answer);
        self.slave.follower.round.sends = Flags::SEND;
    }

    fn reply(&mut self, request: &Request, answer: Result<Record, Refusal>) {
        let [reply @ .., _] = &mut self.dialogue.outgoing;
        *reply = request.encode_reply(answer);
    }

    fn name(&self) -> [Record; 2] {
        let [a, b, c, d, e, f, g, h] = self.identity.physical_name.to_be_bytes();
        [[a, b, c, d], [e, f, g, h]]
    }

    /// Takes what is sent to the RODLs of all slaves that have none yet.
    fn take_shared(&mut self, request: &Request) {
        if request.file == File::RODLS && self.rodls().is_empty() {
            match request.operation {
                Operation::Write => _ = store(&mut self.table, request.record.into(), request.data),
                Operation::Execute => self.table = [[0; 4]; R],
                Operation::Read => {}
            }
        }
    }

    /// Takes an alias that is offered to both halves of its physical name. Only then does it reply.
    fn baptise(&mut self, request: &Request) -> Option<Record> {
        let offer =
            Alias::new(request.record).filter(|_| request.operation == Operation::Execute)?;
        let [high, low] = self.name();
        match request.file {
            File::SELECT => {
                self.selected = (request.data == high).then_some(offer);
                self.alias
                    .take_if(|own| *own == offer && request.data != high);
            }
            File::ASSIGN if self.selected == Some(offer) && request.data == low => {
                self.alias = Some(offer);
                return Some(self.status());
            }
            // Two slaves must never answer to one alias.
            File::ASSIGN if self.alias == Some(offer) && request.data != low => self.alias = None,
            _ => {}
        }
        None
    }

    fn status(&self) -> Record {
        let [high, low] = match self.rodls {
            Rodls::Given { check, .. } => check,
            Rodls::Own if !self.rodls().is_empty() => self.own_check,
            _ => [0; 2],
        };
        [
            self.alias.map_or(0, Alias::get),
            u8::from(!self.rodls().is_empty()),
            high,
            low,
        ]
    }

    fn serve(&mut self, request: &Request) -> Result<Record, Refusal> {
        let index = usize::from(request.record);
        let record = match (request.file, request.operation) {
            (File::IDENTIFICATION, Operation::Read) => {
                let [high, low] = self.name();
                [
                    high,
                    low,
                    self.identity.product.to_be_bytes(),
                    self.status(),
                ]
                .get(index)
                .copied()
            }
            (File::TEXT, Operation::Read) => self
                .identity
                .text
                .as_bytes()
                .get(4 * index..)
                .map(|text| core::array::from_fn(|at| text.get(at).copied().unwrap_or(0))),
            (File::PARAMETERS, Operation::Read) => self.parameters.get(index).copied(),
            (File::PARAMETERS, Operation::Write) => {
                store(&mut self.parameters, index, request.data)
            }
            (File::RODLS, Operation::Read) => self.rodls().get(index).copied(),
            (File::RODLS, Operation::Write) => store(&mut self.table, index, request.data)
                .inspect(|_| self.rodls = Rodls::Arriving),
            (File::RODLS, Operation::Execute) if index == 0 => return self.commit(request),
            (File(..=5), _) => return Err(Refusal::NotPermitted),
            _ => return Err(Refusal::NoSuchFile),
        };
        record.ok_or(Refusal::NoSuchRecord)
    }

    /// Starts on the RODLs that it was given, if they are whole, valid and fit its buffers.
    fn commit(&mut self, request: &Request) -> Result<Record, Refusal> {
        let [records, parameters, high, low] = request.data;
        let (table, parameters) = (self.table.get(..usize::from(records)))
            .zip(self.parameters.get(..usize::from(parameters)))
            .ok_or(Refusal::NoSuchRecord)?;
        let check = check(&[table.as_flattened(), parameters.as_flattened()]);
        if check != [high, low] || verify_rodls(table).is_err() || buffer_bytes(table) > N {
            return Err(Refusal::InvalidData);
        }
        self.rodls = Rodls::Given { records, check };
        self.notices = [Some(Action::Configured(request.alias))];
        Ok(self.status())
    }
}

fn store(file: &mut [Record], index: usize, data: Record) -> Option<Record> {
    *file.get_mut(index)? = data;
    Some(data)
}

impl<const N: usize, const R: usize> Machine for DiagnosticSlave<'_, N, R> {
    handles_events!();

    fn deadline(&self) -> Option<Instant> {
        self.deadline()
    }
}

impl<const N: usize, const R: usize> Sealed for DiagnosticSlave<'_, N, R> {
    fn take(&mut self, call: Call<'_>) {
        self.follow(call);
    }

    fn actions(&self, now: Instant) -> Actions<'_> {
        let (round, base) = (
            &self.slave.follower.round,
            &self.slave.config.follower.round.base,
        );
        let received = &self.slave.buffers.receiving;
        Actions::new(now, self.state(), round, base, self.rodls(), received)
            .with_notices(&self.notices)
    }

    fn set_ahead(&mut self, ahead: SendAhead) {
        self.slave.set_ahead(ahead);
    }
}

impl<const N: usize, const R: usize> Node for DiagnosticSlave<'_, N, R> {
    fn narrow_deadline(&self) -> Option<u32> {
        self.slave.narrow_deadline()
    }

    fn state(&self) -> State {
        self.state()
    }

    fn bit_cell(&self) -> BitCell {
        self.slave.bit_cell()
    }

    fn wants_edges(&self) -> bool {
        self.slave.wants_edges()
    }
}
