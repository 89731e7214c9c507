//! A TTP/C node with Embassy's executor. The driver runs in two interrupts, and the host is a task.

#![no_std]
#![no_main]

use embassy_executor::Executor;
use pico_node::{Led, Setup, Shared, ttp_c};
use ttp_pico::hal::pac::{Peripherals, interrupt};

static NODE: Shared<ttp_c::Node> = Shared::empty();

#[interrupt]
fn TIMER_IRQ_0() {
    NODE.lock(ttp_c::Node::poll);
}

#[interrupt]
fn PIO0_IRQ_0() {
    NODE.lock(ttp_c::Node::poll);
}

#[embassy_executor::task]
async fn host(led: Led, setup: Setup) {
    ttp_c::host(led, setup).await
}

#[cortex_m_rt::entry]
fn main() -> ! {
    // SAFETY: Nothing holds a lock yet. A debugger's reset can leave one taken.
    unsafe { ttp_pico::hal::sio::spinlock_reset() };
    let (node, led, setup) = ttp_c::start(Peripherals::take().expect("it is the first to ask"));
    NODE.start(node);
    let executor = cortex_m::singleton!(: Executor = Executor::new()).expect("it starts once");
    executor.run(|spawner| spawner.spawn(host(led, setup).expect("it is not running")))
}
