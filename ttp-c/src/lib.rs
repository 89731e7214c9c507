//! A TTP/C controller (SAE AS6003, draft of 2010-12-21) with no clock and no I/O of its own.
//!
//! A driver hands the [`Controller`] timestamped [`Event`]s, carries out its [`Action`]s, and sets
//! one timer to its deadline. Times are microticks. [`Cni`] moves the frames' data to and from the
//! host's message area. Beside them are a listen-only [`Monitor`] and the two [bus
//! guardians](guardian). Nothing here is certified, or tested against TTP hardware.
//!
//! Where instructions count, [`Controller::handle_slot`] takes a slot's events in one call, and
//! [`Controller::prepare`] does work ahead while the bus is busy. `ttp-driver` uses both.
//!
//! # Example
//!
//! Two nodes on a perfect wire start a cluster and pass a message. In firmware, the images and
//! handles come from `ttp compile` or from `build.rs`, and the loop is two interrupt handlers.
//!
//! ```
//! use ttp_c::compile::{ClusterFile, Schedule};
//! use ttp_c::{Action, Activity, Cni, Controller, Event, Instant, Medl, MessageArea, State, Ticks, Word};
//!
//! let schedule = Schedule::compile(&ClusterFile::parse("pair.toml", r#"
//!     protocol = "ttp-c"
//!     node = [{ name = "sensor" }, { name = "display" }]
//!     message = [{ name = "speed", sender = "sensor", bytes = 2 }]
//! "#)?)?;
//! let words = [const { [const { Word::new(0) }; 14] }; 2];
//! let mut nodes = Vec::new();
//! for (node, words) in words.iter().enumerate() {
//!     let medl = Medl::new(schedule.image(node))?;
//!     nodes.push((Controller::new(medl), Cni::new(&medl, MessageArea::new(words))?));
//! }
//! nodes[0].1.area().publish(schedule.areas()[0].send(0).unwrap(), &[0x01, 0xF4])?;
//!
//! // What is to come: when, for which node, and a frame unless it is the timer.
//! let mut agenda = vec![(Instant::ZERO, 0, None), (Instant::ZERO, 1, None)];
//! for _ in 0..200 {
//!     agenda.sort_by_key(|(at, ..)| std::cmp::Reverse(*at));
//!     let (now, node, frame): (_, usize, Option<(_, _, Vec<u8>)>) = agenda.pop().unwrap();
//!     let (controller, cni) = &mut nodes[node];
//!     let event = match &frame {
//!         Some((channel, start, bytes)) => Activity::frame(*channel, *start, now, bytes).into(),
//!         None if controller.state() == State::Freeze => Event::SwitchOn,
//!         None => Event::Timer,
//!     };
//!     let step = controller.handle(now, event);
//!     for action in step.actions {
//!         cni.update(&action)?;
//!         if let Action::Send(send) = action {
//!             let mut buffers = [[0; ttp_c::MAX_FRAME_BYTES]; 2];
//!             for frame in cni.assemble(&send, &mut buffers)? {
//!                 // At 5 Mbit/s, a byte takes 64 microticks of 25 ns.
//!                 let end = frame.at + Ticks::new(64 * frame.bytes.len() as u64);
//!                 agenda.push((end, 1 - node, Some((frame.channel, frame.at, frame.bytes.to_vec()))));
//!             }
//!         }
//!     }
//!     agenda.retain(|(_, other, frame)| *other != node || frame.is_some());
//!     agenda.extend(step.deadline.map(|deadline| (deadline, node, None)));
//!     // The host shows that it is alive.
//!     controller.set_host_life_sign(controller.life_sign().answer());
//! }
//!
//! let (display, cni) = &nodes[1];
//! assert_eq!(display.state(), State::Active);
//! let mut speed = [0; 2];
//! assert!(cni.area().read(schedule.areas()[1].receive(0).unwrap(), &mut speed)?.status.is_correct());
//! assert_eq!(u16::from_be_bytes(speed), 500);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # The modules
//!
//! Start with `event.rs` and `action.rs`, and then `controller/slot.rs`, which only puts the services
//! in their order. Each of those has a file:
//!
//! | Clause | Source file |
//! |---|---|
//! | 4, host interface | `controller/host.rs`, `cni.rs` |
//! | 5.1, slots and phases | `tdma.rs` |
//! | 5.4, frame and slot status | `status.rs` |
//! | 7, clock synchronisation | `clock.rs`, `synchronisation.rs` |
//! | 8.1, startup | `startup.rs` |
//! | 8.2, membership | `membership.rs` |
//! | 8.3, acknowledgement | `acknowledgement.rs` |
//! | 8.4, clique detection | `clique.rs` |
//! | 8.5, life-sign | `life_sign.rs` |
//! | 8.6, cluster modes | `modes.rs` |
//! | 9, protocol states | `state.rs`, `controller/`, `transmission.rs` |
//! | Outside the standard | `role.rs`, `gateway.rs`, `services.rs`, `monitor.rs`, `guardian/` |

#![no_std]
#![forbid(unsafe_code)]
#![deny(missing_docs)]
#![deny(
    clippy::panic,
    clippy::unreachable,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::indexing_slicing
)]

// The code that `arbitrary` derives names `std`.
#[cfg(feature = "arbitrary")]
extern crate std;

mod acknowledgement;
mod action;
mod clique;
mod clock;
mod cni;
mod controller;
mod event;
mod gateway;
pub mod guardian;
mod life_sign;
mod membership;
mod modes;
pub mod monitor;
mod outbox;
mod role;
mod services;
mod startup;
mod state;
mod status;
mod synchronisation;
mod tdma;
mod transmission;

pub use action::{Action, Deviation, Reception, SlotReport};
pub use cni::{Cni, CniError};
pub use controller::{CommandError, Controller, PROTOCOL_VERSION, SlotCounters};
pub use event::{Activity, Event};
pub use gateway::TimeGateway;
pub use life_sign::{HostLifeSign, LifeSign};
pub use monitor::Monitor;
pub use outbox::Actions;
pub use services::Services;
pub use state::{ProtocolError, State, Transition};
pub use status::FrameStatus;
pub use synchronisation::fault_tolerant_average;
pub use transmission::{OutgoingFrame, Transmission};

pub use ttp_cni::{AccessError, Handle, MessageArea, Reading, Status, Word};
pub use ttp_core::signal;
pub use ttp_core::{CounterWidth, Extender, Instant, Machine, Step, Ticks};
pub use ttp_frame as frame;
pub use ttp_frame::{
    CState, Channel, Flag, GlobalTime, MAX_FRAME_BYTES, Macroticks, Membership, Mode, ModeRequest,
    Successor,
};
pub use ttp_medl::image::ImageError;
pub use ttp_medl::medl::{self, Medl, Ppm, UnitNodes};

/// The cluster compiler.
#[cfg(feature = "compile")]
pub mod compile {
    pub use ttp_medl::build;
    pub use ttp_medl::cluster::{BitRate, ClusterFile, Diagnostic, Length, Names, Protocol, Time};
    pub use ttp_medl::medl::compile::*;
    pub use ttp_medl::output::OutputFile;
}
