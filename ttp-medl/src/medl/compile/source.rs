//! The Rust source for firmware: each node's image as a constant, and a handle for each message.

use std::fmt::Write;
use std::format;
use std::prelude::rust_2024::*;

use ttp_cluster::source::{Case, Direction, MessageCode, Source, file_stems, module_names, quoted};

use super::Schedule;
use crate::Handle;
use crate::cluster::{Diagnostic, Names};

/// A larger image is included from its file, as a literal of it would be slow to write and compile.
const MAX_LITERAL_BYTES: usize = 16 << 10;

/// What the source calls the things of the design.
#[derive(Clone, Debug, Default)]
pub(super) struct Identifiers {
    modes: Vec<String>,
    flags: Vec<String>,
    units: Vec<String>,
    messages: Vec<String>,
    /// For the nodes, and after them the central guardians.
    modules: Vec<String>,
    code: MessageCode,
}

impl Schedule {
    pub(super) fn choose_identifiers(&mut self) -> Result<(), Diagnostic> {
        let (design, warnings) = (&self.design, &mut self.warnings);
        let nodes = &design.node_names;
        let hubs = self.images[nodes.len()..].iter().map(|(name, _)| &**name);
        // A node that has the very name of a central guardian keeps it.
        let is_free = |hub: &&str| !nodes.iter().any(|node| node.eq_ignore_ascii_case(hub));
        let reserved = hubs
            .clone()
            .filter(is_free)
            .chain(["modes", "flags", "units"]);
        let mut modules = nodes.identifiers(Case::Module, &Vec::from_iter(reserved), warnings)?;
        modules.extend(module_names(
            hubs,
            &Vec::from_iter(modules.iter().map(|name| &**name)),
        ));
        let messages = design
            .message_names
            .identifiers(Case::Constant, &[], warnings)?;
        let typed = (&design.message_names, &*messages, &*design.layouts);
        self.identifiers = Identifiers {
            modes: design
                .mode_names
                .identifiers(Case::Constant, &[], warnings)?,
            // Where these collide, so have the modules.
            flags: nodes.identifiers(Case::Constant, &[], &mut Vec::new())?,
            units: design
                .unit_names
                .identifiers(Case::Constant, &[], warnings)?,
            code: MessageCode::new("::ttp_c", typed, &modules, warnings)?,
            messages,
            modules,
        };
        Ok(())
    }

    pub(super) fn source(&self) -> String {
        let design = &self.design;
        let Identifiers {
            modes,
            flags,
            units,
            messages,
            modules,
            code,
        } = &self.identifiers;
        let mut out = Source::new("TTP/C", &design.name);
        out.open("The cluster modes", "modes");
        constants(&mut out, (&design.mode_names, modes), "Mode", |mode| {
            Some(format!("new({}).unwrap()", mode + 1))
        });
        out.open("The nodes' membership flags", "flags");
        constants(&mut out, (&design.node_names, flags), "Flag", |node| {
            Some(format!("new({}).unwrap()", design.nodes[node].flag?.get()))
        });
        out.open("The fault-tolerant units", "units");
        constants(&mut out, (&design.unit_names, units), "UnitNodes", |unit| {
            Some(format!(
                "from_bits({:#x})",
                self.unit_nodes(unit).flags().bits()
            ))
        });
        code.types(&mut out);

        let seats = || self.images.iter().map(|(name, _)| name.as_str());
        for (seat, ((name, image), stem)) in self.images.iter().zip(file_stems(seats())).enumerate()
        {
            out.open(&format!("The schedule of {}", quoted(name)), &modules[seat]);
            let medl = match image.len() {
                0..=MAX_LITERAL_BYTES => byte_string(image),
                _ => format!("include_bytes!({:?})", stem + ".medl"),
            };
            out.constant("The MEDL image", "MEDL", "&[u8]", medl);
            if let Some(area) = self.areas.get(seat) {
                let doc = "The words that the message area needs";
                out.constant(doc, "AREA_WORDS", "usize", area.words());
                let new = |handle: Handle| format!("new({}, {})", handle.word(), handle.bytes());
                let messages = (&design.message_names, messages);
                let numbers = || 0..design.messages.len();
                match self.areas[..seat]
                    .iter()
                    .position(|other| other.receives_like(area))
                {
                    Some(twin) => out.lines(&format!(
                        "pub use super::{}::{{incoming, receive}};",
                        modules[twin]
                    )),
                    None => {
                        out.open("The messages that the host reads", "receive");
                        constants(&mut out, messages, "Handle", |message| {
                            area.receive(message).map(new)
                        });
                        let received = numbers().filter(|at| area.receive(*at).is_some());
                        code.handles(
                            &mut out,
                            Direction::Incoming,
                            ("Handle", "receive::"),
                            received,
                        );
                    }
                }
                out.open("The messages that the host publishes", "send");
                constants(&mut out, messages, "Handle", |message| {
                    area.send(message).map(new)
                });
                let sent = numbers().filter(|at| area.send(*at).is_some());
                code.handles(&mut out, Direction::Outgoing, ("Handle", "send::"), sent);
            }
            out.close();
        }
        out.finish()
    }
}

/// Fills and closes a module: a `ttp_c::{kind}` for each name that `call` has a constructor for.
fn constants(
    out: &mut Source,
    (names, identifiers): (&Names, &Vec<String>),
    kind: &str,
    call: impl Fn(usize) -> Option<String>,
) {
    let kind = format!("::ttp_c::{kind}");
    for (number, constant) in identifiers.iter().enumerate() {
        if let Some(call) = call(number) {
            out.constant(
                &quoted(names.name(number)),
                constant,
                &kind,
                format!("{kind}::{call}"),
            );
        }
    }
    out.close();
}

/// A string compiles far faster than an array of numbers.
fn byte_string(bytes: &[u8]) -> String {
    let mut literal = "b\"".to_owned();
    for line in bytes.chunks(22) {
        literal += "\\\n    ";
        for byte in line {
            let _ = write!(literal, "\\x{byte:02x}");
        }
    }
    literal + "\""
}
