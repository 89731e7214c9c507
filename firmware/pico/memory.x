/* The firmware is linked for RAM, and `boot.rs` copies it there from the flash that follows BOOT. */
MEMORY {
    BOOT  : ORIGIN = 0x10000000, LENGTH = 0x200
    FLASH : ORIGIN = 0x20000000, LENGTH = 160K
    RAM   : ORIGIN = 0x20028000, LENGTH = 96K
}

SECTIONS {
    .boot ORIGIN(BOOT) : { KEEP(*(.boot2)); KEEP(*(.copier)); } > BOOT
} INSERT BEFORE .text;

EXTERN(BOOT2, COPIER)
__image_in_flash = ORIGIN(BOOT) + LENGTH(BOOT);
__image_start = ORIGIN(FLASH);
__image_end = __sidata + (__edata - __sdata);
