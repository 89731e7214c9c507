//! `ttp node`, end to end. The tests wait for what must happen in the end, and never count on when.

use std::net::UdpSocket;
use std::time::Duration;

use serde_json::{Value, json};

use crate::process::{Bus, Node};
use crate::{FOUR, Folder};

/// A node may wake about 100 ms late.
const SLOW: &str = "--stretch 500";
const NAMES: [&str; 4] = ["a", "b", "c", "d"];

/// Repeats a command until it is delivered. A busy machine may cost a message or a connection.
fn pass(from: &mut Node, to: &mut Node, message: &str, data: &str) -> Value {
    let command = json!({"message": message, "data": data});
    let delivery = (0..90).find_map(|_| {
        from.send(&command);
        to.find(&command, Duration::from_secs(1))
    });
    delivery.unwrap_or_else(|| to.expect(command))
}

#[test]
fn ttp_c_drops_a_killed_node_and_takes_it_back() {
    let bus = Bus::new(Folder::new(FOUR), &NAMES, SLOW);
    let [mut a, mut b, mut c, mut d] = NAMES.map(|name| bus.start(name));
    for node in [&mut a, &mut b, &mut c, &mut d] {
        node.expect(json!({"membership": NAMES}));
    }
    pass(&mut d, &mut a, "level", "0a0b0c");

    [&mut a, &mut c, &mut d].into_iter().for_each(Node::skip);
    drop(b);
    for node in [&mut a, &mut c, &mut d] {
        node.expect(json!({"membership": ["a", "c", "d"]}));
    }

    let mut b = bus.start("b");
    b.expect(json!({"state": "active"}));
    for node in [&mut a, &mut c, &mut d] {
        node.expect(json!({"membership": NAMES}));
    }
    pass(&mut a, &mut b, "speed", "01f4");

    a.signal("INT");
    let last = a.expect(json!({"kind": "stopped"}));
    assert!(
        last["max_lateness_ns"].as_u64().unwrap() > 0 && last["sent"].as_u64().unwrap() > 4,
        "{last}"
    );
    assert_eq!(a.wait(), Some(0));
}

#[test]
fn a_node_that_was_suspended_rejoins() {
    let bus = Bus::new(Folder::new(FOUR), &NAMES, SLOW);
    let [mut a, b, _c, _d] = NAMES.map(|name| bus.start(name));
    a.expect(json!({"membership": NAMES}));
    b.signal("STOP");
    let dropped = a.find(
        &json!({"membership": ["a", "c", "d"]}),
        Duration::from_secs(60),
    );
    std::thread::sleep(Duration::from_secs(2));
    b.signal("CONT");
    assert!(dropped.is_some());
    a.expect(json!({"membership": NAMES}));

    let mut b = b;
    b.signal("TERM");
    let last = b.expect(json!({"kind": "stopped"}));
    assert!(
        last["max_lateness_ns"].as_u64().unwrap() > 1_000_000_000 && last["overruns"] != 0,
        "{last}"
    );
}

#[test]
fn an_stm_connects_to_an_on_board_unit() {
    let bus = Bus::new(
        Folder::of_example("etcs-stm"),
        &["onboard", "stm_a", "stm_b"],
        "--stretch 2",
    );
    let [mut onboard, mut stm] = ["onboard", "stm_a"].map(|name| bus.start(name));
    stm.expect(json!({"kind": "state", "state": "synchronised"}));
    stm.expect(json!({"kind": "connection", "peer": "onboard", "state": "running"}));
    onboard.expect(json!({"kind": "connection", "peer": "stm_a", "state": "running"}));
    let delivery = pass(&mut stm, &mut onboard, "status_a", &"5a".repeat(12));
    assert_eq!(delivery["sender"], "stm_a");
    pass(&mut onboard, &mut stm, "odometer", &"c3".repeat(24));

    stm.signal("INT");
    // 40h: asked for by the application.
    onboard.expect(json!({"kind": "connection", "state": "closed", "reason": 0x40}));
    assert_eq!(stm.wait(), Some(0));
}

#[test]
fn a_ttp_a_master_and_slave_exchange_values() {
    let cluster = r#"
        protocol = "ttp-a"
        node = [{ name = "master", role = "master" }, { name = "oil" }]
        message = [
            { name = "pressure", sender = "oil", type = "short-analog", range = [0, 10] },
            { name = "valve", sender = "master", type = "digital" },
        ]"#;
    let bus = Bus::new(Folder::new(cluster), &["master", "oil"], "--stretch 100");
    let [mut master, mut oil] = ["master", "oil"].map(|name| bus.start(name));
    oil.expect(json!({"state": "synchronised"}));
    oil.send(format!(
        "\u{feff}{}",
        json!({"message": "pressure", "data": "2a"})
    ));
    master.expect(json!({"membership": ["oil"]}));
    master.expect(json!({"kind": "message", "data": "2a"}));
    assert!(pass(&mut oil, &mut master, "pressure", "63")["value"].is_number());
    pass(&mut master, &mut oil, "valve", "05");
    oil.signal("HUP");
    oil.expect(json!({"kind": "stopped"}));
    assert_eq!(oil.wait(), Some(0));
}

#[test]
fn no_host_and_no_flood_stops_the_protocol() {
    let bus = Bus::new(Folder::new(FOUR), &NAMES, SLOW);
    let mut a = bus.start_unread("a", SLOW);
    let [mut b, _c, _d] = ["b", "c", "d"].map(|name| bus.start(name));
    b.expect(json!({"membership": NAMES}));

    // Each bad line earns an error, which nobody reads: several times what the queue holds.
    a.send("x".repeat(20 << 20));
    a.send("{\"nonsense\n".repeat(40_000));
    let flood = UdpSocket::bind("127.0.0.1:0").unwrap();
    for count in 0..100_000_usize {
        flood
            .send_to(&[count as u8; 300][..count % 300], bus.address("a"))
            .unwrap();
    }
    pass(&mut a, &mut b, "speed", "beef");
    #[cfg(target_os = "linux")]
    {
        let status = std::fs::read_to_string(format!("/proc/{}/status", a.child.id())).unwrap();
        let mut peak = status
            .split_whitespace()
            .skip_while(|word| *word != "VmHWM:");
        assert!(
            peak.nth(1).unwrap().parse::<u32>().unwrap() < 18_000,
            "{status}"
        );
    }

    a.read();
    a.expect(json!({"kind": "error", "line": 1, "detail": "a line has at most 16384 bytes"}));
    a.expect(json!({"kind": "error", "line": 2}));
    // If the queue has also overflowed while the pipe had room, the count comes in parts.
    let mut dropped = 0;
    while dropped <= 20_000 {
        dropped += a.expect(json!({"kind": "dropped"}))["lines"]
            .as_u64()
            .unwrap();
    }
    a.signal("INT");
    assert!(
        a.expect(json!({"kind": "stopped"}))["bad_datagrams"]
            .as_u64()
            .unwrap()
            > 100
    );
}

#[test]
fn it_ends_at_ctrl_c_with_a_stalled_reader_and_when_the_reader_goes() {
    let bus = Bus::new(Folder::new(FOUR), &NAMES, SLOW);
    let [mut stalled, mut abandoned] = ["a", "b"].map(|name| bus.start_unread(name, SLOW));
    // More than a pipe holds, so the node is running when the write returns.
    stalled.send("nonsense\n".repeat(20_000));
    stalled.signal("INT");
    assert_eq!(stalled.wait(), Some(0));
    drop(abandoned.child.stdout.take());
    assert_eq!(abandoned.wait(), Some(0));
}

#[test]
fn mistakes_are_named() {
    let bus = Bus::new(Folder::new(FOUR), &NAMES, SLOW);
    let mut a = bus.start("a");
    bus.folder
        .run(&bus.arguments("a"))
        .assert_refused("cannot listen on 127.0.0.1");
    for (flags, words) in [
        ("--node e", "`e`"),
        ("--node a --stretch 0", "the least is 1"),
        ("--node a --port 65534", "no room for 4 nodes"),
        ("--node a --peer b", "NAME=HOST:PORT"),
        (
            "--node a --peer a=127.0.0.1:7 --peer b=127.0.0.1:7",
            "so is another node",
        ),
    ] {
        bus.folder
            .run(&format!("node cluster.toml --duration 0s {flags}"))
            .assert_refused(words);
    }

    for (line, words) in [
        ("[]", "JSON object"),
        (r#"{"message": "speed", "data": "00"}"#, "2"),
        (r#"{"mode": "flying"}"#, "flying"),
    ] {
        a.send(line);
        let error = a.expect(json!({"kind": "error"}));
        assert!(error["detail"].as_str().unwrap().contains(words), "{error}");
    }
    let _b = bus.start_unread("b", "--stretch 100");
    let warning = a.expect(json!({"kind": "warning"}));
    assert!(
        warning["detail"]
            .as_str()
            .unwrap()
            .contains("--stretch 100"),
        "{warning}"
    );
}
