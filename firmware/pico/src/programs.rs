//! The PIO programs. They deal in *cells*, which are a UART's bits or the halves of Manchester's.
//!
//! They work in pairs. Machine 0 or 1 counts ticks, and lets machine 2 or 3 go by clearing the flag
//! that it has set. Every path through a counting program takes four cycles for each decrement, and
//! goes the same way when the counter passes zero.

use pio::pio_asm;

pub(crate) type Program = pio::Program<32>;

/// Stamps the start and the end of each activity on the jump pin. The end is when the line has been
/// high for OSR + 1 ticks. A stamp is the counter X's low 31 bits, and then 0 for a start, or for an
/// end OSR's lowest bit, which must be 1. A stamp that finds the FIFO full is lost.
pub(crate) fn framer() -> Program {
    pio_asm!(
        "idle:",
        "    jmp x-- look [2]",
        "look:",
        "    jmp pin idle",
        "    irq clear 4 rel",
        "    in x, 31",
        "    in null, 1",
        "    push noblock",
        "    jmp x-- again",
        "again:",
        "    jmp x-- low [1]",
        "low:",
        "    mov y, osr",
        "tick:",
        "    jmp x-- test",
        "test:",
        "    jmp pin high",
        "    jmp low",
        "high:",
        "    jmp y-- tick [1]",
        "    in x, 31",
        "    in osr, 1",
        "    push noblock",
        "    jmp x-- idle",
    )
    .program
}

/// The framer is in its first two instructions while the line is idle.
pub(crate) const FRAMER_IDLE: u8 = 2;
/// The framer's stamp of a falling edge is this many ticks late, with the pin's synchroniser.
pub(crate) const FRAMER_DELAY: u32 = 1;

/// From the framer's next start on, samples the middle of each cell of the jump pin, and finds that
/// anew at every edge. It goes on until it is stopped. X must be 1.
pub(crate) fn sampler() -> Program {
    pio_asm!(
        "    irq set 6 rel [1]",
        "    wait 0 irq 6 rel",
        "fell:",
        "    set y, 2",
        "low:",
        "    jmp pin rose",
        "    jmp y-- low",
        "    in null, 1 [1]",
        "    set y, 5",
        "    jmp low",
        "rose:",
        "    set y, 2",
        "high:",
        "    jmp pin still",
        "    jmp fell",
        "still:",
        "    jmp y-- high",
        "    in x, 1 [1]",
        "    set y, 5",
        "    jmp high",
    )
    .program
}

/// In the sampler's place, reads Manchester code from the framer's next start on: Y + 1 cells as they
/// are, four zeros, and then bits, until one has no edge in its middle. X must be 1, and it must have
/// executed [`DECODER_SET_FLAG`]. A `cell` has that many cycles of the system clock.
///
/// It must not go by the pin, since it could then start on a pulse that the framer misses.
pub(crate) fn decoder(cell: u32) -> Program {
    let mut program = pio_asm!(
        "    wait 0 irq 6 rel",
        "pattern:",
        "    in pins, 1",
        "    jmp y-- pattern [14]",
        "    in null, 4",
        ".wrap_target",
        "bit:",
        "    set y, 7",
        "    jmp pin high",
        "low:",
        "    jmp pin rose",
        "    jmp y-- low",
        "broken:",
        "    jmp broken",
        "high:",
        "    jmp pin still",
        "    in null, 1 [19]",
        "    jmp bit",
        "still:",
        "    jmp y-- high",
        "idle:",
        "    jmp idle",
        "rose:",
        "    in x, 1 [20]",
        ".wrap",
    )
    .program;
    // The framer's word is about five system cycles late, and the first delay makes up for that.
    let late = (5 * SAMPLER_CYCLES + cell / 2) / cell;
    program.code[0] |= (5_u32.saturating_sub(late) as u16) << 8;
    program
}

/// `irq set 6 rel`, for which the block has no room.
pub(crate) const DECODER_SET_FLAG: u16 = 0b110 << 13 | 1 << 4 | 6;

/// Where the decoder stays if the line was high after the last bit.
pub(crate) const DECODER_IDLE: u8 = 13;

/// The cycles in a cell of the sampler and the decoder.
pub(crate) const SAMPLER_CYCLES: u32 = 16;

/// Lets its partner go when the counter Y reaches the latest value from the FIFO.
pub(crate) fn gate() -> Program {
    pio_asm!(
        "tick:",
        "    pull noblock",
        "    mov x, osr",
        "    jmp y-- test",
        "test:",
        "    jmp x!=y tick",
        "    irq clear 4 rel [2]",
        "    jmp y-- tick",
    )
    .program
}

/// Sends a frame. It takes a cell's cycles less [`CELL_OVERHEAD`], the cycles of the lead, the number
/// of cells less one, and the cells, whose last word must not be full. The set pin is the
/// transceiver's driver enable. The first edge comes one tick and the lead after the gate's value.
pub(crate) fn shifter() -> Program {
    pio_asm!(
        "    out isr, 32",
        "    out y, 32",
        "    out x, 32",
        "    irq set 6 rel [1]",
        "    wait 0 irq 6 rel",
        "    set pins, 1",
        "lead:",
        "    jmp y-- lead",
        "cell:",
        "    out pins, 1",
        "    mov y, isr",
        "hold:",
        "    jmp y-- hold",
        "    jmp x-- cell",
        "    set pins, 0",
        "    out null, 32",
    )
    .program
}

/// In the shifter's place, sends Manchester code. It takes the cycles of the lead, the number of cells in
/// the start-of-frame pattern less one, those cells, a cell's cycles less 9, 28 bits with the number of
/// bits less one, and the bits. The last word of the cells and that of the bits must not be full. ISR
/// must hold a cell's cycles less [`ENCODER_OVERHEAD`], and the in pin must be the out pin.
pub(crate) fn encoder() -> Program {
    pio_asm!(
        "    out y, 32",
        "    out x, 32",
        "    irq set 6 rel [1]",
        "    wait 0 irq 6 rel",
        "    set pins, 1",
        "pattern:",
        "    jmp y-- pattern",
        "    out pins, 1",
        "    mov y, isr [1]",
        "    jmp x-- pattern",
        "    out null, 32",
        "    out y, 32",
        "    out x, 28",
        "bit:",
        "    jmp y-- bit",
        "    out y, 1",
        "    mov pins, ~y",
        "    mov y, isr [2]",
        "half:",
        "    jmp y-- half",
        "    mov pins, ~pins",
        "    mov y, isr",
        "    jmp x-- bit",
        "last:",
        "    jmp y-- last",
        "    mov pins, ~null",
        "    mov y, isr [2]",
        "idle:",
        "    jmp y-- idle",
        "    set pins, 0",
        "    out null, 32",
    )
    .program
}

/// The cycles of a cell that the encoder spends outside its holding loops.
pub(crate) const ENCODER_OVERHEAD: u32 = 5;

/// Sends a character on an open-drain pin. It takes one word: from the lowest bit up, 22 bits of a
/// cell's cycles less [`CELL_OVERHEAD`], and for each cell before the stop bit, whether it is low.
pub(crate) fn open_drain_shifter() -> Program {
    pio_asm!(
        "    pull block",
        "    out isr, 22",
        "    irq set 6 rel [1]",
        "    wait 0 irq 6 rel",
        "cell:",
        "    out pindirs, 1",
        "    mov y, isr",
        "hold:",
        "    jmp y-- hold",
        "    jmp !osre cell",
        "    set pindirs, 0",
    )
    .program
}

/// The cycles of a cell that a shifter spends outside its holding loop.
pub(crate) const CELL_OVERHEAD: u32 = 4;
