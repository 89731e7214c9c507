//! The state table (5.5.1.5), and how SL0 differs from it (5.5.1.7).

use super::screen::Verdict;
use super::{Action, Actions, Connection, Discard, State};
use crate::DisconnectType::{Final, NonFinal};
use crate::command::{ACKNOWLEDGEMENT, AUTHENTICATION, CONFIRM};
use crate::payload::Inline;
use crate::transmission::Contents;
use crate::{
    Body, Bus, Disconnect, DisconnectType, Instant, Origin, Reason, SafetyLevel, SetUp, Telegram,
    TelegramKind, Transmission,
};

/// One call: the connection, the time, and the actions so far.
pub(super) struct Call<'c, 'a> {
    pub(super) link: &'c mut Connection,
    pub(super) now: Instant,
    pub(super) actions: Actions<'a>,
}

impl<'a> Call<'_, 'a> {
    fn emit(&mut self, action: Action<'a>) {
        self.actions.push(action);
    }

    pub(super) fn transmit(&mut self, contents: Contents<'a>) {
        let link = &mut *self.link;
        let transmission = Transmission {
            route: link.route,
            level: link.level,
            dual_bus: link.settings.dual_bus,
            sequence: link.sequence,
            contents,
        };
        link.sequence = link.sequence.wrapping_add(1);
        let sends_idle = match link.state {
            State::WaitAcknowledgement | State::Data => true,
            State::WaitConfirm => link.level == SafetyLevel::Sl0,
            _ => false,
        };
        let interval = link.settings.idle_interval.filter(|_| sends_idle);
        link.idle_due = interval.map(|interval| self.now + interval);
        self.emit(Action::Transmit(transmission));
    }

    /// Sends a Request or Confirm, which starts this end's numbering (5.1.2).
    pub(super) fn transmit_set_up(&mut self, command: u8) {
        self.link.draw_random();
        self.transmit(Contents::set_up(
            command,
            &self.link.settings,
            self.link.configuration,
        ));
    }

    /// Enters a state of the set-up, which starts the acknowledgement timeout (7.2).
    pub(super) fn wait(&mut self, state: State) {
        self.link.state = state;
        self.link.timeout = Some(self.now + self.link.settings.acknowledgement_timeout);
    }

    fn enter_data(&mut self) {
        self.link.state = State::Data;
        self.restart_idle_timeout();
    }

    fn restart_idle_timeout(&mut self) {
        self.link.timeout = self
            .link
            .peer_idle_timeout
            .map(|timeout| self.now + timeout);
    }

    fn leave(&mut self, origin: Origin, disconnect: Disconnect<'a>) {
        let link = &mut *self.link;
        link.state = match disconnect.kind {
            Final => State::Defect,
            NonFinal => State::Idle,
        };
        (link.timeout, link.idle_due) = (None, None);
        link.screen.close(self.now, &link.settings);
        self.emit(Action::Closed { origin, disconnect });
    }

    /// The table's NF and F.
    pub(super) fn close(&mut self, disconnect: Disconnect<'a>) {
        let link = &mut *self.link;
        let abandons =
            link.state == State::WaitConfirm && link.timeout.is_some_and(|at| self.now < at);
        link.confirm_pending = abandons.then_some(self.now + link.settings.straggler_time);
        self.transmit(Contents::disconnect(disconnect));
        self.leave(Origin::Local, disconnect);
    }

    /// Closes for a fault that this layer found. At SL0 none is final (5.2.5.6).
    fn fail(&mut self, kind: DisconnectType, reason: Reason) {
        let kind = if self.link.level == SafetyLevel::Sl0 {
            NonFinal
        } else {
            kind
        };
        self.close(Disconnect::new(kind, reason));
    }

    pub(super) fn expire(&mut self) {
        let due = |deadline: Option<Instant>| deadline.is_some_and(|at| at <= self.now);
        if due(self.link.timeout) {
            match self.link.state {
                State::Data => self.fail(NonFinal, Reason::IDLE_TIMEOUT),
                State::WaitConfirm => self.fail(NonFinal, Reason::SET_UP_ERROR),
                _ => self.fail(Final, Reason::SET_UP_ERROR),
            }
        } else if due(self.link.screen.gap_deadline) {
            self.bad_telegram(self.now, Bus::A);
        } else if due(self.link.idle_due) {
            self.transmit(Contents::idle());
        }
    }

    fn bad_telegram(&mut self, at: Instant, bus: Bus) {
        let link = &mut *self.link;
        let idle = link.state == State::Idle;
        let earlier = link
            .last_bad
            .map(|(then, on)| (at.since(then).max(then.since(at)), on));
        if idle && earlier.is_some_and(|(ago, on)| on != bus && ago <= link.settings.straggler_time)
        {
            // One fault at the sender spoils both copies, and is still one fault.
            return self.emit(Action::Discarded(Discard::Copy));
        }
        link.last_bad = Some((at, bus));
        let second = link.level != SafetyLevel::Sl0
            && earlier.is_some_and(|(ago, _)| ago <= link.settings.bad_telegram_period);
        match (idle, second) {
            (true, false) => self.emit(Action::Discarded(Discard::Bad)),
            (true, true) => self.leave(
                Origin::Local,
                Disconnect::new(Final, Reason::SECOND_BAD_TELEGRAM),
            ),
            (false, false) => self.fail(NonFinal, Reason::FIRST_BAD_TELEGRAM),
            (false, true) => self.fail(Final, Reason::SECOND_BAD_TELEGRAM),
        }
    }

    pub(super) fn receive(&mut self, at: Instant, bus: Bus, bytes: &'a [u8]) {
        let link = &mut *self.link;
        if link.state == State::Defect {
            return;
        }
        let Ok(telegram) = Telegram::parse(link.level, bytes) else {
            return if link.screen.is_open() {
                self.bad_telegram(at, bus);
            } else {
                self.emit(Action::Discarded(Discard::Unexpected));
            };
        };
        match link.screen.judge(
            self.now,
            bus,
            &telegram,
            link.route.reversed(),
            &link.settings,
        ) {
            Verdict::Good => self.good_telegram(bus, &telegram),
            Verdict::Bad => self.bad_telegram(at, bus),
            Verdict::Unverifiable => self.unverifiable_telegram(&telegram),
            Verdict::Discard(why) => self.emit(Action::Discarded(why)),
        }
    }

    fn unverifiable_telegram(&mut self, telegram: &Telegram<'a>) {
        match (self.link.state, telegram.body()) {
            // A peer that still holds the last connection refuses under its old numbers. Giving up
            // is safe whoever asks, but without a CRC it is never for good.
            (State::WaitConfirm, Ok(Body::Disconnect(disconnect))) => {
                self.link.request_open = true;
                self.leave(
                    Origin::Peer,
                    Disconnect {
                        kind: NonFinal,
                        ..disconnect
                    },
                );
            }
            (
                State::WaitConfirm,
                Ok(Body::Authentication(_) | Body::AuthenticationAcknowledgement(_)),
            ) if self.link.level == SafetyLevel::Sl0 => {
                self.fail(NonFinal, Reason::SET_UP_ERROR);
            }
            _ => self.emit(Action::Discarded(Discard::Unexpected)),
        }
    }

    fn good_telegram(&mut self, bus: Bus, telegram: &Telegram<'a>) {
        use State::{Data, Idle, WaitAcknowledgement, WaitAuthentication, WaitConfirm};
        let link = &mut *self.link;
        if let Some(random) = telegram.own_sequence() {
            link.screen.spend(random);
        }
        let expected = link.level.authentication(link.random);
        let wrong = |number| expected != Some(number);
        match (link.state, telegram.body()) {
            (_, Ok(Body::FutureUse(_))) => self.emit(Action::Discarded(Discard::FutureUse)),
            (_, Ok(Body::Disconnect(disconnect))) => {
                let kind = if link.settings.obey_final {
                    disconnect.kind
                } else {
                    NonFinal
                };
                self.leave(Origin::Peer, Disconnect { kind, ..disconnect });
            }

            (Idle, Ok(Body::ConnectRequest(set_up))) => self.request(bus, &set_up),
            (Idle, Err(_)) if telegram.kind() == TelegramKind::ConnectRequest => self.refuse(),
            // The Disconnect was an old one that crossed the Request. Unless told, the peer would
            // wait for the Authentication and end in Defect.
            (Idle, Ok(Body::ConnectConfirm(_))) if core::mem::take(&mut link.request_open) => {
                self.transmit(Contents::disconnect(Disconnect::new(
                    NonFinal,
                    Reason::SET_UP_ERROR,
                )));
            }
            (WaitConfirm, Ok(Body::ConnectConfirm(set_up))) => self.confirm(bus, &set_up),
            (WaitConfirm, Err(_)) if telegram.kind() == TelegramKind::ConnectConfirm => {
                self.fail(NonFinal, Reason::SET_UP_ERROR);
            }
            (Idle | WaitConfirm, _) => self.emit(Action::Discarded(Discard::Unexpected)),

            (Data, Ok(Body::Idle)) => self.restart_idle_timeout(),
            (Data, Ok(Body::Data(data))) => {
                self.restart_idle_timeout();
                self.emit(Action::Deliver {
                    command: telegram.command(),
                    data,
                });
            }
            (Data, Ok(_)) => self.fail(NonFinal, Reason::SET_UP_WHILE_OPEN),
            (Data, Err(_)) => self.fail(NonFinal, Reason::OTHER),

            (_, Ok(Body::Authentication(number) | Body::AuthenticationAcknowledgement(number)))
                if wrong(number) =>
            {
                self.fail(Final, Reason::AUTHENTICATION);
            }
            (WaitAuthentication, Ok(Body::Authentication(_))) => {
                self.enter_data();
                self.authenticate(ACKNOWLEDGEMENT);
                self.emit(Action::Established);
            }
            (WaitAcknowledgement, Ok(Body::AuthenticationAcknowledgement(_))) => {
                self.enter_data();
                self.emit(Action::Established);
            }
            _ => self.fail(Final, Reason::SET_UP_ERROR),
        }
    }

    /// Takes on what the peer announced, unless its configuration data is too long to keep.
    fn adopt(&mut self, bus: Bus, set_up: &SetUp<'_>) -> bool {
        let link = &mut *self.link;
        let Some(configuration) = Inline::new(set_up.configuration) else {
            return false;
        };
        let timeout = set_up.idle_timeout;
        link.peer_configuration = configuration;
        link.peer_random = set_up.random;
        link.peer_idle_timeout = (!timeout.is_zero()).then_some(link.settings.rate.ticks(timeout));
        link.screen.open(
            self.now,
            bus,
            set_up.random,
            set_up.dual_bus,
            &link.settings,
        );
        true
    }

    /// Answers an intact Request that cannot be served.
    fn refuse(&mut self) {
        self.link.draw_random();
        self.fail(NonFinal, Reason::SET_UP_ERROR);
    }

    fn request(&mut self, bus: Bus, set_up: &SetUp<'_>) {
        if !self.adopt(bus, set_up) {
            self.refuse();
        } else if self.link.level == SafetyLevel::Sl0 {
            self.enter_data();
            self.transmit_set_up(CONFIRM);
            self.emit(Action::Established);
        } else {
            self.wait(State::WaitAuthentication);
            self.transmit_set_up(CONFIRM);
        }
    }

    fn confirm(&mut self, bus: Bus, set_up: &SetUp<'_>) {
        if !self.adopt(bus, set_up) {
            self.fail(NonFinal, Reason::SET_UP_ERROR);
        } else if self.link.level == SafetyLevel::Sl0 {
            self.enter_data();
            self.emit(Action::Established);
        } else {
            self.wait(State::WaitAcknowledgement);
            self.authenticate(AUTHENTICATION);
        }
    }

    fn authenticate(&mut self, command: u8) {
        if let Some(answer) = self.link.level.authentication(self.link.peer_random) {
            self.transmit(Contents::number(command, answer));
        }
    }
}
