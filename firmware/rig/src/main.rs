//! `rig FIRMWARE ELF [LINE]` replays a run of the simulator to a firmware, checks that it sends the
//! same as the simulated node, and compares its figures with the file `budgets`.

#![forbid(unsafe_code)]

mod cost;
mod image;
mod qemu;
mod record;
mod search;
mod simavr;

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs, thread};

use anyhow::{Context, Result, bail, ensure};
use ttp_c::compile::Schedule;

use cost::Part;
use image::Image;
use qemu::Interrupt;

type Figures = Vec<(&'static str, u32)>;

/// How many drawn buses the TTP/C firmware hears, unless the variable `BUSES` says otherwise.
const BUSES: usize = 8;

/// The folder of all firmwares.
fn folder() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("the rig is in it")
}

fn output_of(command: &mut Command, input: &str) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .with_context(|| format!("cannot run {name}"))?;
    let mut stdin = child.stdin.take().context("no pipe")?;
    let output = thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input.as_bytes()));
        child.wait_with_output()
    })?;
    ensure!(output.status.success(), "{name} has failed");
    Ok(String::from_utf8(output.stdout)?)
}

/// The most that any of `slots` costs up to `part`. That slot's profile goes beside the image.
fn worst(
    image: &Image,
    slots: &[&[Interrupt]],
    part: Part,
    figure: &'static str,
) -> Result<(&'static str, u32)> {
    let costs = slots
        .iter()
        .map(|slot| (cost::count(image, slot, part), slot));
    let (count, slot) = costs
        .max_by_key(|(count, _)| *count)
        .filter(|(count, _)| *count > 0)
        .context("no slot was measured")?;
    fs::write(
        image.path.with_extension(format!("{figure}.profile")),
        cost::profile(image, slot),
    )?;
    Ok((figure, count))
}

fn sizes(image: &Image, machine: &str, stack: u32) -> Result<Figures> {
    Ok(vec![
        ("flash", image.flash()),
        ("flash-library", image.library_flash()),
        ("ram", image.ram()),
        ("ram-machine", image.size_of(machine)?),
        ("stack", stack),
    ])
}

/// A TTP/C slot runs from one pre-send phase to the next. Integration comes before the first.
fn ttp_c_slots<'r>(image: &Image, run: &'r qemu::Run) -> Vec<&'r [Interrupt]> {
    let begins = |interrupt: &Interrupt| cost::ran(image, interrupt, "begin_slot");
    Vec::from_iter(run.interrupts.chunk_by(|_, next| !begins(next)).skip(1))
}

fn ttp_c(image: &Image) -> Result<Figures> {
    let (recording, medl) = record::ttp_c()?;
    let run = qemu::run(&qemu::CORTEX_M3, image, &recording)?;
    // The simulator's stamps and these are rounded apart, by a microtick.
    recording.check(&run.sent, 2, 2)?;
    let slots = ttp_c_slots(image, &run);
    // Six slots take 4 ms. If the count is off, slots have been split or joined.
    let expected = (recording.end * 6 / 100_000) as usize;
    ensure!(
        slots.len().abs_diff(expected) <= 6,
        "{} slots were found, and not about {expected}",
        slots.len()
    );
    let mut figures = sizes(image, "Controller", run.stack)?;
    let messages = image.library_code(|frames| cost::moves_messages(frames.iter()));
    figures.push(("flash-controller", image.library_flash() - medl - messages));
    figures.push(worst(image, &slots, Part::Protocol, "slot-protocol")?);
    figures.push(worst(image, &slots, Part::Data, "slot-with-data")?);
    figures.push(worst(image, &slots, Part::Driver, "slot-whole")?);
    figures.extend(ttp_c_search(image)?);
    Ok(figures)
}

/// The worst slot and the worst phases on drawn buses, and the cost of a late call.
fn ttp_c_search(image: &Image) -> Result<Figures> {
    let schedule = Schedule::compile(&record::open("ttp-c-node")?)?;
    let most = env::var("BUSES").map_or(Ok(BUSES), |most| most.parse());
    let mut runs = Vec::new();
    for (recording, slots) in search::buses(&schedule, most.context("BUSES is no number")?)? {
        let run = qemu::run(&qemu::CORTEX_M3, image, &recording)?;
        recording.check(&run.sent, 0, 0)?;
        let found = ttp_c_slots(image, &run).len();
        ensure!(found == slots, "{found} slots were found, and not {slots}");
        runs.push(run);
    }
    let slots = Vec::from_iter(runs.iter().flat_map(|run| ttp_c_slots(image, run)));
    let post_receive = Vec::from_iter(slots.iter().map(|slot| &slot[1..]));
    // What is prepared for the next slot comes after the transmitters are armed.
    let pre_send = Vec::from_iter(
        slots
            .iter()
            .map(|slot| cost::without(image, &slot[0], "prepare")),
    );
    let pre_send = Vec::from_iter(pre_send.chunks(1));
    let mut figures = vec![
        worst(image, &slots, Part::Protocol, "search-protocol")?,
        worst(image, &slots, Part::Driver, "search-whole")?,
        worst(image, &pre_send, Part::Driver, "pre-send")?,
        worst(image, &post_receive, Part::Driver, "post-receive")?,
    ];
    // After three rounds, a later call has no more to do.
    for (figure, ticks) in [("late-by-a-slot", 100_000 / 6), ("late-by-rounds", 300_000)] {
        let late = search::late(&schedule, ticks)?;
        let runs = late
            .iter()
            .map(|recording| qemu::run(&qemu::CORTEX_M3, image, recording));
        let runs = runs.collect::<Result<Vec<_>>>()?;
        let slots = runs.iter().flat_map(|run| ttp_c_slots(image, run));
        let polls = Vec::from_iter(slots.flat_map(|slot| slot.chunks(1)));
        figures.push(worst(image, &polls, Part::Driver, figure)?);
    }
    Ok(figures)
}

fn ttp_a(image: &Image) -> Result<Figures> {
    let recording = record::ttp_a()?;
    let run = qemu::run(&qemu::CORTEX_M0, image, &recording)?;
    // A slave may send late by half a cell.
    recording.check(&run.sent, 3, 49)?;
    // A real board masks the edges that the slave does not want.
    let interrupts = run.interrupts.into_iter().zip(run.exceptions);
    let calls = interrupts.filter(|(interrupt, _)| cost::ran(image, interrupt, "step_narrow"));
    // A slot is a reception and the timer calls since the one before.
    let mut slots = vec![Vec::new()];
    for (interrupt, exception) in calls {
        slots.last_mut().context("no slot")?.push(interrupt);
        slots.extend((exception == qemu::M0_RECEIVER).then(Vec::new));
    }
    let slots: Vec<_> = slots.iter().map(Vec::as_slice).collect();
    ensure!(
        slots.iter().any(|slot| slot.len() > 1),
        "no slot has both a timer call and a reception"
    );
    // The slave has an RC oscillator. It uses none of the other optional parts.
    let links =
        |file| image.library_code(|frames| frames.iter().any(|frame| frame.file == file)) > 0;
    ensure!(
        links("ttp-a/src/follower/rc.rs")
            && !links("ttp-a/src/follower/compact.rs")
            && !links("ttp-a/src/redundancy.rs"),
        "the slave does not link just the parts that its schedule uses"
    );
    let mut figures = sizes(image, "FixedSlave", run.stack)?;
    figures.push(worst(image, &slots, Part::Protocol, "slot-protocol")?);
    figures.push(worst(image, &slots, Part::Driver, "slot-whole")?);
    Ok(figures)
}

fn ttp_a_avr(image: &Image, line: &Path) -> Result<Figures> {
    let recording = record::ttp_a()?;
    let run = simavr::run(line, &image.path, &recording)?;
    recording.check(&run.sent, 3, 49)?;
    Ok(vec![
        ("flash", image.flash()),
        ("ram", image.ram()),
        ("stack", run.stack),
        ("call-cycles", run.call),
    ])
}

fn safe_time(image: &Image) -> Result<Figures> {
    let recording = record::safe_time()?;
    let run = qemu::run(&qemu::CORTEX_M3, image, &recording)?;
    // The simulated node then waits up to 20 ms for the token. The firmware may take 1 ms.
    recording.check(&run.sent, 21 * 25_000, 25_000)?;
    let interrupts: Vec<_> = run.interrupts.chunks(1).collect();
    let mut figures = sizes(image, "Stack", run.stack)?;
    figures.push(worst(
        image,
        &interrupts,
        Part::Protocol,
        "interrupt-protocol",
    )?);
    figures.push(worst(image, &interrupts, Part::Driver, "interrupt-whole")?);
    Ok(figures)
}

/// Prints each figure beside its budget, and fails if one is over it or has none.
fn judge(firmware: &str, figures: &Figures, budgets: &str) -> Result<()> {
    let mut over = Vec::new();
    for &(figure, value) in figures {
        let budget =
            budgets
                .lines()
                .find_map(|line| match *line.split_whitespace().collect::<Vec<_>>() {
                    [of, name, budget] if (of, name) == (firmware, figure) => {
                        budget.parse::<u32>().ok()
                    }
                    _ => None,
                });
        let shown = budget.map_or("none".into(), |budget| budget.to_string());
        println!("{firmware:15} {figure:18} {value:6}   budget {shown:>6}");
        if budget.is_none_or(|budget| value > budget) {
            over.push(figure);
        }
    }
    ensure!(
        over.is_empty(),
        "{firmware} is not within its budget for {}",
        over.join(", ")
    );
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [firmware, elf, rest @ ..] = &arguments[..] else {
        bail!("usage: rig FIRMWARE ELF [LINE]")
    };
    let image = Image::open(Path::new(elf))?;
    let figures = match (firmware.as_str(), rest) {
        ("ttp-c-node", []) => ttp_c(&image),
        ("ttp-a-slave", []) => ttp_a(&image),
        ("ttp-a-avr", [line]) => ttp_a_avr(&image, Path::new(line)),
        ("safe-time-node", []) => safe_time(&image),
        _ => bail!("no firmware is called {firmware}, or it takes other arguments"),
    };
    judge(
        firmware,
        &figures?,
        &fs::read_to_string(folder().join("budgets"))?,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_fails_over_its_budget_and_without_one() {
        let passes =
            |figure, value| judge("a", &vec![(figure, value)], "b flash 99\na flash 10").is_ok();
        assert!(passes("flash", 10) && !passes("flash", 11) && !passes("ram", 0));
    }
}
