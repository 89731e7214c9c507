//! Adds up the instructions of a run, by slot and by what they are for.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::image::{Frame, Image, Owner};
use crate::qemu::{Call, Interrupt, frames};

/// What an instruction is for. A figure counts one part and all those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    /// The machine and its actions. On TTP/C that takes in the check of the MEDL entry, the CRCs of
    /// C-states, and making the frames around their data.
    Protocol,
    /// TTP/C's application data: its CRC, and all that `Cni` does to copy it.
    Data,
    /// The interrupt handlers, the timer and the application.
    Driver,
    /// The stand-in for the bus.
    Replay,
}

/// The length of each message in the TTP/C cluster. No entry, layout or C-state is as long.
const DATA_BYTES: u32 = 16;

/// Whether `frames` are those of `Cni` or the message area, and not of a frame's sealing.
pub fn moves_messages<'a>(mut frames: impl Iterator<Item = &'a Frame>) -> bool {
    let is_cni =
        |frame: &Frame| frame.file == "ttp-c/src/cni.rs" || frame.file.starts_with("ttp-cni/");
    frames
        .find(|frame| is_cni(frame) || frame.function.starts_with("seal"))
        .is_some_and(is_cni)
}

pub fn part(image: &Image, calls: &[Call]) -> Part {
    let stack = || frames(image, calls);
    let is_data_crc = |call: &Call| {
        let function = image
            .frames
            .get(&call.address)
            .and_then(|frames| frames.last());
        call.r2 == DATA_BYTES
            && function.is_some_and(|function| function.file.starts_with("ttp-frame/src/crc24/"))
    };
    match stack().find_map(|frame| frame.owner) {
        _ if stack().any(|frame| frame.owner == Some(Owner::Replay)) => Part::Replay,
        // The host's view of the controller is kept as a message, but is none of the application's.
        _ if stack().any(|frame| frame.file == "ttp-driver/src/ttp_c/status.rs") => Part::Driver,
        Some(Owner::Library) if moves_messages(stack()) || calls.iter().any(is_data_crc) => {
            Part::Data
        }
        Some(Owner::Library) => Part::Protocol,
        _ => Part::Driver,
    }
}

/// Whether `interrupt` has run a function of that name. A few instructions do not show that, as
/// the optimiser shares some between functions.
pub fn ran(image: &Image, interrupt: &Interrupt, function: &str) -> bool {
    let is_in = |calls: &[Call]| {
        frames(image, calls).any(|frame| frame.function.split('<').next() == Some(function))
    };
    interrupt
        .iter()
        .filter(|(calls, _)| is_in(calls))
        .map(|(_, count)| count)
        .sum::<u32>()
        > 20
}

/// `interrupt`, less its instructions in functions of that name.
pub fn without(image: &Image, interrupt: &Interrupt, function: &str) -> Interrupt {
    let mut rest = interrupt.clone();
    rest.retain(|calls, _| frames(image, calls).all(|frame| frame.function != function));
    rest
}

/// The instructions of `slot` that are for `upto` or a part before it.
pub fn count(image: &Image, slot: &[Interrupt], upto: Part) -> u32 {
    slot.iter()
        .flatten()
        .filter(|(calls, _)| part(image, calls) <= upto)
        .map(|(_, count)| count)
        .sum()
}

/// For each interrupt of `slot`, a tree of the project's functions with their instructions.
pub fn profile(image: &Image, slot: &[Interrupt]) -> String {
    let mut text = String::new();
    for interrupt in slot {
        let mut tree = BTreeMap::<Vec<&str>, u32>::new();
        for (calls, count) in interrupt
            .iter()
            .filter(|(calls, _)| part(image, calls) != Part::Replay)
        {
            let mut path: Vec<&str> = frames(image, calls)
                .filter(|frame| frame.owner.is_some())
                .map(|frame| &*frame.function)
                .collect();
            path.reverse();
            (1..=path.len())
                .for_each(|depth| *tree.entry(path[..depth].into()).or_default() += count);
        }
        for (path, count) in tree {
            let name = path
                .last()
                .and_then(|name| name.split('<').next())
                .unwrap_or_default();
            _ = writeln!(text, "{count:6} {:indent$}{name}", "", indent = path.len());
        }
    }
    text
}
