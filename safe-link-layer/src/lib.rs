//! The Safe Link Layer of the ERTMS/ETCS STM bus, after SUBSET-057 issue 3.1.0.
//!
//! It guards telegrams on PROFIBUS FDL against corruption, loss, repetition, reordering and a wrong
//! sender. Their age is the business of the `safe-time-layer` crate. Clause numbers in this crate
//! are those of SUBSET-057.
//!
//! - [`Connection`] is one end of a point-to-point connection, on one bus or two.
//! - [`MulticastSender`] and [`MulticastReceiver`] are the ends of a multicast.
//! - [`Telegram`] and [`MulticastTelegram`] take received bytes apart, for analysers.
//!
//! | Module, in reading order | Holds |
//! |---|---|
//! | `command`, `route`, `checksum` | Safety levels and command numbers (5.1), addresses, the CRCs (10) |
//! | `telegram`, `disconnect` | A telegram that was received (5.2) |
//! | `payload`, `transmission` | One to send |
//! | `settings`, `connection` | The state table (5.5), behind the check of numbers and copies (9) |
//! | `multicast` | Clause 6 |
//!
//! Nothing here is certified. The authentication is not cryptographic: it guards against faults,
//! not against attackers.
//!
//! # Example
//!
//! Two stations connect at safety level 4, and one sends data:
//!
//! ```
//! use safe_link_layer::*;
//!
//! let (level, settings, rate) = (SafetyLevel::Sl4, Settings::new(), TickRate::MILLISECONDS);
//! let route = Route::new(79, 2, 0x21);
//! let mut master = Connection::new(route, level, &settings, rate, 0x1234_5678)?;
//! let mut slave = Connection::new(route.reversed(), level, &settings, rate, 0x0BAD_CAFE)?;
//!
//! // A driver would hand these bytes to FDL.
//! fn on_the_wire(step: Step<Actions<'_>>) -> Option<TelegramBytes> {
//!     step.actions.into_iter().find_map(|action| match action {
//!         Action::Transmit(transmission) => Some(transmission.to_bytes()),
//!         _ => None,
//!     })
//! }
//!
//! // Request, Confirm, Authentication, Acknowledgement.
//! let now = Instant::ZERO;
//! let mut wire = on_the_wire(master.connect(now)?);
//! let (mut to, mut from) = (&mut slave, &mut master);
//! while let Some(bytes) = wire {
//!     wire = on_the_wire(to.handle(now, Event::Received { at: now, bus: Bus::A, bytes: &bytes }));
//!     (to, from) = (from, to);
//! }
//! assert_eq!((master.state(), slave.state()), (State::Data, State::Data));
//!
//! let bytes = on_the_wire(master.send(now, 0x89, Payload::new(b"hello"))?).unwrap();
//! let step = slave.handle(now, Event::Received { at: now, bus: Bus::A, bytes: &bytes });
//! assert!(matches!(step.actions[..], [Action::Deliver { data: b"hello", .. }]));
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
#[cfg(feature = "arbitrary")]
extern crate std;

mod checksum;
mod command;
mod connection;
mod disconnect;
mod error;
mod multicast;
mod payload;
mod route;
mod settings;
mod telegram;
mod transmission;

pub use command::{SafetyLevel, TelegramKind};
pub use connection::{Action, Actions, Connection, Discard, Event, IntoActions, State};
pub use disconnect::{Disconnect, DisconnectType, MAX_TEXT, Origin, Reason};
pub use error::{CommandError, ConfigError, TelegramError};
pub use multicast::{MulticastError, MulticastReceiver, MulticastSender, MulticastTelegram};
pub use payload::{MAX_INLINE, Payload};
pub use route::{Bus, MULTICAST_ADDRESS, Route};
pub use settings::Settings;
pub use telegram::{Body, SetUp, Telegram};
pub use transmission::{Service, TelegramBytes, Transmission};
pub use ttp_core::{CounterWidth, Extender, Instant, Machine, Step, TickRate, Ticks};

/// The most bytes in a telegram, with its CRC.
pub const MAX_TELEGRAM: usize = 244;

/// The compatibility prefix of set-up and multicast telegrams.
pub(crate) const PREFIX: [u8; 3] = [3, 0, 0];
