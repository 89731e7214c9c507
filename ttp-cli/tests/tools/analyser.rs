//! `ttp decode CAPTURE`. The captures that are not the simulator's are put together here, byte by
//! byte, from the formats' descriptions.

use serde_json::{Value, json};

use crate::{FOUR, Folder, Ran};

#[derive(Clone, Default)]
pub(crate) struct Packet {
    pub(crate) nanos: u64,
    pub(crate) channel: u32,
    pub(crate) bytes: Vec<u8>,
    /// How many packets the recorder lost before it, and how many of its bytes.
    pub(crate) dropped: u64,
    pub(crate) cut: usize,
}

pub(crate) fn decode(folder: &Folder, capture: &[u8]) -> Ran {
    folder.write("edited", capture);
    folder.run("decode edited --cluster cluster.toml --json")
}

/// Simulates, and takes the packets out of the capture.
pub(crate) fn simulate(folder: &Folder) -> Vec<Packet> {
    assert_eq!(folder.run("sim cluster.toml --pcap run").status, 0);
    let file = folder.read("run");
    let big_endian = file[8] == 0x1A;
    let word = |at: usize| {
        let bytes = file[at..at + 4].try_into().unwrap();
        if big_endian {
            u32::from_be_bytes(bytes)
        } else {
            u32::from_le_bytes(bytes)
        }
    };
    let starts = std::iter::successors(Some(0), |at| {
        Some(at + word(at + 4) as usize).filter(|at| *at < file.len())
    });
    let packet = |at| Packet {
        nanos: u64::from(word(at + 12)) << 32 | u64::from(word(at + 16)),
        channel: word(at + 8),
        bytes: file[at + 28..][..word(at + 20) as usize].to_vec(),
        ..Packet::default()
    };
    starts.filter(|at| word(*at) == 6).map(packet).collect()
}

pub(crate) fn block(kind: u32, parts: &[&[u8]]) -> Vec<u8> {
    let padded = |part: &&[u8]| [part, &[0; 3][..part.len().wrapping_neg() % 4]].concat();
    let body = Vec::from_iter(parts.iter().flat_map(padded));
    let length = (body.len() as u32 + 12).to_be_bytes();
    [&kind.to_be_bytes()[..], &length, &body, &length].concat()
}

fn pcapng(packets: &[Packet], offset: u64) -> Vec<u8> {
    recording(147, &["eth0", "eth1"], packets, offset)
}

/// Big-endian pcapng with interfaces of these `names`, that counts picoseconds from `offset` seconds.
pub(crate) fn recording(link_type: u8, names: &[&str], packets: &[Packet], offset: u64) -> Vec<u8> {
    let section = block(
        0x0A0D_0D0A,
        &[&[0x1A, 0x2B, 0x3C, 0x4D, 0, 1, 0, 0], &[0xFF; 8]],
    );
    let interfaces = names.iter().flat_map(|name| {
        let (head, name) = (
            [0, link_type, 0, 0, 0, 0, 0, 0, 0, 2, 0, name.len() as u8],
            name.as_bytes(),
        );
        block(
            1,
            &[
                &head,
                name,
                &[0, 9, 0, 1, 12],
                &[0, 14, 0, 8],
                &offset.to_be_bytes(),
                &[0; 4],
            ],
        )
    });
    let packets = packets.iter().flat_map(|packet| {
        let (time, kept) = (
            (packet.nanos * 1000).to_be_bytes(),
            packet.bytes.len() - packet.cut,
        );
        let [channel, captured, original] =
            [packet.channel, kept as u32, packet.bytes.len() as u32].map(u32::to_be_bytes);
        let dropped = packet.dropped.to_be_bytes();
        block(
            6,
            &[
                &channel,
                &time,
                &captured,
                &original,
                &packet.bytes[..kept],
                &[0, 4, 0, 8],
                &dropped,
            ],
        )
    });
    section
        .into_iter()
        .chain(interfaces)
        .chain(packets)
        .collect()
}

/// Classic pcap with microseconds.
pub(crate) fn pcap(packets: &[Packet], link_type: u32) -> Vec<u8> {
    let header = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 0xFFFF, link_type].map(u32::to_le_bytes);
    let records = packets.iter().flat_map(|Packet { nanos, bytes, .. }| {
        let words = [
            nanos / 1_000_000_000,
            nanos / 1000 % 1_000_000,
            bytes.len() as u64,
            bytes.len() as u64,
        ];
        [
            words.map(|word| (word as u32).to_le_bytes()).as_flattened(),
            bytes,
        ]
        .concat()
    });
    header.into_iter().flatten().chain(records).collect()
}

fn of_kinds<'a>(analysis: &'a Value, kinds: &'a [&str]) -> impl Iterator<Item = &'a Value> {
    let findings = analysis["findings"].as_array().unwrap().iter();
    findings.filter(|finding| kinds.iter().any(|kind| finding["kind"] == *kind))
}

pub(crate) fn problems(analysis: &Value) -> Vec<Value> {
    let problems = of_kinds(analysis, &["missing", "late", "bad"]);
    problems
        .map(|finding| json!([finding["kind"], finding["node"], finding["channel"]]))
        .collect()
}

/// The place of an N-frame on channel 1, well after the startup.
fn an_n_frame(packets: &[Packet]) -> usize {
    let is_wanted =
        |packet: &Packet| packet.nanos > 20_000_000 && packet.channel == 1 && packet.bytes[0] == 0;
    packets.iter().position(is_wanted).unwrap()
}

#[test]
fn a_sound_bus_is_all_good_frames_with_named_messages() {
    let folder = Folder::new(FOUR);
    let packets = simulate(&folder);
    assert!(packets.is_sorted_by_key(|packet| packet.nanos));
    let ran = folder.run("decode run --cluster cluster.toml --json");
    let analysis = ran.json();
    assert_eq!((ran.status, ran.stderr.as_str()), (0, ""));
    assert_eq!(analysis["counts"]["frame"], packets.len());
    let place = an_n_frame(&packets);
    let frame = of_kinds(&analysis, &["frame"]).nth(place).unwrap();
    assert_eq!(
        (&frame["frame"], &frame["node"]),
        (&json!("n"), &json!("d"))
    );
    assert_eq!(
        frame["messages"],
        json!({"level": hex::encode(&packets[place].bytes[1..4])})
    );

    let text = folder
        .run("decode run --cluster cluster.toml --brief")
        .stdout;
    assert!(
        text.contains("members: a, b, c, d") && !text.contains("N-frame"),
        "{text}"
    );
    assert!(text.ends_with("0 missing, 0 late, 0 bad.\n"), "{text}");
}

#[test]
fn each_fault_in_an_n_frame_is_one_problem() {
    let folder = Folder::new(FOUR);
    let packets = simulate(&folder);
    let place = an_n_frame(&packets);
    for kind in ["missing", "late", "bad"] {
        let mut packets = packets.clone();
        match kind {
            "missing" => drop(packets.remove(place)),
            "late" => packets[place].nanos += 12_000,
            _ => packets[place].bytes[2] ^= 0x10,
        }
        let ran = decode(&folder, &pcapng(&packets, 0));
        assert_eq!(
            (ran.status, problems(&ran.json())),
            (1, vec![json!([kind, "d", 1])])
        );
    }
}

#[test]
fn a_capture_may_start_at_an_n_frame_or_start_again() {
    let folder = Folder::new(FOUR);
    let packets = simulate(&folder);
    let late_start = decode(&folder, &pcapng(&packets[an_n_frame(&packets)..], 0));
    assert_eq!(late_start.status, 0);
    assert_eq!(late_start.json()["findings"][0]["kind"], "unchecked");

    let twice = decode(&folder, &pcapng(&[&packets[..], &packets].concat(), 0)).json();
    assert_eq!(twice["counts"]["frame"], 2 * packets.len());
}

#[test]
fn other_formats_and_dates_give_the_same_analysis() {
    let folder = Folder::new(FOUR);
    let packets = simulate(&folder);
    let original = decode(&folder, &folder.read("run")).json();
    let dated = decode(&folder, &pcapng(&packets, 1_800_000_000)).json();
    assert_eq!(dated["origin_s"], 1_800_000_000);
    assert_eq!(dated["findings"], original["findings"]);

    let classic = decode(&folder, &pcap(&packets, 147));
    assert!(classic.stderr.contains("inferred"), "{}", classic.stderr);
    let channels = |analysis: &Value| -> Vec<_> {
        of_kinds(analysis, &["frame"])
            .map(|frame| frame["channel"].clone())
            .collect()
    };
    assert_eq!(
        (classic.status, channels(&classic.json())),
        (0, channels(&original))
    );
}

#[test]
fn a_cut_off_capture_gives_what_it_holds_and_a_warning() {
    let folder = Folder::new(FOUR);
    let packets = simulate(&folder);
    for whole in [pcapng(&packets[..101], 0), pcap(&packets[..101], 147)] {
        for lost in [1, 7, 20] {
            let ran = decode(&folder, &whole[..whole.len() - lost]);
            assert_eq!((ran.status, &ran.json()["packets"]), (0, &json!(100)));
            assert!(
                ran.stderr.contains("cut off, after 100 packets"),
                "{}",
                ran.stderr
            );
        }
    }
}

#[test]
fn no_damage_to_the_file_breaks_the_json() {
    let folder = Folder::new(FOUR);
    let whole = pcapng(&simulate(&folder)[..20], 0);
    for place in (0..260).step_by(3) {
        let mut damaged = whole.clone();
        damaged[place] ^= 0xC1;
        let ran = decode(&folder, &damaged);
        match ran.status {
            0 | 1 => assert!(ran.json()["packets"].as_u64().unwrap() <= 20),
            _ => {
                assert!(ran.stderr.contains("cannot read edited"), "{}", ran.stderr);
                assert!(ran.stdout.is_empty() || ran.json()["packets"].as_u64() < Some(20));
            }
        }
    }
}

#[test]
fn unusable_captures_are_named() {
    let folder = Folder::new(FOUR);
    let packets = simulate(&folder);
    decode(&folder, b"").assert_refused("neither pcapng nor pcap");
    decode(&folder, FOUR.as_bytes()).assert_refused("neither pcapng nor pcap");
    decode(&folder, &[0x1F, 0x8B, 8, 0]).assert_refused("gunzip");
    decode(&folder, &pcap(&packets, 149)).assert_refused("link type is 149");
    folder
        .run("decode absent --cluster cluster.toml")
        .assert_refused("cannot read absent");
    folder.run("decode run").assert_refused("--cluster");

    let two_buses = Folder::of_example("hydraulics");
    decode(&two_buses, &pcap(&simulate(&two_buses), 148))
        .assert_refused("save the capture as pcapng");
}

#[test]
fn the_other_protocols_show_their_faults() {
    // `roof` is without power from 1 s to 1.5 s, and `boot` until 300 ms.
    let folder = Folder::of_example("door-switches");
    simulate(&folder);
    let ran = folder.run("decode run --cluster cluster.toml --json");
    let mut found = problems(&ran.json());
    found.dedup();
    assert_eq!(
        (ran.status, &found[found.len() - 2..]),
        (
            1,
            &[json!(["missing", "boot", 0]), json!(["missing", "roof", 0])][..]
        )
    );

    let folder = Folder::of_example("etcs-stm");
    let mut packets = simulate(&folder);
    assert_eq!(decode(&folder, &pcap(&packets, 149)).status, 0);
    let from_stm_a = |packet: &Packet| packet.nanos > 30_000_000_000 && packet.bytes[1] == 79;
    packets.remove(packets.iter().position(from_stm_a).unwrap());
    assert_eq!(
        problems(&decode(&folder, &pcap(&packets, 149)).json()),
        [json!(["missing", "stm_a", 0])]
    );
}
