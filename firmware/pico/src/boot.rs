//! Runs the whole firmware from RAM, so that no miss of the flash cache can make a node late.
//!
//! The usual second-stage loader starts the code after it, which copies the image and starts that.
//! `rp2040-boot2` has a loader that copies, but it reads all of 256 KiB, a bit at a time and on the
//! ring oscillator.

#[unsafe(link_section = ".boot2")]
#[unsafe(no_mangle)]
static BOOT2: [u8; 256] = rp2040_boot2::BOOT_LOADER_W25Q080;

core::arch::global_asm!(
    ".section .copier, \"ax\"",
    ".global COPIER",
    ".balign 4",
    "COPIER:",
    // The first two entries of a vector table: the end of RAM for the stack, and the start.
    ".word 0x20042000, .Lcopy + 1",
    ".Lcopy:",
    "ldr r0, =__image_in_flash",
    "ldr r1, =__image_start",
    "ldr r2, =__image_end",
    "movs r3, r1",
    ".Lnext:",
    "ldmia r0!, {{r4-r7}}",
    "stmia r1!, {{r4-r7}}",
    "cmp r1, r2",
    "blo .Lnext",
    "ldr r0, =0xE000ED08", // VTOR
    "str r3, [r0]",
    "ldmia r3!, {{r0, r1}}",
    "msr msp, r0",
    "bx r1",
    ".ltorg",
);
