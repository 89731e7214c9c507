//! One controller or guardian against a scripted bus. Every call goes through the contract suite.

mod acknowledgement;
mod bench;
mod frames;
mod guardians;
mod host;
mod lateness;
mod messages;
mod modes;
mod startup;
