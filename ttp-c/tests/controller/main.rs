//! One controller or guardian against a scripted bus. Every call goes through the contract suite.

mod acknowledgement;
mod bench;
mod driver;
mod frames;
mod guardians;
mod host;
mod lateness;
mod messages;
mod modes;
mod monitor;
mod startup;
mod whole_slot;
