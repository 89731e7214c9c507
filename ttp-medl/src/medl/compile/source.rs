//! The Rust source for firmware: each node's image as a constant, and a handle for each message.

use std::fmt::{self, Write};
use std::prelude::rust_2024::*;

use super::Schedule;
use crate::Handle;
use crate::output::{byte_string, constant_names, file_stems, module_names};

/// A larger image is included from its file, as a literal of it would be slow to write and compile.
const MAX_LITERAL_BYTES: usize = 16 << 10;

impl Schedule {
    pub(super) fn write_source(&self, out: &mut String) -> fmt::Result {
        let design = &self.design;
        writeln!(
            out,
            "// The TTP/C cluster {:?}, from the cluster compiler. Do not edit.",
            design.name
        )?;
        writeln!(
            out,
            "// Use it with `mod cluster {{ include!(..); }}` in a crate that depends on `ttp-c`."
        )?;
        self.write_cluster(out)?;

        let seats: Vec<&str> = self.images.iter().map(|(name, _)| name.as_str()).collect();
        let modules = module_names(seats.iter().copied(), &["modes", "flags", "units"]);
        let messages = constant_names(design.message_names.iter(), &[]);
        for (seat, ((name, image), stem)) in self
            .images
            .iter()
            .zip(file_stems(seats.iter().copied()))
            .enumerate()
        {
            open_module(
                out,
                &modules[seat],
                format_args!("The schedule of `{name:?}`."),
            )?;
            writeln!(out, "    /// The MEDL image.")?;
            if image.len() <= MAX_LITERAL_BYTES {
                writeln!(
                    out,
                    "    pub const MEDL: &[u8] = {};",
                    byte_string(image, "        ")
                )?;
            } else {
                writeln!(
                    out,
                    "    pub const MEDL: &[u8] = include_bytes!({:?});",
                    stem + ".medl"
                )?;
            }
            if let Some(area) = self.areas.get(seat) {
                writeln!(out, "    /// The words that the message area needs.")?;
                writeln!(out, "    pub const AREA_WORDS: usize = {};", area.words())?;
                match self.areas[..seat]
                    .iter()
                    .position(|other| other.receives_like(area))
                {
                    Some(twin) => writeln!(out, "    pub use super::{}::receive;", modules[twin])?,
                    None => self.write_handles(out, "receive", "reads", &messages, |message| {
                        area.receive(message)
                    })?,
                }
                self.write_handles(out, "send", "publishes", &messages, |message| {
                    area.send(message)
                })?;
            }
            writeln!(out, "}}")?;
        }
        Ok(())
    }

    fn write_cluster(&self, out: &mut String) -> fmt::Result {
        let design = &self.design;
        open_module(out, "modes", format_args!("The cluster modes."))?;
        for (mode, constant) in constant_names(design.mode_names.iter(), &[])
            .iter()
            .enumerate()
        {
            writeln!(out, "    /// `{:?}`", design.mode_names.name(mode))?;
            writeln!(
                out,
                "    pub const {constant}: ::ttp_c::Mode = ::ttp_c::Mode::new({}).unwrap();",
                mode + 1
            )?;
        }
        writeln!(out, "}}")?;
        open_module(out, "flags", format_args!("The nodes' membership flags."))?;
        for (node, constant) in constant_names(design.node_names.iter(), &[])
            .iter()
            .enumerate()
        {
            if let Some(flag) = design.nodes[node].flag {
                writeln!(out, "    /// `{:?}`", design.node_names.name(node))?;
                writeln!(
                    out,
                    "    pub const {constant}: ::ttp_c::Flag = ::ttp_c::Flag::new({}).unwrap();",
                    flag.get()
                )?;
            }
        }
        writeln!(out, "}}")?;
        open_module(out, "units", format_args!("The fault-tolerant units."))?;
        for (unit, constant) in constant_names(design.unit_names.iter(), &[])
            .iter()
            .enumerate()
        {
            let bits = self.unit_nodes(unit).flags().bits();
            writeln!(out, "    /// `{:?}`", design.unit_names.name(unit))?;
            writeln!(
                out,
                "    pub const {constant}: ::ttp_c::UnitNodes = ::ttp_c::UnitNodes::from_bits({bits:#x});"
            )?;
        }
        writeln!(out, "}}")
    }

    fn write_handles(
        &self,
        out: &mut String,
        module: &str,
        verb: &str,
        constants: &[String],
        handle: impl Fn(usize) -> Option<Handle>,
    ) -> fmt::Result {
        writeln!(
            out,
            "    /// The messages that the host {verb}.\n    pub mod {module} {{"
        )?;
        for (message, constant) in constants.iter().enumerate() {
            if let Some(handle) = handle(message) {
                let (word, bytes) = (handle.word(), handle.bytes());
                writeln!(
                    out,
                    "        /// `{:?}`",
                    self.design.message_names.name(message)
                )?;
                writeln!(
                    out,
                    "        pub const {constant}: ::ttp_c::Handle = ::ttp_c::Handle::new({word}, {bytes});"
                )?;
            }
        }
        writeln!(out, "    }}")
    }
}

fn open_module(out: &mut String, name: &str, doc: fmt::Arguments<'_>) -> fmt::Result {
    writeln!(
        out,
        "\n/// {doc}\n#[allow(unused, unreachable_pub)]\npub mod {name} {{"
    )
}
