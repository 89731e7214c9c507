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

// What many cells of the table do is out of line, to save flash.
impl<'a> Call<'_, 'a> {
    fn emit(&mut self, action: Action<'a>) {
        self.actions.push(action);
    }

    #[inline(never)]
    fn discard(&mut self, why: Discard) {
        self.emit(Action::Discarded(why));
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

    #[inline(never)]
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
    #[inline(never)]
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
                _ => self.fail(Final, Reason::AUTHENTICATION),
            }
        } else if due(self.link.screen.gap_deadline) {
            self.bad_telegram(self.now);
        } else if due(self.link.idle_due) {
            self.transmit(Contents::idle());
        }
    }

    /// The table's Incorrect_rcv. At SL0 each is the first (5.5.1.3.1).
    fn bad_telegram(&mut self, at: Instant) {
        let link = &mut *self.link;
        let (idle, period) = (
            link.state == State::Idle,
            link.settings.bad_telegram_period(link.level),
        );
        let second = link.level != SafetyLevel::Sl0
            && (link.last_bad.replace(at))
                .is_some_and(|then| at.since(then).max(then.since(at)) <= period);
        match (idle, second) {
            (true, false) => self.discard(Discard::Bad),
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
        // Without a connection, a telegram is checked at the level that it claims, if that is served.
        let held = link.level;
        if link.state == State::Idle
            && let Some(&command) = bytes.get(1)
            && let Some(asked) = SafetyLevel::of_command(command)
            && (asked == link.own_level || link.lower_levels && asked < link.own_level)
        {
            link.level = asked;
        }
        let inbound = (link.route.reversed(), link.level);
        match link
            .screen
            .judge(self.now, bus, bytes, inbound, &link.settings)
        {
            Verdict::Good(telegram) | Verdict::Unnumbered(telegram)
                if link.level == SafetyLevel::Sl0
                    && TelegramKind::of(telegram.command()) == TelegramKind::Authentication =>
            {
                // 5.2.5.7.3.
                self.bad_telegram(at);
            }
            Verdict::Good(telegram) => self.good_telegram(bus, &telegram),
            Verdict::Bad => self.bad_telegram(at),
            Verdict::Unnumbered(telegram) => self.unnumbered_telegram(&telegram),
            Verdict::Discard(why) => self.discard(why),
        }
        if self.link.state == State::Idle {
            self.link.level = held;
        }
    }

    fn unnumbered_telegram(&mut self, telegram: &Telegram<'a>) {
        // A peer that still holds the last connection refuses under its old numbers. Giving up is
        // safe whoever asks, but on the strength of a part of the CRC it is never for good.
        if let (State::WaitConfirm, Ok(Body::Disconnect(disconnect))) =
            (self.link.state, telegram.body())
        {
            self.link.request_open = true;
            self.link.confirm_pending = Some(self.now + self.link.settings.straggler_time);
            self.leave(
                Origin::Peer,
                Disconnect {
                    kind: NonFinal,
                    ..disconnect
                },
            );
        } else {
            self.discard(Discard::Unexpected);
        }
    }

    fn good_telegram(&mut self, bus: Bus, telegram: &Telegram<'a>) {
        use State::{Data, Idle, WaitAcknowledgement, WaitAuthentication, WaitConfirm};
        let link = &mut *self.link;
        if let Some(random) = telegram.own_sequence() {
            link.screen.spend(random);
        }
        let right = |number| link.level.authentication(link.random) == Some(number);
        let kind = TelegramKind::of(telegram.command());
        match (link.state, telegram.body()) {
            // Neither is among the reasons of 5.2.5.7 and 5.2.5.8.
            _ if kind == TelegramKind::FutureUse => self.discard(Discard::FutureUse),
            _ if kind == TelegramKind::Unused => self.discard(Discard::Reserved),
            (_, Ok(Body::Disconnect(disconnect))) => {
                let kind = if link.settings.obey_final {
                    disconnect.kind
                } else {
                    NonFinal
                };
                self.leave(Origin::Peer, Disconnect { kind, ..disconnect });
            }

            // 5.5.1.2.
            (Idle, _) if link.master_only && kind == TelegramKind::ConnectRequest => {
                self.discard(Discard::Unexpected);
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
            (Idle | WaitConfirm, _) => self.discard(Discard::Unexpected),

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

            (WaitAuthentication, Ok(Body::Authentication(number))) if right(number) => {
                self.enter_data();
                self.authenticate(ACKNOWLEDGEMENT);
                self.emit(Action::Established);
            }
            (WaitAcknowledgement, Ok(Body::AuthenticationAcknowledgement(number)))
                if right(number) =>
            {
                self.enter_data();
                self.emit(Action::Established);
            }
            // 5.2.5.8.3: a wrong number, or any other telegram.
            _ => self.fail(Final, Reason::AUTHENTICATION),
        }
    }

    /// Takes on what the peer announced.
    fn adopt(&mut self, bus: Bus, set_up: &SetUp<'_>) {
        let link = &mut *self.link;
        let timeout = set_up.idle_timeout;
        link.peer_configuration = Inline::start_of(set_up.configuration);
        link.peer_random = set_up.random;
        link.peer_idle_timeout = (!timeout.is_zero()).then_some(link.settings.rate.ticks(timeout));
        link.screen.open(
            self.now,
            bus,
            set_up.random,
            set_up.dual_bus,
            &link.settings,
        );
    }

    /// Answers an intact Request whose fields are not those of 5.2.1.3.
    fn refuse(&mut self) {
        self.link.draw_random();
        self.fail(NonFinal, Reason::SET_UP_ERROR);
    }

    fn request(&mut self, bus: Bus, set_up: &SetUp<'_>) {
        self.adopt(bus, set_up);
        if self.link.level == SafetyLevel::Sl0 {
            self.enter_data();
            self.transmit_set_up(CONFIRM);
            self.emit(Action::Established);
        } else {
            self.wait(State::WaitAuthentication);
            self.transmit_set_up(CONFIRM);
        }
    }

    fn confirm(&mut self, bus: Bus, set_up: &SetUp<'_>) {
        self.adopt(bus, set_up);
        if self.link.level == SafetyLevel::Sl0 {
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
