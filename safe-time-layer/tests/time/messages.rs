//! Clause 6, byte by byte.

use safe_time_layer::SafetyLevel::{Sl0, Sl2, Sl4};
use safe_time_layer::*;

/// D: data, T: time, r: Ready to Run, R: Run, S: Startup, .: reserved, and nothing for the rest.
fn meaning(carrier: Carrier, command: u8) -> Option<char> {
    let bytes = [0; 11];
    match Message::parse(carrier, command, &bytes)
        .or_else(|_| Message::parse(carrier, command, &bytes[..4]))
    {
        Ok(message) => {
            assert_eq!(message.command(carrier), command);
            Some(match message {
                Message::ApplicationData { .. } => 'D',
                Message::SyncAndReferenceTime(_) => 'T',
                Message::ReadyToRun(_) => 'r',
                Message::Run(_) => 'R',
                _ => 'S',
            })
        }
        Err(error) => (error == MessageError::Reserved(command)).then_some('.'),
    }
}

#[test]
fn every_command_number_is_as_in_the_table() {
    for command in 0..=255 {
        let expected = match command {
            0x89 => Some('D'),
            0xA2 => Some('r'),
            0xA3 => Some('R'),
            0xA0 | 0xA5..=0xBF => Some('.'),
            _ => None,
        };
        assert_eq!(meaning(Carrier::Connection(Sl4), command), expected);
        let expected = match command {
            0x8D => Some('D'),
            0xA1 => Some('T'),
            0xA4 => Some('S'),
            0xA0 | 0xA5..=0xBF => Some('.'),
            _ => None,
        };
        assert_eq!(meaning(Carrier::Multicast, command), expected);
        let expected = match command {
            0x09 => Some('D'),
            0x22 => Some('r'),
            0x23 => Some('R'),
            0x20 | 0x21 | 0x24..=0x3F => Some('.'),
            _ => None,
        };
        assert_eq!(meaning(Carrier::Connection(Sl2), command), expected);
        assert_eq!(meaning(Carrier::Connection(Sl0), command ^ 0xC0), expected);
    }
}

#[test]
fn every_message_is_little_endian_with_its_stamp_last() {
    let sync = SyncMessage {
        prefix: PREFIX,
        number: 77_868,
        previous_time: TimeStamp(23_390_275),
    };
    let startup = ConfigurationData {
        prefix: PREFIX,
        sender: TransferTimes::new(Millis(-2), Millis(0x1234)),
    };
    let (stamp, connection) = (TimeStamp(0x0A0B_0C0D), Carrier::Connection(Sl4));
    let cases: [(_, _, &[u8]); 5] = [
        (
            Carrier::Multicast,
            Message::SyncAndReferenceTime(sync),
            b"\x03\0\0\x2C\x30\x01\0\x43\xE8\x64\x01",
        ),
        (
            Carrier::Multicast,
            Message::Startup(startup),
            b"\x03\0\0\x34\x12\0\0\xFE\xFF\xFF\xFF",
        ),
        (
            connection,
            Message::ApplicationData { data: b"ab", stamp },
            b"ab\x0D\x0C\x0B\x0A",
        ),
        (connection, Message::ReadyToRun(stamp), b"\x0D\x0C\x0B\x0A"),
        (connection, Message::Run(stamp), b"\x0D\x0C\x0B\x0A"),
    ];
    for (carrier, message, bytes) in cases {
        let (data, own) = message.to_parts();
        assert_eq!([data, &own].concat(), bytes);
        assert_eq!(
            Message::parse(carrier, message.command(carrier), bytes),
            Ok(message)
        );
    }
}
