//! Generated code against the tools' decoder, which share no arithmetic. For random layouts and
//! bytes, what the tools make of them is written as assertions, which `rustc` builds with the types.

use std::fmt::Write;
use std::process::Command;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use ttp_sim::signals::{Kind, Layout, Number, Signal};

use crate::*;

const MESSAGES: usize = 120;
const SAMPLES: usize = 12;

fn random_signal(number: usize, random: &mut Pcg64Mcg) -> String {
    let kind = *[
        "unsigned", "unsigned", "signed", "signed", "bool", "f32", "f64",
    ]
    .choose(random)
    .unwrap();
    let order = ["big", "little"].choose(random).unwrap();
    let mut keys = format!("name = 's{number}', type = '{kind}', byte_order = '{order}'");
    let bits = *[1, 2, 3, 8, 12, 32, 63, 64, random.random_range(1..=64)]
        .choose(random)
        .unwrap();
    if kind.ends_with("signed") {
        keys += &format!(", bits = {bits}");
        if random.random_bool(0.3) {
            let end = if kind == "signed" { -1 } else { 1 };
            keys += &format!(", values = {{ off = 0, on = {end} }}");
        }
    }
    if kind != "bool" {
        let (mut scale, mut offset) = (1.0, 0.0);
        if random.random_bool(0.5) {
            scale = *[0.1, 0.25, -0.01, 3.0, -1.0, 1e-7].choose(random).unwrap();
            offset = *[0.0, -40.0, 273.15].choose(random).unwrap();
            keys += &format!(", scale = {scale:?}, offset = {offset:?}");
        }
        if bits >= 8 && random.random_bool(0.4) {
            let ends = [1.3, 100.0].map(|raw: f64| raw * scale + offset);
            keys += &format!(
                ", min = {:?}, max = {:?}",
                ends[0].min(ends[1]),
                ends[0].max(ends[1])
            );
        }
    }
    format!("{{ {keys} }}")
}

/// One row of expected results for a signal, as Rust.
fn row(signal: &Signal, bytes: &[u8], random: &mut Pcg64Mcg) -> String {
    let written = |raw: Option<Number>| {
        raw.map_or("refused".to_owned(), |raw| {
            let mut bytes = bytes.to_vec();
            signal.write(&mut bytes, raw);
            format!("{bytes:?}")
        })
    };
    let debug = |number: Number| match (number, signal.kind) {
        (Number::Whole(whole), _) => whole.to_string(),
        (Number::Real(real), Kind::F32) if !signal.is_scaled() => format!("{:?}", real as f32),
        (Number::Real(real), _) => format!("{real:?}"),
    };
    let raw = signal.raw(bytes);
    let value = match signal.label(raw) {
        _ if signal.kind == Kind::Bool => (raw == Number::Whole(1)).to_string(),
        Some(label) if signal.is_enumerated() => format!("Ok({})", label.replacen('o', "O", 1)),
        _ if signal.is_enumerated() || !signal.allows(raw) => "Err(OutOfRange)".to_owned(),
        _ if signal.is_limited() => format!("Ok({})", debug(signal.value(raw))),
        _ => debug(signal.value(raw)),
    };
    // A value to write: near an end of the range, inside or outside, or anywhere in it.
    let [low, high] = signal.range.map(|end| end.real().clamp(-1e30, 1e30));
    let near = [low, high, low + (high - low) * random.random::<f64>()]
        .choose(random)
        .unwrap()
        + f64::from(random.random_range(-6..=6)) / 4.0;
    let (input, after) = if signal.is_scaled() {
        let value = near * signal.scale + signal.offset;
        (
            format!("{value:?}"),
            signal.raw_of(Number::Real(value)).ok(),
        )
    } else if signal.kind.is_float() {
        let raw = Number::Real(if signal.kind == Kind::F32 {
            (near as f32).into()
        } else {
            near
        });
        (debug(raw), Some(raw).filter(|raw| signal.allows(*raw)))
    } else if signal.kind == Kind::Bool {
        (
            (near > 0.5).to_string(),
            Some(Number::Whole((near > 0.5).into())),
        )
    } else {
        let raw = Number::Whole(near as i128);
        (debug(raw), signal.raw_of(raw).ok())
    };
    format!(
        "({:?}, {value:?}, {input:?}, {:?}),",
        hex::encode(bytes),
        written(after)
    )
}

fn assertions(message: usize, layout: &Layout, random: &mut Pcg64Mcg) -> String {
    let mut text = format!(
        "fn m{message}() {{\nassert_eq!(M{message}::INITIAL.to_bytes(), {:?});\n",
        layout.initial()
    );
    for signal in layout.signals() {
        let mut rows = String::new();
        for sample in 0..SAMPLES {
            let mut bytes = vec![0; layout.bytes()];
            random.fill(&mut bytes[..]);
            if sample % 2 == 0 {
                signal.write(&mut bytes, signal.nearest(random.random_range(-2.0..110.0)));
            }
            rows += &row(signal, &bytes, random);
        }
        let (name, raw) = (
            &signal.name,
            if signal.is_enumerated() { "_raw" } else { "" },
        );
        let _ = writeln!(
            text,
            "check(&[{rows}], M{message}::{name}, M{message}::set_{name}{raw});"
        );
    }
    text + "}\n"
}

const HARNESS: &str = r#"
use std::{fmt::Debug, str::FromStr};
use messages::*;
extern crate self as ttp_c;

fn check<M: signal::Payload, V: Debug, I: FromStr, R: Debug>(rows: &[(&str, &str, &str, &str)], get: fn(&M) -> V, set: fn(&mut M, I) -> R) {
    for (hex, value, input, after) in rows {
        let mut message = M::INITIAL;
        for (at, byte) in message.as_mut().iter_mut().enumerate() {
            *byte = u8::from_str_radix(&hex[2 * at..][..2], 16).unwrap();
        }
        let (before, place) = (message, format!("{} {hex} {input}", std::any::type_name::<M>()));
        assert_eq!(format!("{:?}", get(&message)), *value, "{place}");
        // What the argument's type cannot hold is refused too.
        let outcome = input.parse().ok().map(|input| format!("{:?}", set(&mut message, input)));
        if outcome.is_none_or(|outcome| outcome.starts_with("Err")) {
            assert_eq!(("refused", before.as_ref()), (*after, message.as_ref()), "{place}");
        } else {
            assert_eq!(format!("{:?}", message.as_ref()), *after, "{place}");
        }
        print!(".");
    }
}
"#;

#[test]
fn generated_code_and_the_tools_agree_on_random_layouts() {
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap());
    let random = &mut Pcg64Mcg::seed_from_u64(seed);
    let mut text = "protocol = 'ttp-c'\nnode = [{ name = 'a' }, { name = 'b' }]\n".to_owned();
    for message in 0..MESSAGES {
        let signals = Vec::from_iter(
            (0..random.random_range(1..=6)).map(|number| random_signal(number, random)),
        );
        let _ = writeln!(
            text,
            "[[message]]\nname = 'm{message}'\nsender = 'a'\nperiod = '1 s'\nsignal = [{}]",
            signals.join(",\n")
        );
    }
    let cluster = load(&text).unwrap();
    let source = source(&*cluster);
    let types = &source
        [source.find("/// A type for each").unwrap()..source.find("/// The schedule of").unwrap()];
    let runtime = concat!(env!("CARGO_MANIFEST_DIR"), "/../ttp-core/src/signal.rs");
    let mut program = format!("#[path = {runtime:?}]\npub mod signal;\n{HARNESS}{types}");
    for (message, layout) in cluster.layouts().iter().enumerate() {
        program += &assertions(message, layout, random);
    }
    let calls = String::from_iter((0..MESSAGES).map(|message| format!("m{message}();")));
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("signals.rs");
    std::fs::write(&path, format!("{program}fn main() {{ {calls} }}")).unwrap();

    let run = |command: &mut Command| {
        let output = command.output().unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        output.stdout
    };
    let binary = path.with_extension("exe");
    run(Command::new("rustc")
        .args(["--edition", "2024", "-o"])
        .args([&binary, &path]));
    let signals: usize = cluster
        .layouts()
        .iter()
        .map(|layout| layout.signals().len())
        .sum();
    assert_eq!(run(&mut Command::new(binary)).len(), signals * SAMPLES);
}
