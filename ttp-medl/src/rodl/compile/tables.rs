//! Each node's view of the rounds.

use std::format;
use std::prelude::rust_2024::*;

use super::{Copies, Design, Usage};
use crate::cluster::{Diagnostic, Table};
use crate::rodl::{
    Bus, Fusion, FusionRecord, MAX_NODES, Message, MessageRecord, Port, Record, RodlName, Setup,
    Slot, round,
};

/// A port's offset is one byte.
const SEND_BUFFER: usize = 256;

#[derive(Clone, Debug, Default)]
pub(super) struct Tables {
    /// The node's messages, in the order of their ports.
    pub(super) ports: Vec<(usize, Port)>,
    pub(super) rodls: [Vec<Record>; 2],
    pub(super) setups: [Vec<Record>; 2],
    pub(super) fixed_slaves: [Vec<Record>; 2],
    pub(super) messages: Vec<MessageRecord>,
    pub(super) fusions: Vec<FusionRecord>,
}

pub(super) fn build(design: &Design, root: &Table<'_>) -> Result<Vec<Tables>, Diagnostic> {
    let places = root.tables("node", MAX_NODES)?;
    let (mut all, mut setups) = (Vec::new(), [Vec::new(), Vec::new()]);
    let mut fixed_slaves = [Vec::new(), Vec::new()];
    for (number, (node, place)) in design.nodes.iter().zip(&places).enumerate() {
        let ports = ports(design, number).ok_or_else(|| {
            let error = place.place().error(format!(
                "this node sends more than {SEND_BUFFER} bytes in all"
            ));
            error.with_help("shorten its messages")
        })?;
        let mut tables = Tables {
            ports,
            ..Tables::default()
        };
        for bus in Bus::BOTH.into_iter().filter(|bus| node.buses[bus.index()]) {
            let rodls = rodls(design, number, &tables.ports, bus);
            if let Some((name, alias)) = node.physical_name.zip(node.alias) {
                let records = u8::try_from(rodls.len()).map_err(|_| {
                    let message = format!(
                        "this node's RODLs have {} records, and a master can give out 255",
                        rodls.len()
                    );
                    place
                        .place_of("physical_name")
                        .error(message)
                        .with_help("use fewer or shorter modes")
                })?;
                let setups: &mut Vec<Record> = &mut setups[bus.index()];
                setups.extend(Setup::header(
                    name,
                    alias,
                    number as u8,
                    node.parameters.len() as u8,
                    records,
                ));
                setups.extend(node.parameters.iter().chain(&rodls));
            } else if let Some((alias, records)) = node.alias.zip(u8::try_from(rodls.len()).ok())
                && design.check_rodls
            {
                let header = Setup::header(0, alias, number as u8, 0, records);
                fixed_slaves[bus.index()].extend(header.iter().chain(&rodls));
            }
            tables.rodls[bus.index()] = rodls;
        }
        all.push(tables);
    }
    for (tables, _) in all
        .iter_mut()
        .zip(&design.nodes)
        .filter(|(_, node)| node.is_master())
    {
        tables.setups = setups.clone();
        tables.fixed_slaves = fixed_slaves.clone();
        fill_area(design, tables);
    }
    Ok(all)
}

/// Whether `node` sends `message`. Every master sends the masters' messages.
pub(super) fn sends(design: &Design, node: usize, message: usize) -> bool {
    design.messages[message]
        .sender
        .map_or(design.nodes[node].is_master(), |sender| sender == node)
}

/// A master has every message. A slave has those that it sends, and then those that it receives.
fn ports(design: &Design, node: usize) -> Option<Vec<(usize, Port)>> {
    let mut messages: Vec<usize> = (0..design.messages.len()).collect();
    if !design.nodes[node].is_master() {
        messages.retain(|message| {
            sends(design, node, *message) || design.messages[*message].receivers.contains(&node)
        });
        messages.sort_by_key(|message| !sends(design, node, *message));
    }
    let mut used = 0;
    let port = |(number, message): (usize, usize)| {
        let (bytes, mut offset) = (design.messages[message].bytes, 0);
        if sends(design, node, message) {
            (offset, used) = (used as u8, used + usize::from(bytes));
        }
        (message, Port::new(number as u8, offset, bytes))
    };
    let ports = messages.into_iter().enumerate().map(port).collect();
    (used <= SEND_BUFFER).then_some(ports)
}

fn rodls(design: &Design, node: usize, ports: &[(usize, Port)], bus: Bus) -> Vec<Record> {
    let slot = |usage: &Usage| {
        let (message, byte, copy) = match *usage {
            Usage::Resync => return Slot::RESYNC,
            Usage::Signature => return Slot::SIGNATURE,
            Usage::Byte {
                message,
                byte,
                copy,
            } => (message, byte, copy),
        };
        let by_master = design.messages[message].sender.is_none();
        let Some(&(_, port)) = ports.iter().find(|(own, _)| *own == message) else {
            return if by_master { Slot::RESYNC } else { Slot::IDLE };
        };
        let slot = if sends(design, node, message) {
            Slot::send(port, byte)
        } else {
            Slot::receive(port, byte)
        };
        let slot = if by_master { slot.by_master() } else { slot };
        match copy {
            Copies::Only => slot,
            Copies::Original => slot.original(),
            Copies::Repeat => slot.repeat(),
        }
    };
    let mut table = Vec::new();
    for mode in 0..design.modes.len() {
        let slots = design.round(mode, bus);
        table.push(round(
            RodlName::of_mode(mode as u8).get(),
            slots.len() as u8,
        ));
        table.extend(slots.iter().map(|usage| slot(usage).record()));
    }
    table
}

/// 255 messages of 62 bytes on two buses take under 30,000 words.
fn fill_area(design: &Design, tables: &mut Tables) {
    let mut word = 0;
    for (number, port) in &tables.ports {
        let of = &design.messages[*number];
        let message = Message::new(*port, of.data_type, word).on(of.buses);
        let message = of
            .sender
            .map_or(message, |sender| message.sent_by(sender as u8));
        tables.messages.push(message.record());
        word = message.end() as u16;
    }
    for of in &design.fusions {
        let inputs: Vec<u8> = of.inputs.iter().map(|input| *input as u8).collect();
        let fusion = Fusion::new(&inputs, of.tolerance, word);
        tables.fusions.push(fusion.record());
        word = fusion.handle().end() as u16;
    }
}
