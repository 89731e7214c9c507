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
        return if compile(&text).is_ok() { text } else { tight };
    }
}

struct Head {
    text: String,
    compact: bool,
    buses: usize,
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
            format!("processing = \"{} ns\"", random.random_range(0..=cell))
        } else {
            format!("sync_every = {}", random.random_range(1..=3))
        },
    ];
    for option in options.iter().filter(|_| random.random_bool(0.3)) {
        let _ = writeln!(text, "{option}");
    }
    Head {
        text,
        compact,
        buses,
    }
}

fn tables(head: &Head, random: &mut Random) -> String {
    let mut text = String::new();
    let (masters, slaves) = (random.random_range(1..=3), random.random_range(1..=5));
    for master in 0..masters {
        let role = if master < head.buses && (master == 0 || random.random()) {
            "master"
        } else {
            "shadow"
        };
        let _ = writeln!(text, "\n[[node]]\nname = \"m{master}\"\nrole = \"{role}\"");
    }
    let diagnostics = !head.compact && random.random_bool(0.2);
    let named = (diagnostics && random.random()).then(|| random.random_range(0..slaves));
    for slave in 0..slaves {
        let _ = writeln!(text, "\n[[node]]\nname = \"s{slave}\"");
        if !head.compact && random.random_bool(0.6) {
            text += "oscillator = \"rc\"\n";
        }
        if head.buses == 2 && random.random() {
            let _ = writeln!(text, "bus = {}", random.random_range(0..2));
        }
        if named.is_some_and(|named| named == slave || random.random_bool(0.1)) {
            let _ = writeln!(
                text,
                "physical_name = {:#x}\nparameters = [{}]",
                random.random::<u64>() >> 1,
                random.random::<u16>()
            );
        } else if diagnostics && random.random() {
            let _ = writeln!(text, "alias = {}", 100 + slave);
        }
    }
    let (messages, mut analog) = (
        random.random_range(1..=if named.is_some() { 3 } else { 7 }),
        Vec::new(),
    );
    for message in 0..messages {
        let slave = random
            .random_bool(0.8)
            .then(|| random.random_range(0..slaves));
        let sender = slave.map_or("m0".to_owned(), |slave| format!("s{slave}"));
        let types: Vec<_> = DataType::ALL
            .iter()
            .filter(|(_, of)| !(of.is_time() && head.compact))
            .collect();
        let (name, data_type) = types[random.random_range(0..types.len())];
        let _ = writeln!(
            text,
            "\n[[message]]\nname = \"v{message}\"\nsender = \"{sender}\"\ntype = \"{name}\""
        );
        if data_type.bytes().is_none() {
            let longest = if named.is_none() && random.random_bool(0.05) {
                62
            } else {
                3
            };
            let _ = writeln!(
                text,
                "bytes = {}",
                random
                    .random_range(1..=longest)
                    .max(if *name == "unrestricted" { 2 } else { 1 })
            );
        }
        if random.random_bool(0.15) {
            text += "redundant = true\n";
        }
        let receiver = random.random_range(0..slaves);
        if slave.is_some_and(|slave| slave != receiver) && random.random() {
            let _ = writeln!(text, "receivers = [\"s{receiver}\"]");
        }
        analog.extend((data_type.is_analog() && slave.is_some()).then(|| format!("v{message}")));
    }
    if analog.len() > 1 {
        let _ = writeln!(text, "\n[[fusion]]\nname = \"fused\"\ninputs = {analog:?}");
    }
    for mode in 0..*[0, 0, 2, 3]
        .choose(random)
        .filter(|_| named.is_none())
        .unwrap_or(&0)
    {
        let mut listed: Vec<_> = (0..messages)
            .filter(|_| random.random_bool(0.7))
            .map(|message| format!("v{message}"))
            .collect();
        listed.shuffle(random);
        let _ = writeln!(
            text,
            "\n[[mode]]\nname = \"mode{mode}\"\nmessages = {listed:?}"
        );
    }
    text
}
