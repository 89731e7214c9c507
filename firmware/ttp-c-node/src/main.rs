//! A TTP/C node. The controller runs in two interrupts, and the host in the main loop. They meet
//! only in the message area and the life-signs, so the host never holds the controller up.

#![no_std]
#![no_main]

mod application;
#[allow(dead_code, reason = "it has the other nodes too")]
mod cluster {
    include!(concat!(env!("OUT_DIR"), "/cluster.rs"));
}

use core::sync::atomic::{AtomicU16, Ordering::Relaxed};

use board::{Bus, Clock, Shared};
use cluster::actuator::{AREA_WORDS, MEDL, receive, send};
#[cfg(feature = "defmt")]
use defmt_rtt as _;
use ttp_c::frame::{Crc24, FrameKind};
use ttp_c::{
    Action, Activity, Channel, Cni, CniError, Controller, Event, HostLifeSign, Instant, LifeSign,
    Medl, MessageArea, Word,
};

/// The longest frame that this node sends. `MAX_FRAME_BYTES` would do for any schedule.
const FRAME_BYTES: usize = FrameKind::X.frame_bytes(send::POSITION.bytes());

static AREA: [Word; AREA_WORDS] = [const { Word::new(0) }; _];
static CONTROLLER_LIFE_SIGN: AtomicU16 = AtomicU16::new(0);
static HOST_LIFE_SIGN: AtomicU16 = AtomicU16::new(0);
static NODE: Shared<Node> = Shared::empty();

struct Node {
    controller: Controller<'static>,
    cni: Cni<'static>,
    clock: Clock,
    bus: Bus,
    /// The transmitters read these until the frames are out.
    buffers: [[u8; FRAME_BYTES]; 2],
}

impl Node {
    /// Hands over the frames that have ended. They must come before a later timer event.
    fn receive(&mut self) {
        while let Some(frame) = self.bus.receive() {
            let now = self.clock.now();
            let (start, end) = (
                self.clock.captured(frame.start),
                self.clock.captured(frame.end),
            );
            if let Some(channel) = Channel::new(frame.channel.into()) {
                self.handle(
                    now,
                    Activity::frame(channel, start, end, frame.bytes).into(),
                );
            }
        }
    }

    fn timer(&mut self) {
        self.controller
            .set_host_life_sign(HostLifeSign::new(HOST_LIFE_SIGN.load(Relaxed)));
        let now = self.clock.now();
        let unsent = self.handle(now, Event::Timer);
        for channel in Channel::BOTH {
            if *channel.of(&unsent) {
                self.handle(now, Event::SendFailed(channel));
            }
        }
    }

    /// Carries out one step. Returns the channels on which a frame was due and did not go out.
    fn handle(&mut self, now: Instant, event: Event<'_>) -> [bool; 2] {
        let mut unsent = [false; 2];
        let step = self.controller.handle(now, event);
        for action in step.actions {
            #[cfg(feature = "defmt")]
            defmt::info!("{}: {}", now, action);
            if self.cni.update(&action).is_err() {
                board::halt(); // the MEDL is damaged
            }
            match action {
                Action::Send(transmission) => {
                    unsent = [true; 2];
                    let Ok(frames) = self.cni.assemble(&transmission, &mut self.buffers) else {
                        continue;
                    };
                    for frame in frames {
                        if self.clock.now() <= frame.latest {
                            self.bus
                                .transmit(frame.channel.number() as u8, frame.at, frame.bytes);
                            *frame.channel.of_mut(&mut unsent) = false;
                        }
                    }
                }
                Action::LifeSign(life_sign) => CONTROLLER_LIFE_SIGN.store(life_sign.get(), Relaxed),
                _ => {}
            }
        }
        self.clock.wake_at(step.deadline);
        unsent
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
        node.timer();
    });
}

/// Out of line, so that its temporaries leave the stack before the interrupts need it.
#[inline(never)]
fn start() -> Result<(), CniError> {
    let (clock, bus) = board::init();
    // The controller verifies the image when it is switched on. A CRC peripheral would go here.
    let medl = Medl::with_crc(MEDL, Crc24::default())?;
    let cni = Cni::new(&medl, MessageArea::new(&AREA))?;
    NODE.start(Node {
        controller: Controller::new(medl),
        cni,
        clock,
        bus,
        buffers: [[0; _]; 2],
    });
    Ok(())
}

/// One pass of the host.
fn host() -> Result<(), CniError> {
    let (area, mut command) = (MessageArea::new(&AREA), [0; 16]);
    // A real host would look at the reading's status, too.
    area.read(receive::COMMAND, &mut command)?;
    area.publish(send::POSITION, &application::position(command))?;
    let answer = LifeSign::new(CONTROLLER_LIFE_SIGN.load(Relaxed)).answer();
    HOST_LIFE_SIGN.store(answer.get(), Relaxed);
    Ok(())
}

#[cortex_m_rt::entry]
fn main() -> ! {
    // A message is not sent until it has a first value.
    if host().and_then(|()| start()).is_err() {
        board::halt();
    }
    NODE.lock(|node| {
        let now = node.clock.now();
        node.handle(now, Event::SwitchOn);
    });
    loop {
        cortex_m::asm::wfi();
        // A host that keeps failing leaves the life-sign unanswered, and the node falls silent.
        _ = host();
    }
}
