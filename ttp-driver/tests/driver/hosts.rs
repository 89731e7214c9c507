//! The host's handle, apart from any driver.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::Wake;

use ttp_c::{AccessError, Handle, State};
use ttp_driver::Interface;

/// Whether a task has been woken.
pub(crate) struct Wakes(AtomicBool);

impl Wakes {
    pub(crate) fn woken() -> Arc<Self> {
        Arc::new(Self(AtomicBool::new(true)))
    }

    pub(crate) fn take(&self) -> bool {
        self.0.swap(false, SeqCst)
    }
}

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn a_handle_works_on_another_thread_and_does_not_wait_for_what_cannot_come() {
    static INTERFACE: Interface<7> = Interface::new();
    let (host, message) = (INTERFACE.host(), Handle::new(0, 2));
    assert_eq!(host.standing().state, State::Freeze);
    let other = host.clone();
    let reader = std::thread::spawn(move || {
        let mut data = [0; 2];
        let reading = other.wait_for_message(message, 0, &mut data, std::thread::yield_now);
        (reading.unwrap().version, data)
    });
    host.area().publish(message, &[1, 2]).unwrap();
    assert_eq!(reader.join().unwrap(), (1, [1, 2]));
    let outside = host.wait_for_message(Handle::new(7, 2), 0, &mut [0; 2], || unreachable!());
    assert_eq!(outside, Err(AccessError::OutsideArea));
}
