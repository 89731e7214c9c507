//! An STM with a Local Clock, one connection at SL4 and one multicast. All of it runs in two
//! interrupts. The board's FDL frames are the route, a byte of flags, and the telegram.

#![no_std]
#![no_main]

mod application;
mod cluster {
    include!(concat!(env!("OUT_DIR"), "/cluster.rs"));
}

use board::{Clock, Shared};
use cluster::stm::{self, connections::ONBOARD_21H as CONTROL, receive::ODOMETER};
use safe_time_layer::stack::{Action, Actions, Bus, Event, Port, Route, Stack};
use safe_time_layer::{ChannelState, ConfigError, Instant, Step};

static NODE: Shared<Node> = Shared::empty();

struct Node {
    stack: Stack<[Port; stm::PORTS]>,
    driver: Driver,
}

struct Driver {
    clock: Clock,
    fdl: board::Bus,
}

impl Driver {
    /// Carries out a step, and returns the application's answer to what it delivered.
    fn carry_out(&mut self, now: Instant, step: Step<Actions<'_>>) -> Option<[u8; 24]> {
        let mut status = None;
        for action in step.actions {
            match action {
                // Only a Reference Clock's telegrams have a token, to be answered with `Event::Sent`.
                Action::Transmit { telegram, .. } => {
                    let (route, telegram) = (telegram.route(), telegram.to_bytes());
                    let mut frame = [0; 256];
                    let header = [route.receiver, route.sender, route.dsap, route.ssap, 0];
                    frame
                        .iter_mut()
                        .zip(header.iter().chain(telegram.iter()))
                        .for_each(|(to, from)| *to = *from);
                    self.fdl.transmit(
                        0,
                        now,
                        frame
                            .get(..header.len() + telegram.len())
                            .unwrap_or_default(),
                    );
                }
                Action::Deliver(delivery) if delivery.channel == ODOMETER => {
                    status = application::status(delivery.data)
                }
                _ => {}
            }
        }
        self.clock.wake_at(step.deadline);
        status
    }
}

impl Node {
    fn receive(&mut self) {
        while let Some(frame) = self.driver.fdl.receive() {
            let now = self.driver.clock.now();
            if let Some((&[receiver, sender, dsap, ssap, _], bytes)) =
                frame.bytes.split_first_chunk()
            {
                let (at, route) = (
                    self.driver.clock.captured(frame.end),
                    Route::new(sender, receiver, ssap).with_dsap(dsap),
                );
                self.handle(
                    now,
                    Event::Received {
                        at,
                        bus: Bus::A,
                        route,
                        bytes,
                    },
                );
            }
        }
    }

    fn handle(&mut self, now: Instant, event: Event<'_>) {
        let status = self.driver.carry_out(now, self.stack.handle(now, event));
        // A command is refused until the clock is synchronised, and the next event tries again.
        let command = match (
            self.stack.status(CONTROL).map(|status| status.state),
            &status,
        ) {
            (Some(ChannelState::Closed), _) => self.stack.connect(now, CONTROL),
            (Some(ChannelState::Running), Some(status)) => self.stack.send(now, CONTROL, status),
            _ => return,
        };
        if let Ok(step) = command {
            self.driver.carry_out(now, step);
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn RECEIVER() {
    NODE.lock(Node::receive);
}

#[unsafe(no_mangle)]
extern "C" fn TIMER() {
    NODE.lock(|node| {
        node.receive();
        let now = node.driver.clock.now();
        node.handle(now, Event::Timer);
    });
}

/// Out of line, so that its temporaries leave the stack before the interrupts need it.
#[inline(never)]
fn start() -> Result<(), ConfigError> {
    let (clock, mut fdl) = board::init();
    let config = const { stm::config(board::TICK_RATE) };
    let stack = Stack::new(&config, stm::station(fdl.entropy()), stm::ports())?;
    NODE.start(Node {
        stack,
        driver: Driver { clock, fdl },
    });
    Ok(())
}

#[cortex_m_rt::entry]
fn main() -> ! {
    if start().is_err() {
        board::halt();
    }
    loop {
        cortex_m::asm::wfi();
    }
}
