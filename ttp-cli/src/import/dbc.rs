//! Reads a DBC file. Each statement goes to the parser by itself, so that one that it does not
//! know costs only that statement, and an error has its line.

use std::collections::BTreeMap;
use std::fmt;
use std::io::Read;
use std::path::Path;

use can_dbc::{
    AttributeValue, Comment, Dbc, Message, SignalExtendedValueType, ValDescription,
    ValueDescription,
};
use encoding_rs::{Encoding, WINDOWS_1252};
use ttp_sim::Diagnostic;

use super::{Notes, one_line};

const MAX_BYTES: u64 = 32 << 20;
/// Stands for no node.
pub(super) const NOBODY: &str = "Vector__XXX";

/// What a statement is about. A message is known by its CAN identifier.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    Network,
    Node(String),
    Message(u64),
    Signal(u64, String),
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Network => f.write_str("the network"),
            Self::Node(name) => write!(f, "node {name}"),
            Self::Message(id) => write!(f, "message {id}"),
            Self::Signal(id, name) => write!(f, "signal {name} of message {id}"),
        }
    }
}

/// What the statements after the messages say of one subject.
#[derive(Default)]
pub(super) struct Facts {
    pub(super) comment: Option<String>,
    pub(super) senders: Vec<String>,
    pub(super) labels: Vec<ValDescription>,
    pub(super) float: Option<&'static str>,
    /// The signal is there for several values of its multiplexer.
    pub(super) ranged: bool,
    attributes: BTreeMap<String, AttributeValue>,
}

impl Facts {
    pub(super) fn text(&self, attribute: &str) -> Option<&str> {
        match self.attributes.get(attribute)? {
            AttributeValue::String(text) => Some(text),
            _ => None,
        }
    }

    /// The attribute's digits, so that 64 bits stay exact.
    pub(super) fn number(&self, attribute: &str) -> Option<String> {
        Some(match self.attributes.get(attribute)? {
            AttributeValue::Uint(number) => number.to_string(),
            AttributeValue::Int(number) => number.to_string(),
            AttributeValue::Double(number) => number.to_string(),
            AttributeValue::String(text) => text.trim().to_owned(),
        })
    }
}

#[derive(Default)]
pub(super) struct Matrix {
    pub(super) nodes: Vec<String>,
    pub(super) messages: Vec<(u64, Message)>,
    pub(super) facts: BTreeMap<Subject, Facts>,
    defaults: BTreeMap<String, AttributeValue>,
    unused_attributes: std::collections::BTreeSet<String>,
}

impl Matrix {
    pub(super) fn open(
        path: &Path,
        encoding: Option<&'static Encoding>,
        notes: &mut Notes,
    ) -> Result<Self, Diagnostic> {
        let (mut bytes, name) = (Vec::new(), path.display());
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| Diagnostic::new(format!("cannot read {name}: {error}")))?;
        if bytes.len() as u64 > MAX_BYTES {
            return Err(Diagnostic::new(format!(
                "{name}: a DBC file has at most 32 MiB"
            )));
        }
        let mut matrix = Self::default();
        for (line, statement) in statements(&decode(&bytes, encoding, notes)) {
            let keyword = keyword(&statement).unwrap_or_default();
            if matrix.add(keyword, &statement, notes).is_some() {
                continue;
            }
            let start = one_line(&String::from_iter(statement.chars().take(100)));
            let form = match keyword {
                "BO_" => "BO_ 100 Name: 8 Sender",
                "SG_" => "SG_ Name : 0|8@1+ (0.5,0) [0|100] \"unit\" Receiver",
                _ => {
                    let end = match statement.matches('\n').count() {
                        0 => String::new(),
                        more => format!(" and {more} more"),
                    };
                    notes.add(
                        "left out, as they cannot be read",
                        format_args!("line {line}{end} `{start}`"),
                    );
                    continue;
                }
            };
            let error = Diagnostic::new(format!("{name}:{line}: cannot read `{start}`"));
            return Err(
                error.with_help(format!("the form is `{form}`, with each SG_ under its BO_"))
            );
        }
        if matrix.messages.is_empty() {
            let error = Diagnostic::new(format!("{name} has no messages"));
            return Err(
                error.with_help("a DBC file is text, with a line that starts with `BO_` for each")
            );
        }
        Ok(matrix)
    }

    /// Hands over the facts of `subject`, with the defaults of the `used` attributes.
    pub(super) fn take(&mut self, subject: &Subject, used: &[&str], notes: &mut Notes) -> Facts {
        let mut facts = self.facts.remove(subject).unwrap_or_default();
        for name in facts
            .attributes
            .keys()
            .filter(|name| !used.contains(&name.as_str()))
        {
            if self.unused_attributes.insert(name.clone()) {
                notes.add("attributes left out", name);
            }
        }
        for (name, default) in used
            .iter()
            .filter_map(|name| self.defaults.get_key_value(*name))
        {
            // A default of 0 stands for none.
            if !matches!(default, AttributeValue::Uint(0)) {
                facts
                    .attributes
                    .entry(name.clone())
                    .or_insert(default.clone());
            }
        }
        facts
    }

    fn of(&mut self, subject: Subject) -> &mut Facts {
        self.facts.entry(subject).or_default()
    }

    fn add(&mut self, keyword: &str, statement: &str, notes: &mut Notes) -> Option<()> {
        let parse = |text: &str| Dbc::try_from(&*format!("{text}\n")).ok();
        match keyword {
            "VERSION" | "NS_" | "BS_" | "BA_DEF_" | "BA_DEF_REL_" | "BA_DEF_DEF_REL_" => {
                return Some(());
            }
            "SG_" => {
                // The receivers may be missing, or parted by spaces.
                let (signal, receivers) = statement.rsplit_once('"')?;
                let receivers = receivers.split("//").next()?.replace([',', ';'], " ");
                let receivers =
                    Vec::from_iter(receivers.split_whitespace().chain([NOBODY])).join(",");
                let mut parsed = parse(&format!("BO_ 0 _: 0 _\n{signal}\" {receivers}"))?;
                self.messages
                    .last_mut()?
                    .1
                    .signals
                    .append(&mut parsed.messages.pop()?.signals);
                return Some(());
            }
            _ => {}
        }
        // The sender, or the semicolon, may be missing.
        let dbc = ["", ";", " Vector__XXX"]
            .iter()
            .find_map(|end| parse(&[statement, end].concat()))?;
        // The parser cuts an identifier without the flag for 29 bits down to 16.
        let words = statement
            .split('"')
            .step_by(2)
            .flat_map(|part| part.split([' ', '\t', ':']));
        let id = words
            .filter_map(|word| word.parse().ok())
            .next()
            .unwrap_or(0);
        self.nodes.extend(dbc.nodes.into_iter().map(|node| node.0));
        self.messages
            .extend(dbc.messages.into_iter().map(|message| (id, message)));
        self.defaults.extend(
            dbc.attribute_defaults
                .into_iter()
                .map(|of| (of.name, of.value)),
        );
        for comment in dbc.comments {
            let (subject, text) = match comment {
                Comment::Plain { comment } => (Subject::Network, comment),
                Comment::Node { name, comment } => (Subject::Node(name), comment),
                Comment::Message { comment, .. } => (Subject::Message(id), comment),
                Comment::Signal { name, comment, .. } => (Subject::Signal(id, name), comment),
                Comment::EnvVar { .. } => continue,
            };
            let text = Vec::from_iter(text.lines().map(str::trim_end)).join("\n");
            let known = &mut self.of(subject).comment;
            let parts = known.take().into_iter().chain([text.replace("\\\"", "\"")]);
            *known = Some(Vec::from_iter(parts).join("\n")).filter(|text| !text.trim().is_empty());
        }
        let attributes = (dbc.attribute_values_database.into_iter())
            .map(|of| (Subject::Network, of.name, of.value))
            .chain(
                (dbc.attribute_values_node.into_iter())
                    .map(|of| (Subject::Node(of.node_name), of.name, of.value)),
            )
            .chain(
                (dbc.attribute_values_message.into_iter())
                    .map(|of| (Subject::Message(id), of.name, of.value)),
            )
            .chain(
                (dbc.attribute_values_signal.into_iter())
                    .map(|of| (Subject::Signal(id, of.signal_name), of.name, of.value)),
            );
        for (subject, name, value) in attributes {
            self.of(subject).attributes.insert(name, value);
        }
        for values in dbc.value_descriptions {
            if let ValueDescription::Signal {
                name,
                value_descriptions,
                ..
            } = values
            {
                self.of(Subject::Signal(id, name)).labels = value_descriptions;
            }
        }
        for senders in dbc.message_transmitters {
            self.of(Subject::Message(id))
                .senders
                .extend(senders.transmitter);
        }
        for kind in dbc.signal_extended_value_type_list {
            self.of(Subject::Signal(id, kind.signal_name)).float =
                match kind.signal_extended_value_type {
                    SignalExtendedValueType::IEEEfloat32Bit => Some("f32"),
                    SignalExtendedValueType::IEEEdouble64bit => Some("f64"),
                    SignalExtendedValueType::SignedOrUnsignedInteger => None,
                };
        }
        for of in dbc.extended_multiplex {
            let single = matches!(&of.mappings[..], [only] if only.min_value == only.max_value);
            self.of(Subject::Signal(id, of.signal_name)).ranged = !single;
        }
        for table in dbc.value_tables {
            notes.add(
                "value tables left out, apart from the copies that signals have",
                table.name,
            );
        }
        for group in dbc.signal_groups {
            notes.add("signal groups left out, but not their signals", group.name);
        }
        for variable in dbc.environment_variables {
            notes.add("environment variables left out", variable.name);
        }
        for attribute in dbc.relation_attribute_values {
            if self.unused_attributes.insert(attribute.name.clone()) {
                notes.add("attributes left out", attribute.name);
            }
        }
        Some(())
    }
}

/// By its byte-order mark, as `given`, as UTF-8 if it can be, or else as the usual tools write it.
fn decode(bytes: &[u8], given: Option<&'static Encoding>, notes: &mut Notes) -> String {
    let encoding = match (
        Encoding::for_bom(bytes).map(|(marked, _)| marked).or(given),
        bytes,
    ) {
        (Some(known), _) => known,
        (_, [1..=255, 0, ..]) => encoding_rs::UTF_16LE,
        (_, [0, 1..=255, ..]) => encoding_rs::UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => encoding_rs::UTF_8,
        _ => {
            notes.add(
                "assumed",
                "Windows-1252 (the file is not UTF-8; --encoding names another)",
            );
            WINDOWS_1252
        }
    };
    let (text, _, damaged) = encoding.decode(bytes);
    if damaged {
        notes.add(
            "characters replaced, as they are not valid",
            encoding.name(),
        );
    }
    // DOS ended a file with Ctrl-Z.
    text.trim_end_matches(['\x1a', '\0'])
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

fn keyword(line: &str) -> Option<&str> {
    let word = line.trim_start().split([' ', '\t', ':', '"']).next()?;
    let is_shouted = word
        .bytes()
        .all(|byte| byte.is_ascii_uppercase() || byte == b'_');
    (is_shouted && word.ends_with('_') || word == "VERSION").then_some(word)
}

/// Each statement with its line. Only a text in quotes keeps its line breaks.
fn statements(text: &str) -> Vec<(usize, String)> {
    let mut found: Vec<(usize, String)> = Vec::new();
    let (mut in_quotes, mut ended) = (false, true);
    for (number, line) in (1..).zip(text.lines()) {
        let (open, words) = (
            found.last().and_then(|(_, last)| keyword(last)),
            line.trim(),
        );
        let is_symbol = open == Some("NS_")
            && words
                .bytes()
                .all(|byte| byte.is_ascii_uppercase() || b"_ \t".contains(&byte));
        if !in_quotes && (is_symbol || words.is_empty() || words.starts_with("//")) {
            continue;
        }
        ended |= matches!(open, Some("BO_" | "SG_" | "NS_" | "BS_" | "VERSION"));
        ended |= keyword(line).is_some() && !(in_quotes && open == Some("CM_"));
        let (mut before, quoted_break) = (' ', in_quotes && !ended);
        in_quotes = quoted_break;
        for c in [if quoted_break { '\n' } else { ' ' }]
            .into_iter()
            .chain(line.chars())
        {
            if ended && !c.is_whitespace() {
                found.push((number, String::new()));
                ended = false;
            }
            if let Some((_, statement)) = found.last_mut().filter(|_| !ended) {
                statement.push(c);
            }
            in_quotes ^= c == '"' && before != '\\';
            ended |= c == ';' && !in_quotes;
            before = c;
        }
        // A stray quotation mark must not swallow the rest of the file.
        if words.ends_with("\";") && !words.ends_with("\\\";") {
            (in_quotes, ended) = (false, true);
        }
    }
    found.retain(|(_, statement)| !statement.starts_with("//"));
    found
}
