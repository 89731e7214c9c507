//! The MEDL's fields as little-endian bytes. One list of fields serves reading and writing.

#[cfg(feature = "compile")]
use std::vec::Vec;

use ttp_frame::{Flag, Membership, Polynomial, RoundSlot, Seed};

use super::{Correction, Macroticks, Microticks, Picoseconds, Ppm, Ratio};

pub(super) trait Wire: Sized {
    /// Its length in the image.
    const BYTES: usize;

    /// Takes a value from the front of `bytes`.
    fn read(bytes: &mut &[u8]) -> Option<Self>;

    #[cfg(feature = "compile")]
    fn write(&self, bytes: &mut Vec<u8>);
}

/// Defines a struct whose fields stand in the image in their order.
macro_rules! wire_struct {
    ($(#[$meta:meta])* $vis:vis struct $name:ident { $($(#[$doc:meta])* $public:vis $field:ident: $type:ty,)* }) => {
        $(#[$meta])*
        #[cfg_attr(feature = "defmt", derive(defmt::Format))]
        $vis struct $name { $($(#[$doc])* $public $field: $type,)* }

        impl $crate::medl::wire::Wire for $name {
            const BYTES: usize = 0 $(+ <$type as $crate::medl::wire::Wire>::BYTES)*;

            fn read(bytes: &mut &[u8]) -> Option<Self> {
                // One check of the length lets the optimiser drop each field's.
                let bytes = &mut bytes.split_off(..Self::BYTES)?;
                Some(Self { $($field: $crate::medl::wire::Wire::read(bytes)?,)* })
            }

            #[cfg(feature = "compile")]
            fn write(&self, bytes: &mut std::vec::Vec<u8>) {
                $($crate::medl::wire::Wire::write(&self.$field, bytes);)*
            }
        }
    };
}
pub(super) use wire_struct;

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Wire for $type {
            const BYTES: usize = size_of::<Self>();

            #[inline(always)]
            fn read(bytes: &mut &[u8]) -> Option<Self> {
                let (value, rest) = bytes.split_first_chunk()?;
                *bytes = rest;
                Some(Self::from_le_bytes(*value))
            }

            #[cfg(feature = "compile")]
            fn write(&self, bytes: &mut Vec<u8>) {
                bytes.extend(self.to_le_bytes());
            }
        }
    )*};
}
integers!(u8, u16, u32, u64);

/// Stores each type as an integer.
macro_rules! stored_as {
    ($($type:ty as $integer:ty: $read:expr, $write:expr;)*) => {$(
        impl Wire for $type {
            const BYTES: usize = size_of::<$integer>();

            #[inline(always)]
            fn read(bytes: &mut &[u8]) -> Option<Self> {
                <$integer>::read(bytes).and_then($read)
            }

            #[cfg(feature = "compile")]
            fn write(&self, bytes: &mut Vec<u8>) {
                let integer: fn(Self) -> $integer = $write;
                integer(*self).write(bytes);
            }
        }
    )*};
}

stored_as! {
    bool as u8: |n| (n < 2).then_some(n == 1), u8::from;
    Macroticks as u32: |n| Some(Self::new(n)), Self::get;
    Microticks as u32: |n| (n < 1 << 24).then_some(Self::new(n)), Self::get;
    Picoseconds as u32: |n| Some(Self::new(n)), Self::get;
    Ppm as u16: |n| i16::try_from(n).ok().map(Self::new), |ppm| ppm.get().unsigned_abs();
    Ratio as u32: |n| Some(Self::from_bits(n)), Self::bits;
    Seed as u32: Self::new, Self::get;
    Membership as u64: |n| Some(Self::from_bits(n)), Self::bits;
    Polynomial as u8: |n| [Self::Normal, Self::Koopman].get(usize::from(n)).copied(), |p| (p == Self::Koopman).into();
    // All ones stand for `None` and `AtOnce`.
    Option<Flag> as u8: |n| if n == u8::MAX { Some(None) } else { Flag::new(n).map(Some) }, |f| f.map_or(u8::MAX, Flag::get);
    Option<RoundSlot> as u16: |n| if n == u16::MAX { Some(None) } else { RoundSlot::new(n).map(Some) }, |s| s.map_or(u16::MAX, RoundSlot::get);
    Correction as u8: |n| Some(if n == u8::MAX { Self::AtOnce } else { Self::Gradual { free_running: n } }),
        |c| if let Self::Gradual { free_running } = c { free_running } else { u8::MAX };
}

impl<T: Wire + Copy, const N: usize> Wire for [T; N] {
    const BYTES: usize = N * T::BYTES;

    #[inline(always)]
    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let mut items = [T::read(bytes)?; N];
        for item in items.get_mut(1..)? {
            *item = T::read(bytes)?;
        }
        Some(items)
    }

    #[cfg(feature = "compile")]
    fn write(&self, bytes: &mut Vec<u8>) {
        self.iter().for_each(|item| item.write(bytes));
    }
}
