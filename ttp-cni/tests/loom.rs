//! The non-blocking write under every memory reordering, with up to two preemptions:
//! `RUSTFLAGS="--cfg ttp_loom" cargo test -p ttp-cni --test loom`.
#![cfg(ttp_loom)]

use std::sync::Arc;
use ttp_cni::{AccessError, Handle, MessageArea, Status, Word};

const MESSAGE: Handle = Handle::new(0, 4);

/// Reads while another thread does `writes` writes, in each of which every field holds its number.
fn race(writes: u8, check: fn(Result<u8, AccessError>)) {
    let mut model = loom::model::Builder::new();
    // Without a bound, the reader's three attempts make the search endless.
    model.preemption_bound = Some(2);
    model.check(move || {
        let words: Arc<Vec<Word>> = Arc::new((0..MESSAGE.end()).map(|_| Word::new(0)).collect());
        let shared = Arc::clone(&words);
        let reader = loom::thread::spawn(move || {
            let mut data = [0xFF; 4];
            check(
                MessageArea::new(&shared)
                    .read(MESSAGE, &mut data)
                    .map(|reading| {
                        assert_eq!(data, [reading.version as u8; 4], "torn data");
                        assert_eq!(reading.stamp, reading.version, "torn stamp");
                        assert_eq!(reading.status == Status::Empty, reading.version == 0);
                        data[0]
                    }),
            );
        });
        for n in 1..=writes {
            MessageArea::new(&words)
                .write(MESSAGE, &[n; 4], Status::Correct, n.into())
                .unwrap();
        }
        reader.join().unwrap();
    });
}

#[test]
fn a_reader_never_sees_a_torn_message() {
    race(3, |read| {
        assert!(matches!(read, Ok(0..=3) | Err(AccessError::Overtaken)))
    });
}

#[test]
fn one_write_never_holds_up_a_reader() {
    race(1, |read| assert!(matches!(read, Ok(0 | 1))));
}
