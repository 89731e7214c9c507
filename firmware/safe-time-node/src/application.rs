//! What the STM computes. The rig runs this file in the simulated node too.

/// The status to report for an odometer message.
pub fn status(odometer: &[u8]) -> Option<[u8; 24]> {
    odometer.first_chunk().map(|bytes| bytes.map(|byte| !byte))
}
