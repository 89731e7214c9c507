//! What each node does when it has its turn.

use ttp_c::{AccessError, MessageArea};

use crate::cluster::messages::Level;
use crate::cluster::{gauge, pump};

/// Publishes the level, in per cent.
pub fn gauge(area: MessageArea<'_>, measured: f64) -> Result<(), AccessError> {
    let mut level = Level::INITIAL;
    let failed = level.set_percent(measured).is_err();
    level.set_failed(failed);
    area.put(gauge::outgoing::LEVEL, &level)
}

/// Whether the pump is to run. Without a fresh level it stops, so that the tank cannot overflow.
pub fn pump(area: MessageArea<'_>) -> Result<bool, AccessError> {
    let (level, reading) = area.get(pump::incoming::LEVEL)?;
    Ok(reading.status.is_correct() && !level.failed() && level.percent() < 50.0)
}
