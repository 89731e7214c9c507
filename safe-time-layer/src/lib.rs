//! The Safe Time Layer of the ERTMS/ETCS STM bus, after SUBSET-056 issue 3.0.0.
//!
//! It gives every node the Reference Time, supervises the clocks, and refuses messages that are too
//! old or too young. Clause numbers in this crate are those of SUBSET-056.
//!
//! - A [`Node`] holds one clock and any number of [`Channel`]s, and works over any link layer.
//! - With the feature `stack`, `stack::Stack` is the same on the Safe Link Layer (SUBSET-057). Its
//!   lower edge is PROFIBUS FDL, and most users want that one.
//!
//! | Module, in reading order | Holds |
//! |---|---|
//! | `time`, `message`, `disconnect` | Stamps and tolerances (5.4, 7.8), the messages (6), the reasons (5.3) |
//! | `config`, `constants` | What a node is told, and the constants of clause 9 |
//! | `clock`, `cycle` | The Reference Clock (7.3) with its two intervals, and the Local Clock (7.4) |
//! | `channel` | A connection's master (7.6) and slave (7.7), and multicasts (6.6) |
//! | `layer`, `node` | The order in which a call serves them, and the machine |
//! | `event`, `report`, `error` | What goes in and comes out |
//! | `stack` | The machine on the Safe Link Layer |
//! | `profibus` | With the feature `profirust`: FDL under that machine |
//! | `compile` | With that feature and std: from a cluster file to each node's configuration |
//!
//! Nothing here is certified.
//!
//! # Example
//!
//! An STM takes its time from the on-board unit, over a link that loses nothing:
//!
//! ```
//! use safe_time_layer::*;
//!
//! let rate = TickRate::MILLISECONDS;
//! let mut onboard = Node::new(&Config::reference_clock(rate), [Channel::slave(SafetyLevel::Sl4)])?;
//! let mut stm = Node::new(&Config::local_clock(rate, 2), [Channel::master(SafetyLevel::Sl4)])?;
//!
//! // The STM's own clock is 5 s ahead.
//! let own = |now: Instant| now + Ticks::new(5_000);
//! let mut now = Instant::ZERO;
//! while stm.clock_state() != ClockState::Synchronised {
//!     now = onboard.deadline().unwrap();
//!     let Some(Action::Sync(sync)) = onboard.handle(now, Event::Timer).actions.next() else {
//!         unreachable!()
//!     };
//!     let _ = onboard.handle(now, Event::SyncSent { number: sync.number, at: now });
//!     let (command, data) = (SyncMessage::COMMAND, &sync.to_bytes());
//!     let _ = stm.handle(own(now), Event::SyncReceived { at: own(now), sender: 2, command, data });
//! }
//!
//! // 17 messages give the 16 pairs that an Adjustment Factor needs.
//! assert_eq!(stm.time(own(now)), Some(TimeStamp(8_000)));
//! let first = stm.connect(own(now), ChannelId(0))?.actions.next();
//! assert!(matches!(first, Some(Action::Link { request: Request::Connect(_), .. })));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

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
#[cfg(any(feature = "arbitrary", feature = "compile"))]
extern crate std;

mod channel;
mod clock;
#[cfg(feature = "compile")]
pub mod compile;
mod config;
mod constants;
mod cycle;
mod disconnect;
mod error;
mod event;
mod layer;
mod message;
mod node;
#[cfg(feature = "profirust")]
pub mod profibus;
mod report;
#[cfg(feature = "stack")]
pub mod stack;
mod time;
mod timers;

pub use channel::{Channel, ChannelId, ChannelState, Status};
pub use clock::{ClockState, LostSync};
pub use config::Config;
pub use constants::{Constant, Constants};
pub use disconnect::{Closure, DisconnectType, MAX_TEXT, Origin, Reason};
pub use error::{CommandError, ConfigError, MessageError};
pub use event::{Action, Actions, Event, Request};
pub use message::{Carrier, ConfigurationData, Message, PREFIX, SafetyLevel, SyncMessage, Trailer};
pub use node::Node;
pub use report::{Delivery, Rejection, Report};
pub use time::{Millis, TimeStamp, Tolerance, TransferTimes};
pub use ttp_core::signal;
pub use ttp_core::{CounterWidth, Extender, Instant, Machine, Step, TickRate, Ticks};

/// Adds to a list that has room for the most that one call can give.
#[inline]
fn put<T, const N: usize>(list: &mut heapless::Vec<T, N>, item: T) {
    let fitted = list.push(item).is_ok();
    debug_assert!(fitted, "one call gave more actions than its bound");
}

/// The earlier of two deadlines.
#[inline]
fn earlier(a: Option<Instant>, b: Option<Instant>) -> Option<Instant> {
    match (a, b) {
        (Some(a), Some(b)) => Some(a.min(b)),
        _ => a.or(b),
    }
}
