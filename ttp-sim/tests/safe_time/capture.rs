//! Traces, packet fields and the analyser.

use rand::{Rng, SeedableRng};
use ttp_sim::analysis::{Finding, FindingKind};
use ttp_sim::safe_time::{Route, explain};
use ttp_sim::trace::{Packet, Trace};

use crate::*;

#[derive(Default)]
struct Capture {
    packets: Vec<(Time, usize, Vec<u8>)>,
    levels: Vec<(Time, bool)>,
}

impl Trace for Capture {
    fn packet(&mut self, packet: &Packet<'_>) {
        self.packets
            .push((packet.at, packet.channel, packet.bytes.to_vec()));
    }

    fn level(&mut self, at: Time, channel: usize, high: bool) {
        self.levels.extend((channel == 0).then_some((at, high)));
    }
}

fn capture(network: &Network) -> Capture {
    let mut capture = Capture::default();
    let report = network.run(network.world(), &mut capture);
    assert_eq!(
        report,
        network.run(network.world(), &mut ()),
        "tracing changes nothing"
    );
    assert!(
        capture.packets.is_sorted_by_key(|packet| packet.0)
            && capture.levels.is_sorted_by_key(|level| level.0)
    );
    assert!(capture.levels.windows(2).all(|pair| pair[0].1 != pair[1].1));
    capture
}

fn analyse(network: &Network, packets: &[(Time, usize, Vec<u8>)]) -> Vec<Finding> {
    let (mut analyser, mut findings) = (network.analyser(), Vec::new());
    for (at, channel, bytes) in packets {
        analyser.packet(&Packet::new(*at, *channel, bytes), &mut |finding| {
            findings.push(finding);
        });
    }
    findings
}

#[test]
fn a_sound_capture_has_only_good_frames_and_names_its_messages() {
    for text in [
        EXAMPLE.to_owned(),
        format!("channels = 2\n{}", EXAMPLE.replace("1400", "0")),
    ] {
        let network = network(&text);
        let packets = capture(&network).packets;
        let findings = analyse(&network, &packets);
        let of = |kind| findings.iter().filter(move |finding| finding.kind == kind);
        assert_eq!(
            findings.iter().find(|finding| finding.kind.is_problem()),
            None
        );
        assert_eq!(of(FindingKind::Frame).count(), packets.len());
        let named = of(FindingKind::Frame).filter(|finding| {
            finding.channel == Some(0) && finding.details["messages"][0] == "status_a"
        });
        assert!((686..=688).contains(&named.count()));
        let states: Vec<_> = of(FindingKind::State)
            .filter_map(|finding| finding.details.get("state")?.as_str())
            .collect();
        assert_eq!(
            states[..4],
            ["connecting", "running", "connecting", "running"]
        );
        assert_eq!(states[4..], ["final"][..2 - network.channels()]);
    }
}

#[test]
fn the_analyser_finds_what_each_fault_leaves_on_the_bus() {
    for (fault, kind, words) in [
        (
            "kind = 'drop', node = 'stm'",
            FindingKind::Missing,
            "telegrams before",
        ),
        (
            "kind = 'drop', node = 'onboard'",
            FindingKind::Missing,
            "telegrams before",
        ),
        ("kind = 'corrupt', node = 'stm'", FindingKind::Bad, "CRC"),
        (
            "kind = 'corrupt', node = 'onboard'",
            FindingKind::Bad,
            "CRC",
        ),
        (
            "kind = 'duplicate', node = 'stm'",
            FindingKind::Bad,
            "repeated",
        ),
        (
            "kind = 'delay', node = 'stm', by = '60 ms'",
            FindingKind::Late,
            "STTmax",
        ),
        ("kind = 'noise'", FindingKind::Bad, "noise"),
    ] {
        let network = network(&pair(
            "",
            "",
            &format!("fault = [{{ {fault}, at = '15.1 s', until = '15.4 s' }}]"),
        ));
        let findings = analyse(&network, &capture(&network).packets);
        let first = findings
            .iter()
            .find(|finding| finding.kind.is_problem())
            .unwrap();
        assert!(
            first.kind == kind
                && first.detail.contains(words)
                && first.at >= Time::from_millis(15_100),
            "{fault}: {first:?}"
        );
    }
}

#[test]
fn a_capture_that_starts_late_leaves_connections_unchecked() {
    let network = network(&pair("", "", ""));
    let packets = capture(&network).packets;
    let findings = analyse(&network, &packets[packets.len() / 2..]);
    assert!(findings.iter().all(|finding| !finding.kind.is_problem()));
    assert!(findings.iter().any(
        |finding| finding.kind == FindingKind::Unchecked && finding.detail.contains("(status)")
    ));
}

#[test]
fn a_packet_is_explained_through_both_layers() {
    // SUBSET-057 6.2.1.6, behind the capture's header.
    let bytes =
        hex::decode("7f01202000030000a12c3001000300002c30010043e864016f1b3eec4be5").unwrap();
    let fields = network(EXAMPLE).fields(&Packet::new(Time::ZERO, 0, &bytes));
    let expected = serde_json::json!({
        "safelink.receiver": 127, "safelink.sender": 1, "safelink.dsap": 32, "safelink.ssap": 32, "safelink.retry": 0,
        "safelink.prefix": "030000", "safelink.command": 0xA1, "safelink.sequence": 77_868,
        "safetime.prefix": "030000", "safetime.sync_number": 77_868, "safetime.reference_time": 23_390_275,
        "safelink.crc": "6f1b3eec4be5",
    });
    assert_eq!(serde_json::Value::from(fields), expected);
    assert_eq!(
        explain(Route::multicast(1, 0x20), &bytes[5..], None).crc_ok,
        Some(true)
    );
    assert_eq!(
        explain(Route::multicast(2, 0x20), &bytes[5..], None).crc_ok,
        Some(false)
    );

    // SUBSET-057 5.3.1.7.
    let bytes = hex::decode("6883f0cdab89202a5de9ba6d").unwrap();
    let crc_ok = |sequence| explain(Route::new(8, 1, 3), &bytes, sequence).crc_ok;
    assert_eq!(
        [Some(0x0123_4568), Some(0x0123_4668), None].map(crc_ok),
        [Some(true), Some(false), None]
    );
}

#[test]
fn no_packet_makes_the_analyser_or_the_decoder_panic() {
    let network = network(&pair("channels = 2", "safety_level = 0", ""));
    let mut packets = capture(&network).packets;
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    for (at, channel, bytes) in &mut packets {
        let position = random.random_range(0..bytes.len());
        match random.random_range(0..6) {
            0 => bytes.truncate(position),
            1 => bytes.resize(position * 20, 0),
            2 => (*at, *channel) = (Time::from_picos(random.random()), position % 3),
            3 => {}
            _ => bytes[position] = random.random(),
        }
        network.fields(&Packet::new(*at, *channel, bytes));
    }
    assert!(analyse(&network, &packets).len() >= packets.len());
}
