//! Captures as recorders and Wireshark's tools leave them. No sound node is blamed for that.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::json;

use crate::analyser::{Packet, block, decode, pcap, problems, recording, simulate};
use crate::{FOUR, Folder};

const NAMED: [&str; 2] = ["channel 0", "channel 1"];

fn on_interfaces(packets: &[Packet], interface: impl Fn(&Packet) -> u32) -> Vec<Packet> {
    let moved = |packet: &Packet| Packet {
        channel: interface(packet),
        ..packet.clone()
    };
    packets.iter().map(moved).collect()
}

#[test]
fn interfaces_in_any_order_and_packets_in_batches_give_the_same_findings() {
    let folder = Folder::new(FOUR);
    let packets = simulate(&folder);
    let original = decode(&folder, &folder.read("run")).json();
    let swapped = on_interfaces(&packets, |packet| 1 - packet.channel);
    let merged = on_interfaces(&packets, |packet| {
        packet.channel + 2 * u32::from(packet.nanos > 20_000_000)
    });
    let twice = Vec::from_iter(
        packets
            .iter()
            .flat_map(|packet| [packet.clone(), packet.clone()]),
    );
    let mut batched = packets.clone();
    batched.sort_by_key(|packet| (packet.nanos / 15_000_000, 1 - packet.channel));
    let displaced = [&packets[..40], &packets[200..], &packets[40..200]].concat();
    for (names, packets) in [
        (&["Channel 1", "ch0"][..], &swapped),
        (&["eth0", "eth1"], &swapped),
        (&["channel 1", "channel 2"], &packets),
        (
            &["channel 0", "channel 1", "channel 0", "channel 1"],
            &merged,
        ),
        (&["eth0"], &on_interfaces(&batched, |_| 0)),
        (&NAMED, &batched),
        (&NAMED, &twice),
        (&["eth0"], &on_interfaces(&twice, |_| 0)),
        (&NAMED, &displaced),
    ] {
        let ran = decode(&folder, &recording(147, names, packets, 0));
        let counts = |analysis: &serde_json::Value| analysis["counts"].clone();
        assert_eq!(
            (ran.status, counts(&ran.json())),
            (0, counts(&original)),
            "{names:?}"
        );
    }
    // A name outranks the frames, so crossed cables show.
    assert_eq!(
        decode(&folder, &recording(147, &NAMED, &swapped, 0)).status,
        1
    );
}

#[test]
fn one_channel_alone_or_a_start_within_a_slot_blames_nobody() {
    let folder = Folder::new(FOUR);
    let packets = simulate(&folder);
    let mut one = packets.clone();
    one.retain(|packet| packet.channel == 1);
    let ran = decode(
        &folder,
        &recording(147, &["eth0"], &on_interfaces(&one, |_| 0), 0),
    );
    assert_eq!(
        (ran.status, &ran.json()["counts"]["frame"]),
        (0, &json!(one.len()))
    );
    assert!(
        ran.stderr.contains("only one of the channels"),
        "{}",
        ran.stderr
    );
    // A recorder that listened to both has found a dead channel.
    assert_eq!(decode(&folder, &recording(147, &NAMED, &one, 0)).status, 1);
    // And one dropped packet does not explain that.
    let mut dead = packets.clone();
    dead.retain(|packet| packet.channel == 1 || !(10..30).contains(&(packet.nanos / 1_000_000)));
    let next = dead
        .iter_mut()
        .find(|packet| packet.channel == 0 && packet.nanos >= 30_000_000);
    next.unwrap().dropped = 1;
    // 20 rounds of four slots.
    assert_eq!(
        problems(&decode(&folder, &recording(147, &NAMED, &dead, 0)).json()).len(),
        79
    );
    let single = Folder::new(&format!("channels = 1\n{FOUR}"));
    assert_eq!(
        decode(&single, &recording(147, &["bus B"], &simulate(&single), 0)).status,
        0
    );
    for first in 100..108 {
        assert_eq!(
            decode(&folder, &recording(147, &NAMED, &packets[first..], 0)).status,
            0
        );
    }
}

#[test]
fn what_the_recorder_dropped_or_cut_is_marked_and_a_later_fault_is_not() {
    let sensors = "protocol = 'ttp-a'\nsim.duration = '1 s'\nmessage = [{ name = 'm', sender = 'a', bytes = 2 }, { name = 'n', sender = 'b' }]
                   node = [{ name = 'm', role = 'master' }, { name = 'a' }, { name = 'b' }]";
    let train = "protocol = 'safe-time'\nsim.duration = '20 s'\nnode = [{ name = 'a' }, { name = 'b' }]
                 connection = [{ master = 'b', slave = 'a' }]\nmessage = [{ name = 'm', sender = 'b', receiver = 'a', period = '100 ms' }]";
    for (cluster, link_type) in [(FOUR, 147), (sensors, 148), (train, 149)] {
        let folder = Folder::new(cluster);
        let sound = simulate(&folder);
        for (step, count, is_cut) in
            (0..8).flat_map(|step| [(step, 1, true), (step, 1, false), (step, 4, false)])
        {
            let (mut packets, place) = (sound.clone(), sound.len() * 3 / 4 + step);
            if is_cut {
                packets[place].cut = 1;
            }
            for lost in Vec::from_iter(packets.drain(place..place + count * usize::from(!is_cut))) {
                let next = packets[place..]
                    .iter_mut()
                    .find(|next| next.channel == lost.channel);
                next.unwrap().dropped += 1;
            }
            let ran = decode(&folder, &recording(link_type, &NAMED, &packets, 0));
            assert_eq!(
                (ran.status, problems(&ran.json())),
                (0, vec![]),
                "{link_type} {step} {count} {is_cut}"
            );
            assert!(
                ran.stderr
                    .contains(if is_cut { "snapshot" } else { "dropped" })
            );
            let marked = ran.stdout.contains(r#""recorder":""#);
            assert!(marked || link_type != 147 && !is_cut);
            // A bit of the data, or of a telegram's sequence number.
            packets[sound.len() - 12].bytes[[1, 0, 5][usize::from(link_type - 147)]] ^= 1;
            assert_eq!(
                decode(&folder, &recording(link_type, &NAMED, &packets, 0)).status,
                1,
                "{link_type} {step} {count}"
            );
        }
    }
}

#[test]
fn drops_in_the_statistics_and_disorder_beyond_the_window_are_warned_of() {
    let folder = Folder::new(&FOUR.replace("40 ms", "17 s"));
    let mut packets = simulate(&folder);
    let statistics = block(5, &[&[0; 12], &[0, 5, 0, 8], &7_u64.to_be_bytes()]);
    let file = [
        recording(147, &NAMED, &packets[..100], 0),
        statistics.clone(),
        statistics,
    ]
    .concat();
    assert!(decode(&folder, &file).stderr.contains("dropped 7 packets"));
    packets.sort_by_key(|packet| packet.channel);
    folder.write("long", recording(147, &NAMED, &packets, 0));
    let ran = folder.run("decode long --cluster cluster.toml --brief");
    assert!(
        ran.stderr.contains("reordercap") && ran.stdout.ends_with(" 0 late, 0 bad.\n"),
        "{}",
        ran.stderr
    );
}

#[test]
fn damage_and_emptiness_are_errors_and_careless_lengths_are_not() {
    let folder = Folder::new(FOUR);
    let packets = simulate(&folder);
    let (whole, classic) = (recording(147, &NAMED, &packets, 0), pcap(&packets, 147));
    let (block_11, record_11) = (
        recording(147, &NAMED, &packets[..10], 0).len(),
        pcap(&packets[..10], 147).len(),
    );
    // The block's second length, its first one beyond the end of the file, and a record's length.
    for (mut file, place) in [
        (whole.clone(), block_11 + 6),
        (whole.clone(), block_11 + 5),
        (classic.clone(), record_11 + 10),
    ] {
        file[place] ^= 1;
        let ran = decode(&folder, &file);
        assert_eq!(
            (ran.status, &ran.json()["packets"]),
            (2, &json!(10)),
            "{}",
            ran.stderr
        );
        assert!(ran.stderr.contains("damaged"), "{}", ran.stderr);
    }
    decode(&folder, &recording(147, &NAMED, &[], 0)).assert_refused("no packets");
    decode(&folder, &classic[..30]).assert_refused("cut off");
    for (magic, command) in [
        (b"\x28\xB5\x2F\xFD", "zstd"),
        (b"\x04\x22\x4D\x18", "lz4"),
        (b"\xFD7zX", "xz"),
        (b"BZh9", "bunzip2"),
    ] {
        decode(&folder, magic).assert_refused(command);
    }

    // A snapshot length of 1 and an original length of 0; lengths without their padding.
    let (mut careless, mut unpadded) = (classic, whole);
    (careless[16], careless[17], careless[record_11 + 12]) = (1, 0, 0);
    unpadded[block_11 + 7] -= 3;
    for file in [careless, unpadded] {
        let ran = decode(&folder, &file);
        assert_eq!(
            (ran.status, &ran.json()["counts"]["frame"]),
            (0, &json!(packets.len()))
        );
    }
}

#[test]
fn findings_from_a_pipe_come_before_its_end() {
    let folder = Folder::new(FOUR);
    let file = recording(147, &NAMED, &simulate(&folder)[..40], 0);
    let mut command = folder.command("decode - --cluster cluster.toml");
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(&file).unwrap();
    // If the line never comes, the pipe closes after a minute, and the test fails.
    let (done, wait) = std::sync::mpsc::channel::<()>();
    let closer = std::thread::spawn(move || {
        (
            wait.recv_timeout(std::time::Duration::from_secs(60))
                .is_ok(),
            drop(input),
        )
            .0
    });
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().contains("members: a, b, c, d")));
    assert!(done.send(()).is_ok() && closer.join().unwrap());
    assert!(child.wait().unwrap().success());
}
