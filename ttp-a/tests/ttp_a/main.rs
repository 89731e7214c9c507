//! TTP/A nodes against the two papers and the lecture chapter.
//!
//! Unless a test says otherwise, the bus runs at 10 kbit/s and times are in microseconds: a bit cell
//! is 100, a slot 1600, and the parameter byte comes 2133 after the fireworks.

mod batches;
mod bench;
mod compact;
mod configuration;
mod contract;
mod data;
mod diagnostic;
mod echo;
mod fusion;
mod generated;
mod late;
mod master;
mod narrow;
mod pins;
mod slave;
mod stale;
mod startup;
mod takeover;
mod uart;
mod wire;
