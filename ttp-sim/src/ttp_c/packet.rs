//! A frame in a capture or a datagram. It is in byte form, and noise is an empty packet.

use ttp_c::frame::Frame;

use crate::report::Details;
use crate::trace::Packet;

/// Its fields, by the dissector's names.
pub(super) fn fields(packet: &Packet<'_>) -> Details {
    let Ok(frame) = Frame::parse(packet.bytes) else {
        return Details::new();
    };
    let mut fields = Details::new();
    let mut add =
        |name: &str, value: serde_json::Value| fields.insert(format!("ttpc.{name}"), value);
    add("explicit", u8::from(frame.header().explicit).into());
    add("mode_request", frame.header().mode_request.get().into());
    if let Some(c_state) = frame.c_state() {
        add("time", c_state.time.get().into());
        add(
            "dmc",
            c_state.dmc.map_or(0, |successor| successor.number()).into(),
        );
        add("mode", c_state.mode.get().into());
        add("round_slot", c_state.round_slot.get().into());
        add("membership", hex::encode(&c_state.to_bytes()[4..]).into());
    }
    if !frame.data().is_empty() {
        add("data", hex::encode(frame.data()).into());
    }
    add("crc", frame.crc().into());
    fields
}
