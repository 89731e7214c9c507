//! One signal as an inline table. The cluster file's own reader judges what it can keep.

use std::collections::BTreeMap;

use can_dbc::{ByteOrder, NumericValue, ValueType};
use ttp_sim::ClusterFile;
use ttp_sim::signals::{Layout, Number, Signal};

use super::dbc::Facts;
use super::messages::MAX_BYTES;
use super::{Notes, one_line, quoted};

pub(super) const START_VALUE: &str = "GenSigStartValue";

/// A signal's keys, and what the reader makes of them.
#[derive(Clone)]
pub(super) struct Entry {
    pub(super) keys: String,
    pub(super) signal: Signal,
}

impl Entry {
    fn read(keys: String) -> Result<Self, String> {
        let text = format!("protocol = 'ttp-c'\nsignal = [{{ {keys} }}]");
        let layout = ClusterFile::parse("", &text)
            .and_then(|file| Layout::read(&file.root(), 1..=MAX_BYTES, None));
        let signal = layout
            .map_err(|error| error.message().to_owned())?
            .signals()[0]
            .clone();
        Ok(Self { keys, signal })
    }

    fn with(&self, keys: &str) -> Result<Self, String> {
        Self::read(format!("{}, {keys}", self.keys))
    }

    /// The same signal, with the raw value `raw` at first. One without that is left as it is.
    pub(super) fn starting_at(&self, raw: Number) -> Result<Self, String> {
        let initial = self
            .signal
            .label(raw)
            .filter(|label| self.signal.raw_named(label) == Ok(raw));
        let initial = initial.map_or_else(|| literal(self.signal.value(raw)), quoted);
        self.with(&format!("initial = {initial}"))
    }

    /// `path` names it in the notes. A multiplexer gets its initial value later.
    pub(super) fn new(
        of: &can_dbc::Signal,
        name: &str,
        path: &str,
        facts: &Facts,
        notes: &mut Notes,
    ) -> Option<Self> {
        let mut keys = format!(
            "name = {}, start = {}, bits = {}",
            quoted(name),
            of.start_bit,
            of.size
        );
        let signed = (of.value_type == ValueType::Signed).then_some("signed");
        keys.extend(
            facts
                .float
                .or(signed)
                .map(|kind| format!(", type = \"{kind}\"")),
        );
        keys.extend((of.byte_order == ByteOrder::BigEndian).then_some(", byte_order = \"big\""));
        if of.factor == 0.0 {
            notes.add("a factor of 0 is taken as 1", path);
        } else if of.factor != 1.0 {
            keys += &format!(", scale = {:?}", of.factor);
        }
        keys.extend((of.offset != 0.0).then(|| format!(", offset = {:?}", of.offset)));
        let unit = one_line(&of.unit.replace("\\\"", "\""));
        keys.extend((!unit.is_empty()).then(|| format!(", unit = {}", quoted(&unit))));
        let read = Self::read(keys);
        let mut entry = read
            .map_err(|why| notes.add("signals left out", format_args!("{path} ({why})")))
            .ok()?;

        let mut labels: Vec<(String, Vec<i64>)> = Vec::new();
        let by_raw = BTreeMap::from_iter(
            facts
                .labels
                .iter()
                .map(|label| (label.id, &label.description)),
        );
        for (raw, label) in by_raw {
            let [low, high] = entry.signal.range;
            let fits =
                !entry.signal.kind.is_float() && (low..=high).contains(&Number::Whole(raw.into()));
            let label = one_line(&label.replace("\\\"", "\""));
            match labels.iter_mut().find(|(known, _)| *known == label) {
                _ if !fits || label.is_empty() => notes.add(
                    "value names left out, as they are empty, do not fit or belong to a float",
                    format_args!("{path} = {raw}"),
                ),
                Some((_, raws)) => raws.push(raw),
                None => labels.push((label, vec![raw])),
            }
        }
        let values = labels.iter().map(|(label, raws)| match raws[..] {
            [raw] => format!("{} = {raw}", quoted(label)),
            _ => format!("{} = {raws:?}", quoted(label)),
        });

        // [0|0] stands for no limits.
        let limits = [of.min, of.max].map(number);
        for (key, limit) in ["min", "max"]
            .into_iter()
            .zip(limits)
            .filter(|_| limits.map(Number::real) != [0.0; 2])
        {
            match entry.with(&format!("{key} = {}", literal(limit))) {
                Ok(limited) if limited.signal.range != entry.signal.range => entry = limited,
                Ok(_) => {}
                Err(_) => notes.add(
                    "limits left out, as the bits cannot hold them",
                    format_args!("{path} ({key} {limit})"),
                ),
            }
        }
        let values = (!labels.is_empty())
            .then(|| format!("values = {{ {} }}", Vec::from_iter(values).join(", ")));
        let description = facts
            .comment
            .as_ref()
            .map(|text| format!("description = {}", quoted(text)));
        for keys in values.into_iter().chain(description) {
            match entry.with(&keys) {
                Ok(longer) => entry = longer,
                Err(why) => notes.add("texts left out", format_args!("{path} ({why})")),
            }
        }
        Some(entry)
    }

    /// With the start value in `facts`, if there is one and it is allowed.
    pub(super) fn started(self, path: &str, facts: &Facts, notes: &mut Notes) -> Self {
        let Some(digits) = facts.number(START_VALUE) else {
            return self;
        };
        let raw = digits
            .parse()
            .map(Number::Whole)
            .or(digits.parse().map(Number::Real));
        raw.ok()
            .and_then(|raw| self.starting_at(raw).ok())
            .unwrap_or_else(|| {
                notes.add(
                    "start values left out, as they are out of range",
                    format_args!("{path} ({digits})"),
                );
                self
            })
    }
}

fn number(value: NumericValue) -> Number {
    match value {
        NumericValue::Uint(whole) => Number::Whole(whole.into()),
        NumericValue::Int(whole) => Number::Whole(whole.into()),
        NumericValue::Double(real) => Number::Real(real),
    }
}

fn literal(number: Number) -> String {
    match number {
        Number::Whole(whole) => whole.to_string(),
        Number::Real(real) => format!("{real:?}"),
    }
}
