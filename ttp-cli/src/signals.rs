//! Ending in good order at Ctrl-C, at SIGTERM, or when the terminal goes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use signal_hook::{consts, flag};

use crate::outcome::Failure;

/// Whether the process was started with SIGHUP ignored, as `nohup` does. Only Linux tells.
#[cfg(unix)]
fn ignores_hang_up() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok())
        .is_some_and(|mask| mask & 1 != 0)
}

/// A flag that those signals set.
pub(crate) fn catch() -> Result<Arc<AtomicBool>, Failure> {
    let stop = Arc::default();
    catch_into(&stop).map(|()| stop)
}

/// Has those signals set `stop`. If the command does not end, as behind a stalled pipe, another
/// Ctrl-C or SIGTERM ends it at once.
pub(crate) fn catch_into(stop: &Arc<AtomicBool>) -> Result<(), Failure> {
    let signals = [
        Some(consts::SIGINT),
        Some(consts::SIGTERM),
        #[cfg(unix)]
        (!ignores_hang_up()).then_some(consts::SIGHUP),
    ];
    let register = |signal| flag::register(signal, Arc::clone(stop)).map(drop);
    signals
        .into_iter()
        .flatten()
        .try_for_each(register)
        .map_err(|error| Failure::input(format!("cannot catch signals: {error}")))?;
    // So that a limit on a file's size is an error of the write.
    #[cfg(unix)]
    let _ = flag::register(consts::SIGXFSZ, Arc::default());
    let stopped = Arc::clone(stop);
    std::thread::spawn(move || {
        while !stopped.load(Ordering::Relaxed) {
            std::thread::sleep(Duration::from_millis(500));
        }
        // Not sooner, since `timeout` sends its signal twice.
        std::thread::sleep(Duration::from_millis(500));
        [consts::SIGINT, consts::SIGTERM]
            .map(|signal| flag::register_conditional_shutdown(signal, 130, Arc::clone(&stopped)))
    });
    Ok(())
}
