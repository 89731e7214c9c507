//! Random cluster files, so that campaigns do not only meet the examples.

use std::fmt::Write;

use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use ttp_a::data::DataType;
use ttp_medl::rodl::compile::Design;

use crate::ttp_a::time;
use crate::{ClusterFile, Random};

/// The text of a cluster whose design fits.
pub(crate) fn random_cluster(random: &mut Random) -> String {
    loop {
        let head = head(random);
        let body = tables(&head, random);
        let compile = |text: &str| {
            ClusterFile::parse("random.toml", text).and_then(|file| Design::compile(&file))
        };
        let tight = format!("{}{body}", head.text);
        let Ok(design) = compile(&tight) else {
            continue;
        };
        // The shortest round that fits everything, or one in which rounds take turns, or a long one.
        let stretch = *[1.0, 1.0, 0.9, 1.1, 2.0, 9.0]
            .choose(random)
            .unwrap_or(&1.0);
        let round = time(design.timing().period()).scaled(stretch).nanos();
        let text = format!("{}round = \"{round} ns\"\n{body}", head.text);
        let mut text = if compile(&text).is_ok() { text } else { tight };
        // The table of the last master ends the file.
        if design
            .nodes()
            .iter()
            .filter(|node| node.is_master())
            .count()
            > 1
            && random.random_bool(0.1)
        {
            // It is deaf for that long, which must be less than a step between ranks.
            let slot = time(design.timing().slot()).nanos();
            let _ = writeln!(
                text,
                "batch = \"{} ns\"",
                random.random_range(slot / 2..=slot * 2)
            );
        }
        return text;
    }
}

struct Head {
    text: String,
    compact: bool,
    buses: usize,
    diagnostics: bool,
}

fn head(random: &mut Random) -> Head {
    let (compact, buses) = (
        random.random_bool(0.25),
        if random.random_bool(0.2) { 2 } else { 1 },
    );
    let rate = *[
        1_200_u32, 2_400, 9_600, 10_000, 10_000, 19_200, 115_200, 1_000_000,
    ]
    .choose(random)
    .unwrap_or(&10_000);
    let profile = if compact { "compact" } else { "standard" };
    let mut text = format!(
        "protocol = \"ttp-a\"\nname = \"random\"\nprofile = \"{profile}\"\nbit_rate = \"{rate} bit/s\"\nbuses = {buses}\n"
    );
    let cell = 1_000_000_000 / rate;
    let options = [
        "format = 1".to_owned(),
        format!(
            "echo = \"{}\"",
            if random.random_bool(0.9) {
                "required"
            } else {
                "optional"
            }
        ),
        format!("processing = \"{} ns\"", random.random_range(0..=cell)),
        format!(
            "interrupt_latency = \"{} ns\"",
            random.random_range(0..=cell / 8)
        ),
        format!(
            "granularity = \"{} ns\"",
            random.random_range(cell / 200..=cell / if compact { 16 } else { 32 })
        ),
        format!("drift_ppm = {}", random.random_range(0..=500)),
        format!("ramp_ppm_per_s = {}", random.random_range(0..=200_000)),
        if compact {
            "diagnostics = false".to_owned()
        } else {
            format!("sync_every = {}", random.random_range(1..=3))
        },
    ];
    for option in options.iter().filter(|_| random.random_bool(0.3)) {
        let _ = writeln!(text, "{option}");
    }
    let diagnostics = !compact && random.random_bool(0.25);
    if diagnostics && random.random() {
        text += "diagnostics = true\n";
    }
    if diagnostics && random.random_bool(0.7) {
        text += "check_rodls = true\n";
    }
    Head {
        text,
        compact,
        buses,
        diagnostics,
    }
}

fn tables(head: &Head, random: &mut Random) -> String {
    let mut text = String::new();
    let (masters, slaves) = (random.random_range(1..=3), random.random_range(1..=5));
    // The slaves that are configured at power-up are the first ones.
    let named = if head.diagnostics && random.random() {
        random.random_range(1..=slaves.min(3))
    } else {
        0
    };
    let has_older = named > 0 && random.random();
    for master in 0..masters {
        let runs = master < head.buses && (master == 0 || random.random());
        let role = if runs { "master" } else { "shadow" };
        let _ = writeln!(text, "\n[[node]]\nname = \"m{master}\"\nrole = \"{role}\"");
    }
    for slave in 0..slaves {
        let _ = writeln!(
            text,
            "\n[[node]]\nname = \"s{slave}\"\nidentifier = \"slave_{slave}\""
        );
        if !head.compact && random.random_bool(0.6) {
            text += "oscillator = \"rc\"\n";
        }
        if head.buses == 2 && !has_older && random.random() {
            let _ = writeln!(
                text,
                "bus = {}",
                ["0", "1", "[0, 1]"][random.random_range(0..3)]
            );
        }
        if slave < named {
            let (name, parameter) = (random.random::<u64>() >> 1, random.random::<u16>());
            let _ = writeln!(
                text,
                "physical_name = {name:#x}\nparameters = [{parameter}]"
            );
        }
        if head.diagnostics && random.random() {
            let _ = writeln!(text, "alias = {}", 100 + slave);
        }
    }
    let mut names = messages(head, slaves, named > 0, &mut text, random);
    for twin in ["x", "y"].iter().filter(|_| has_older) {
        let sender = random.random_range(0..named);
        let _ = writeln!(
            text,
            "\n[[message]]\nname = \"{twin}\"\nsender = \"s{sender}\""
        );
    }
    let mut older_modes = String::new();
    for mode in 0..[0, 0, 2, 3][random.random_range(0..if named > 0 { 3 } else { 4 })]
        .max(u8::from(has_older))
    {
        names.shuffle(random);
        let mut listed: Vec<_> = names
            .iter()
            .map(String::as_str)
            .filter(|_| random.random_bool(0.7))
            .collect();
        listed.extend(["x", "y"].iter().filter(|_| has_older));
        listed.shuffle(random);
        let table = format!("name = \"mode{mode}\"\nmessages = {listed:?}");
        let _ = writeln!(text, "\n[[mode]]\n{table}\nidentifier = \"m{mode}\"");
        // In the older design, the twins have each other's slots.
        let swapped = table
            .replace("\"x\"", "?")
            .replace("\"y\"", "\"x\"")
            .replace('?', "\"y\"");
        let _ = writeln!(older_modes, "\n[[sim.older_mode]]\n{swapped}");
    }
    if has_older {
        text += &older_modes;
    }
    for master in 0..masters {
        let _ = writeln!(text, "\n[sim.node.m{master}]");
        if has_older && (master == 0 || random.random()) {
            text += "older = true\n";
        }
        if random.random_bool(0.3) {
            let _ = writeln!(text, "withdraw_every = {}", random.random_range(2..6));
        }
    }
    text
}

/// Writes the messages and a fusion, and returns the messages' names.
fn messages(
    head: &Head,
    slaves: usize,
    short: bool,
    text: &mut String,
    random: &mut Random,
) -> Vec<String> {
    let names: Vec<_> = (0..random.random_range(1..=if short { 3 } else { 7 }))
        .map(|message| format!("v{message}"))
        .collect();
    let (mut analog, has_range) = (Vec::new(), random.random());
    let redundant = if random.random_bool(0.2) { 1.0 } else { 0.15 };
    for name in &names {
        let slave = random
            .random_bool(0.8)
            .then(|| random.random_range(0..slaves));
        let sender = slave.map_or("m0".to_owned(), |slave| format!("s{slave}"));
        let types: Vec<_> = DataType::ALL
            .iter()
            .filter(|(_, of)| !(of.is_time() && head.compact))
            .collect();
        let (kind, data_type) = types[random.random_range(0..types.len())];
        let _ = writeln!(
            text,
            "\n[[message]]\nname = \"{name}\"\nsender = \"{sender}\"\ntype = \"{kind}\""
        );
        if data_type.bytes().is_none() {
            let longest = if !short && random.random_bool(0.05) {
                62
            } else {
                3
            };
            let least = if *kind == "unrestricted" { 2 } else { 1 };
            let bytes = random.random_range(least..=longest);
            let _ = writeln!(text, "bytes = {bytes}");
            if *kind == "free" && bytes > 1 {
                let _ = writeln!(text, "{}", crate::signals::drawn(name, bytes as usize));
            }
        }
        if data_type.is_analog() && has_range {
            *text += "range = [-40, 150]\n";
        }
        if random.random_bool(redundant) {
            *text += "redundant = true\n";
        }
        let receiver = random.random_range(0..slaves);
        if slave != Some(receiver) && random.random() {
            let _ = writeln!(text, "receivers = [\"s{receiver}\"]");
        }
        analog.extend((data_type.is_analog() && slave.is_some()).then_some(name));
    }
    if analog.len() > 1 {
        let _ = writeln!(
            text,
            "\n[[fusion]]\nname = \"fused\"\ninputs = {analog:?}\nidentifier = \"point\""
        );
        if random.random() {
            let _ = writeln!(text, "tolerance = {}", random.random_range(1..=5));
        }
    }
    names
}
