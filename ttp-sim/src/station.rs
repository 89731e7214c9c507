//! One node of a cluster, for a driver that has a real clock and a datagram medium.
//!
//! A station follows the same convention as the machines inside it. Its times count from its own
//! start; the driver may let them run slower than real time.

use crate::report::{Change, Details};
use crate::{Diagnostic, Time};

/// A node's machines and host interface, with names in place of handles.
pub trait Station {
    /// Takes one input, and adds what is to be done to `outputs`. The first call is a
    /// [`Input::Timer`], which starts the node.
    fn handle(&mut self, now: Time, input: Input<'_>, outputs: &mut Vec<Output>);

    /// Takes a command from the host: a JSON object such as `{"message": "speed", "data": "01f4"}`
    /// or `{"mode": "driving"}`. Each protocol's guide lists them.
    ///
    /// # Errors
    ///
    /// What is wrong with the command, which then has no effect.
    fn command(
        &mut self,
        now: Time,
        command: &Details,
        outputs: &mut Vec<Output>,
    ) -> Result<(), Diagnostic>;

    /// When the station wants [`Input::Timer`].
    fn deadline(&self) -> Option<Time>;

    /// Takes leave of the other nodes, if the protocol has a way to. It is the last call.
    fn stop(&mut self, _now: Time, _outputs: &mut Vec<Output>) {}
}

/// How exact times must be for a cluster to work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tolerances {
    /// How far off the time of a packet's start may be.
    pub precision: Time,
    /// How long after its start a packet may reach a station, if it comes with its true start.
    /// `None`: the protocol checks the age of what arrives, so a driver must not hide any delay.
    pub slack: Option<Time>,
}

/// What can happen to a station.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Input<'a> {
    /// The deadline has come.
    Timer,
    /// Another node's datagram, which may hold anything.
    Datagram {
        /// When it arrived.
        at: Time,
        /// The channel that it claims.
        channel: usize,
        /// A packet in the protocol's capture layout.
        bytes: &'a [u8],
    },
    /// One of the station's own datagrams has gone out.
    Sent {
        /// When.
        at: Time,
        /// Its channel.
        channel: usize,
        /// Its bytes.
        bytes: &'a [u8],
    },
    /// One of the station's own datagrams missed its window, and was not sent.
    Missed {
        /// Its channel.
        channel: usize,
    },
}

/// What a station asks of its driver.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Output {
    /// Send a packet to every other node.
    #[non_exhaustive]
    Send {
        /// When.
        at: Time,
        /// Past this time, stay silent.
        latest: Time,
        /// The channel.
        channel: usize,
        /// A packet in the protocol's capture layout.
        bytes: Vec<u8>,
    },
    /// Hand a message to the host.
    #[non_exhaustive]
    Deliver {
        /// Its name.
        message: String,
        /// Its bytes.
        data: Vec<u8>,
        /// The protocol's own values, such as its age or its reading.
        details: Details,
    },
    /// Tell the host of a change.
    Change(Change),
}

/// Refuses every key of `command` but `keys`.
pub(crate) fn allow_keys(command: &Details, keys: &[&str]) -> Result<(), Diagnostic> {
    match command.keys().find(|key| !keys.contains(&key.as_str())) {
        Some(key) => {
            Err(Diagnostic::new(format!("unknown key `{key}`"))
                .suggesting(key, keys.iter().copied()))
        }
        None => Ok(()),
    }
}

/// The string that `command` must have under `key`.
pub(crate) fn text_of<'a>(command: &'a Details, key: &str) -> Result<&'a str, Diagnostic> {
    let text = command.get(key).and_then(|value| value.as_str());
    text.ok_or_else(|| Diagnostic::new(format!("`{key}` must be a string")))
}

/// The message name and bytes of a command `{"message": NAME, "data": HEX}`.
pub(crate) fn message_command(command: &Details) -> Result<(&str, Vec<u8>), Diagnostic> {
    allow_keys(command, &["message", "data"])?;
    Ok((
        text_of(command, "message")?,
        parse_hex(text_of(command, "data")?)?,
    ))
}

/// Bytes from hex digits, which may be grouped by spaces, colons, commas, hyphens or `0x`.
///
/// ```
/// # use ttp_sim::station::parse_hex;
/// assert_eq!(parse_hex("0x02, 0xA1, 0x4")?, parse_hex("02:a1:04")?);
/// # Ok::<(), ttp_sim::Diagnostic>(())
/// ```
///
/// # Errors
///
/// If a group has another character, or an odd number of digits and is not a byte like `0x4`.
pub fn parse_hex(text: &str) -> Result<Vec<u8>, Diagnostic> {
    let mut bytes = Vec::new();
    let text = text.replace("0x", " 0x").replace("0X", " 0x");
    for group in text.split(|c: char| c.is_whitespace() || ":,-_".contains(c)) {
        let digits = match group.strip_prefix("0x") {
            Some(digit) if digit.len() == 1 => &format!("0{digit}"),
            digits => digits.unwrap_or(group),
        };
        if let Some(other) = digits.chars().find(|c| !c.is_ascii_hexdigit()) {
            return Err(Diagnostic::new(format!("{other:?} is not a hex digit")));
        }
        let odd = |_| Diagnostic::new(format!("`{group}` has an odd number of hex digits"));
        bytes.extend(hex::decode(digits).map_err(odd)?);
    }
    Ok(bytes)
}
