//! The message area and the units on top of it, from one thread.
#![cfg(not(ttp_loom))]

use ttp_cni::{AccessError, Handle, MessageArea, Status, Unit, Word};

fn words(count: u32) -> Vec<Word> {
    (0..count).map(|_| Word::new(0)).collect()
}

#[test]
fn every_length_is_stored_whole_and_leaves_its_neighbour_alone() {
    for bytes in 1..=255 {
        let message = Handle::new(0, bytes);
        let neighbour = Handle::new(message.end(), 1);
        let words = words(neighbour.end());
        let area = MessageArea::new(&words);
        for version in 1..4 {
            let data: Vec<u8> = (0..bytes).map(|i| i.wrapping_mul(7) ^ version).collect();
            area.write(message, &data, Status::Tentative, 77).unwrap();
            let mut read = vec![0; data.len()];
            let reading = area.read(message, &mut read).unwrap();
            assert_eq!(read, data);
            assert_eq!((reading.status, reading.stamp), (Status::Tentative, 77));
            assert_eq!(reading.version, u32::from(version));
        }
        assert_eq!(
            area.read(neighbour, &mut [0]).unwrap().status,
            Status::Empty
        );
    }
}

#[test]
fn a_mark_keeps_the_last_data() {
    use Status::*;
    let (message, words) = (Handle::new(0, 5), words(9));
    let area = MessageArea::new(&words);
    area.write(message, b"older", Correct, 1).unwrap();
    area.write(message, b"newer", Correct, 2).unwrap();
    for status in [Missing, Invalid, Incorrect, ModeViolation, Disputed] {
        area.mark(message, status).unwrap();
        let mut data = [0; 5];
        let reading = area.read(message, &mut data).unwrap();
        assert_eq!(
            (reading.status, reading.stamp, &data),
            (status, 2, b"newer")
        );
    }
}

#[test]
fn the_counter_may_wrap() {
    let (message, words) = (Handle::new(0, 1), words(7));
    words[0].store(u32::MAX - 3, std::sync::atomic::Ordering::Relaxed);
    let area = MessageArea::new(&words);
    for value in 1..5 {
        area.publish(message, &[value]).unwrap();
        let mut data = [0];
        area.read(message, &mut data).unwrap();
        assert_eq!(data, [value]);
    }
}

#[test]
fn a_wrong_handle_or_buffer_is_an_error() {
    let words = words(7);
    let area = MessageArea::new(&words);
    assert_eq!(
        area.publish(Handle::new(1, 1), &[0]),
        Err(AccessError::OutsideArea)
    );
    assert_eq!(
        area.mark(Handle::new(u32::MAX, 9), Status::Missing),
        Err(AccessError::OutsideArea)
    );
    let error = area.read(Handle::new(0, 2), &mut [0; 3]).unwrap_err();
    assert_eq!(error.to_string(), "the buffer must have 2 bytes");
}

/// Votes on one-byte replicas, after an earlier vote that gave 9.
fn vote(replicas: &[Option<u8>]) -> (Status, u8, [bool; 3]) {
    let [output, a, b, c] = [0, 7, 14, 21].map(|word| Handle::new(word, 1));
    let words = words(28);
    let area = MessageArea::new(&words);
    area.publish(output, &[9]).unwrap();
    for (handle, value) in [a, b, c].into_iter().zip(replicas) {
        let status = if value.is_some() {
            Status::Correct
        } else {
            Status::Incorrect
        };
        area.write(handle, &[value.unwrap_or(1)], status, 0)
            .unwrap();
    }
    let unit = match replicas.len() {
        2 => Unit::fail_silent(output, [a, b]),
        _ => Unit::voting(output, [a, b, c]),
    };
    let verdict = unit.vote(&area).unwrap();
    let mut data = [0];
    assert_eq!(area.read(output, &mut data).unwrap().status, verdict.status);
    (verdict.status, data[0], verdict.agreed)
}

#[test]
fn a_fail_silent_pair_needs_one_replica() {
    assert_eq!(
        vote(&[Some(1), Some(1)]),
        (Status::Correct, 1, [true, true, false])
    );
    assert_eq!(
        vote(&[None, Some(2)]),
        (Status::Correct, 2, [false, true, false])
    );
    assert_eq!(vote(&[None, None]), (Status::Missing, 9, [false; 3]));
    assert_eq!(vote(&[Some(1), Some(2)]), (Status::Disputed, 9, [false; 3]));
}

#[test]
fn three_replicas_outvote_one_wrong_value() {
    assert_eq!(
        vote(&[Some(7), Some(1), Some(1)]),
        (Status::Correct, 1, [false, true, true])
    );
    assert_eq!(
        vote(&[Some(1), None, Some(1)]),
        (Status::Correct, 1, [true, false, true])
    );
    assert_eq!(
        vote(&[Some(1), None, None]),
        (Status::Missing, 9, [false; 3])
    );
    assert_eq!(
        vote(&[Some(1), Some(2), Some(3)]),
        (Status::Disputed, 9, [false; 3])
    );
}

#[test]
fn a_write_fills_the_copy_that_readers_do_not_use() {
    // A counter, and two copies of status, stamp and data.
    let (message, words) = (Handle::new(0, 1), words(7));
    let area = MessageArea::new(&words);
    let stored = || {
        Vec::from_iter(
            words
                .iter()
                .map(|word| word.load(std::sync::atomic::Ordering::Relaxed)),
        )
    };
    area.write(message, &[0xAA], Status::Correct, 10).unwrap();
    assert_eq!(stored(), [2, 0, 0, 0, 1, 10, 0xAA]);
    area.write(message, &[0xBB], Status::Correct, 20).unwrap();
    assert_eq!(stored(), [4, 1, 20, 0xBB, 1, 10, 0xAA]);
    assert_eq!(area.words(), 7);
}
