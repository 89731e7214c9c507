//! `ttp decode`.

mod capture;
mod gaps;
mod listing;
mod message;
mod order;
mod safe_time;
mod ttp_c;

use std::path::PathBuf;

use ttp_sim::Protocol;
use ttp_sim::station::parse_hex;

use crate::arguments::{ProtocolParser, cluster, number, up_to};
use crate::outcome::{Failure, Outcome};

/// Explain a capture, or one frame, telegram or message
#[derive(clap::Args)]
#[command(
    override_usage = "ttp decode <CAPTURE> --cluster <FILE> [OPTIONS]\n       ttp decode --hex <HEX> [OPTIONS]\n       \
    ttp decode --cluster <FILE> --message <NAME> --hex <HEX> [--json]",
    after_help = "Examples:\n  ttp decode run.pcapng --cluster cluster.toml --brief\n  \
    ttp decode --cluster cluster.toml --message cabin --hex b51c\n  \
    ttp decode --hex 0144cb0008000000000001000064f6b9 --seed 0x3c5fd7\n  \
    ttp decode --protocol safe-time --hex '31 06 81 6E 5E 07' --sender 8 --receiver 1 --sap 9 --sequence 0x60344931"
)]
pub(crate) struct Arguments {
    /// A pcapng or pcap file, or - for standard input
    #[arg(requires = "cluster", conflicts_with_all = ["hex", "protocol", "seed", "c_state", "koopman", "sender", "receiver", "sap", "sequence"])]
    capture: Option<PathBuf>,
    /// The cluster file of the captured bus, or of the message
    #[arg(long, value_name = "FILE")]
    cluster: Option<PathBuf>,
    /// Take --hex as this message of the cluster, and show its signals
    #[arg(long, value_name = "NAME", requires_all = ["cluster", "hex"], conflicts_with_all = ["capture", "protocol", "seed", "c_state", "koopman", "sender", "receiver", "sap", "sequence"])]
    message: Option<String>,
    /// List only a capture's problems and changes, not its good frames
    #[arg(long, conflicts_with = "hex")]
    brief: bool,
    /// List each packet's fields too, by their names in Wireshark
    #[arg(long, conflicts_with = "hex")]
    fields: bool,
    /// The bytes of one frame or message; spaces, colons and 0x may come between them
    #[arg(long, required_unless_present = "capture")]
    hex: Option<String>,
    /// The frame's protocol; TTP/A needs a capture [default: ttp-c]
    #[arg(long, value_parser = ProtocolParser)]
    protocol: Option<Protocol>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// The channel's CRC seed, as `ttp check` shows it
    #[arg(long, value_name = "N", value_parser = number::<u32>, help_heading = "TTP/C")]
    seed: Option<u32>,
    /// The 12 bytes of the receiver's C-state; an N-frame cannot be checked without them
    #[arg(long, value_name = "HEX", help_heading = "TTP/C")]
    c_state: Option<String>,
    /// Read the CRC polynomial in Koopman's notation
    #[arg(long, help_heading = "TTP/C")]
    koopman: bool,
    /// The sender's bus address
    #[arg(long, value_name = "N", value_parser = up_to::<126>, help_heading = "Safe Time")]
    sender: Option<u8>,
    /// The receiver's bus address; 127 is multicast
    #[arg(long, value_name = "N", value_parser = up_to::<127>, help_heading = "Safe Time")]
    receiver: Option<u8>,
    /// The service access point
    #[arg(long, value_name = "N", value_parser = up_to::<63>, help_heading = "Safe Time")]
    sap: Option<u8>,
    /// The full 32-bit sequence number, which a point-to-point CRC covers
    #[arg(long, value_name = "N", value_parser = number::<u32>, help_heading = "Safe Time")]
    sequence: Option<u32>,
}

fn bytes(flag: &str, text: &str) -> Result<Vec<u8>, Failure> {
    let bytes = parse_hex(text).map_err(|cause| Failure::input(format!("{flag}: {cause}")))?;
    if bytes.is_empty() {
        Err(Failure::input(format!("{flag}: there are no bytes")))
    } else {
        Ok(bytes)
    }
}

fn required<T>(value: Option<T>, flag: &str, protocol: Protocol) -> Result<T, Failure> {
    value.ok_or_else(|| {
        Failure::input(format!(
            "{flag} is needed for {protocol}: the CRC covers it"
        ))
    })
}

pub(crate) fn run(arguments: &Arguments) -> Outcome {
    if let Some((path, file)) = arguments.capture.as_ref().zip(arguments.cluster.as_ref()) {
        return capture::run(path, &*cluster(file)?, arguments);
    }
    if let Some(file) = &arguments.cluster {
        let unnamed = || Failure::input("--hex with --cluster needs --message");
        let name = arguments.message.as_ref().ok_or_else(unnamed)?;
        let data = bytes("--hex", arguments.hex.as_deref().unwrap_or_default())?;
        return message::run(&*cluster(file)?, name, &data, arguments.json);
    }
    let protocol = arguments.protocol.unwrap_or(Protocol::TtpC);
    let flags = [
        ("--seed", arguments.seed.is_some(), Protocol::TtpC),
        ("--c-state", arguments.c_state.is_some(), Protocol::TtpC),
        ("--koopman", arguments.koopman, Protocol::TtpC),
        ("--sender", arguments.sender.is_some(), Protocol::SafeTime),
        (
            "--receiver",
            arguments.receiver.is_some(),
            Protocol::SafeTime,
        ),
        ("--sap", arguments.sap.is_some(), Protocol::SafeTime),
        (
            "--sequence",
            arguments.sequence.is_some(),
            Protocol::SafeTime,
        ),
    ];
    if let Some((flag, _, owner)) = flags
        .iter()
        .find(|(_, given, owner)| *given && *owner != protocol)
    {
        return Err(Failure::input(format!("{flag} is for --protocol {owner}")));
    }
    let frame = bytes("--hex", arguments.hex.as_deref().unwrap_or_default())?;
    match protocol {
        Protocol::TtpC => ttp_c::run(arguments, &frame),
        Protocol::SafeTime => safe_time::run(arguments, &frame),
        _ => Err(Failure::input(format!(
            "a {protocol} byte means nothing without its round: decode a capture, with --cluster"
        ))),
    }
}
