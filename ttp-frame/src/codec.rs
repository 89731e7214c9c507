//! Making and checking frames with one channel's seed (AS6003 5.2.3, Fig. 8).

use crate::check::Evidence;
use crate::frame::crc_value;
use crate::{
    CState, Check, Crc24, Frame, FrameError, FrameKind, Header, MAX_DATA_BYTES, Mode, ModeRequest,
    Seed,
};

/// Encodes and checks the frames of one channel.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Codec {
    crc: Crc24,
    seed: Seed,
}

impl Codec {
    /// A codec with the default polynomial, computed in software.
    pub fn new(seed: Seed) -> Self {
        Self::with_crc(seed, Crc24::default())
    }

    /// A codec with the given CRC.
    #[inline]
    pub const fn with_crc(seed: Seed, crc: Crc24) -> Self {
        Self { crc, seed }
    }

    /// Runs the CRC over `frame`.
    #[inline]
    pub fn check<'a>(&'a self, frame: &Frame<'a>) -> Check<'a> {
        let Some((c_state, _)) = frame.explicit else {
            let register = self.crc.update(self.after(frame.header()), frame.data());
            return Check(Evidence::Implicit {
                crc: &self.crc,
                register,
                received: frame.crc(),
            });
        };
        // A good CRC 1 and the padding leave the register at zero, so CRC 2 is the data's alone.
        let intact = self.crc_1_is_right(frame)
            && (frame.data().is_empty()
                || frame.padding == 0 && self.crc.update(0, frame.data()) == frame.crc());
        Check(if intact {
            Evidence::Explicit(c_state)
        } else {
            Evidence::Damaged
        })
    }

    /// The C-state to integrate on, if `frame` is explicit and its first CRC is right. An X-frame's
    /// data and CRC 2 do not count (5.3.4).
    pub fn explicit_c_state(&self, frame: &Frame<'_>) -> Option<CState> {
        frame.c_state().filter(|_| self.crc_1_is_right(frame))
    }

    /// Writes a frame to the start of `buffer`, and returns it.
    ///
    /// # Errors
    ///
    /// As [`seal`](Self::seal).
    pub fn encode<'b>(
        &self,
        kind: FrameKind,
        mode_request: ModeRequest,
        c_state: &CState,
        data: &[u8],
        buffer: &'b mut [u8],
    ) -> Result<&'b [u8], FrameError> {
        let place = buffer
            .get_mut(kind.data_range(data.len()))
            .unwrap_or_default();
        place
            .iter_mut()
            .zip(data)
            .for_each(|(to, from)| *to = *from);
        self.seal(kind, mode_request, c_state, data.len(), buffer)
    }

    /// Writes a frame around data that is already at [`FrameKind::data_range`] in `buffer`, and
    /// returns it.
    ///
    /// # Errors
    ///
    /// If the data's length or the mode does not fit `kind`, or the buffer is too short.
    pub fn seal<'b>(
        &self,
        kind: FrameKind,
        mode_request: ModeRequest,
        c_state: &CState,
        data_bytes: usize,
        buffer: &'b mut [u8],
    ) -> Result<&'b [u8], FrameError> {
        if data_bytes > MAX_DATA_BYTES || kind.has_data() == (data_bytes == 0) {
            return Err(FrameError::DataLength(data_bytes));
        }
        if !kind.has_data() && (kind == FrameKind::ColdStart) != (c_state.mode == Mode::COLD_START)
        {
            return Err(FrameError::ColdStartId);
        }
        let length = kind.frame_bytes(data_bytes);
        let header = Header {
            explicit: kind.is_explicit(),
            mode_request,
        };
        let frame = buffer
            .get_mut(..length)
            .ok_or(FrameError::BufferTooSmall(length))?;
        self.fill(header, &c_state.to_bytes(), frame)
            .ok_or(FrameError::BufferTooSmall(length))?;
        Ok(frame)
    }

    fn fill(&self, header: Header, c_state: &[u8; CState::BYTES], frame: &mut [u8]) -> Option<()> {
        let bytes = |crc: u32| {
            let [_, high, middle, low] = crc.to_be_bytes();
            [high, middle, low]
        };
        let (first, rest) = frame.split_first_mut()?;
        *first = header.to_byte();
        if !header.explicit {
            let (data, crc) = rest.split_last_chunk_mut()?;
            *crc = bytes(
                self.crc
                    .update(self.crc.update(self.after(header), data), c_state),
            );
            return Some(());
        }
        let (explicit, rest) = rest.split_first_chunk_mut()?;
        let (crc_1, rest) = rest.split_first_chunk_mut()?;
        *explicit = *c_state;
        *crc_1 = bytes(self.crc.update(self.after(header), c_state));
        if let Some((padding, rest)) = rest.split_first_mut() {
            let (data, crc_2) = rest.split_last_chunk_mut()?;
            *padding = 0;
            *crc_2 = bytes(self.crc.update(0, data));
        }
        Some(())
    }

    #[inline]
    fn crc_1_is_right(&self, frame: &Frame<'_>) -> bool {
        frame.explicit.is_some_and(|(c_state, crc)| {
            self.crc.update(self.after(frame.header()), c_state) == crc_value(crc)
        })
    }

    /// The register after the seed and `header`.
    #[inline]
    fn after(&self, header: Header) -> u32 {
        self.crc.update_nibble(self.seed.get(), header.to_byte())
    }
}
