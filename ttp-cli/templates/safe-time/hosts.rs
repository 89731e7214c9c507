//! What each node does in its cycle.

use crate::cluster::messages::Level;

/// The message for a level in per cent, if that is in range.
pub fn gauge(measured: f64) -> Option<Level> {
    let mut level = Level::INITIAL;
    level.set_percent(measured).ok()?;
    Some(level)
}

#[derive(Default)]
pub struct Pump {
    /// For how many more cycles it runs without a new level.
    cycles: u8,
}

impl Pump {
    /// Whether it is to run, given the level that has come in this cycle. Without a fresh level it
    /// stops, so that the tank cannot overflow.
    pub fn cycle(&mut self, level: Option<Level>) -> bool {
        self.cycles = match level.map(|level| level.percent()) {
            Some(..50.0) => 3,
            Some(_) => 0,
            None => self.cycles.saturating_sub(1),
        };
        self.cycles > 0
    }
}
