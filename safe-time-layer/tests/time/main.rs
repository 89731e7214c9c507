//! The Safe Time Layer against peers that the tests play, always under the contract suite.

mod bench;
mod configuration;
mod connection;
mod local_clock;
mod messages;
mod multicast;
mod ports;
mod profibus;
mod random;
mod reference_clock;
mod stack;
