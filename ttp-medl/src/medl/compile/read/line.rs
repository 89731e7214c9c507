//! The keys that describe the signal on a channel.

use std::format;

use ttp_frame::line::{Code, LineCodec, Parity, StartOfFrame, StopBits};

use super::per_channel;
use crate::cluster::{Diagnostic, Table, Value};

/// The line codes, and the bit cells that the start-of-frame pattern takes.
pub(super) fn read_line(root: &Table<'_>) -> Result<(Option<[LineCodec; 2]>, u8), Diagnostic> {
    let (mut start, mut halves) = (StartOfFrame::DEFAULT, 8);
    if let Some(value) = root.value("start_of_frame") {
        let levels = value.text()?.replace([' ', '_'], "");
        halves = u8::try_from(levels.len()).unwrap_or(0);
        let bits = u32::from_str_radix(&levels, 2)
            .ok()
            .filter(|_| !levels.starts_with('+'));
        start = bits
            .and_then(|bits| StartOfFrame::new(bits, halves))
            .ok_or_else(|| {
                value
                    .error("a start-of-frame pattern is 1 to 32 levels of half a bit each")
                    .with_help("write it like \"0000 0101\"")
            })?;
    }
    let names = [
        ("mfm", Code::Mfm),
        ("manchester", Code::Manchester),
        ("uart", Code::Uart),
    ];
    let codes = root
        .value("line_code")
        .map(|value| per_channel(&value, |value: &Value<'_>| value.keyword(&names)))
        .transpose()?;
    match codes {
        Some([Code::Uart, Code::Uart]) => Ok((Some([read_uart(root)?; 2]), 0)),
        Some(codes) if codes.contains(&Code::Uart) => Err(root.place_of("line_code").error(
            "both channels are UARTs or neither is, since a frame must take as long on each",
        )),
        _ => {
            if let Some(value) = root.value("parity").or(root.value("stop_bits")) {
                let error = format!("`{}` is for `line_code = \"uart\"`", value.key());
                return Err(value.error(error));
            }
            let codecs = codes.map(|codes| codes.map(|code| LineCodec::new(code, start)));
            Ok((codecs, halves.div_ceil(2)))
        }
    }
}

fn read_uart(root: &Table<'_>) -> Result<LineCodec, Diagnostic> {
    if let Some(value) = root.value("start_of_frame") {
        return Err(
            value.error("a UART's frame has no pattern: it starts with its first start bit")
        );
    }
    let parities = [
        ("even", Parity::Even),
        ("odd", Parity::Odd),
        ("none", Parity::None),
    ];
    let stop_bits = match root.get_within("stop_bits", 1..=2)? {
        Some(2) => StopBits::Two,
        _ => StopBits::One,
    };
    let parity = root.keyword("parity", &parities)?;
    Ok(LineCodec::uart(parity.unwrap_or(Parity::Even), stop_bits))
}
