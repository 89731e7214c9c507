//! Uses the typed handles of each protocol. `run` adds a module for each cluster.

#![cfg_attr(not(test), no_std)]

#[cfg(doctest)]
#[doc = include_str!("../../../docs/signals.md")]
mod guide {}

/// Publishes a message that the node only receives.
#[cfg(feature = "wrong")]
pub fn wrong(area: ttp_c::MessageArea<'_>) {
    let _ = area.put(c::send::incoming::CABIN, &c::messages_2::Cabin::INITIAL);
}

#[test]
fn a_typed_message_goes_through_the_message_area() {
    use c::messages_2::{Cabin, CabinPhase};
    use c::vbat_plus::{AREA_WORDS, incoming, initial, outgoing, receive, send};
    use ttp_c::{MessageArea, Status, Word};

    let words = [const { Word::new(0) }; AREA_WORDS];
    let (area, mut bytes) = (MessageArea::new(&words), [0; 2]);
    area.publish_all(initial()).unwrap();
    area.read(send::CABIN, &mut bytes).unwrap();
    assert_eq!(bytes, [0xB5, 0x0C]);

    let (mut cabin, reading) = area.get(incoming::CABIN).unwrap();
    assert_eq!((cabin, reading.status), (Cabin::INITIAL, Status::Empty));
    cabin.set_phase(CabinPhase::Cruise);
    area.put(outgoing::CABIN, &cabin).unwrap();
    area.read(send::CABIN, &mut bytes).unwrap();
    assert_eq!(bytes, [0xB5, 0x4C]);
    area.write(receive::CABIN, &bytes, Status::Correct, 0)
        .unwrap();
    assert_eq!(area.get(incoming::CABIN).unwrap().0, cabin);
}

#[test]
fn a_typed_handle_takes_only_its_own_message() {
    let (port, bytes) = a::vbat_plus::outgoing::CABIN.encode(&a::messages_2::Cabin::INITIAL);
    assert_eq!(a::vbat_plus::initial(), [(port, bytes)]);
    assert_eq!(port, a::vbat_plus::CABIN);

    let (cabin, channel) = (
        railway::send::incoming::CABIN,
        railway::send::receive::CABIN,
    );
    assert_eq!(cabin.decode(channel, bytes).unwrap().pressure_raw(), 3253);
    assert_eq!(cabin.decode(channel, &[0]), None);
    assert_eq!(cabin.decode(safe_time_layer::ChannelId(9), bytes), None);
}
