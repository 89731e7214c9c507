//! Numbers with units. They are read exactly, with no floating point in between.

use std::fmt;
use std::ops::{Add, AddAssign, Div, Mul, Sub};
use std::str::FromStr;
use std::time::Duration;

use unicode_normalization::UnicodeNormalization;

use crate::{Diagnostic, FromValue, Value};

const SECOND: u64 = 1_000_000_000_000;
/// Two of the longest times can still be added.
const MAX_TIME: u64 = 100 * 86_400 * SECOND;

/// A kind of quantity: its units in lower case, in multiples of the least that it can hold.
struct Dimension {
    what: &'static str,
    example: &'static str,
    least: &'static str,
    most: (u64, &'static str),
    units: &'static [(&'static [&'static str], u64)],
}

const TIME: Dimension = Dimension {
    what: "a time",
    example: "\"2.5 ms\" (ns, us, ms, s, min, h or d)",
    least: "a picosecond",
    most: (MAX_TIME, "100 days"),
    units: &[
        (&["ps", "picosecond"], 1),
        (&["ns", "nsec", "nanosecond"], 1_000),
        (&["us", "μs", "usec", "μsec", "microsecond"], 1_000_000),
        (&["ms", "msec", "millisecond"], 1_000_000_000),
        (&["s", "sec", "second"], SECOND),
        (&["min", "minute"], 60 * SECOND),
        (&["h", "hour"], 3_600 * SECOND),
        (&["d", "day"], 86_400 * SECOND),
    ],
};

const BIT_RATE: Dimension = Dimension {
    what: "a bit rate",
    example: "\"5 Mbit/s\" (bit/s, kbit/s or Mbit/s)",
    least: "1 bit/s",
    most: (1_000_000_000, "1 Gbit/s"),
    units: &[
        (&["bit/s", "b/s", "bps", "baud", "bd"], 1),
        (&["kbit/s", "kb/s", "kbps", "kbaud", "kbd"], 1_000),
        (&["mbit/s", "mb/s", "mbps", "mbaud", "mbd"], 1_000_000),
        (&["gbit/s", "gb/s", "gbps"], 1_000_000_000),
    ],
};

const FREQUENCY: Dimension = Dimension {
    what: "a frequency",
    example: "\"72 MHz\" (Hz, kHz, MHz or GHz)",
    least: "1 Hz",
    most: (1_000_000_000_000, "1000 GHz"),
    units: &[
        (&["hz", "hertz"], 1),
        (&["khz", "kilohertz"], 1_000),
        (&["mhz", "megahertz"], 1_000_000),
        (&["ghz", "gigahertz"], 1_000_000_000),
    ],
};

const LENGTH: Dimension = Dimension {
    what: "a length",
    example: "\"12.5 m\" (mm, cm, m or km)",
    least: "a millimetre",
    most: (100_000_000, "100 km"),
    units: &[
        (&["mm"], 1),
        (&["cm"], 10),
        (&["m", "metre", "meter"], 1_000),
        (&["km"], 1_000_000),
    ],
};

impl Dimension {
    fn error(&self, message: String) -> Diagnostic {
        Diagnostic::new(message).with_help(format!("write it like {}", self.example))
    }

    /// The size of `unit`, which is all that follows the number in `text`.
    fn scale(&self, text: &str, unit: &str) -> Result<u64, Diagnostic> {
        let unit = unit.replace(char::is_whitespace, "");
        let plain = unit
            .to_lowercase()
            .replace("bits/", "bit/")
            .replace("/sec", "/s");
        // The plural is for words only, or `ms` would be metres.
        let singular = plain.strip_suffix('s').filter(|word| word.len() > 2);
        let spells = |name: &&str| *name == plain || Some(*name) == singular;
        let cause = match self.units.iter().find(|(names, _)| names.iter().any(spells)) {
            Some(_) if unit.contains("B/") => "may mean bytes or bits".to_owned(),
            Some(&(_, scale)) => return Ok(scale),
            None if unit.is_empty() => format!("lacks the unit of {}", self.what),
            None if unit.contains(|c: char| c.is_numeric()) => {
                "is not one plain number and a unit: use no exponent, and only `_` between thousands".to_owned()
            }
            None => format!("has `{unit}`, which is no unit of {}", self.what),
        };
        Err(self.error(format!("`{text}` {cause}")))
    }

    fn signed(&self, text: &str) -> Result<i64, Diagnostic> {
        // This folds the micro sign, no-break spaces and full-width forms. It would also turn an
        // exponent like the one in `10³` into a digit.
        let fold = |c: char| match c {
            '²' | '³' | '¹' | '⁰'..='₉' => Vec::from([c]),
            _ => c.nfkc().collect(),
        };
        let text: String = text.chars().flat_map(fold).collect();
        let text = text.trim();
        let negative = text.starts_with(['-', '−']);
        let unsigned = text.strip_prefix(['-', '−', '+']).unwrap_or(text);
        let unit = unsigned.trim_start_matches(|c: char| c.is_ascii_digit() || "._".contains(c));
        let number = unsigned
            .strip_suffix(unit)
            .unwrap_or_default()
            .replace('_', "");
        if unit.starts_with(',') {
            return Err(
                Diagnostic::new(format!("the comma in `{text}` is ambiguous"))
                    .with_help("write a decimal point, and `_` between thousands"),
            );
        }
        let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
        let Ok(digits) = format!("{whole}{fraction}").parse::<u128>() else {
            return Err(self.error(format!("`{text}` is not {}", self.what)));
        };
        let scale = self.scale(text, unit)?;
        let too_large = || Diagnostic::new(format!("`{text}` is more than {}", self.most.1));
        let scaled = digits
            .checked_mul(u128::from(scale))
            .ok_or_else(too_large)?;
        let divisor = 10_u128.checked_pow(fraction.len() as u32);
        let Some(divisor) = divisor.filter(|divisor| scaled % divisor == 0) else {
            return Err(Diagnostic::new(format!(
                "`{text}` is finer than {}",
                self.least
            )));
        };
        if scaled / divisor > u128::from(self.most.0) {
            return Err(too_large());
        }
        Ok((scaled / divisor) as i64 * if negative { -1 } else { 1 })
    }

    fn unsigned(&self, text: &str) -> Result<u64, Diagnostic> {
        u64::try_from(self.signed(text)?)
            .map_err(|_| Diagnostic::new(format!("`{text}` cannot be negative here")))
    }

    fn positive(&self, text: &str) -> Result<u64, Diagnostic> {
        Some(self.unsigned(text)?)
            .filter(|amount| *amount > 0)
            .ok_or_else(|| Diagnostic::new(format!("{} is at least {}", self.what, self.least)))
    }

    fn read<T: FromStr<Err = Diagnostic>>(&self, value: &Value<'_>) -> Result<T, Diagnostic> {
        let text = value.text().map_err(|_| {
            let help = format!("write it like {}", self.example);
            value
                .expected(&format!("{} with its unit", self.what))
                .with_help(help)
        })?;
        text.parse()
            .map_err(|error: Diagnostic| error.at(value.place()))
    }
}

/// Writes `amount` in the largest of `units`, which rise by thousands, that leaves a whole part.
/// It is exact unless the formatter has a precision, which then limits the decimals.
fn show(f: &mut fmt::Formatter<'_>, sign: &str, amount: u64, units: &[&str]) -> fmt::Result {
    let thousands = amount
        .checked_ilog(1000)
        .map_or(usize::MAX, |log| log as usize);
    let thousands = thousands.min(units.len() - 1);
    let places = 3 * thousands;
    let kept = f
        .precision()
        .map_or(places, |precision| precision.min(places));
    let dropped = 10_u64.pow((places - kept) as u32);
    let (amount, scale) = (
        amount.saturating_add(dropped / 2) / dropped,
        10_u64.pow(kept as u32),
    );
    let fraction = format!(".{:0kept$}", amount % scale);
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    let unit = units.get(thousands).unwrap_or(&"");
    let text = format!("{sign}{}{fraction} {unit}", amount / scale);
    write!(f, "{text:>0$}", f.width().unwrap_or(0))
}

const TIME_UNITS: [&str; 5] = ["ps", "ns", "us", "ms", "s"];

/// A length of true time, or a moment counted from the start of a run, in picoseconds.
///
/// Arithmetic saturates, at zero and at 213 days. `{}` is exact and can be read back; `{:.3}`
/// rounds to three decimals.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

impl Time {
    /// No time.
    pub const ZERO: Self = Self(0);
    /// Later than any run.
    pub const MAX: Self = Self(u64::MAX);

    /// That many picoseconds.
    pub const fn from_picos(picos: u64) -> Self {
        Self(picos)
    }

    /// That many nanoseconds.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos.saturating_mul(1_000))
    }

    /// That many microseconds.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros.saturating_mul(1_000_000))
    }

    /// That many milliseconds.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1_000_000_000))
    }

    /// That many seconds.
    pub const fn from_secs(secs: u64) -> Self {
        Self(secs.saturating_mul(SECOND))
    }

    /// The time in picoseconds.
    pub const fn picos(self) -> u64 {
        self.0
    }

    /// The time in whole nanoseconds, rounded down.
    pub const fn nanos(self) -> u64 {
        self.0 / 1_000
    }

    /// The time in seconds.
    pub const fn secs(self) -> f64 {
        self.0 as f64 / SECOND as f64
    }

    /// The time multiplied by `factor`, rounded to a picosecond.
    #[must_use]
    pub const fn scaled(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor + 0.5) as u64)
    }

    /// How much later this is than `other`; negative if it is earlier.
    pub const fn offset_from(self, other: Self) -> Offset {
        let distance = 0_i64.saturating_add_unsigned(self.0.abs_diff(other.0));
        Offset(if self.0 < other.0 {
            -distance
        } else {
            distance
        })
    }
}

/// Saturates at 213 days.
impl From<Duration> for Time {
    fn from(duration: Duration) -> Self {
        Self::from_nanos(u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX))
    }
}

/// Rounds down to a nanosecond.
impl From<Time> for Duration {
    fn from(time: Time) -> Self {
        Self::from_nanos(time.nanos())
    }
}

impl Add for Time {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Time {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Add<Offset> for Time {
    type Output = Self;
    #[inline]
    fn add(self, offset: Offset) -> Self {
        Self(self.0.saturating_add_signed(offset.0))
    }
}

impl Sub for Time {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Time {
    type Output = Self;
    #[inline]
    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Div<u64> for Time {
    type Output = Self;
    #[inline]
    fn div(self, divisor: u64) -> Self {
        self.0.checked_div(divisor).map_or(Self::MAX, Self)
    }
}

/// A difference between two times, in picoseconds.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Offset(i64);

impl Offset {
    /// No difference.
    pub const ZERO: Self = Self(0);

    /// That many picoseconds.
    pub const fn from_picos(picos: i64) -> Self {
        Self(picos)
    }

    /// The difference in picoseconds.
    pub const fn picos(self) -> i64 {
        self.0
    }

    /// The difference without its sign.
    pub const fn magnitude(self) -> Time {
        Time(self.0.unsigned_abs())
    }
}

/// Bits a second; never zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BitRate(u64);

impl BitRate {
    /// That many bits a second, and at least one.
    pub const fn from_bits_per_second(rate: u64) -> Self {
        Self(if rate == 0 { 1 } else { rate })
    }

    /// Bits a second.
    pub const fn bits_per_second(self) -> u64 {
        self.0
    }

    /// How long `bits` take, rounded up to a picosecond.
    pub const fn duration(self, bits: u64) -> Time {
        Time(bits.saturating_mul(SECOND).div_ceil(self.0))
    }
}

/// A length of cable.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Length(u64);

impl Length {
    /// The length in millimetres.
    pub const fn millimetres(self) -> u64 {
        self.0
    }
}

/// An oscillator's frequency.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Frequency(u64);

impl Frequency {
    /// That many cycles in a second.
    pub const fn from_hertz(hertz: u64) -> Self {
        Self(hertz)
    }

    /// Its cycles in a second.
    pub const fn hertz(self) -> u64 {
        self.0
    }
}

macro_rules! quantity {
    ($type:ident, $dimension:ident, $parse:ident, $units:expr) => {
        impl FromStr for $type {
            type Err = Diagnostic;
            fn from_str(text: &str) -> Result<Self, Diagnostic> {
                $dimension.$parse(text).map(Self)
            }
        }

        impl FromValue for $type {
            fn from_value(value: &Value<'_>) -> Result<Self, Diagnostic> {
                $dimension.read(value)
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let amount = i128::from(self.0);
                let sign = if amount < 0 { "-" } else { "" };
                show(f, sign, amount.unsigned_abs() as u64, &$units)
            }
        }

        impl fmt::Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    };
}
quantity!(Time, TIME, unsigned, TIME_UNITS);
quantity!(Offset, TIME, signed, TIME_UNITS);
quantity!(BitRate, BIT_RATE, positive, ["bit/s", "kbit/s", "Mbit/s"]);
quantity!(Frequency, FREQUENCY, positive, ["Hz", "kHz", "MHz"]);
quantity!(Length, LENGTH, unsigned, ["mm", "m"]);
