//! One TTP/C frame.

use std::io::{self, Write};

use serde_json::json;
use ttp_frame::{
    CState, Codec, Crc24, Flag, Frame, FrameKind, ModeRequest, Polynomial, Seed, Successor,
};
use ttp_sim::Protocol;

use super::{Arguments, bytes, required};
use crate::console::{self, HEADING};
use crate::outcome::{Failure, Outcome, Verdict, conclude};

pub(super) fn run(arguments: &Arguments, frame: &[u8]) -> Outcome {
    let seed = required(arguments.seed, "--seed", Protocol::TtpC)?;
    let seed = Seed::new(seed)
        .ok_or_else(|| Failure::input(format!("--seed: {seed:#x} has more than 24 bits")))?;
    let expected = arguments.c_state.as_deref().map(c_state).transpose()?;
    let frame = Frame::parse(frame).map_err(|error| Failure::input(format!("--hex: {error}")))?;
    let polynomial = if arguments.koopman {
        Polynomial::Koopman
    } else {
        Polynomial::Normal
    };
    let codec = Codec::with_crc(seed, Crc24::new(polynomial));
    let check = codec.check(&frame);
    let crc_ok = check
        .is_intact()
        .or(expected.map(|expected| check.matches(&expected)));
    let agrees = frame
        .c_state()
        .zip(expected)
        .map(|(carried, expected)| carried == expected);

    let printed = if arguments.json {
        let mut object = json!({
            "kind": frame.kind().name(), "crc_ok": crc_ok, "mode_request": frame.header().mode_request.get(),
            "data": hex::encode(frame.data()), "crc": frame.crc(),
        });
        if let Some(c_state) = frame.c_state() {
            object["c_state"] = json!({
                "time": c_state.time.get(), "dmc": c_state.dmc.map_or(0, Successor::number), "mode": c_state.mode.get(),
                "round_slot": c_state.round_slot.get(), "membership": Vec::from_iter(c_state.membership.iter().map(Flag::get)),
            });
            object["c_state_agrees"] = json!(agrees);
        }
        console::json(&object)
    } else {
        show(&frame, crc_ok, agrees)
    };
    conclude(
        printed,
        Verdict::clean_if(crc_ok != Some(false) && agrees != Some(false)),
    )
}

fn c_state(text: &str) -> Result<CState, Failure> {
    let bytes = bytes("--c-state", text)?;
    let wrong_length = |_| {
        Failure::input(format!(
            "--c-state: a C-state has {} bytes, not {}",
            CState::BYTES,
            bytes.len()
        ))
    };
    bytes
        .as_slice()
        .try_into()
        .map(CState::from_bytes)
        .map_err(wrong_length)
}

fn show(frame: &Frame<'_>, crc_ok: Option<bool>, agrees: Option<bool>) -> io::Result<()> {
    let out = &mut console::stdout();
    let title = match frame.kind() {
        FrameKind::N => "N-frame (implicit C-state)",
        FrameKind::I => "I-frame",
        FrameKind::ColdStart => "Cold start frame",
        FrameKind::X => "X-frame",
    };
    writeln!(out, "{HEADING}{title}{HEADING:#}")?;
    let request = match frame.header().mode_request {
        ModeRequest::NONE => "none".to_owned(),
        ModeRequest::CLEAR => "clear the pending change".to_owned(),
        request if request.successor().is_some() => format!("successor {}", request.get()),
        request => format!("{}, which is a mode violation", request.get()),
    };
    let mut rows = vec![("Mode request", request)];
    if let Some(c_state) = frame.c_state() {
        let flags: Vec<String> = c_state
            .membership
            .iter()
            .map(|flag| flag.get().to_string())
            .collect();
        rows.extend([
            ("Global time", c_state.time.get().to_string()),
            ("Mode", c_state.mode.get().to_string()),
            (
                "Pending change",
                c_state.dmc.map_or("none".to_owned(), |successor| {
                    format!("successor {}", successor.number())
                }),
            ),
            ("Round slot", c_state.round_slot.get().to_string()),
            ("Membership", flags.join(" ")),
        ]);
    }
    rows.extend(agrees.map(|agrees| {
        (
            "C-state",
            if agrees {
                "as expected"
            } else {
                "NOT the expected one"
            }
            .to_owned(),
        )
    }));
    rows.extend(
        frame
            .kind()
            .has_data()
            .then(|| ("Data", hex::encode(frame.data()))),
    );
    let verdict = match crc_ok {
        Some(true) => "right",
        Some(false) if frame.kind() == FrameKind::N => "WRONG, or the sender had another C-state",
        Some(false) => "WRONG",
        None => "not checked: it covers the C-state, so give --c-state",
    };
    rows.push(("CRC", format!("{:06x}, {verdict}", frame.crc())));
    console::figures(out, rows)
}
