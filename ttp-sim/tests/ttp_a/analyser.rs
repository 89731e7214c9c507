//! Explaining packets and captures.

use rand::{Rng, SeedableRng};
use serde_json::json;
use ttp_sim::analysis::{Finding, FindingKind};
use ttp_sim::campaign::Trial;
use ttp_sim::{Protocol, Severity};

use crate::*;

fn analyse(network: &Network, packets: &[(Time, usize, Vec<u8>, Option<usize>)]) -> Vec<Finding> {
    let (mut analyser, mut findings) = (network.analyser(), Vec::new());
    for (at, channel, bytes, _) in packets {
        analyser.packet(&Packet::new(*at, *channel, bytes), &mut |finding| {
            findings.push(finding);
        });
    }
    analyser.finish(&mut |finding| findings.push(finding));
    findings
}

fn findings_of(text: &str) -> Vec<Finding> {
    let network = network(text);
    analyse(&network, &Capture::of(&network).0.packets)
}

fn count(findings: &[Finding], kind: FindingKind, node: Option<&str>) -> usize {
    findings
        .iter()
        .filter(|finding| finding.kind == kind && finding.node.as_deref() == node)
        .count()
}

#[test]
fn a_packet_is_explained_field_by_field() {
    let network = network(SMALL);
    let fields =
        |bytes: &[u8]| serde_json::Value::from(network.fields(&Packet::new(Time::ZERO, 0, bytes)));
    let fireworks = json!({
        "ttpa.byte": 11, "ttpa.parity_bit": 1, "ttpa.framing_error": 0, "ttpa.compact": 0,
        "ttpa.kind": 1, "ttpa.rodl": 5, "ttpa.round_bit": 1,
    });
    assert_eq!(fields(&[0x0B, 1]), fireworks);
    for (bytes, kind) in [
        ([0x0B, 0], 0),
        ([0x0B, 4], 1),
        ([0x7E, 0], 2),
        ([0xFE, 1], 3),
        ([0, 2], 3),
    ] {
        assert_eq!(fields(&bytes)["ttpa.kind"], kind);
    }
    assert_eq!(
        [fields(&[]), fields(&[1, 8]), fields(&[1, 1, 1])],
        [(); 3].map(|()| json!({}))
    );
}

#[test]
fn a_capture_of_a_sound_bus_has_every_message_and_no_problem() {
    for seed in 0..60 {
        let trial = Trial::varied(Protocol::TtpA, Severity::Hypothesis, seed).unwrap();
        let (network, mut world) = (network(trial.file().text()), trial.world().clone());
        world.faults.clear();
        world
            .nodes
            .iter_mut()
            .for_each(|node| node.power_on = Time::ZERO);
        let mut capture = Capture::default();
        let report = network.run(&world, &mut capture);
        let findings = analyse(&network, &capture.packets);
        // Slaves are missing until they are synchronised and configured.
        let settled = |finding: &&Finding| {
            finding.kind != FindingKind::Missing || finding.at > world.duration.scaled(0.9)
        };
        assert_eq!(
            findings
                .iter()
                .filter(settled)
                .find(|finding| finding.kind.is_problem()),
            None
        );
        for message in &report.messages {
            let named = findings.iter().filter(|finding| {
                finding
                    .details
                    .get("messages")
                    .is_some_and(|list| list[0]["name"] == *message.name)
            });
            assert!(
                message.sent.abs_diff(named.count() as u64) <= 2,
                "{message:?}"
            );
        }
    }
}

#[test]
fn missing_bad_and_late_bytes_and_membership_changes_are_reported() {
    let dropped = findings_of(&small_with("kind = 'drop', node = 'b'"));
    assert_eq!(count(&dropped, FindingKind::Missing, Some("b")), 25);
    let members: Vec<_> = dropped
        .iter()
        .filter(|finding| finding.kind == FindingKind::Membership)
        .map(|finding| &*finding.detail)
        .collect();
    assert_eq!(
        members,
        ["members: a, b, c", "members: a, c", "members: a, b, c"]
    );
    assert_eq!(
        count(
            &findings_of(&small_with("kind = 'corrupt', node = 'b'")),
            FindingKind::Bad,
            Some("b")
        ),
        25
    );
    assert_eq!(
        count(
            &findings_of(&small_with("kind = 'delay', node = 'b', by = '300 us'")),
            FindingKind::Late,
            None
        ),
        25
    );
}

#[test]
fn values_takeovers_modes_and_requests_are_named() {
    let engine = findings_of(ENGINE);
    assert_eq!(
        count(&engine, FindingKind::Missing, None),
        1,
        "the gap of the takeover"
    );
    let mut signers: Vec<_> = engine
        .iter()
        .filter(|finding| finding.detail == "signature")
        .map(|finding| finding.node.as_deref().unwrap())
        .collect();
    signers.dedup();
    assert_eq!(signers, ["gateway", "backup"]);
    let entry = &engine
        .iter()
        .find(|finding| finding.detail.starts_with("oil_pressure ="))
        .unwrap()
        .details["messages"][0];
    let code = u8::from_str_radix(entry["data"].as_str().unwrap(), 16).unwrap();
    assert!((entry["value"].as_f64().unwrap() - f64::from(code) * 10.0 / 199.0).abs() < 1e-9);

    let seats = findings_of(SEATS);
    assert_eq!(count(&seats, FindingKind::Mode, None), 2);
    assert!(
        seats
            .iter()
            .any(|finding| finding.detail == "write of file 2, record 0 at alias 1: fffffff4")
    );
}

#[test]
fn a_capture_may_start_and_end_anywhere() {
    for text in [SMALL, DOORS] {
        let network = network(text);
        let packets = Capture::of(&network).0.packets;
        for start in 500..520 {
            assert!(
                !analyse(&network, &packets[start..start + 63])
                    .iter()
                    .any(|finding| finding.kind.is_problem())
            );
        }
    }
}

#[test]
fn any_packets_at_all_can_be_analysed() {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(6);
    for text in [HYDRAULICS, DOORS, SEATS] {
        let network = network(text);
        let mut packets = Capture::of(&network).0.packets;
        for (at, channel, bytes, _) in &mut packets {
            match random.random_range(0..60) {
                0 => *at = Time::from_picos(random.random::<u64>() >> random.random_range(0..64)),
                1 => *at = Time::MAX,
                2 => *channel = random.random_range(0..3),
                3 => bytes.resize(random.random_range(0..4), 0),
                4..10 => *bytes = vec![random.random(), random.random_range(0..9)],
                _ => {}
            }
        }
        assert!(count(&analyse(&network, &packets), FindingKind::Bad, None) > 10);
    }
}

#[test]
fn a_break_is_an_echo_test_on_a_silent_bus_and_a_problem_on_a_busy_one() {
    for (fault, tests) in [
        ("'crash', node = 'master'", 2),
        ("'deaf', node = 'shadow'", 1),
    ] {
        let fault = small_with(&format!("kind = {fault}"));
        let findings = findings_of(&format!("echo = 'required'{fault}"));
        let is_test = |finding: &&Finding| finding.detail == "a master tests its echo";
        assert_eq!(findings.iter().filter(is_test).count(), tests);
        assert_eq!(count(&findings, FindingKind::Bad, None) > 0, tests == 1);
    }
}
