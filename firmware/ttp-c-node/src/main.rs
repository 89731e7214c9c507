//! A TTP/C node. The controller runs in two interrupts, and the host in the main loop. They meet
//! only in the interface, so the host never holds the controller up.

#![no_std]
#![no_main]

mod application;
#[allow(dead_code, reason = "it has the other nodes too")]
mod cluster {
    include!(concat!(env!("OUT_DIR"), "/cluster.rs"));
}

use board::{Bus, Shared, Timer};
use cluster::actuator::{AREA_WORDS, MEDL, receive, send};
#[cfg(feature = "defmt")]
use defmt_rtt as _;
use ttp_c::frame::{Crc24, FrameKind};
use ttp_c::{Channel, CniError, Medl, OutgoingFrame, Services, Ticks};
use ttp_driver::ttp_c::{Driver, Line, Restart};
use ttp_driver::{Host, Interface};

/// The longest frame that this node sends. The default would do for any schedule.
const FRAME_BYTES: usize = FrameKind::X.frame_bytes(send::POSITION.bytes());

static INTERFACE: Interface<AREA_WORDS> = Interface::new();
static DRIVER: Shared<Driver<'static, Timer, Channels, FRAME_BYTES>> = Shared::empty();

struct Channels {
    buses: [Bus; 2],
    taken: [Option<&'static [u8]>; 2],
}

impl Line for Channels {
    fn ended(&mut self, channel: Channel) -> Option<(u32, u32)> {
        let frame = channel
            .of_mut(&mut self.buses)
            .peek_on(channel.number() as u8)?;
        Some((frame.start, frame.end))
    }

    fn take(&mut self, channel: Channel) {
        let bytes = channel
            .of_mut(&mut self.buses)
            .receive()
            .map(|frame| frame.bytes);
        *channel.of_mut(&mut self.taken) = bytes.filter(|bytes| !bytes.is_empty());
    }

    fn bytes(&self, channel: Channel) -> Option<&[u8]> {
        *channel.of(&self.taken)
    }

    fn send(&mut self, frame: &OutgoingFrame<'_>) -> bool {
        let bus = frame.channel.of_mut(&mut self.buses);
        bus.transmit(frame.channel.number() as u8, frame.at, frame.bytes);
        true
    }
}

#[unsafe(no_mangle)]
extern "C" fn RECEIVER() {
    TIMER();
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn TIMER() {
    #[cfg(not(feature = "defmt"))]
    DRIVER.lock(Driver::poll);
    #[cfg(feature = "defmt")]
    DRIVER.lock(|driver| driver.poll_with(|action| defmt::info!("{}", action)));
}

/// Out of line, so that its temporaries leave the stack before the interrupts need it.
#[inline(never)]
fn start(host: &Host<'static>) -> Result<(), CniError> {
    let (clock, bus) = board::init();
    // The controller verifies the image when it is switched on. A CRC peripheral would go here.
    let medl = Medl::with_crc(MEDL, Crc24::default())?;
    let line = Channels {
        buses: [bus.clone(), bus],
        taken: [None; 2],
    };
    let restart = Restart::after(Ticks::new(25_000));
    // This node neither starts the cluster nor has replicas to vote on.
    DRIVER.start(Driver::with_services(
        Services::BASIC,
        medl,
        host,
        clock,
        line,
        restart,
    )?);
    Ok(())
}

/// One pass of the host.
fn work(host: &Host<'_>) -> Result<(), CniError> {
    let mut command = [0; 16];
    // A real host would look at the reading's status, too.
    host.area().read(receive::COMMAND, &mut command)?;
    (host.area()).publish(send::POSITION, &application::position(command))?;
    host.answer_life_sign();
    Ok(())
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let mut host = INTERFACE.host();
    // A message is not sent until it has a first value.
    if work(&host).and_then(|()| start(&host)).is_err() {
        board::halt();
    }
    DRIVER.lock(Driver::switch_on);
    loop {
        // QEMU does not sleep in `wfe`. A wake-up that `wfi` misses comes with the next interrupt.
        host.wait_for_slot(cortex_m::asm::wfi);
        // A host that keeps failing leaves the life-sign unanswered, and the node falls silent.
        _ = work(&host);
    }
}
