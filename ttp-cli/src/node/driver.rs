//! The daemon's loop.
//!
//! A controller's hardware starts a frame on time and stamps its first edge; a process can do
//! neither. So a datagram says how late it left, the receiver takes that off the kernel's stamp, and
//! both hand the station each event with its own time. That holds for as long as the datagram comes
//! before the protocol needs it: the cluster's slack. Past that, the station gets the true time and
//! its own rules for lateness apply.

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::TryRecvError;
use std::time::{Duration, Instant};

use serde_json::json;
use ttp_sim::report::{Change, Details};
use ttp_sim::station::{Input, Output, Station};
use ttp_sim::{Cluster, Protocol, Time};

use super::clock::Clock;
use super::datagram::{Datagram, Identity};
use super::socket::Socket;
use crate::console;
use crate::host::{Host, end_of_turn, line, line_of, turn_line};

/// A command or a signal waits no longer than this.
const LONGEST_WAIT: Duration = Duration::from_millis(5);
const STATUS_EVERY: Duration = Duration::from_secs(5);
/// One turn of the loop takes no more than this of a flood, or of the host's commands.
const DATAGRAMS_PER_TURN: usize = 4096;
const COMMANDS_PER_TURN: usize = 16;
/// A station's times reach 213 days. It stops a little before.
const LIFETIME: Time = Time::from_secs(210 * 86_400);

struct Pending {
    at: Time,
    latest: Time,
    channel: usize,
    bytes: Vec<u8>,
}

/// Counts since the start. Lateness is in real time.
#[derive(Default)]
struct Status {
    deadlines: u64,
    latest_due: Option<Time>,
    total_lateness: Duration,
    worst_lateness: Duration,
    overruns: u64,
    sent: u64,
    missed: u64,
    send_errors: u64,
    received: u64,
    bad: u64,
}

pub(super) struct Driver<'a> {
    station: Box<dyn Station + 'a>,
    clock: Clock,
    socket: &'a Socket,
    peers: &'a [SocketAddr],
    identity: Identity,
    host: &'a mut Host,
    turns: Option<Turns>,
    /// The latest time that the station was told.
    now: Time,
    /// In the order of their times.
    sends: VecDeque<Pending>,
    status: Status,
    warned: bool,
}

/// When a host that was started by the node gets its turns.
pub(super) struct Turns {
    cycle: Time,
    /// A Safe Time host sends on each turn, so a turn for each delivery would flood the bus.
    follows_news: bool,
    next: Time,
    /// The host has yet to end its latest turn.
    is_open: bool,
    /// The errors that the user has been warned of.
    errors: BTreeSet<String>,
}

impl Turns {
    pub(super) fn new(cluster: &dyn Cluster, node: usize) -> Self {
        Self {
            cycle: cluster.cycle(node),
            follows_news: cluster.protocol() != Protocol::SafeTime,
            next: Time::ZERO,
            is_open: false,
            errors: BTreeSet::new(),
        }
    }
}

impl<'a> Driver<'a> {
    pub(super) fn new(
        station: Box<dyn Station + 'a>,
        clock: Clock,
        socket: &'a Socket,
        peers: &'a [SocketAddr],
        identity: Identity,
        host: &'a mut Host,
        turns: Option<Turns>,
    ) -> Self {
        Self {
            station,
            clock,
            socket,
            peers,
            identity,
            host,
            turns,
            now: Time::ZERO,
            sends: VecDeque::new(),
            status: Status::default(),
            warned: false,
        }
    }

    pub(super) fn run(mut self, stop: &AtomicBool, duration: Option<Duration>) -> io::Result<()> {
        let end = duration
            .unwrap_or(Duration::MAX)
            .min(self.clock.real(LIFETIME));
        let mut next_status = STATUS_EVERY;
        self.feed(Time::ZERO, Input::Timer);
        while !stop.load(Ordering::Relaxed) && !self.host.has_gone() && self.clock.elapsed() < end {
            // All that arrived before this moment is in the socket.
            let turn = self.clock.now();
            self.receive()?;
            self.catch_up(turn);
            let is_behind = self.take_commands(turn);
            self.give_turn(turn);
            if self.clock.elapsed() >= next_status {
                next_status = self.clock.elapsed() + STATUS_EVERY;
                self.report("status");
            }
            let idle = self
                .next_due()
                .map(|due| self.clock.real(due - self.clock.now()));
            if !is_behind {
                self.socket
                    .wait(idle.unwrap_or(LONGEST_WAIT).min(LONGEST_WAIT));
            }
        }
        let mut outputs = Vec::new();
        self.now = self.clock.now();
        self.station.stop(self.now, &mut outputs);
        self.carry_out(outputs);
        while let Some(send) = self.sends.pop_front_if(|send| send.at <= self.now) {
            self.transmit(&send);
        }
        self.report("stopped");
        Ok(())
    }

    fn next_due(&self) -> Option<Time> {
        let send = self.sends.front().map(|send| send.at);
        send.into_iter().chain(self.station.deadline()).min()
    }

    /// Gives the station an input that was `due` at that time.
    fn feed(&mut self, due: Time, input: Input<'_>) {
        let mut outputs = Vec::new();
        self.now = self.now.max(self.clock.for_event(due));
        // After a stall, it may be a datagram that brings the station past its deadline.
        if let Some(deadline) = self
            .station
            .deadline()
            .filter(|deadline| *deadline <= self.now)
        {
            self.note_lateness(deadline);
        }
        self.station.handle(self.now, input, &mut outputs);
        self.carry_out(outputs);
    }

    fn carry_out(&mut self, outputs: Vec<Output>) {
        for output in outputs {
            match output {
                Output::Send {
                    at,
                    latest,
                    channel,
                    bytes,
                    ..
                } => {
                    let place = self.sends.partition_point(|other| other.at <= at);
                    self.sends.insert(
                        place,
                        Pending {
                            at,
                            latest,
                            channel,
                            bytes,
                        },
                    );
                }
                news => self.tell(news),
            }
        }
    }

    fn tell(&mut self, news: Output) {
        // Bad datagrams can cause any number of rejections.
        let is_routine = matches!(
            news,
            Output::Deliver { .. }
                | Output::Change(Change::Other {
                    kind: "rejected",
                    ..
                })
        );
        match line_of(self.now, news) {
            Some(line) if is_routine => self.host.mention(&line),
            Some(line) => self.host.tell(&line),
            None => {}
        }
        if let Some(turns) = self.turns.as_mut().filter(|turns| turns.follows_news) {
            turns.next = self.now;
        }
    }

    fn give_turn(&mut self, now: Time) {
        if let Some(turns) = &mut self.turns
            && !turns.is_open
            && turns.next <= now
        {
            // It keeps its rhythm, unless it has fallen a cycle behind.
            let next = turns.next + turns.cycle;
            turns.next = if next > now { next } else { now + turns.cycle };
            turns.is_open = true;
            self.host.insist(&turn_line(now.max(self.now)));
        }
    }

    /// Does the sends and the timer calls that are due by `until`, in the order of their times.
    fn catch_up(&mut self, until: Time) {
        while let Some(due) = self.next_due().filter(|due| *due <= until) {
            if let Some(send) = self.sends.pop_front_if(|send| send.at == due) {
                self.transmit(&send);
                continue;
            }
            self.feed(due, Input::Timer);
            if self.next_due().is_some_and(|next| next <= due) && self.sends.is_empty() {
                // A station that does not move on must not shut out its inputs.
                return;
            }
        }
    }

    fn note_lateness(&mut self, due: Time) {
        if self.status.latest_due.replace(due) == Some(due) {
            return;
        }
        let late = self.clock.now() - due;
        let (status, real) = (&mut self.status, self.clock.real(late));
        status.deadlines += 1;
        status.total_lateness += real;
        status.worst_lateness = status.worst_lateness.max(real);
        status.overruns += u64::from(self.clock.slack.is_some_and(|slack| late > slack));
    }

    fn transmit(&mut self, send: &Pending) {
        self.note_lateness(send.at);
        let (channel, started) = (send.channel, self.clock.for_event(send.at));
        if started > send.latest {
            self.status.missed += 1;
            return self.feed(started, Input::Missed { channel });
        }
        let mut bytes = Vec::new();
        for peer in self.peers {
            // Afresh for each, since waking one peer may cost this process its core.
            let age = self
                .clock
                .slack
                .map(|_| self.clock.real(self.clock.now() - started));
            let datagram = Datagram {
                channel: channel as u8,
                identity: self.identity,
                age: age.unwrap_or_default(),
                packet: &send.bytes,
            };
            datagram.write(&mut bytes);
            self.status.send_errors += u64::from(self.socket.send(&bytes, *peer).is_err());
        }
        self.status.sent += 1;
        self.feed(
            started,
            Input::Sent {
                at: started,
                channel,
                bytes: &send.bytes,
            },
        );
    }

    fn receive(&mut self) -> io::Result<()> {
        let mut buffer = [0; 2048];
        for _ in 0..DATAGRAMS_PER_TURN {
            let Some((length, arrival)) = self.socket.receive(&mut buffer)? else {
                break;
            };
            match Datagram::parse(&buffer[..length]) {
                Some(datagram) if datagram.identity == self.identity => {
                    self.accept(&datagram, arrival);
                }
                other => {
                    self.refuse(other.map(|datagram| datagram.identity));
                    // A flood must not hold up what was due before it came.
                    self.catch_up(self.clock.at(arrival));
                }
            }
        }
        Ok(())
    }

    fn accept(&mut self, datagram: &Datagram<'_>, arrival: Instant) {
        let at = arrival
            .checked_sub(datagram.age)
            .map_or(Time::ZERO, |start| self.clock.at(start));
        self.status.received += 1;
        self.catch_up(at);
        let (channel, bytes) = (datagram.channel.into(), datagram.packet);
        self.feed(at, Input::Datagram { at, channel, bytes });
    }

    fn refuse(&mut self, claimed: Option<Identity>) {
        self.status.bad += 1;
        let Some(other) = claimed.filter(|_| !self.warned) else {
            return;
        };
        self.warned = true;
        let detail = if other.cluster == self.identity.cluster {
            format!(
                "a node with --stretch {} is ignored: this one has {}",
                other.stretch, self.identity.stretch
            )
        } else {
            "a node of another cluster is ignored: give each cluster its own --port".to_owned()
        };
        self.host
            .tell(&json!({"at_ns": self.now.nanos(), "kind": "warning", "detail": detail}));
    }

    /// Returns whether more may be waiting.
    fn take_commands(&mut self, turn: Time) -> bool {
        for _ in 0..COMMANDS_PER_TURN {
            let (number, command) = match self.host.next_command() {
                Ok(line) => line,
                // The end of standard input does not end the node, but that of its own host does.
                Err(TryRecvError::Disconnected) if self.turns.is_some() => {
                    self.host.give_up();
                    return false;
                }
                Err(_) => return false,
            };
            let mut outputs = Vec::new();
            self.now = self.now.max(self.clock.for_event(turn));
            if let Err(detail) = command.and_then(|command| {
                if let Some((turns, end)) = self.turns.as_mut().zip(end_of_turn(&command)) {
                    turns.is_open = false;
                    return end.map(drop);
                }
                let outcome = self.station.command(self.now, &command, &mut outputs);
                outcome.map_err(|error| error.to_string())
            }) {
                // Nobody else sees what such a host is told.
                if self.turns.as_mut().is_some_and(|turns| {
                    turns.errors.len() < 10 && turns.errors.insert(detail.clone())
                }) {
                    console::warning(format_args!("line {number} of the host's output: {detail}"));
                }
                let body = json!({"kind": "error", "line": number, "detail": detail});
                self.host.mention(&line(self.now, body, Details::new()));
            }
            self.carry_out(outputs);
        }
        true
    }

    fn report(&mut self, kind: &str) {
        let (status, nanos) = (&self.status, |span: Duration| span.as_nanos() as u64);
        self.host.tell(&json!({
            "at_ns": self.now.nanos(),
            "kind": kind,
            "mean_lateness_ns": nanos(status.total_lateness) / status.deadlines.max(1),
            "max_lateness_ns": nanos(status.worst_lateness),
            "allowed_lateness_ns": self.clock.slack.map(|slack| nanos(self.clock.real(slack))),
            "deadlines": status.deadlines,
            "overruns": status.overruns,
            "sent": status.sent,
            "missed": status.missed,
            "send_errors": status.send_errors,
            "received": status.received,
            "bad_datagrams": status.bad,
        }));
    }
}
