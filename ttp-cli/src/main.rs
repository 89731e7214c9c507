//! The `ttp` command. It handles arguments, files and sockets, and has no protocol logic.
//!
//! | Module, in reading order | Holds |
//! |---|---|
//! | `new`, `check`, `compile`, `sim`, `campaign`, `decode`, `node`, `import` | One command each |
//! | `arguments` | The forms of arguments that several commands take |
//! | `host` | The JSON Lines and the processes of hosts |
//! | `console`, `outputs` | The terminal, and the files that a run writes |
//! | `outcome`, `signals` | Failures, exit statuses and Ctrl-C |

#![forbid(unsafe_code)]

mod arguments;
mod campaign;
mod check;
mod compile;
mod console;
mod decode;
mod host;
mod import;
mod new;
mod node;
mod outcome;
mod outputs;
mod signals;
mod sim;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use outcome::{Outcome, Verdict};

const EXAMPLES: &str = "\
Examples:
  ttp sim                                 simulate the built-in brake-by-wire cluster
  ttp new cabin                           start a project with your own hosts and tests
  ttp sim cluster.toml --report run.html  simulate your own, and look at the bus
  ttp check cluster.toml                  see its schedule, latencies and bus load
  ttp campaign cluster.toml --runs 1000   try it in a thousand random worlds

Exit status: 0 all is well, 1 the run found something, 2 the input is unusable, 130 interrupted.";

/// Simulate, check, compile, decode and run TTP/C, TTP/A and Safe Time clusters.
#[derive(Parser)]
#[command(name = "ttp", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    New(new::Arguments),
    Sim(sim::Arguments),
    Check(check::Arguments),
    Compile(compile::Arguments),
    Decode(decode::Arguments),
    Campaign(campaign::Arguments),
    Node(node::Arguments),
    Import(import::Arguments),
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  ttp completions bash > ~/.local/share/bash-completion/completions/ttp"
    )]
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

fn completions(shell: clap_complete::Shell) -> Outcome {
    // Through a buffer, as the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "ttp", &mut script);
    console::stdout().write_all(&script)?;
    Ok(Verdict::Clean)
}

fn main() -> ExitCode {
    outcome::exit_code(match Arguments::parse().command {
        Command::New(arguments) => new::run(&arguments),
        Command::Sim(arguments) => sim::run(&arguments),
        Command::Check(arguments) => check::run(&arguments),
        Command::Compile(arguments) => compile::run(&arguments),
        Command::Decode(arguments) => decode::run(&arguments),
        Command::Campaign(arguments) => campaign::run(&arguments),
        Command::Node(arguments) => node::run(&arguments),
        Command::Import(arguments) => import::run(&arguments),
        Command::Completions { shell } => completions(shell),
    })
}
