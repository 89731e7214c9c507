//! Picks the board by the target, and gives the linker its memory map.

use std::{env, fs, io, path::PathBuf};

fn main() -> io::Result<()> {
    let (chip, ram) = match env::var("TARGET").as_deref() {
        Ok("thumbv6m-none-eabi") => ("nrf51", "16K"),
        _ => ("mps2", "64K"),
    };
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?);
    // The 128 KiB after the firmware's hold the recording.
    let flash = if cfg!(feature = "no-recording") {
        "1M"
    } else {
        "128K"
    };
    let memory = format!(
        "MEMORY {{ FLASH : ORIGIN = 0, LENGTH = {flash}  RAM : ORIGIN = 0x20000000, LENGTH = {ram} }}"
    );
    // Debug information puts the functions that the linker has dropped at address 0. The rig would
    // take them for the code there, so the code starts later.
    fs::write(out.join("memory.x"), memory + " _stext = 0x8000;")?;
    fs::write(
        out.join("device.x"),
        "PROVIDE(TIMER = DefaultHandler); PROVIDE(RECEIVER = DefaultHandler);",
    )?;
    println!("cargo::rustc-link-search={}", out.display());
    println!("cargo::rustc-check-cfg=cfg(chip, values(\"mps2\", \"nrf51\"))");
    println!("cargo::rustc-cfg=chip=\"{chip}\"");
    println!("cargo::rerun-if-changed=build.rs");
    Ok(())
}
