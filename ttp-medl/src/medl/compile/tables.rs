//! One MEDL in a form that can be changed, and its image.

use std::prelude::rust_2024::*;

use ttp_frame::{Crc24, Flag, Membership};

use crate::Handle;
use crate::image::{self, Kind};
use crate::medl::wire::Wire;
use crate::medl::{ModeEntry, Parameters, Sizes, entry, layout};

#[derive(Clone, Debug)]
pub(in crate::medl) struct Tables {
    pub(in crate::medl) parameters: Parameters,
    pub(in crate::medl) modes: Vec<ModeEntry>,
    pub(in crate::medl) ports: Vec<Membership>,
    pub(in crate::medl) entries: Vec<EntryFields>,
    pub(in crate::medl) received: Vec<[u8; 2]>,
    pub(in crate::medl) layouts: Vec<u8>,
}

/// The fields of an [`Entry`](crate::medl::Entry).
#[derive(Clone, Copy, Debug)]
pub(in crate::medl) struct EntryFields {
    pub(in crate::medl) duration: u16,
    pub(in crate::medl) action_time: u16,
    pub(in crate::medl) transmission_phase: u16,
    pub(in crate::medl) sender: Option<Flag>,
    pub(in crate::medl) permitted: u8,
    pub(in crate::medl) attributes: u8,
    pub(in crate::medl) data_bytes: [u8; 2],
    pub(in crate::medl) delay_correction: [u16; 2],
    pub(in crate::medl) layout: u32,
}

fn append_crc(bytes: &mut Vec<u8>, start: usize, crc: &Crc24, seed: u32) {
    let [_, high, middle, low] = crc.update(seed, &bytes[start..]).to_be_bytes();
    bytes.extend([high, middle, low]);
}

fn three_bytes(number: u32) -> [u8; 3] {
    let [low, middle, high, _] = number.to_le_bytes();
    [low, middle, high]
}

fn word(handle: Option<Handle>) -> [u8; 3] {
    three_bytes(handle.map_or(layout::NO_WORD, Handle::word))
}

impl Tables {
    /// Adds a layout and returns its offset. A placement is the handles to receive and send by, the
    /// length and the channels; a vote is the output, the replicas and the length.
    pub(super) fn add_layout(
        &mut self,
        crc_difference: Option<[u8; 3]>,
        placements: impl ExactSizeIterator<Item = ([Option<Handle>; 2], u8, [bool; 2])>,
        votes: &[([Option<Handle>; 4], u8)],
    ) -> u32 {
        let (start, out) = (self.layouts.len(), &mut self.layouts);
        [placements.len() as u16, votes.len() as u16].write(out);
        out.extend(crc_difference.unwrap_or_default());
        for (handles, bytes, [zero, one]) in placements {
            out.extend(handles.map(word).as_flattened());
            out.extend([bytes, u8::from(zero) | u8::from(one) << 1]);
        }
        for (handles, bytes) in votes {
            out.extend(handles.map(word).as_flattened());
            out.push(*bytes);
        }
        append_crc(
            out,
            start,
            &Crc24::new(self.parameters.polynomial),
            layout::SEED,
        );
        start as u32
    }

    pub(in crate::medl) fn image(&self) -> Vec<u8> {
        let crc = Crc24::new(self.parameters.polynomial);
        let mut body = Vec::new();
        let out = &mut body;
        self.parameters.write(out);
        let messages = self.received.len() as u32;
        Sizes {
            modes: self.modes.len() as u8,
            ports: self.ports.len() as u8,
            messages,
        }
        .write(out);
        self.modes.iter().for_each(|mode| mode.write(out));
        self.ports.iter().for_each(|port| port.write(out));
        for (fields, index) in self.entries.iter().zip(0..) {
            let start = out.len();
            [
                fields.duration,
                fields.action_time,
                fields.transmission_phase,
            ]
            .write(out);
            fields.sender.write(out);
            out.extend([fields.permitted, fields.attributes]);
            fields.data_bytes.write(out);
            fields.delay_correction.write(out);
            out.extend(three_bytes(fields.layout));
            append_crc(out, start, &crc, entry::seed(index));
        }
        out.extend(self.received.as_flattened());
        out.extend(&self.layouts);
        image::seal(Kind::Medl, &body)
    }
}
