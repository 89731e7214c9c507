//! The workstation's side of the Pico port. `firmware/uf2` and `firmware/run` call it.
//!
//! | Command | Does |
//! |---|---|
//! | `nodes CLUSTER` | Prints the protocol, and the name of each node's UF2 file |
//! | `pack ELF UF2` | Makes a file to copy to a Pico |
//! | `run CLUSTER FOLDER TTP SEED` | Runs the folder's UF2 files through a script of faults, and judges the pins with the program `TTP`. The seed `sim` stands for the file's own faults |

#![forbid(unsafe_code)]

mod bench;
mod capture;
#[cfg(test)]
mod cells;
mod chip;
mod cluster;
mod judge;
mod script;
mod uf2;

use std::path::Path;
use std::{env, fs};

use anyhow::{Context, Result, bail};

use cluster::Cluster;
use script::Script;

fn run(path: &Path, folder: &Path, ttp: &Path, seed: &str) -> Result<()> {
    let cluster = Cluster::open(path)?;
    let flash = |name: &String| {
        let file = folder.join(name);
        uf2::unpack(&fs::read(&file).with_context(|| format!("cannot read {}", file.display()))?)
    };
    let images: Vec<_> = cluster.files().iter().map(flash).collect::<Result<_>>()?;
    let script = match seed {
        "sim" => Script::of_file(&cluster)?,
        _ => Script::new(
            &cluster,
            seed.parse().context("the seed is a number, or `sim`")?,
        ),
    };
    let pins = bench::run(&cluster, &images, &script)?;
    pins.write_vcd(&cluster, &folder.join("pins.vcd"))?;
    let capture = folder.join("pins.pcapng");
    capture::write(&cluster, &pins, &capture)?;
    let findings = capture::decode(ttp, &capture, path)?;
    let summary = judge::judge(&cluster, &script, &pins, &findings)
        .with_context(|| format!("with seed {seed}; the pins are in {}", folder.display()))?;
    println!("{}: {summary}", folder.display());
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match *Vec::from_iter(arguments.iter().map(String::as_str)) {
        ["nodes", cluster] => {
            let cluster = Cluster::open(cluster.as_ref())?;
            println!(
                "{}\n{}",
                cluster.whole.protocol(),
                cluster.files().join("\n")
            );
        }
        ["pack", elf, file] => fs::write(file, uf2::pack(&fs::read(elf)?)?)?,
        ["run", cluster, folder, ttp, seed] => {
            run(cluster.as_ref(), folder.as_ref(), ttp.as_ref(), seed)?;
        }
        _ => bail!("usage: pico-rig nodes CLUSTER | pack ELF UF2 | run CLUSTER FOLDER TTP SEED"),
    }
    Ok(())
}
