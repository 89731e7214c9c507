//! The tasks that wait for a driver.

use core::cell::Cell;
use core::fmt;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, fence};
use core::task::Waker;

use critical_section::Mutex;

/// How many tasks can sleep at once. More take turns, by waking each other.
const PLACES: usize = 8;

pub(crate) struct Wakers {
    /// It spares the driver the lock while no task waits.
    any: AtomicBool,
    places: [Mutex<Cell<Option<Waker>>>; PLACES],
}

impl Wakers {
    pub(crate) const fn new() -> Self {
        Self {
            any: AtomicBool::new(false),
            places: [const { Mutex::new(Cell::new(None)) }; _],
        }
    }

    /// Look for the news after this call: what comes later wakes the task.
    pub(crate) fn register(&self, waker: &Waker) {
        let mut homeless = Some(waker.clone());
        // Each waker moves down a place, until one finds a gap or drops out at the end.
        critical_section::with(|cs| {
            for place in &self.places {
                homeless = (place.borrow(cs).replace(homeless.take()))
                    .filter(|other| !other.will_wake(waker));
                if homeless.is_none() {
                    break;
                }
            }
            self.any.store(true, Relaxed);
        });
        fence(SeqCst);
        if let Some(oldest) = homeless {
            oldest.wake();
        }
    }

    /// Store the news before this call.
    #[inline]
    pub(crate) fn wake(&self) {
        fence(SeqCst);
        if self.any.load(Relaxed) {
            critical_section::with(|cs| {
                self.any.store(false, Relaxed);
                // They fill the places from the first on.
                let wakers = self
                    .places
                    .iter()
                    .map_while(|place| place.borrow(cs).take());
                wakers.for_each(Waker::wake);
            });
        }
    }
}

impl fmt::Debug for Wakers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Wakers").finish_non_exhaustive()
    }
}
