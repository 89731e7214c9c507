//! From a message's bytes to values for people and for JSON.

use serde_json::json;
use ttp_a::data::{self, Analog, DataType, TimeStamp};
use ttp_medl::rodl::compile::Design;

use super::device::Device;
use crate::report::{Details, details};

/// `value` in the units of `range`, or else in per cent.
fn in_range(value: Analog, range: Option<[f64; 2]>) -> f64 {
    let [low, high] = range.unwrap_or([0.0, 100.0]);
    low + (high - low) * f64::from(value.in_256ths()) / f64::from(Analog::MAX.in_256ths())
}

/// `value` with two decimals, or with as many as tell a thousandth of its `range`.
pub(super) fn rounded(value: f64, range: Option<[f64; 2]>) -> String {
    let span = range.map_or(100.0, |[low, high]| high - low);
    format!("{value:.*}", ((3.0 - span.log10()).ceil() as usize).max(2))
}

/// What a message's bytes mean.
pub(super) fn decoded(design: &Design, message: usize, bytes: &[u8]) -> Details {
    let of = &design.messages()[message];
    let stamp = |time: TimeStamp| {
        vec![
            ("slot", json!(time.slot())),
            ("cell", json!(time.cell())),
            ("round_bit", json!(time.round_bit())),
        ]
    };
    let entries = data::check(of.data_type, bytes).and_then(|()| {
        Ok(match (of.data_type, bytes) {
            (DataType::ShortTime, &[a]) => stamp(TimeStamp::decode_short([a])?),
            (DataType::StandardTime, &[a, b]) => stamp(TimeStamp::decode_standard([a, b])?.value),
            (DataType::Text, _) => vec![("text", json!(data::decode_text(bytes)?))],
            (DataType::Digital, _) => vec![(
                "switches",
                json!(data::decode_digital(bytes)?.collect::<Vec<_>>()),
            )],
            (DataType::Unrestricted, _) => vec![(
                "confidence",
                json!(data::decode_unrestricted(bytes)?.confidence.class()),
            )],
            (data_type, _) if data_type.is_analog() => {
                let reading = Analog::decode(data_type, bytes)?;
                let confidence = (data_type == DataType::StandardAnalog)
                    .then(|| ("confidence", json!(reading.confidence.class())));
                [("value", json!(in_range(reading.value, of.range)))]
                    .into_iter()
                    .chain(confidence)
                    .collect()
            }
            _ => Vec::new(),
        })
    });
    let entries = entries.unwrap_or_else(|error| vec![("error", json!(error.to_string()))]);
    entries
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value))
        .collect()
}

/// A master's fused value, if it has one: its bytes, and its value and confidence.
pub(super) fn fused(master: &Device<'_>, fusion: usize) -> Option<([u8; 3], Details)> {
    let (design, mut bytes) = (master.design, [0; 3]);
    let handle = design.schedule(master.node).fusions().nth(fusion)?.handle();
    master
        .area
        .read(handle, &mut bytes)
        .ok()
        .filter(|reading| reading.status.is_correct())?;
    let reading = Analog::decode_fused(bytes).ok()?;
    let range = design.messages()[design.fusions()[fusion].inputs[0]].range;
    let value = ("value", json!(in_range(reading.value, range)));
    let confidence = ("confidence", json!(reading.confidence.class()));
    Some((bytes, details([value, confidence])))
}
