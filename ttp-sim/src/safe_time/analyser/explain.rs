//! One telegram, field by field, through both layers.

use safe_time_layer::stack::Route;
use safe_time_layer::stack::link::{
    Body, DisconnectType, MulticastTelegram, SafetyLevel, SetUp, Telegram,
};
use safe_time_layer::{Carrier, ConfigurationData, Message, MessageError, Reason};
use serde::Serialize;
use serde_json::Value;

use crate::report::{Details, details};
use crate::safe_time::level_number;
use crate::safe_time::packet::Captured;

/// What a telegram holds. Serialised, it is the output of `ttp decode --protocol safe-time --json`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The standard's name for the telegram or, for data, for the message in it.
    pub kind: String,
    /// That and its main values, for people.
    pub summary: String,
    /// Whether the CRC is right. `None`: there is none, or the sequence number is not known.
    pub crc_ok: Option<bool>,
    /// Why the CRC was not checked.
    pub unchecked: Option<&'static str>,
    /// What else is wrong with it.
    pub problem: Option<String>,
    /// Its fields in the order of the wire: `safelink.*` and `safetime.*`. Bytes are hex digits.
    pub fields: Details,
}

impl Explanation {
    /// Whether nothing is known to be wrong with the telegram.
    pub fn is_sound(&self) -> bool {
        self.crc_ok != Some(false) && self.problem.is_none()
    }

    fn put(&mut self, key: &str, value: impl Into<Value>) {
        self.fields.insert(key.to_owned(), value.into());
    }

    fn name(&mut self, kind: &str, values: String) {
        self.kind = kind.to_owned();
        self.summary = if values.is_empty() {
            self.kind.clone()
        } else {
            format!("{kind}, {values}")
        };
    }

    fn fault(&mut self, problem: impl ToString) {
        if self.kind.is_empty() {
            self.name("malformed", String::new());
        }
        self.problem = Some(problem.to_string());
    }

    fn configuration(&mut self, data: ConfigurationData) -> String {
        self.put("safetime.prefix", hex::encode(data.prefix));
        self.put("safetime.dynamic_transfer", data.sender.dynamic_time.0);
        self.put("safetime.static_transfer", data.sender.static_time.0);
        format!(
            "sender times {} static and {} dynamic",
            data.sender.static_time, data.sender.dynamic_time
        )
    }

    fn message(&mut self, carrier: Carrier, command: u8, bytes: &[u8]) {
        match Message::parse(carrier, command, bytes) {
            Ok(Message::ApplicationData { data, stamp }) => {
                self.put("safetime.data", hex::encode(data));
                self.put("safetime.stamp", stamp.0);
                self.name(
                    "Application Data",
                    format!("{} bytes stamped {} ms", data.len(), stamp.0),
                );
            }
            Ok(message @ (Message::ReadyToRun(stamp) | Message::Run(stamp))) => {
                self.put("safetime.stamp", stamp.0);
                let kind = if matches!(message, Message::Run(_)) {
                    "Run"
                } else {
                    "Ready to Run"
                };
                self.name(kind, format!("stamped {} ms", stamp.0));
            }
            Ok(Message::SyncAndReferenceTime(sync)) => {
                self.put("safetime.prefix", hex::encode(sync.prefix));
                self.put("safetime.sync_number", sync.number);
                self.put("safetime.reference_time", sync.previous_time.0);
                let values = format!(
                    "number {}, the one before at {} ms",
                    sync.number, sync.previous_time.0
                );
                self.name("Sync and Reference Time", values);
            }
            Ok(Message::Startup(data)) => {
                let values = self.configuration(data);
                self.name("Safe Time Layer Startup", values);
            }
            other => {
                self.put("safelink.data", hex::encode(bytes));
                self.name("Data", format!("{} bytes", bytes.len()));
                match other {
                    Err(MessageError::Reserved(_)) => {
                        self.name("reserved", format!("command {command:02X}h"));
                    }
                    Err(error) => self.fault(error),
                    Ok(_) => {}
                }
            }
        }
    }

    fn set_up(&mut self, kind: &str, set_up: &SetUp<'_>) {
        self.put("safelink.random", set_up.random);
        let idle_timeout = set_up.idle_timeout.as_millis() as u64;
        self.put("safelink.idle_timeout", idle_timeout);
        self.put("safelink.prefix", hex::encode(set_up.prefix));
        self.put("safelink.dual_bus", u8::from(set_up.dual_bus));
        let link = format!("idle timeout {idle_timeout} ms");
        match ConfigurationData::parse(set_up.configuration) {
            Ok(data) => {
                let times = self.configuration(data);
                self.name(kind, format!("{link}, {times}"));
            }
            Err(error) => {
                self.put("safelink.data", hex::encode(set_up.configuration));
                self.name(kind, link);
                self.fault(format!("the configuration data has the {error}"));
            }
        }
    }

    fn multicast(&mut self, route: Route, bytes: &[u8], sequence: Option<u32>) {
        let telegram = match MulticastTelegram::parse(bytes) {
            Ok(telegram) => telegram,
            Err(error) => return self.fault(error),
        };
        self.put("safelink.prefix", hex::encode(telegram.prefix()));
        self.put("safelink.command", telegram.command());
        self.put("safelink.sequence", telegram.sequence());
        self.message(Carrier::Multicast, telegram.command(), telegram.data());
        self.put("safelink.crc", hex::encode(telegram.crc()));
        self.crc_ok = Some(telegram.verify(SafetyLevel::Sl4, route));
        if let Some(given) = sequence.filter(|given| *given != telegram.sequence()) {
            self.fault(format!(
                "its sequence number is {}, not {given}",
                telegram.sequence()
            ));
        }
    }

    fn point_to_point(&mut self, route: Route, bytes: &[u8], sequence: Option<u32>) {
        let Some(&command) = bytes.get(1) else {
            return self.fault("too short: a telegram has a sequence byte and a command");
        };
        let Some(level) = SafetyLevel::of_command(command) else {
            return self.fault(format!("command {command:02X}h belongs to no safety level"));
        };
        let telegram = match Telegram::parse(level, bytes) {
            Ok(telegram) => telegram,
            Err(error) => return self.fault(error),
        };
        self.put("safelink.sequence_byte", telegram.sequence_byte());
        self.put("safelink.command", command);
        self.put("safelink.level", level_number(level.into()));
        let kind = telegram.kind().to_string();
        match telegram.body() {
            Ok(Body::ConnectRequest(set_up) | Body::ConnectConfirm(set_up)) => {
                self.set_up(&kind, &set_up);
            }
            Ok(Body::Authentication(number) | Body::AuthenticationAcknowledgement(number)) => {
                self.put("safelink.authentication", number);
                self.name(&kind, format!("{number:08X}h"));
            }
            Ok(Body::Disconnect(disconnect)) => {
                let is_final = disconnect.kind == DisconnectType::Final;
                self.put("safelink.final", u8::from(is_final));
                self.put("safelink.reason", disconnect.reason.0);
                let mut values = format!(
                    "{}, {}",
                    if is_final { "final" } else { "non-final" },
                    Reason::from(disconnect.reason)
                );
                if !disconnect.text.is_empty() {
                    self.put("safelink.text", hex::encode(disconnect.text));
                    values += &format!(", \"{}\"", disconnect.text.escape_ascii());
                }
                self.name(&kind, values);
            }
            Ok(Body::Data(data)) => self.message(Carrier::Connection(level.into()), command, data),
            Ok(Body::FutureUse(data)) => {
                self.put("safelink.data", hex::encode(data));
                self.name(&kind, String::new());
            }
            Ok(_) => self.name(&kind, String::new()),
            Err(error) => self.fault(error),
        }

        let sequence = sequence.or(telegram.own_sequence());
        if level == SafetyLevel::Sl0 {
            self.unchecked = Some("SL0 has no CRC");
        } else {
            self.put("safelink.crc", hex::encode(telegram.crc()));
            self.crc_ok = sequence.map(|sequence| telegram.verify(route, sequence));
            self.unchecked = sequence
                .is_none()
                .then_some("the CRC covers the whole sequence number, which is not known");
        }
        if let Some(sequence) =
            sequence.filter(|sequence| *sequence as u8 != telegram.sequence_byte())
        {
            self.fault(format!(
                "its sequence byte is {:02X}h, which is not that of {sequence:08X}h",
                telegram.sequence_byte()
            ));
        }
    }
}

/// Explains the telegram that travels on `route`, whatever its bytes are.
///
/// The CRC of a point-to-point telegram covers its whole `sequence` number, which only a Connect
/// Request or Confirm carries. With no connection to say otherwise, the safety level is the one
/// that the command claims.
///
/// ```
/// use ttp_sim::safe_time::{Route, explain};
///
/// let idle = explain(Route::new(8, 1, 9), &[0x31, 0x06, 0x81, 0x6E, 0x5E, 0x07], Some(0x6034_4931));
/// assert_eq!((idle.kind.as_str(), idle.crc_ok), ("Idle", Some(true)));
/// ```
pub fn explain(route: Route, telegram: &[u8], sequence: Option<u32>) -> Explanation {
    let mut explanation = Explanation::default();
    if route.is_multicast() {
        explanation.multicast(route, telegram, sequence);
    } else {
        explanation.point_to_point(route, telegram, sequence);
    }
    explanation
}

pub(crate) fn packet_fields(bytes: &[u8]) -> Details {
    let Some(Captured {
        route,
        retry,
        telegram,
    }) = Captured::parse(bytes)
    else {
        return Details::new();
    };
    let mut fields = details([
        ("safelink.receiver", route.receiver.into()),
        ("safelink.sender", route.sender.into()),
        ("safelink.dsap", route.dsap.into()),
        ("safelink.ssap", route.ssap.into()),
        ("safelink.retry", u8::from(retry).into()),
    ]);
    fields.extend(explain(route, telegram, None).fields);
    fields
}
