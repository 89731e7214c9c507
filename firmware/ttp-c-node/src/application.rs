//! What the node computes. The rig runs this file in the simulated node too.

/// The position to report for the lever's latest command.
pub fn position(command: [u8; 16]) -> [u8; 16] {
    command.map(|byte| !byte)
}
