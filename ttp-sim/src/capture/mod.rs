//! Capture files: pcapng for Wireshark, and the way back to [`Packet`]s.
//!
//! ```
//! use ttp_sim::{ClusterFile, capture};
//!
//! let text = "protocol = 'ttp-c'\nnode = [{ name = 'a' }, { name = 'b' }]\nsim.duration = '5 ms'";
//! let cluster = ttp_sim::load(&ClusterFile::parse("pair.toml", text)?)?;
//! let mut writer = capture::Writer::new(Vec::new(), &*cluster)?;
//! cluster.run(cluster.world(), &mut writer);
//! let file = writer.finish()?;
//!
//! let mut reader = capture::Reader::new(&file[..])?;
//! let first = reader.next_record()?.expect("a cold start frame");
//! assert_eq!((first.link_type, first.bytes.len()), (147, 16));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod classic;
mod merge;
mod pcapng;
mod read;
mod record;

use std::borrow::Cow;
use std::fmt;
use std::io::{self, Write};
use std::time::Duration;

use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::{PcapNgWriteError, PcapNgWriter};

use crate::trace::{Packet, Trace};
use crate::{Cluster, Protocol};
pub(crate) use merge::{Merge, OwnedPacket};
pub use read::Reader;
use record::SYMBOL_ERROR;
pub use record::{ReadError, Record};

/// The link type of a protocol's packets: one of those that pcap keeps for private use.
pub const fn link_type(protocol: Protocol) -> u32 {
    match protocol {
        Protocol::TtpC => 147,
        Protocol::TtpA => 148,
        _ => 149,
    }
}

/// Streams a run to a pcapng file, with nanosecond times and an interface for each channel.
pub struct Writer<W: Write> {
    file: PcapNgWriter<W>,
    merge: Merge,
    protocol: Protocol,
    /// A trace cannot fail, so the first error waits for `finish`.
    written: io::Result<()>,
}

fn plain(error: PcapNgWriteError) -> io::Error {
    match error {
        PcapNgWriteError::Io(error) => error,
        other => io::Error::other(other),
    }
}

impl<W: Write> Writer<W> {
    /// Writes the file's header to `out`, which should be buffered.
    ///
    /// # Errors
    ///
    /// If `out` fails.
    pub fn new(out: W, cluster: &dyn Cluster) -> io::Result<Self> {
        let mut file = PcapNgWriter::new(out).map_err(plain)?;
        for channel in 0..cluster.channels() {
            let mut interface =
                InterfaceDescriptionBlock::new(link_type(cluster.protocol()).into(), 0xFFFF);
            interface.options = vec![
                InterfaceDescriptionOption::IfName(format!("channel {channel}").into()),
                InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
            ];
            file.write_pcapng_block(interface).map_err(plain)?;
        }
        Ok(Self {
            file,
            merge: Merge::new(cluster.channels()),
            protocol: cluster.protocol(),
            written: Ok(()),
        })
    }

    fn write(&mut self, packet: &OwnedPacket) {
        if self.written.is_ok() {
            let flags = EnhancedPacketOption::Flags(SYMBOL_ERROR);
            // No monitor can read a collision. As noise, it stays bad in a format that has no flags.
            let is_unreadable = packet.garbled && self.protocol == Protocol::TtpC;
            let bytes = if is_unreadable {
                &[]
            } else {
                &packet.bytes[..]
            };
            let block = EnhancedPacketBlock {
                interface_id: packet.channel as u32,
                timestamp: Duration::from_nanos(packet.at.nanos()),
                original_len: bytes.len() as u32,
                data: Cow::Borrowed(bytes),
                options: packet.garbled.then_some(flags).into_iter().collect(),
            };
            self.written = self.file.write_pcapng_block(block).map(drop).map_err(plain);
        }
    }

    /// Writes what is still held back, and flushes.
    ///
    /// # Errors
    ///
    /// The first error of any write.
    pub fn finish(mut self) -> io::Result<W> {
        while let Some(packet) = self.merge.pop_earliest() {
            self.write(&packet);
        }
        self.written?;
        let mut out = self.file.into_inner();
        out.flush()?;
        Ok(out)
    }
}

impl<W: Write> Trace for Writer<W> {
    fn packet(&mut self, packet: &Packet<'_>) {
        self.merge.push(packet);
        while let Some(packet) = self.merge.pop_settled() {
            self.write(&packet);
        }
    }
}

impl<W: Write> fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").finish_non_exhaustive()
    }
}
