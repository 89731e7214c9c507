//! From a `[[message]]` table to its [`Layout`].

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::{Kind, Layout, Number, Signal, tidy};
use crate::{Diagnostic, FromValue, Table, Value};

pub(crate) const KEYS: [&str; 14] = [
    "name",
    "type",
    "bits",
    "start",
    "byte_order",
    "scale",
    "offset",
    "min",
    "max",
    "unit",
    "values",
    "initial",
    "description",
    "identifier",
];

/// Each type's kind, and its bits if it fixes them.
const TYPES: [(&str, (Kind, Option<usize>)); 16] = [
    ("unsigned", (Kind::Unsigned, None)),
    ("signed", (Kind::Signed, None)),
    ("bool", (Kind::Bool, Some(1))),
    ("boolean", (Kind::Bool, Some(1))),
    ("enum", (Kind::Unsigned, None)),
    ("enumerated", (Kind::Unsigned, None)),
    ("f32", (Kind::F32, Some(32))),
    ("f64", (Kind::F64, Some(64))),
    ("u8", (Kind::Unsigned, Some(8))),
    ("u16", (Kind::Unsigned, Some(16))),
    ("u32", (Kind::Unsigned, Some(32))),
    ("u64", (Kind::Unsigned, Some(64))),
    ("i8", (Kind::Signed, Some(8))),
    ("i16", (Kind::Signed, Some(16))),
    ("i32", (Kind::Signed, Some(32))),
    ("i64", (Kind::Signed, Some(64))),
];

const BYTE_ORDERS: [(&str, bool); 6] = [
    ("little", false),
    ("big", true),
    ("little-endian", false),
    ("big-endian", true),
    ("intel", false),
    ("motorola", true),
];

/// A limit may miss a step by this share of it, as 100 misses 255 × 0.392157.
const SLACK: f64 = 0.01;

impl FromValue for Number {
    fn from_value(value: &Value<'_>) -> Result<Self, Diagnostic> {
        (value.read().map(Self::Whole)).or_else(|_| value.read().map(Self::Real))
    }
}

impl Layout {
    /// Reads a message's `signal`, `bytes` and `description`. The protocol allows these `lengths`,
    /// and gives a message with neither signals nor `bytes` the `default`.
    ///
    /// # Errors
    ///
    /// If a signal is wrong, overlaps another or does not fit, or if the length is not known.
    pub fn read(
        table: &Table<'_>,
        lengths: RangeInclusive<usize>,
        default: Option<usize>,
    ) -> Result<Self, Diagnostic> {
        let given = table.get_within("bytes", lengths.clone())?;
        let room = given.unwrap_or(*lengths.end());
        let mut layout = Self::plain(*lengths.start());
        layout.description = table.get("description")?;
        let mut owners = BTreeMap::new();
        for entry in table.tables("signal", 8 * lengths.end())? {
            entry.allow(&KEYS)?;
            let number = layout.names.define_table(&entry)?;
            let name = layout.names.name(number);
            let signal = read_signal(&entry, name, layout.signals.last())?;
            let last = signal.positions().max().unwrap_or(0) / 8;
            if last >= room {
                let most = if given.is_some() { "" } else { "at most " };
                return Err(entry.place_of("start").error(format!(
                    "`{name}` needs {} bytes, and the message has {most}{room}",
                    last + 1
                )));
            }
            for at in signal.positions() {
                if let Some(other) = owners.insert(at, number) {
                    let other = layout.names.name(other);
                    let error = format!("`{name}` overlaps `{other}` in bit {at}");
                    return Err(entry.place_of("start").error(error).with_help(
                        "`start` is the lowest bit of a little-endian signal, and the highest of a big-endian one",
                    ));
                }
            }
            layout.bytes = layout.bytes.max(last + 1);
            layout.has_initial |= entry.value("initial").is_some();
            layout.signals.push(signal);
        }
        let implied = (!layout.signals.is_empty()).then_some(layout.bytes);
        layout.bytes = given.or(implied).or(default).ok_or_else(|| {
            let error = table.place().error("the key `bytes` is missing");
            error.with_help("give the message's length, or its signals in `signal`")
        })?;
        Ok(layout)
    }
}

/// The `start` that follows `previous`. The two byte orders fill a byte from opposite ends, so a
/// change of order begins a new byte.
fn start_after(previous: Option<&Signal>, big_endian: bool) -> usize {
    let flip = |big_endian| if big_endian { 7 } else { 0 };
    let next = previous.map_or(0, |previous| {
        let end = (previous.start ^ flip(previous.big_endian)) + previous.bits;
        match previous.big_endian == big_endian {
            true => end,
            false => end.next_multiple_of(8),
        }
    });
    next ^ flip(big_endian)
}

fn read_signal(
    table: &Table<'_>,
    name: &str,
    previous: Option<&Signal>,
) -> Result<Signal, Diagnostic> {
    let (kind, fixed) = (table.keyword("type", &TYPES)?).unwrap_or((Kind::Unsigned, None));
    let bits = match fixed {
        Some(bits) => table.get_within("bits", bits..=bits)?.unwrap_or(bits),
        None => table.need("bits")?.within(1..=64)?,
    };
    let misfits: &[&str] = match kind {
        Kind::Bool => &["scale", "offset", "min", "max", "values"],
        Kind::F32 | Kind::F64 => &["values"],
        _ => &[],
    };
    if let Some(misfit) = misfits.iter().find_map(|key| table.value(key)) {
        let error = format!(
            "a signal of type `{}` has no `{}`",
            kind.name(),
            misfit.key()
        );
        return Err(misfit.key_place().error(error));
    }
    // A flag has no byte order of its own, and follows its neighbour.
    let follows = bits == 1 && table.value("start").is_none();
    let inherited = follows && previous.is_some_and(|previous| previous.big_endian);
    let big_endian = (table.keyword("byte_order", &BYTE_ORDERS)?).unwrap_or(inherited);
    let start = table.get_within("start", 0..=usize::from(u16::MAX))?;
    let unit = table.value("unit").map(|unit| line(unit.text()?, &unit));
    let mut signal = Signal {
        name: name.to_owned(),
        kind,
        start: start.unwrap_or_else(|| start_after(previous, big_endian)),
        bits,
        big_endian,
        scale: table.get("scale")?.unwrap_or(1.0),
        offset: table.get("offset")?.unwrap_or(0.0),
        limits: [0.0; 2],
        range: [Number::Whole(0); 2],
        labels: BTreeMap::new(),
        initial: Number::Whole(0),
        unit: unit.transpose()?.filter(|unit| !unit.is_empty()),
        description: table.get("description")?,
    };
    if signal.scale == 0.0 {
        return Err(table.place_of("scale").error("`scale` cannot be 0"));
    }
    read_limits(table, &mut signal)?;
    read_labels(table, &mut signal)?;
    signal.initial = match table.value("initial") {
        None => signal.nearest(0.0),
        Some(value) => match (value.text(), kind) {
            (_, Kind::Bool) => Ok(Number::Whole(value.read::<bool>()?.into())),
            (Ok(label), _) if !signal.labels.is_empty() => signal.raw_named(label),
            _ => signal.raw_of(value.read()?),
        }
        .map_err(|error| error.at(value.place()))?,
    };
    Ok(signal)
}

/// A unit or a label, which the tools print as it is.
fn line(text: &str, value: &Value<'_>) -> Result<String, Diagnostic> {
    if text.contains(char::is_control) {
        return Err(value.error("a unit or a value's name cannot have control characters"));
    }
    Ok(text.to_owned())
}

fn read_limits(table: &Table<'_>, signal: &mut Signal) -> Result<(), Diagnostic> {
    signal.range = signal.capacity();
    let [one, other] = signal.range.map(|end| signal.value(end).real());
    if !(signal.kind.is_float() || one.is_finite() && other.is_finite()) {
        return Err(table.place_of("scale").error("`scale` is too large"));
    }
    // An end counts both as it is computed and as people write it.
    let ends = [one, other, tidy(one), tidy(other)].map(|end| end.clamp(f64::MIN, f64::MAX));
    let span = |pick: fn(f64, f64) -> f64| ends.into_iter().reduce(pick).unwrap_or(0.0);
    signal.limits = [span(f64::min), span(f64::max)];

    let whole = signal.clone();
    let ([least, most], [low, high]) = (&mut signal.limits, &mut signal.range);
    let (of_min, of_max) = if whole.scale > 0.0 {
        (low, high)
    } else {
        (high, low)
    };
    for (key, limit, end, inwards) in [("min", least, of_min, 1.0), ("max", most, of_max, -1.0)] {
        let Some(value) = table.value(key) else {
            continue;
        };
        let (number, bits) = (value.read::<Number>()?, whole.bits);
        *limit = number.real();
        *end = whole.raw_of(number).map_err(|error| {
            value.error(format!(
                "`{key}` does not fit into {bits} bits: {}",
                error.message()
            ))
        })?;
        // A limit between two steps allows only the one inside.
        let excess = (*limit - whole.value(*end).real()) * inwards / whole.scale.abs();
        if let (Number::Whole(raw), true) = (end, excess > SLACK) {
            *raw += (inwards * whole.scale.signum()) as i128;
        }
    }
    let ([least, most], [low, high]) = (signal.limits, signal.range);
    if least > most || low > high {
        let error = "no value of the signal lies between `min` and `max`";
        return Err(table.place_of("max").error(error));
    }
    // What was read from the message can be written back, even if it is that little outside.
    let [one, other] = signal
        .range
        .map(|end| whole.value(end).real().clamp(f64::MIN, f64::MAX));
    signal.limits = [least.min(one).min(other), most.max(one).max(other)];
    Ok(())
}

fn read_labels(table: &Table<'_>, signal: &mut Signal) -> Result<(), Diagnostic> {
    let [low, high] = signal.capacity();
    for entry in table.table("values")?.values() {
        let label = line(entry.key(), &entry)?;
        if label.trim().is_empty() || entry.items().is_empty() {
            return Err(entry.error("each of `values` has a name and a raw value"));
        }
        for item in entry.items() {
            let (raw, bits) = (item.read()?, signal.bits);
            if !(low..=high).contains(&Number::Whole(raw)) {
                return Err(item.error(format!(
                    "{raw} does not fit into {bits} bits, which hold {low} to {high}"
                )));
            }
            if let Some(other) = signal.labels.insert(raw, label.clone()) {
                return Err(item.error(format!("{raw} is already named `{other}`")));
            }
        }
    }
    Ok(())
}
