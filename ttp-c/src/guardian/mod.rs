//! Bus guardians, which keep a faulty node from sending outside its slot. They are outside AS6003.
//!
//! A guardian must not fail with its node, so it runs on a clock of its own, and learns the time
//! from the bus through a [`Monitor`](crate::Monitor), never from its node's controller.

pub mod central;
pub mod local;
mod watch;

use ttp_core::{Instant, Ticks};
use ttp_medl::medl::Parameters;

pub use central::CentralGuardian;
pub use local::LocalGuardian;

/// What a guardian allows before there are slots: one cold start frame per cold start timeout.
/// For a transmission from `start`, returns when it must end and when the next may begin.
fn cold_start_allowance(parameters: &Parameters, start: Instant) -> (Instant, Instant) {
    let (frame, timeout) = (
        parameters.cold_start_frame.ticks(),
        parameters.ratio.ticks(parameters.cold_start_timeout()),
    );
    (
        start + frame + margin(parameters, frame),
        start + (timeout - margin(parameters, timeout)),
    )
}

/// A sixty-fourth covers the drift between any two clocks that can be synchronised at all.
fn margin(parameters: &Parameters, ticks: Ticks) -> Ticks {
    Ticks::new(ticks.get() / 64) + parameters.receive_window.ticks()
}
