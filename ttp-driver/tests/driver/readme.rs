use ttp_c::{AccessError, CniError, Handle, Medl, Ticks};
use ttp_driver::ttp_c::{Driver, Line, Restart};
use ttp_driver::{Clock, Host, Timer};

/// Poll the driver from the timer's interrupt and from the receivers'.
pub(crate) fn start<'a, T: Timer, L: Line>(
    medl: &'a [u8],
    host: &Host<'a>,
    clock: Clock<T>,
    line: L,
) -> Result<Driver<'a, T, L>, CniError> {
    let restart = Restart::after(Ticks::new(40_000));
    let mut driver = Driver::new(Medl::new(medl)?, host, clock, line, restart)?;
    driver.switch_on();
    Ok(driver)
}

/// The application, in any task: it sends back the command that it receives.
pub(crate) async fn echo(mut host: Host<'_>, command: Handle, reply: Handle) -> AccessError {
    let mut value = [0; 2];
    loop {
        let read = host.area().read(command, &mut value);
        if let Err(error) = read.and_then(|_| host.area().publish(reply, &value)) {
            return error;
        }
        host.answer_life_sign(); // or else the node falls silent
        host.next_slot().await;
    }
}
