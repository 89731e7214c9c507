//! What the slave computes. The rig runs this file in the simulated node too.

/// The opening to report for a set point.
pub const fn opening(set_point: u8) -> [u8; 2] {
    [set_point, !set_point]
}
