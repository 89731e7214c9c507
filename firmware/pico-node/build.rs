//! Compiles the node with the number `PICO_NODE` of the cluster file `PICO_CLUSTER`. The other
//! protocol gets the first node of its example, so that every program always builds.
//! `PICO_APPLICATION` names a file to take in place of `application.rs`.

#[allow(dead_code, reason = "it only checks the wire here")]
#[path = "../pico/src/ttp_c/cells.rs"]
mod cells;

use std::path::PathBuf;
use std::{env, fs};

use ttp_a::{Instant, Master, MessageArea, SlaveConfig, TickRate, Word};
use ttp_c::frame::line::Code;
use ttp_medl::cluster::{ClusterFile, Diagnostic, Protocol, Time};
use ttp_medl::medl::compile::{Margin, PortTimes, Schedule};
use ttp_medl::rodl::{Bus, Profile, compile::Design};
use ttp_medl::{Handle, rodl::Port};

/// On TTP/A.
const TICK_RATE: TickRate = TickRate::from_hertz(30_000_000).unwrap();

fn constant(name: &str, kind: &str, value: impl std::fmt::Display) -> String {
    format!("const {name}: {kind} = {value};\n")
}

fn list<T>(items: impl Iterator<Item = T>, source: fn(T) -> String) -> String {
    format!("&[{}]", Vec::from_iter(items.map(source)).join(", "))
}

fn handle(handle: Handle) -> String {
    format!("Handle::new({}, {})", handle.word(), handle.bytes())
}

fn identity(
    name: &str,
    sent: impl Iterator<Item = Handle>,
    received: impl Iterator<Item = Handle>,
) -> String {
    let (sent, received) = (list(sent, handle), list(received, handle));
    let value = format!("Identity {{ name: {name:?}, sent: {sent}, received: {received} }}");
    constant("IDENTITY", "Identity", value)
}

fn port(port: Port) -> String {
    format!(
        "Port::new({}, {}, {})",
        port.number(),
        port.offset(),
        port.bytes()
    )
}

/// The times are those of `docs/pico.md`.
fn check_phases(file: &ClusterFile, schedule: &Schedule, code: Code) -> Result<(), Diagnostic> {
    let [pre_send, post_receive, per_byte, per_message] = match code {
        Code::Uart => [52_000, 64_000, 1_300, 2_750],
        _ => [37_000, 44_000, 270, 2_750],
    }
    .map(Time::from_nanos);
    let margins =
        schedule.margins(&PortTimes::new(pre_send, post_receive).with_data(per_byte, per_message));
    if margins.iter().all(Margin::is_enough) {
        return Ok(());
    }
    let [pre_send, post_receive] = schedule.phases_for(&margins);
    let error = file
        .root()
        .place_of("pre_send_microticks")
        .error("the phases are too short for a Pico");
    Err(error.with_help(format!(
        "set `pre_send_microticks = {pre_send}` and `post_receive_microticks = {post_receive}`"
    )))
}

fn ttp_c(file: &ClusterFile, node: usize) -> Result<String, Diagnostic> {
    let schedule = Schedule::compile(file)?;
    let (design, area) = (schedule.design(), &schedule.areas()[node]);
    if design.nodes[node].period.ticks_in(Time::from_secs(1000))
        != 1000 * u64::from(cells::MEGAHERTZ / 4) * 1_000_000
    {
        let name = design.node_names.name(node);
        let error = format!("`{name}` needs `microtick = \"50 MHz\"` to run on a Pico");
        return Err(Diagnostic::new(error));
    }
    let refuse =
        |error: cells::WireError| file.root().place_of("line_code").error(error.to_string());
    let codecs = design.line_codes.ok_or(refuse(cells::WireError::Code))?;
    let (rate, idle) = (design.bit_rate.bits_per_second() as u32, design.idle_bits);
    let turn_round = design.turn_round.nanos() as u32;
    let mut wires = Vec::new();
    for codec in codecs {
        cells::Wire::new(codec, rate, idle, turn_round).map_err(refuse)?;
        let levels = codec
            .start_of_frame()
            .levels()
            .map(|high| if high { '1' } else { '0' });
        let levels = String::from_iter(levels);
        let codec = match codec.character() {
            Some((parity, stop_bits)) => {
                format!(
                    "line::LineCodec::uart(line::Parity::{parity:?}, line::StopBits::{stop_bits:?})"
                )
            }
            None => format!(
                "line::LineCodec::new(line::Code::{:?}, line::StartOfFrame::new(0b{levels}, {}).unwrap())",
                Code::Manchester,
                levels.len()
            ),
        };
        wires.push(format!("({codec}, {rate}, {idle}, {turn_round})"));
    }
    if env::var_os("PICO_ANY_PHASES").is_none() {
        check_phases(file, &schedule, codecs[0].code())?;
    }
    let messages = 0..design.messages.len();
    let is_foreign = |message: &usize| area.send(*message).is_none();
    let received = messages
        .clone()
        .filter(is_foreign)
        .filter_map(|message| area.receive(message));
    Ok([
        constant("MEDL", "&[u8]", format!("&{:?}", schedule.image(node))),
        constant("AREA_WORDS", "usize", area.words()),
        constant(
            "WIRES",
            "[(line::LineCodec, u32, u8, u32); 2]",
            format!("[{}]", wires.join(", ")),
        ),
        identity(
            design.node_names.name(node),
            messages.filter_map(|message| area.send(message)),
            received,
        ),
    ]
    .concat())
}

fn ttp_a(file: &ClusterFile, node: usize) -> Result<String, Diagnostic> {
    let design = Design::compile(file)?;
    let (schedule, own) = (design.schedule(node), &design.nodes()[node]);
    if schedule.attachment(Bus::Second).is_some() || own.alias.is_some() {
        let name = design.node_names().name(node);
        let error =
            format!("`{name}` is on a second bus or has an alias, and this firmware has neither");
        return Err(Diagnostic::new(error));
    }
    // That profile gives no notice of a character, so a whole poll makes it late.
    let timing = design.timing();
    if timing.profile() == Profile::Compact && timing.latency().as_micros() < 60 {
        let error = "in the compact profile, a Pico needs an `interrupt_latency` of 60 us or more";
        return Err(file.root().place_of("profile").error(error));
    }
    if timing.bit_rate() > 50_000 {
        let error = "a Pico runs TTP/A at up to 50 kbit/s, which takes half of its time";
        return Err(file.root().place_of("bit_rate").error(error));
    }
    let words = Vec::from_iter((0..schedule.area_words()).map(|_| Word::new(0)));
    let (area, start) = (MessageArea::new(&words), Instant::ZERO);
    match own.is_master() {
        true => Master::new(&schedule, Bus::First, TICK_RATE, area, start).map(drop),
        false => SlaveConfig::new(&schedule, Bus::First, TICK_RATE).map(drop),
    }
    .map_err(|error| Diagnostic::new(format!("a Pico cannot run this cluster: {error}")))?;
    let ports = |is_sent: bool| {
        let design = &design;
        let is_chosen = move |message: &usize| {
            let sender = design.messages()[*message].sender;
            sender.map_or(own.is_master(), |sender| sender == node) == is_sent
        };
        (0..design.messages().len())
            .filter(is_chosen)
            .filter_map(move |message| design.port(node, message))
    };
    let ends = ports(true)
        .chain(ports(false))
        .map(|port| usize::from(port.offset()) + port.bytes());
    // Only a master's schedule lays its messages out.
    let place = |port: Port| {
        (schedule.message(port.number())).map_or(port.handle(), |message| message.handle())
    };
    Ok([
        identity(
            design.node_names().name(node),
            ports(true).map(place),
            ports(false).map(place),
        ),
        constant("SCHEDULE", "&[u8]", format!("&{:?}", schedule.to_image())),
        constant("MASTER_WORDS", "usize", schedule.area_words()),
        constant("BUFFER_BYTES", "usize", ends.max().unwrap_or(1)),
        constant("SENT", "&[Port]", list(ports(true), port)),
        constant("RECEIVED", "&[Port]", list(ports(false), port)),
    ]
    .concat())
}

fn build() -> Result<(), Box<dyn std::error::Error>> {
    let open = |path: PathBuf| {
        println!("cargo::rerun-if-changed={}", path.display());
        ClusterFile::open(path)
    };
    let chosen = env::var_os("PICO_CLUSTER")
        .map(|path| open(path.into()))
        .transpose()?;
    let node = env::var("PICO_NODE").map_or(Ok(0), |node| node.parse())?;
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or("cargo sets OUT_DIR")?);
    for (protocol, name, compile) in [
        (Protocol::TtpC, "ttp-c", ttp_c as fn(&_, _) -> _),
        (Protocol::TtpA, "ttp-a", ttp_a),
    ] {
        let source = match chosen.as_ref().filter(|file| file.protocol() == protocol) {
            Some(file) => compile(file, node)?,
            None => compile(&open(format!("{name}.toml").into())?, 0)?,
        };
        fs::write(out.join(format!("{name}.rs")), source)?;
    }
    if let (Ok(application), Some(cluster)) =
        (env::var("PICO_APPLICATION"), env::var_os("PICO_CLUSTER"))
    {
        ttp_medl::build(cluster)?;
        let modules = format!(
            "#[path = {application:?}] pub mod application;
            pub mod cluster {{ include!(concat!(env!(\"OUT_DIR\"), \"/cluster.rs\")); }}"
        );
        fs::write(out.join("application.rs"), modules)?;
        println!("cargo::rustc-cfg=own_application");
    }
    Ok(())
}

fn main() {
    for variable in [
        "PICO_CLUSTER",
        "PICO_NODE",
        "PICO_APPLICATION",
        "PICO_ANY_PHASES",
    ] {
        println!("cargo::rerun-if-env-changed={variable}");
    }
    println!("cargo::rustc-check-cfg=cfg(own_application)");
    if let Err(error) = build() {
        (error.to_string().lines()).for_each(|line| println!("cargo::error={line}"));
    }
}
