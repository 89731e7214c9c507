//! Between a run of any protocol and a system's hosts: when a host has its turn, and what comes of it.
//!
//! A host works on a copy of its message area, so that a turn can take time.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::Relaxed;

use ttp_c::CState;
use ttp_cni::{Handle, MessageArea, Word};

use super::{Outcome, Turn};
use crate::report::{Change, Details};
use crate::safe_time::layer::ChannelId;
use crate::station::Output;
use crate::{Cluster, Recorder, Time};

/// A system's hosts, without the type of their plant.
pub(crate) trait Cast {
    fn has(&self, node: usize) -> bool;
    /// Forgets the state of the host.
    fn restart(&mut self, node: usize);
    fn turn(&mut self, node: usize, turn: &mut Turn<'_>) -> Outcome;
}

/// Where a host puts a message.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Address {
    Area(Handle),
    Channel(ChannelId),
}

/// What the run is to do for a host.
#[derive(Debug)]
pub(crate) enum Cue {
    /// Ask for cues again at this time, when the turn ends.
    Wait(Time),
    Send(usize, Vec<u8>),
    /// The host has marked this message, which still has these bytes, as not correct.
    Withdraw(usize, Vec<u8>),
    Command(Details),
    AnswerLifeSign,
}

/// A message that a host sends.
#[derive(Debug)]
pub(super) struct Sent {
    pub(super) message: usize,
    pub(super) address: Address,
    /// Signals that a command leaves out keep these values.
    pub(super) latest: Vec<u8>,
    /// Its version in the area at the start of the turn.
    version: u32,
}

/// A host's standing, since its node's power-on.
#[derive(Debug, Default)]
pub(super) struct Seat {
    pub(super) sent: Vec<Sent>,
    pub(super) state: &'static str,
    /// What is left to do of its latest turn.
    pub(super) cues: VecDeque<Cue>,
    pub(super) answers: bool,
    pub(super) busy_until: Time,
    is_due: bool,
}

/// The hosts of one run. It is public only for a sealed trait's sake.
#[derive(Default)]
pub struct Stage<'a> {
    system: Option<(&'a dyn Cluster, &'a mut dyn Cast)>,
    /// For each node that has such a host, also its copy of the message area.
    seats: Vec<Option<(Seat, Vec<Word>)>>,
}

impl std::fmt::Debug for Stage<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.seats.fmt(f)
    }
}

impl<'a> Stage<'a> {
    pub(super) fn new(cluster: &'a dyn Cluster, cast: &'a mut dyn Cast) -> Self {
        let nodes = 0..cluster.nodes().len();
        Self {
            seats: nodes
                .map(|node| cast.has(node).then(Default::default))
                .collect(),
            system: Some((cluster, cast)),
        }
    }

    #[inline]
    pub(crate) fn has(&self, node: usize) -> bool {
        matches!(self.seats.get(node), Some(Some(_)))
    }

    /// Starts the host of `node` afresh, with an area of that many `words`. `address` says where
    /// each message goes that it sends.
    pub(crate) fn power_on(
        &mut self,
        node: usize,
        words: usize,
        address: impl Fn(usize) -> Option<Address>,
        recorder: &mut Recorder<'_>,
    ) {
        let (Some((cluster, cast)), Some(Some(seat))) =
            (&mut self.system, self.seats.get_mut(node))
        else {
            return;
        };
        let layouts = cluster.layouts().iter().enumerate();
        let sent = layouts.filter_map(|(message, layout)| {
            Some(Sent {
                message,
                address: address(message)?,
                latest: layout.initial(),
                version: 0,
            })
        });
        let fresh = Seat {
            sent: sent.collect(),
            state: "off",
            is_due: true,
            ..Seat::default()
        };
        *seat = (fresh, (0..words).map(|_| Word::new(0)).collect());
        cast.restart(node);
        recorder.listen(node);
    }

    /// The host's own area, for a node that has none.
    pub(crate) fn area(&self, node: usize) -> Option<MessageArea<'_>> {
        Some(MessageArea::new(&self.seats.get(node)?.as_ref()?.1))
    }

    /// Gives the host a turn as soon as it is free.
    pub(crate) fn wake(&mut self, node: usize) {
        if let Some(Some((seat, _))) = self.seats.get_mut(node) {
            seat.is_due = true;
        }
    }

    /// Whether the host is in a turn, at whose end it will answer the life-sign.
    pub(crate) fn is_about_to_answer(&self, node: usize) -> bool {
        matches!(self.seats.get(node), Some(Some((seat, _))) if seat.answers)
    }

    /// The next thing to do for the host of `node`, whose real area is in `words`. It has its turn
    /// here, if one is due.
    pub(crate) fn cue(
        &mut self,
        (node, now): (usize, Time),
        words: &[Word],
        c_state: Option<CState>,
        recorder: &mut Recorder<'_>,
    ) -> Option<Cue> {
        let ((cluster, cast), (seat, copy)) =
            (self.system.as_mut()?, self.seats.get_mut(node)?.as_mut()?);
        if now < seat.busy_until || recorder.report.interrupted {
            return None;
        }
        if let Some(cue) = seat.next_cue() {
            return Some(cue);
        }
        if !std::mem::take(&mut seat.is_due) {
            return None;
        }
        (copy.iter().zip(words)).for_each(|(to, from)| to.store(from.load(Relaxed), Relaxed));
        let (area, news) = (MessageArea::new(copy), recorder.take_news(node));
        for (_, output) in &news {
            if let Output::Change(Change::State { state, .. }) = output {
                seat.state = state;
            }
        }
        seat.note_writes(area, false);
        seat.busy_until = now;
        let mut turn = Turn {
            cluster: *cluster,
            node,
            now,
            c_state,
            news: &news,
            area,
            seat,
        };
        if let Err(error) = cast.turn(node, &mut turn) {
            let detail = format_args!("the host of {} fails: {error}", turn.node());
            recorder.violation(now, "host", detail);
            recorder.interrupt(now);
            return None;
        }
        seat.note_writes(area, true);
        if seat.busy_until > now {
            return Some(Cue::Wait(seat.busy_until));
        }
        seat.next_cue()
    }
}

impl Seat {
    fn next_cue(&mut self) -> Option<Cue> {
        (self.cues.pop_front())
            .or_else(|| std::mem::take(&mut self.answers).then_some(Cue::AnswerLifeSign))
    }

    /// Looks at the messages that the host sends, and cues those that it has just written.
    fn note_writes(&mut self, area: MessageArea<'_>, by_host: bool) {
        let mut buffer = [0; 256];
        for sent in &mut self.sent {
            if let Address::Area(handle) = sent.address
                && let data = &mut buffer[..handle.bytes()]
                && let Ok(reading) = area.read(handle, data)
                && std::mem::replace(&mut sent.version, reading.version) != reading.version
                && by_host
            {
                sent.latest.copy_from_slice(data);
                self.cues.push_back(match reading.status.is_correct() {
                    true => Cue::Send(sent.message, data.to_vec()),
                    false => Cue::Withdraw(sent.message, data.to_vec()),
                });
            }
        }
    }
}
