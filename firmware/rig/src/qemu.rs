//! Runs a Cortex-M firmware in QEMU, and follows it instruction by instruction.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use recording::Record;

use crate::image::{Frame, Image};
use crate::record::{Recording, Transmission};

/// A run that is still going after this many has hung.
const MAX_INSTRUCTIONS: u32 = 5_000_000;

/// QEMU's name for a board, and the nanoseconds that an instruction takes, as a power of two.
pub struct Board(&'static str, u8);

pub const CORTEX_M3: Board = Board("mps2-an385", 5);
pub const CORTEX_M0: Board = Board("microbit", 6);
/// The exception number of `RECEIVER` on that board.
pub const M0_RECEIVER: u32 = 16 + 9;

/// A function that was really called, and has not returned.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Call {
    /// Where it is now.
    pub address: u32,
    /// Its third argument word: for the CRC, the length.
    pub r2: u32,
}

/// How often each call stack, from the handler in, was the one of an instruction.
pub type Interrupt = BTreeMap<Vec<Call>, u32>;

/// The frames of a call stack, from the innermost out.
pub fn frames<'a>(image: &'a Image, calls: &'a [Call]) -> impl Iterator<Item = &'a Frame> {
    calls
        .iter()
        .rev()
        .filter_map(|call| image.frames.get(&call.address))
        .flatten()
}

#[derive(Default)]
pub struct Run {
    pub sent: Vec<Transmission>,
    pub interrupts: Vec<Interrupt>,
    /// Each one's exception number. The compiler merges equal handlers, so names do not tell them apart.
    pub exceptions: Vec<u32>,
    /// The deepest stack since reset, in bytes.
    pub stack: u32,
}

pub fn run(board: &Board, image: &Image, recording: &Recording) -> Result<Run> {
    // Only the reset handler and some of the compiler's helpers have no source.
    let unknown = image
        .frames
        .values()
        .filter(|frames| frames.is_empty())
        .count();
    ensure!(
        unknown < 1000,
        "{unknown} addresses have no debug information"
    );
    let (heard, sent) = (
        image.path.with_extension("heard"),
        image.path.with_extension("sent"),
    );
    fs::write(&heard, recording.to_bytes())?;
    let loader = format!(
        "loader,addr=0x20000,force-raw=on,file={}",
        heard.to_string_lossy().replace(',', ",,")
    );
    // Time counts instructions, so every run is the same. The option was renamed in QEMU 8.1.
    let help = crate::output_of(Command::new("qemu-system-arm").arg("-help"), "")?;
    let step: &[&str] = if help.contains("one-insn-per-tb") {
        &["-accel", "tcg,one-insn-per-tb=on"]
    } else {
        &["-singlestep"]
    };
    let mut qemu = Command::new("timeout")
        .args([
            "120",
            "qemu-system-arm",
            "-machine",
            board.0,
            "-display",
            "none",
            "-nic",
            "none",
        ])
        .args([
            "-semihosting-config",
            "enable=on,target=native",
            "-device",
            &loader,
        ])
        .args([
            "-icount",
            &format!("shift={},sleep=off", board.1),
            "-d",
            "cpu,nochain",
            "-D",
            "/dev/stderr",
        ])
        .args(step)
        .arg("-kernel")
        .arg(&image.path)
        .stdin(Stdio::null())
        .stdout(fs::File::create(&sent)?)
        .stderr(Stdio::piped())
        .spawn()?;
    let followed = follow(
        image,
        BufReader::new(qemu.stderr.take().context("no pipe")?),
    );
    let status = qemu.wait()?;
    let mut run = followed?;
    ensure!(
        status.success(),
        "the firmware has halted, or QEMU has failed: {status}"
    );
    let sent = fs::read(sent)?;
    let mut rest = &sent[..];
    while let Some(Record {
        channel,
        start,
        end,
        bytes,
    }) = Record::take(&mut rest)
    {
        run.sent.push(Transmission {
            channel,
            start,
            end,
            bytes: bytes.into(),
        });
    }
    Ok(run)
}

/// Reads the registers that QEMU logs before each instruction.
fn follow(image: &Image, log: impl BufRead) -> Result<Run> {
    let function_of = |address| {
        image
            .functions
            .range(..=address)
            .next_back()
            .map(|(start, _)| *start)
    };
    let (mut run, mut calls) = (Run::default(), Vec::<Call>::new());
    let (mut r2, mut sp, mut address, mut previous) = (0, 0, 0, 0);
    let (mut top, mut exception, mut count) = (None, 0, 0);
    for line in log.lines() {
        let line = line?;
        let hex = |from: usize| {
            line.get(from..from + 8)
                .and_then(|digits| u32::from_str_radix(digits, 16).ok())
        };
        let register =
            |column: usize| hex(13 * column + 4).with_context(|| format!("QEMU says: {line}"));
        match line.get(..4) {
            Some("R00=") => r2 = register(2)?,
            Some("R12=") => (sp, address) = (register(1)?, register(3)?),
            // An instruction that touches a device is started twice.
            Some("XPSR") if address != previous => {
                count += 1;
                ensure!(
                    count < MAX_INSTRUCTIONS,
                    "the firmware does not come to an end"
                );
                run.stack = run.stack.max(*top.get_or_insert(sp) - sp);
                let active = hex(5).context("no XPSR")? & 0x1FF;
                let handler = calls.first().and_then(|call| function_of(call.address));
                if active != 0 && (active != exception || handler == Some(address)) {
                    run.interrupts.push(Interrupt::new());
                    run.exceptions.push(active);
                    calls.clear();
                }
                (previous, exception) = (address, active);
                if let Some(interrupt) = run.interrupts.last_mut().filter(|_| active != 0) {
                    // Nothing here is recursive, so a function that is on the stack has been returned to.
                    let function = function_of(address);
                    match calls
                        .iter()
                        .rposition(|call| function_of(call.address) == function)
                    {
                        Some(depth) => {
                            calls.truncate(depth + 1);
                            calls[depth].address = address;
                        }
                        None => calls.push(Call { address, r2 }),
                    }
                    *interrupt.entry(calls.clone()).or_default() += 1;
                }
            }
            Some("R04=" | "R08=" | "XPSR") => {}
            _ if line.ends_with("has no peer") => {}
            _ => eprintln!("{line}"),
        }
    }
    Ok(run)
}
