//! Random TTP/C designs, so that a campaign covers more than the examples.

use std::fmt::Write;

use rand::Rng;
use rand::seq::IndexedRandom;

use super::Network;
use crate::{ClusterFile, Random};

/// The text of a cluster file that compiles.
pub(crate) fn random_cluster(random: &mut Random) -> String {
    loop {
        let mut text = String::new();
        let written = write_cluster(&mut text, random).is_ok();
        if written
            && ClusterFile::parse("random.toml", &text)
                .and_then(|file| Network::new(&file))
                .is_ok()
        {
            return text;
        }
    }
}

fn one_of<'a>(choices: &[&'a str], random: &mut Random) -> &'a str {
    choices.choose(random).copied().unwrap_or_default()
}

fn write_cluster(out: &mut String, random: &mut Random) -> std::fmt::Result {
    let nodes = *[2, 3, 4, 4, 4, 5, 5, 6, 7, 8, 12]
        .choose(random)
        .unwrap_or(&4);
    let (modes, channels) = (
        random.random_range(1..=3),
        if random.random_bool(0.85) { 2 } else { 1 },
    );
    writeln!(out, "protocol = \"ttp-c\"\nchannels = {channels}")?;
    writeln!(
        out,
        "bit_rate = \"{}\"",
        one_of(&["1 Mbit/s", "2 Mbit/s", "5 Mbit/s", "25 Mbit/s"], random)
    )?;
    for choices in [
        &["", "", "guardians = true", "topology = \"star\""][..],
        &["", "", "", "polynomial = \"koopman\""],
        &["", "", "", "", "line_code = [\"mfm\", \"manchester\"]"],
        &[
            "",
            "",
            "correction = \"gradual\"",
            "free_running_macroticks = 1",
        ],
        &[
            "",
            "",
            "precision = \"1 us\"",
            "precision = \"600 ns\"",
            "macrotick = \"10 us\"",
        ],
        &["", "", "", "", "time_gateway = \"n0\""],
        &[
            "",
            "",
            "min_integration_count = 3",
            "max_acknowledgement_failures = 1",
        ],
    ] {
        writeln!(out, "{}", one_of(choices, random))?;
    }
    for mode in 0..modes {
        let next = (mode + 1) % modes;
        writeln!(
            out,
            "[[mode]]\nname = \"m{mode}\"\nsuccessors = [\"m{next}\"]"
        )?;
        if mode > 0 && random.random() {
            writeln!(out, "frame = \"n\"")?;
        }
        if random.random_bool(0.2) {
            writeln!(out, "immediate = [\"m{next}\"]")?;
        }
    }
    let length = *[0, 0, 40, 1500].choose(random).unwrap_or(&0);
    let extra = one_of(
        &["", "", "", "slot = false", "shadow_for = [\"n1\"]"],
        random,
    );
    for node in 0..nodes + usize::from(!extra.is_empty()) {
        writeln!(
            out,
            "[[node]]\nname = \"n{node}\"\nposition = \"{} m\"",
            random.random_range(0..=length)
        )?;
        writeln!(
            out,
            "microtick = \"{}\"",
            one_of(&["25 ns", "25 ns", "20 ns", "12.5 ns", "30 ns"], random)
        )?;
        match node {
            _ if node == nodes => writeln!(out, "{extra}")?,
            0..3 => writeln!(out, "may_change_mode = true")?,
            _ => writeln!(
                out,
                "{}",
                one_of(
                    &[
                        "",
                        "",
                        "frame = \"n\"",
                        "frame = [\"n\", \"x\"]",
                        "slot = \"shared\"",
                        "cold_start = false"
                    ],
                    random
                )
            )?,
        }
    }
    let unit = random.random_bool(0.25);
    if unit {
        writeln!(
            out,
            "[[unit]]\nname = \"u\"\nnodes = [\"n0\", \"n1\"{}]",
            one_of(&["", ", \"n2\""], random)
        )?;
    }
    for message in 0..random.random_range(0..=2 * nodes) {
        let sender = if unit && message == 0 {
            "u".to_owned()
        } else {
            format!("n{}", random.random_range(0..nodes))
        };
        writeln!(
            out,
            "[[message]]\nname = \"v{message}\"\nsender = \"{sender}\"\nbytes = {}",
            random.random_range(1..=24)
        )?;
        writeln!(
            out,
            "{}",
            one_of(
                &[
                    "",
                    "",
                    "",
                    "period = \"4 ms\"",
                    "period = \"8 ms\"\ncopies = 2",
                    "channel = \"either\"",
                    "modes = [\"m0\"]"
                ],
                random
            )
        )?;
    }
    Ok(())
}
