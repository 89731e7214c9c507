//! The generated Rust source: a module for each node, with all that `Stack::new` takes.

use std::format;
use std::prelude::rust_2024::*;

use ttp_cluster::source::{Case, Direction, MessageCode, Source, constant_names, quoted};
use ttp_cluster::{Diagnostic, Time};

use super::read::CONSTANTS;
use super::{Design, End};
use crate::{Constants, TransferTimes};

/// What the source calls the things of the design.
#[derive(Clone, Debug, Default)]
pub(super) struct Identifiers {
    modules: Vec<String>,
    messages: Vec<String>,
    code: MessageCode,
}

impl Design {
    pub(super) fn choose_identifiers(&mut self) -> Result<(), Diagnostic> {
        let warnings = &mut self.warnings;
        let modules = self.names.identifiers(Case::Module, &[], warnings)?;
        let messages = self
            .message_names
            .identifiers(Case::Constant, &[], warnings)?;
        let typed = (&self.message_names, &*messages, &*self.layouts);
        self.identifiers = Identifiers {
            code: MessageCode::new("::safe_time_layer", typed, &modules, warnings)?,
            modules,
            messages,
        };
        Ok(())
    }
}

pub(super) fn write(design: &Design) -> String {
    let mut out = Source::new("Safe Time", &design.name);
    let Identifiers {
        modules,
        messages,
        code,
    } = &design.identifiers;
    code.types(&mut out);
    for (node, module) in modules.iter().enumerate() {
        let own = &design.nodes[node];
        let ends = || (0..own.ports.len()).map(|port| End { node, port });
        out.open(
            &format!("The node {}", quoted(design.names.name(node))),
            module,
        );
        out.lines("use ::core::time::Duration;\nuse ::safe_time_layer::{stack::*, *};");
        out.constant("Its FDL address", "ADDRESS", "u8", own.address);
        out.constant("How many ports it has", "PORTS", "usize", own.ports.len());
        let (doc, call) = (
            "Its configuration, for a clock of this `rate`",
            "config(rate: TickRate) -> Config",
        );
        function(&mut out, doc, call, &config(design, node));
        let station = format!(
            "Station::new(ADDRESS, seed)\n    .with_dual_bus({})\n    .with_multicast_level(SafetyLevel::{:?})",
            design.bus.channels == 2,
            own.level
        );
        let doc = "Its station. `seed` must differ from one power-on to the next";
        function(&mut out, doc, "station(seed: u32) -> Station", &station);
        let ports: String = ends()
            .map(|end| format!("    {},\n", port(design, end)))
            .collect();
        function(
            &mut out,
            "Its ports",
            "ports() -> [Port; PORTS]",
            &format!("[\n{ports}]"),
        );

        out.open("Its connections, by peer and SAP", "connections");
        let label = |end: End| {
            let port = design.port(end);
            let (peer, sap) = (port.connection.and(port.source)?.node, port.sap);
            let texts = [design.names.name(peer), design.names.stem(peer)];
            Some((texts.map(|peer| format!("{peer} {sap:02X}h")), end))
        };
        let labels: Vec<_> = ends().filter_map(label).collect();
        let names = constant_names(labels.iter().map(|([_, stem], _)| stem.as_str()), &[]);
        for (([label, _], end), name) in labels.iter().zip(names) {
            channel(&mut out, label, &name, *end);
        }
        out.close();
        for (module, direction) in [
            ("send", Direction::Outgoing),
            ("receive", Direction::Incoming),
        ] {
            let mut numbers = Vec::new();
            out.open(
                &format!("The port on which to {module} each message"),
                module,
            );
            for (number, message) in design.messages.iter().enumerate() {
                let ends = if direction == Direction::Outgoing {
                    &[message.from][..]
                } else {
                    &design.port(message.from).listeners
                };
                if let Some(&end) = ends.iter().find(|end| end.node == node) {
                    numbers.push(number);
                    channel(
                        &mut out,
                        design.message_names.name(number),
                        &messages[number],
                        end,
                    );
                }
            }
            out.close();
            code.handles(
                &mut out,
                direction,
                ("ChannelId", &format!("{module}::")),
                numbers,
            );
        }
        out.close();
    }
    out.finish()
}

fn function(out: &mut Source, doc: &str, signature: &str, body: &str) {
    let body = body.replace('\n', "\n    ");
    out.lines(&format!(
        "/// {doc}.\n#[allow(clippy::too_many_lines)]\npub const fn {signature} {{\n    {body}\n}}"
    ));
}

fn channel(out: &mut Source, label: &str, name: &str, end: End) {
    let value = format!("super::ChannelId({})", end.port);
    out.constant(&quoted(label), name, "super::ChannelId", value);
}

fn duration(time: Time) -> String {
    ttp_cluster::source::duration(std::time::Duration::from_nanos(time.nanos()))
}

fn config(design: &Design, node: usize) -> String {
    let (own, standard) = (&design.nodes[node], Constants::SUBSET_059);
    let mut text = if node == design.reference {
        format!(
            "Config::corrected_reference_clock(rate, Millis(0), {:?}, Millis(0))",
            own.correction
        )
    } else {
        format!(
            "Config::local_clock(rate, {})",
            design.nodes[design.reference].address
        )
    };
    let config = &own.config;
    for (part, times) in [
        ("sender", config.sender),
        ("bus", config.bus),
        ("receiver", config.receiver),
    ] {
        let TransferTimes {
            static_time,
            dynamic_time,
        } = times;
        text += &format!(
            "\n    .with_{part}_times(TransferTimes::new({static_time:?}, {dynamic_time:?}))"
        );
    }
    text += &format!("\n    .with_clock_inaccuracy({:?})", own.inaccuracy);
    text += "\n    .with_constants(Constants::SUBSET_059";
    for (_, constant) in CONSTANTS {
        if design.constants.time(constant) != standard.time(constant) {
            let time = duration(design.constant(constant));
            text += &format!("\n        .with_time(Constant::{constant}, {time})");
        }
    }
    if design.constants == design.constants.outside_subset_059() {
        let count = design.constants.min_messages();
        text += &format!("\n        .with_min_messages({count})\n        .outside_subset_059()");
    }
    text + ")"
}

fn port(design: &Design, end: End) -> String {
    let port = design.port(end);
    let (sap, level) = (port.sap, port.level);
    let Some(peer) = port.source.map(|peer| design.nodes[peer.node].address) else {
        return format!("Port::multicast_sender({sap:#04x})");
    };
    let Some(connection) = port.connection.map(|number| design.connections[number]) else {
        return format!("Port::multicast_receiver({peer}, {sap:#04x})");
    };
    let role = if connection.master == end {
        "master"
    } else {
        "slave"
    };
    let mut text = format!(
        "Port::{role}({peer}, {sap:#04x}, SafetyLevel::{level:?}).with_settings(Settings::new()"
    );
    for (setting, time) in [
        ("idle_timeout", Some(connection.idle_timeout)),
        (
            "acknowledgement_timeout",
            Some(connection.acknowledgement_timeout),
        ),
        ("bad_telegram_period", connection.bad_telegram_period),
        ("straggler_time", Some(connection.straggler_time)),
    ] {
        text.extend(time.map(|time| format!("\n        .with_{setting}({})", duration(time))));
    }
    text + &format!(
        "\n        .with_obey_final({}))",
        design.nodes[end.node].obey_final
    )
}
