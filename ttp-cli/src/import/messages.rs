//! The nodes and the messages as tables of a cluster file.

use std::collections::{BTreeMap, BTreeSet};

use can_dbc::MultiplexIndicator::{
    MultiplexedSignal, Multiplexor, MultiplexorAndMultiplexedSignal, Plain,
};
use ttp_sim::Diagnostic;
use ttp_sim::signals::Number;

use super::dbc::{Facts, Matrix, NOBODY, Subject};
use super::signal::{Entry, START_VALUE};
use super::{Notes, comment, one_line, quoted};

pub(super) const MAX_BYTES: usize = 240;
const MAX_NODES: usize = 100;
const MAX_SENDERS: usize = 64;
const USUAL_PERIOD_MS: f64 = 100.0;
const CYCLE_TIME: &str = "GenMsgCycleTime";
/// DBC editors keep signals that are in no message in this one.
const UNPLACED: &str = "VECTOR__INDEPENDENT_SIG_MSG";
/// It sends what nobody else does.
const STAND_IN: &str = "unknown_sender";

pub(super) fn is_name(text: &str) -> bool {
    (1..=190).contains(&text.chars().count())
}

/// Names that are distinct in the cluster file, as a DBC file's may not be.
#[derive(Default)]
struct Taken(BTreeSet<String>);

impl Taken {
    /// The name in the attribute `long`, which stands in for a `short` one of 32 characters.
    fn name(&mut self, short: &str, facts: &Facts, long: &str, notes: &mut Notes) -> String {
        let long = facts
            .text(long)
            .map(one_line)
            .filter(|name| !name.is_empty());
        self.unique(long.as_deref().unwrap_or(short), notes)
    }

    fn unique(&mut self, wanted: &str, notes: &mut Notes) -> String {
        let stem = one_line(&String::from_iter(wanted.chars().take(190)));
        let mut names = [stem.clone()]
            .into_iter()
            .chain((2..).map(|number| format!("{stem}_{number}")));
        let name = names
            .find(|name| self.0.insert(name.clone()))
            .unwrap_or_default();
        if name != wanted {
            notes.add(
                "renamed, as the name is taken or too long",
                format_args!("{wanted} to {name}"),
            );
        }
        name
    }
}

/// A `[[message]]`, but for the line with its period.
pub(super) struct Message {
    pub(super) name: String,
    pub(super) head: String,
    pub(super) period_ms: f64,
    pub(super) signals: String,
}

struct Node {
    /// Its name in the DBC file.
    short: String,
    name: String,
    comment: String,
    sends: bool,
}

/// A signal, with the nodes that receive it.
type Received<'a> = (Entry, &'a [String]);

pub(super) struct Draft {
    pub(super) nodes: String,
    pub(super) messages: Vec<Message>,
}

struct Converter<'a> {
    matrix: Matrix,
    notes: &'a mut Notes,
    nodes: Vec<Node>,
    node_names: Taken,
    messages: Vec<Message>,
    message_names: Taken,
}

impl Draft {
    pub(super) fn new(mut matrix: Matrix, notes: &mut Notes) -> Result<Self, Diagnostic> {
        let (listed, messages) = (
            std::mem::take(&mut matrix.nodes),
            std::mem::take(&mut matrix.messages),
        );
        let mut converter = Converter {
            matrix,
            notes,
            nodes: Vec::new(),
            node_names: Taken::default(),
            messages: Vec::new(),
            message_names: Taken::default(),
        };
        for node in listed.iter().filter(|node| *node != NOBODY) {
            converter.node(node)?;
        }
        let declared = converter.nodes.len();
        for (id, message) in &messages {
            converter.message(*id, message)?;
        }
        // A cluster needs a node that starts it, and one that answers.
        for spare in ["spare", "second_spare"] {
            if converter.nodes.len() < 2 {
                converter.node(spare)?;
            }
        }
        let Converter {
            matrix,
            nodes,
            messages,
            ..
        } = converter;
        for node in &nodes[declared..] {
            notes.add("nodes added", &node.name);
        }
        for subject in matrix.facts.keys() {
            notes.add(
                "statements left out, as what they describe is not there",
                subject,
            );
        }
        let senders = nodes.iter().filter(|node| node.sends).count();
        let mut free_slots = MAX_SENDERS.checked_sub(senders).ok_or_else(|| {
            Diagnostic::new(format!(
                "{senders} nodes send, and TTP/C has room for {MAX_SENDERS}"
            ))
        })?;
        let mut text = String::new();
        for node in nodes {
            text += &format!(
                "\n{}[[node]]\nname = {}\n",
                node.comment,
                quoted(&node.name)
            );
            if !node.sends && free_slots == 0 {
                text += "slot = false\n";
                notes.add("nodes that only listen, as no slot is left", node.name);
            }
            free_slots = free_slots.saturating_sub(usize::from(!node.sends));
        }
        Ok(Self {
            nodes: text,
            messages,
        })
    }
}

impl Converter<'_> {
    /// The node that the DBC file calls `short`, which is added if it is new.
    fn node(&mut self, short: &str) -> Result<&mut Node, Diagnostic> {
        const LONG: &str = "SystemNodeLongSymbol";
        let number = self.nodes.iter().position(|node| node.short == short);
        let number = number.unwrap_or(self.nodes.len());
        if number == MAX_NODES {
            return Err(Diagnostic::new(format!(
                "a cluster has at most {MAX_NODES} nodes"
            )));
        } else if number == self.nodes.len() {
            let facts = self
                .matrix
                .take(&Subject::Node(short.to_owned()), &[LONG], self.notes);
            self.nodes.push(Node {
                short: short.to_owned(),
                name: self.node_names.name(short, &facts, LONG, self.notes),
                comment: comment(facts.comment.as_ref()),
                sends: false,
            });
        }
        Ok(&mut self.nodes[number])
    }

    fn message(&mut self, id: u64, of: &can_dbc::Message) -> Result<(), Diagnostic> {
        const LONG: &str = "SystemMessageLongSymbol";
        let facts = self
            .matrix
            .take(&Subject::Message(id), &[LONG, CYCLE_TIME], self.notes);
        if of.name == UNPLACED {
            for signal in &of.signals {
                self.matrix
                    .facts
                    .remove(&Subject::Signal(id, signal.name.clone()));
                self.notes
                    .add("signals left out, as they are in no message", &signal.name);
            }
            return Ok(());
        } else if of.size > MAX_BYTES as u64 {
            self.notes.add(
                "messages left out, as a frame holds only 240 bytes",
                &of.name,
            );
            return Ok(());
        }
        let name = self.message_names.name(&of.name, &facts, LONG, self.notes);
        let mut senders = of
            .transmitter
            .iter()
            .chain(&facts.senders)
            .filter(|node| *node != NOBODY);
        let sender = senders.next().map_or(STAND_IN, String::as_str);
        if sender == STAND_IN {
            self.notes
                .add(&format!("no sender, so `{STAND_IN}` sends"), &name);
        }
        for other in senders.filter(|other| *other != sender) {
            self.notes.add(
                "further senders left out",
                format_args!("{other} of {name}"),
            );
        }
        let sender = self.node(sender)?;
        sender.sends = true;
        let sender = quoted(&sender.name);
        let period = facts
            .number(CYCLE_TIME)
            .and_then(|digits| digits.parse().ok());
        let period_ms = period
            .filter(|ms| (0.001..=3.6e6).contains(ms))
            .unwrap_or_else(|| {
                self.notes.add(
                    &format!("no cycle time, so sent every {USUAL_PERIOD_MS} ms"),
                    &name,
                );
                USUAL_PERIOD_MS
            });

        for (value, signals) in self.variants(id, of, &name) {
            let name = match value {
                Some(value) => {
                    let part = self
                        .message_names
                        .unique(&format!("{name}_m{value}"), self.notes);
                    self.notes.add(
                        "multiplexed signals are in a message for each value of the multiplexer",
                        &part,
                    );
                    part
                }
                None => name.clone(),
            };
            let (signals, needed, shorts) = self.signals(&name, signals);
            let mut receivers = Vec::new();
            for short in shorts {
                receivers.push(quoted(&self.node(short)?.name));
            }
            if needed > of.size {
                let why = if signals.is_empty() {
                    "empty, so given one byte"
                } else {
                    "lengthened to hold their signals"
                };
                self.notes.add(why, &name);
            }
            let mut head = format!(
                "[[message]] # CAN identifier {:#x}\nname = {}\nsender = {sender}\n",
                id & 0x1FFF_FFFF,
                quoted(&name)
            );
            if receivers.is_empty() {
                self.notes.add("no receivers, so all nodes receive", &name);
            } else {
                head += &format!("receivers = [{}]\n", receivers.join(", "));
            }
            head.extend(
                (facts.comment.iter()).map(|text| format!("description = {}\n", quoted(text))),
            );
            head += &format!("bytes = {}\n", needed.max(of.size));
            self.messages.push(Message {
                name,
                head,
                period_ms,
                signals,
            });
        }
        Ok(())
    }

    /// The signals that are always there, and for each value of the multiplexer those with its own.
    fn variants<'a>(
        &mut self,
        id: u64,
        of: &'a can_dbc::Message,
        message: &str,
    ) -> BTreeMap<Option<u64>, Vec<Received<'a>>> {
        const LONG: &str = "SystemSignalLongSymbol";
        let kinds = || of.signals.iter().map(|signal| signal.multiplexer_indicator);
        let is_switch = |kind: &_| matches!(kind, Multiplexor | MultiplexorAndMultiplexedSignal(_));
        let is_simple = kinds().filter(is_switch).eq([Multiplexor]);
        let (mut variants, mut names) = (BTreeMap::from([(None, Vec::new())]), Taken::default());
        let mut switch = None;
        for signal in &of.signals {
            let subject = Subject::Signal(id, signal.name.clone());
            let facts = self.matrix.take(&subject, &[LONG, START_VALUE], self.notes);
            let name = names.name(&signal.name, &facts, LONG, self.notes);
            let path = format!("{message}.{name}");
            let value = match signal.multiplexer_indicator {
                Plain | Multiplexor => None,
                MultiplexedSignal(value) if is_simple => Some(value),
                _ => {
                    self.notes.add("multiplexed signals left out, as their message has not just one multiplexer", path);
                    continue;
                }
            };
            let Some(entry) = Entry::new(signal, &name, &path, &facts, self.notes) else {
                continue;
            };
            if facts.ranged {
                self.notes.add(
                    "multiplexed signals kept for only one value of the multiplexer",
                    &path,
                );
            }
            if signal.multiplexer_indicator == Multiplexor {
                switch = Some(entry.clone());
            }
            let entry = entry.started(&path, &facts, self.notes);
            variants
                .entry(value)
                .or_default()
                .push((entry, &signal.receivers[..]));
        }
        let common = variants[&None].clone();
        for (value, own) in &mut variants {
            let Some(value) = value else { continue };
            let set = switch
                .as_ref()
                .and_then(|entry| entry.starting_at(Number::Whole((*value).into())).ok());
            let mut all = common.clone();
            for (entry, _) in &mut all {
                if let Some(set) = set
                    .as_ref()
                    .filter(|set| set.signal.name == entry.signal.name)
                {
                    entry.clone_from(set);
                }
            }
            own.splice(..0, all);
        }
        variants
    }

    /// The key `signal`, the bytes that it needs, and the receivers.
    fn signals<'a>(
        &mut self,
        message: &str,
        signals: Vec<Received<'a>>,
    ) -> (String, u64, BTreeSet<&'a String>) {
        let (mut text, mut used, mut receivers) = (String::new(), BTreeSet::new(), BTreeSet::new());
        for (Entry { keys, signal }, nodes) in signals {
            if signal.positions().any(|bit| used.contains(&bit)) {
                self.notes.add(
                    "signals left out, as they overlap an earlier one",
                    format_args!("{message}.{}", signal.name),
                );
                continue;
            }
            used.extend(signal.positions());
            receivers.extend(nodes.iter().filter(|node| *node != NOBODY));
            text += &format!("    {{ {keys} }},\n");
        }
        if !text.is_empty() {
            text = format!("signal = [\n{text}]\n");
        }
        (
            text,
            used.last().map_or(1, |bit| *bit as u64 / 8 + 1),
            receivers,
        )
    }
}
