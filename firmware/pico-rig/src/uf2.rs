//! UF2, the files that an RP2040's boot ROM takes over USB: blocks of 512 bytes, each with a page.

use anyhow::{Context, Result, ensure};
use object::LittleEndian;
use object::read::elf::{ElfFile32, ProgramHeader};

const FLASH: u32 = 0x1000_0000;
const RAM: u32 = 0x2000_0000;
/// The second-stage boot loader fills the first page, and the code that copies to RAM the second.
pub const PAGE: usize = 256;
const BLOCK: usize = 512;

/// The block with that number, of a file with `count`.
fn block(number: usize, count: usize, page: &[u8]) -> Vec<u8> {
    let (has_family, rp2040) = (0x2000, 0xE48B_FF56);
    let address = FLASH + (number * PAGE) as u32;
    let magic = [0x0A32_4655, 0x9E5D_5157];
    let fields = [
        has_family,
        address,
        PAGE as u32,
        number as u32,
        count as u32,
        rp2040,
    ];
    let mut block = Vec::from_iter(magic.into_iter().chain(fields).flat_map(u32::to_le_bytes));
    block.extend(page);
    block.resize(BLOCK - 4, 0);
    block.extend(0x0AB1_6F30_u32.to_le_bytes());
    block
}

/// The firmware in `elf`. What it has for RAM follows those two pages.
pub fn pack(elf: &[u8]) -> Result<Vec<u8>> {
    let (file, mut flash) = (ElfFile32::<LittleEndian>::parse(elf)?, Vec::new());
    for segment in file.elf_program_headers() {
        let bytes = segment
            .data(LittleEndian, elf)
            .ok()
            .context("the ELF file is cut off")?;
        if segment.p_type(LittleEndian) != object::elf::PT_LOAD || bytes.is_empty() {
            continue;
        }
        let start = match segment.p_paddr(LittleEndian) {
            FLASH => 0,
            address => {
                let offset = address.wrapping_sub(RAM) as usize;
                ensure!(
                    offset < 256 << 10,
                    "the firmware is not linked to run from RAM"
                );
                2 * PAGE + offset
            }
        };
        flash.resize(flash.len().max(start + bytes.len()), 0);
        flash[start..][..bytes.len()].copy_from_slice(bytes);
    }
    let (pages, count) = (flash.chunks(PAGE).enumerate(), flash.len().div_ceil(PAGE));
    Ok(pages
        .flat_map(|(number, page)| block(number, count, page))
        .collect())
}

/// What the flash holds once `file` is written to it, if the boot ROM would then run it.
pub fn unpack(file: &[u8]) -> Result<Vec<u8>> {
    let mut flash = Vec::new();
    for (number, bytes) in file.chunks(BLOCK).enumerate() {
        let page = bytes.get(32..32 + PAGE).unwrap_or_default();
        let is_whole = bytes == block(number, file.len() / BLOCK, page);
        ensure!(is_whole, "block {number} of the UF2 file is wrong");
        flash.extend(page);
    }
    let (loader, check) = (flash.get(..PAGE).context("the UF2 file is empty")?).split_at(PAGE - 4);
    let crc = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2).checksum(loader);
    ensure!(
        crc.to_le_bytes() == check,
        "the boot loader's checksum is wrong"
    );
    Ok(flash)
}
