//! Random cluster files whose designs work.

use rand::Rng;
use rand::seq::{IndexedRandom, index};

use crate::Random;

fn one_of<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    *choices.choose(random).expect("every list here has choices")
}

pub(crate) fn random_cluster(random: &mut Random) -> String {
    let count = if random.random_ratio(1, 32) {
        random.random_range(6..=24)
    } else {
        random.random_range(2..=5)
    };
    let (reference, channels) = (random.random_range(0..count), one_of(random, &[1, 1, 2]));
    let rotation = one_of(random, &[5, 10, 20, 20, 30]);
    let mut lines = vec![
        "protocol = \"safe-time\"\nname = \"random\"".to_owned(),
        format!("channels = {channels}\ntoken_rotation = \"{rotation} ms\""),
        format!(
            "bit_rate = \"{}\"",
            one_of(
                random,
                &["1.5 Mbit/s", "1.5 Mbit/s", "3 Mbit/s", "12 Mbit/s"]
            )
        ),
    ];
    let short = one_of(random, &[250, 400, 500, 500]);
    lines.push(format!(
        "\n[constants]\nsync_and_ref_time_sync_interval = \"{short} ms\""
    ));
    lines.push(format!(
        "sync_and_ref_time_run_interval = \"{} ms\"",
        short + one_of(random, &[0, 0, 0, 200])
    ));
    lines.push(format!(
        "safe_time_layer_startup_interval = \"{} ms\"",
        one_of(random, &[500, 900])
    ));

    for (node, address) in index::sample(random, 127, count).into_iter().enumerate() {
        lines.push(format!(
            "\n[[node]]\nname = \"n{node}\"\naddress = {address}\nreference_clock = {}",
            node == reference
        ));
        lines.push(format!(
            "static_transfer = \"{} ms\"",
            random.random_range(-3..=1)
        ));
        // Many nodes can want the bus at once.
        lines.push(format!(
            "dynamic_transfer = \"{} ms\"",
            random.random_range(20..=40) + 2 * count
        ));
        lines.push(format!(
            "receiver_dynamic_transfer = \"{} ms\"",
            random.random_range(0..=5)
        ));
        lines.push(format!(
            "clock_inaccuracy = \"{} ms\"",
            random.random_range(10..=20)
        ));
        lines.push(format!(
            "safety_level = {}\nobey_final = {}",
            one_of(random, &[0, 2, 4]),
            random.random::<bool>()
        ));
        if node == reference && random.random_ratio(1, 4) {
            lines.push("reference_correction = \"1 ms\"".to_owned());
        }
    }

    let mut messages = 0;
    let mut message = |lines: &mut Vec<String>,
                       random: &mut Random,
                       sender: usize,
                       to: String,
                       most: usize| {
        messages += 1;
        let bytes = if random.random_ratio(1, 8) {
            most
        } else {
            random.random_range(0..=32)
        };
        let period =
            one_of(random, &[100, 250, 500, 500, 1000, 2000]) * if count > 5 { 4 } else { 1 };
        lines.push(format!("\n[[message]]\nname = \"m{messages}\"\nsender = \"n{sender}\"\n{to}\nbytes = {bytes}\nperiod = \"{period} ms\""));
    };
    for number in 0..count - 1 + random.random_range(0..=1) {
        // Most connections are with the on-board unit, which has the Reference Clock.
        let one = (reference + 1 + number % (count - 1)) % count;
        let other = if random.random_ratio(3, 4) {
            reference
        } else {
            (one + random.random_range(1..count)) % count
        };
        let (master, slave) = if random.random_ratio(3, 4) {
            (one, other)
        } else {
            (other, one)
        };
        let sap = 0x21 + number;
        lines.push(format!(
            "\n[[connection]]\nmaster = \"n{master}\"\nslave = \"n{slave}\"\nsap = {sap}"
        ));
        lines.push(format!(
            "safety_level = {}",
            one_of(random, &[0, 2, 2, 4, 4])
        ));
        lines.push(format!(
            "idle_timeout = \"{} ms\"",
            one_of(random, &[0, 400, 1000, 1000, 1000, 2000, 2000, 3000])
        ));
        lines.push(format!(
            "retry = \"{} ms\"",
            one_of(random, &[300, 500, 1000])
        ));
        for (sender, receiver) in [(master, slave), (slave, master)] {
            if random.random_ratio(2, 3) {
                message(
                    &mut lines,
                    random,
                    sender,
                    format!("receiver = \"n{receiver}\"\nsap = {sap}"),
                    232,
                );
            }
        }
    }
    for sap in 0..random.random_range(0..=2) {
        let sender = random.random_range(0..count);
        message(&mut lines, random, sender, format!("sap = {sap}"), 226);
    }
    lines.join("\n") + "\n"
}
