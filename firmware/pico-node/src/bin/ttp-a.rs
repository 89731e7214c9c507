//! A TTP/A master or slave. The driver runs in two interrupts, and the host in the main loop.

#![no_std]
#![no_main]

use pico_node::Shared;
use pico_node::ttp_a::{Node, host};
use ttp_pico::hal::pac::{Peripherals, interrupt};

static NODE: Shared<Node> = Shared::empty();

#[interrupt]
fn TIMER_IRQ_0() {
    NODE.lock(Node::poll);
}

#[interrupt]
fn PIO0_IRQ_0() {
    NODE.lock(Node::poll);
}

#[cortex_m_rt::entry]
fn main() -> ! {
    // SAFETY: Nothing holds a lock yet. A debugger's reset can leave one taken.
    unsafe { ttp_pico::hal::sio::spinlock_reset() };
    let (node, setup) = Node::start(Peripherals::take().expect("it is the first to ask"));
    NODE.start(node);
    host(setup)
}
