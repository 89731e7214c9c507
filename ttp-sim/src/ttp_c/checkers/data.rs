//! The property `data`: what the hosts sent against what the hosts are shown.

use ttp_c::{CState, Handle, MessageArea, SlotReport, State, Status};

use crate::report::{Change, MessageReport};
use crate::ttp_c::Network;
use crate::{Cluster, Recorder, Time};

/// The latest transmission of one message. Its replicas' frames count as one.
#[derive(Clone, Debug, Default)]
struct Entry {
    counts: MessageReport,
    at: Option<Time>,
    /// What each sender's host published. Of a unit, only hosts that compute right count.
    values: Vec<(usize, Vec<u8>)>,
    filled: usize,
    /// The global time of this transmission's round.
    round: u16,
    /// The round and the values of the one before: a late driver may end that one's slot only now.
    earlier: (u16, Vec<(usize, Vec<u8>)>),
    delivered: bool,
}

pub(crate) struct Ledger<'a> {
    network: &'a Network,
    round: Time,
    entries: Vec<Entry>,
    /// For each node and unit, whether its last vote gave a value.
    units: Vec<Vec<bool>>,
    buffer: [u8; 240],
}

impl<'a> Ledger<'a> {
    pub(crate) fn new(network: &'a Network) -> Self {
        let design = network.design();
        let entry = |name: &str| Entry {
            counts: MessageReport {
                name: name.to_owned(),
                ..MessageReport::default()
            },
            ..Entry::default()
        };
        let (entries, units) = (
            design.message_names.iter().map(entry).collect(),
            vec![vec![false; design.units.len()]; design.nodes.len()],
        );
        Self {
            network,
            round: network.round(),
            entries,
            units,
            buffer: [0; 240],
        }
    }

    /// `node` sends what its host has published for the slot of `c_state`.
    pub(crate) fn sent(
        &mut self,
        now: Time,
        node: usize,
        c_state: &CState,
        wrong: bool,
        area: MessageArea<'_>,
    ) {
        let Some(frames) = self.network.frames(c_state) else {
            return;
        };
        for (message, _) in &frames.messages {
            let (entry, senders) = (
                &mut self.entries[*message],
                &self.network.design().messages[*message].senders,
            );
            let slot = frames
                .sender
                .and_then(|sender| self.network.schedule.slot_of(sender))
                .unwrap_or(0);
            let timing = self.network.schedule.timing();
            let round_start = now - timing.time(timing.slots[slot].start);
            if entry.at.is_none_or(|at| round_start > at + self.round / 2) {
                entry.values.truncate(entry.filled);
                std::mem::swap(&mut entry.values, &mut entry.earlier.1);
                (entry.earlier.0, entry.round) = (entry.round, self.network.round_time(c_state));
                (entry.at, entry.filled, entry.delivered) = (Some(round_start), 0, false);
                entry.counts.sent += 1;
            }
            let Some(handle) = self.network.schedule.areas()[node]
                .send(*message)
                .filter(|_| !wrong || senders.len() == 1)
            else {
                continue;
            };
            if entry.filled == entry.values.len() {
                entry.values.push((node, vec![0; handle.bytes()]));
            }
            let (sender, value) = &mut entry.values[entry.filled];
            *sender = node;
            entry.filled += usize::from(area.read(handle, value).is_ok());
        }
    }

    /// Compares what the host of `node` is shown after `slot`. Returns a message of the slot that
    /// it is not shown, with its channels.
    #[inline]
    pub(crate) fn received(
        &mut self,
        now: Time,
        (node, state): (usize, State),
        slot: &SlotReport<'_>,
        area: MessageArea<'_>,
        recorder: &mut Recorder<'_>,
    ) -> Option<(usize, [bool; 2])> {
        let (network, mut missing) = (self.network, None);
        let frames = network.frames(&slot.c_state)?;
        // The global time names the slot. Its local time would move with a step of the clock.
        let round = network.round_time(&slot.c_state);
        let (design, handles) = (network.design(), &network.schedule.areas()[node]);
        for (message, channels) in frames
            .messages
            .iter()
            .filter(|(message, _)| !slot.sent && design.messages[*message].senders.len() == 1)
        {
            let handle = handles.receive(*message);
            let status = self.compare((now, round), node, *message, handle, area, recorder);
            if status.is_some_and(|status| !matches!(status, Status::Correct | Status::Tentative)) {
                missing = Some((*message, *channels));
            }
        }
        for message in network.schedule.votes(frames) {
            let Some(status) = self.compare(
                (now, round),
                node,
                message,
                handles.receive(message),
                area,
                recorder,
            ) else {
                continue;
            };
            let Some(unit) = design
                .units
                .iter()
                .position(|unit| *unit == design.messages[message].senders)
            else {
                continue;
            };
            // A node that has only just integrated may have missed the replicas' slots.
            if state == State::Active
                && std::mem::replace(&mut self.units[node][unit], status.is_correct())
                    != status.is_correct()
            {
                let detail = format!(
                    "unit {} {}",
                    design.unit_names.name(unit),
                    if status.is_correct() {
                        "delivers"
                    } else {
                        "has failed"
                    }
                );
                let values = [
                    ("unit", design.unit_names.name(unit).into()),
                    ("member", status.is_correct().into()),
                ];
                let details = values
                    .into_iter()
                    .map(|(key, value)| (key.to_owned(), value))
                    .collect();
                recorder.change(
                    now,
                    Some(node),
                    Change::Other {
                        kind: "unit",
                        detail,
                        details,
                    },
                );
            }
        }
        missing
    }

    #[inline]
    fn compare(
        &mut self,
        (now, round): (Time, u16),
        node: usize,
        message: usize,
        handle: Option<Handle>,
        area: MessageArea<'_>,
        recorder: &mut Recorder<'_>,
    ) -> Option<Status> {
        let (handle, entry) = (handle?, &mut self.entries[message]);
        let shown = &mut self.buffer[..handle.bytes()];
        let status = area.read(handle, shown).ok()?.status;
        if matches!(status, Status::Correct | Status::Tentative) {
            let fresh = entry.at.is_some_and(|at| now < at + self.round * 2);
            let overtaken = round != entry.round && round == entry.earlier.0;
            let values = if overtaken {
                &entry.earlier.1
            } else {
                &entry.values[..entry.filled]
            };
            let mut sources = values
                .iter()
                .filter(|(_, value)| fresh && value == shown)
                .peekable();
            if sources.peek().is_none() {
                entry.counts.wrong += 1;
                let (name, message) = (self.network.nodes().name(node), &entry.counts.name);
                recorder.violation(
                    now,
                    "data",
                    format_args!("{name} is shown a value of {message} that was not sent"),
                );
            } else if !overtaken && !entry.delivered && sources.any(|(sender, _)| *sender != node) {
                entry.delivered = true;
                entry.counts.delivered += 1;
            }
        }
        Some(status)
    }

    pub(crate) fn finish(self) -> Vec<MessageReport> {
        self.entries.into_iter().map(|entry| entry.counts).collect()
    }
}
