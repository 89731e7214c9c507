//! Message data between the frames and the host.

use ttp_c::*;

use crate::bench::*;

fn read(bench: &Bench<'_>, message: usize) -> (Status, [u8; 2], u32) {
    let mut data = [0; 2];
    let reading = bench
        .cni
        .area()
        .read(
            bench.schedule.areas()[1].receive(message).unwrap(),
            &mut data,
        )
        .unwrap();
    (reading.status, data, reading.stamp)
}

#[test]
fn a_message_has_its_frames_status_and_keeps_its_last_good_data() {
    let mut bench = Bench::active();
    // It integrated on slot 2, which counts as an I-frame.
    assert_eq!(read(&bench, 2), (Status::Empty, [0; 2], 0));
    bench.run(6..7, |slot| Script::x(slot, 0b1101));
    assert_eq!(read(&bench, 2), (Status::Tentative, [0xD0, 2], 27));
    bench.run(7..8, |slot| Script::x(slot, 0b1011));
    assert_eq!(read(&bench, 3), (Status::Correct, [0xD0, 3], 47));
    bench.finish_slot(8);
    assert_eq!(read(&bench, 0), (Status::Missing, [0xD0, 0], 65_523));
    bench.run(11..12, |slot| Script::x(slot, 0b1_1111));
    assert_eq!(read(&bench, 3), (Status::Incorrect, [0xD0, 3], 47));
}

#[test]
fn one_good_channel_is_enough() {
    for good in Channel::BOTH {
        let (mut bench, script) = (Bench::active(), Script::x(6, ALL));
        bench.noise(good.other(), script.start, script.start + 10);
        bench.hear_on(good, script);
        bench.finish_slot(6);
        assert_eq!(read(&bench, 2), (Status::Correct, [0xD0, 2], 27));
    }
}

#[test]
fn what_the_host_publishes_is_sent_on_both_channels_and_can_be_read_back() {
    let mut bench = Bench::active();
    bench
        .cni
        .area()
        .publish(SCHEDULE.areas()[1].send(1).unwrap(), b"hi")
        .unwrap();
    bench.run(6..10, |slot| Script::x(slot, ALL));
    assert_eq!(
        [2, 3].map(|sent| bench.sent[sent].frame().data()),
        [b"hi"; 2]
    );
    assert_eq!(read(&bench, 1), (Status::Correct, *b"hi", 87));
}

#[test]
fn no_message_looks_fresh_after_a_freeze() {
    let mut bench = Bench::active();
    bench.event(Event::SwitchOff);
    assert_eq!(
        [0, 1, 2, 3].map(|message| read(&bench, message).0),
        [Status::Missing; 4]
    );
}

#[test]
fn a_driver_can_encode_its_own_data() {
    let mut bench = Bench::active();
    bench.run(6..9, |slot| Script::x(slot, ALL));
    let mut controller = bench.controller().clone();
    let step = controller.handle(at(ORIGIN + 9 * SLOT), Event::Timer);
    let Some(Action::Send(send)) = step.actions.last() else {
        panic!("no send")
    };
    let mut buffer = [0; 22];
    let frame = send.encode(Channel::One, &[0xD0, 1], &mut buffer).unwrap();
    assert_eq!(
        frame.bytes,
        Script::x(9, ALL).bytes(&SCHEDULE, Channel::One)
    );
    assert_eq!(
        (frame.at, frame.latest),
        (at(Script::x(9, 0).start), at(Script::x(9, 0).start + 50))
    );
    assert_eq!(
        send.encode(Channel::One, &[0], &mut buffer),
        Err(frame::FrameError::DataLength(1))
    );
    let words = [const { Word::new(0) }; 35];
    let blank = Cni::new(bench.controller().medl(), MessageArea::new(&words)).unwrap();
    assert_eq!(
        blank.assemble(&send, &mut [[0; 22]; 2]).err(),
        Some(CniError::Unpublished(Handle::new(28, 2)))
    );
    assert_eq!(
        bench.cni.assemble(&send, &mut [[0; 21]; 2]).err(),
        Some(CniError::Frame(frame::FrameError::BufferTooSmall(22)))
    );
}

#[test]
fn a_small_area_is_refused() {
    // Four messages to receive and one to send, of seven words each.
    let medl = Medl::new(SCHEDULE.image(1)).unwrap();
    assert_eq!(
        Cni::new(&medl, MessageArea::new(&[])).unwrap_err(),
        CniError::AreaTooSmall(35)
    );
}

#[test]
fn the_better_copy_counts_and_of_equal_ones_that_of_channel_0() {
    // Without this node's flag, the first successor's frame is only tentative.
    for (members, expected) in [([ALL, ALL], 0), ([0b1101, ALL], 1), ([ALL, 0b1101], 0)] {
        for first in Channel::BOTH {
            let mut bench = Bench::active();
            for channel in [first, first.other()] {
                let script = Script::x(6, *channel.of(&members));
                bench.hear_on(channel, script.carrying([channel.number() as u8; 2]));
            }
            bench.finish_slot(6);
            assert_eq!(read(&bench, 2), (Status::Correct, [expected; 2], 27));
        }
    }
}

#[test]
fn a_message_of_one_channel_is_missing_although_the_other_was_correct() {
    let schedule = compile_edited("", "", |text| {
        text.replace(r#"sender = "3""#, "sender = '3', channel = 1")
    });
    let mut bench = Bench::on(&schedule);
    let i_frame = |slot, members| Script {
        kind: frame::FrameKind::I,
        ..Script::x(slot, members)
    };
    bench.hear(Script::x(2, 0b1101));
    bench.hear_on(Channel::Zero, i_frame(3, 0b1101));
    bench.finish_slot(3);
    assert_eq!(bench.slots.last().unwrap().0, FrameStatus::Correct);
    assert_eq!(read(&bench, 3).0, Status::Missing);
}

#[test]
fn a_units_message_comes_after_its_last_replicas_slot() {
    let schedule = compile_edited(
        "unit = [{ name = 'pair', nodes = ['2', '3'] }]",
        "",
        |text| {
            text.replace(r#"sender = "2""#, "sender = 'pair'")
                .replace(r#"{ name = "3", sender = "3", bytes = 2 },"#, "")
        },
    );
    let mut bench = Bench::on(&schedule).joined();
    let script = |slot| Script::x(slot, ALL).carrying(*b"ok");
    bench.run(6..7, script);
    assert_ne!(read(&bench, 2).1, *b"ok");
    bench.run(7..8, script);
    assert_eq!(read(&bench, 2), (Status::Correct, *b"ok", 27));
}

#[test]
fn a_message_that_the_new_mode_lacks_is_missing_from_its_start() {
    let schedule = compile_edited("", "", |text| {
        text.replace(r#"sender = "3""#, "sender = '3', modes = ['x', 'n']")
    });
    let mut bench = Bench::on(&schedule).joined();
    bench.run(6..8, |slot| {
        Script::x(slot, ALL).asking(if slot == 7 { 2 } else { 0 })
    });
    assert_eq!(read(&bench, 3).0, Status::Correct);
    bench.wait(ORIGIN + 8 * SLOT + 1);
    assert_eq!(
        [2, 3].map(|message| read(&bench, message).0),
        [Status::Correct, Status::Missing]
    );
}

#[test]
fn no_message_looks_fresh_after_slots_have_passed_unobserved() {
    let mut bench = Bench::active();
    assert_eq!(read(&bench, 0).0, Status::Correct);
    bench.now += 2 * SLOT;
    bench.event(Event::Timer);
    assert_eq!(
        (bench.state(), read(&bench, 0).0),
        (State::Active, Status::Missing)
    );
}

#[test]
fn both_channels_frames_are_those_that_their_seeds_give() {
    let mut bench = Bench::active();
    bench
        .cni
        .area()
        .publish(SCHEDULE.areas()[1].send(1).unwrap(), &[0xD0, 1])
        .unwrap();
    bench.run(6..12, |slot| {
        Script::x(slot, ALL).asking(u8::from(slot == 11))
    });
    bench.run(12..14, |slot| Script::x(slot, ALL).in_mode(2));
    let expected = [Script::x(9, ALL), Script::x(13, ALL).in_mode(2)]
        .map(|script| Channel::BOTH.map(|channel| script.bytes(&SCHEDULE, channel)));
    assert!(
        bench.sent[2..]
            .iter()
            .map(|sent| &sent.bytes)
            .eq(expected.as_flattened())
    );
}
