//! The signals of a message: their places in its bytes, and what their values mean.
//!
//! Bit n of a message is bit n % 8 of its byte n / 8, and bit 0 of a byte is the least significant.
//!
//! ```
//! use ttp_cluster::{ClusterFile, signal::{Layout, Number}};
//!
//! let file = ClusterFile::parse("cabin.toml", r#"
//!     protocol = "ttp-c"
//!     signal = [{ name = "pressure", bits = 12, scale = 0.25, offset = 200, unit = "hPa" }]
//! "#)?;
//! let layout = Layout::read(&file.root(), 1..=240, None)?;
//! let pressure = &layout.signals()[0];
//! let raw = pressure.raw(&[0xB5, 0x0C]);
//! assert_eq!((layout.bytes(), raw), (2, Number::Whole(3253)));
//! assert_eq!(pressure.text(raw), "1013.25 hPa");
//! # Ok::<(), ttp_cluster::Diagnostic>(())
//! ```

pub(crate) mod read;

use std::collections::BTreeMap;
use std::fmt;

use crate::{Diagnostic, Names};

/// A raw or a physical value. Whole numbers stay exact, which 64 bits would not as `f64`.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Number {
    /// An integer.
    Whole(i128),
    /// Any other.
    Real(f64),
}

impl Number {
    /// The nearest `f64`.
    pub fn real(self) -> f64 {
        match self {
            Self::Whole(whole) => whole as f64,
            Self::Real(real) => real,
        }
    }
}

/// Fifteen digits, so that 3 × 0.1 reads as 0.3.
impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Whole(whole) => write!(f, "{whole}"),
            Self::Real(real) => match tidy(real) {
                real if real == 0.0 || (1e-6..1e15).contains(&real.abs()) => write!(f, "{real}"),
                real => write!(f, "{real:e}"),
            },
        }
    }
}

fn tidy(real: f64) -> f64 {
    let rounded = format!("{real:.14e}").parse().ok();
    rounded
        .filter(|near: &f64| near.is_finite())
        .unwrap_or(real)
}

/// How a signal's bits are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// An integer from 0 up.
    Unsigned,
    /// An integer in two's complement.
    Signed,
    /// One bit.
    Bool,
    /// IEEE 754, 32 bits.
    F32,
    /// IEEE 754, 64 bits.
    F64,
}

impl Kind {
    /// Its name in a cluster file.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Unsigned => "unsigned",
            Self::Signed => "signed",
            Self::Bool => "bool",
            Self::F32 => "f32",
            Self::F64 => "f64",
        }
    }

    /// Whether it is `f32` or `f64`.
    pub const fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }
}

/// One signal.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Signal {
    /// Its name.
    pub name: String,
    /// How its bits are read.
    pub kind: Kind,
    /// Its least significant bit, or if it is big-endian its most significant.
    pub start: usize,
    /// How many bits it has, from 1 to 64.
    pub bits: usize,
    /// Whether its high byte comes first.
    pub big_endian: bool,
    /// The physical value is raw × `scale` + `offset`.
    pub scale: f64,
    /// See `scale`.
    pub offset: f64,
    /// The lowest and the highest physical value.
    pub limits: [f64; 2],
    /// The lowest and the highest raw value.
    pub range: [Number; 2],
    /// The raw values that have names. Several may share one.
    pub labels: BTreeMap<i128, String>,
    /// The raw value before a host sets one.
    pub initial: Number,
    /// The physical value's unit.
    pub unit: Option<String>,
    /// What the file says of it.
    pub description: Option<String>,
}

impl Signal {
    /// The message's bits that it takes, from its least significant up.
    pub fn positions(&self) -> impl DoubleEndedIterator<Item = usize> + use<> {
        let (start, bits, big_endian) = (self.start, self.bits, self.big_endian);
        (0..bits).map(move |bit| match big_endian {
            true => ((start ^ 7) + bits - 1 - bit) ^ 7,
            false => start + bit,
        })
    }

    /// Whether physical and raw values differ.
    pub fn is_scaled(&self) -> bool {
        (self.scale, self.offset) != (1.0, 0.0)
    }

    /// Whether `min` or `max` rule out some of what its bits can hold.
    pub fn is_limited(&self) -> bool {
        self.range != self.capacity()
    }

    /// Whether it stands for one of its labels, and is no quantity with a few special values.
    pub fn is_enumerated(&self) -> bool {
        let covered = match self.range {
            [Number::Whole(low), Number::Whole(high)] if self.is_limited() => {
                self.labels.range(low..=high).count() as i128 > high - low
            }
            _ => true,
        };
        covered && !self.labels.is_empty() && !self.is_scaled() && self.unit.is_none()
    }

    /// The lowest and the highest raw value that its bits can hold.
    fn capacity(&self) -> [Number; 2] {
        let half = 1_i128 << (self.bits - 1);
        match self.kind {
            Kind::Unsigned | Kind::Bool => [0, 2 * half - 1].map(Number::Whole),
            Kind::Signed => [-half, half - 1].map(Number::Whole),
            Kind::F32 => [f32::MIN, f32::MAX].map(|end| Number::Real(end.into())),
            Kind::F64 => [f64::MIN, f64::MAX].map(Number::Real),
        }
    }

    /// Its raw value in a message. Bits beyond `bytes` read as 0.
    pub fn raw(&self, bytes: &[u8]) -> Number {
        let bit = |at: usize| bytes.get(at / 8).map_or(0, |byte| byte >> (at % 8) & 1);
        let bits = (self.positions().rev()).fold(0, |bits, at| bits << 1 | u64::from(bit(at)));
        match self.kind {
            Kind::Signed if bits >> (self.bits - 1) == 1 => {
                Number::Whole(i128::from(bits) - (1 << self.bits))
            }
            Kind::F32 => Number::Real(f32::from_bits(bits as u32).into()),
            Kind::F64 => Number::Real(f64::from_bits(bits)),
            _ => Number::Whole(bits.into()),
        }
    }

    /// Writes a raw value into a message, without a look at the range.
    pub fn write(&self, bytes: &mut [u8], raw: Number) {
        let bits = match (self.kind, raw) {
            (Kind::F32, _) => (raw.real() as f32).to_bits().into(),
            (Kind::F64, _) => raw.real().to_bits(),
            (_, Number::Whole(whole)) => whole as u64,
            (_, Number::Real(real)) => real as i128 as u64,
        };
        for (bit, at) in self.positions().enumerate() {
            if let Some(byte) = bytes.get_mut(at / 8) {
                *byte = *byte & !(1 << (at % 8)) | ((bits >> bit) as u8 & 1) << (at % 8);
            }
        }
    }

    /// The physical value that `raw` stands for.
    pub fn value(&self, raw: Number) -> Number {
        match self.is_scaled() {
            true => Number::Real(raw.real() * self.scale + self.offset),
            false => raw,
        }
    }

    /// The name of `raw`.
    pub fn label(&self, raw: Number) -> Option<&str> {
        let Number::Whole(whole) = raw else {
            return None;
        };
        self.labels.get(&whole).map(String::as_str)
    }

    /// Whether `raw` is within `min` and `max`.
    pub fn allows(&self, raw: Number) -> bool {
        let [low, high] = self.range;
        !self.is_limited() || (low..=high).contains(&raw)
    }

    /// The raw value that is nearest to the physical `value`.
    ///
    /// # Errors
    ///
    /// If `value` is outside the limits.
    pub fn raw_of(&self, value: Number) -> Result<Number, Diagnostic> {
        let ([least, most], [low, high]) = (self.limits, self.range);
        let exact = (value.real() - self.offset) / self.scale;
        let raw = match value {
            Number::Whole(_) if !self.is_scaled() && !self.kind.is_float() => {
                Some(value).filter(|raw| (low..=high).contains(raw))
            }
            _ if (least..=most).contains(&value.real()) => Some(self.nearest(exact)),
            _ => None,
        };
        raw.ok_or_else(|| {
            let (name, [least, most]) = (&self.name, self.shown_limits());
            Diagnostic::new(format!("`{name}` is from {least} to {most}, not {value}"))
        })
    }

    /// The lowest raw value with the name `label`.
    ///
    /// # Errors
    ///
    /// If there is none, with a suggestion.
    pub fn raw_named(&self, label: &str) -> Result<Number, Diagnostic> {
        let found = self.labels.iter().find(|(_, known)| *known == label);
        found.map(|(raw, _)| Number::Whole(*raw)).ok_or_else(|| {
            Diagnostic::new(format!("`{}` has no value named `{label}`", self.name))
                .suggesting(label, self.labels.values().map(String::as_str))
        })
    }

    /// The raw value in the range that is nearest to `raw`.
    pub fn nearest(&self, raw: f64) -> Number {
        let raw = match self.kind {
            Kind::F32 => Number::Real((raw as f32).into()),
            Kind::F64 => Number::Real(raw),
            _ => Number::Whole(raw.round() as i128),
        };
        match self.range {
            [low, _] if raw < low => low,
            [_, high] if raw > high => high,
            _ => raw,
        }
    }

    /// The limits, exact for an integer without a scale.
    pub fn shown_limits(&self) -> [Number; 2] {
        match self.is_scaled() || self.kind.is_float() {
            true => self.limits.map(Number::Real),
            false => self.range,
        }
    }

    /// `raw` for people: its label, or its physical value with the unit.
    pub fn text(&self, raw: Number) -> String {
        let mut text = match (self.label(raw), self.kind) {
            (Some(label), _) => return label.to_owned(),
            (_, Kind::Bool) => (raw == Number::Whole(1)).to_string(),
            (_, Kind::F32) => {
                let digits = format!("{:e}", self.value(raw).real() as f32).parse().ok();
                let digits = digits.filter(|real: &f64| real.is_finite());
                digits.map_or(self.value(raw), Number::Real).to_string()
            }
            _ => self.value(raw).to_string(),
        };
        text.extend(self.unit.iter().map(|unit| format!(" {unit}")));
        text.extend((!self.allows(raw)).then_some(" (out of range)"));
        text
    }
}

/// A message's length and its signals, of which it may have none.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    bytes: usize,
    names: Names,
    signals: Vec<Signal>,
    has_initial: bool,
    description: Option<String>,
}

impl Layout {
    /// A message of `bytes` bytes without signals.
    pub const fn plain(bytes: usize) -> Self {
        Self {
            bytes,
            names: Names::new("signal"),
            signals: Vec::new(),
            has_initial: false,
            description: None,
        }
    }

    /// Its length.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Its signals, in the order of the file.
    pub fn signals(&self) -> &[Signal] {
        &self.signals
    }

    /// Its signals' names.
    pub fn names(&self) -> &Names {
        &self.names
    }

    /// What the file says of the message.
    pub fn description(&self) -> Option<&str> {
        self.description.as_deref()
    }

    /// Whether the file gives any of its signals an `initial` value.
    pub fn has_initial(&self) -> bool {
        self.has_initial
    }

    /// The message with every signal at its initial value, and the other bits 0.
    pub fn initial(&self) -> Vec<u8> {
        let mut bytes = vec![0; self.bytes];
        for signal in &self.signals {
            signal.write(&mut bytes, signal.initial);
        }
        bytes
    }

    /// All that a sender and a receiver must agree on to mean the same. It is empty without
    /// signals. Seeds are derived from it, so its form is part of the format.
    pub fn fingerprint(&self) -> Vec<u8> {
        let mut signals: Vec<&Signal> = self.signals.iter().collect();
        signals.sort_by_key(|signal| signal.start);
        let mut bytes = Vec::new();
        for signal in signals {
            bytes.extend(
                [&signal.name, "\0", signal.kind.name(), "\0"]
                    .concat()
                    .bytes(),
            );
            bytes.extend(signal.positions().flat_map(|at| (at as u16).to_le_bytes()));
            bytes.extend([signal.scale, signal.offset].map(f64::to_le_bytes).concat());
            for (raw, label) in &signal.labels {
                bytes.extend(label.bytes().chain([0]).chain(raw.to_le_bytes()));
            }
        }
        bytes
    }
}
