//! The layout of a recorded bus: records in the order of their ends. The rig writes what a firmware
//! is to hear, and the firmware's board answers with what it has sent.

#![no_std]
#![forbid(unsafe_code)]

/// The channel of the last record, which ends the run.
pub const END: u8 = 0xFF;
/// The channel of a first record that holds the four bytes of the node's random seed.
pub const SEED: u8 = 0xFE;
/// The channel of a record that holds the node's interrupts off until its end. It stands where its
/// start belongs.
pub const HOLD: u8 = 0xFD;
/// On TTP/A, the channel of characters: the byte, then the parity bit.
pub const CHARACTERS: u8 = 0;
/// On TTP/A, the channel of edges: the new level.
pub const EDGES: u8 = 1;

/// One transmission.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    /// Where it was.
    pub channel: u8,
    /// Its first edge, in the node's ticks since its power-on.
    pub start: u32,
    /// The end of its last bit.
    pub end: u32,
    /// What it held, up to 65,535 bytes.
    pub bytes: &'a [u8],
}

impl<'a> Record<'a> {
    /// Takes a record from the front of `recording`.
    pub fn take(recording: &mut &'a [u8]) -> Option<Self> {
        let (&[channel, l0, l1, s0, s1, s2, s3, e0, e1, e2, e3], rest) =
            recording.split_first_chunk()?;
        let (bytes, rest) = rest.split_at_checked(u16::from_le_bytes([l0, l1]).into())?;
        *recording = rest;
        Some(Self {
            channel,
            start: u32::from_le_bytes([s0, s1, s2, s3]),
            end: u32::from_le_bytes([e0, e1, e2, e3]),
            bytes,
        })
    }

    /// Hands the record to `write`, piece by piece.
    pub fn put(&self, mut write: impl FnMut(&[u8])) {
        write(&[self.channel]);
        write(&(self.bytes.len() as u16).to_le_bytes());
        write(&self.start.to_le_bytes());
        write(&self.end.to_le_bytes());
        write(self.bytes);
    }
}
