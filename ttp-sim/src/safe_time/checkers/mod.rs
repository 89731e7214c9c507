//! The properties that a run must keep. They go by true time, and by what hosts really sent.

mod availability;
mod link;
mod safety;

pub(super) use link::LinkWatch;
