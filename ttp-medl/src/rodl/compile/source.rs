//! The generated Rust source: a module for each node, with const tables and named handles.

use std::fmt::{self, Write};
use std::format;
use std::prelude::rust_2024::*;

use ttp_cluster::source::{self, Case, Direction, MessageCode, quoted};

use super::Design;
use super::range::WholeRange;
use crate::Handle;
use crate::cluster::{Diagnostic, Names};
use crate::rodl::{Bus, Flags, Message, Port, Record, Rodl, RodlName, Slot, buffer_bytes};

/// What a node's module defines apart from its messages.
const RESERVED: [&str; 13] = [
    "SCHEDULE",
    "NODE",
    "ALIAS",
    "PHYSICAL_NAME",
    "BUFFER_BYTES",
    "RODL_RECORDS",
    "AREA_WORDS",
    "RODLS_0",
    "RODLS_1",
    "SETUPS_0",
    "SETUPS_1",
    "MESSAGES",
    "FUSIONS",
];

/// What the source calls the things of the design.
#[derive(Clone, Debug, Default)]
pub(super) struct Identifiers {
    modes: Vec<String>,
    modules: Vec<String>,
    /// For the messages, and after them the fusions.
    constants: Vec<String>,
    code: MessageCode,
}

impl Design {
    /// `values` has the names of the messages, and after them those of the fusions.
    pub(super) fn choose_identifiers(&mut self, values: &Names) -> Result<(), Diagnostic> {
        let warnings = &mut self.warnings;
        let modules = self
            .node_names
            .identifiers(Case::Module, &["modes", "ranges"], warnings)?;
        let constants = values.identifiers(Case::Constant, &RESERVED, warnings)?;
        let typed = (&self.message_names, &*constants, &*self.layouts);
        self.identifiers = Identifiers {
            modes: self.mode_names.identifiers(Case::Constant, &[], warnings)?,
            code: MessageCode::new("::ttp_a", typed, &modules, warnings)?,
            modules,
            constants,
        };
        Ok(())
    }
}

pub(super) fn write(design: &Design) -> String {
    let mut source = Source {
        design,
        constants: &design.identifiers.constants,
        text: source::Source::new("TTP/A", &design.name),
    };
    // Writing to a string cannot fail.
    let _ = source.cluster();
    source.text.finish()
}

struct Source<'a> {
    design: &'a Design,
    constants: &'a [String],
    text: source::Source,
}

impl Source<'_> {
    fn cluster(&mut self) -> fmt::Result {
        let (design, timing) = (self.design, &self.design.timing);
        let duration = |time| format!("::core::time::{}", source::duration(time));
        let text = &mut self.text;
        writeln!(
            text,
            "\n/// The parameters of the bus.\n#[allow(dead_code, unreachable_pub, clippy::unreadable_literal)]"
        )?;
        writeln!(
            text,
            "pub const TIMING: ::ttp_a::rodl::Timing = ::ttp_a::rodl::Timing::new("
        )?;
        writeln!(
            text,
            "    ::ttp_a::Profile::{:?},\n    {},\n    {},\n)",
            timing.profile(),
            timing.bit_rate(),
            duration(timing.period())
        )?;
        writeln!(text, ".with_drift_ppm({})", timing.drift_ppm())?;
        writeln!(text, ".with_latency({})", duration(timing.latency()))?;
        writeln!(
            text,
            ".with_granularity({})",
            duration(timing.granularity())
        )?;
        writeln!(text, ".with_processing({})", duration(timing.processing()))?;
        writeln!(
            text,
            ".with_longest_idle({})",
            duration(timing.longest_idle().unwrap_or_default())
        )?;
        writeln!(text, ".with_longest_round({})", timing.longest_round())?;
        writeln!(text, ".with_sync_every({});", timing.sync_every())?;

        self.text.open("The RODL of each mode", "modes");
        let names = &design.identifiers.modes;
        for (mode, (name, constant)) in design.mode_names.iter().zip(names).enumerate() {
            let value = format!("::ttp_a::RodlName::of_mode({mode})");
            self.text
                .constant(&quoted(name), constant, "::ttp_a::RodlName", value);
        }
        self.text.close();
        self.ranges();
        design.identifiers.code.types(&mut self.text);
        for (node, module) in design.identifiers.modules.iter().enumerate() {
            self.text.open(
                &format!("The node {}", quoted(design.node_names.name(node))),
                module,
            );
            self.node(node)?;
            self.text.close();
        }
        Ok(())
    }

    fn table(
        &mut self,
        name: &str,
        kind: &str,
        rows: impl IntoIterator<Item = String>,
    ) -> fmt::Result {
        writeln!(self.text, "\n    const {name}: &[{kind}] = &[")?;
        rows.into_iter()
            .try_for_each(|row| writeln!(self.text, "        {row},"))?;
        writeln!(self.text, "    ];")
    }

    fn ranges(&mut self) {
        self.text.open(
            "What 0 % and 100 % of each analog value stand for",
            "ranges",
        );
        let design = self.design;
        let fused = design
            .fusions
            .iter()
            .map(|fusion| &design.messages[fusion.inputs[0]]);
        for (message, constant) in design.messages.iter().chain(fused).zip(self.constants) {
            if let Some(WholeRange {
                ends: [low, high],
                unit,
                ..
            }) = message.range.and_then(WholeRange::new)
            {
                let value = format!("::ttp_a::data::Range::new({low}, {high}).unwrap()");
                self.text.constant(
                    &format!("In {unit}"),
                    constant,
                    "::ttp_a::data::Range",
                    value,
                );
            }
        }
        self.text.close();
    }

    fn node(&mut self, node: usize) -> fmt::Result {
        let design = self.design;
        let (of, tables, schedule) = (
            &design.nodes[node],
            &design.tables[node],
            design.schedule(node),
        );
        writeln!(
            self.text,
            "    use ::ttp_a::Handle;\n    use ::ttp_a::rodl::*;\n"
        )?;
        self.text
            .constant("Its bit in the membership", "NODE", "u8", node);
        if of.is_master() {
            self.handles(node);
        } else {
            self.ports(node);
        }
        let address = if of.is_master() { "Handle" } else { "Port" };
        for (direction, sent) in [(Direction::Outgoing, true), (Direction::Incoming, false)] {
            let messages = tables.ports.iter().map(|(message, _)| *message);
            let messages = messages.filter(|at| super::tables::sends(design, node, *at) == sent);
            design
                .identifiers
                .code
                .handles(&mut self.text, direction, (address, ""), messages);
        }
        let mut built = format!(
            "Schedule::new(super::TIMING, NODE)\n    .with_oscillator(Oscillator::{:?})",
            of.oscillator
        );
        if let Some(alias) = schedule.alias() {
            write!(built, "\n    .with_alias({alias})")?;
        }
        for bus in Bus::BOTH {
            let (Some(attachment), index) = (schedule.attachment(bus), bus.index()) else {
                continue;
            };
            let rows = self.rodl_rows(node, attachment.rodls());
            self.table(&format!("RODLS_{index}"), "Record", rows)?;
            let mut part = match attachment.rank() {
                Some(rank) => format!(
                    "master(RODLS_{index}, Rank::new({}, {}))",
                    rank.place(),
                    rank.masters()
                ),
                None => format!("slave(RODLS_{index})"),
            };
            if !tables.setups[index].is_empty() {
                let rows = tables.setups[index]
                    .iter()
                    .map(|record| format!("{record:?}"));
                self.table(&format!("SETUPS_{index}"), "Record", rows)?;
                write!(part, ".with_setups(SETUPS_{index})")?;
            }
            if !tables.fixed_slaves[index].is_empty() {
                write!(
                    part,
                    "\n        .with_fixed_slaves(&{:?})",
                    tables.fixed_slaves[index]
                )?;
            }
            if attachment.echo_required() {
                part += ".with_echo_required(true)";
            }
            write!(built, "\n    .on(Bus::{bus:?}, Attachment::{part})")?;
        }
        if of.is_master() {
            self.table(
                "MESSAGES",
                "MessageRecord",
                schedule.messages().map(|message| message_row(&message)),
            )?;
            let row = |fusion: crate::rodl::Fusion| {
                format!(
                    "Fusion::new(&{:?}, Tolerance::from_256ths({}), {}).record()",
                    fusion.inputs(),
                    fusion.tolerance().in_256ths(),
                    fusion.handle().word()
                )
            };
            self.table("FUSIONS", "FusionRecord", schedule.fusions().map(row))?;
            built += "\n    .with_messages(MESSAGES)\n    .with_fusions(FUSIONS)";
        }
        writeln!(self.text)?;
        self.text
            .constant("Its schedule", "SCHEDULE", "Schedule<'static>", built);
        Ok(())
    }

    fn handles(&mut self, node: usize) {
        let (design, schedule) = (self.design, self.design.schedule(node));
        self.text.constant(
            "The words of its message area",
            "AREA_WORDS",
            "usize",
            schedule.area_words(),
        );
        let messages = schedule.messages().zip(design.message_names.iter());
        let messages =
            messages.map(|(message, name)| (message.handle(), name, message.data_type().name()));
        let fusions = schedule
            .fusions()
            .zip(&design.fusions)
            .map(|(fusion, of)| (fusion.handle(), &*of.name, "fused"));
        for ((handle, name, kind), constant) in messages.chain(fusions).zip(self.constants) {
            self.text.constant(
                &format!("{}, {kind}", quoted(name)),
                constant,
                "Handle",
                handle_text(handle),
            );
        }
    }

    fn ports(&mut self, node: usize) {
        let design = self.design;
        let (of, tables) = (&design.nodes[node], &design.tables[node]);
        let sent = tables
            .ports
            .iter()
            .map(|(_, port)| usize::from(port.offset()) + port.bytes());
        let bytes = tables
            .rodls
            .iter()
            .map(|rodls| buffer_bytes(rodls))
            .chain(sent)
            .max()
            .unwrap_or(0);
        self.text
            .constant("The size of its buffers", "BUFFER_BYTES", "usize", bytes);
        if let Some(alias) = of.alias {
            let kind = "::ttp_a::diagnostic::Alias";
            self.text.constant(
                "Its alias",
                "ALIAS",
                kind,
                format!("{kind}::new({alias}).unwrap()"),
            );
        }
        if let Some(name) = of.physical_name {
            self.text.constant(
                "The name by which the master finds it",
                "PHYSICAL_NAME",
                "u64",
                format!("{name:#018x}"),
            );
            let records = tables.rodls.iter().map(Vec::len).max().unwrap_or(0);
            self.text.constant(
                "The records of RODLs that it is given",
                "RODL_RECORDS",
                "usize",
                records,
            );
        }
        for &(message, port) in &tables.ports {
            let way = if super::tables::sends(design, node, message) {
                "sent"
            } else {
                "received"
            };
            let (name, kind) = (
                quoted(design.message_names.name(message)),
                design.messages[message].data_type.name(),
            );
            self.text.constant(
                &format!("{name}, {kind}, {way}"),
                &self.constants[message],
                "Port",
                port_text(port),
            );
        }
    }

    fn rodl_rows(&self, node: usize, table: &[Record]) -> Vec<String> {
        let mut rows = Vec::new();
        for (mode, rodl) in Rodl::all(table).enumerate() {
            rows.push(format!(
                "round({}, {})",
                RodlName::of_mode(mode as u8).get(),
                rodl.slots.len()
            ));
            rows.extend(
                rodl.slots
                    .iter()
                    .map(|record| self.slot_text(node, Slot::from_record(record)) + ".record()"),
            );
        }
        rows
    }

    fn slot_text(&self, node: usize, slot: Slot) -> String {
        let plain = [
            (Slot::IDLE, "IDLE"),
            (Slot::RESYNC, "RESYNC"),
            (Slot::SIGNATURE, "SIGNATURE"),
        ];
        if let Some((_, name)) = plain.iter().find(|(known, _)| *known == slot) {
            return format!("Slot::{name}");
        }
        let (message, port) = self.design.tables[node].ports[usize::from(slot.port().number())];
        let port = if self.design.nodes[node].is_master() {
            port_text(port)
        } else {
            self.constants[message].clone()
        };
        let verb = if slot.is(Flags::SEND) {
            "send"
        } else {
            "receive"
        };
        let marks = [
            (Flags::MASTER, ".by_master()"),
            (Flags::TWICE, ".original()"),
            (Flags::REPEAT, ".repeat()"),
        ];
        let marks: String = marks
            .iter()
            .filter(|(flag, _)| slot.is(*flag))
            .map(|(_, mark)| *mark)
            .collect();
        format!("Slot::{verb}({port}, {}){marks}", slot.byte())
    }
}

fn port_text(port: Port) -> String {
    format!(
        "Port::new({}, {}, {})",
        port.number(),
        port.offset(),
        port.bytes()
    )
}

fn handle_text(handle: Handle) -> String {
    format!("Handle::new({}, {})", handle.word(), handle.bytes())
}

fn message_row(message: &Message) -> String {
    let (port, data_type, word) = (
        port_text(message.port()),
        message.data_type(),
        message.handle().word(),
    );
    let sender = message
        .sender()
        .map(|node| format!(".sent_by({node})"))
        .unwrap_or_default();
    let buses = Bus::BOTH.map(|bus| message.is_on(bus));
    format!("Message::new({port}, DataType::{data_type:?}, {word}){sender}.on({buses:?}).record()")
}
