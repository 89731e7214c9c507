//! The application. It has no I/O, so the same code runs in the simulator and on a board.

#![no_std]

/// What `build.rs` makes of `cluster.toml`: the messages' types, and a module for each node.
pub mod cluster {
    include!(concat!(env!("OUT_DIR"), "/cluster.rs"));
}

pub mod hosts;
