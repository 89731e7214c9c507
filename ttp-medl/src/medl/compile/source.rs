//! The Rust source for firmware: each node's image as a constant, and a handle for each message.

use std::fmt::Write;
use std::format;
use std::prelude::rust_2024::*;

use ttp_cluster::source::{Source, constant_names, file_stems, module_names, quoted};

use super::Schedule;
use crate::Handle;
use crate::cluster::Names;

/// A larger image is included from its file, as a literal of it would be slow to write and compile.
const MAX_LITERAL_BYTES: usize = 16 << 10;

impl Schedule {
    pub(super) fn source(&self) -> String {
        let design = &self.design;
        let mut out = Source::new("TTP/C", &design.name);
        out.open("The cluster modes", "modes");
        constants(&mut out, &design.mode_names, "Mode", |mode| {
            Some(format!("new({}).unwrap()", mode + 1))
        });
        out.open("The nodes' membership flags", "flags");
        constants(&mut out, &design.node_names, "Flag", |node| {
            Some(format!("new({}).unwrap()", design.nodes[node].flag?.get()))
        });
        out.open("The fault-tolerant units", "units");
        constants(&mut out, &design.unit_names, "UnitNodes", |unit| {
            Some(format!(
                "from_bits({:#x})",
                self.unit_nodes(unit).flags().bits()
            ))
        });

        let seats = || self.images.iter().map(|(name, _)| name.as_str());
        let modules = module_names(seats(), &["modes", "flags", "units"]);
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
                let messages = &design.message_names;
                match self.areas[..seat]
                    .iter()
                    .position(|other| other.receives_like(area))
                {
                    Some(twin) => out.lines(&format!("pub use super::{}::receive;", modules[twin])),
                    None => {
                        out.open("The messages that the host reads", "receive");
                        constants(&mut out, messages, "Handle", |message| {
                            area.receive(message).map(new)
                        });
                    }
                }
                out.open("The messages that the host publishes", "send");
                constants(&mut out, messages, "Handle", |message| {
                    area.send(message).map(new)
                });
            }
            out.close();
        }
        out.finish()
    }
}

/// Fills and closes a module: a `ttp_c::{kind}` for each name that `call` has a constructor for.
fn constants(out: &mut Source, names: &Names, kind: &str, call: impl Fn(usize) -> Option<String>) {
    let kind = format!("::ttp_c::{kind}");
    for (number, constant) in constant_names(names.iter(), &[]).iter().enumerate() {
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
