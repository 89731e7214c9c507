//! The Safe Link Layer against a peer that the tests play byte by byte.

mod dual_bus;
mod multicast;
mod peer;
mod random;
mod state_table;
mod supervision;
mod telegrams;
