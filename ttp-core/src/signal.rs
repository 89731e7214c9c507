//! What the message types and the typed handles of generated code are made of.
//!
//! Bit n of a message is bit n % 8 of its byte n / 8, and bit 0 of a byte is the least significant.
//! Only [`Signal::value`] and [`Signal::set_value`] use floating point.
//!
//! ```
//! use ttp_core::signal::{OutOfRange, Signal};
//!
//! const PRESSURE: Signal<u16> = Signal::little_endian(4, 12, [0, 4095]).scaled(0.25, 200.0, [200.0, 1223.75]);
//! let mut bytes = [0; 2];
//! PRESSURE.set_value(&mut bytes, 1013.25)?;
//! assert_eq!((bytes, PRESSURE.raw(&bytes)), ([0x50, 0xCB], 3253));
//! assert_eq!(PRESSURE.set_value(&mut bytes, 1224.0), Err(OutOfRange));
//! # Ok::<(), OutOfRange>(())
//! ```

use core::fmt;
use core::marker::PhantomData;

/// A value is outside its signal's range, or has no name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct OutOfRange;

impl fmt::Display for OutOfRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the value is outside the signal's range")
    }
}

impl core::error::Error for OutOfRange {}

/// The content of a message: a generated type, or an array for a message without signals.
pub trait Payload: Copy + AsRef<[u8]> + AsMut<[u8]> {
    /// Every signal at its initial value.
    const INITIAL: Self;
}

impl<const N: usize> Payload for [u8; N] {
    const INITIAL: Self = [0; N];
}

/// A message `M` that this node sends. `A` is its handle, port or channel.
#[derive(Clone, Copy, Debug)]
pub struct Outgoing<M, A>(A, PhantomData<M>);

impl<M: Payload, A: Copy> Outgoing<M, A> {
    /// The message at `address`.
    pub const fn new(address: A) -> Self {
        Self(address, PhantomData)
    }

    /// Where `message` goes, and its bytes.
    pub fn encode(self, message: &M) -> (A, &[u8]) {
        (self.0, message.as_ref())
    }
}

/// A message `M` that this node receives. `A` is its handle, port or channel.
#[derive(Clone, Copy, Debug)]
pub struct Incoming<M, A>(A, PhantomData<M>);

impl<M: Payload, A: Copy + PartialEq> Incoming<M, A> {
    /// The message at `address`.
    pub const fn new(address: A) -> Self {
        Self(address, PhantomData)
    }

    /// Where it arrives.
    pub const fn address(self) -> A {
        self.0
    }

    /// The message, if `bytes` came on its `address` and have its length.
    pub fn decode(self, address: A, bytes: &[u8]) -> Option<M> {
        let mut message = M::INITIAL;
        let own = message.as_mut();
        let fits = address == self.0 && own.len() == bytes.len();
        own.iter_mut().zip(bytes).for_each(|(to, from)| *to = *from);
        fits.then_some(message)
    }
}

mod sealed {
    pub trait Raw: Copy + PartialOrd {
        fn of_bits(bits: u64, width: u8) -> Self;
        fn bits(self) -> u64;
        fn nearest(value: f64) -> Self;
        fn real(self) -> f64;
    }
}

/// The type of a raw value: an integer of up to 64 bits, `f32` or `f64`.
pub trait Raw: sealed::Raw {}

macro_rules! raw {
    ($($type:ty),*: |$bits:ident, $width:pat_param| $read:expr, |$own:ident| $write:expr, $round:expr) => {$(
        impl Raw for $type {}
        impl sealed::Raw for $type {
            #[inline]
            fn of_bits($bits: u64, $width: u8) -> Self {
                $read as Self
            }
            #[inline]
            fn bits(self) -> u64 {
                let $own = self;
                $write as u64
            }
            #[inline]
            fn nearest(value: f64) -> Self {
                $round(value) as Self
            }
            #[inline]
            fn real(self) -> f64 {
                self as f64
            }
        }
    )*};
}
raw!(u8, u16, u32, u64: |bits, _| bits, |raw| raw, round);
raw!(i8, i16, i32, i64: |bits, width| extend_sign(bits, width), |raw| raw, round);
raw!(f32: |bits, _| f32::from_bits(bits as u32), |raw| raw.to_bits(), f64::from);
raw!(f64: |bits, _| f64::from_bits(bits), |raw| raw.to_bits(), f64::from);

#[inline]
fn extend_sign(bits: u64, width: u8) -> i64 {
    let spare = 64_u32.wrapping_sub(width.into());
    bits.cast_signed().wrapping_shl(spare).wrapping_shr(spare)
}

/// Halves go away from zero. `core` has no `f64::round`.
#[inline]
fn round(value: f64) -> f64 {
    // From 2^52 on there are no fractions.
    if value.abs() >= (1_u64 << 52) as f64 {
        return value;
    }
    let whole = value as i64;
    (whole + (2.0 * (value - whole as f64)) as i64) as f64
}

/// One signal's place, range and scale. Bits beyond the given bytes read as 0 and are not written.
#[derive(Clone, Copy, Debug)]
pub struct Signal<T> {
    /// The first bit, counted from the high end of each byte if the signal is big-endian.
    first: u16,
    bits: u8,
    big_endian: bool,
    range: [T; 2],
    scale: f64,
    offset: f64,
    limits: [f64; 2],
}

impl<T: Raw> Signal<T> {
    /// A signal whose least significant bit is `start`, with raw values within `range`.
    pub const fn little_endian(start: u16, bits: u8, range: [T; 2]) -> Self {
        Self {
            first: start,
            bits,
            big_endian: false,
            range,
            scale: 1.0,
            offset: 0.0,
            limits: [f64::MIN, f64::MAX],
        }
    }

    /// A signal whose most significant bit is `start`, with raw values within `range`.
    pub const fn big_endian(start: u16, bits: u8, range: [T; 2]) -> Self {
        Self {
            big_endian: true,
            ..Self::little_endian(start ^ 7, bits, range)
        }
    }

    /// The same signal with the physical value raw × `scale` + `offset`, which is within `limits`.
    #[must_use]
    pub const fn scaled(self, scale: f64, offset: f64, limits: [f64; 2]) -> Self {
        Self {
            scale,
            offset,
            limits,
            ..self
        }
    }

    /// For each byte that it touches: the index, the mask, and the shifts in the byte and the value.
    #[inline]
    fn pieces(&self) -> impl Iterator<Item = (usize, u8, u32, u32)> {
        let (first, end) = (
            self.first.into(),
            u32::from(self.first) + u32::from(self.bits),
        );
        (first / 8..end.div_ceil(8)).map(move |byte| {
            let (from, to) = (u32::max(first, 8 * byte), end.min(8 * byte + 8));
            let (in_byte, in_value) = if self.big_endian {
                (8 * byte + 8 - to, end - to)
            } else {
                (from - 8 * byte, from - first)
            };
            let mask = ((1_u32 << (to - from)) - 1) << in_byte;
            (byte as usize, mask as u8, in_byte, in_value)
        })
    }

    /// The raw value, whatever it is.
    #[inline]
    pub fn raw(&self, bytes: &[u8]) -> T {
        let bits = self
            .pieces()
            .fold(0, |bits, (at, mask, in_byte, in_value)| {
                let piece = u64::from(bytes.get(at).unwrap_or(&0) & mask) >> in_byte;
                bits | piece.wrapping_shl(in_value)
            });
        T::of_bits(bits, self.bits)
    }

    /// Writes as many low bits of `raw` as the signal has, without a look at its range.
    #[inline]
    pub fn overwrite(&self, bytes: &mut [u8], raw: T) {
        for (at, mask, in_byte, in_value) in self.pieces() {
            if let Some(byte) = bytes.get_mut(at) {
                *byte = *byte & !mask | (raw.bits().wrapping_shr(in_value) << in_byte) as u8 & mask;
            }
        }
    }

    /// Passes on a raw value.
    ///
    /// # Errors
    ///
    /// If it is outside the range, as NaN always is.
    #[inline]
    pub fn check(&self, raw: T) -> Result<T, OutOfRange> {
        let [low, high] = self.range;
        (low <= raw && raw <= high).then_some(raw).ok_or(OutOfRange)
    }

    /// Writes a raw value.
    ///
    /// # Errors
    ///
    /// As [`check`](Self::check). Nothing is written then.
    #[inline]
    pub fn set_raw(&self, bytes: &mut [u8], raw: T) -> Result<(), OutOfRange> {
        self.check(raw).map(|raw| self.overwrite(bytes, raw))
    }

    /// The physical value that `raw` stands for.
    #[inline]
    pub fn value(&self, raw: T) -> f64 {
        raw.real() * self.scale + self.offset
    }

    /// Writes the raw value in the range that is nearest to the physical `value`.
    ///
    /// # Errors
    ///
    /// If `value` is outside the limits, or NaN. Nothing is written then.
    #[inline]
    pub fn set_value(&self, bytes: &mut [u8], value: f64) -> Result<(), OutOfRange> {
        let ([least, most], [low, high]) = (self.limits, self.range);
        if !(least..=most).contains(&value) {
            return Err(OutOfRange);
        }
        let raw = T::nearest((value - self.offset) / self.scale);
        let nearest_end = if raw < low { low } else { high };
        self.overwrite(bytes, self.check(raw).unwrap_or(nearest_end));
        Ok(())
    }
}
