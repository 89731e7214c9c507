//! Runs the AVR firmware on a line in simavr, and reads its characters off the pin.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};
use recording::{CHARACTERS, EDGES};

use crate::output_of;
use crate::record::{Recording, Transmission};

const CYCLES_PER_TICK: u32 = 8;

pub struct Run {
    pub sent: Vec<Transmission>,
    /// The cycles of the longest call of the UART and its slave, with the interrupts that fell into it.
    pub call: u32,
    pub stack: u32,
}

/// `line` is the program that `line.c` compiles to.
pub fn run(line: &Path, firmware: &Path, recording: &Recording) -> Result<Run> {
    let edges = recording
        .heard
        .iter()
        .filter(|record| record.channel == EDGES);
    let input: String = edges
        .map(|edge| format!("{} {}\n", edge.start * CYCLES_PER_TICK, edge.bytes[0]))
        .collect();
    let cycles = (recording.end * CYCLES_PER_TICK).to_string();
    let output = output_of(Command::new(line).arg(firmware).arg(cycles), &input)?;
    let (mut edges, mut call, mut stack) = (Vec::new(), 0, None);
    for line in output.lines() {
        match *line.split(' ').collect::<Vec<_>>() {
            ["edge", cycle, level] => {
                edges.push((cycle.parse::<u32>()? / CYCLES_PER_TICK, level == "1"))
            }
            ["call", cycles] => call = cycles.parse::<u32>()?.max(call),
            ["stack", bytes] => stack = Some(bytes.parse()?),
            _ => {}
        }
    }
    let first = recording.heard.first().context("the line is silent")?;
    Ok(Run {
        sent: characters(&edges, first.end - first.start),
        call,
        stack: stack.context("the run has not ended")?,
    })
}

/// A receiver at the master's rate, at which a stop bit's middle comes `length` after the start. Each
/// bit must hold from a quarter to three quarters of its cell, or the character gets the flag 2.
fn characters(edges: &[(u32, bool)], length: u32) -> Vec<Transmission> {
    let level = |time: u32| {
        edges
            .iter()
            .rfind(|(at, _)| *at <= time)
            .is_none_or(|(_, high)| *high)
    };
    let mut characters: Vec<Transmission> = Vec::new();
    for &(start, high) in edges {
        if high || characters.last().is_some_and(|last| start < last.end) {
            continue;
        }
        let sample = |quarter: u32| {
            (0..11).fold(0_u16, |bits, cell| {
                bits | u16::from(level(start + length * (4 * cell + quarter) / 42)) << cell
            })
        };
        let bits = sample(2);
        let framed = bits >> 10 == 1 && sample(1) == bits && sample(3) == bits;
        let bytes = vec![
            (bits >> 1) as u8,
            (bits >> 9 & 1) as u8 | u8::from(!framed) << 1,
        ];
        characters.push(Transmission {
            channel: CHARACTERS,
            start,
            end: start + length,
            bytes,
        });
    }
    characters
}
